"""Solvency II capital for mortality risk, from a workbook of cohorts.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING, Any

from xlpim.problems import InputError, Problem
from xlpim.version import __version__

if TYPE_CHECKING:
    from xlpim.api import Results, run

__all__ = ["InputError", "Problem", "Results", "__version__", "run"]


def __getattr__(name: str) -> Any:
    # NumPy and SciPy load only when something is to be calculated.
    if name not in __all__:
        raise AttributeError(f"module 'xlpim' has no attribute '{name}'")
    from xlpim import api

    return getattr(api, name)

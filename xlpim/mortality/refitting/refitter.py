"""What every way of refitting shares: its interface, and its test of convergence."""

from typing import Protocol

import numpy as np

from xlpim.arrays import Flags, Floats
from xlpim.mortality.models import Parameters


class Refitter(Protocol):
    def refit(self, deaths: Floats) -> tuple[Parameters, Flags]:
        """The parameters, and whether they converged, for each row of new-year deaths by age."""


def has_converged(size: Floats, ratio: Floats, tolerance: float) -> Flags:
    """Steps that shrink by a ratio r have r/(1-r) of the last one's size still to come."""
    return (ratio < 1) & (size * np.maximum(1, ratio / (1 - ratio)) < tolerance)

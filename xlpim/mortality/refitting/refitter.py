"""What a batch of one-year refits returns, whatever the way of fitting."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xlpim.arrays import Flags, Floats
from xlpim.mortality.models import Parameters


@dataclass(frozen=True, eq=False)
class RefittedParameters:
    """Each scenario's parameters, with the new year's."""

    parameters: Parameters
    converged: Flags


class Refitter(Protocol):
    def refit(self, deaths: Floats) -> RefittedParameters:
        """Refit every parameter once for each row of `deaths`: the new year's deaths by age."""


def has_converged(size: Floats, ratio: Floats, tolerance: float) -> Flags:
    """Steps that shrink by a ratio r have r/(1-r) of the last one's size still to come."""
    return (ratio < 1) & (size * np.maximum(1, ratio / (1 - ratio)) < tolerance)

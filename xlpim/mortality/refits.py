"""What a batch of one-year refits returns, whatever the way of fitting."""

from dataclasses import dataclass
from typing import Protocol

from xlpim.arrays import Flags, Floats
from xlpim.mortality.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Refits:
    """Each scenario's parameters, with the new year's."""

    parameters: Parameters
    converged: Flags


class Refitter(Protocol):
    def refit(self, deaths: Floats) -> Refits:
        """Refit every parameter once for each row of `deaths`: the new year's deaths by age."""

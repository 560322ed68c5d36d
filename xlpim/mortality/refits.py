"""What a batch of one-year refits returns, whatever the way of fitting."""

from dataclasses import dataclass
from typing import Protocol

from xlpim.arrays import Flags, Floats
from xlpim.mortality.lee_carter import Forecast


@dataclass(frozen=True, eq=False)
class Refits:
    """The revised forecast of each scenario, from year T+1."""

    forecast: Forecast
    converged: Flags


class Refitter(Protocol):
    def refit(self, deaths: Floats) -> Refits:
        """Refit every parameter once for each row of `deaths`: year T+1's deaths by age."""

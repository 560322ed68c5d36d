"""The standard formula's mortality, longevity and catastrophe charges, in money at t.

Delegated Regulation 2015/35, Articles 137, 138 and 143.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xlpim.mortality.tables import scale_q
from xlpim.solvency.life_module import aggregate
from xlpim.valuation.year_end import Position

RISKS = ("mortality", "longevity", "catastrophe")

_MORTALITY, _LONGEVITY, _CATASTROPHE = 1.15, 0.8, 0.0015
# A smaller rise, as a share of the sum insured and the best estimate, is rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Charges:
    """Each is the rise in the best estimate under its shock, or 0 if there is none."""

    mortality: float
    longevity: float
    catastrophe: float

    @property
    def combined(self) -> float:
        """Mortality and longevity, which are what the internal model replaces."""
        return aggregate({"mortality": self.mortality, "longevity": self.longevity})

    @property
    def aggregated(self) -> float:
        return aggregate(vars(self))

    @property
    def exposure(self) -> str:
        """Which of the two risks the business mainly bears."""
        return "longevity" if self.longevity > self.mortality else "mortality"


def charges(position: Position, sum_insured: float) -> Charges:
    """q rises by 15% or falls by 20% in every year, or rises by 0.0015 in the coming one."""
    q = position.q
    shocked = (
        scale_q(q, _MORTALITY),
        scale_q(q, _LONGEVITY),
        np.append(min(q[0] + _CATASTROPHE, 1), q[1:]),
    )
    before, *after = (replace(position, q=rates).value for rates in (q, *shocked))
    rises = (value - before for value in after)
    least = _ROUNDING * (1 + abs(before))
    return Charges(*(sum_insured * rise if rise > least else 0.0 for rise in rises))


def add_charges(parts: Sequence[Charges]) -> Charges:
    """A cohort whose provisions fall under a shock gives no relief to the others."""
    return Charges(*(math.fsum(getattr(part, risk) for part in parts) for risk in RISKS))

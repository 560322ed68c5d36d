"""The standard formula's mortality, longevity and catastrophe charges, in money at t.

Delegated Regulation 2015/35, Articles 137, 138 and 143.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xlpim.model.legs import BENEFIT
from xlpim.mortality.basis import scale_q
from xlpim.solvency.life_module import aggregate
from xlpim.valuation.pricer import Position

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


def charges(position: Position) -> Charges:
    """q rises by 15% or falls by 20% in every year, or rises by 0.0015 in the coming one.

    Each shock counts only for the policies whose best estimate it raises.
    """
    q, before = position.q, position.values()
    catastrophe = np.column_stack([np.minimum(q[:, 0] + _CATASTROPHE, 1), q[:, 1:]])
    shocked = scale_q(q, _MORTALITY), scale_q(q, _LONGEVITY), catastrophe
    rises = (replace(position, q=rates).values() - before for rates in shocked)
    least = _ROUNDING * (position.policies.amounts[BENEFIT] + np.abs(before))
    return Charges(*(float(rise[rise > least].sum()) for rise in rises))


def add_charges(parts: Sequence[Charges]) -> Charges:
    """A cohort whose provisions fall under a shock gives no relief to the others."""
    return Charges(*(math.fsum(getattr(part, risk) for part in parts) for risk in RISKS))

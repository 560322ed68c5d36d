"""The risk margin: Delegated Regulation 2015/35, Article 37, and as amended by 2026/269."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from xlpim.arrays import Floats


@dataclass(frozen=True)
class Rules:
    cost_of_capital: float
    risk_margin_decay: float
    risk_margin_floor: float

    def weights(self, discount: Floats) -> Floats:
        """CoC·max(λ^t, floor)·P(t+1) for t = 0, 1, ..., from the bond prices P(0), P(1), ...

        The margin is Σ weight(t)·SCR(t), with SCR(t) in money at t.
        """
        decay = self.risk_margin_decay ** np.arange(len(discount) - 1)
        return self.cost_of_capital * np.maximum(decay, self.risk_margin_floor) * discount[1:]


# The decay and floor of 2027 are from secondary sources, so the user may replace all three numbers.
RULES = {"current": Rules(0.06, 1.0, 1.0), "2027": Rules(0.0475, 0.96, 0.5)}
_AMENDED = date(2027, 1, 30)


def rules_at(day: date) -> str:
    return "2027" if day >= _AMENDED else "current"

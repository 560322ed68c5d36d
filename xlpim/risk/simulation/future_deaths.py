"""A future year's idiosyncratic CDR by scenario, at a cost that does not grow with the lives.

Lives whose death would cost over a tenth of the book's standard deviation are simulated. The rest
are too small to show one by one, and are drawn as one amount with their variance and skewness.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.policies import Lives, survivors
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.simulation.deaths import DeathSampler
from xlpim.risk.simulation.scenarios import FUND_SHOCKS

_STEP = 128
SHOCKS = FUND_SHOCKS[::_STEP]
_WEIGHTS = np.exp(-(SHOCKS**2) / 2) / np.exp(-(SHOCKS**2) / 2).sum()
_LARGE = 0.1


class OverFund:
    """Reads tables over SHOCKS at each scenario's shock, linearly. One column means no fund."""

    def __init__(self, funds: Integers) -> None:
        self._node = np.minimum(funds // _STEP, len(SHOCKS) - 2)
        self._share = funds / _STEP - self._node

    def __len__(self) -> int:
        return len(self._node)

    def __call__(self, table: Floats, rows: Integers | None = None) -> Floats:
        if table.shape[-1] == 1:
            return table.ravel() if rows is None else table.take(rows)
        index = self._node if rows is None else self._node + rows * len(SHOCKS)
        low = table.take(index)
        return low + self._share * (table.take(index + 1) - low)


@dataclass(frozen=True, eq=False)
class FutureCohort:
    """`share` of today's `lives` are left, and `sum_at_risk` is by SHOCKS, or one value."""

    lives: Lives
    share: float
    q: float
    sum_at_risk: Floats

    @property
    def variance(self) -> float:
        """The variance of the sum insured of those who die."""
        return self.q * (1 - self.q) * self.share * self.lives.power_sum(2)


def draw_deaths(
    groups: Sequence[Sequence[FutureCohort]], over_fund: OverFund, generator: np.random.Generator
) -> list[Floats]:
    """The idiosyncratic CDR of each group of cohorts, by scenario."""
    squares = {part: _mean_square(part.sum_at_risk) for group in groups for part in group}
    largest = _LARGE * np.sqrt(sum(part.variance * square for part, square in squares.items()))
    count, results = len(over_fund), []
    for group in groups:
        drawn, second, third = np.zeros(count), np.zeros(len(SHOCKS)), np.zeros(len(SHOCKS))
        for part in group:
            small, share, q, size = part.lives, part.share, part.q, np.sqrt(squares[part])
            if size * min(small.sums[-1], share * small.total) > largest:
                left, share = survivors(small, share), 1.0
                is_large = size * left.sums > largest
                small = left.where(~is_large)
                if is_large.any():
                    deaths = DeathSampler(LivesAtRisk.alike(left.where(is_large), q)).draw(
                        generator, count
                    )
                    drawn += deaths * over_fund(part.sum_at_risk)
            spread = share * q * (1 - q)
            second += spread * small.power_sum(2) * part.sum_at_risk**2
            third -= spread * (1 - 2 * q) * small.power_sum(3) * part.sum_at_risk**3
        if second.any():
            drawn += _normal_power(second, third, over_fund, generator.standard_normal(count))
        results.append(drawn)
    return results


def _mean_square(values: Floats) -> float:
    return float(_WEIGHTS @ values**2 if len(values) > 1 else values[0] ** 2)


def _normal_power(second: Floats, third: Floats, over_fund: OverFund, normals: Floats) -> Floats:
    """a·N + b·(N² - 1), with variance a² + 2b² and a third moment of about 6b times that."""
    most = np.sqrt(second / 2)
    curve = np.clip(third / (6 * np.where(second > 0, second, 1)), -most, most)
    slope = np.sqrt(np.maximum(second - 2 * curve**2, 0))
    return over_fund(slope) * normals + over_fund(curve) * (normals**2 - 1)

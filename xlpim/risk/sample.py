"""A simulated distribution, and the standard error of its quantiles."""

import numpy as np
from scipy.special import bdtr, bdtrc

from xlpim.arrays import Floats, Integers
from xlpim.risk.measures import PROBABILITY_MARGIN, Moments

# The standard error is read from an interval of this many standard errors each way.
_REACH = 2.0
_FALSE_ALARM = 1e-6
_BLOCK = 2**16


def refit_of(scenarios: Integers, count: int, refits: int) -> Integers:
    """The refit that serves each of `count` scenarios: neighbours share one."""
    return scenarios * refits // count


class Sample:
    """Equally likely results. They are independent, except for those that share a refit."""

    def __init__(self, results: Floats, refits: int | None = None) -> None:
        self._results, self._refits = results, refits
        self._sorted = np.sort(results)

    def moments(self) -> Moments:
        count = len(self._sorted)
        if self._sorted[0] == self._sorted[-1]:
            return Moments(float(self._sorted[0]), 0.0, 0.0)
        mean, second, third = float(self._sorted.mean()), 0.0, 0.0
        for start in range(0, count, _BLOCK):
            deviations = self._sorted[start : start + _BLOCK] - mean
            squares = deviations * deviations
            second += float(squares.sum())
            third += float(squares @ deviations)
        return Moments(mean, second / count, third / count)

    def cdf(self, amount: float) -> float:
        return int(np.searchsorted(self._sorted, amount, side="right")) / len(self._sorted)

    def quantile(self, probability: float) -> float:
        count = len(self._sorted)
        index = int((probability + PROBABILITY_MARGIN) * count)
        return float(self._sorted[min(max(index, 0), count - 1)])

    def shortfall_below(self, amount: float) -> float:
        below = self._sorted[: np.searchsorted(self._sorted, amount)]
        return float(np.sum(amount - below)) / len(self._sorted)

    def quantile_error(self, probability: float) -> float:
        """Woodruff's standard error: that of F at the quantile, carried through the inverse of F.

        F has variance p(1-p)/n, times the design effect of the shared refits.
        """
        variance = probability * (1 - probability) / len(self._sorted)
        reach = _REACH * np.sqrt(variance * self._design_effect(self.quantile(probability)))
        # With too few results the interval is cut off at the worst one, and is narrower for it.
        low, high = max(probability - reach, 0.0), min(probability + reach, 1.0)
        return (self.quantile(high) - self.quantile(low)) * reach / (high - low) / _REACH

    def is_consistent_with(self, amount: float, probability: float, tolerance: float) -> bool:
        """Whether independent draws could well have `amount`, to a relative `tolerance`, as their
        true quantile. A true one fails about twice in a million samples."""
        count, margin = len(self._sorted), tolerance * abs(amount)
        below = int(np.searchsorted(self._sorted, amount - margin, side="left"))
        at_most = int(np.searchsorted(self._sorted, amount + margin, side="right"))
        too_many = bdtrc(below - 1, count, probability) < _FALSE_ALARM
        return not (too_many or bdtr(at_most, count, probability) < _FALSE_ALARM)

    def _design_effect(self, amount: float) -> float:
        """The variance of the refits' counts below `amount`, over that of independent draws."""
        count, tail = len(self._results), np.flatnonzero(self._results < amount)
        if self._refits is None or not len(tail):
            return 1.0
        hits = np.bincount(refit_of(tail, count, self._refits), minlength=self._refits)
        share = len(tail) / count
        return max(float(self._refits * hits.var(ddof=1) / (count * share * (1 - share))), 1.0)

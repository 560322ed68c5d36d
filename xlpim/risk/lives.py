"""A cohort's sums insured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from xlpim.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Lives:
    """The distinct sums insured in rising order, and how many lives hold each."""

    sums: Floats
    counts: Integers

    @classmethod
    def of(cls, sums: ArrayLike, counts: ArrayLike = 1) -> "Lives":
        """Group a list of policies, so that its order cannot change a result.

        >>> lives = Lives.of([200, 100, 200], counts=[1, 5, 2])
        >>> lives.sums.tolist(), lives.counts.tolist(), lives.total
        ([100.0, 200.0], [5, 3], 1100.0)
        """
        distinct, position = np.unique(np.asarray(sums, float), return_inverse=True)
        totals = np.bincount(position, np.broadcast_to(np.asarray(counts, float), position.shape))
        return cls(distinct, totals.astype(np.int64)).where(totals > 0)

    @property
    def count(self) -> int:
        return int(self.counts.sum())

    @property
    def total(self) -> float:
        return self.power_sum(1)

    def power_sum(self, power: int) -> float:
        """Σ s^power over the lives."""
        if power not in self._power_sums:
            self._power_sums[power] = float(np.sum(self.counts * self.sums**power))
        return self._power_sums[power]

    @cached_property
    def _power_sums(self) -> dict[int, float]:
        return {}

    def limited(self, most: float) -> "Lives":
        return Lives.of(np.minimum(self.sums, most), self.counts)

    def where(self, chosen: Flags) -> "Lives":
        return Lives(self.sums[chosen], self.counts[chosen])

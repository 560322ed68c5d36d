"""Policies as an amount of each leg, and a cohort's lives by their sums insured."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from xlpim.arrays import Flags, Floats, Integers
from xlpim.model.legs import BENEFIT, PREMIUM, Leg, Terms, legs_of


@dataclass(frozen=True, eq=False)
class Policies:
    """`amounts` are by leg, and negative where the insurer receives the leg's payments.
    `fund_values` are those of one fund unit now."""

    legs: Mapping[str, Leg]
    amounts: Mapping[str, Floats]
    fund_values: Floats

    @classmethod
    def of(
        cls,
        terms: Terms,
        elapsed: ArrayLike,
        sums_insured: ArrayLike,
        premiums: ArrayLike,
        fund_values: ArrayLike = 1.0,
    ) -> "Policies":
        """Policies `elapsed` years after their inception. `premiums` is each one's instalment."""
        sums_insured, premiums, fund_values = (
            np.atleast_1d(each).astype(float) for each in (sums_insured, premiums, fund_values)
        )
        return cls(
            legs_of(terms, elapsed), {BENEFIT: sums_insured, PREMIUM: -premiums}, fund_values
        )

    def scaled(self, factors: Floats | float) -> "Policies":
        return replace(self, amounts={name: a * factors for name, a in self.amounts.items()})

    def first(self, count: int) -> "Policies":
        legs = {
            name: Leg(*(rows[:count] for rows in vars(leg).values()))
            for name, leg in self.legs.items()
        }
        amounts = {name: rows[:count] for name, rows in self.amounts.items()}
        return Policies(legs, amounts, self.fund_values[:count])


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


def survivors(lives: Lives, share: float) -> Lives:
    """The nearest whole number of lives, at least one, with exactly this share of the sum insured.

    The sums keep their spread: in order of size, each survivor has the mean of an equal slice.

    >>> left = survivors(Lives.of([10, 20, 30, 60]), 0.5)
    >>> left.sums.tolist(), left.counts.tolist()
    ([15.0, 45.0], [1, 1])
    """
    count, ends = max(round(share * lives.count), 1), np.cumsum(lives.counts)
    if count == lives.count:
        return Lives.of(share * lives.sums, lives.counts)
    # Only a slice that holds two different sums has to be looked at by itself.
    below, remainder = np.divmod(ends * count, lives.count)
    edges = np.unique(np.concatenate([[0], below, below + (remainder > 0)]))
    amounts = np.append(0, np.cumsum(lives.sums * lives.counts))
    slices = np.diff(np.interp(edges * (lives.count / count), np.append(0, ends), amounts))
    return Lives.of(np.maximum(share * slices / np.diff(edges), 0), np.diff(edges))

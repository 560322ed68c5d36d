"""The distribution of E[Z] - Z, where Z is the sum insured of those who die in the year.

A few lives are enumerated. Otherwise Z is found by FFT on a grid that covers all but a negligible
part of its probability. Sums that would stretch the grid form a tier of their own: the outcomes in
which none of them dies keep the finer grid of the smaller sums.
"""

from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from xlpim.model.policies import Lives
from xlpim.risk.exact.transform import Grid, some_die_transform
from xlpim.risk.measures import Outcomes

_MOST_ENUMERATED = 2**14
# The probability left outside a grid, as a share of q.
_OUTSIDE = 1e-11
# A tier holds the sums above this share of the range of Z, if the rest need under a quarter of it.
_TIER_SHARE = 1 / 64
# Probabilities below this share of the largest are the FFT's rounding.
_NOISE = 1e-14


@dataclass(frozen=True)
class _Tier:
    """`lives` are this tier's. With those of the tiers below they are `so_far`, whose Z lies from
    `low` to `high`."""

    lives: Lives
    so_far: Lives
    low: float
    high: float


class DeathSurprise:
    """E[Z] - Z, where each life dies with probability q. Above 1/2 it counts the survivors."""

    def __init__(self, lives: Lives, q: float) -> None:
        self._chance, self._sign = (q, 1) if q <= 0.5 else (1 - q, -1)
        self._mean = self._chance * lives.total
        few, self._tiers = _split(lives.where(lives.sums * self._chance > 0), self._chance)
        self._few = _enumerate(few, self._chance)

    def on_one_grid(self) -> "DeathSurprise | None":
        """The same with no tiers, if it has several. That is quicker, and often fine enough."""
        if len(self._tiers) < 2:
            return None
        flat, top = copy(self), self._tiers[-1]
        flat._tiers = [replace(top, lives=top.so_far)]
        flat._few = Outcomes(np.zeros(1), np.ones(1), np.zeros(1))
        return flat

    def outcomes(self, points: int) -> Outcomes:
        """The distribution, on grids of at least `points` points."""
        total = self._few
        for tier in self._tiers:
            total = _add_tier(total, tier, self._chance, points)
        surprise = self._sign * (self._mean - total.values)
        order = np.argsort(surprise, kind="stable")
        return Outcomes(surprise[order], total.probabilities[order], total.steps[order])


def _split(lives: Lives, q: float) -> tuple[Lives, list[_Tier]]:
    """The smallest sums, if they are few enough to enumerate, and the tiers above them."""
    tiers: list[_Tier] = []
    while np.log2(lives.counts + 1).sum() > np.log2(_MOST_ENUMERATED):
        low, high = _likely_range(lives, q)
        large = lives.sums > _TIER_SHARE * (high - low)
        if not large.any() or np.ptp(_likely_range(lives.where(~large), q)) > (high - low) / 4:
            large[:] = True
        tiers.insert(0, _Tier(lives.where(large), lives, low, high))
        lives = lives.where(~large)
    return lives, tiers


def _add_tier(below: Outcomes, tier: _Tier, q: float, points: int) -> Outcomes:
    """The distribution of Z with this tier's deaths added, in no particular order."""
    grid, first, exact = _choose_grid(tier, q, points)
    transform = some_die_transform(tier.lives, q, grid)
    if below.values.any():
        transform *= grid.transform(below.values, below.probabilities)
    masses = np.roll(np.fft.irfft(transform, grid.size), -first)
    kept = np.flatnonzero(masses > _NOISE * masses.max())
    step = 0.0 if exact and below.is_exact else grid.step
    none_die = np.exp(tier.lives.count * np.log1p(-q))
    return Outcomes(
        np.concatenate([below.values, (first + kept) * grid.step]),
        np.concatenate([below.probabilities * none_die, masses[kept]]),
        np.concatenate([below.steps, np.full(len(kept), step)]),
    )


def _enumerate(lives: Lives, q: float) -> Outcomes:
    values, logs = np.zeros(1), np.zeros(1)
    for amount, count in zip(lives.sums, lives.counts, strict=True):
        deaths = np.arange(count + 1)
        ways = gammaln(count + 1) - gammaln(deaths + 1) - gammaln(count - deaths + 1)
        binomial = ways + deaths * np.log(q) + (count - deaths) * np.log1p(-q)
        values = np.add.outer(values, amount * deaths).ravel()
        logs = np.add.outer(logs, binomial).ravel()
    return Outcomes(values, np.exp(logs), np.zeros(len(values)))


def _likely_range(lives: Lives, q: float) -> tuple[float, float]:
    """Chernoff bounds on Z: P(±(Z - E[Z]) > x) ≤ exp(K(±θ) - θx) for every θ > 0.

    K, the cumulant function about the mean, grows with each sum, so sums are rounded up into a
    few classes.
    """
    if not lives.count:
        return 0.0, 0.0
    classes = Lives.of(2 ** (np.ceil(8 * np.log2(lives.sums)) / 8), lives.counts)
    deviation = np.sqrt(q * lives.power_sum(2))
    largest = classes.sums[-1]
    thetas = np.geomspace(1 / max(deviation, largest), 200 / largest, 48)
    distances = []
    for sign in (-1, 1):
        exponents = sign * np.outer(thetas, classes.sums)
        cumulant = (np.log1p(q * np.expm1(exponents)) - q * exponents) @ classes.counts
        distances.append(np.min((cumulant - np.log(_OUTSIDE) - np.log(q)) / thetas))
    mean = q * lives.total
    return max(mean - distances[0], 0.0), min(mean + distances[1], lives.total)


def _choose_grid(tier: _Tier, q: float, points: int) -> tuple[Grid, int, bool]:
    """A grid over the tier's range, its first point's number, and whether every sum is on it."""
    lives, low, high = tier.so_far, tier.low, tier.high
    # Sharing sums between points widens Z by up to half a step a death, added in squares.
    margin = int(4 * np.sqrt(q * lives.count)) + 32
    points = max(points, _power_of_two(8 * margin))
    step = (high - low) / (points - 2 * margin)

    unit = _common_unit(lives)
    if unit >= step:
        grid = Grid(unit, _power_of_two((high - low) / unit + 3))
        return grid, int(low / unit), True

    # A sum that many lives share makes Z lumpy; on a grid point, its lumps stay sharp.
    commonest = np.argmax(lives.counts)
    if lives.counts[commonest] > 1 and lives.sums[commonest] > step:
        step = lives.sums[commonest] / np.floor(lives.sums[commonest] / step)
    return Grid(step, points), max(int(low / step) - margin, 0), False


def _common_unit(lives: Lives) -> float:
    """The largest amount of which every sum is a multiple, among whole cents; else 0."""
    if len(lives.sums) == 1:
        return float(lives.sums[0])
    cents = np.round(lives.sums * 100)
    if cents[-1] > 2**53 or not np.allclose(cents, lives.sums * 100, rtol=1e-14, atol=0):
        return 0.0
    return float(np.gcd.reduce(cents.astype(np.int64)) / 100)


def _power_of_two(least: float) -> int:
    return int(2 ** np.ceil(np.log2(least)))

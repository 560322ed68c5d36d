"""The characteristic function of the claims, on a grid.

φ(ω) = Π (1 - q + q·e^(iωc)) over the lives, each with its own q and cost c. Each cost is shared
between its two neighbouring grid points so that its mean is kept. Frequencies are those of a real
FFT over the grid.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xlpim.arrays import Floats, Integers
from xlpim.risk.lives import LivesAtRisk
from xlpim.tasks import chunks

Complex = NDArray[np.complex128]

# Up to this q the logarithm's series is short; above it, the product itself is quicker.
_LARGEST_SERIES_Q = 0.25
_SERIES_ERROR = 1e-13
_NEGLIGIBLE_LOG = -40.0
# How many lives, and lives × frequencies, are taken at a time: few enough to stay in cache.
_SERIES_BLOCK = 2048
_PRODUCT_BLOCK = 50_000


@dataclass(frozen=True)
class Grid:
    """`size` points, `step` apart, on a circle: amounts wrap around."""

    step: float
    size: int

    def neighbours(self, amounts: Floats) -> tuple[Integers, Floats]:
        """The point at or below each amount, and the share that goes to the point above."""
        position = amounts / self.step
        # An amount that is on a point but for rounding stays on it.
        below = np.floor(position + 1e-9)
        share = position - below
        return below.astype(np.int64), np.where(share < 1e-9, 0.0, share)

    def histogram(self, points: Integers, weights: Floats) -> Floats:
        return np.bincount(points % self.size, weights, self.size).astype(float, copy=False)

    def transform(self, amounts: Floats, weights: Floats) -> Complex:
        below, share = self.neighbours(amounts)
        spread = self.histogram(below, weights * (1 - share))
        return np.fft.rfft(spread + self.histogram(below + 1, weights * share))


def some_die_transform(lives: LivesAtRisk, grid: Grid) -> Complex:
    """φ(ω) - Π(1-q): the transform of the claims where somebody dies. Needs 0 < q ≤ 1/2."""
    is_high, log_none_die = lives.q > _LARGEST_SERIES_Q, lives.log_none_die
    low = lives.where(~is_high)
    series = _log_series(low, grid)
    if not is_high.any() and log_none_die > -1:
        # Subtracting would round away a small chance of any death.
        return np.exp(log_none_die) * np.expm1(series)
    transform = np.exp(low.log_none_die + series)
    if is_high.any():
        transform *= _product(lives.where(is_high), grid)
    return transform - np.exp(log_none_die)


def _log_series(lives: LivesAtRisk, grid: Grid) -> Complex:
    """Σ log(1 + ρ·ψ) = -Σ_j Σ (-ρ·ψ)^j/j, with ρ = q/(1-q) and ψ the transform of a life's cost.

    ψ^j is a binomial spread over j+1 neighbouring points, so all terms go into one histogram and
    one FFT. Spreading j·c over just two points instead would give negative probabilities.
    """
    measure, count = np.zeros(grid.size), lives.counts.sum()
    for rows in chunks(len(lives.q), _SERIES_BLOCK):
        odds = lives.q[rows] / (1 - lives.q[rows])
        highest = odds.max()
        terms = int(np.ceil(np.log(_SERIES_ERROR / max(count, 1 / highest)) / np.log(highest)))
        below, share = grid.neighbours(lives.costs[rows])
        # The costs are in order, so the lives at one point are neighbours and can be added first.
        starts = np.flatnonzero(np.append(True, below[1:] != below[:-1]))
        stays, moves = -odds * (1 - share), -odds * share
        spread = np.zeros((terms + 1, len(share)))
        spread[0] = lives.counts[rows]
        for power in range(1, terms + 1):
            moved = spread[:power] * moves
            spread[:power] *= stays
            spread[1 : power + 1] += moved
            points = power * below[starts] + np.arange(power + 1)[:, None]
            weights = np.add.reduceat(spread[: power + 1], starts, axis=1) / -power
            np.add.at(measure, points.ravel() % grid.size, weights.ravel())
    return np.fft.rfft(measure)


def _product(lives: LivesAtRisk, grid: Grid) -> Complex:
    """The product itself, at the frequencies where it is not negligible.

    log|φ| ≤ -Σ q(1-q)·(1 - Re ψ), which with many lives rules out all but a few frequencies.
    """
    variances = lives.counts * lives.q * (1 - lives.q)
    bound = grid.transform(lives.costs, variances).real - variances.sum()
    frequencies = np.flatnonzero(bound > _NEGLIGIBLE_LOG)
    below, share = grid.neighbours(lives.costs)
    roots = np.exp(-2j * np.pi / grid.size * np.arange(grid.size))
    values = np.ones(len(frequencies), complex)
    for rows in chunks(len(below), max(_PRODUCT_BLOCK // len(frequencies), 1)):
        q = lives.q[rows, None]
        one_life = roots[below[rows, None] * frequencies % grid.size]
        one_life *= 1 + share[rows, None] * (roots[frequencies] - 1)
        values *= np.prod((1 - q + q * one_life) ** lives.counts[rows, None], axis=0)
    result = np.zeros(len(bound), complex)
    result[frequencies] = values
    return result

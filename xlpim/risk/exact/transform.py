"""The characteristic function of Z, the sum insured of those who die, on a grid.

φ(ω) = Π (1 - q + q·e^(iωs)) over the lives. Each sum s is shared between its two neighbouring
grid points so that its mean is kept. Frequencies are those of a real FFT over the grid.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xlpim.arrays import Floats, Integers
from xlpim.model.policies import Lives

Complex = NDArray[np.complex128]

# Up to this q the logarithm's series is short; above it, the product itself is quicker.
_LARGEST_SERIES_Q = 0.25
_SERIES_ERROR = 1e-13
_NEGLIGIBLE_LOG = -40.0
# Sums, and sums × frequencies, taken at a time: few enough to stay in cache.
_SUMS_BLOCK = 2048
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

    def transform(self, amounts: Floats, weights: Floats | Integers) -> Complex:
        below, share = self.neighbours(amounts)
        spread = self.histogram(below, weights * (1 - share))
        return np.fft.rfft(spread + self.histogram(below + 1, weights * share))


def some_die_transform(lives: Lives, q: float, grid: Grid) -> Complex:
    """φ(ω) - (1-q)^l: the transform of Z on the event that somebody dies. Needs q ≤ 1/2."""
    log_none_die = lives.count * np.log1p(-q)
    if q > _LARGEST_SERIES_Q:
        return _product(lives, q, grid) - np.exp(log_none_die)
    series = _log_series(lives, q, grid)
    if log_none_die > -1:  # subtracting would round away a small chance of any death
        return np.exp(log_none_die) * np.expm1(series)
    return np.exp(log_none_die + series) - np.exp(log_none_die)


def _log_series(lives: Lives, q: float, grid: Grid) -> Complex:
    """Σ log(1 + ρ·ψ) = Σ_j (-1)^(j+1) ρ^j/j · Σψ^j, with ρ = q/(1-q) and ψ one life's transform.

    ψ^j is a binomial spread over j+1 neighbouring points, so all terms go into one histogram and
    one FFT. Spreading j·s over just two points instead would give negative probabilities.
    """
    odds = q / (1 - q)
    terms = int(np.ceil(np.log(_SERIES_ERROR / max(lives.count, 1 / odds)) / np.log(odds)))
    measure = np.zeros(grid.size)
    for start in range(0, len(lives.sums), _SUMS_BLOCK):
        rows = slice(start, start + _SUMS_BLOCK)
        below, share = grid.neighbours(lives.sums[rows])
        # The sums are in order, so the lives at one point are neighbours and can be added first.
        starts = np.flatnonzero(np.diff(below, prepend=-1))
        spread = np.zeros((terms + 1, len(share)))
        spread[0] = lives.counts[rows]
        for power in range(1, terms + 1):
            moved = spread[:power] * share
            spread[:power] -= moved
            spread[1 : power + 1] += moved
            points = power * below[starts] + np.arange(power + 1)[:, None]
            weights = np.add.reduceat(spread[: power + 1], starts, axis=1)
            weights *= -((-odds) ** power) / power
            np.add.at(measure, points.ravel() % grid.size, weights.ravel())
    return np.fft.rfft(measure)


def _product(lives: Lives, q: float, grid: Grid) -> Complex:
    """The product itself, at the frequencies where it is not negligible.

    log|φ| ≤ -q(1-q)·Σ(1 - Re ψ), which with many lives rules out all but a few frequencies.
    """
    bound = -q * (1 - q) * (lives.count - grid.transform(lives.sums, lives.counts).real)
    frequencies = np.flatnonzero(bound > _NEGLIGIBLE_LOG)
    below, share = grid.neighbours(lives.sums)
    roots = np.exp(-2j * np.pi / grid.size * np.arange(grid.size))
    values = np.ones(len(frequencies), complex)
    block = max(_PRODUCT_BLOCK // len(frequencies), 1)
    for start in range(0, len(below), block):
        rows = slice(start, start + block)
        one_life = roots[below[rows, None] * frequencies % grid.size]
        one_life *= 1 + share[rows, None] * (roots[frequencies] - 1)
        values *= np.prod((1 - q + q * one_life) ** lives.counts[rows, None], axis=0)
    result = np.zeros(len(bound), complex)
    result[frequencies] = values
    return result

"""The distribution of Σ factor·W over independent W, for several sets of factors at once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats
from xlpim.risk.measures import Discrete

# The probability that may lie outside the grid, and outside what one term is taken to reach.
_OUTSIDE, _TERM_OUTSIDE = 1e-9, 1e-11


@dataclass(frozen=True, eq=False)
class Term:
    """A distribution of mean 0, with the amounts that it rarely falls below and rises above."""

    distribution: Discrete
    variance: float
    third: float
    low: float
    high: float
    mode: float

    @classmethod
    def of(cls, distribution: Discrete, variance: float, third: float) -> "Term":
        values, chances = distribution.values, distribution.probabilities
        first = np.searchsorted(np.cumsum(chances), _TERM_OUTSIDE)
        last = -1 - np.searchsorted(np.cumsum(chances[::-1]), _TERM_OUTSIDE)
        reach = min(values[first], 0.0), max(values[last], 0.0)
        return cls(distribution, variance, third, *reach, values[chances.argmax()])


@dataclass(frozen=True, eq=False)
class Lattices:
    """By row, `masses` at the amounts start + step·(0, 1, ...), and the errors in its moments."""

    start: Floats
    step: Floats
    masses: Floats
    sd_error: Floats
    skewness_error: Floats


def convolve(terms: Sequence[Term], factors: Floats, points: int) -> Lattices:
    """`factors` has a row for each term and a column for each sum. `points` is a power of 2.

    A value is shared between two grid points so that its mean is kept. That widens the sum a
    little, so the grid is then shrunk to give the exact variance.
    """
    variances, thirds, lows, highs, modes = np.array(
        [(t.variance, t.third, t.low, t.high, t.mode) for t in terms]
    ).T
    variance, ends = variances @ factors**2, (lows[:, None] * factors, highs[:, None] * factors)
    down, up = _reach(-np.minimum(*ends), variance), _reach(np.maximum(*ends), variance)
    margin, count = int(3 * np.sqrt(len(terms))) + 3, factors.shape[1]
    step = np.maximum((down + up) / (points - 2 * margin), 1e-100)

    spectrum = np.ones((count, points // 2 + 1), complex)
    rows, wrap = points * np.arange(count)[:, None], points - 1
    for term, scales in zip(terms, factors / step, strict=True):
        if not scales.any():
            continue
        merged = term.distribution.merged(0.5 / np.abs(scales).max())
        # The likeliest value, often that of no deaths, stays sharp on a grid point.
        position = scales[:, None] * (merged.values - term.mode)
        below = np.floor(position)
        upper = (position - below) * merged.probabilities
        cells = below.astype(np.int64)
        spread = np.bincount(
            np.concatenate([(cells & wrap) + rows, ((cells + 1) & wrap) + rows]).ravel(),
            np.concatenate([merged.probabilities - upper, upper]).ravel(),
            count * points,
        )
        spectrum *= np.fft.rfft(spread.reshape(count, points))

    offset = modes @ factors
    first = np.floor((-down - offset) / step).astype(np.int64) - margin
    masses = np.maximum(np.fft.irfft(spectrum, points), 0.0)
    masses = np.array([np.roll(row, -shift) for row, shift in zip(masses, first, strict=True)])
    masses /= masses.sum(axis=1, keepdims=True)

    amounts = (offset / step + first)[:, None] + np.arange(points)
    weighted = masses * amounts**2
    varies = variance > 0
    sd, on_grid = np.sqrt(variance) / step, np.where(varies, np.sqrt(weighted.sum(axis=1)), 1)
    shrink = np.where(varies, sd / on_grid, 1)
    skewness = thirds @ factors**3 / np.where(varies, variance, 1) ** 1.5
    error = np.abs(np.vecdot(weighted, amounts) / on_grid**3 - skewness) / np.maximum(
        abs(skewness), 1
    )
    return Lattices(amounts[:, 0] * step * shrink, step * shrink, masses, abs(1 - shrink), error)


def _reach(furthest: Floats, variance: Floats) -> Floats:
    """How far the sum goes in one direction, if each term goes no further than this.

    Bennett: P(sum > u·v/b) ≤ exp(-v/b²·((1 + u)·ln(1 + u) - u)), with b the furthest of any term.
    """
    largest = np.maximum(furthest.max(axis=0), 1e-100)
    variance = np.maximum(variance, 1e-30 * largest**2)
    wanted = -np.log(_OUTSIDE) * largest**2 / variance
    ratio = wanted + np.sqrt(2 * wanted)
    for _ in range(4):  # Newton's steps, which stay above the root
        ratio -= ((1 + ratio) * np.log1p(ratio) - ratio - wanted) / np.log1p(ratio)
    return np.minimum(ratio * variance / largest, furthest.sum(axis=0))

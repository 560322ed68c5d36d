"""Simulated sums insured of those who die, at a cost that follows deaths rather than lives."""

import numpy as np

from xlpim.arrays import Floats
from xlpim.risk.lives import Lives

# One binomial draw costs about as much as this many single deaths.
_BINOMIAL_DEATHS = 8
# A sum shared by more lives than this is never written out life by life.
_MOST_REPEATED = 10_000
# Deaths drawn at a time. With fewer, threads spend their time queueing for the interpreter.
BLOCK = 2**17


def split_lives(lives: Lives, chance: float) -> tuple[Lives, Floats]:
    """The sums that are best drawn as groups, and the others' written out life by life."""
    shared = (lives.counts * chance > _BINOMIAL_DEATHS) | (lives.counts > _MOST_REPEATED)
    return lives.where(shared), np.repeat(lives.sums[~shared], lives.counts[~shared])


class DeathSampler:
    """Draws E[Z] - Z, where each life dies with probability q. Above 1/2 it draws survivors."""

    def __init__(self, lives: Lives, q: float) -> None:
        self._chance, self._sign = (q, 1.0) if q <= 0.5 else (1 - q, -1.0)
        self._mean = self._chance * lives.total
        self._groups, self._singles = split_lives(lives, self._chance)

    @property
    def cost(self) -> float:
        """Of one scenario, in single deaths."""
        return 1 + self._chance * len(self._singles) + _BINOMIAL_DEATHS * len(self._groups.sums)

    def draw(self, generator: np.random.Generator, count: int) -> Floats:
        totals = np.zeros(count)
        if self._chance > 0 and len(self._singles):
            self._add_single_deaths(generator, totals)
        for amount, lives in zip(self._groups.sums, self._groups.counts, strict=True):
            totals += amount * generator.binomial(lives, self._chance, count)
        return self._sign * (self._mean - totals)

    def _add_single_deaths(self, generator: np.random.Generator, totals: Floats) -> None:
        """Read the paper's scenarios × lives matrix row by row, jumping from death to death.

        The jumps are geometric: 1 + floor(ln U / ln(1-q)) for uniform U.
        """
        lives = len(self._singles)
        cells, last = len(totals) * lives, -1
        scale = 1 / np.log1p(-self._chance)
        while last < cells - 1:
            expected = (cells - last) * self._chance
            jumps = generator.random(min(int(expected + 4 * np.sqrt(expected)) + 8, BLOCK))
            np.subtract(1, jumps, out=jumps)  # never 0
            np.log(jumps, out=jumps)
            jumps *= scale
            jumps += 1
            positions = np.minimum(jumps, cells + 1, out=jumps).astype(np.int64)
            positions[0] += last
            np.cumsum(positions, out=positions)
            last = int(positions[-1])

            positions = positions[: np.searchsorted(positions, cells)]
            if len(positions):
                scenarios = positions // lives
                positions -= scenarios * lives
                first = scenarios[0]
                scenarios -= first
                sums = np.bincount(scenarios, self._singles.take(positions))
                totals[first : first + len(sums)] += sums

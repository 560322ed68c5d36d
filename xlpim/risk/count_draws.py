"""Simulated sums insured of those who die, given how many do."""

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.risk.death_draws import BLOCK, split_lives
from xlpim.risk.lives import Lives

# NumPy's hypergeometric draws go no higher.
MOST_LIVES = 10**9 - 1


class CountSampler:
    """Draws Z, with every set of that many lives equally likely. `q` is only a guide to cost."""

    def __init__(self, lives: Lives, q: float) -> None:
        self._count = lives.count
        self._groups, self._singles = split_lives(lives, min(q, 1 - q))

    def draw(self, generator: np.random.Generator, deaths: Integers) -> Floats:
        totals, others = np.zeros(len(deaths)), self._count
        for amount, lives in zip(self._groups.sums, self._groups.counts, strict=True):
            others -= lives
            dying = generator.hypergeometric(lives, others, deaths)
            totals += amount * dying
            deaths = deaths - dying
        most_die = 2 * deaths > others
        chosen = np.where(most_die, others - deaths, deaths)
        scenarios = max(BLOCK // max(int(chosen.mean()), 1), 1)
        for start in range(0, len(deaths) if others else 0, scenarios):
            rows = slice(start, start + scenarios)
            sums = self._distinct(generator, chosen[rows])
            totals[rows] += np.where(most_die[rows], self._singles.sum() - sums, sums)
        return totals

    def _distinct(self, generator: np.random.Generator, counts: Integers) -> Floats:
        """Draw lives with replacement, and draw again for any repeat. No life is favoured."""
        lives, scenarios = len(self._singles), np.repeat(np.arange(len(counts)), counts)
        offsets = scenarios * lives
        cells = np.sort(offsets + generator.integers(lives, size=len(offsets)))
        while (repeats := np.flatnonzero(cells[1:] == cells[:-1])).size:
            cells[repeats] = offsets[repeats] + generator.integers(lives, size=repeats.size)
            cells.sort(kind="stable")  # quick on what is nearly in order
        return np.bincount(scenarios, self._singles[cells - offsets], len(counts)).astype(float)

"""Simulated sums insured of those who die, at a cost that follows deaths rather than lives."""

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.policies import Lives
from xlpim.risk.measures import Discrete

# One binomial draw costs about as much as this many single deaths.
_BINOMIAL_DEATHS = 8
# A sum shared by more lives than this is never written out life by life.
_MOST_REPEATED = 10_000
# Deaths drawn at a time. With fewer, threads spend their time queueing for the interpreter.
BLOCK = 2**17

# NumPy's hypergeometric draws go no higher.
MOST_LIVES = 10**9 - 1

_CELLS = 2**16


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


class OutcomeSampler:
    """Marsaglia's tables. Each value gets the equal cells that its probability fills. A draw that
    hits a spare cell goes on to the probabilities that are left over, so nothing is rounded."""

    def __init__(self, distribution: Discrete) -> None:
        self._values, self._tables = distribution.values, []
        left = distribution.probabilities
        for _ in range(2):
            left = left * (_CELLS / (left.sum() or 1))
            cells = left.astype(int)
            left -= cells
            table, filled = np.zeros(_CELLS), int(cells.sum())
            table[:filled] = np.repeat(self._values, cells)
            self._tables.append((table, filled))
        self._last = np.cumsum(left)

    def draw(self, generator: np.random.Generator, count: int, level: int = 0) -> Floats:
        if level == len(self._tables):
            points = generator.random(count) * self._last[-1]
            return self._values[np.searchsorted(self._last[:-1], points, side="right")]
        table, filled = self._tables[level]
        if not filled:
            return self.draw(generator, count, level + 1)
        words = generator.bit_generator.random_raw(-(-count // 4))
        cells = words.astype("<u8", copy=False).view("<u2")[:count]
        drawn = table[cells]
        if (spare := np.flatnonzero(cells > filled - 1)).size:
            drawn[spare] = self.draw(generator, spare.size, level + 1)
        return drawn

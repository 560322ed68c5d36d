"""Draws from a discrete distribution, at a cost that follows neither lives nor deaths."""

import numpy as np

from xlpim.arrays import Floats
from xlpim.risk.measures import Discrete

_CELLS = 2**16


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

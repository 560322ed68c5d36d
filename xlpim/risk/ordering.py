"""Order statistics without a full sort, which would be most of a large run's time."""

import numpy as np
from numpy.typing import NDArray

from xlpim.arrays import Floats


class Ordering:
    """A radix sort puts the values in bands about 1% wide. Each is sorted when first read."""

    def __init__(self, values: Floats) -> None:
        bands = _band(values)
        order = np.argsort(bands, kind="stable")
        self._values, self._bands = values.take(order), bands.take(order)
        self._sorted: set[int] = set()

    def at(self, index: int) -> float:
        """The value with this many before it."""
        self._sort(self._bands[index])
        return float(self._values[index])

    def count_below(self, amount: float, or_equal: bool = False) -> int:
        rows = self._sort(_band(np.array([amount]))[0])
        return rows.start + int(
            self._values[rows].searchsorted(amount, "right" if or_equal else "left")
        )

    def below(self, amount: float) -> Floats:
        return self._values[: self.count_below(amount)]

    def _sort(self, band: np.int16) -> slice:
        rows = slice(
            int(self._bands.searchsorted(band)), int(self._bands.searchsorted(band, "right"))
        )
        if band not in self._sorted:
            self._values[rows].sort()
            self._sorted.add(int(band))
        return rows


def _band(values: Floats) -> NDArray[np.int16]:
    """The first 16 bits of each as a float32, turned so that they rise with the value."""
    with np.errstate(over="ignore"):
        short = values.astype(np.float32) + np.float32(0)  # -0 becomes 0
    bits = (short.view(np.int32) >> 16).astype(np.int16)
    return bits ^ ((bits >> 15) & 0x7FFF)

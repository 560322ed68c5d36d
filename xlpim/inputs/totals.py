"""Recognising a total in a list of policies. Read as one, it would be by far the largest life."""

import math
import re
from collections.abc import Sequence

import numpy as np

from xlpim.arrays import Floats
from xlpim.files.cells import Fault

_WORDS = (
    r"(grand |sub[- ]?)?(totals?|totale|totaal|totaux|totalt|sum|summe|summa|somme|somma|suma"
    r"|gesamt(summe|ergebnis)?|average|mean|minimum|maximum)"
)
_LABEL = re.compile(rf"\W*{_WORDS}( g[eé]n[eé]rale?| complessivo)?\W*", re.IGNORECASE)
_LONGER_LABEL = re.compile(rf"\W*{_WORDS}\b.*|.* totals?\W*", re.IGNORECASE)

UNLABELLED = Fault(
    "is the sum of all those before it, so it looks like a total.",
    "Leave the total out. If it is a policy, move it up the list.",
)
# In a shorter list, the last sum may well equal the total of the others by chance.
SHORTEST_WITH_TOTAL = 5


def is_label(cell: object) -> bool:
    """
    >>> is_label("TOTAL:"), is_label("Total care"), starts_with_label("Total care")
    (True, False, True)
    """
    return isinstance(cell, str) and bool(_LABEL.fullmatch(cell))


def starts_with_label(cell: object) -> bool:
    return isinstance(cell, str) and bool(_LONGER_LABEL.fullmatch(cell))


def adds_up(sums: Sequence[object], counts: Sequence[object] | None = None) -> bool:
    """Whether the last sum is the total of the others, plain or weighted, to the nearest unit."""
    if not (sums and isinstance(last := sums[-1], float) and last > 0):
        return False
    amounts = _numbers(sums[:-1], 0)
    totals = [amounts.sum(), *([amounts @ _numbers(counts[:-1], 1)] if counts else [])]
    rounded = last.is_integer() and last > 1000
    return any(math.isclose(last, total, abs_tol=0.5 * rounded) for total in totals)


def _numbers(cells: Sequence[object], otherwise: float) -> Floats:
    if not {int, float}.issuperset(map(type, cells)):
        cells = [cell if isinstance(cell, int | float) else otherwise for cell in cells]
    return np.array(cells, float)

"""Telling a total from a policy. Taken for one, it would be the book's largest life by far."""

import math
import re
from collections.abc import Sequence

from xlpim.inputs.cells import Fault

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
# In a shorter list, it may well be chance.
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
    pairs = zip(sums[:-1], counts or [1] * len(sums), strict=False)
    rows = [(s, n if isinstance(n, int | float) else 1) for s, n in pairs if isinstance(s, float)]
    totals = math.fsum(s for s, _ in rows), math.fsum(s * n for s, n in rows)
    rounded = last.is_integer() and last > 1000
    return any(math.isclose(last, total, abs_tol=0.5 * rounded) for total in totals)

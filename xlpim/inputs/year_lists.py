"""Years and ranges of years in one cell, each perhaps with a weight."""

import re
from datetime import date
from typing import Any

from xlpim.files.cells import Fault
from xlpim.inputs.kinds import YEAR, Kind, Number, tidy_name

_ITEM = re.compile(
    r"(\d{4})(?: ?(?:-|\u2013|to) ?(\d{4}|\d\d))?"
    r"(?: ?[:=] ?([01]?[.,]\d+|\d+ ?%|[01]))?(?:[,; ]+|$)"
)
# Any less is as good as leaving the year out, and would only cost precision.
_LEAST_WEIGHT = 0.001


class YearWeights(Kind):
    """Each year's weight. Without `weighted`, the cell lists years that get none.

    >>> YearWeights(weighted=True).read(["1918: 0,25; 2020-21 = 50%"])
    [{1918: 0.25, 2020: 0.5, 2021: 0.5}]
    """

    def __init__(self, weighted: bool) -> None:
        self._weighted = weighted
        example = "2020: 0.25; 2021-2022: 0.5" if weighted else "1915-1918; 2020-2022"
        self._remedy = f"Write it as text, like {example}."

    def _convert(self, cell: Any) -> dict[int, float] | Fault:
        text, weights = tidy_name(cell), dict[int, float]()
        if isinstance(cell, date) or _ITEM.sub("", text):
            return Fault(f"is '{text}', which is not a list of years.", self._remedy)
        for first, last, given in _ITEM.findall(text):
            years = range(int(first), int(first[: 4 - len(last)] + last) + 1)
            if not (years and YEAR.allows(years[0]) and YEAR.allows(years[-1])):
                return Fault(f"has '{first}-{last}'.", "Write the first and the last year in full.")
            if bool(given) != self._weighted:
                return Fault(f"has {'a' if given else 'no'} weight for {first}.", self._remedy)
            [weight] = Number(0, 1).read([given or "0"])
            if isinstance(weight, Fault) or 0 < weight < _LEAST_WEIGHT:
                return Fault(f"has the weight {given}.", f"Give 0, or from {_LEAST_WEIGHT} to 1.")
            if twice := weights.keys() & years:
                return Fault(f"has {min(twice)} twice.", "Give each year once.")
            weights |= dict.fromkeys(years, weight)
        return weights

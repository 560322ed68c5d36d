"""Numbers stored as text. The decimal mark is decided for a column, never for one cell."""

import math
import re
from collections.abc import Callable, Mapping

from xlpim.inputs.cells import Fault

_TIDY = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2019": "'", "\u2212": "-"})
_CURRENCY_SIGNS = "€$£¥ "


class _Style:
    def __init__(self, name: str, decimal: str, thousands: str) -> None:
        self.name = name
        groups = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
        fraction = rf"(?:[{decimal}]\d*)?"
        plain = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
        self._pattern = re.compile(rf"([+-]?(?:{plain}|{groups}{fraction})) ?%?", re.ASCII)
        self._plain = str.maketrans(decimal, ".", thousands + " '")

    def read(self, text: str) -> float | None:
        match = self._pattern.fullmatch(text)
        if not match:
            return None
        number = float(match[1].translate(self._plain))
        # Rounded so that "0.7%" is the same number as 0.007.
        return float(f"{number / 100:.15g}") if text.endswith("%") else number


_POINT, _COMMA = _Style("point", ".", ","), _Style("comma", ",", ".")


def read_numbers(
    texts: Mapping[int, str], allowed: Callable[[float], bool] = math.isfinite
) -> dict[int, float | Fault]:
    """Read a column's texts, by row.

    "1.250" is settled by any other cell that can be read only one way, or else by the column not
    allowing both 1.25 and 1250. Otherwise it is a fault.

    >>> read_numbers({1: "1.250", 2: "2,5"})
    {1: 1250.0, 2: 2.5}
    """
    tidy = {
        row: text.translate(_TIDY).strip().strip(_CURRENCY_SIGNS) for row, text in texts.items()
    }
    readings = {row: (_POINT.read(text), _COMMA.read(text)) for row, text in tidy.items()}
    points = sum(point is not None and comma is None for point, comma in readings.values())
    commas = sum(point is None and comma is not None for point, comma in readings.values())

    def settle(text: str, point: float | None, comma: float | None) -> float | Fault:
        if point is None and comma is None:
            return Fault(f"is '{text}', which is not a number.", "Enter a number.")
        if points or commas:
            number, style = (point, _POINT) if points >= commas else (comma, _COMMA)
            if number is not None:
                return number
            return Fault(
                f"is '{text}', but the rest of the column has a decimal {style.name}.",
                "Write all of the column's numbers the same way.",
            )
        assert point is not None
        assert comma is not None
        if point == comma or not (allowed(point) and allowed(comma)):
            return comma if allowed(comma) else point
        return Fault(
            f"is '{text}', which could mean {point:g} or {comma:g}.",
            "Write it with no thousands separator, and not with exactly three decimals.",
        )

    return {row: settle(texts[row].strip(), *pair) for row, pair in readings.items()}

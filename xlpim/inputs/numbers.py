"""Numbers stored as text. The decimal mark is decided for a column, never for one cell."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Sequence

from xlpim.files.cells import Fault

DECIMAL_MARKS = ("point", "comma")
# What a sign after a number divides it by.
SIGNS = {"%": 100, "‰": 1000}
# The remedy for text such as 1.250. Importers recognise the fault by it.
AMBIGUOUS = (
    "Set decimal_mark to point or comma, or write it with no thousands separator and not with "
    "exactly three decimals."
)

_TIDY = str.maketrans("\u00a0\u202f\u2009\u2019\u2212", "   '-")
_CODES = "EUR|USD|GBP|CHF|JPY|SEK|NOK|DKK|ISK|PLN|CZK|HUF|RON|BGN|CAD|AUD"
_CURRENCY = rf"[€$£¥]|{_CODES}|kr\.?|zł|Kč|Ft|Fr\."
_PRICE = re.compile(rf"([+-]?) ?({_CURRENCY}) ?(.+)|(.+?) ?({_CURRENCY})")
_SYMBOLS = {"EUR": "€", "USD": "$", "GBP": "£", "JPY": "¥"}


class _Notation:
    def __init__(self, name: str, decimal: str, thousands: str) -> None:
        self.name, self.decimal = name, decimal
        groups = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*"
        fraction = rf"(?:[{decimal}]\d*)?"
        plain = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][+-]?\d+)?"
        number = rf"[+-]?(?:{plain}|{groups}{fraction})"
        self._pattern = re.compile(rf"({number}) ?(?P<sign>[%‰]?)", re.ASCII)
        self._plain = str.maketrans(decimal, ".", thousands + " '")

    def read(self, text: str) -> float | None:
        match = self._pattern.fullmatch(text)
        if not match:
            return None
        number = float(match[1].translate(self._plain))
        return divided(number, SIGNS[match["sign"]]) if match["sign"] else number


_POINT, _COMMA = _Notation("point", ".", ","), _Notation("comma", ",", ".")


def divided(number: float, divisor: float) -> float:
    """The quotient, rounded to 15 digits so that 0.7% is the same number as 0.007."""
    return float(f"{number / divisor:.15g}")


def read_plain(texts: Sequence[str]) -> list[float] | None:
    """The fast path, for a column of only digits and one clear decimal mark. None for any other.

    >>> read_plain(["1,250", "2,5"]), read_plain(["1,250", "2"])
    ([1.25, 2.5], None)
    """
    joined = "\n".join(texts)
    mark = "," if "," in joined else "."
    if re.search(rf"[^0-9{mark}\n]", joined):
        return None
    if mark in joined and not re.search(rf"[{mark}](?!\d{{3}}$)|^0[{mark}]", joined, re.MULTILINE):
        return None
    try:
        numbers = list(map(float, joined.replace(",", ".").split("\n")))
    except ValueError:
        return None
    return numbers if len(numbers) == len(texts) else None


def read_numbers(
    texts: Iterable[str],
    allowed: Callable[[float], bool] = math.isfinite,
    decimal_mark: str | None = None,
) -> dict[str, float | Fault]:
    """Read a column's texts.

    "1.250" is settled by any other cell that can be read only one way, or else by the column not
    allowing both 1.25 and 1250, or else by the `decimal_mark`. Otherwise it is a fault.

    >>> read_numbers(["1.250", "2,5"])
    {'1.250': 1250.0, '2,5': 2.5}
    """
    prices = {text: _without_currency(text) for text in texts}
    readings = {text: (_POINT.read(bare), _COMMA.read(bare)) for text, (bare, _) in prices.items()}
    style = _shown_style(readings.values())
    first_currency = next((currency for _, currency in prices.values() if currency), "")

    def settle(text: str, currency: str, point: float | None, comma: float | None) -> float | Fault:
        if point is None and comma is None:
            return Fault(f"is '{text}', which is not a number.", "Enter a number.")
        if currency and currency != first_currency:
            message = f"is '{text}', but the column starts in {first_currency}."
            return Fault(message, "Convert all amounts to one currency.")
        if style:
            number = point if style is _POINT else comma
            if number is not None:
                return number
            message = f"is '{text}', but the rest of the column has a decimal {style.name}."
            return Fault(message, "Write all of the column's numbers the same way.")
        assert point is not None
        assert comma is not None
        if point == comma or not (allowed(point) and allowed(comma)):
            return comma if allowed(comma) else point
        if decimal_mark:
            return point if decimal_mark == _POINT.name else comma
        return Fault(f"is '{text}', which could mean {point:g} or {comma:g}.", AMBIGUOUS)

    return {text: settle(text.strip(), prices[text][1], *pair) for text, pair in readings.items()}


def shown_decimal(texts: Iterable[str]) -> str | None:
    """The decimal mark that a column's texts show, if they show one."""
    bare = (_without_currency(text)[0] for text in texts)
    style = _shown_style([(_POINT.read(text), _COMMA.read(text)) for text in bare])
    return style.decimal if style else None


def _shown_style(readings: Collection[tuple[float | None, float | None]]) -> _Notation | None:
    points = sum(point is not None and comma is None for point, comma in readings)
    commas = sum(point is None and comma is not None for point, comma in readings)
    if not (points or commas):
        return None
    return _POINT if points >= commas else _COMMA


def _without_currency(text: str) -> tuple[str, str]:
    """
    >>> _without_currency("-€ 5"), _without_currency("1.000,- EUR")
    (('-5', '€'), ('1.000,0', '€'))
    """
    text, currency = text.translate(_TIDY).strip(), ""
    if text[:1].isdigit() and text[-1].isdigit():
        return text, currency
    if price := _PRICE.fullmatch(text):
        text, currency = price[4] or price[1] + price[3], price[2] or price[5]
    return re.sub(r"(?<=\d[.,])[-\u2013]$", "0", text), _SYMBOLS.get(currency, currency)

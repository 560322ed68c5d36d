"""What a column may hold. Each kind turns cells into values, faults, or None for a blank."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np

from xlpim.inputs.cells import Fault, is_blank, keyword
from xlpim.inputs.numbers import read_numbers
from xlpim.inputs.problems import suggestion

_EXCEL_ERROR = re.compile(r"#(N/A|[A-Z/0_]+[!?])")
_LONGEST_TEXT = 1000


class Kind:
    def read(self, cells: Sequence[object]) -> list[Any]:
        values = [_screen(cell) for cell in cells]
        usable = {
            row: value
            for row, value in enumerate(values)
            if value is not None and not isinstance(value, Fault)
        }
        for row, value in self._convert(usable).items():
            values[row] = value
        return values

    def _convert(self, cells: dict[int, Any]) -> dict[int, Any]:
        raise NotImplementedError


@dataclass(frozen=True)
class Number(Kind):
    """A number from `low` to `high`. `hint` names the usual cause of one outside them."""

    low: float
    high: float
    whole: bool = False
    hint: str = ""

    @property
    def remedy(self) -> str:
        what = "a whole number" if self.whole else "a number"
        return f"Enter {what} from {_shown(self.low)} to {_shown(self.high)}. {self.hint}".strip()

    def read(self, cells: Sequence[object]) -> list[Any]:
        # A live formula's list of sums is nearly always sound, and must cost little to check.
        if not self.whole and set(map(type, cells)) == {float}:
            numbers = np.array(cells)
            if self.low <= numbers.min() and numbers.max() <= self.high:
                return list(cells)
        return super().read(cells)

    def _convert(self, cells: dict[int, Any]) -> dict[int, Any]:
        texts = {row: cell for row, cell in cells.items() if isinstance(cell, str)}
        numbers = cells | read_numbers(texts, lambda number: self.low <= number <= self.high)
        return {row: self._check(number) for row, number in numbers.items()}

    def _check(self, number: Any) -> float | Fault:
        if isinstance(number, Fault):
            return number
        if not _is_number(number):
            return Fault(f"is '{number}', which is not a number.", "Enter a number.")
        if not self.low <= number <= self.high:
            return Fault(f"is {_shown(number)}, which is out of range.", self.remedy)
        if not self.whole:
            return float(number)
        if number != math.floor(number):
            return Fault(f"is {_shown(number)}.", "Enter a whole number.")
        return math.floor(number)


class Text(Kind):
    """Free text, such as a folder."""

    def _convert(self, cells: dict[int, Any]) -> dict[int, Any]:
        return {row: str(cell).strip() for row, cell in cells.items()}


class Name(Kind):
    """A name that other sheets refer to. A cohort named 2020 is the same as text or a number."""

    def _convert(self, cells: dict[int, Any]) -> dict[int, Any]:
        return {row: tidy_name(cell) for row, cell in cells.items()}


class Choice(Kind):
    def __init__(self, options: Iterable[str]) -> None:
        self.options = {keyword(option): option for option in options}

    def _convert(self, cells: dict[int, Any]) -> dict[int, Any]:
        return {row: self._choose(str(cell).strip()) for row, cell in cells.items()}

    def _choose(self, text: str) -> str | Fault:
        options = self.options.values()
        return self.options.get(keyword(text)) or Fault(
            f"is '{text}', which is not known.",
            f"{suggestion(text, options)}Choose from {', '.join(options)}.",
        )


def rate(low: float, high: float) -> Number:
    return Number(low, high, hint="Write 2% as 0.02 or 2%, not as 2.")


AGE = Number(0, 150, whole=True, hint="Ages are single years.")
YEAR = Number(1700, 2200, whole=True)


@lru_cache(maxsize=4096, typed=True)
def tidy_name(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return " ".join(unicodedata.normalize("NFC", str(cell)).split())


def _screen(cell: object) -> Any:
    if is_blank(cell):
        return None
    if isinstance(cell, str):
        if _EXCEL_ERROR.fullmatch(cell.strip()):
            return Fault(f"is the error {cell.strip()}.", "Mend the formula or enter a value.")
        if len(cell) > _LONGEST_TEXT:
            return Fault("is too long.", f"Keep it within {_LONGEST_TEXT:,} characters.")
    return cell


def _is_number(cell: object) -> bool:
    return type(cell) is float or (isinstance(cell, Real | Decimal) and not isinstance(cell, bool))


def _shown(number: Any) -> str:
    return f"{number:,}" if isinstance(number, int) and abs(number) > 9999 else f"{number:.12g}"

"""The Assumptions and Curve sheets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from xlpim.book import Settings
from xlpim.inputs.cells import Fault, Sheet, keyword
from xlpim.inputs.kinds import YEAR, Choice, Kind, Number, Text, rate
from xlpim.inputs.problems import Log, Place
from xlpim.inputs.table import Column, read_filled_table, read_table
from xlpim.market import Curve, Fund

_LONGEST_MATURITY = 200
_INTEREST = rate(-0.2, 0.4)
# Rates above this are allowed, but are more often a slip of units.
_HIGH_INTEREST = 0.15

KINDS: dict[str, Kind] = {
    "title": Text(),
    "valuation_year": YEAR,
    "risk_free_rate": _INTEREST,
    "equity_return": rate(-0.9, 0.9),
    "equity_volatility": Number(0, 1.5, hint="Write 20% as 0.2 or 20%, not as 20."),
    "confidence": Number(0.5, 0.99999, hint="Write 99.5% as 0.995 or 99.5%."),
    "scenarios": Number(100, 20_000_000, whole=True),
    "trend_scenarios": Number(10, 1_000_000, whole=True),
    "seed": Number(0, 10**15 - 1, whole=True),
}
_NAMES = Choice(KINDS)


class _Unread(Kind):
    """Each assumption has a kind of its own, so the value column is read row by row."""

    def read(self, cells: Any) -> list[Any]:
        return [[cell] for cell in cells]


COLUMNS = [Column("name", _NAMES, required=True), Column("value", _Unread(), required=True)]
CURVE_COLUMNS = [
    Column("maturity", Number(0, _LONGEST_MATURITY, whole=True), required=True),
    Column("spot", _INTEREST, required=True),
]


@dataclass(frozen=True)
class Assumptions:
    """`values` has what was given, with None for a value at fault."""

    values: dict[str, Any]
    places: dict[str, Place]
    overridden: set[str]
    log: Log
    readable: bool

    def require(self, name: str, reason: str = "") -> Any:
        if name not in self.values and self.readable:
            self.log.error(
                self.places.get(name, Place("Assumptions")),
                f"{name} is missing{reason}.",
                f"Give it in a row named {name}.",
            )
        return self.values.get(name)

    def fund(self, needed: bool) -> Fund:
        if not needed:
            return Fund()
        reason = ", and a linked cohort needs it"
        return Fund(
            self.require("equity_return", reason), self.require("equity_volatility", reason)
        )

    def settings(self) -> Settings:
        given = {field.name: self.values.get(field.name) for field in fields(Settings)}
        return Settings(**{name: value for name, value in given.items() if value is not None})


def read_assumptions(sheet: Sheet | None, overrides: Mapping[str, object], log: Log) -> Assumptions:
    """The sheet's assumptions, each replaced by any override of the same name."""
    table = read_table(sheet, COLUMNS, log) if sheet else None
    cells: dict[str, tuple[Place, object]] = {}
    if table:
        for name, index in table.unique("name").items():
            cells[name] = table.place("value", index), table["value"][index][0]
    for given, value in overrides.items():
        place, [name] = Place("--set", given), _NAMES.read([given])
        if isinstance(name, str):
            cells[name] = place, value
        else:
            fault = name or Fault("is blank.", "Write NAME=VALUE.")
            log.error(place, f"The name {fault.message}", fault.remedy)

    values: dict[str, Any] = {}
    for name, (place, cell) in cells.items():
        [value] = KINDS[name].read([cell])
        if isinstance(value, Fault):
            log.error(place, f"{name} {value.message}", value.remedy)
            values[name] = None
        elif value is not None:
            values[name] = value
    return Assumptions(
        values,
        places={name: place for name, (place, _) in cells.items()},
        overridden={_NAMES.options.get(keyword(name), name) for name in overrides},
        log=log,
        readable=table is not None,
    )


def read_curve(sheet: Sheet | None, assumptions: Assumptions, log: Log) -> Curve | None:
    """The flat rate or the Curve sheet. Only an override may stand beside a curve, and wins."""
    problems = len(log.problems)
    table = read_filled_table(sheet, CURVE_COLUMNS, log)
    if "risk_free_rate" in assumptions.values:
        flat, place = assumptions.values["risk_free_rate"], assumptions.places["risk_free_rate"]
        if table and "risk_free_rate" in assumptions.overridden:
            log.note(place, "this flat rate is used in place of the Curve sheet.")
        elif table:
            message = "There is both a risk_free_rate and a Curve sheet."
            log.error(place, message, "Clear the one that should not be used.")
        if flat is None:
            return None
        _note_high(flat, place, log)
        return Curve.flat(flat, _LONGEST_MATURITY)
    if not table:
        if len(log.problems) == problems:
            assumptions.require("risk_free_rate", ", and there is no Curve sheet")
        return None

    rows = {maturity: row for maturity, row in sorted(table.unique("maturity").items()) if maturity}
    if table.faulty_rows:
        return None
    if not rows:
        log.error(table.place("maturity", 0), "The curve has no maturity above 0.", "Add them.")
        return None
    spots = [table["spot"][row] for row in rows.values()]
    _note_high(max(spots), table.place("spot", table["spot"].index(max(spots))), log)
    if len(rows) < max(rows):
        log.note(Place(table.sheet.name), "maturities not given take a constant forward rate.")
    return Curve(np.array(list(rows)), np.array(spots))


def _note_high(interest: float, place: Place, log: Log) -> None:
    if interest > _HIGH_INTEREST:
        log.note(place, f"{interest:g} is read as {interest:.1%} a year. Check its unit.")

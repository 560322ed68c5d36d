"""The Assumptions and Curve sheets."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from datetime import date
from typing import Any

import numpy as np

from xlpim.files.cells import Fault, Sheet, keyword
from xlpim.inputs.dates import Date
from xlpim.inputs.kinds import YEAR, Choice, Kind, Number, Text, as_headed, rate
from xlpim.inputs.numbers import DECIMAL_MARKS
from xlpim.inputs.table import Column, InputTable, read_filled_table, read_table
from xlpim.model.book import Settings, Solvency
from xlpim.model.market import LONGEST_MATURITY, Curve, Extension, Fund
from xlpim.problems import Log, Place
from xlpim.solvency.life_module import OTHER_RISKS
from xlpim.solvency.risk_margin import Rules

_INTEREST = rate(-0.2, 0.4)
# Rates outside these are allowed, but are more often a slip of units.
_LOW_INTEREST, _HIGH_INTEREST = -0.03, 0.15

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
    "curve_extension": Choice(Extension),
    "decimal_mark": Choice(DECIMAL_MARKS),
    "population_correlation": Choice(["historical", "none"]),
    "reporting_date": Date(serials=True),
    **{f"{risk}_scr": Number(0, 10**15) for risk in OTHER_RISKS},
    "run_off": Choice(["expected", "static", "none"]),
    "cost_of_capital": rate(0, 0.2),
    "risk_margin_decay": Number(0.5, 1),
    "risk_margin_floor": Number(0, 1),
}
_NAMES = Choice(KINDS)


class _Unread(Kind):
    """Each assumption has a kind of its own, so the value column is read row by row."""

    def read(self, cells: Any, decimal_mark: str | None = None) -> list[Any]:
        return [[cell] for cell in cells]


COLUMNS = [Column("name", _NAMES, required=True), Column("value", _Unread(), required=True)]
CURVE_COLUMNS = [
    Column(
        "maturity",
        Number(0, LONGEST_MATURITY, whole=True),
        required=True,
        aliases=("maturity years", "tenor", "term"),
    ),
    Column("spot", _INTEREST, required=True, aliases=("spot rate",)),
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

    def solvency(self) -> Solvency:
        given = {name: value for name, value in self.values.items() if value is not None}
        day, year = given.get("reporting_date"), given.get("valuation_year")
        if day and year and day.year not in (year - 1, year):
            message = f"reporting_date is {day}, but the year about to be lived is {year}."
            self.log.error(self.places["reporting_date"], message, "Correct one of the two.")
        return Solvency(
            day,
            given.get("run_off", Solvency.run_off),
            {risk: given[f"{risk}_scr"] for risk in OTHER_RISKS if f"{risk}_scr" in given},
            {field.name: given[field.name] for field in fields(Rules) if field.name in given},
        )

    def record(self) -> dict[str, object]:
        """The overrides, in a form that JSON keeps and that can be given again."""
        values = {name: self.values.get(name) for name in sorted(self.overridden & KINDS.keys())}
        return {name: str(v) if isinstance(v, date) else v for name, v in values.items()}

    def settings(self) -> Settings:
        given = {field.name: self.values.get(field.name) for field in fields(Settings)}
        return Settings(**{name: value for name, value in given.items() if value is not None})


def read_assumptions(sheet: Sheet | None, overrides: Mapping[str, object], log: Log) -> Assumptions:
    """The sheet's assumptions, each replaced by any override of the same name."""
    table = read_table(sheet, COLUMNS, log) if sheet else None
    cells: dict[str, tuple[Place, object]] = {}
    kinds = dict(KINDS)
    if table:
        labels = table.cells(table.positions["name"])
        for name, index in table.unique("name").items():
            cells[name] = table.place("value", index), table["value"][index][0]
            kinds[name] = as_headed(KINDS[name], labels[index])
    for given, value in overrides.items():
        place, [name] = Place("--set", given), _NAMES.read([given])
        if isinstance(name, str):
            cells[name], kinds[name] = (place, value), as_headed(KINDS[name], given)
        else:
            fault = name or Fault("is blank.", "Write NAME=VALUE.")
            log.error(place, f"The name {fault.message}", fault.remedy)

    values: dict[str, Any] = {}
    for name in sorted(cells, key=lambda name: name != "decimal_mark"):
        place, cell = cells[name]
        [value] = kinds[name].read([cell], values.get("decimal_mark"))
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
        _note_unusual(flat, place, log)
        return Curve.flat(flat, LONGEST_MATURITY)
    if not table:
        if len(log.problems) == problems:
            assumptions.require("risk_free_rate", ", and there is no Curve sheet")
        return None

    return curve_of(table, log)


def curve_of(table: InputTable, log: Log) -> Curve | None:
    rows = {maturity: row for maturity, row in sorted(table.unique("maturity").items()) if maturity}
    if table.faulty_rows:
        return None
    if not rows:
        log.error(table.place("maturity", 0), "The curve has no maturity above 0.", "Add them.")
        return None
    spots = [table["spot"][row] for row in rows.values()]
    for spot in {min(*spots, 0), max(*spots, 0)} - {0}:
        _note_unusual(spot, table.place("spot", table["spot"].index(spot)), log)
    if len(rows) < max(rows):
        log.note(Place(table.sheet.name), "maturities not given take a constant forward rate.")
    return Curve(np.array(list(rows)), np.array(spots))


def _note_unusual(interest: float, place: Place, log: Log) -> None:
    if not _LOW_INTEREST <= interest <= _HIGH_INTEREST:
        log.note(place, f"{interest:g} is read as {interest:.1%} a year. Check its unit.")

"""All the sheets together: from cells to a book, or to a list of every problem."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from xlpim.files.cells import Sheet
from xlpim.files.reading import many_objects
from xlpim.inputs.assumptions import read_assumptions, read_curve
from xlpim.inputs.cohorts import (
    build_cohort,
    check_terms,
    cover_with_curve,
    is_linked,
)
from xlpim.inputs.life_tables import LifeTables
from xlpim.inputs.policies import CohortPolicies, read_policies
from xlpim.inputs.populations import Populations
from xlpim.inputs.schema import COHORTS
from xlpim.inputs.sources import read_source, read_tables
from xlpim.inputs.table import Row, read_table
from xlpim.model.book import Book, Cohort
from xlpim.model.lives import Lives
from xlpim.mortality.basis import Basis
from xlpim.problems import Log, Place, suggestion

_REQUIRED_SHEETS = ("Assumptions", "Cohorts", "Policies")


def load(
    source: str | os.PathLike[str] | Mapping[str, Any], assumptions: Mapping[str, object]
) -> Book:
    """The book in a workbook, a folder or tables, with these assumptions replaced."""
    return load_with_sheets(source, assumptions)[0]


def load_with_sheets(
    source: str | os.PathLike[str] | Mapping[str, Any], assumptions: Mapping[str, object]
) -> tuple[Book, dict[str, Sheet]]:
    log = Log()
    if isinstance(source, Mapping):
        folder, sheets = Path(), read_tables(source, log)
    else:
        path = Path(source)
        folder, sheets = path if path.is_dir() else path.parent, read_source(path, log)
    log.stop_on_errors()
    return read_book(sheets, folder.absolute(), assumptions, log), sheets


@many_objects()
def read_book(
    sheets: Mapping[str, Sheet], folder: Path, overrides: Mapping[str, object], log: Log
) -> Book:
    """Raises InputError. `folder` is where relative paths start.

    A check is left out only where an earlier problem hides what it needs.
    """
    for name in _REQUIRED_SHEETS:
        if name not in sheets:
            remedy = f"{log.near_miss(name)}Add a sheet named {name}, or {name}.csv in a folder."
            log.error(Place(name), "This sheet is missing.", remedy)
    assumptions = read_assumptions(sheets.get("Assumptions"), overrides, log)
    year = assumptions.require("valuation_year")
    mark, rule = (assumptions.values.get(name) for name in ("decimal_mark", "curve_extension"))
    sheets = {name: replace(sheet, decimal_mark=mark) for name, sheet in sheets.items()}
    curve = read_curve(sheets.get("Curve"), assumptions, log)
    bases = _Bases(sheets, folder, year, log)

    table = read_table(sheets["Cohorts"], COHORTS.columns, log) if "Cohorts" in sheets else None
    names = None
    if table is not None:
        names = {key: table["cohort"][row] for key, row in table.unique("cohort").items()}
        if not len(table):
            log.error(table.header_place(0), "There are no cohorts.", "Add a row for each.")
    policies = read_policies(sheets["Policies"], names, log) if "Policies" in sheets else None

    cohorts: list[Cohort] = []
    for row in table or ():
        check_terms(row, log)
        basis = bases.find(row)
        if basis and year and row.is_sound:
            # Stand-in lives let the terms be checked while the policies are at fault.
            lives, labels = (policies or {}).get(row["cohort"].casefold()) or (Lives.of([1.0]), {})
            if cohort := build_cohort(row, lives, basis, year, log):
                cohorts.append(replace(cohort, labels=labels))
                if curve:
                    curve = cover_with_curve(row, cohort, curve, rule, log)
        _check_has_lives(row, policies)
    # A row at fault has no cohort, and what it needs of the assumptions is still checked.
    assumptions.fund(any(is_linked(row) for row in table or ()))
    return assumptions.book(cohorts, curve, log.notes)


def _check_has_lives(row: Row, policies: dict[str, CohortPolicies | None] | None) -> None:
    if policies is None or row["cohort"] is None:
        return
    insured = policies.get(row["cohort"].casefold(), CohortPolicies(Lives.of([]), {}))
    if insured is not None and not insured.lives.count:
        remedy = "Add its rows to the Policies sheet, or remove the cohort."
        row.error("cohort", f"The cohort '{row['cohort']}' has no policies.", remedy)


class _Bases:
    """The life tables and populations, each read once when a cohort first names it."""

    def __init__(
        self, sheets: Mapping[str, Sheet], folder: Path, year: int | None, log: Log
    ) -> None:
        self._year, self._log = year, log
        self._tables = LifeTables(sheets.get("LifeTables"), log)
        self._populations = Populations(
            sheets.get("Populations"), sheets.get("MortalityData"), folder, log
        )
        self._read: dict[str, Basis | None] = {}

    def find(self, row: Row) -> Basis | None:
        name, tables, populations = row["mortality"], self._tables, self._populations
        if name is None:
            return None
        key = name.casefold()
        if key in tables.names and key in populations.names:
            message = f"'{name}' is both a life table and a population."
            row.error("mortality", message, "Rename one of them.")
        elif key in tables.names or key in populations.names:
            if key not in self._read:
                is_table = key in tables.names
                self._read[key] = (
                    tables.read(key) if is_table else populations.read(key, self._year)
                )
            return self._read[key]
        elif tables.readable and populations.readable:
            nearest = suggestion(name, [*tables.names.values(), *populations.names.values()])
            nearest += self._log.near_miss("LifeTables") + self._log.near_miss("Populations")
            row.error(
                "mortality",
                f"There is no life table or population named '{name}'.",
                f"{nearest}Name a column of LifeTables or a row of Populations.",
            )
        return None

"""The MortalityData sheet: a row for each year and age, or age-by-year grids."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from xlpim.files.cells import Sheet, keyword
from xlpim.inputs.grids import AgeYearGrid, check_nothing_is_left, find_grids, read_grids
from xlpim.inputs.kinds import tidy_name
from xlpim.inputs.observations import Measure, Observations, Series, combined, open_groups
from xlpim.inputs.schema import MORTALITY_DATA
from xlpim.inputs.table import HEADER_SEARCH, InputTable, read_filled_table
from xlpim.problems import Log, suggestion


def has_rows_by_year_and_age(rows: Sequence[Sequence[object]]) -> bool:
    return any({"year", "age"} <= set(map(keyword, row)) for row in rows[:HEADER_SEARCH])


def read_mortality_data(
    sheet: Sheet | None, names: Mapping[str, str], without_files: Sequence[str], log: Log
) -> dict[str, Observations]:
    """Each population's observations. `names` has the known populations, by lower-case name.

    A grid whose title names no population goes to the one in `without_files`, if there is only one.
    """
    if sheet and not has_rows_by_year_and_age(sheet.rows) and (grids := find_grids(sheet)):
        check_nothing_is_left(grids, log)
        return _from_grids(grids, names, without_files, log)
    table = read_filled_table(sheet, MORTALITY_DATA.columns, log)
    if table is None:
        return {}
    members = defaultdict(list)
    for index, name in enumerate(table["population"]):
        if name is not None:
            members[name.casefold()].append(index)
    for key in (key for key in members if key not in names):
        row = members[key][0]
        name = table["population"][row]
        remedy = f"{suggestion(name, names.values())}Add it to the Populations sheet."
        table.error("population", row, f"There is no population named '{name}'.", remedy)
    measures = Measure.DEATHS, Measure.EXPOSURE
    return {
        key: combined(series_of(table, rows, measures, log), table.header_place(0), log)
        for key, rows in members.items()
    }


def series_of(
    table: InputTable, rows: Sequence[int], measures: Iterable[Measure], log: Log
) -> dict[Measure, Series]:
    """Each measure's series, from one population's rows of a table with year and age columns."""
    years, ages, cells = table["year"], table["age"], table.cells(table.positions["age"])
    place = table.header_place(table.positions["age"])
    grouped = open_groups((cells[row] for row in rows), place, log)
    first: dict[tuple[int, int], int] = {}
    for row in rows:
        key = years[row], ages[row]
        if None not in key and key[1] not in grouped and first.setdefault(key, row) != row:
            message = f"This is a second row for age {key[1]} in {key[0]}."
            table.error("age", row, message, "Give each year and age one row.")
    return {
        measure: {key: values[row] for key, row in first.items() if values[row] is not None}
        for measure in measures
        for values in [table[measure]]
    }


def _from_grids(
    grids: Sequence[AgeYearGrid], names: Mapping[str, str], without_files: Sequence[str], log: Log
) -> dict[str, Observations]:
    by_population = defaultdict(list)
    for grid in grids:
        named = (
            key
            for title in grid.titles[:-1]
            for key in sorted(names, key=len, reverse=True)
            if re.search(rf"(?<!\w){re.escape(key)}(?!\w)", tidy_name(title).casefold())
        )
        if key := next(named, without_files[0] if len(without_files) == 1 else None):
            by_population[key].append(grid)
        else:
            remedy = "Write a name from the Populations sheet in its title."
            log.error(grid.place, "Nothing says which population this grid is of.", remedy)
    observations = {}
    for key, its_grids in by_population.items():
        if len(series := read_grids(its_grids, log)) > 1:
            observations[key] = combined(series, its_grids[0].place, log)
        elif len(its_grids) == 1:
            remedy = "Give grids of two of deaths, exposures and rates."
            log.error(its_grids[0].place, f"This is the only grid for '{names[key]}'.", remedy)
    return observations

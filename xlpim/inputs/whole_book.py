"""A book of any number of cohorts, read from a worksheet function's arguments."""

from pathlib import Path

from xlpim.book import Book
from xlpim.inputs import case
from xlpim.inputs.arguments import Argument, Excerpt, as_pairs, as_table, find_table
from xlpim.inputs.assumptions import CURVE_COLUMNS
from xlpim.inputs.cells import Sheet, is_blank, keyword
from xlpim.inputs.problems import Log, Place
from xlpim.inputs.reader import read_book


def read_whole_book(
    cohorts: Argument,
    policies: Argument,
    mortality: Argument,
    assumptions: Argument,
    curve: Argument,
    populations: Argument,
    life_tables: Argument,
) -> Book:
    """Each range is read as the input sheet of its name. Raises InputError."""
    log, has_data = Log(), case.is_population(mortality)
    if life_tables.rows and not has_data:
        remedy = "Give the populations' data as the mortality, or leave this out."
        raise Place(life_tables.name).error("There are two ranges of life tables.", remedy)
    given = {"Cohorts": cohorts, "Policies": policies, "Populations": populations}
    given |= {"LifeTables": life_tables, "MortalityData" if has_data else "LifeTables": mortality}
    sheets: dict[str, Sheet] = {
        name: Excerpt(argument.name, argument.rows, locate=argument.place)
        for name, argument in given.items()
        if argument.rows
    }
    if absent := [each.name for each in (cohorts, policies, mortality) if not each.rows]:
        raise Place(absent[0]).error("It is empty.", "Select the table with its header.")
    sheets["Assumptions"] = case.assumptions_sheet(assumptions, log)
    if curve.rows and (spots := as_pairs(curve, (CURVE_COLUMNS[0], "spot"), log)):
        sheets["Curve"] = spots
    if has_data and not populations.rows:
        names = (
            case.population_names(as_table(*found))
            if (found := find_table(mortality, "population"))
            else {}
        )
        rows = [["population"], *([name] for name in names.values())]
        sheets["Populations"] = Excerpt(
            populations.name, rows, locate=lambda *_: Place(populations.name)
        )
    _check_no_files(populations, log)
    log.stop_on_errors()
    return read_book(sheets, Path(), {}, log)


def _check_no_files(populations: Argument, log: Log) -> None:
    """Excel would not recalculate when a file changed."""
    if found := find_table(populations, "hmd_folder"):
        table = as_table(*found)
        column = [keyword(cell) for cell in table.rows[0]].index(keyword("hmd_folder"))
        for row, cells in enumerate(table.rows):
            if row and not is_blank(cells[column]):
                remedy = "Bring the data in with Import HMD data, or press Run SCR."
                log.error(table.place(row, column), "A formula cannot read a folder.", remedy)

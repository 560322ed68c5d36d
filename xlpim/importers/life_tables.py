"""Life tables from CSV files, workbooks, HMD and XTbML, as columns of q in LifeTables."""

from collections.abc import Sequence
from dataclasses import replace

from xlpim.files.cells import Sheet, is_blank, keyword
from xlpim.importers import changes, xtbml
from xlpim.importers.answers import Answers, OneOf, source_sheets
from xlpim.importers.changes import Change, Held, Outcome, Strip, held_table
from xlpim.inputs.hmd import Lines
from xlpim.inputs.kinds import YEAR, Choice, Name, Text, tidy_name
from xlpim.inputs.life_tables import LifeTables, header_for
from xlpim.inputs.observations import Measure, measure_in
from xlpim.inputs.schema import LIFE_TABLES
from xlpim.inputs.table import Column, InputTable, find_header, header_keywords, locate_table
from xlpim.inputs.table_units import ColumnHeading, Unit, read_heading
from xlpim.mortality.tables import LifeTable, SelectTable
from xlpim.problems import Log

_YEAR_COLUMN = Column("year", YEAR, required=True)
# Headers that name a quantity, not a table. Such a table is named after its file.
_UNNAMED = {"q", "qx", "lx", "mx", "probabilitadimorte", "sopravviventi", "rate", xtbml.TABLE}
_ALL = "all"
_AnyTable = LifeTable | SelectTable


def import_tables(answers: Answers, held: Held) -> Outcome:
    log, own_name, unit = answers.log, answers.source.stem, answers.get("--unit", Choice(Unit))
    if xtbml.is_xml(answers.source):
        title, sheet = xtbml.read_xtbml(answers.source)
        own_name = title if 0 < len(title) <= len(own_name) else own_name
    else:
        keywords, sheets = header_keywords([LIFE_TABLES["age"]]), source_sheets(answers.source, log)
        sheets = [sheet for sheet in sheets if find_header(sheet, keywords) is not None]
        if not sheets:
            message = "It has no header with an age column."
            raise answers.place.error(message, "Head the columns age.")
        sheet, year = _one_year(answers.sheet(sheets, "table"), answers)
        own_name += year
        if isinstance(sheet, Lines) and measure_in(answers.source.stem) is Measure.RATE:
            unit = unit or Unit.CENTRAL
    source = LifeTables(sheet, log, unit)
    log.stop_on_errors()
    tables = [table for name in _chosen(source, answers) if (table := source.read(name.casefold()))]
    log.stop_on_errors()
    if len(tables) == 1:
        default = own_name if keyword(tables[0].name) in _UNNAMED else tables[0].name
        tables = [replace(tables[0], name=_name(answers, default))]

    names = ", ".join(f"'{table.name}'" for table in tables)
    message = f"Added {names} to LifeTables, as probabilities."
    message += " Name a table in a cohort's mortality column."
    if any(isinstance(table, SelectTable) for table in tables):
        message += " Each cohort gets the select rates of its own entry age."
    old = held_table(held, "LifeTables", [LIFE_TABLES["age"]])
    return Outcome([_change(old, tables, answers)], message)


def _one_year(sheet: Sheet, answers: Answers) -> tuple[Sheet, str]:
    """The sheet with only the chosen year's rows, if it has years, and a suffix for the name."""
    table = locate_table(sheet, [LIFE_TABLES["age"], _YEAR_COLUMN], Log())
    if not table or "year" not in table.positions:
        return sheet, ""
    position = table.positions["year"]
    years = [tidy_name(cell) for cell in table.cells(position)]
    options = OneOf(sorted(set(years), reverse=True))
    year = answers.get("--year", options) or years[0]
    if len(options.options) > 1:
        question = f"Which year's table, from {min(years)} to {max(years)}?"
        year = answers.need("--year", options, question, max(years))
    kept = {n for n, row_year in zip(table.row_numbers, years, strict=True) if row_year == year}
    rows: list[Sequence[object]] = [()] * len(sheet.rows)
    for n in (table.header_row, *kept):
        rows[n] = [None if c == position else cell for c, cell in enumerate(sheet.rows[n])]
    return replace(sheet, rows=rows), f"_{year}"


def _chosen(source: LifeTables, answers: Answers) -> list[str]:
    choices = list(source.choices.values())
    if not choices:
        raise answers.place.error("It has no column of rates.", "Give each table a header.")
    columns = OneOf([*dict.fromkeys([*choices, *source.names.values()]), _ALL])
    if answers.dialog and len(choices) > 1:
        answers.need("--column", columns, f"Which table: {OneOf(choices).listed}?", _ALL)
    chosen = answers.get("--column", columns)
    return choices if chosen in (None, _ALL) else [chosen]


def _name(answers: Answers, default: str) -> str:
    if answers.dialog:
        answers.need("--name", Text(), "What is the table to be called?", default)
    name = answers.get("--name", Name()) or tidy_name(default)
    if read_heading(name) != ColumnHeading(name) or keyword(name) == "age":
        remedy = "Choose another name with --name." if not answers.dialog else "Choose another."
        raise answers.place.error(f"As a header, '{name}' would be read as a unit.", remedy)
    return name


def _columns(table: _AnyTable) -> dict[str, LifeTable]:
    if isinstance(table, LifeTable):
        return {header_for(table): table}
    select = {f"{table.name} (policy year {n})": q for n, q in enumerate(table.select, start=1)}
    ultimate_header = header_for(replace(table.ultimate, name=table.name))
    return select | {f"{ultimate_header} (ultimate)": table.ultimate}


def _change(held: InputTable | None, tables: list[_AnyTable], answers: Answers) -> Change:
    """The change that adds the tables as columns of LifeTables, with rows for any new ages."""
    columns = {header: q for table in tables for header, q in _columns(table).items()}
    ages = sorted({age for q in columns.values() for age in range(q.first_age, q.last_age + 1)})
    change = Change("LifeTables", 0 if held is None else held.header_row)
    if held is None:
        change.strips.append(Strip(0, 0, ["age"]))
        rows, start, age_position, positions = {}, 1, 0, list(range(1, len(columns) + 1))
    else:
        start, age_position = changes.first_free_row(held), held.positions["age"]
        held.read([LIFE_TABLES["age"]])
        rows = {age: held.row_numbers[index] for age, index in held.unique("age").items()}
        held.log.stop_on_errors()
        positions = _target_columns(held, [table.name for table in tables], len(columns), answers)
    if new_ages := [age for age in ages if age not in rows]:
        change.strips.append(Strip(start, age_position, new_ages))
    by_row = {row: age for age, row in rows.items()} | dict(enumerate(new_ages, start=start))

    below = range(change.header_row + 1, max(by_row) + 1)
    for index, position in enumerate(positions):
        cells: list[object] = [None] * (len(below) + 1)
        if index < len(columns):
            header, table = list(columns.items())[index]
            q = dict(enumerate(table.q.tolist(), start=table.first_age))
            cells = [header, *(q.get(by_row.get(row, -1)) for row in below)]
        else:
            cells[0] = f"unused {position + 1}"  # a column of an Excel table must have a header
        change.strips.append(Strip(change.header_row, position, cells))
    return change


def _target_columns(held: InputTable, names: list[str], count: int, answers: Answers) -> list[int]:
    """The columns to write: those of replaced tables, then the template's empty one, then new."""
    keys = {name.casefold() for name in names}
    headings = {position: read_heading(header) for position, header in held.headers.items()}
    positions = [position for position, head in headings.items() if head.name.casefold() in keys]
    empty = [position for position in headings if all(map(is_blank, held.cells(position)))]
    filled = [position for position in positions if position not in empty]
    if filled:
        where = held.header_place(filled[0])
        question = f"There is a table named '{headings[filled[0]].name}' in {where}. Replace it?"
        answers.need("--existing", Choice(["replace"]), question, "replace")
    if len(positions) < count:
        positions += [p for p in empty if headings[p].name == "my_table" and p not in positions]
    free = changes.first_free_column(held)
    return [*positions, *range(free, free + count - len(positions))]

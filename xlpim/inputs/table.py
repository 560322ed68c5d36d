"""A sheet as a table: its header found, and its columns checked and typed."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from xlpim.files.cells import Fault, Sheet, is_blank, is_missing, keyword
from xlpim.inputs.kinds import Kind, Name, as_headed
from xlpim.inputs.totals import adds_up, is_label, starts_with_label
from xlpim.problems import Log, Place

# How many cells into a sheet or range a header is looked for, past titles and empty rows.
HEADER_SEARCH = 50
_MOST_TOTALS_ROWS = 6
# Columns that are plainly for the reader, and need no note.
REMARK_HEADERS = {"unit", "meaning", "description", "note", "comment", "remark"}
REMARK_HEADERS |= {"notes", "comments", "remarks"}


@dataclass(frozen=True)
class Column:
    """A column, or a named assumption. One that is `required` needs a header and, unless it
    `may_be_blank`, a value in every row. In one that `may_be_missing`, marks such as NA count as
    blanks. `aliases` are other headers that it may have.

    The template shows the `help`, of up to 230 characters, with the `unit` and `number_format`.
    """

    name: str
    kind: Kind
    help: str = ""
    unit: str = ""
    number_format: str = "General"
    required: bool = False
    may_be_blank: bool = False
    default: Any = None
    may_be_missing: bool = False
    aliases: tuple[str, ...] = ()

    @property
    def shown_default(self) -> str:
        """Empty if a blank has no value that could be typed in its place."""
        if isinstance(self.default, int | float):
            return f"{self.default:{',' * (',' in self.number_format)}.15g}"
        return self.default if isinstance(self.default, str) else ""

    @property
    def needs_values(self) -> bool:
        return self.required and not (self.may_be_blank or self.may_be_missing)


class InputTable:
    """Typed columns. A cell at fault has been logged and holds None."""

    def __init__(self, sheet: Sheet, header_row: int, log: Log) -> None:
        self.sheet, self.header_row, self.log = sheet, header_row, log
        self.headers = {
            position: cell
            for position, cell in enumerate(sheet.rows[header_row])
            if not is_blank(cell)
        }
        self.row_numbers = [
            number
            for number, row in enumerate(sheet.rows)
            if number > header_row and not all(map(is_blank, row))
        ]
        self.positions: dict[str, int] = {}
        self.columns: dict[str, list[Any]] = {}
        self.faulty_rows: set[int] = set()

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __getitem__(self, name: str) -> list[Any]:
        return self.columns[name]

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, index) for index in range(len(self)))

    def place(self, name: str, index: int) -> Place:
        """A cell; or the row's first cell, if the sheet has no such column."""
        position = self.positions.get(name, min(self.headers))
        return self.sheet.place(self.row_numbers[index], position)

    def header_place(self, position: int) -> Place:
        return self.sheet.place(self.header_row, position)

    def cells(self, position: int) -> list[object]:
        rows = map(self.sheet.rows.__getitem__, self.row_numbers)
        return [row[position] if position < len(row) else None for row in rows]

    def read(self, columns: Sequence[Column], names: Collection[str] = ()) -> None:
        """Read the columns at their `positions`. None of `names` is the label of a totals row."""
        for _ in range(_MOST_TOTALS_ROWS):
            if len(self) < 2 or not self._drop_totals(columns, names):
                break
        if self.sheet.delimiter:
            self._check_overflow()
        for column in columns:
            position = self.positions.get(column.name)
            header = None if position is None else self.headers.get(position)
            self.add(column, position, as_headed(column.kind, header))

    def add(self, column: Column, position: int | None, kind: Kind | None = None) -> None:
        """Read the cells under the header at `position`, or fill the column with its default."""
        if position is None:
            self.columns[column.name] = [column.default] * len(self)
            return
        self.positions[column.name] = position
        cells = self.cells(position)
        if column.may_be_missing and str in set(map(type, cells)):
            cells = [None if is_missing(cell) else cell for cell in cells]
        values = (kind or column.kind).read(cells, self.sheet.decimal_mark)
        self.columns[column.name] = values
        if {type(None), Fault}.isdisjoint(map(type, values)):
            return
        blank = Fault("is blank.", "Fill it in, or clear the whole row.")
        for index, value in enumerate(values):
            if value is None:
                value = values[index] = blank if column.needs_values else column.default
            if isinstance(value, Fault):
                values[index] = None
                self.error(column.name, index, f"{column.name} {value.message}", value.remedy)

    def derive(self, name: str, values: list[Any], source: str | None = None) -> None:
        """Add a column worked out from others. Its faults are placed in the `source` column."""
        self.columns[name] = values
        if source in self.positions:
            self.positions[name] = self.positions[source]

    def error(self, name: str, index: int, message: str, remedy: str) -> None:
        self.faulty_rows.add(index)
        self.log.error(self.place(name, index), message, remedy)

    def unique(self, name: str) -> dict[Any, int]:
        """Each value's row, with names in lower case. A repeat is an error."""
        first: dict[Any, int] = {}
        for index, value in enumerate(self[name]):
            key = value.casefold() if isinstance(value, str) else value
            if value is not None and first.setdefault(key, index) != index:
                message = f"{name} '{value}' is also in {self.place(name, first[key]).cell}."
                self.error(name, index, message, f"Give each {name} one row.")
        return first

    def _drop_totals(self, columns: Sequence[Column], names: Collection[str]) -> bool:
        """Leave out the last row if it is a totals row and cannot be anything else."""
        row = dict(enumerate(self.sheet.rows[self.row_numbers[-1]]))
        given = [(c, row.get(self.positions[c.name])) for c in columns if c.name in self.positions]
        words = [cell for cell in row.values() if str(cell).strip().casefold() not in names]
        labelled = [column for column, cell in given if cell in words and is_label(cell)]
        others = [cell for c, cell in given if c.needs_values and c.name != "sum_insured"]
        has_label, lacks_terms = any(map(starts_with_label, words)), any(map(is_blank, others))
        if not (has_label or lacks_terms):
            return False
        remark = ""
        is_totals = has_label and lacks_terms
        is_totals |= any(c.required and not isinstance(c.kind, Name) for c in labelled)
        if "sum_insured" in self.positions:
            agrees = self._last_adds_up(columns)
            is_totals |= bool(labelled) or (agrees and (has_label or len(self) > 2))
            remark = "" if agrees else " Its sum insured is not the total of the rows above."
        if is_totals:
            place = self.sheet.place(self.row_numbers.pop(), min(self.headers))
            self.log.note(place, f"this totals row is left out.{remark}")
        return is_totals

    def _last_adds_up(self, columns: Sequence[Column]) -> bool:
        read = {
            column.name: column.kind.read(self.cells(position), self.sheet.decimal_mark)
            for column in columns
            if column.name in ("sum_insured", "count")
            and (position := self.positions.get(column.name)) is not None
        }
        return adds_up(read["sum_insured"], read.get("count"))

    def _check_overflow(self) -> None:
        """In CSV, a value beyond the header means that a delimiter has split a cell."""
        width = max(self.headers) + 1
        for index, number in enumerate(self.row_numbers):
            row = self.sheet.rows[number]
            if len(row) > width and not all(map(is_blank, row[width:])):
                self.faulty_rows.add(index)
                self.log.error(
                    self.sheet.place(number, width),
                    "This row has more values than the header has columns.",
                    "Put quotation marks around any value that holds a comma.",
                )


@dataclass(frozen=True)
class Row:
    table: InputTable
    index: int

    def __getitem__(self, name: str) -> Any:
        return self.table[name][self.index]

    def values(self) -> dict[str, Any]:
        return {name: column[self.index] for name, column in self.table.columns.items()}

    @property
    def is_sound(self) -> bool:
        return self.index not in self.table.faulty_rows

    def place(self, name: str) -> Place:
        return self.table.place(name, self.index)

    def error(self, name: str, message: str, remedy: str) -> None:
        self.table.error(name, self.index, message, remedy)


def read_table(
    sheet: Sheet,
    columns: Sequence[Column],
    log: Log,
    open_ended: bool = False,
    names: Collection[str] = (),
) -> InputTable | None:
    """None if the header is at fault. An `open_ended` table has further columns of the user's."""
    table = locate_table(sheet, columns, log)
    if table is None:
        return None
    absent = {keyword(c.name): c for c in columns if c.name not in table.positions}
    if not open_ended:
        _check_other_headers(table, absent, log)
    for column in absent.values():
        if column.required:
            place = table.header_place(max(table.headers) + 1)
            log.error(place, f"There is no {column.name} column.", "Add it to the header row.")
    table.read(columns, names)
    return None if any(column.required for column in absent.values()) else table


def locate_table(sheet: Sheet, columns: Sequence[Column], log: Log) -> InputTable | None:
    """The table with its `positions`, but with no column read. An alias yields to the name."""
    header_row = find_header(sheet, header_keywords(columns))
    if header_row is None:
        names = ", ".join(column.name for column in columns if column.required)
        log.error(sheet.place(0, 0), "There is no header row.", f"Head the columns {names}.")
        return None
    table = InputTable(sheet, header_row, log)
    keys = {position: keyword(header) for position, header in table.headers.items()}
    for column in columns:
        aliases = set(map(keyword, column.aliases))
        found = [position for position, key in keys.items() if key == keyword(column.name)]
        found = found or [position for position, key in keys.items() if key in aliases]
        for position in found[1:]:
            message = f"There is a second column for {column.name}, '{table.headers[position]}'."
            log.error(table.header_place(position), message, "Rename or remove one.")
        if found:
            table.positions[column.name] = found[0]
    return table


def read_filled_table(
    sheet: Sheet | None, columns: Sequence[Column], log: Log, open_ended: bool = False
) -> InputTable | None:
    """As `read_table`, for a sheet that may be absent or empty."""
    return read_table(sheet, columns, log, open_ended) if sheet and has_cells(sheet) else None


def has_cells(sheet: Sheet) -> bool:
    return any(not is_blank(cell) for row in sheet.rows for cell in row)


def header_keywords(columns: Sequence[Column]) -> set[str]:
    return {keyword(name) for column in columns for name in (column.name, *column.aliases)}


def find_header(sheet: Sheet, keywords: set[str]) -> int | None:
    """The first row with the most known headers. A title that is one of them stands alone."""
    scores = [
        (len(keywords & {keyword(cell) for cell in row}), sum(not is_blank(c) for c in row) > 1)
        for row in sheet.rows[:HEADER_SEARCH]
    ]
    best = max(scores, default=(0, False))
    return scores.index(best) if best[0] else None


def _check_other_headers(table: InputTable, absent: dict[str, Column], log: Log) -> None:
    """A misspelt optional column would silently take its default, so a near miss is an error."""
    used = {keyword(table.headers[position]) for position in table.positions.values()}
    for position, header in table.headers.items():
        key, place = keyword(header), table.header_place(position)
        if key in used or key in REMARK_HEADERS:
            continue
        near = get_close_matches(key, absent, n=1, cutoff=0.8)
        near += [name for name in absent if key.startswith(name)]
        if isinstance(header, Fault):
            log.error(place, f"This header {header.message}", header.remedy)
        elif near:
            remedy = f"Did you mean '{absent[near[0]].name}'? Rename the column or remove it."
            log.error(place, f"The column '{header}' is not known.", remedy)
        else:
            log.note(place, f"the column '{header}' is not used.")
    if table.sheet.delimiter:  # what lies beyond the header is an error of its own
        unheaded = set(range(max(table.headers))) - table.headers.keys()
    else:
        unheaded = set(range(max(map(len, table.sheet.rows)))) - table.headers.keys()
    rows = table.sheet.rows[table.header_row :] if unheaded else ()
    filled = {
        n for row in rows for n, cell in enumerate(row) if n in unheaded and not is_blank(cell)
    }
    for position in sorted(filled):
        log.note(table.header_place(position), "this column has no header, and is not used.")

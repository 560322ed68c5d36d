"""A sheet as a table: its header found, and its columns checked and typed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from xlpim.inputs.cells import Fault, Sheet, is_blank, keyword
from xlpim.inputs.kinds import Kind, Name
from xlpim.inputs.problems import Log, Place

# Titles and empty rows may stand above the header.
# How many cells into a sheet or range a header is looked for.
HEADER_SEARCH = 50
# Columns that are plainly for the reader, and need no note.
REMARK_HEADERS = {"unit", "meaning", "note", "notes", "comment", "comments", "description"}


@dataclass(frozen=True)
class Column:
    """A required column needs a header and, unless `may_be_blank`, a value in every row."""

    name: str
    kind: Kind
    required: bool = False
    may_be_blank: bool = False
    default: Any = None


class Table:
    """Typed columns. A cell at fault has been logged and holds None."""

    def __init__(self, sheet: Sheet, header_row: int, log: Log) -> None:
        self.sheet, self._header_row, self._log = sheet, header_row, log
        self.headers = {
            position: cell
            for position, cell in enumerate(sheet.rows[header_row])
            if not is_blank(cell)
        }
        self._rows = [
            number
            for number in range(header_row + 1, len(sheet.rows))
            if not all(is_blank(cell) for cell in sheet.rows[number])
        ]
        self._positions: dict[str, int] = {}
        self._values: dict[str, list[Any]] = {}
        self.faulty_rows: set[int] = set()

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, name: str) -> list[Any]:
        return self._values[name]

    def __iter__(self) -> Iterator["Row"]:
        return (Row(self, index) for index in range(len(self)))

    def place(self, name: str, index: int) -> Place:
        """A cell; or the row's first cell, if the sheet has no such column."""
        return self.sheet.place(self._rows[index], self._positions.get(name, min(self.headers)))

    def header_place(self, position: int) -> Place:
        return self.sheet.place(self._header_row, position)

    def add(self, column: Column, position: int | None) -> None:
        """Read the cells under the header at `position`, or fill the column with its default."""
        if position is None:
            self._values[column.name] = [column.default] * len(self)
            return
        self._positions[column.name] = position
        rows = (self.sheet.rows[number] for number in self._rows)
        values = column.kind.read([row[position] if position < len(row) else None for row in rows])
        blank = column.default
        if column.required and not column.may_be_blank:
            blank = Fault("is blank.", "Fill it in, or clear the whole row.")
        for index, value in enumerate(values):
            if value is None:
                value = values[index] = blank
            if isinstance(value, Fault):
                values[index] = None
                self.error(column.name, index, f"{column.name} {value.message}", value.remedy)
        self._values[column.name] = values

    def error(self, name: str, index: int, message: str, remedy: str) -> None:
        self.faulty_rows.add(index)
        self._log.error(self.place(name, index), message, remedy)

    def unique(self, name: str) -> dict[Any, int]:
        """Each value's row, with names in lower case. A repeat is an error."""
        first: dict[Any, int] = {}
        for index, value in enumerate(self[name]):
            key = value.casefold() if isinstance(value, str) else value
            if value is not None and first.setdefault(key, index) != index:
                message = f"{name} '{value}' is also in {self.place(name, first[key]).cell}."
                self.error(name, index, message, f"Give each {name} one row.")
        return first

    def check_overflow(self) -> None:
        """In CSV, a value beyond the header means that a delimiter has split a cell."""
        width = max(self.headers) + 1
        for index, number in enumerate(self._rows):
            row = self.sheet.rows[number]
            if len(row) > width and not all(is_blank(cell) for cell in row[width:]):
                self.faulty_rows.add(index)
                self._log.error(
                    self.sheet.place(number, width),
                    "This row has more values than the header has columns.",
                    "Put quotation marks around any value that holds a comma.",
                )


@dataclass(frozen=True)
class Row:
    table: Table
    index: int

    def __getitem__(self, name: str) -> Any:
        return self.table[name][self.index]

    @property
    def is_sound(self) -> bool:
        return self.index not in self.table.faulty_rows

    def place(self, name: str) -> Place:
        return self.table.place(name, self.index)

    def error(self, name: str, message: str, remedy: str) -> None:
        self.table.error(name, self.index, message, remedy)


def read_table(
    sheet: Sheet, columns: Sequence[Column], log: Log, open_ended: bool = False
) -> Table | None:
    """None if the header is at fault. An `open_ended` table has further columns of the user's."""
    by_keyword = {keyword(column.name): column for column in columns}
    header_row = find_header(sheet, set(by_keyword))
    if header_row is None:
        names = ", ".join(column.name for column in columns if column.required)
        log.error(sheet.place(0, 0), "There is no header row.", f"Head the columns {names}.")
        return None

    table = Table(sheet, header_row, log)
    positions: dict[str, int] = {}
    for position, header in table.headers.items():
        if (
            keyword(header) in by_keyword
            and positions.setdefault(keyword(header), position) != position
        ):
            message = f"There is a second column headed '{header}'."
            log.error(table.header_place(position), message, "Rename or remove one.")
    absent = {key: column for key, column in by_keyword.items() if key not in positions}
    if not open_ended:
        _check_other_headers(table, set(by_keyword), absent, log)
    for column in absent.values():
        if column.required:
            place = table.header_place(max(table.headers) + 1)
            log.error(place, f"There is no {column.name} column.", "Add it to the header row.")
    if sheet.delimited:
        table.check_overflow()
    for key, column in by_keyword.items():
        table.add(column, positions.get(key))
    return None if any(column.required for column in absent.values()) else table


def read_filled_table(
    sheet: Sheet | None, columns: Sequence[Column], log: Log, open_ended: bool = False
) -> Table | None:
    """As `read_table`, for a sheet that may be absent or empty."""
    return read_table(sheet, columns, log, open_ended) if sheet and has_cells(sheet) else None


def has_cells(sheet: Sheet) -> bool:
    return any(not is_blank(cell) for row in sheet.rows for cell in row)


def name_column(name: str) -> Column:
    return Column(name, Name(), required=True)


def find_header(sheet: Sheet, keywords: set[str]) -> int | None:
    """The first row with the most known headers. A title that is one of them stands alone."""
    scores = [
        (len(keywords & {keyword(cell) for cell in row}), sum(not is_blank(c) for c in row) > 1)
        for row in sheet.rows[:HEADER_SEARCH]
    ]
    best = max(scores, default=(0, False))
    return scores.index(best) if best[0] else None


def _check_other_headers(
    table: Table, known: set[str], absent: dict[str, Column], log: Log
) -> None:
    """A misspelt optional column would silently take its default, so a near miss is an error."""
    for position, header in table.headers.items():
        key, place = keyword(header), table.header_place(position)
        if key in known or key in REMARK_HEADERS:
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

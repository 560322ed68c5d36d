"""A report described once, for the writers of workbooks, live sheets, JSON and the terminal."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any, Literal

Cell = str | float | None
Record = Mapping[str, Any]

NOT_MODELLED, NOT_RUN = "not modelled", "not run"
# A live sheet has its title, its status and two lines of words, and then its tables from this row.
TOP = 5


class Style(Enum):
    """Excel number formats."""

    TEXT = "General"
    YEAR = "0"
    WHOLE = "#,##0"
    MONEY = "#,##0.00"
    RATIO = "0.00"
    DECIMAL = "0.0000"
    RATE = "0.000000"
    PERCENT = "0.00%"
    ERROR = "0.0E+00"


@dataclass(frozen=True)
class Field:
    """A column. `absent` is what a sheet shows where the value is None. `path` leads to the value
    in a nested record, such as "total/scr", if that is not simply under the `key`."""

    key: str
    label: str
    style: Style = Style.WHOLE
    absent: str = "n/a"
    path: str = ""

    def value_in(self, record: Record) -> Cell:
        value: Any = record
        for name in (self.path or self.key).split("/"):
            value = None if value is None else value[name]
        return value


@dataclass(frozen=True, eq=False)
class Table:
    """The first `book_rows` rows are the whole book's. They and a `total_row` stand out."""

    fields: list[Field]
    rows: list[list[Cell]]
    book_rows: int = 0
    total_row: int | None = None

    @classmethod
    def of(cls, fields: list[Field], records: Iterable[Record], book_rows: int = 0) -> "Table":
        """
        >>> Table.of([Field("scr", "SCR", path="trend/scr")], [{"trend": None}]).shown()
        [['SCR'], ['n/a']]
        """
        return cls(fields, [[f.value_in(record) for f in fields] for record in records], book_rows)

    @property
    def stressed(self) -> tuple[int, ...]:
        return *range(self.book_rows), *(() if self.total_row is None else [self.total_row])

    def column(self, key: str) -> int:
        return [field.key for field in self.fields].index(key)

    def only(self, *keys: str) -> "Table":
        columns = list(map(self.column, keys))
        rows = [[row[column] for column in columns] for row in self.rows]
        return replace(self, fields=[self.fields[column] for column in columns], rows=rows)

    def records(self) -> list[dict[str, Cell]]:
        return [dict(zip((f.key for f in self.fields), row, strict=True)) for row in self.rows]

    def shown(self) -> list[list[Cell]]:
        """The header, then the rows with words in place of what is absent."""
        shown: list[list[Cell]] = [[field.label for field in self.fields]]
        for row in self.rows:
            pairs = zip(self.fields, row, strict=True)
            shown.append([field.absent if cell is None else cell for field, cell in pairs])
        return shown


@dataclass(frozen=True)
class Plot:
    """A column of a chart's table, with XlsxWriter's options for its look. With no `name`, it takes
    the column's header. With no `rows`, it has them all."""

    name: str | None
    column: int
    look: dict[str, Any]
    rows: range | None = None


@dataclass(frozen=True)
class Chart:
    """A chart of a table's cells, against its column `x`. `overlay` is drawn as lines on top.

    `settings` are XlsxWriter's for x_axis, y_axis and legend. With no `title`, it is read from the
    cell above the table, so that a cohort's name is never parsed.
    """

    kind: dict[str, str]
    title: str | None
    description: str
    table: Table
    x: int
    plots: list[Plot]
    settings: dict[str, dict[str, Any]]
    overlay: list[Plot] = field(default_factory=list)


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Fact:
    """A label with its value beside it."""

    label: str
    value: Cell
    style: Style = Style.WHOLE
    look: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """A table with a filter. One that `is_main` on its sheet also keeps its header in view.
    `alarm` is a word to show in red."""

    table: Table
    is_main: bool = True
    wrap: bool = False
    alarm: str = ""


@dataclass(frozen=True)
class SideBySide:
    tables: dict[int, Table]  # by their first columns


@dataclass(frozen=True)
class Charts:
    """In rows of `across`, which share the page's width."""

    charts: Sequence[Chart]
    across: int = 2


@dataclass(frozen=True)
class Notes:
    """With more than `most` of them, the reader is sent to the run's record for the rest."""

    lines: Sequence[str]
    heading: str = "Notes"
    most: int | None = None


class Space(Enum):
    GAP = "an empty row"
    PAGE_BREAK = "a new printed page"


GAP, PAGE_BREAK = Space.GAP, Space.PAGE_BREAK

# Text is a paragraph. A function draws on the page itself, where nothing else here will do.
Block = (str | Heading | Fact | Table | Listing | SideBySide | Charts | Notes | Space) | Callable[
    [Any], None
]


@dataclass(frozen=True)
class LiveSheet:
    """Where a section stands in the user's own workbook. Users' formulas point at these cells, so
    add to a sheet and move nothing.

    `tables` and `growing` are by their top left cells, from 0. A growing table may have any number
    of rows. `notes` are a row, a column and the lines that start there.
    """

    name: str
    remark: str = ""
    tables: dict[tuple[int, int], Table] = field(default_factory=dict)
    growing: dict[tuple[int, int], Table] = field(default_factory=dict)
    captions: dict[tuple[int, int], str] = field(default_factory=dict)
    notes: tuple[int, int, Sequence[str]] | None = None
    charts: Sequence[Chart] = ()
    chart_row: int = 0
    widths: Sequence[float] = ()
    title: str = ""


@dataclass(frozen=True)
class Section:
    """A sheet of the report's workbook, from the top down. With no `widths`, those that fit its
    first table. A live sheet takes the title and the widths, unless it has its own."""

    name: str
    title: str
    blocks: Sequence[Block]
    widths: Sequence[float] = ()
    paper: Literal["landscape", "portrait", "one page"] = "landscape"
    live: LiveSheet | None = None


@dataclass(frozen=True)
class Report:
    """`name` is that of its files. `record` is the content of its JSON, and `printed` what the
    terminal shows before the `notes`."""

    name: str
    title: str
    subtitle: str
    sections: list[Section]
    notes: Sequence[str]
    record: dict[str, Any] = field(default_factory=dict)
    printed: Sequence[Table | Heading | str] = ()


def text_fields(*labels: str) -> list[Field]:
    return [Field(label.lower(), label, Style.TEXT, absent="") for label in labels]


def percent(level: float) -> str:
    """
    >>> percent(1 - 0.995)
    '0.5%'
    """
    return f"{100 * level:.6g}%"

"""Reading and writing an open workbook, in a number of calls that does not grow with its rows."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import Any

from xlpim.excel.cells import plain_cell, plain_rows
from xlpim.files.cells import SHEET_ROWS, Sheet, cell_address, is_blank
from xlpim.files.formats.grid import MOST_CELLS
from xlpim.inputs.reader import collect_sheets
from xlpim.problems import Log
from xlpim.reports.charts import NAVY
from xlpim.reports.live_sheets import Area, Formula, Layout
from xlpim.reports.tables import Style

_CHART_POINTS = 290, 190


class ButtonError(Exception):
    """Why a button could not do its work, in words for the user."""


@dataclass(frozen=True)
class Edit:
    """New cells for a block of a sheet, from indices that start at 0."""

    sheet: Any
    row: int
    column: int
    cells: list[list[Any]]

    @property
    def range(self) -> Any:
        last = self.row + len(self.cells), self.column + len(self.cells[0])
        return self.sheet.range((self.row + 1, self.column + 1), last)


def read_inputs(book: Any, log: Log) -> dict[str, Sheet]:
    """The input sheets as they are now, saved or not."""
    named = [(sheet.name, sheet) for sheet in book.sheets]
    return collect_sheets(named, lambda name, sheet: Sheet(name, read_rows(sheet)), log)


def read_rows(sheet: Any) -> Sequence[Sequence[Any]]:
    last = sheet.used_range.last_cell
    if last.row * last.column > MOST_CELLS:
        raise ButtonError(
            f"The used range of {sheet.name} reaches {cell_address(last.row - 1, last.column - 1)}"
            f", over the limit of {MOST_CELLS:,} cells. Delete the rows and columns beyond its "
            "table, and save."
        )
    # A block of at least two by two always comes as rows.
    block = sheet.range((1, 1), (max(last.row, 2), max(last.column, 2)))
    rows = block.options("raw").value
    if Decimal in map(type, chain.from_iterable(rows)):
        # Windows cuts a cell in currency format to four decimals, except in Value2.
        rows = _merged(rows, block.api.Value2, lambda a, b: b if isinstance(a, Decimal) else a)
    # A cell with just a space stays, or the copy of the inputs would never match them.
    return plain_rows(rows, is_empty=lambda cell: cell is None or cell == "")


def _merged(first: Any, second: Any, choose: Callable[[Any, Any], Any]) -> list[list[Any]]:
    """One grid from two of the same shape, with `choose` applied to each pair of cells."""
    pairs = zip(first, second, strict=True)
    return [[choose(*cells) for cells in zip(*rows, strict=True)] for rows in pairs]


def write_and_show(book: Any, *layouts: Layout) -> None:
    write_layouts(book, list(layouts))
    show(book, layouts[0].name)


def show(book: Any, name: str) -> None:
    # It fails if the sheet is hidden or another Excel is in front; the work is done all the same.
    with contextlib.suppress(Exception):
        book.sheets[name].activate()


def folder_of(book: Any) -> Path:
    """Where a relative hmd_folder starts. A workbook on SharePoint may have no local folder."""
    try:
        return Path(book.fullname).parent
    except Exception:
        return Path("(the folder of this online workbook)")


@contextlib.contextmanager
def quiet(app: Any) -> Iterator[None]:
    """Turn off redrawing, events and recalculation. Each is put back whatever happens."""
    settings = {"screen_updating": False, "enable_events": False, "calculation": "manual"}
    with contextlib.ExitStack() as stack:
        for name, value in settings.items():
            stack.enter_context(app.properties(**{name: value}))
        yield


def write_layouts(book: Any, layouts: list[Layout], names: dict[str, str] | None = None) -> None:
    """Write all of these sheets, adding any that are absent, or else leave them as they were."""
    with quiet(book.app), contextlib.ExitStack() as undo:
        sheets = {sheet.name.casefold(): sheet for sheet in book.sheets}
        added = [layout for layout in layouts if layout.name.casefold() not in sheets]
        for layout in added:
            sheet = sheets[layout.name.casefold()] = add_sheet(book, layout.name, undo)
            _style_sheet(sheet, layout)
        edits = (_edits(sheets[layout.name.casefold()], layout) for layout in layouts)
        apply(list(chain.from_iterable(edits)), undo)
        for layout in added:
            _add_charts(book, layout)
        for name, reference in (names or {}).items():
            book.names.add(name, reference)
        undo.pop_all()


def add_sheet(book: Any, name: str, undo: contextlib.ExitStack) -> Any:
    sheet = book.sheets.add(name, after=book.sheets[len(book.sheets) - 1])
    undo.callback(sheet.delete)
    return sheet


def apply(edits: list[Edit], undo: contextlib.ExitStack) -> None:
    """Make the edits, and leave in `undo` what puts back each block."""
    for edit in edits:
        if edit.row + len(edit.cells) > SHEET_ROWS:
            raise ButtonError(f"{edit.sheet.name} needs more rows than Excel has. Use 'xlpim run'.")
        block = edit.range
        undo.callback(_write, block, _contents(block))
        _write(block, edit.cells)


def _edits(sheet: Any, layout: Layout) -> Iterator[Edit]:
    rows = read_rows(sheet)
    if rows and rows[0][0] != layout.title:
        raise ButtonError(
            f"The sheet '{layout.name}' does not start with xlpim's title, so it was not written "
            "over. Rename it, and xlpim will add a new one."
        )
    yield Edit(sheet, 0, 0, [[layout.title]])
    for area in layout.areas:
        cells = _cover_previous(area, rows, layout) if area.grows else area.cells
        yield Edit(sheet, area.row, area.column, cells)
        if area.tally:
            yield Edit(sheet, area.row - 1, area.column, [[area.tally]])


def _cover_previous(area: Area, rows: Sequence[Sequence[Any]], layout: Layout) -> list[list[Any]]:
    """The area's cells, with blanks over what is left of its previous, longer content."""
    if area.fills_sheet:
        height, width = len(rows) - area.row, max(area.width, len(rows[0]) if rows else 0)
    else:
        width, columns = area.width, slice(area.column, area.column + area.width)
        filled = [not all(map(is_blank, row[columns])) for row in rows[area.row :]]
        above = rows[area.row - 1][columns] if filled else ()
        tallied = area.tallied_height(above[0]) if above else 0
        height = [*filled[:tallied], False].index(False)
        if any(filled[height : len(area.cells)]):
            cell = cell_address(area.row + filled.index(True, height), area.column)
            raise ButtonError(
                f"The new results would run into your own cells on '{layout.name}', from {cell}. "
                "Move them to the right of the table, or to another sheet."
            )
    padded = [[*row, *[None] * (width - len(row))] for row in area.cells]
    return padded + [[None] * width for _ in range(height - len(padded))]


def _contents(block: Any) -> list[list[Any]]:
    """What `_write` needs to put a block back: its formulas, and its other cells' values."""

    def as_rows(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return [[value]]
        if isinstance(value[0], list | tuple):
            return value
        return [value] if block.shape[0] == 1 else [[cell] for cell in value]

    def content(value: Any, formula: Any) -> Any:
        is_formula = str(formula).startswith("=") and formula != value
        return Formula(formula) if is_formula else plain_cell(value)

    return _merged(as_rows(block.options("raw").value), as_rows(block.formula), content)


def _write(block: Any, cells: list[list[Any]]) -> None:
    # Only Formula is sure to take English formulas, whatever the user's language.
    has_formulas = Formula in map(type, chain.from_iterable(cells))
    typed = [[_typed(cell) for cell in row] for row in cells]
    setattr(block.options(chunksize=0), "formula" if has_formulas else "value", typed)


def _typed(cell: Any) -> Any:
    """A cell as a user would type it. An apostrophe keeps "=1+1" and "007" as text."""
    if isinstance(cell, Formula):
        return cell.text
    if isinstance(cell, str):
        return f"'{cell}" if cell else None
    return cell


def _style_sheet(sheet: Any, layout: Layout) -> None:
    """Formats for a PIM sheet that a button adds to a workbook that had none."""
    for column, width in enumerate(layout.widths, start=1):
        sheet.range((1, column)).column_width = width
    heading = sheet.range((1, 1), (2, 1)).font
    heading.bold, heading.color = True, NAVY
    sheet.range((1, 1)).font.size = 16
    for area in layout.areas:
        if not area.fields:
            continue
        top, left = area.row + 1, area.column + 1
        header = sheet.range((top, left), (top, left + area.width - 1))
        header.color, header.wrap_text = NAVY, True
        header.font.bold, header.font.color = True, "#FFFFFF"
        # A whole column takes a format without making its cells count as used.
        first, last = (1, SHEET_ROWS) if area.grows else (top + 1, area.row + len(area.cells))
        for column, field in enumerate(area.fields, start=left):
            if field.style is not Style.TEXT:
                sheet.range((first, column), (last, column)).number_format = field.style.value


def _add_charts(book: Any, layout: Layout) -> None:
    width, height = _CHART_POINTS
    for index, (chart, at) in enumerate(layout.charts):
        sheet, rows = book.sheets[layout.name], chart.plots[-1].rows or range(len(chart.table.rows))
        first = at.row + 1, at.column + chart.x + 1
        last = at.row + 1 + rows.stop, at.column + chart.plots[-1].column + 1
        sheet.charts.add(
            left=index * width,
            top=sheet.range((layout.chart_row + 1, 1)).top,
            width=width,
            height=height,
            chart_type="xy_scatter_lines_no_markers",
            source=book.sheets[at.sheet].range(first, last),
            plot_by="columns",
        ).title = chart.title

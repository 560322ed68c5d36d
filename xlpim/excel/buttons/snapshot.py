"""A copy of the inputs as they were at the last run, and the formulas that compare with it.

Plain formulas notice every change, including one that another formula causes. They need no macro,
are not volatile, and leave Undo alone.
"""

from collections.abc import Mapping
from datetime import datetime
from typing import Any

from xlpim.excel.cells import ErrorText
from xlpim.files.cells import SHEET_ROWS, Sheet, cell_address
from xlpim.inputs.schema import CLAIMS
from xlpim.reports.description import TOP
from xlpim.reports.live_sheets import Area, Formula, Layout, on_sheet, words

NAME = "PIM Inputs used"
CURRENT = "These results match the inputs."
STALE = "The inputs have changed since these results were computed. Press Run SCR."
NO_RESULTS = "There are no results yet. Press Run SCR."

# Anything but a clear "unchanged" counts as changed.
STATUS = Formula(f'=IF(IFERROR(\'{NAME}\'!$A$4,FALSE)=TRUE,"{CURRENT}","{STALE}")', CURRENT)
_ABOUT = "The result sheets compare the inputs with this copy, to show when they are out of date."
_EXCEL_EPOCH = datetime(1899, 12, 30)


def snapshot_layout(sheets: Mapping[str, Sheet]) -> Layout:
    """The sheets side by side, each under its name and a formula that is TRUE if unchanged."""
    names: list[Any] = []
    copied = [sheet for name, sheet in sheets.items() if name != CLAIMS.name]
    height = max((len(sheet.rows) for sheet in copied), default=0)
    cells: list[list[Any]] = [[] for _ in range(height)]
    checks: list[Any] = []
    for sheet in copied:
        width = max([1, *map(len, sheet.rows)])
        checks += [_unchanged(sheet, width, len(names)), *[""] * width]
        names += [sheet.name, *[""] * width]
        for index, line in enumerate(cells):
            row = sheet.rows[index] if index < len(sheet.rows) else ()
            line += [*map(_stored, row), *[None] * (width + 1 - len(row))]

    addresses = ",".join(cell_address(TOP + 1, i) for i, check in enumerate(checks) if check)
    overall = Formula(f"=AND({addresses})", True) if sheets else NO_RESULTS
    areas = [words(_ABOUT, "Unchanged since the last run:", overall)]
    if sheets:
        areas.append(Area(TOP, 0, [names, checks, *cells], grows=True, fills_sheet=True))
    return Layout(NAME, "Inputs of the last run", [], areas)


def _stored(cell: object) -> object:
    if isinstance(cell, datetime):
        return (cell.replace(tzinfo=None) - _EXCEL_EPOCH).total_seconds() / 86400
    return cell


def _unchanged(sheet: Sheet, width: int, column: int) -> Formula:
    """A formula that is TRUE if no cell differs from the copy, and none has been added beyond it.

    INDEX on the whole sheet stays put when rows or columns are inserted or deleted. An error value
    always counts as a difference, so as many are allowed for as there were.
    """
    height = max(len(sheet.rows), 1)
    all_cells = on_sheet(sheet.name, f"$1:${SHEET_ROWS}")
    now = f"INDEX({all_cells},1,1):INDEX({all_cells},{height},{width})"
    then = f"{cell_address(TOP + 2, column)}:{cell_address(TOP + 1 + height, column + width - 1)}"
    errors = sum(isinstance(cell, ErrorText) for row in sheet.rows for cell in row)
    differences = f'SUMPRODUCT(--ISERROR(1/EXACT({now}&"",{then}&"")))'
    # Unlike COUNTA, this passes over formulas that give "", which may lie beyond the copy.
    everywhere, within = (f'COUNT({cells})+COUNTIF({cells},"?*")' for cells in (all_cells, now))
    return Formula(f"=AND({differences}={errors},{everywhere}={within})", True)

"""Values from .xls workbooks, of Excel 97 to 2003."""

import io
from pathlib import Path

import xlrd

from xlpim.files.cells import Sheet
from xlpim.files.formats.grid import ANY_ERROR, ERRORS, Grids, Wanted, as_date


def read_xls(path: Path, wanted: Wanted) -> list[Sheet]:
    grids = Grids()
    # A mapped file would stay locked on Windows, and xlrd prints its warnings unless given a log.
    options = {"logfile": io.StringIO(), "on_demand": True, "ragged_rows": True}
    with xlrd.open_workbook(file_contents=path.read_bytes(), **options) as book:
        for title in book.sheet_names():
            rows = book.sheet_by_name(title).get_rows() if wanted(title) else ()
            for index, row in enumerate(rows):
                grids.put(index, [_value(cell.ctype, cell.value, book.datemode) for cell in row])
            grids.end_sheet(title)
    return grids.sheets


def _value(kind: int, value: float, from_1904: bool) -> object:
    if kind == xlrd.XL_CELL_ERROR:
        return ERRORS.get(int(value), ANY_ERROR)
    if kind == xlrd.XL_CELL_DATE:
        return as_date(value, from_1904)
    if kind == xlrd.XL_CELL_BOOLEAN:
        return bool(value)
    return None if kind in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK) else value

"""An xlwings engine for the tests, so that macros go through the real Book and converters.

It sits on a store of cells: a workbook in memory, or one open in LibreOffice.
"""

import contextlib
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import openpyxl
import xlwings as xw
from windows import ERRORS
from xlwings import base_classes

from xlpim.excel import macros


class MemoryStore:
    """Cells in an openpyxl workbook. Formulas are kept but not calculated."""

    def __init__(self, workbook):
        self.workbook, self.names = workbook, {}

    def titles(self):
        return self.workbook.sheetnames

    def add(self, title):
        self.workbook.create_sheet(title)

    def delete(self, title):
        del self.workbook[title]

    def used(self, title):
        return self.workbook[title].max_row, self.workbook[title].max_column

    def _cells(self, title, top, left, bottom, right):
        return self.workbook[title].iter_rows(top, bottom, left, right)

    def values(self, *block):
        def value(cell):
            if cell.data_type in "ef":
                return ERRORS[cell.value] if cell.data_type == "e" else "a formula's result"
            return float(cell.value) if type(cell.value) is int else cell.value

        return tuple(tuple(map(value, row)) for row in self._cells(*block))

    def formulas(self, *block):
        return tuple(tuple(str(cell.value or "") for cell in row) for row in self._cells(*block))

    def write(self, block, rows):
        """As Excel takes a value: as if it were typed."""
        for cells, row in zip(self._cells(*block), rows, strict=True):
            for cell, value in zip(cells, row, strict=True):
                if isinstance(value, str) and value.startswith("'"):
                    cell.value, cell.data_type = value[1:], "s"
                elif isinstance(value, str) and value.isdigit():
                    cell.value = int(value)
                else:
                    cell.value = None if value == "" else value

    def define(self, name, reference):
        self.names[name] = reference

    def tables(self, title):
        return list(self.workbook[title].tables.values())

    def calculate(self):
        pass


class Excel:
    """The application and its one workbook. `calls` counts each request, and `fail` may raise."""

    def __init__(self, store, fullname="book.xlsm"):
        vars(self).update(
            store=store, fullname=str(fullname), calls=Counter(), fail=lambda *_: None, pid=1
        )
        vars(self).update(alerts=[], statuses=[], charts=[], active=None, styles={})
        vars(self).update(screen_updating=True, enable_events=True, calculation="automatic")
        vars(self).update(status_bar=False)

    def request(self, kind, *details):
        self.calls[kind] += 1
        self.fail(kind, *details)

    def __setattr__(self, name, value):
        if name == "status_bar":
            self.statuses.append(value)
        vars(self)[name] = value

    engine = SimpleNamespace(
        name="test",
        type="desktop",
        prepare_xl_data_element=lambda value, options: "" if value is None else value,
    )
    name = "book.xlsm"
    app = property(lambda self: self)
    sheets = property(lambda self: Sheets(self))
    names = property(lambda self: SimpleNamespace(add=self.store.define))

    def activate(self, steal_focus=False):
        pass

    def alert(self, prompt, *_):
        self.alerts.append(prompt)

    def calculate(self):
        self.request("calculate")
        self.store.calculate()

    @contextlib.contextmanager
    def as_caller(self):
        xw.Book(impl=self).set_mock_caller()
        engine = xw.Engine(impl=SimpleNamespace(apps=[self]))
        try:
            with mock.patch.object(xw.main.engines, "active", engine):
                yield self
        finally:
            del xw.Book._mock_caller


class Sheets:
    def __init__(self, excel):
        self.excel = excel
        excel.request("sheets")

    def __iter__(self):
        return (Sheet(self.excel, title) for title in self.excel.store.titles())

    def __len__(self):
        return len(self.excel.store.titles())

    def __call__(self, key):
        titles = self.excel.store.titles()
        return Sheet(self.excel, titles[key - 1 if isinstance(key, int) else titles.index(key)])

    def add(self, before, after, name):
        self.excel.store.add(name)
        return Sheet(self.excel, name)


class Sheet:
    def __init__(self, excel, name):
        self.book, self.name = excel, name

    @property
    def used_range(self):
        self.book.request("used_range")
        return Range(self, 1, 1, *self.book.store.used(self.name))

    def range(self, first, last=None):
        last = last or first
        top_left = (first.row, first.column) if isinstance(first, Range) else first
        return Range(self, *top_left, *(last.block[3:] if isinstance(last, Range) else last))

    @property
    def tables(self):
        return [Table(self, table) for table in self.book.store.tables(self.name)]

    @property
    def charts(self):
        def add(*_, source, **options):
            self.book.charts.append(
                SimpleNamespace(sheet=self.name, source=source.block, **options)
            )
            return self.book.charts[-1]

        return SimpleNamespace(add=add)

    def activate(self):
        self.book.active = self.name

    def delete(self):
        self.book.store.delete(self.name)


class Table:
    def __init__(self, sheet, table):
        left, top, right, bottom = openpyxl.utils.range_boundaries(table.ref)
        self.table, self.range = table, Range(sheet, top, left, bottom, right)

    def resize(self, new):
        _, top, left, bottom, right = new.impl.block
        cells = openpyxl.worksheet.cell_range.CellRange(None, left, top, right, bottom)
        self.table.ref = cells.coord


class Range:
    max_cells_per_read = base_classes.DEFAULT_MAX_CELLS_PER_READ
    max_cells_per_write = base_classes.DEFAULT_MAX_CELLS_PER_WRITE

    def __init__(self, sheet, top, left, bottom, right):
        self.sheet, self.row, self.column, self.top = sheet, top, left, 15.0 * (top - 1)
        self.block, self.shape = (
            (sheet.name, top, left, bottom, right),
            (bottom - top + 1, right - left + 1),
        )
        self.api, self.font = mock.Mock(spec=["Value2"], Value2=None), SimpleNamespace()

    def __call__(self, row, column):
        return self.sheet.range((self.row + row - 1, self.column + column - 1))

    def _read(self, how):
        self.sheet.book.request("read", self.block)
        rows = how(*self.block)
        return rows[0][0] if self.shape == (1, 1) else rows

    def _write(self, rows):
        self.sheet.book.request("write", self.block)
        self.sheet.book.store.write(self.block, rows)

    formula = property(lambda self: self._read(self.sheet.book.store.formulas), _write)
    raw_value = property(lambda self: self._read(self.sheet.book.store.values), _write)
    number_format = property(
        fset=lambda self, text: self.sheet.book.styles.update({self.block: text})
    )


def opened(path):
    return Excel(MemoryStore(openpyxl.load_workbook(path)), path)


def press(excel, button, *texts):
    with excel.as_caller():
        macros.press(1, button, *(text.encode("utf-16-be").hex() for text in texts))


def cells(excel):
    return {
        (sheet.title, cell.coordinate): (cell.value, cell.data_type)
        for sheet in excel.store.workbook
        for row in sheet.iter_rows()
        for cell in row
        if cell.value is not None
    }


def named(excel, name):
    title, address = excel.store.names[name][1:].split("!")
    return excel.store.workbook[title.strip("'")][address.replace("$", "")].value


def settings(excel):
    return excel.screen_updating, excel.enable_events, excel.calculation, excel.status_bar

"""The Compare models and Backtest buttons.

Figures go to a PIM sheet, where formulas can reach them. Heat maps and charts go to a workbook of
their own, because xlwings cannot draw them on both Windows and Mac.
"""

import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from xlpim.book import Book
from xlpim.calculation import Progress
from xlpim.evidence.backtest import run_backtest
from xlpim.evidence.comparison import compare_models
from xlpim.excel import live
from xlpim.excel.beside import files_beside
from xlpim.excel.layout import TOP, Area, Layout, table_area, words
from xlpim.inputs.fingerprint import fingerprint
from xlpim.parallel import Workers
from xlpim.reports import backtest, comparison
from xlpim.reports.tables import Table

MODELS, BACKTEST, BACKTEST_YEARS = "PIM Models", "PIM Backtest", "PIM Backtest years"

_NOTE_WIDTH = 120


def compare(book: Any, inputs: Book, workers: Workers, progress: Progress) -> str:
    found = compare_models(inputs, [], workers, progress)
    notes = [comparison.EXPLANATION, *found.notes]
    layouts = [_layout(MODELS, comparison.TITLE, comparison.table(found), inputs, notes)]
    return _deliver(book, layouts, "models", comparison.workbook(found))


def check_past_years(book: Any, inputs: Book, workers: Workers, progress: Progress) -> str:
    found = run_backtest(inputs, [], None, workers, progress)
    notes = [backtest.EXPLANATION, *found.notes]
    layouts = [
        _layout(BACKTEST, backtest.TITLE, backtest.summary(found), inputs, notes),
        _layout(BACKTEST_YEARS, "Each year's revision", backtest.by_year(found), inputs),
    ]
    return _deliver(book, layouts, "backtest", backtest.workbook(found))


def _layout(name: str, title: str, table: Table, inputs: Book, notes: Sequence[str] = ()) -> Layout:
    when = f"Computed {datetime.now():%Y-%m-%d %H:%M}. Press the button again after any change."
    areas = [
        words(when, inputs.title, f"Input hash {fingerprint(inputs)}"),
        table_area(table, grows=True),
    ]
    if notes:
        lines = [[line] for note in notes for line in textwrap.wrap(f"• {note}", _NOTE_WIDTH)]
        areas.append(Area(TOP, len(table.fields) + 1, lines, grows=True))
    return Layout(name, title, [22, 20, *[15] * (len(table.fields) - 2)], areas)


def _deliver(book: Any, layouts: list[Layout], label: str, content: bytes) -> str:
    live.write_layouts(book, layouts)
    live.show(book, layouts[0].name)
    [path] = files_beside(book, {f"{label}.xlsx": content})
    return f"The figures are on {layouts[0].name}. The charts are in {path}."

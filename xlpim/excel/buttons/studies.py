"""The Compare models, Backtest and Retention buttons.

Figures go to a PIM sheet, where formulas can reach them. Heat maps and charts go to a workbook of
their own, because xlwings cannot draw them on both Windows and Mac.
"""

import textwrap
from collections.abc import Sequence
from datetime import datetime
from typing import Any

from xlpim.excel.buttons import live
from xlpim.excel.buttons.context import ButtonContext, files_beside
from xlpim.files.cells import Fault
from xlpim.inputs.fingerprint import fingerprint
from xlpim.inputs.kinds import LIMIT, Kind
from xlpim.model.book import Book
from xlpim.reports.live_sheets import TOP, Area, Layout, table_area, words
from xlpim.reports.tables import Table
from xlpim.studies import backtest_report as backtest
from xlpim.studies import comparison_report as comparison
from xlpim.studies import retention_report as retention
from xlpim.studies.backtest import run_backtest
from xlpim.studies.comparison import compare_models
from xlpim.studies.retention import usual_limits, what_if

MODELS, BACKTEST, BACKTEST_YEARS = "PIM Models", "PIM Backtest", "PIM Backtest years"
RETENTION = "PIM Retention"

_NOTE_WIDTH = 120


def compare(context: ButtonContext) -> str:
    found = compare_models(context.inputs, [], context.workers, context.progress)
    notes = [comparison.EXPLANATION, *found.notes]
    layouts = [_layout(MODELS, comparison.TITLE, comparison.table(found), context.inputs, notes)]
    return _deliver(context.book, layouts, "models", comparison.workbook(found))


def check_past_years(context: ButtonContext) -> str:
    found = run_backtest(context.inputs, [], None, context.workers, context.progress)
    notes = [backtest.EXPLANATION, *found.notes]
    layouts = [
        _layout(BACKTEST, backtest.TITLE, backtest.summary(found), context.inputs, notes),
        _layout(BACKTEST_YEARS, "Each year's revision", backtest.by_year(found), context.inputs),
    ]
    return _deliver(context.book, layouts, "backtest", backtest.workbook(found))


def limit_retention(context: ButtonContext) -> str:
    question = "Which limits on the sum kept per life? Put semicolons between them."
    suggested = "; ".join(f"{limit:.15g}" for limit in usual_limits(context.inputs))
    found = what_if(
        context.inputs,
        context.ask(question, _Limits(), suggested),
        context.workers,
        context.progress,
    )
    notes = [retention.EXPLANATION, *found.notes]
    layouts = [_layout(RETENTION, retention.TITLE, retention.table(found), context.inputs, notes)]
    return _deliver(context.book, layouts, "retention", retention.workbook(found))


class _Limits(Kind):
    def _convert(self, cell: Any) -> list[float] | Fault:
        limits = [limit for limit in LIMIT.read(str(cell).split(";")) if limit is not None]
        return next((limit for limit in limits if isinstance(limit, Fault)), limits)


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

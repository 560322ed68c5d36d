"""The Compare models, Backtest and Retention buttons.

Figures go to a PIM sheet, where formulas can reach them. Heat maps and charts go to a workbook of
their own, because xlwings cannot draw them on both Windows and Mac.
"""

from datetime import datetime
from typing import Any

from xlpim.excel.buttons import live
from xlpim.excel.buttons.context import ButtonContext, files_beside
from xlpim.files.cells import Fault
from xlpim.inputs.kinds import LIMIT, Kind
from xlpim.reports.description import Report
from xlpim.reports.live_sheets import as_layouts
from xlpim.reports.workbook import as_workbook
from xlpim.studies import backtest_report, comparison_report, retention_report
from xlpim.studies.backtest import run_backtest
from xlpim.studies.comparison import compare_models
from xlpim.studies.retention import usual_limits, what_if


def compare(context: ButtonContext) -> str:
    models = compare_models(context.inputs, [], context.workers, context.progress)
    return _deliver(context.book, comparison_report.report(models), "models")


def check_past_years(context: ButtonContext) -> str:
    backtest = run_backtest(context.inputs, [], None, context.workers, context.progress)
    return _deliver(context.book, backtest_report.report(backtest), "backtest")


def limit_retention(context: ButtonContext) -> str:
    question = "Which limits on the sum kept per life? Put semicolons between them."
    suggested = "; ".join(f"{limit:.15g}" for limit in usual_limits(context.inputs))
    limits = context.ask(question, _Limits(), suggested)
    retention = what_if(context.inputs, limits, context.workers, context.progress)
    return _deliver(context.book, retention_report.report(retention), "retention")


class _Limits(Kind):
    def _convert(self, cell: Any) -> list[float] | Fault:
        limits = [limit for limit in LIMIT.read(str(cell).split(";")) if limit is not None]
        return next((limit for limit in limits if isinstance(limit, Fault)), limits)


def _deliver(book: Any, report: Report, label: str) -> str:
    when = f"Computed {datetime.now():%Y-%m-%d %H:%M}. Press the button again after any change."
    layouts = as_layouts(report, when)
    live.write_layouts(book, layouts)
    live.show(book, layouts[0].name)
    [path] = files_beside(book, {f"{label}.xlsx": as_workbook(report)})
    return f"The figures are on {layouts[0].name}. The charts are in {path}."

"""The commands that run a book."""

from argparse import Namespace
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from xlpim.cli.command import Terminal
from xlpim.files.writing import write_atomically, write_report
from xlpim.problems import Log

if TYPE_CHECKING:
    from xlpim.engine.results import BookResult
    from xlpim.reports.tables import Table


def run(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import Results, compute

    with terminal.progress() as progress:
        result = compute(
            options.input, dict(options.set), options.threads, progress, options.scheduler
        )
        progress("Writing the results", 1)
        paths = Results(result, options.input.absolute()).write(options.out)
    _report(terminal, result, paths)


def compare(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import load
    from xlpim.engine.threads import workers
    from xlpim.studies import comparison_report as comparison
    from xlpim.studies.comparison import compare_models

    models = _models(options.models)
    with terminal.progress() as progress, workers(options.threads, options.scheduler) as pool:
        found = compare_models(load(options.input, dict(options.set)), models, pool, progress)
        progress("Writing the comparison", 1)
        content, record = comparison.workbook(found), comparison.record(found)
    paths = write_report(options.out / "comparison", content, record, [options.input])
    shown = ("model", "best_estimate", "trend_scr", "trend_scr_se", "common_bic")
    _report_table(terminal, comparison.table(found), shown, found.notes, paths)


def backtest(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import load
    from xlpim.engine.threads import workers
    from xlpim.inputs.kinds import YEAR, read_option
    from xlpim.studies import backtest_report as report
    from xlpim.studies.backtest import run_backtest

    models = _models(options.models)
    [year] = read_option(YEAR, [options.first_year], "--first-year")
    with terminal.progress() as progress, workers(options.threads, options.scheduler) as pool:
        found = run_backtest(load(options.input, dict(options.set)), models, year, pool, progress)
    paths = write_report(
        options.out / "backtest", report.workbook(found), report.record(found), [options.input]
    )
    shown = ("population", "model", "years", "losses_beyond", "profits_beyond", "within_90")
    _report_table(terminal, report.summary(found), shown, found.notes, paths)


def retention(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import load
    from xlpim.engine.threads import workers
    from xlpim.inputs.kinds import LIMIT, read_option
    from xlpim.studies import retention_report as report
    from xlpim.studies.retention import what_if

    limits = read_option(LIMIT, options.limits, "--limits")
    with terminal.progress() as progress, workers(options.threads, options.scheduler) as pool:
        found = what_if(load(options.input, dict(options.set)), limits, pool, progress)
    paths = write_report(
        options.out / "retention", report.workbook(found), report.record(found), [options.input]
    )
    shown = ("limit", "total", "idiosyncratic", "relief", "ceded")
    _report_table(terminal, report.table(found), shown, found.notes, paths)


def demo(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import Results, compute
    from xlpim.excel.build.demo import demo_sheets
    from xlpim.excel.build.input_sheets import input_grids
    from xlpim.excel.build.template import build_workbook
    from xlpim.inputs.assumptions import read_assumptions

    with terminal.progress() as progress:
        log, sheets = Log(), demo_sheets(options.hmd)
        # Written into the workbook, so that its inputs are the ones that its results came from.
        sheets["Assumptions"] += map(
            list, read_assumptions(None, dict(options.set), log).values.items()
        )
        log.stop_on_errors()
        grids = input_grids(sheets)
        result = compute(grids, {}, options.threads, progress, options.scheduler)
        progress("Building the workbook", 1)
        content = build_workbook(grids, result)
        # A workbook that the user may have changed is kept, and a new name taken.
        paths = (options.out / f"demo{f'_{n}' if n > 1 else ''}.xlsm" for n in count(1))
        book = next(path for path in paths if not path.exists() or path.read_bytes() == content)
        written = Results(result, book).write(options.out)
        if not book.exists():
            write_atomically({book: content})
    _report(terminal, result, written)
    terminal.say(f"The inputs and results are also in {book}, with buttons and formulas.")


def _models(given: list[str]) -> list[str]:
    from xlpim.inputs.kinds import Choice, read_option
    from xlpim.mortality.models import MODELS

    chosen = read_option(Choice([*MODELS, "all"]), given, "--models")
    return [model for model in MODELS if {model, "all"} & set(chosen)]


def _report_table(
    terminal: Terminal, table: "Table", keys: Sequence[str], notes: Sequence[str], paths: list[Path]
) -> None:
    from xlpim.reports.terminal import print_table

    print_table(terminal.out, table, keys, notes)
    terminal.wrote(paths)


def _report(terminal: Terminal, result: "BookResult", paths: list[Path]) -> None:
    from xlpim.reports.terminal import print_summary

    print_summary(terminal.out, result)
    terminal.wrote(paths)

"""What each command does. Heavy modules load inside a command, so that --help is quick."""

from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from xlpim.inputs.problems import InputError, Log, Place, Problem, file_error
from xlpim.reports.files import write_atomically, write_report

if TYPE_CHECKING:
    from xlpim.inputs.kinds import Kind
    from xlpim.reports.tables import Table
    from xlpim.results import BookResult


@dataclass(frozen=True)
class Terminal:
    out: Console
    errors: Console

    def say(self, text: str, style: str | None = None) -> None:
        self.out.print(text, style=style, soft_wrap=True)

    @contextmanager
    def progress(self) -> Iterator[Callable[[str, float], None]]:
        columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
        hidden = not self.errors.is_terminal
        with Progress(*columns, console=self.errors, transient=True, disable=hidden) as bar:
            task = bar.add_task("Reading the input", total=1)
            yield lambda stage, done: bar.update(task, description=stage, completed=done)


def run(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import Results, compute

    with terminal.progress() as progress:
        result = compute(options.input, dict(options.set), options.threads, progress)
        progress("Writing the results", 1)
        paths = Results(result, options.input.absolute()).write(options.out)
    _report(terminal, result, paths)


def compare(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import load
    from xlpim.evidence.comparison import compare_models
    from xlpim.parallel import workers
    from xlpim.reports import comparison

    models = _models(options.models)
    with terminal.progress() as progress, workers(options.threads) as pool:
        found = compare_models(load(options.input, dict(options.set)), models, pool, progress)
        progress("Writing the comparison", 1)
        content, record = comparison.workbook(found), comparison.record(found)
    paths = write_report(options.out / "comparison", content, record, options.input)
    shown = ("model", "best_estimate", "trend_scr", "trend_scr_se", "common_bic")
    _report_table(terminal, comparison.table(found), shown, found.notes, paths)


def backtest(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import load
    from xlpim.evidence.backtest import run_backtest
    from xlpim.inputs.kinds import YEAR
    from xlpim.parallel import workers
    from xlpim.reports import backtest as report

    models, [year] = _models(options.models), _read(YEAR, [options.first_year], "--first-year")
    with terminal.progress() as progress, workers(options.threads) as pool:
        found = run_backtest(load(options.input, dict(options.set)), models, year, pool, progress)
    paths = write_report(
        options.out / "backtest", report.workbook(found), report.record(found), options.input
    )
    shown = ("population", "model", "years", "losses_beyond", "profits_beyond", "within_90")
    _report_table(terminal, report.summary(found), shown, found.notes, paths)


def demo(options: Namespace, terminal: Terminal) -> None:
    from xlpim.api import Results, compute
    from xlpim.demo import demo_sheets
    from xlpim.excel.template import build_workbook
    from xlpim.excel.template_inputs import input_grids
    from xlpim.inputs.assumptions import read_assumptions

    with terminal.progress() as progress:
        log, sheets = Log(), demo_sheets(options.hmd)
        # Written into the workbook, so that its inputs are the ones that its results came from.
        sheets["Assumptions"] += map(
            list, read_assumptions(None, dict(options.set), log).values.items()
        )
        log.stop_on_errors()
        grids = input_grids(sheets)
        result = compute(grids, {}, options.threads, progress)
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


def new(options: Namespace, terminal: Terminal) -> None:
    from xlpim.demo import demo_sheets
    from xlpim.excel.template import build_workbook
    from xlpim.excel.template_inputs import input_grids

    book: Path = options.book
    if book.suffix.lower() != ".xlsm":
        remedy = f"Name it {book.stem or 'book'}.xlsm."
        raise file_error(book, "A macro workbook's name ends in .xlsm.", remedy)
    if book.exists() and not options.force:
        remedy = "Choose another name, or add --force to replace it."
        raise file_error(book, "This file exists.", remedy)
    sheets = demo_sheets(options.hmd)
    if options.empty:
        # The data stay, without the demo's choice of years.
        names = [row[:1] for row in sheets["Populations"]]
        sheets = (
            {"Populations": names, "MortalityData": sheets["MortalityData"]} if options.hmd else {}
        )
    write_atomically({book: build_workbook(input_grids(sheets))})
    terminal.say(f"Wrote {book}. Its buttons and formulas need 'xlpim install', once.")


def import_file(options: Namespace, terminal: Terminal) -> None:
    from xlpim.imports.answers import Answers
    from xlpim.imports.saved import import_into
    from xlpim.reports.console import print_import

    answers = Answers(options.file, options.answers)
    outcome, paths = import_into(options.into, options.kind, answers)
    terminal.say(outcome.message)
    print_import(terminal.out, outcome.report, answers.log.notes)
    terminal.say(f"Wrote {', '.join(map(str, paths))}")


def refresh(options: Namespace, terminal: Terminal) -> None:
    from xlpim.excel import addin

    backup = addin.refresh(options.book)
    terminal.say(
        f"Replaced the macros of {options.book}. The file as it was is {backup}."
        if backup
        else f"{options.book} is up to date."
    )


def modules(options: Namespace, terminal: Terminal) -> None:
    from xlpim.excel import vba

    files = {
        options.folder / name: source.encode("ascii") for name, source in vba.modules().items()
    }
    if changed := [p for p, content in files.items() if p.exists() and p.read_bytes() != content]:
        remedy = "Choose an empty folder."
        raise InputError(Problem(str(path), "", "This file exists.", remedy) for path in changed)
    write_atomically(files)
    terminal.say(f"Wrote {len(files)} VBA modules to {options.folder}")


def install(options: Namespace, terminal: Terminal) -> None:
    from xlpim.excel import installation

    computer = installation.Computer.this_one()
    for path in installation.install(computer):
        terminal.say(f"Wrote {path}")
    terminal.say(
        "Restart Excel, and press Self-test on the xlpim tab."
        if computer.has_excel
        else "Excel does not run on this system, so nothing will read these files."
    )


def uninstall(options: Namespace, terminal: Terminal) -> None:
    from xlpim.excel import installation

    removed = installation.uninstall(installation.Computer.this_one())
    terminal.say("\n".join(f"Removed {path}" for path in removed) or "xlpim was not installed.")


def doctor(options: Namespace, terminal: Terminal) -> int:
    from xlpim.excel.doctor import examine
    from xlpim.excel.installation import Computer

    findings = examine(Computer.this_one(), options.book)
    for finding in findings:
        verdict, style = ("FAULT", "red") if finding.remedy else ("ok", None)
        terminal.say(
            f"{verdict:6}{finding.subject}: {finding.text} {finding.remedy}".rstrip(), style
        )
    return int(any(finding.remedy for finding in findings))


def _models(given: list[str]) -> list[str]:
    from xlpim.inputs.kinds import Choice
    from xlpim.mortality.models import MODELS

    chosen = _read(Choice([*MODELS, "all"]), given, "--models")
    return [model for model in MODELS if {model, "all"} & set(chosen)]


def _read(kind: "Kind", texts: list[Any], option: str) -> list[Any]:
    from xlpim.inputs.cells import Fault

    values = kind.read(texts)
    if fault := next((value for value in values if isinstance(value, Fault)), None):
        raise Place(option).error(f"It {fault.message}", fault.remedy)
    return values


def _report_table(
    terminal: Terminal, table: "Table", keys: Sequence[str], notes: Sequence[str], paths: list[Path]
) -> None:
    from xlpim.reports.console import print_table

    print_table(terminal.out, table, keys, notes)
    terminal.say(f"Wrote {' and '.join(map(str, paths))}")


def _report(terminal: Terminal, result: "BookResult", paths: list[Path]) -> None:
    from xlpim.reports.console import print_summary

    print_summary(terminal.out, result)
    terminal.say(f"Wrote {' and '.join(map(str, paths))}")

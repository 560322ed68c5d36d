"""The `xlpim` command."""

import argparse
import io
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from xlpim.inputs.problems import InputError
from xlpim.version import __version__

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a cohort's name may not fit a Windows code page
    # Users' text is printed as it is, never read as markup.
    out, errors = (
        Console(stderr=stderr, markup=False, emoji=False, highlight=False)
        for stderr in (False, True)
    )
    try:
        from xlpim.reports.console import print_problems

        try:
            options.command(options, out, errors)
        except InputError as error:
            print_problems(errors, error.problems)
            return _BAD_INPUT
    except OSError as error:
        errors.print(
            f"Cannot write {error.filename2 or options.out}: {error.strerror}. Close the results "
            "if they are open in Excel, check the free space, or choose another folder with --out.",
            style="red",
            soft_wrap=True,
        )
        return _FAILED
    except MemoryError:
        errors.print("There is not enough memory. Lower scenarios or trend_scenarios.", style="red")
        return _FAILED
    except KeyboardInterrupt:
        errors.print("Stopped.")
        return _INTERRUPTED
    return 0


def _run(options: argparse.Namespace, out: Console, errors: Console) -> None:
    _run_and_write(options.input, dict(options.set), options, out, errors)


def _demo(options: argparse.Namespace, out: Console, errors: Console) -> None:
    from xlpim.demo import write_demo_input

    source = write_demo_input(options.out, options.hmd)
    _run_and_write(source, dict(options.set), options, out, errors)
    out.print(f"To start a book of your own, edit a copy of {source}", soft_wrap=True)


def _run_and_write(
    source: Path,
    assumptions: Mapping[str, str],
    options: argparse.Namespace,
    out: Console,
    errors: Console,
) -> None:
    from xlpim.api import run
    from xlpim.reports.console import print_summary

    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=errors, transient=True, disable=not errors.is_terminal) as bar:
        task = bar.add_task("Reading the input", total=1)
        results = run(
            source,
            assumptions,
            threads=options.threads,
            progress=lambda stage, done: bar.update(task, description=stage, completed=done),
        )
        bar.update(task, description="Writing the results")
        workbook, record = results.write(options.out)
    print_summary(out, results._result)
    out.print(f"Wrote {workbook} and {record}", soft_wrap=True)


def _parser() -> argparse.ArgumentParser:
    # An abbreviated flag in a user's script would break when a later release adds a similar one.
    parser = argparse.ArgumentParser(
        prog="xlpim", description="Solvency II capital for mortality risk.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"xlpim {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    run = command("run", "Value a book, and write its CDR distributions and SCR.")
    run.add_argument("input", metavar="INPUT", type=Path, help="a workbook, or a folder of CSVs")
    run.set_defaults(command=_run)
    demo = command("demo", "Run the paper's cohort and a small synthetic book.")
    demo.add_argument(
        "--hmd", metavar="FOLDER", type=Path, help="use this HMD country's deaths and exposures"
    )
    demo.set_defaults(command=_demo)
    for subparser in (run, demo):
        subparser.add_argument(
            "--out", metavar="DIR", type=Path, default="results", help="where to write (./results)"
        )
        subparser.add_argument(
            "--set",
            metavar="NAME=VALUE",
            type=_assignment,
            action="extend",
            nargs="+",
            default=[],
            help="replace assumptions, such as scenarios=100000",
        )
        subparser.add_argument(
            "--threads", metavar="N", type=_thread_count, help="changes the speed, not the figures"
        )
    return parser


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not value.strip():
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=VALUE; put INPUT before --set")
    return name, value


def _thread_count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 256):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 to 256")
    return int(text)

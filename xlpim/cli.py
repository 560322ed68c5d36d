"""The `xlpim` command."""

import argparse
import io
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from rich.console import Console

from xlpim import commands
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
        return options.command(options, commands.Terminal(out, errors)) or 0
    except InputError as error:
        from xlpim.reports.console import print_problems

        print_problems(errors, error.problems)
        return _BAD_INPUT
    except OSError as error:
        errors.print(
            f"Cannot write {error.filename2 or error.filename or 'a file'}: {error.strerror}. "
            "Close it if it is open in Excel, and check the folder and its free space.",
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


def _parser() -> argparse.ArgumentParser:
    # An abbreviated flag in a user's script would break when a later release adds a similar one.
    parser = argparse.ArgumentParser(
        prog="xlpim", description="Solvency II capital for mortality risk.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"xlpim {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(action: Callable[..., int | None], summary: str) -> argparse.ArgumentParser:
        name = action.__name__
        subparser = subparsers.add_parser(
            name, help=summary, description=summary, allow_abbrev=False
        )
        subparser.set_defaults(command=action)
        return subparser

    run = command(commands.run, "Value a book, and write its CDR distributions and SCR.")
    run.add_argument("input", metavar="INPUT", type=Path, help="a workbook, or a folder of CSVs")
    demo = command(commands.demo, "Run the paper's cohort and a small synthetic book.")
    new = command(commands.new, "Build a macro workbook, filled with the demo's example.")
    new.add_argument("book", metavar="BOOK.xlsm", type=Path)
    new.add_argument("--empty", action="store_true", help="leave the example out")
    new.add_argument("--force", action="store_true", help="replace the file if it exists")
    command(commands.install, "Set up the Excel add-in for this user and this Python.")
    command(commands.uninstall, "Undo 'xlpim install'.")
    doctor = command(commands.doctor, "Check the link between Excel and Python.")
    doctor.add_argument("book", metavar="BOOK.xlsm", type=Path, nargs="?", help="check this too")
    refresh = command(commands.refresh, "Bring a workbook's macros up to date, keeping all else.")
    refresh.add_argument("book", metavar="BOOK.xlsm", type=Path)
    modules = command(commands.modules, "Write the VBA as plain .bas files.")
    modules.add_argument("folder", metavar="FOLDER", type=Path)

    for subparser in (demo, new):
        subparser.add_argument(
            "--hmd", metavar="FOLDER", type=Path, help="use this HMD country's deaths and exposures"
        )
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

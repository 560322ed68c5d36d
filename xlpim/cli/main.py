"""The `xlpim` command."""

import argparse
import io
import logging
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from xlpim.cli import runs, set_up, supervision
from xlpim.cli.command import Terminal
from xlpim.problems import ClusterError, InputError
from xlpim.version import __version__

_FAILED, _BAD_INPUT, _INTERRUPTED = 1, 2, 130

# Each kind of import: what it takes, and its options with their help.
_IMPORTS = {
    "policies": (
        "Group a policy-level extract into cohorts, and reconcile it.",
        {
            "--map FIELD=HEADER": "the column of a field, such as elapsed_months=duration",
            "--set FIELD=VALUE": "a value for all policies, such as product=term; or the meaning "
            "of a code in the field's column, such as mortality.M=SIM92",
            "--part-years nearest|down": "how ages and time in force are rounded (nearest)",
            "--valuation-date DATE": "needed if time in force comes from issue_date",
            "--name PREFIX": "starts each cohort's name",
            "--existing add|replace": "what to do if the input has cohorts",
        },
    ),
    "table": (
        "Add life tables from CSV, a workbook, an HMD life table or XTbML.",
        {
            "--column HEADER": "one table of several (all)",
            "--year YEAR": "which table, of a file with one for each year",
            "--unit q|per_mille|percent|lx|mx": "of any column whose header gives none",
            "--name NAME": "what to call a single table",
            "--existing replace": "replace a table of the same name",
        },
    ),
    "population": (
        "Add deaths and exposures from an HMD folder, or from rows or age-by-year grids.",
        {
            "--sex SEX": "female, male or total; or a value of the file's sex column",
            "--population NAME": "one of several in the file",
            "--with FILE": "the exposures, deaths or rates that the first file lacks",
            "--name NAME": "what to call the population",
            "--set NAME=VALUE": "its model, first_age, last_age, first_year or last_year",
        },
    ),
    "curve": (
        "Take a curve from EIOPA's monthly workbook, or from columns of maturity and spot.",
        {
            "--country COUNTRY": "its name in English, its code, or Euro",
            "--va yes|no": "with the volatility adjustment or without",
            "--existing replace": "replace the input's curve or flat rate",
        },
    ),
}
_ANY_IMPORT = {
    "--sheet TITLE": "one of several sheets",
    "--decimal-mark point|comma": "settles numbers such as 1.000",
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a cohort's name may not fit a Windows code page
    if getattr(options, "scheduler", None):  # Dask logs a traceback for what is reported below
        logging.disable()
    # Users' text is printed as it is, never read as markup.
    out, errors = (
        Console(stderr=stderr, markup=False, emoji=False, highlight=False)
        for stderr in (False, True)
    )
    try:
        return options.command(options, Terminal(out, errors)) or 0
    except InputError as error:
        from xlpim.reports.terminal import print_problems

        print_problems(errors, error.problems)
        return _BAD_INPUT
    except OSError as error:
        errors.print(
            f"Cannot write {error.filename or 'a file'}: {error.strerror}. "
            "Close it if it is open in Excel, and check the folder and its free space.",
            style="red",
            soft_wrap=True,
        )
        return _FAILED
    except ClusterError as error:
        errors.print(str(error), style="red", soft_wrap=True)
        return _FAILED
    except MemoryError:
        errors.print(
            "There is not enough memory. Lower scenarios or trend_scenarios, or remove columns "
            "and sheets that the input does not need.",
            style="red",
            soft_wrap=True,
        )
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

    run = command(runs.run, "Value a book, and write its CDR distributions and SCR.")
    compare = command(runs.compare, "Compare the mortality models on your data and book.")
    backtest = command(runs.backtest, "Test the trend risk model against past years.")
    retention = command(runs.retention, "Show the SCR against a limit on the sum kept per life.")
    what = "the sums kept per life (some round amounts)"
    retention.add_argument("--limits", metavar="SUM", nargs="+", default=[], help=what)
    export = command(supervision.export, "Fill the Solvency II reporting templates.")
    validate = command(supervision.validate, "Write the validation pack.")
    verify = command(supervision.verify, "Say whether results belong to an input.")
    for subparser in (run, compare, backtest, retention, export, validate, verify):
        what = "a workbook, or a folder of CSVs"
        subparser.add_argument("input", metavar="INPUT", type=Path, help=what)
    for subparser, default in ((compare, "all"), (backtest, "each population's own")):
        what = f"such as lee_carter cbd, or all ({default})"
        subparser.add_argument("--models", metavar="MODEL", nargs="+", default=[], help=what)
    backtest.add_argument("--first-year", metavar="YEAR", help="the first new year to test")
    _add_supervision_options(export, validate, verify)
    demo = command(runs.demo, "Run the paper's cohort and a small synthetic book.")
    new = command(set_up.new, "Build a macro workbook, filled with the demo's example.")
    new.add_argument("book", metavar="BOOK.xlsm", type=Path)
    new.add_argument("--empty", action="store_true", help="leave the example out")
    new.add_argument("--force", action="store_true", help="replace the file if it exists")
    _add_imports(subparsers)
    command(set_up.install, "Set up the Excel add-in for this user and this Python.")
    command(set_up.uninstall, "Undo 'xlpim install'.")
    doctor = command(set_up.doctor, "Check the link between Excel and Python.")
    doctor.add_argument("book", metavar="BOOK.xlsm", type=Path, nargs="?", help="check this too")
    refresh = command(set_up.refresh, "Bring a workbook's macros up to date, keeping all else.")
    refresh.add_argument("book", metavar="BOOK.xlsm", type=Path)
    modules = command(set_up.modules, "Write the VBA as plain .bas files.")
    modules.add_argument("folder", metavar="FOLDER", type=Path)

    for subparser in (demo, new):
        subparser.add_argument(
            "--hmd", metavar="FOLDER", type=Path, help="use this HMD country's deaths and exposures"
        )
    for subparser in (run, demo, compare, backtest, retention, export, validate):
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
    for subparser in (run, demo, compare, backtest, retention, export, validate, verify):
        subparser.add_argument(
            "--threads", metavar="N", type=_thread_count, help="changes the speed, not the figures"
        )
        subparser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster")
    return parser


def _add_supervision_options(*parsers: argparse.ArgumentParser) -> None:
    export, validate, verify = (parser.add_argument for parser in parsers)
    export("--taxonomy", metavar="VERSION", help="2.8.2 or 2.10.0 (that of the reporting date)")
    what = "S.26.14 with mortality and longevity together or apart (combined)"
    export("--mode", choices=("combined", "split"), default="combined", help=what)
    export("--fill", metavar="WORKBOOK", type=Path, help="also fill a copy of this workbook")
    export("--mapping", metavar="FILE", type=Path, help="its columns are sheet, cell and figure")
    what = "last year's input, for the attribution of profit and loss"
    validate("--previous", metavar="INPUT", type=Path, help=what)
    validate("--seeds", metavar="N", help="how many to run (10)")
    what = "a workbook or JSON file from xlpim, or the folder of results.json"
    verify("results", metavar="RESULTS", type=Path, help=what)
    verify("--quick", action="store_true", help="compare the input's hash, and run nothing")


def _add_imports(subparsers: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "Add a policy extract, life table, population or curve to an input."
    parser = subparsers.add_parser("import", help=summary, description=summary, allow_abbrev=False)
    kinds = parser.add_subparsers(required=True, metavar="KIND")
    for kind, (summary, options) in _IMPORTS.items():
        parser = kinds.add_parser(kind, help=summary, description=summary, allow_abbrev=False)
        parser.set_defaults(command=set_up.import_file, kind=kind, answers={})
        parser.add_argument("file", metavar="FILE", type=Path)
        into = "a closed .xlsx or .xlsm workbook, or a folder of CSV files, which may be new"
        parser.add_argument("--into", metavar="INPUT", type=Path, required=True, help=into)
        for option, text in (options | _ANY_IMPORT).items():
            flag, metavar = option.split()
            repeats: dict[str, Any] = {"nargs": "+", "type": _assignment} if "=" in metavar else {}
            parser.add_argument(flag, metavar=metavar, help=text, action=_Answer, **repeats)


class _Answer(argparse.Action):
    """Keeps an import's options by their flags, which is how its questions name them."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        pairs = [(flag, value)]
        if isinstance(value, list):
            pairs = [(f"{flag} {name.strip()}", text) for name, text in value]
        for key, text in pairs:
            if key in options.answers:
                parser.error(f"{key} is given twice")
            options.answers[key] = text


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not value.strip():
        raise argparse.ArgumentTypeError(f"'{text}' is not NAME=VALUE; put the file first")
    return name, value


def _thread_count(text: str) -> int:
    if not (text.isdecimal() and 1 <= int(text) <= 256):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number from 1 to 256")
    return int(text)

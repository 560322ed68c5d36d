"""Checks of the link between Excel and Python, each with its remedy."""

import subprocess
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from xlpim.excel.build import addin, vba
from xlpim.excel.set_up.installation import PYTHONPATH_KEY, VERSION_KEY, Computer
from xlpim.problems import InputError
from xlpim.version import __version__

_INSTALL = "Close Excel and run 'xlpim install'."
_REINSTALL = f"Run 'pip install --force-reinstall --no-deps xlwings=={vba.XLWINGS_VERSION}'."
_PROBE = (
    "import xlpim, xlwings, xlpim.excel.bridge, xlpim.excel.macros;"
    "print(xlpim.__version__, xlwings.__version__, any(e.name == 'excel' for e in xlwings.engines))"
)


@dataclass(frozen=True)
class Finding:
    """The outcome of one check. It has a remedy only if something is wrong."""

    subject: str
    text: str
    remedy: str = ""


def examine(computer: Computer, book: Path | None = None) -> list[Finding]:
    return list(_findings(computer, book))


def _findings(computer: Computer, book: Path | None) -> Iterator[Finding]:
    if not computer.has_excel:
        text = "Formulas and buttons need Windows or a Mac; 'xlpim run' works here."
        yield Finding("Excel", text)
    settings, file = computer.read_settings(), computer.settings_file
    recorded = settings.get(computer.interpreter_key)
    if not recorded:
        yield Finding("Settings", f"{file} is missing, or names no interpreter.", _INSTALL)
    elif settings.get(VERSION_KEY) != vba.XLWINGS_VERSION:
        yield Finding("Settings", f"{file} is for another release of xlwings.", _INSTALL)
    elif settings.get(PYTHONPATH_KEY, "").lower() != "false":
        yield Finding("Settings", f"{PYTHONPATH_KEY} is on, which fails on OneDrive.", _INSTALL)
    else:
        yield Finding("Settings", str(file))

    interpreter = Path(recorded) if recorded else computer.interpreter
    yield from _interpreter(computer, interpreter)
    if computer.platform == "win32":
        yield _libraries(interpreter)
    if computer.is_mac:
        exists = computer.script.is_file()
        text = str(computer.script) + ("" if exists else " is missing.")
        yield Finding("AppleScript", text, "" if exists else _INSTALL)
    if computer.add_in.is_file():
        yield _macros("Add-in", computer.add_in, _INSTALL)
    else:
        yield Finding("Add-in", f"{computer.add_in} is missing.", _INSTALL)
    if book:
        yield _macros("Workbook", book, f'Close it and run: xlpim refresh "{book}"')


def _interpreter(computer: Computer, interpreter: Path) -> Iterator[Finding]:
    if computer.is_mac and " " in str(interpreter):
        remedy = "Install xlpim into an environment with no space in its path."
        yield Finding("Interpreter", f"xlwings cannot start {interpreter} on a Mac.", remedy)
        return
    try:
        # -P keeps the current folder off the path, as it is when Excel starts Python.
        command = [str(interpreter), "-P", "-c", _PROBE]
        probe = subprocess.run(command, capture_output=True, timeout=120, errors="replace")
    except (OSError, subprocess.TimeoutExpired):
        yield Finding("Interpreter", f"{interpreter} does not start.", _INSTALL)
        return
    answer = probe.stdout.split()[-3:]
    if probe.returncode or len(answer) < 3:
        reason = (probe.stderr.strip().splitlines() or ["no answer"])[-1]
        yield Finding("Interpreter", f"{interpreter} cannot load xlpim: {reason}", _INSTALL)
        return
    yield Finding("Interpreter", str(interpreter))

    *versions, reaches_excel = answer
    text = "xlpim {} with xlwings {}".format(*versions)
    if versions == [__version__, vba.XLWINGS_VERSION]:
        yield Finding("Versions", text)
    else:
        yield Finding("Versions", f"Excel would use {text}, not this installation.", _INSTALL)
    if computer.has_excel and reaches_excel != "True":
        package = "appscript psutil" if computer.is_mac else "pywin32"
        remedy = f"Run 'pip install --force-reinstall {package}'."
        yield Finding("Link to Excel", "xlwings cannot load its link to Excel.", remedy)


def _libraries(interpreter: Path) -> Finding:
    """Check xlwings' 32-bit and 64-bit DLLs. The VBA looks beside the interpreter and one up."""
    names = [f"xlwings{bits}-{vba.XLWINGS_VERSION}.dll" for bits in (32, 64)]
    folders = interpreter.parents[:2]
    if missing := [n for n in names if not any((folder / n).is_file() for folder in folders)]:
        remedy = f"Use a virtual environment, not 'pip --user'. {_REINSTALL}"
        text = f"{' and '.join(missing)} must be in {folders[0]} or above it."
        return Finding("DLL", text, remedy)
    return Finding("DLL", " and ".join(names))


def _macros(subject: str, path: Path, remedy: str) -> Finding:
    try:
        if addin.is_current(path):
            return Finding(subject, str(path))
    except InputError as error:
        [problem] = error.problems
        remedy = problem.remedy if subject == "Workbook" else remedy
        return Finding(subject, f"{path}: {problem.message}", remedy)
    return Finding(subject, f"{path} has the macros of another release.", remedy)

"""Sheets from a saved workbook, a folder of CSV files, or tables in memory. Nothing is written."""

import gc
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from xlpim.inputs.cells import SHEET_NAMES, Sheet, keyword, sheet_name
from xlpim.inputs.formats import ods
from xlpim.inputs.formats.grid import UnreadableError, Wanted, check_size
from xlpim.inputs.formats.package import Package
from xlpim.inputs.formats.text import read_csv, read_text
from xlpim.inputs.formats.xlsb import read_xlsb
from xlpim.inputs.formats.xlsx import read_xlsx
from xlpim.inputs.problems import InputError, Log, Place, file_error, suggestion

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# In order of preference. Excel saves tab-separated and Unicode text as .txt.
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SOURCE_REMEDY = (
    f"Give a workbook ({', '.join(WORKBOOK_SUFFIXES)}), or a folder with a CSV file for each sheet."
)
_DAMAGED = (
    "It is damaged, protected by a password, or not a workbook.",
    "Open it in Excel and save it as .xlsx with no password.",
)


def read_source(path: Path, log: Log) -> dict[str, Sheet]:
    """The input sheets by their standard names."""
    with reading(path):
        if path.is_dir():
            return collect_sheets(sheet_files(path), lambda _, file: read_file(file, log)[0], log)
        if not path.exists():
            raise file_error(path, "There is no such file or folder.", _SOURCE_REMEDY)
        if path.suffix.lower() not in WORKBOOK_SUFFIXES:
            raise file_error(path, "This kind of file cannot be read as the input.", _SOURCE_REMEDY)
        sheets = _read_workbook(path, lambda title: sheet_name(title) is not None)
        return collect_sheets([(sheet.name, sheet) for sheet in sheets], lambda _, s: s, log)


def sheet_files(folder: Path) -> list[tuple[str, Path]]:
    """A folder's text files by title. A .csv file hides a .txt file of the same name."""
    found: list[tuple[str, Path]] = []
    files = [file for file in sorted(folder.iterdir()) if not file.name.startswith((".", "~$"))]
    for suffix in TEXT_SUFFIXES:
        taken = {keyword(title) for title, _ in found}
        found += [
            (file.stem, file)
            for file in files
            if file.suffix.lower() == suffix and keyword(file.stem) not in taken
        ]
    return found


def read_file(path: Path, log: Log, wanted: Wanted = lambda _: True) -> list[Sheet]:
    """A workbook's sheets, or a text file as one sheet. Raises InputError.

    The content decides which, for administration systems often give text the name .xls.
    """
    with reading(path):
        if is_workbook(path):
            return _read_workbook(path, wanted)
        text = read_text(path, log)
        if text.lstrip().startswith("<"):
            raise UnreadableError("It is a web page or XML, not a table of cells.", _DAMAGED[1])
        return [read_csv(path.stem, text)]


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in (_ZIP, _COMPOUND)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turns a failure to read this file into an InputError."""
    try:
        with many_objects():
            yield
    except UnreadableError as error:
        raise file_error(path, error.message, error.remedy, error.cell) from error
    except OSError as error:
        message, remedy = f"It cannot be opened: {error.strerror}.", "Check its name and rights."
        raise file_error(Path(error.filename or path), message, remedy) from error


@contextmanager
def many_objects() -> Iterator[None]:
    """Millions of cells hold no cycles, yet the collector would look through them many times."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def read_tables(tables: Mapping[str, Any], log: Log) -> dict[str, Sheet]:
    """Sheets from data frames, or from lists of rows that start with the header."""

    def convert(name: str, table: Any) -> Sheet:
        if not hasattr(table, "columns"):
            return Sheet(name, [list(row) for row in table])
        if any(table.index.names):
            table = table.reset_index()
        cells = table.astype(object).where(table.notna(), None)
        return Sheet(name, [list(table.columns), *cells.to_numpy().tolist()])

    for name in tables:
        if not sheet_name(name):
            remedy = f"{suggestion(name, SHEET_NAMES)}The sheets are {', '.join(SHEET_NAMES)}."
            log.error(Place(name), "This is not the name of an input sheet.", remedy)
    return collect_sheets([item for item in tables.items() if sheet_name(item[0])], convert, log)


def collect_sheets(
    sources: Iterable[tuple[str, Any]], read: Callable[[str, Any], Sheet], log: Log
) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    others, named = {}, set()
    for title, source in sources:
        name = sheet_name(title)
        if name is None:
            others[keyword(title)] = title
        elif name in named:
            log.error(Place(title), f"This is a second {name} sheet.", "Rename or remove one.")
        else:
            named.add(name)
            try:
                sheets[name] = read(title, source)
            except InputError as error:
                log.problems += error.problems
    for name in SHEET_NAMES:
        if name not in named and (near := get_close_matches(keyword(name), others, 1, 0.7)):
            log.near_misses[name] = others[near[0]]
    return sheets


def _read_workbook(path: Path, wanted: Wanted) -> list[Sheet]:
    with path.open("rb") as file:
        is_old = file.read(4) == _COMPOUND
        try:
            if is_old:
                from xlpim.inputs.formats.xls import read_xls  # others do without xlrd

                check_size(path.stat().st_size)
                return read_xls(path, wanted)
            with ZipFile(file) as archive:
                package = Package(archive)
                if ods.CONTENT in package:
                    return ods.read_ods(package)
                [main] = package.related("", "officeDocument")
                return (read_xlsb if main.endswith(".bin") else read_xlsx)(package, main, wanted)
        except (UnreadableError, MemoryError):
            raise
        except Exception as error:  # whatever the zip, XML and record readers make of the damage
            raise UnreadableError(*_DAMAGED) from error

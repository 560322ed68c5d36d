"""Sheets from a saved workbook, a folder of CSV files, or tables in memory. Nothing is written."""

import codecs
import csv
import io
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from xlpim.inputs.cells import SHEET_NAMES, Fault, Sheet, sheet_name
from xlpim.inputs.problems import Log, Place, suggestion

_WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
_DELIMITERS = ",;\t"
_SOURCE_REMEDY = "Give an .xlsx or .xlsm workbook, or a folder with one CSV file for each sheet."
_UNCALCULATED = Fault(
    "is a formula with no stored value.", "Open the workbook in Excel, recalculate and save it."
)


def read_source(path: Path, log: Log) -> dict[str, Sheet]:
    try:
        if path.is_dir():
            files = [file for file in sorted(path.iterdir()) if file.suffix.lower() == ".csv"]
            named = [(file.stem, file) for file in files]
            return collect_sheets(named, lambda name, file: _read_csv(name, file, log), log)
        if not path.exists():
            log.error(Place(str(path)), "There is no such file or folder.", _SOURCE_REMEDY)
        elif path.suffix.lower() not in _WORKBOOK_SUFFIXES:
            log.error(Place(str(path)), "This kind of file cannot be read.", _SOURCE_REMEDY)
        else:
            return _read_workbook(path, log)
    except OSError as error:
        log.error(
            Place(str(error.filename or path)),
            f"It cannot be opened: {error.strerror}.",
            "Check that it is a file that you may read.",
        )
    return {}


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
    return collect_sheets(tables.items(), convert, log)


def read_text(path: Path) -> str:
    """Decode by the byte-order mark; without one, as UTF-8 or failing that Windows-1252."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")


def collect_sheets(
    sources: Iterable[tuple[str, Any]], read: Callable[[str, Any], Sheet], log: Log
) -> dict[str, Sheet]:
    sheets: dict[str, Sheet] = {}
    for title, source in sources:
        name = sheet_name(title)
        if name in sheets:
            log.error(Place(title), f"This is a second {name} sheet.", "Rename or remove one.")
        elif name:
            sheets[name] = read(title, source)
    return sheets


def _read_csv(name: str, path: Path, log: Log) -> Sheet:
    text = read_text(path)
    if "\0" in text:
        log.error(Place(path.name), "This is not CSV text.", "Save it from Excel as CSV UTF-8.")
        return Sheet(name, [])
    first_line, _, rest = text.partition("\n")
    if len(first_line.rstrip("\r")) == len("sep=,") and first_line.lower().startswith("sep="):
        text, delimiter = rest, first_line[4]  # Excel's own hint, which it does not show as a row
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _words_split_by(text, mark))
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=True)
    try:
        return Sheet(name, list(reader), delimited=True)
    except csv.Error as error:
        place = Place(path.name, f"line {reader.line_num}")
        log.error(place, f"It is not valid CSV: {error}.", "Look for a stray quotation mark.")
        return Sheet(name, [])


def _words_split_by(text: str, delimiter: str) -> tuple[int, int]:
    """How well a delimiter fits: how many early lines it splits, then the most words it finds.

    Words break a tie because a decimal comma splits numbers but not the header.
    """
    lines = [line.split(delimiter) for line in text[:20_000].splitlines()[:50]]
    split = [cells for cells in lines if len(cells) > 1]
    words = (sum(cell.strip('" ')[:1].isalpha() for cell in cells) for cells in split)
    return len(split), max(words, default=0)


def _read_workbook(path: Path, log: Log) -> dict[str, Sheet]:
    import openpyxl  # slow to load, and CSV input does without it

    content = path.read_bytes()

    def load(stored_values: bool) -> Any:
        return openpyxl.load_workbook(
            io.BytesIO(content), read_only=True, data_only=stored_values, keep_links=False
        )

    def read(name: str, worksheet: Any) -> Sheet:
        cells = _cells(worksheet)
        rows = [[cell.value for cell in row] for row in cells]
        if formulas := [cell for row in cells for cell in row if cell.data_type == "f"]:
            stored = _cells(load(stored_values=True)[name])
            for formula in formulas:
                cell = stored[formula.row - 1][formula.column - 1]
                # A formula that gives "" is stored as an empty string, and is a true blank.
                known = cell.value is not None or cell.data_type == "str"
                rows[formula.row - 1][formula.column - 1] = cell.value if known else _UNCALCULATED
        return Sheet(name, rows)

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about features that reading values does not need
            worksheets = load(stored_values=False).worksheets
            return collect_sheets(((sheet.title, sheet) for sheet in worksheets), read, log)
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        log.error(
            Place(str(path)),
            "It is damaged, protected by a password, or not an Excel workbook.",
            "Open it in Excel and save it as .xlsx with no password.",
        )
        return {}


def _cells(worksheet: Any) -> list[Any]:
    worksheet.reset_dimensions()  # some programs record a size that would cut rows off
    return list(worksheet.iter_rows(min_row=1, min_col=1))

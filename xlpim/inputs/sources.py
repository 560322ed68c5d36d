"""The input sheets, from a saved workbook, a folder of CSV files, or tables in memory."""

from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from xlpim.files.cells import Sheet, keyword
from xlpim.files.reading import TEXT_SUFFIXES, WORKBOOK_SUFFIXES, read_file, read_workbook, reading
from xlpim.inputs.schema import CLAIMS, SHEETS
from xlpim.problems import InputError, Log, Place, file_error, suggestion

_SOURCE_REMEDY = (
    f"Give a workbook ({', '.join(WORKBOOK_SUFFIXES)}), or a folder with a CSV file for each sheet."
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
        sheets = read_workbook(path, lambda title: sheet_name(title) is not None)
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
            remedy = f"{suggestion(name, SHEETS)}The sheets are {', '.join(SHEETS)}."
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
    for name in SHEETS:
        if name not in named and (near := get_close_matches(keyword(name), others, 1, 0.7)):
            log.near_misses[name] = others[near[0]]
    return sheets


def sheet_name(text: str) -> str | None:
    """The input sheet that a tab or file of this name holds, if any."""
    return next((name for name in (*SHEETS, CLAIMS.name) if keyword(name) == keyword(text)), None)

"""Whether a file of results belongs to an input, and whether a new run gives it again."""

import json
import math
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any

from xlpim.engine.results import BookResult
from xlpim.engine.run import calculate
from xlpim.files.cells import Sheet, cell_address
from xlpim.files.reading import is_workbook, read_file, reading
from xlpim.inputs.fingerprint import fingerprint
from xlpim.model.book import Book
from xlpim.problems import InputError, Log, file_error
from xlpim.reports import run_record
from xlpim.reports.document import document
from xlpim.reports.workbook import results_workbook
from xlpim.tasks import Progress, Workers
from xlpim.version import __version__

_MOST_SHOWN = 5
_WHICH_FILES = "Give a workbook or JSON file that xlpim run, export or validate wrote."

Difference = tuple[str, object, object]


@dataclass(frozen=True)
class Record:
    """`content` is that of results.json, or the sheets of results.xlsx; None for other files."""

    input_hash: str
    overrides: dict[str, object]
    version: str
    content: dict[str, Any] | list[Sheet] | None


def verify(
    path: Path,
    load: Callable[[Mapping[str, object]], Book],
    workers: Workers,
    progress: Progress | None = None,
    rerun: bool = True,
) -> tuple[bool, str]:
    """The verdict, and it in words. `load` gives the input with these assumptions replaced."""
    record = read_record(path / "results.json" if path.is_dir() else path)
    book = load(record.overrides)
    replaced = " ".join(f"{name}={value}" for name, value in record.overrides.items())
    given = "this input" + f" with --set {replaced}" * bool(replaced)
    if fingerprint(book) != record.input_hash:
        return False, f"{path.name} does NOT belong to {given}: the input hashes differ."
    if not rerun or record.content is None:
        return True, f"{path.name} has the hash of {given}. Its figures were not computed again."
    result = calculate(book, workers, progress, run_off=True, allocation=True)
    found = list(_differences(record.content, result))
    if not found:
        return True, f"{path.name} belongs to {given}, and a new run gives the same figures."
    cause = "It was edited, or written with other versions of NumPy or SciPy."
    if record.version != __version__:
        cause = f"It was written by xlpim {record.version}, and this is {__version__}."
    lines = [f"{where} has {theirs}; a new run gives {ours}." for where, theirs, ours in found]
    opening = f"{path.name} has the hash of {given}, but {len(found):,} of its figures DIFFER."
    return False, "\n".join([f"{opening} {cause}", *lines[:_MOST_SHOWN]])


def read_record(path: Path) -> Record:
    """Raises InputError."""
    try:
        with reading(path):
            if not is_workbook(path):
                held = json.loads(path.read_bytes())
                content = held if "portfolio" in held else None
                overrides = dict(held.get("overrides", {}))
                return Record(held["input_hash"], overrides, held["version"], content)
        sheets = {sheet.name: sheet for sheet in read_file(path, Log())}
        rows = {row[0]: row[1] for row in sheets[run_record.SHEET].rows if len(row) > 1}
        text = str(rows.get(run_record.OVERRIDES, "none"))
        overrides = {} if text == "none" else dict(json.loads(text))
        is_results = "Risk measures" in sheets
        figures = [sheet for name, sheet in sheets.items() if name != run_record.SHEET]
        version = str(rows["xlpim version"])
        return Record(
            str(rows[run_record.HASH]), overrides, version, figures if is_results else None
        )
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise file_error(path, "It has no record of a run.", _WHICH_FILES) from error


def _differences(content: dict[str, Any] | list[Sheet], result: BookResult) -> Iterator[Difference]:
    """What a later release adds to a file is not asked of an earlier one."""
    if isinstance(content, dict):
        fresh = document(result, "")
        for key in ("cohorts", "portfolio", "populations"):
            yield from _compare(key, content.get(key), fresh[key])
        return
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "results.xlsx")).write_bytes(results_workbook(result, "", ""))
        sheets = {sheet.name: sheet.rows for sheet in read_file(path, Log())}
    for sheet in (each for each in content if each.name in sheets):
        for row, pair in enumerate(zip_longest(sheet.rows, sheets[sheet.name], fillvalue=())):
            for column, (theirs, ours) in enumerate(zip_longest(*pair)):
                if isinstance(theirs, float) or isinstance(ours, float):
                    yield from _compare(f"{sheet.name}!{cell_address(row, column)}", theirs, ours)


def _compare(where: str, theirs: Any, ours: Any) -> Iterator[Difference]:
    if isinstance(theirs, dict) and isinstance(ours, dict):
        for key in theirs:
            yield from _compare(f"{where}.{key}", theirs[key], ours.get(key))
    elif isinstance(theirs, list) and isinstance(ours, list):
        for index, pair in enumerate(zip_longest(theirs, ours)):
            yield from _compare(f"{where}[{index}]", *pair)
    elif isinstance(theirs, int | float) and isinstance(ours, int | float):
        # Other processors round differently.
        if not math.isclose(theirs, ours, rel_tol=1e-10, abs_tol=1e-7):
            yield where, theirs, ours
    elif theirs != ours:
        theirs, ours = ("a group" if isinstance(v, dict | list) else v for v in (theirs, ours))
        yield where, theirs, ours

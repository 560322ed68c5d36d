"""An import into an input on disk: a folder of CSV files, or a closed workbook."""

from collections import defaultdict
from pathlib import Path
from zipfile import BadZipFile

from xlpim.files.cells import keyword
from xlpim.files.formats.grid import UnreadableError
from xlpim.files.formats.text import csv_bytes
from xlpim.files.patch import Patch
from xlpim.files.reading import WORKBOOK_SUFFIXES, many_objects
from xlpim.files.writing import backup_path, check_not_open, write_atomically
from xlpim.importers.answers import Answers
from xlpim.importers.changes import Held, Outcome, check_fits_excel
from xlpim.importers.folder import changed_files
from xlpim.importers.plan import plan_import
from xlpim.inputs.sources import read_source
from xlpim.problems import InputError, Log, Place, file_error

_PATCHABLE = (".xlsx", ".xlsm")


@many_objects()
def import_into(target: Path, kind: str, answers: Answers) -> tuple[Outcome, list[Path]]:
    """Returns what was done, and the files written. Whatever is replaced is kept as a backup."""
    is_workbook = target.suffix.lower() in WORKBOOK_SUFFIXES and not target.is_dir()
    if (is_workbook or target.is_file()) and target.suffix.lower() not in _PATCHABLE:
        remedy = "Give an .xlsx or .xlsm workbook, or a folder for CSV files."
        raise file_error(target, "Nothing can be imported into this kind of file.", remedy)
    if is_workbook and not target.exists():
        remedy = f"Make one with 'xlpim new {target.stem}.xlsm --empty', or give a folder."
        raise file_error(target, "There is no such workbook.", remedy)
    log = Log()
    held = read_source(target, log) if target.exists() else {}
    log.stop_on_errors()
    outcome = plan_import(kind, answers, held)

    if is_workbook:
        files = {target: _patched(target, held, outcome, answers.log)}
    else:
        files = changed_files(target, held, outcome.changes)
    for path in files:
        check_not_open(path)
    if is_workbook or keyword(answers.given.get("--existing")) == "replace":
        files = {backup_path(path): path.read_bytes() for path in files if path.exists()} | files
    if outcome.report:
        report = (target.parent if is_workbook else target) / f"{answers.source.stem}.import.csv"
        files[report] = csv_bytes(outcome.report.shown())
    if any(path.exists() and path.samefile(answers.source) for path in files):
        remedy = "Import into another folder, or rename the file."
        raise file_error(answers.source, "The import would write over this file.", remedy)
    write_atomically(files)
    return outcome, list(files)


def _patched(path: Path, held: Held, outcome: Outcome, log: Log) -> bytes:
    check_fits_excel(outcome.changes)
    try:
        patch = Patch(path.read_bytes())
        for change in outcome.changes:
            cells: dict[int, dict[int, object]] = defaultdict(dict)
            for strip in change.strips:
                for row, cell in enumerate(strip.cells, start=strip.row):
                    cells[row][strip.column] = cell
            title = held[change.sheet].name if change.sheet in held else change.sheet
            patch.write(title, cells, change.header_row)
        if stale := [sheet.name for sheet in held.values() if patch.has_formulas(sheet.name)]:
            message = "its formulas keep their old values until Excel opens and saves the workbook."
            log.note(Place(", ".join(stale)), message)
        return patch.content()
    except InputError:
        raise
    except (BadZipFile, LookupError, UnreadableError, ValueError) as error:
        remedy = "Save it from Excel as .xlsx or .xlsm, or import with the button."
        raise file_error(path, "It is not saved in a form that can be changed.", remedy) from error

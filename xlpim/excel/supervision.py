"""The Export, Fill a workbook, Validation pack and Verify results buttons."""

from xlpim.api import load
from xlpim.excel import live
from xlpim.excel.beside import files_beside
from xlpim.excel.desk import Desk
from xlpim.inputs.cells import CLAIMS
from xlpim.inputs.files import TEXT_SUFFIXES
from xlpim.inputs.problems import Log, problems_of
from xlpim.inputs.reader import read_book
from xlpim.qrt.filing import MODES, SCOPE, Filing, prepare
from xlpim.qrt.mapping import Form
from xlpim.qrt.workbook import qrt_workbook
from xlpim.validation import findings, verification
from xlpim.validation.pack import assemble
from xlpim.validation.workbook import pack_workbook

_MOST_NOTES = 4


def export(desk: Desk) -> str:
    filing = _filing(desk)
    files = {"qrt.xlsx": qrt_workbook(filing, desk.book.name), "qrt.csv": filing.csv()}
    workbook, cells = files_beside(desk.book, files)
    return f"{filing.summary}\n\n{SCOPE}\n\nThey are in {workbook} and {cells.name}."


def fill(desk: Desk) -> str:
    workbook = desk.file("Choose the workbook to fill. A copy is filled")
    form = Form(workbook, desk.file("Choose its mapping, with the columns sheet, cell and figure"))
    content, notes = form.filled(_filing(desk))
    [path] = files_beside(desk.book, {f"in {workbook.name}": content})
    more = [f"There are {len(notes) - _MOST_NOTES} more notes."] * (len(notes) > _MOST_NOTES)
    return "\n\n".join([f"The filled copy is {path}.", SCOPE, *notes[:_MOST_NOTES], *more])


def validate(desk: Desk) -> str:
    previous = None
    question = "Attribute last year's profit and loss too? That needs last year's input: yes or no."
    if desk.choose(question, ("no", "yes")) == "yes":
        path = desk.file("Choose last year's workbook, or any CSV file in its folder")
        path = path.parent if path.suffix.lower() in TEXT_SUFFIXES else path
        with problems_of(path):
            previous = load(path, {})
    pack = assemble(desk.inputs, previous, desk.sheets.get(CLAIMS), desk.workers, desk.progress)
    [path] = files_beside(desk.book, {"validation.xlsx": pack_workbook(pack, desk.book.name)})
    verdicts = (f"{test}: {verdict}" for test, verdict, _ in findings.verdicts(pack).rows)
    return "\n".join([*verdicts, "", f"The pack is {path}."])


def verify(desk: Desk) -> str:
    _, words = verification.verify(
        desk.file("Choose a workbook or JSON file of results"),
        lambda overrides: read_book(desk.sheets, live.folder_of(desk.book), overrides, Log()),
        desk.workers,
        desk.progress,
    )
    return words


def _filing(desk: Desk) -> Filing:
    question = "Report mortality and longevity in S.26.14 combined, or split?"
    return prepare(desk.inputs, None, desk.choose(question, MODES), desk.workers, desk.progress)

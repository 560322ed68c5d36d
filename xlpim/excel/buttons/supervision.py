"""The Export, Fill a workbook, Validation pack and Verify results buttons."""

from xlpim.excel.buttons import live
from xlpim.excel.buttons.context import ButtonContext, files_beside
from xlpim.files.reading import TEXT_SUFFIXES
from xlpim.inputs.reader import load, read_book
from xlpim.inputs.schema import CLAIMS
from xlpim.problems import Log, problems_of
from xlpim.reports.qrt.filing import MODES, SCOPE, Filing, prepare
from xlpim.reports.qrt.mapping import Form
from xlpim.reports.qrt.workbook import qrt_workbook
from xlpim.reports.workbook import as_workbook
from xlpim.studies.validation import findings
from xlpim.studies.validation.pack import assemble
from xlpim.studies.validation.report import report
from xlpim.studies.verification.verdicts import verify_results

_MOST_NOTES = 4


def export(context: ButtonContext) -> str:
    filing = _filing(context)
    files = {"qrt.xlsx": qrt_workbook(filing, context.book.name), "qrt.csv": filing.csv()}
    workbook, cells = files_beside(context.book, files)
    return f"{filing.summary}\n\n{SCOPE}\n\nThey are in {workbook} and {cells.name}."


def fill(context: ButtonContext) -> str:
    workbook = context.file("Choose the workbook to fill. A copy is filled")
    form = Form(
        workbook, context.file("Choose its mapping, with the columns sheet, cell and figure")
    )
    content, notes = form.filled(_filing(context))
    [path] = files_beside(context.book, {f"in {workbook.name}": content})
    more = [f"There are {len(notes) - _MOST_NOTES} more notes."] * (len(notes) > _MOST_NOTES)
    return "\n\n".join([f"The filled copy is {path}.", SCOPE, *notes[:_MOST_NOTES], *more])


def validate(context: ButtonContext) -> str:
    previous = None
    question = "Attribute last year's profit and loss too? That needs last year's input: yes or no."
    if context.choose(question, ("no", "yes")) == "yes":
        path = context.file("Choose last year's workbook, or any CSV file in its folder")
        path = path.parent if path.suffix.lower() in TEXT_SUFFIXES else path
        with problems_of(path):
            previous = load(path, {})
    pack = assemble(
        context.inputs, previous, context.sheets.get(CLAIMS.name), context.workers, context.progress
    )
    [path] = files_beside(
        context.book, {"validation.xlsx": as_workbook(report(pack, context.book.name))}
    )
    verdicts = (f"{test}: {verdict}" for test, verdict, _ in findings.verdicts(pack).rows)
    return "\n".join([*verdicts, "", f"The pack is {path}."])


def verify(context: ButtonContext) -> str:
    [verdict] = verify_results(
        context.file("Choose a workbook or JSON file of results"),
        lambda overrides: read_book(context.sheets, live.folder_of(context.book), overrides, Log()),
        context.workers,
        context.progress,
    )
    return verdict.words


def _filing(context: ButtonContext) -> Filing:
    question = "Report mortality and longevity in S.26.14 combined, or split?"
    return prepare(
        context.inputs, None, context.choose(question, MODES), context.workers, context.progress
    )

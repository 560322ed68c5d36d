"""Changes to an input that is a folder of CSV files."""

from collections.abc import Sequence
from pathlib import Path

from xlpim.files.cells import Fault, Sheet
from xlpim.files.formats.text import csv_bytes
from xlpim.importers.changes import Change, Held
from xlpim.inputs.numbers import AMBIGUOUS, read_numbers, shown_decimal
from xlpim.inputs.sources import sheet_files, sheet_name


def changed_files(folder: Path, held: Held, changes: Sequence[Change]) -> dict[Path, bytes]:
    """Each file's new content. One that is there keeps its delimiter and its decimal marks."""
    paths = {sheet_name(title): path for title, path in sheet_files(folder)} if held else {}
    files = {}
    for change in changes:
        sheet = held.get(change.sheet, Sheet(change.sheet, [], ","))
        path = paths.get(change.sheet, folder / f"{change.sheet}.csv")
        files[path] = csv_bytes(_changed(sheet, change), sheet.delimiter or ",")
    return files


def _changed(sheet: Sheet, change: Change) -> list[list[object]]:
    width = max(change.last_column + 1, *map(len, sheet.rows[: change.header_row + 1]), 0)
    rows: list[list[object]] = [[*row, *[None] * (width - len(row))] for row in sheet.rows]
    rows += [[None] * width for _ in range(change.last_row + 1 - len(rows))]
    usual = shown_decimal({str(cell) for row in sheet.rows[:1000] for cell in row}) or "."
    for strip in change.strips:
        cells, mark = strip.cells, usual
        if float in set(map(type, cells)):
            kept = {
                str(row[strip.column]): number
                for number, row in enumerate(sheet.rows)
                if strip.column < len(row) and not 0 <= number - strip.row < len(cells)
            }
            mark = _decimal_mark(sheet, strip.column, kept) or usual
            cells = [_text(cell, mark) if isinstance(cell, float) else cell for cell in cells]
        for row, cell in zip(rows[strip.row :], cells, strict=False):
            row[strip.column] = cell
    while rows and all(cell is None for cell in rows[-1]):
        rows.pop()
    return rows


def _decimal_mark(sheet: Sheet, column: int, texts: dict[str, int]) -> str | None:
    """A new number must not settle a doubt about the old ones."""
    if mark := shown_decimal(texts):
        return mark
    for text, number in read_numbers(texts).items():
        if isinstance(number, Fault) and number.remedy == AMBIGUOUS:
            remedy = "Write this column with no thousands separator, and import again."
            raise sheet.place(texts[text], column).error(f"It {number.message}", remedy)
    return None


def _text(number: float, mark: str) -> str:
    """In full, and never with exactly three decimals, which could be read as thousands.

    >>> _text(1.125, ","), _text(2000.0, ".")
    ('1,1250', '2000')
    """
    text = repr(number).removesuffix(".0")
    return (text + "0" * (text[-4:-3] == "." and "e" not in text)).replace(".", mark)

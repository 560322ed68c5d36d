"""Add a country's HMD data to an open workbook, below what is already there."""

import contextlib
from collections.abc import Sequence
from itertools import count
from pathlib import Path
from typing import Any

from xlpim.excel import live
from xlpim.excel.live import ButtonError, Edit
from xlpim.inputs.cells import Sheet, keyword
from xlpim.inputs.hmd import SEXES, data_rows
from xlpim.inputs.kinds import Choice, tidy_name
from xlpim.inputs.populations import DATA_HEADER
from xlpim.inputs.problems import Log, Place
from xlpim.inputs.table import find_header


def import_hmd(book: Any, file: Path, answer: str) -> str:
    """Returns what to tell the user. A population that is already there is left as it is."""
    [sex] = Choice(SEXES).read([answer])
    if not isinstance(sex, str):
        raise ButtonError(f"'{answer}' is not one of {', '.join(SEXES)}.")
    log = Log()
    sheets = live.read_inputs(book, log)
    log.stop_on_errors()
    taken = {
        tidy_name(cell).casefold()
        for title in ("Populations", "MortalityData", "LifeTables")
        for row in (sheets[title].rows if title in sheets else ())
        for cell in row
        if isinstance(cell, str)
    }
    stem = tidy_name(f"{file.parent.name}_{sex}")
    names = (stem if number == 1 else f"{stem}_{number}" for number in count(1))
    name = next(name for name in names if name.casefold() not in taken)
    rows = data_rows(file.parent, sex, name, Place("Import HMD data"))

    with live.quiet(book.app), contextlib.ExitStack() as undo:
        for title, header, new in (
            ("MortalityData", DATA_HEADER, rows),
            ("Populations", ["population"], [[name]]),
        ):
            held = sheets.get(title, Sheet(title, []))
            sheet = book.sheets[held.name] if title in sheets else live.add_sheet(book, title, undo)
            _append(sheet, held, header, new, undo)
        undo.pop_all()
    return (
        f"Added the population '{name}', with data from {rows[0][1]} to {rows[-1][1]}. Name it in "
        "a cohort's mortality column, and choose the years to fit in the Populations sheet."
    )


def _append(
    sheet: Any,
    held: Sheet,
    header: list[str],
    rows: Sequence[Sequence[Any]],
    undo: contextlib.ExitStack,
) -> None:
    if not held.rows:
        live.apply([Edit(sheet, 0, 0, [header, *map(list, rows)])], undo)
        return
    top = find_header(held, set(header))
    titles = [] if top is None else [keyword(cell) for cell in held.rows[top]]
    if top is None or not set(header) <= set(titles):
        raise ButtonError(f"The {held.name} sheet needs the columns {', '.join(header)}.")
    # One column at a time, as the user's may be in any order and have others between them.
    start = len(held.rows)
    edits = [
        Edit(sheet, start, titles.index(title), [[row[index]] for row in rows])
        for index, title in enumerate(header)
    ]
    live.apply(edits, undo)
    for table in sheet.tables:
        if table.range.row == top + 1:
            first, last = table.range.column, table.range.last_cell.column
            table.resize(sheet.range((top + 1, first), (start + len(rows), last)))

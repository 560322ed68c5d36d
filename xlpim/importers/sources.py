"""The sheets of a file that is to be imported."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from xlpim.files.cells import Sheet
from xlpim.files.formats.text import read_text
from xlpim.files.reading import is_workbook, read_file, reading
from xlpim.importers.answers import Answers
from xlpim.inputs.hmd import as_lines
from xlpim.inputs.table import Column, find_header, has_cells, header_keywords
from xlpim.problems import Log

# HMD's largest files are under 3 MB.
_LARGEST_SPACED_TEXT = 20_000_000


def source_sheets(path: Path, log: Log) -> list[Sheet]:
    """Those with any cells. A text file's one sheet has the name of the file."""
    with reading(path):
        if is_workbook(path):
            sheets = read_file(path, log)
        else:
            sheets = [replace(_spaced(path) or read_file(path, log)[0], name=path.name)]
    return list(filter(has_cells, sheets))


def _spaced(path: Path) -> Sheet | None:
    """A file in HMD's layout. A blank would shift the rest of its line, so there may be none."""
    text = read_text(path, Log()) if path.stat().st_size < _LARGEST_SPACED_TEXT else ""
    lines = as_lines(path, text) if re.search(r"(?im)^ *year +age ", text[:20_000]) else None
    if lines:
        top = find_header(lines, {"year", "age"}) or 0
        for number, words in enumerate(lines.rows[top:], start=top):
            if words and len(words) != len(lines.rows[top]):
                message = "This line does not have one value under each header."
                raise lines.place(number, 0).error(message, "Download the file again.")
    return lines


def sheets_with(answers: Answers, columns: Sequence[Column], what: str) -> list[Sheet]:
    keywords, sheets = header_keywords(columns), source_sheets(answers.source, answers.log)
    if found := [sheet for sheet in sheets if find_header(sheet, keywords) is not None]:
        return found
    names = " and ".join(column.name for column in columns)
    raise answers.place.error(f"It has no header with {what}.", f"Head the columns {names}.")

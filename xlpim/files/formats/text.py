"""Text files: their encoding, and CSV as spreadsheets and other programs write it."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from xlpim.files.cells import Sheet
from xlpim.files.formats.grid import UnreadableError, check_size
from xlpim.problems import Log, Place

_DELIMITERS = ",;\t|"
_BYTE_ORDER_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
# Windows-1252 leaves five bytes undefined. They are kept distinct, as other code pages use them.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
# What Cyrillic, Greek and Central European words look like when decoded as Windows-1252.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[A-Za-z][¹³¿¾\x81-\x9d]")
# A spreadsheet takes text that starts like this for a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_SIGNED_NUMBER = re.compile(r"\s*[+-][\d.,' \u00a0\u202f]*(?:[eE][+-]?\d+)? ?[%‰€$£¥]?\s*")
_CHUNK = 1 << 20


def read_text(path: Path, log: Log) -> str:
    """Decode by the byte-order mark; without one, as UTF-16, UTF-8 or else Windows-1252."""
    _check_lines(path)
    content = path.read_bytes()
    start = content[:200]
    marked = (name for marks, name in _BYTE_ORDER_MARKS if start.startswith(marks))
    encoding = next(marked, "utf-8-sig")
    if encoding == "utf-8-sig" and 3 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig" or content.startswith(codecs.BOM_UTF8):
            raise UnreadableError("Its text is damaged.", "Save it again as CSV UTF-8.") from error
        text = codecs.charmap_decode(content, "strict", _WESTERN)[0]
        if _NOT_WESTERN.search(text):
            message = "its letters may be wrong, as it is read as Windows-1252. Save it as UTF-8."
            log.note(Place(path.name), message)
    if "\0" in text:
        raise UnreadableError("This is not CSV text.", "Save it from Excel as CSV UTF-8.")
    return text.removesuffix("\x1a")  # the end-of-file mark of old systems


def _check_lines(path: Path) -> None:
    """Refuse a file with too many bytes, rows or cells, before it is loaded into memory."""
    check_size(path.stat().st_size)
    counts = dict.fromkeys(f"\n\r{_DELIMITERS}", 0)
    with path.open("rb") as file:
        while chunk := file.read(_CHUNK):
            counts = {mark: count + chunk.count(ord(mark)) for mark, count in counts.items()}
            check_size(rows=max(counts["\n"], counts["\r"]), cells=max(counts.values()))


def read_csv(title: str, text: str) -> Sheet:
    if hint := re.match(r'"?sep=(.)"?[,;]*(?:\r\n?|\n)', text, re.IGNORECASE):
        text, delimiter = text[hint.end() :], hint[1]  # Excel does not show it as a row
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _fit(text[:20_000], mark))
    stream = io.StringIO(text, newline="")
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=delimiter != " ", strict=True)
    try:
        rows = list(map(tuple, reader))
    except csv.Error as error:
        message, remedy = f"It is not valid CSV: {error}.", "Look for a stray quotation mark."
        raise UnreadableError(message, remedy, f"line {reader.line_num}") from error
    if re.search(r"'\s*[=+\-@]", text):
        rows = [tuple(map(_unguarded, row)) for row in rows]
    return Sheet(title, rows, delimiter)


def csv_bytes(rows: Iterable[Sequence[object]], delimiter: str = ",") -> bytes:
    """CSV as UTF-8 with a byte-order mark, for Excel. Text is escaped so that none is a formula.

    >>> csv_bytes([["=1+1", "@x", -1.5, "-2,5", "a"]], ";")[3:]
    b"'=1+1;'@x;-1.5;-2,5;a\\r\\n"
    """
    stream = io.StringIO(newline="")
    guarded = ([_guarded(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    csv.writer(stream, delimiter=delimiter).writerows(guarded)
    return stream.getvalue().encode("utf-8-sig")


def _guarded(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) and not _SIGNED_NUMBER.fullmatch(text) else text


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _fit(start: str, delimiter: str) -> tuple[int, int]:
    """How well a delimiter fits: how many early lines it splits, then the most words it finds.

    Words break a tie because a decimal comma splits numbers but not the header. A line counts only
    if a decimal or thousands comma cannot be all that splits it.
    """
    lines = start.splitlines()[:50]
    if delimiter == ",":
        lines = [line for line in lines if not re.fullmatch(r"[^,]*[;\t|].*\d,\d.*", line)]
    split = [cells for line in lines if len(cells := line.split(delimiter)) > 1]
    words = (sum(cell.strip('" ')[:1].isalpha() for cell in cells) for cells in split)
    return len(split), max(words, default=0)

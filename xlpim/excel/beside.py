"""Files that a button leaves beside its workbook."""

import contextlib
import tempfile
from itertools import count
from pathlib import Path
from typing import Any

from xlpim.excel import live
from xlpim.reports.files import write_atomically


def files_beside(book: Any, contents: dict[str, bytes]) -> list[Path]:
    """Write them under the workbook's name with each key added, and open the first."""
    folder = live.folder_of(book)
    if not (folder.is_absolute() and folder.is_dir()):  # not yet saved, or online
        folder = Path(tempfile.gettempdir())
    names = [Path(f"{Path(book.name).stem} {name}") for name in contents]
    # An earlier one may be open, or have the user's remarks in it.
    for number in count(1):
        paths = [folder / f"{n.stem}{f' {number}' * (number > 1)}{n.suffix}" for n in names]
        if not any(path.exists() for path in paths):
            break
    try:
        write_atomically(dict(zip(paths, contents.values(), strict=True)))
    except OSError as error:
        raise live.ButtonError(f"Cannot write {error.filename}: {error.strerror}.") from error
    with contextlib.suppress(Exception):  # a Mac may refuse access; the message says where it is
        book.app.books.open(str(paths[0]))
    return paths

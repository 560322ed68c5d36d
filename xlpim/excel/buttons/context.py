"""What a button that studies or reports on a book works with."""

import contextlib
import tempfile
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from xlpim.excel.buttons import live
from xlpim.files.cells import Sheet
from xlpim.files.writing import write_atomically
from xlpim.importers.answers import Answers, CancelledError, Dialog
from xlpim.inputs.kinds import Choice, Kind
from xlpim.model.book import Book
from xlpim.tasks import Progress, Workers


@dataclass(frozen=True)
class ButtonContext:
    """An open workbook whose inputs are sound, and the means to ask and to run."""

    book: Any
    sheets: dict[str, Sheet]
    inputs: Book
    dialog: Dialog
    workers: Workers
    progress: Progress

    def ask(self, question: str, kind: Kind, suggested: str) -> Any:
        """Raises CancelledError."""
        return Answers(Path(), {}, self.dialog).need("answer", kind, question, suggested)

    def choose(self, question: str, options: tuple[str, ...]) -> str:
        return self.ask(question, Choice(options), options[0])

    def file(self, title: str) -> Path:
        if not (chosen := self.dialog.choose_file(title)):
            raise CancelledError
        return Path(chosen)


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

"""What a button that studies or reports on a book works with."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xlpim.book import Book
from xlpim.calculation import Progress
from xlpim.imports.answers import Answers, CancelledError, Dialog
from xlpim.inputs.cells import Sheet
from xlpim.inputs.kinds import Choice, Kind
from xlpim.parallel import Workers


@dataclass(frozen=True)
class Desk:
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

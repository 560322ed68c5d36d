"""What a file leaves open. A command takes the answers as options, and a button asks for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

from xlpim.files.cells import Fault, Sheet
from xlpim.inputs.kinds import Choice, Kind, Name, read_option, tidy_name
from xlpim.inputs.numbers import DECIMAL_MARKS
from xlpim.problems import Log, Place, listed, suggestion

_MOST_LISTED = 20


class Dialog(Protocol):
    """Each gives "" if the user cancels."""

    def ask(self, question: str, suggested: str) -> str: ...

    def choose_file(self, title: str) -> str: ...


class CancelledError(Exception):
    pass


class OneOf(Name):
    """A sheet, column or country of a file. Unlike a Choice, it tells "q" from "q %"."""

    def __init__(self, options: Sequence[str]) -> None:
        self.options = list(options)

    @property
    def listed(self) -> str:
        return listed(self.options, _MOST_LISTED)

    def _convert(self, cell: Any) -> str | Fault:
        text = tidy_name(cell)
        alike = [o for o in self.options if tidy_name(o).casefold() == text.casefold()]
        remedy = f"{suggestion(text, self.options)}It has {self.listed}."
        unknown = Fault(f"is '{text}', which is not in the file.", remedy)
        return text if text in alike else next(iter(alike), unknown)


@dataclass
class Answers:
    """`given` is by option, as in "--country" or "--set product". An answer is kept in it."""

    source: Path
    given: dict[str, str]
    dialog: Dialog | None = None
    log: Log = field(default_factory=Log)
    used: set[str] = field(default_factory=set)

    @property
    def place(self) -> Place:
        return Place(self.source.name)

    def get(self, option: str, kind: Kind) -> Any:
        """The value of an option, or None if it is not given. Raises InputError."""
        self.used.add(option)
        return read_option(kind, [self.given.get(option)], option)[0]

    def ask(self, option: str, kind: Kind, question: str, suggested: str = "") -> Any:
        """The answer; or, with nobody to ask, None and a problem in the log."""
        value, complaint = self.get(option, kind), ""
        while value is None and self.dialog:
            if not (text := self.dialog.ask(complaint + question, suggested).strip()):
                raise CancelledError
            [value] = kind.read([text])
            if isinstance(value, Fault):
                complaint = f"That answer {value.message} {value.remedy}\n\n"
                value = None
            else:
                self.given[option] = str(value) if isinstance(kind, Choice) else text
        if value is None:
            example = f"{option}{'=' if ' ' in option else ' '}{suggested or '...'}"
            self.log.error(self.place, question, f"Answer with {example}")
        return value

    def need(self, option: str, kind: Kind, question: str, suggested: str = "") -> Any:
        """As `ask`, where nothing more can be done without the answer."""
        value = self.ask(option, kind, question, suggested)
        self.log.stop_on_errors()
        return value

    def sheet(self, sheets: Sequence[Sheet], what: str) -> Sheet:
        """The one of several that the user means. It takes their word on the decimal mark."""
        titles = OneOf([sheet.name for sheet in sheets])
        title = self.get("--sheet", titles) or sheets[0].name
        if len(sheets) > 1:
            question = f"Which sheet has the {what}: {titles.listed}?"
            title = self.need("--sheet", titles, question, sheets[0].name)
        return self.marked(sheets[titles.options.index(title)])

    def marked(self, sheet: Sheet) -> Sheet:
        return replace(sheet, decimal_mark=self.get("--decimal-mark", Choice(DECIMAL_MARKS)))

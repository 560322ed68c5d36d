"""What an import changes, and what it tells the user."""

from dataclasses import dataclass

from xlpim.imports.changes import Change
from xlpim.reports.tables import Table


@dataclass(frozen=True)
class Outcome:
    """The first `book_rows` of a `report` are its reconciliation."""

    changes: list[Change]
    message: str
    report: Table | None = None

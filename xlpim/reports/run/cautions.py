"""What must be said beside a best estimate, in the lengths that the reports have room for."""

from collections.abc import Iterable

from xlpim.engine.notes import premium_cautions, premium_caveats
from xlpim.model.book import Book, Cohort
from xlpim.reports.description import CAUTION_WORD, GAP, Caution, Space


def caveats(cohorts: Iterable[Cohort]) -> list[str]:
    """Each one that applies to any of these cohorts."""
    return sorted({caveat for cohort in cohorts for caveat in premium_caveats(cohort)})


def in_brief(cohorts: Iterable[Cohort]) -> str | None:
    return "; ".join(caveats(cohorts)) or None


def as_line(cohorts: Iterable[Cohort]) -> str:
    """Empty if there is nothing to say."""
    words = in_brief(cohorts)
    return f"{CAUTION_WORD} {words}" if words else ""


def in_full(book: Book | None) -> Caution | Space:
    """With the cohorts' names and the remedy. It takes one row either way, so no cell moves."""
    words = " ".join(premium_cautions(book)) if book else ""
    return Caution(words) if words else GAP

"""Cohorts in blocks, each of which is one task."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

from xlpim.book import Book
from xlpim.calculation.values import position_of
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.risk.release import Release, SurvivalChanges
from xlpim.risk.year_end import Position

# A block returns arrays as long as the scenarios, so it is not small; but Ctrl-C waits for it.
_FEWEST_BLOCKS, _USUAL_SIZE = 16, 16


def blocks(book: Book) -> list[list[int]]:
    """The cohorts' numbers. Those with the same rates stay together, whatever their rows' order."""
    size = min(max(len(book.cohorts) // _FEWEST_BLOCKS, 1), _USUAL_SIZE)
    found: list[list[int]] = [[]]
    for alike in book.with_same_rates():
        for start in range(0, len(alike), 2 * size):
            if len(found[-1]) >= size:
                found.append([])
            found[-1] += alike[start : start + 2 * size]
    return found


def with_releases(
    book: Book, block: Sequence[int], revised: Mapping[Population, Forecast]
) -> Iterator[tuple[int, Position, Release | None]]:
    for _, group in groupby(block, key=lambda number: book.cohorts[number].rates):
        positions = {number: position_of(book.cohorts[number], book.market) for number in group}
        longest = max(positions, key=lambda number: book.cohorts[number].years_left)
        cohort, changes = book.cohorts[longest], None
        if isinstance(cohort.mortality, Population):
            revised_q = cohort.revised_q(revised[cohort.mortality])
            changes = SurvivalChanges.of(positions[longest].q[1:], revised_q)
        for number, position in positions.items():
            yield number, position, Release.of(position, changes) if changes else None

"""A simulation of each life's death, which checks the exact distributions independently."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from xlpim.arrays import Floats
from xlpim.model.book import Book
from xlpim.risk.simulation.deaths import DeathSampler
from xlpim.risk.simulation.sample import Sample
from xlpim.tasks import Stream, Workers, chunks
from xlpim.valuation.premiums import position_of

# The deaths that a book may draw in all, unless that leaves too few scenarios.
_MOST_DEATHS, _FEWEST_SCENARIOS = 30_000_000, 5000
_CHUNK = 2**16


def life_by_life(book: Book, workers: Workers) -> Iterator[Sample]:
    """Each cohort's idiosyncratic CDR."""
    cost = sum(DeathSampler(c.lives, c.q_from(c.elapsed)[0]).cost for c in book.cohorts)
    count = min(book.settings.scenarios, max(int(_MOST_DEATHS / cost), _FEWEST_SCENARIOS))
    parts = chunks(count, _CHUNK)
    items = ((number, rows) for number in range(len(book.cohorts)) for rows in parts)
    drawn = workers.map(_draw, book, items)
    for _ in book.cohorts:
        yield Sample(np.concatenate(list(islice(drawn, len(parts)))))


def _draw(book: Book, item: tuple[int, slice]) -> Floats:
    cohort, rows = book.cohorts[item[0]], item[1]
    position, count = position_of(cohort, book.market), rows.stop - rows.start
    generator = Stream(book.settings.seed, f"lives of {cohort.name}").generator(rows.start)
    surprise = DeathSampler(cohort.lives, float(position.q[0])).draw(generator, count)
    value = position.sum_at_risk()
    if value.depends_on_fund:
        return surprise * value.sample(generator.standard_normal(count))
    return surprise * value.central

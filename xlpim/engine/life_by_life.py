"""A simulation of each life's death, which checks the exact distributions independently."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from xlpim.arrays import Floats
from xlpim.engine.cohorts import CohortOutputs
from xlpim.model.book import Book
from xlpim.risk.exact.cohort import SCR_TOLERANCE
from xlpim.risk.figures import simulated_figures
from xlpim.risk.lives import LivesAtRisk, lives_at_risk
from xlpim.risk.simulation.deaths import DeathSampler
from xlpim.risk.simulation.sample import Sample
from xlpim.tasks import Stream, Workers, chunks
from xlpim.valuation.premiums import unit_position

# The deaths that a book may draw in all, unless that leaves too few scenarios.
_MOST_DEATHS, _FEWEST_SCENARIOS = 30_000_000, 5000
_CHUNK = 2**16


def checked_life_by_life(book: Book, cohorts: CohortOutputs, workers: Workers) -> CohortOutputs:
    """The same outputs, with each cohort's simulated figures and whether they agree."""
    confidence, results = book.settings.confidence, dict(cohorts.results)
    for number, sample in enumerate(life_by_life(book, workers)):
        result = results[number]
        simulated = replace(simulated_figures(sample, confidence), distribution=None)
        point = -result.risk.idiosyncratic.scr
        results[number] = replace(
            result,
            risk=replace(result.risk, simulated=simulated),
            simulation_agrees=sample.is_consistent_with(point, 1 - confidence, SCR_TOLERANCE),
        )
    return replace(cohorts, results=results)


def life_by_life(book: Book, workers: Workers) -> Iterator[Sample]:
    """Each cohort's idiosyncratic CDR, in the book's order."""
    lives = (LivesAtRisk.alike(c.lives, c.q_from(c.elapsed)[0]) for c in book.cohorts)
    cost = sum(DeathSampler(each).cost for each in lives)
    count = min(book.settings.scenarios, max(int(_MOST_DEATHS / cost), _FEWEST_SCENARIOS))
    parts = chunks(count, _CHUNK)
    items = ((number, rows) for number in range(len(book.cohorts)) for rows in parts)
    drawn = workers.map(_draw, book, items)
    for _ in book.cohorts:
        yield Sample(np.concatenate(list(islice(drawn, len(parts)))))


def _draw(book: Book, item: tuple[int, slice]) -> Floats:
    cohort, rows = book.cohorts[item[0]], item[1]
    lives, sum_at_risk = lives_at_risk(cohort, unit_position([cohort], book.market))
    generator = Stream(book.settings.seed, f"lives of {cohort.name}").generator(rows.start)
    surprise = DeathSampler(lives).draw(generator, rows.stop - rows.start)
    if sum_at_risk.depends_on_fund:
        return surprise * sum_at_risk.sample(generator.standard_normal(len(surprise)))
    return surprise * sum_at_risk.central

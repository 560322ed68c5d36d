"""Each cohort's values and risks. Cohorts go through the scenarios in blocks, one block a task."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from xlpim.arrays import Floats
from xlpim.engine.refits import Refits
from xlpim.engine.results import CohortResult, Risk
from xlpim.model.book import Book, Cohort
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.risk.exact.book import CohortRisk
from xlpim.risk.exact.cohort import SCR_TOLERANCE, exact_cdr
from xlpim.risk.exact.fund import raw_moments
from xlpim.risk.figures import Figures, exact_figures, qis2, simulated_figures
from xlpim.risk.lives import LivesAtRisk, lives_at_risk
from xlpim.risk.simulation.cohort import CohortSimulation, Parts, add_parts, simulate, total_of
from xlpim.risk.simulation.deaths import DeathSampler
from xlpim.risk.simulation.sample import Sample
from xlpim.risk.simulation.scenarios import Scenarios
from xlpim.risk.simulation.trend import Release, SurvivalChanges
from xlpim.solvency.standard_formula import charges
from xlpim.tasks import Stream, Workers, chunks
from xlpim.valuation.hedge import holdings
from xlpim.valuation.premiums import premium_rate, unit_position, values_of
from xlpim.valuation.pricer import Position

# A block returns arrays as long as the scenarios, so it is not small; but Ctrl-C waits for it.
_FEWEST_BLOCKS, _USUAL_SIZE = 16, 16
# In a larger book a cohort has no charts, and its own figures use only some of the scenarios.
_MOST_IN_FULL, _FEWEST_SCENARIOS = 20, 100_000

# The deaths that the life-by-life check may draw in all, unless that leaves too few scenarios.
_MOST_DEATHS, _FEWEST_CHECKED = 30_000_000, 5000
_CHUNK = 2**16


class Segment(NamedTuple):
    """Cohorts whose scenarios are added up together. `exposure` is the risk that they mainly bear,
    mortality or longevity, or blank if the run does not ask for that."""

    exposure: str
    is_linked: bool


@dataclass(frozen=True, eq=False)
class Run:
    """What all the cohorts of a run share."""

    book: Book
    refits: Refits
    scenarios: Scenarios
    reporting: bool


@dataclass(frozen=True, eq=False)
class CohortOutputs:
    """Each cohort's result and exact risk by its number, and each segment's CDR by scenario."""

    results: dict[int, CohortResult] = field(default_factory=dict)
    risks: dict[int, CohortRisk] = field(default_factory=dict)
    segments: dict[Segment, Parts] = field(default_factory=dict)

    def total(self) -> Floats:
        """The total CDR of all these cohorts, by scenario."""
        return total_of(add_parts(self.segments.values()))


def run_cohorts(run: Run, workers: Workers, progress: Callable[[float], None]) -> CohortOutputs:
    outputs = CohortOutputs()
    for block in workers.map(_run_block, run, blocks(run.book)):
        outputs.results.update(block.results)
        outputs.risks.update(block.risks)
        for segment, parts in block.segments.items():
            outputs.segments[segment] = add_parts([outputs.segments.get(segment, {}), parts])
        progress(len(outputs.results) / len(run.book.cohorts))
    return outputs


def blocks(book: Book) -> list[list[int]]:
    """The cohorts' numbers, in blocks that keep those with the same rates together."""
    size = min(max(len(book.cohorts) // _FEWEST_BLOCKS, 1), _USUAL_SIZE)
    numbers: list[list[int]] = [[]]
    for alike in book.with_same_rates():
        for start in range(0, len(alike), 2 * size):
            if len(numbers[-1]) >= size:
                numbers.append([])
            numbers[-1] += alike[start : start + 2 * size]
    return numbers


def with_releases(
    book: Book, block: Sequence[int], revised: Mapping[Population, Forecast]
) -> Iterator[tuple[int, Position, Release | None]]:
    """Each cohort's number, its policy with a sum insured of 1, and any trend risk."""
    for _, group in groupby(block, key=lambda number: book.cohorts[number].rates):
        units = {number: unit_position([book.cohorts[number]], book.market) for number in group}
        longest = max(units, key=lambda number: book.cohorts[number].years_left)
        cohort, changes = book.cohorts[longest], None
        if trend := cohort.mortality.trend:
            changes = SurvivalChanges.of(units[longest].q[0, 1:], cohort.revised_q(revised[trend]))
        for number, unit in units.items():
            yield number, unit, Release.of(unit, changes) if changes else None


def other_risks(
    idiosyncratic: Figures, parts: Parts, batches: int, confidence: float
) -> tuple[Figures | None, Figures | None, Figures]:
    """The trend, current-year and total figures. If the first two are nil, the total is exact."""
    trend, current_year = (
        simulated_figures(Sample(parts[name], batches), confidence) if name in parts else None
        for name in ("trend", "current_year")
    )
    if any(parts[name].any() for name in parts.keys() & {"trend", "current_year"}):
        return trend, current_year, simulated_figures(Sample(total_of(parts), batches), confidence)
    return trend, current_year, idiosyncratic


def _run_block(run: Run, numbers: list[int]) -> CohortOutputs:
    block = CohortOutputs()
    revised = {population: own.forecast for population, own in run.refits.by_population.items()}
    for number, unit, release in with_releases(run.book, numbers, revised):
        block.results[number], block.risks[number] = _run_cohort(
            run, run.book.cohorts[number], unit, release, block.segments
        )
    return block


def _run_cohort(
    run: Run, cohort: Cohort, unit: Position, release: Release | None, sums: dict[Segment, Parts]
) -> tuple[CohortResult, CohortRisk]:
    """Also adds the cohort's CDR in each scenario to its segment in `sums`."""
    settings, q = run.book.settings, float(unit.q[0, 0])
    position = unit.scaled(cohort.lives.total)
    standard = charges(position)

    lives, sum_at_risk = lives_at_risk(cohort, unit)
    exact = exact_cdr(lives, sum_at_risk, settings.confidence)
    idiosyncratic = exact_figures(exact.distribution, exact.moments, settings.confidence)

    simulation = CohortSimulation(cohort.lives, q, exact.surprise, sum_at_risk, release)
    if trend := cohort.mortality.trend:
        revisions = run.refits.by_population[trend]
        chances, deaths = revisions.q.get(cohort.name), revisions.deaths.get(cohort.name)
        simulation = replace(simulation, chances=chances, deaths=deaths)
    segment = Segment(standard.exposure if run.reporting else "", cohort.contract.is_linked)
    stream = Stream(settings.seed, f"cohort {cohort.name}")
    own = _simulate_into(sums.setdefault(segment, {}), run, simulation, stream)
    others = other_risks(idiosyncratic, own, len(run.scenarios.batches), settings.confidence)

    mean_at_risk = raw_moments(sum_at_risk)[0]
    # `simulated` is a placeholder until the life-by-life check has run.
    risk = Risk(idiosyncratic, idiosyncratic, qis2(cohort.lives, q, mean_at_risk), *others)
    if len(run.book.cohorts) <= _MOST_IN_FULL:
        risk = risk.charted()
    result = CohortResult(
        cohort=cohort,
        q=q,
        premium_rate=premium_rate(cohort, unit.market),
        sum_at_risk=cohort.lives.total * mean_at_risk,
        values=values_of(cohort, unit.market),
        holdings=holdings(position),
        risk=risk if len(run.book.cohorts) == 1 else risk.without_distributions(),
        accuracy=exact.accuracy,
        standard_formula=standard,
    )
    return result, CohortRisk.of(lives, exact.surprise, sum_at_risk)


def _simulate_into(sums: Parts, run: Run, cohort: CohortSimulation, stream: Stream) -> Parts:
    """Add the cohort's CDR to `sums`. Returns the scenarios that its own figures need."""
    count = len(run.scenarios)
    stride = math.ceil(len(run.book.cohorts) / _MOST_IN_FULL)
    stride, kept = max(min(stride, count // _FEWEST_SCENARIOS), 1), defaultdict(list)
    for rows, parts in simulate(cohort, run.scenarios, stream):
        for name, results in parts.items():
            if name not in sums:
                sums[name] = np.zeros(count)
            sums[name][rows] += results
            if cohort.release:
                kept[name].append(np.ascontiguousarray(results[::stride]))
    return {name: np.concatenate(pieces) for name, pieces in kept.items()}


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
    count = min(book.settings.scenarios, max(int(_MOST_DEATHS / cost), _FEWEST_CHECKED))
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

"""A block of cohorts through the joint scenarios. Only their figures and their sums are kept."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from xlpim.engine.results import CohortResult, Risk
from xlpim.model.book import Book, Cohort
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import Revisions
from xlpim.risk.exact.book import CohortRisk
from xlpim.risk.exact.cohort import exact_cdr
from xlpim.risk.exact.fund import raw_moments
from xlpim.risk.figures import Figures, exact_figures, qis2, simulated_figures
from xlpim.risk.simulation.cohort import CohortSimulation, Parts, simulate, total_of
from xlpim.risk.simulation.sample import Sample
from xlpim.risk.simulation.scenarios import Scenarios
from xlpim.risk.simulation.trend import Release, SurvivalChanges
from xlpim.solvency.standard_formula import charges
from xlpim.tasks import Stream
from xlpim.valuation.premiums import position_of, values_of
from xlpim.valuation.pricer import holdings
from xlpim.valuation.year_end import Position

# A block returns arrays as long as the scenarios, so it is not small; but Ctrl-C waits for it.
_FEWEST_BLOCKS, _USUAL_SIZE = 16, 16

# In a larger book a cohort has no charts, and its own figures use only some of the scenarios.
_MOST_IN_FULL, _FEWEST_SCENARIOS = 20, 100_000

# Which risk the cohorts mainly bear, where that is asked for, and whether they are linked.
Kind = tuple[str, bool]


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


@dataclass(frozen=True, eq=False)
class Run:
    book: Book
    refits: dict[Population, Revisions]
    scenarios: Scenarios
    by_exposure: bool


@dataclass(frozen=True, eq=False)
class Block:
    """By cohort number, and the results by scenario added up for each kind of cohort."""

    results: dict[int, CohortResult]
    sources: dict[int, CohortRisk]
    sums: dict[Kind, Parts]


def run_block(run: Run, numbers: list[int]) -> Block:
    block = Block({}, {}, {})
    revised = {population: found.forecast for population, found in run.refits.items()}
    for number, position, release in with_releases(run.book, numbers, revised):
        found = _run_cohort(run, run.book.cohorts[number], position, release, block.sums)
        block.results[number], block.sources[number] = found
    return block


def other_risks(
    idiosyncratic: Figures, parts: Parts, batches: int, confidence: float
) -> tuple[Figures | None, Figures | None, Figures]:
    """Trend, current year and total. Where those add nothing, the total is the idiosyncratic."""
    trend, current_year = (
        simulated_figures(Sample(parts[name], batches), confidence) if name in parts else None
        for name in ("trend", "current_year")
    )
    if any(parts[name].any() for name in parts.keys() & {"trend", "current_year"}):
        return trend, current_year, simulated_figures(Sample(total_of(parts), batches), confidence)
    return trend, current_year, idiosyncratic


def _run_cohort(
    run: Run, cohort: Cohort, position: Position, release: Release | None, sums: dict[Kind, Parts]
) -> tuple[CohortResult, CohortRisk]:
    settings, lives = run.book.settings, cohort.lives
    q, sum_at_risk = float(position.q[0]), position.sum_at_risk()
    exact = exact_cdr(lives, q, sum_at_risk, settings.confidence)
    headline = exact_figures(exact.distribution, exact.moments, settings.confidence)
    standard = charges(position, lives.total)

    revisions = run.refits[cohort.mortality] if isinstance(cohort.mortality, Population) else None
    drawn = (revisions.q.get(cohort.name), revisions.deaths.get(cohort.name)) if revisions else ()
    exposure = CohortSimulation(lives, q, exact.surprise, sum_at_risk, release, *drawn)
    kind = standard.exposure * run.by_exposure, cohort.contract.is_linked
    own = _add(
        run, exposure, Stream(settings.seed, f"cohort {cohort.name}"), sums.setdefault(kind, {})
    )

    per_unit = raw_moments(sum_at_risk)[0]
    others = other_risks(headline, own, len(run.scenarios.batches), settings.confidence)
    # The life-by-life check comes later, and takes the second place.
    risk = Risk(headline, headline, qis2(lives, q, per_unit), *others)
    if len(run.book.cohorts) <= _MOST_IN_FULL:
        risk = risk.charted()
    result = CohortResult(
        cohort=cohort,
        q=q,
        premium_rate=position.premium,
        sum_at_risk=lives.total * per_unit,
        values=values_of(cohort, position),
        holdings=holdings(position.portfolio(), position.market, cohort.fund_value, lives.total),
        risk=risk if len(run.book.cohorts) == 1 else risk.without_distributions(),
        accuracy=exact.accuracy,
        standard_formula=standard,
    )
    return result, CohortRisk.of(lives, q, exact.surprise, sum_at_risk)


def _add(run: Run, exposure: CohortSimulation, stream: Stream, sums: Parts) -> Parts:
    """Add the cohort to the sums. Returns the results that its own figures need."""
    count = len(run.scenarios)
    stride = math.ceil(len(run.book.cohorts) / _MOST_IN_FULL)
    stride, kept = max(min(stride, count // _FEWEST_SCENARIOS), 1), defaultdict(list)
    for rows, parts in simulate(exposure, run.scenarios, stream):
        for name, results in parts.items():
            if name not in sums:
                sums[name] = np.zeros(count)
            sums[name][rows] += results
            if exposure.release:
                kept[name].append(np.ascontiguousarray(results[::stride]))
    return {name: np.concatenate(pieces) for name, pieces in kept.items()}

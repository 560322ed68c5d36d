"""A block of cohorts through the joint scenarios. Only their figures and their sums are kept."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from xlpim.book import Book, Cohort
from xlpim.calculation.blocks import with_releases
from xlpim.calculation.values import values_of
from xlpim.mortality.population import Population
from xlpim.mortality.revision import Revisions
from xlpim.parallel import Stream
from xlpim.results import CohortResult, Risk
from xlpim.risk.book_distribution import Source
from xlpim.risk.cohort_draws import Exposure, Parts, simulate, total_of
from xlpim.risk.factors import qis2
from xlpim.risk.figures import Figures, exact_figures, simulated_figures
from xlpim.risk.fund import raw_moments
from xlpim.risk.idiosyncratic import exact_cdr
from xlpim.risk.release import Release
from xlpim.risk.sample import Sample
from xlpim.risk.scenarios import Scenarios
from xlpim.risk.year_end import Position
from xlpim.solvency.standard_formula import charges
from xlpim.valuation import holdings

# In a larger book a cohort has no charts, and its own figures use only some of the scenarios.
_MOST_IN_FULL, _FEWEST_SCENARIOS = 20, 100_000

# Which risk the cohorts mainly bear, where that is asked for, and whether they are linked.
Kind = tuple[str, bool]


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
    sources: dict[int, Source]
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
) -> tuple[CohortResult, Source]:
    settings, lives = run.book.settings, cohort.lives
    q, sum_at_risk = float(position.q[0]), position.sum_at_risk()
    exact = exact_cdr(lives, q, sum_at_risk, settings.confidence)
    headline = exact_figures(exact.distribution, exact.moments, settings.confidence)
    standard = charges(position, lives.total)

    revisions = run.refits[cohort.mortality] if isinstance(cohort.mortality, Population) else None
    drawn = (revisions.q.get(cohort.name), revisions.deaths.get(cohort.name)) if revisions else ()
    exposure = Exposure(lives, q, exact.surprise, sum_at_risk, release, *drawn)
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
    return result, Source.of(lives, q, exact.surprise, sum_at_risk)


def _add(run: Run, exposure: Exposure, stream: Stream, sums: Parts) -> Parts:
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

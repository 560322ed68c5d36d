"""Each cohort's values and risks. Cohorts go through the scenarios in blocks, one block a task."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from xlpim.arrays import Floats
from xlpim.engine.refits import Refits
from xlpim.engine.results import CohortResult, Risk
from xlpim.model.book import Book, Cohort
from xlpim.risk.cohort_year import CohortYear, ExactYear, UniformYear, cohort_year
from xlpim.risk.exact.book import Part
from xlpim.risk.exact.cohort import SCR_TOLERANCE
from xlpim.risk.exposure import RateExposure
from xlpim.risk.figures import Figures, exact_figures, qis2, simulated_figures
from xlpim.risk.simulation.cohort import (
    Parts,
    add_parts,
    simulate_mixed,
    simulate_uniform,
    total_of,
)
from xlpim.risk.simulation.sample import Sample
from xlpim.risk.simulation.scenarios import Scenarios
from xlpim.risk.simulation.trend import SurvivalRatios, releases
from xlpim.solvency.standard_formula import charges
from xlpim.tasks import Stream, Workers, chunks
from xlpim.valuation.cash_flows import cash_flows
from xlpim.valuation.hedge import holdings
from xlpim.valuation.portfolio import Portfolio, premium_rate, values_of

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
    shocks: list[str]  # of the standard formula


@dataclass(frozen=True, eq=False)
class CohortOutputs:
    """Each cohort's result, year and exact risk by its number; each segment's CDR by scenario."""

    results: dict[int, CohortResult] = field(default_factory=dict)
    years: dict[int, CohortYear] = field(default_factory=dict)
    risks: dict[int, list[Part]] = field(default_factory=dict)
    segments: dict[Segment, Parts] = field(default_factory=dict)

    def total(self) -> Floats:
        """The total CDR of all these cohorts, by scenario."""
        return total_of(add_parts(self.segments.values()))


def run_cohorts(run: Run, workers: Workers, progress: Callable[[float], None]) -> CohortOutputs:
    outputs = CohortOutputs()
    for block in workers.map(_run_block, run, blocks(run.book)):
        outputs.results.update(block.results)
        outputs.years.update(block.years)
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
    block, ratios = CohortOutputs(), SurvivalRatios(run.refits.forecasts, run.book.valuation_year)
    for number in numbers:
        _run_cohort(run, number, ratios, block)
    return block


def _run_cohort(run: Run, number: int, ratios: SurvivalRatios, block: CohortOutputs) -> None:
    """Adds the cohort's outputs to the block's, and its CDR in each scenario to its segment's."""
    cohort, settings, rates = run.book.cohorts[number], run.book.settings, RateExposure()
    portfolio = Portfolio([cohort], run.book.market)
    standard, year = charges(portfolio, run.shocks), cohort_year(portfolio, rates)
    exact = year.exact(settings.confidence)
    idiosyncratic = exact_figures(exact.distribution, year.moments, settings.confidence)

    segment = Segment(standard.exposure if run.reporting else "", cohort.is_linked)
    batches = _simulate(run, cohort, year, exact, rates, ratios if cohort.populations else None)
    own = _add_up(block.segments.setdefault(segment, {}), run, batches)
    others = other_risks(idiosyncratic, own, len(run.scenarios.batches), settings.confidence)

    # `simulated` is a placeholder until the life-by-life check has run.
    risk = Risk(
        idiosyncratic, idiosyncratic, qis2(cohort.lives.count, year.q, year.at_risk), *others
    )
    if len(run.book.cohorts) <= _MOST_IN_FULL:
        risk = risk.charted()
    block.years[number], block.risks[number] = year, exact.parts()
    block.results[number] = CohortResult(
        cohort=cohort,
        q=year.q,
        deaths=year.deaths,
        premium_rate=premium_rate(portfolio),
        sum_at_risk=year.at_risk,
        values=values_of(portfolio),
        holdings=holdings(portfolio),
        cash_flows=cash_flows(portfolio),
        risk=risk if len(run.book.cohorts) == 1 else risk.without_distributions(),
        accuracy=exact.accuracy,
        standard_formula=standard,
    )


def _simulate(
    run: Run,
    cohort: Cohort,
    year: CohortYear,
    exact: ExactYear,
    rates: RateExposure,
    ratios: SurvivalRatios | None,
) -> Iterator[tuple[slice, Parts]]:
    tied, stream = run.refits.tied(cohort), Stream(run.book.settings.seed, f"cohort {cohort.name}")
    if isinstance(year, UniformYear):
        released = releases(rates, ratios)[0] if ratios else None
        own = next(iter(tied.values()), None)
        return simulate_uniform(
            year.lives, year.sum_at_risk, exact.draw, released, own, run.scenarios, stream
        )
    return simulate_mixed(exact.draw, rates, ratios, tied, run.scenarios, stream)


def _add_up(sums: Parts, run: Run, batches: Iterable[tuple[slice, Parts]]) -> Parts:
    """Add a cohort's CDR to `sums`. Returns the scenarios that its own figures need."""
    count = len(run.scenarios)
    stride = math.ceil(len(run.book.cohorts) / _MOST_IN_FULL)
    stride, kept = max(min(stride, count // _FEWEST_SCENARIOS), 1), defaultdict(list)
    for rows, parts in batches:
        for name, results in parts.items():
            if name not in sums:
                sums[name] = np.zeros(count)
            sums[name][rows] += results
            if "trend" in parts:
                kept[name].append(np.ascontiguousarray(results[::stride]))
    return {name: np.concatenate(pieces) for name, pieces in kept.items()}


def checked_life_by_life(book: Book, cohorts: CohortOutputs, workers: Workers) -> CohortOutputs:
    """The same outputs, with each cohort's simulated figures and whether they agree."""
    confidence, results = book.settings.confidence, dict(cohorts.results)
    years = [cohorts.years[number] for number in range(len(book.cohorts))]
    for number, sample in enumerate(life_by_life(book, years, workers)):
        result = results[number]
        simulated = replace(simulated_figures(sample, confidence), distribution=None)
        point = -result.risk.idiosyncratic.scr
        results[number] = replace(
            result,
            risk=replace(result.risk, simulated=simulated),
            simulation_agrees=sample.is_consistent_with(point, 1 - confidence, SCR_TOLERANCE),
        )
    return replace(cohorts, results=results)


def life_by_life(book: Book, years: Sequence[CohortYear], workers: Workers) -> Iterator[Sample]:
    """Each cohort's idiosyncratic CDR, in the book's order."""
    cost = sum(year.cost() for year in years)
    count = min(book.settings.scenarios, max(int(_MOST_DEATHS / cost), _FEWEST_CHECKED))
    parts = chunks(count, _CHUNK)
    streams = [Stream(book.settings.seed, f"lives of {cohort.name}") for cohort in book.cohorts]
    items = ((number, rows) for number in range(len(years)) for rows in parts)
    drawn = workers.map(_draw, list(zip(years, streams, strict=True)), items)
    for _ in years:
        yield Sample(np.concatenate(list(islice(drawn, len(parts)))))


def _draw(years: list[tuple[CohortYear, Stream]], item: tuple[int, slice]) -> Floats:
    (year, stream), rows = years[item[0]], item[1]
    return year.draw(stream.generator(rows.start), rows.stop - rows.start)

"""The steps of a run, in order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xlpim.arrays import Floats
from xlpim.engine.aggregation import add_parts, risk_together
from xlpim.engine.allocation import allocate
from xlpim.engine.cohorts import Block, Run, blocks, run_block
from xlpim.engine.life_by_life import life_by_life
from xlpim.engine.notes import cautions
from xlpim.engine.results import BookResult, CohortResult, PopulationResult, Risk
from xlpim.engine.run_off import Year, future_years, linked_share
from xlpim.model.book import Book
from xlpim.mortality.data import FitError
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import Revisions, simulate_refits
from xlpim.mortality.refitting.shocks import Dependence, draw_shocks
from xlpim.problems import Place
from xlpim.risk.exact.cohort import SCR_TOLERANCE
from xlpim.risk.figures import simulated_figures
from xlpim.risk.simulation.cohort import total_of
from xlpim.risk.simulation.scenarios import Scenarios
from xlpim.tasks import Stream, Workers
from xlpim.valuation.premiums import add_values, position_of

Progress = Callable[[str, float], None]


@dataclass(frozen=True, eq=False)
class Refits:
    """Every population's refits, and their weights. They do not depend on the sums insured."""

    refits: dict[Population, Revisions]
    weights: Floats | None
    dependence: Dependence | None


class _Stages:
    """Reports the share of a run that is done, from rough costs of its stages."""

    def __init__(self, progress: Progress | None, costs: dict[str, float]) -> None:
        self._progress, self._costs = progress, costs

    def __call__(self, stage: str, share: float) -> None:
        names, costs = list(self._costs), list(self._costs.values())
        done = sum(costs[: names.index(stage)]) + share * self._costs[stage]
        if self._progress:
            self._progress(stage, min(done / sum(costs), 1.0))


def revise(book: Book, workers: Workers, progress: Callable[[float], None] | None = None) -> Refits:
    """Raises InputError."""
    populations, count, seed = book.populations, book.settings.refits, book.settings.seed
    if not populations:
        return Refits({}, None, None)
    dependence, refits = None, dict[Population, Revisions]()
    if len(populations) > 1 and book.settings.population_correlation == "historical":
        dependence = Dependence(sorted(populations, key=lambda population: population.name))
    shocks = draw_shocks(populations, dependence, count, seed)

    def report(share: float) -> None:
        if progress:
            progress((len(refits) + share) / len(populations))

    for each in populations:
        insured = [cohort.insured for cohort in book.cohorts if cohort.mortality is each]
        try:
            normals = shocks.normals[each]
            refits[each] = simulate_refits(each, count, seed, workers, insured, normals, report)
        except FitError as error:
            remedy = "Fit other ages or years, or choose another model."
            message = f"'{each.name}' cannot be refitted: {error}."
            raise Place("Populations").error(message, remedy) from error
    return Refits(refits, shocks.weights, dependence)


def calculate(
    book: Book,
    workers: Workers,
    progress: Progress | None = None,
    *,
    run_off: bool = False,
    allocation: bool = False,
    reporting: bool = False,
    revised: Refits | None = None,
) -> BookResult:
    """Value the book and measure its risk. `progress` gets each stage and the share of all done.

    For `reporting`, the result has its `groups`, and they and the book keep their distributions.
    """
    settings, count = book.settings, len(book.cohorts)
    run_off = run_off and book.solvency.run_off != "none"
    costs = {"Refitting": 10 * len(book.populations), "Simulating": count, "Adding up": count / 3}
    report = _Stages(progress, costs | {"Projecting the run-off": run_off * (2 + count / 3)})
    revised = revised or revise(book, workers, partial(report, "Refitting"))
    scenarios = Scenarios.draw(settings.scenarios, Stream(settings.seed, "fund"), revised.weights)
    run = Run(book, revised.refits, scenarios, reporting)
    whole = _simulate(run, workers, partial(report, "Simulating"))

    report("Adding up", 0)
    cohorts, sums = _checked(book, whole, workers), add_parts(whole.sums.values())
    members = [(cohorts[number], source) for number, source in whole.sources.items()]
    risk, accuracy, agrees = cohorts[0].risk, cohorts[0].accuracy, cohorts[0].simulation_agrees
    if count > 1:
        risk, accuracy, agrees = risk_together(run, members, sums, workers)
    groups: dict[str, Risk] = {}
    exposures = sorted({exposure for exposure, _ in whole.sums if exposure}, reverse=True)
    for name in exposures:
        own = [member for member in members if member[0].standard_formula.exposure == name]
        added = add_parts(parts for kind, parts in whole.sums.items() if kind[0] == name)
        groups[name] = risk if len(exposures) == 1 else risk_together(run, own, added, workers)[0]
    total = total_of(sums)
    result = BookResult(
        book,
        [replace(part, risk=part.risk.without_distributions()) for part in cohorts],
        [
            PopulationResult(population, settings.refits, int(np.sum(~found.converged)))
            for population, found in revised.refits.items()
        ],
        add_values([part.values for part in cohorts]),
        risk.charted() if reporting else risk.charted().without_distributions(),
        accuracy,
        agrees,
        revised.dependence,
        groups,
        allocate(run, total, risk.total.scr, workers) if allocation else None,
    )
    report("Adding up", 1)
    if run_off:
        linked = sum(total_of(parts) for kind, parts in whole.sums.items() if kind[1])
        years = [
            _coming_year(result, linked_share(linked, total, book.cohorts[0].contract.is_linked))
        ]
        positions = [position_of(cohort, book.market) for cohort in book.cohorts]
        onward = partial(report, "Projecting the run-off")
        years += future_years(book, positions, revised.refits, revised.weights, workers, onward)
        result = replace(result, run_off=years)
        onward(1)
    return replace(result, notes=[*cautions(result), *book.notes])


def _simulate(run: Run, workers: Workers, progress: Callable[[float], None]) -> Block:
    whole = Block({}, {}, {})
    for block in workers.map(run_block, run, blocks(run.book)):
        whole.results.update(block.results)
        whole.sources.update(block.sources)
        for kind, parts in block.sums.items():
            whole.sums[kind] = add_parts([whole.sums.get(kind, {}), parts])
        progress(len(whole.results) / len(run.book.cohorts))
    return whole


def _checked(book: Book, whole: Block, workers: Workers) -> list[CohortResult]:
    """In the book's order, with their life-by-life figures."""
    confidence, results = book.settings.confidence, []
    for number, sample in enumerate(life_by_life(book, workers)):
        found = whole.results[number]
        simulated = replace(simulated_figures(sample, confidence), distribution=None)
        point = -found.risk.idiosyncratic.scr
        agrees = sample.is_consistent_with(point, 1 - confidence, SCR_TOLERANCE)
        risk = replace(found.risk, simulated=simulated)
        # A worker elsewhere has a copy of the cohort, and populations are told apart by identity.
        results.append(
            replace(found, cohort=book.cohorts[number], risk=risk, simulation_agrees=agrees)
        )
    return results


def _coming_year(result: BookResult, share: float) -> Year:
    risk, values = result.risk, result.values
    capital = risk.idiosyncratic.scr, risk.trend.scr if risk.trend else None, risk.total.scr
    amounts = values.lives, values.sum_insured, values.best_estimate
    return Year(result.book.valuation_year, *amounts, *capital, risk.total.scr_se, share)

"""From a typed book to its results: the one path that every front end takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from xlpim.arrays import Floats
from xlpim.book import Book, Cohort
from xlpim.cautions import cautions
from xlpim.inputs.problems import Place
from xlpim.market import Market
from xlpim.mortality.data import FitError
from xlpim.mortality.dependence import Dependence
from xlpim.mortality.population import Population
from xlpim.mortality.revision import Revisions, simulate_refits
from xlpim.mortality.tables import scale_q
from xlpim.parallel import Stream, Workers
from xlpim.results import BookResult, CohortResult, PopulationResult, Risk, Values
from xlpim.risk.factors import qis2
from xlpim.risk.figures import Figures, exact_figures, simulated_figures
from xlpim.risk.fund import raw_moments
from xlpim.risk.idiosyncratic import SCR_TOLERANCE, exact_cdr
from xlpim.risk.measures import Moments
from xlpim.risk.sample import Sample
from xlpim.risk.scenarios import Revision, fund_shocks, simulate_cohort, simulate_together
from xlpim.risk.year_end import Position
from xlpim.solvency.run_off import Year, future_years, linked_share
from xlpim.solvency.standard_formula import charges
from xlpim.valuation import holdings, premium_rate, valuation_portfolio

Progress = Callable[[str, float], None]


def calculate(
    book: Book,
    workers: Workers,
    progress: Progress | None = None,
    *,
    run_off: bool = False,
    reporting: bool = False,
) -> BookResult:
    """Value the book and measure its risk. `progress` gets each stage and the share of all done.

    For `reporting`, the result has its `groups`, and they and the book keep their distributions.
    """
    settings, populations = book.settings, book.populations
    run_off = run_off and book.solvency.run_off != "none"
    stages = len(populations) + len(book.cohorts) * (1 + run_off)

    def report(stage: int, label: str, share: float, span: int = 1) -> None:
        if progress:
            progress(label, (stage + share * span) / stages)

    dependence = None
    if len(populations) > 1 and settings.population_correlation == "historical":
        dependence = Dependence(populations)
    refits = {
        population: _revisions(
            book,
            population,
            dependence,
            workers,
            partial(report, stage, f"Refitting {population.name}"),
        )
        for stage, population in enumerate(populations)
    }
    run = _Run(book, refits, workers, reporting)
    cohorts = [
        run.add(cohort, partial(report, stage, f"Simulating {cohort.name}"))
        for stage, cohort in enumerate(book.cohorts, start=len(populations))
    ]
    fitted = [
        PopulationResult(population, settings.refits, int(np.sum(~outcome.converged)))
        for population, outcome in refits.items()
    ]
    risk, values = run.risk_of(run.whole), _add_values([result.values for result in cohorts])
    groups = {
        name: risk if len(run.groups) == 1 else run.risk_of(group)
        for name, group in sorted(run.groups.items(), reverse=True)
    }
    years = None
    if run_off:
        share = linked_share(
            run.linked, run.whole.sums["total"], book.cohorts[0].contract.is_linked
        )
        capital = risk.idiosyncratic.scr, risk.trend.scr if risk.trend else None, risk.total.scr
        amounts = values.lives, values.sum_insured, values.best_estimate
        positions = [position_of(cohort, book.market) for cohort in book.cohorts]
        onward = partial(report, stages - len(cohorts), "Projecting the run-off", span=len(cohorts))
        years = [Year(book.valuation_year, *amounts, *capital, risk.total.scr_se, share)]
        years += future_years(book, positions, refits, workers, onward)
        onward(1)
    risk = risk if reporting else risk.without_distributions()
    result = BookResult(book, cohorts, fitted, values, risk, [], dependence, years, groups)
    return replace(result, notes=[*cautions(result), *book.notes])


def _revisions(
    book: Book,
    population: Population,
    dependence: Dependence | None,
    workers: Workers,
    progress: Callable[[float], None],
) -> Revisions:
    insured = [cohort.insured for cohort in book.cohorts if cohort.mortality is population]
    count, seed = book.settings.refits, book.settings.seed
    try:
        return simulate_refits(population, count, seed, workers, insured, dependence, progress)
    except FitError as error:
        message = f"'{population.name}' cannot be refitted: {error}."
        remedy = "Fit other ages or years, or choose another model."
        raise Place("Populations").error(message, remedy) from error


def position_of(cohort: Cohort, market: Market) -> Position:
    """The cohort today. Its premium is the given one, or else that on first-order rates."""
    premium = cohort.premium_rate
    if premium is None:
        first_order = scale_q(cohort.q_from(0), cohort.pricing_factor)
        premium = premium_rate(cohort.contract, first_order, market)
    q = cohort.q_from(cohort.elapsed)
    return Position(cohort.contract, cohort.elapsed, q, premium, market, cohort.fund_value)


def values_of(cohort: Cohort, position: Position) -> Values:
    market, contract, total = position.market, cohort.contract, cohort.lives.total
    first_order = replace(position, q=scale_q(position.q, cohort.pricing_factor))
    best_estimate, reserve = (total * basis.value for basis in (position, first_order))
    profit = None
    if cohort.has_rates_from_inception and contract.term <= market.curve.last_maturity:
        at_inception = valuation_portfolio(contract, 0, cohort.q_from(0), position.premium)
        profit = -total * float(at_inception.price(market, fund_value=1.0))
    return Values(cohort.lives.count, total, best_estimate, profit, reserve - best_estimate)


@dataclass
class _Group:
    """Some cohorts' results by scenario, added up. A lone cohort's own figures are more exact."""

    sums: dict[str, Floats] = field(default_factory=dict)
    risks: list[Risk] = field(default_factory=list)

    def add(self, parts: dict[str, Floats], risk: Risk) -> None:
        for name, results in parts.items():
            self.sums[name] = self.sums.get(name, 0.0) + results
        self.risks.append(risk.without_distributions() if self.risks else risk)
        if len(self.risks) == 2:
            self.risks[0] = self.risks[0].without_distributions()


class _Run:
    """Takes one cohort at a time through the shared scenarios and keeps only the book's sums."""

    def __init__(
        self, book: Book, refits: dict[Population, Revisions], workers: Workers, reporting: bool
    ) -> None:
        self._market, self._settings = book.market, book.settings
        self._refits, self._workers, self._reporting = refits, workers, reporting
        self._shocks = fund_shocks(book.settings.scenarios, book.settings.seed, workers)
        self.whole, self.groups = _Group(), dict[str, _Group]()
        self.linked: Floats | float = 0.0

    def add(self, cohort: Cohort, progress: Callable[[float], None]) -> CohortResult:
        confidence, lives = self._settings.confidence, cohort.lives
        position = position_of(cohort, self._market)
        q, sum_at_risk = float(position.q[0]), position.sum_at_risk()
        expected_sum_at_risk = raw_moments(sum_at_risk)[0]
        exact = exact_cdr(lives, q, sum_at_risk, confidence)
        headline = exact_figures(exact.distribution, exact.moments, confidence)

        parts = self._simulate(cohort, position, progress)
        sample = Sample(parts["idiosyncratic"])
        simulated = simulated_figures(sample, confidence)
        agrees = sample.is_consistent_with(-headline.scr, 1 - confidence, SCR_TOLERANCE)
        factor, standard = qis2(lives, q, expected_sum_at_risk), charges(position, lives.total)
        risk = Risk(
            headline,
            replace(simulated, distribution=None),
            factor,
            *self._other_risks(headline, parts),
        )
        self.whole.add(parts, risk)
        if self._reporting:
            self.groups.setdefault(standard.exposure, _Group()).add(parts, risk)
        if cohort.contract.is_linked:
            self.linked = self.linked + parts["total"]

        return CohortResult(
            cohort=cohort,
            q=q,
            premium_rate=position.premium,
            sum_at_risk=lives.total * expected_sum_at_risk,
            values=values_of(cohort, position),
            holdings=holdings(position.portfolio(), self._market, cohort.fund_value, lives.total),
            risk=risk.without_distributions(),
            accuracy=exact.accuracy,
            simulation_agrees=agrees,
            standard_formula=standard,
        )

    def risk_of(self, group: _Group) -> Risk:
        """Given the fund, cohorts' idiosyncratic results are independent with mean 0, so their
        variances and third moments add. The rest comes from the joint scenarios."""
        cohorts = group.risks
        if len(cohorts) == 1:
            return cohorts[0]
        simulated = simulated_figures(
            Sample(group.sums["idiosyncratic"]), self._settings.confidence
        )
        parts = [risk.idiosyncratic.moments for risk in cohorts]
        moments = Moments(
            0.0, math.fsum(part.variance for part in parts), math.fsum(part.third for part in parts)
        )
        headline = replace(simulated, moments=moments)
        return Risk(
            headline,
            simulated,
            math.hypot(*(risk.qis2 for risk in cohorts)),
            *self._other_risks(headline, group.sums),
        )

    def _simulate(
        self, cohort: Cohort, position: Position, progress: Callable[[float], None]
    ) -> dict[str, Floats]:
        """Each part of the CDR by scenario. Idiosyncratic risk is always that at the expected q."""
        seed, revision = self._settings.seed, self._revision(cohort)
        together = revision if revision and revision.governs_deaths else None
        idiosyncratic, trend = simulate_cohort(
            cohort.lives,
            position,
            None if together else revision,
            self._shocks,
            Stream(seed, f"cohort {cohort.name}"),
            self._workers,
            progress,
        )
        current_year, total = None, idiosyncratic if trend is None else idiosyncratic + trend
        if together:
            stream = Stream(seed, f"lives of {cohort.name}")
            trend, current_year, total = simulate_together(
                cohort.lives, position, together, self._shocks, stream, self._workers
            )
        parts = {"idiosyncratic": idiosyncratic, "trend": trend, "current_year": current_year}
        return {name: part for name, part in parts.items() if part is not None} | {"total": total}

    def _other_risks(
        self, headline: Figures, parts: dict[str, Floats]
    ) -> tuple[Figures | None, Figures | None, Figures]:
        """Trend, current year and total. Where those add nothing, the total is the headline."""

        def figures(name: str) -> Figures:
            sample = Sample(parts[name], self._settings.refits)
            return simulated_figures(sample, self._settings.confidence)

        trend, current_year = (
            figures(n) if n in parts else None for n in ("trend", "current_year")
        )
        adds = any(parts[name].any() for name in parts.keys() & {"trend", "current_year"})
        return trend, current_year, figures("total") if adds else headline

    def _revision(self, cohort: Cohort) -> Revision | None:
        if not isinstance(cohort.mortality, Population):
            return None
        found, name = self._refits[cohort.mortality], cohort.name
        return Revision(
            self._settings.refits,
            lambda refits: cohort.revised_q(found.forecast.select(refits)),
            found.q.get(name),
            found.deaths.get(name),
        )


def _add_values(parts: list[Values]) -> Values:
    profits = [part.expected_profit for part in parts if part.expected_profit is not None]
    return Values(
        lives=sum(part.lives for part in parts),
        sum_insured=math.fsum(part.sum_insured for part in parts),
        best_estimate=math.fsum(part.best_estimate for part in parts),
        expected_profit=math.fsum(profits) if len(profits) == len(parts) else None,
        remaining_profit=math.fsum(part.remaining_profit for part in parts),
    )

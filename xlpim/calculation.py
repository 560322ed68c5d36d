"""From a typed book to its results: the one path that every front end takes."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from xlpim.arrays import Floats
from xlpim.book import Book, Cohort
from xlpim.cautions import cautions
from xlpim.market import Market
from xlpim.mortality.refits import Refits
from xlpim.mortality.revision import Population, simulate_refits
from xlpim.mortality.tables import scale_q
from xlpim.parallel import Stream, Workers
from xlpim.results import BookResult, CohortResult, PopulationResult, Risk, Values
from xlpim.risk.factors import qis2
from xlpim.risk.figures import Figures, exact_figures, simulated_figures
from xlpim.risk.fund import raw_moments
from xlpim.risk.idiosyncratic import SCR_TOLERANCE, exact_cdr
from xlpim.risk.measures import Moments
from xlpim.risk.sample import Sample
from xlpim.risk.scenarios import Revision, fund_shocks, simulate_cohort
from xlpim.risk.year_end import Position
from xlpim.valuation import holdings, premium_rate, valuation_portfolio

Progress = Callable[[str, float], None]


def calculate(book: Book, workers: Workers, progress: Progress | None = None) -> BookResult:
    """Value the book and measure its risk. `progress` gets each stage and the share of all done."""
    settings, populations = book.settings, book.populations
    stages = len(populations) + len(book.cohorts)

    def report(stage: int, label: str, share: float) -> None:
        if progress:
            progress(label, (stage + share) / stages)

    refits = {
        population: simulate_refits(
            population,
            settings.refits,
            settings.seed,
            workers,
            youngest=min(cohort.age for cohort in book.cohorts if cohort.mortality is population),
            progress=partial(report, stage, f"Refitting {population.name}"),
        )
        for stage, population in enumerate(populations)
    }
    run = _Run(book, refits, workers)
    cohorts = [
        run.add(cohort, partial(report, stage, f"Simulating {cohort.name}"))
        for stage, cohort in enumerate(book.cohorts, start=len(populations))
    ]
    fitted = [
        PopulationResult(population, settings.refits, int(np.sum(~outcome.converged)))
        for population, outcome in refits.items()
    ]
    risk = run.book_risk([result.risk for result in cohorts])
    values = _add_values([result.values for result in cohorts])
    result = BookResult(book, cohorts, fitted, values, risk, notes=[])
    return replace(result, notes=[*cautions(result), *book.notes])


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
    best_estimate, reserve = (
        total * float(basis.portfolio().price(market, cohort.fund_value))
        for basis in (position, first_order)
    )
    profit = None
    if cohort.has_rates_from_inception and contract.term <= market.curve.last_maturity:
        at_inception = valuation_portfolio(contract, 0, cohort.q_from(0), position.premium)
        profit = -total * float(at_inception.price(market, fund_value=1.0))
    return Values(cohort.lives.count, total, best_estimate, profit, reserve - best_estimate)


class _Run:
    """Takes one cohort at a time through the shared scenarios and keeps only the book's sums."""

    def __init__(self, book: Book, refits: dict[Population, Refits], workers: Workers) -> None:
        self._market, self._settings = book.market, book.settings
        self._refits, self._workers = refits, workers
        self._shocks = fund_shocks(book.settings.scenarios, book.settings.seed, workers)
        self._idiosyncratic = np.zeros(len(self._shocks))
        self._trend = np.zeros(len(self._shocks)) if refits else None

    def add(self, cohort: Cohort, progress: Callable[[float], None]) -> CohortResult:
        confidence, lives = self._settings.confidence, cohort.lives
        position = position_of(cohort, self._market)
        q, sum_at_risk = float(position.q[0]), position.sum_at_risk()
        expected_sum_at_risk = raw_moments(sum_at_risk)[0]
        exact = exact_cdr(lives, q, sum_at_risk, confidence)
        headline = exact_figures(exact.distribution, exact.moments, confidence)

        stream = Stream(self._settings.seed, f"cohort {cohort.name}")
        idiosyncratic, trend = simulate_cohort(
            lives, position, self._revision(cohort), self._shocks, stream, self._workers, progress
        )
        self._idiosyncratic += idiosyncratic
        if self._trend is not None and trend is not None:
            self._trend += trend
        sample = Sample(idiosyncratic)
        simulated = simulated_figures(sample, confidence)
        agrees = sample.is_consistent_with(-headline.scr, 1 - confidence, SCR_TOLERANCE)
        del sample

        return CohortResult(
            cohort=cohort,
            q=q,
            premium_rate=position.premium,
            sum_at_risk=lives.total * expected_sum_at_risk,
            values=values_of(cohort, position),
            holdings=holdings(position.portfolio(), self._market, cohort.fund_value, lives.total),
            risk=Risk(
                headline,
                simulated,
                *self._trend_and_total(headline, idiosyncratic, trend),
                qis2=qis2(lives, q, expected_sum_at_risk),
            ),
            accuracy=exact.accuracy,
            simulation_agrees=agrees,
        )

    def book_risk(self, cohorts: list[Risk]) -> Risk:
        """Given the fund, cohorts' idiosyncratic results are independent with mean 0, so their
        variances and third moments add. The rest comes from the joint scenarios."""
        if len(cohorts) == 1:
            return cohorts[0]
        simulated = simulated_figures(Sample(self._idiosyncratic), self._settings.confidence)
        parts = [risk.idiosyncratic.moments for risk in cohorts]
        moments = Moments(
            0.0, math.fsum(part.variance for part in parts), math.fsum(part.third for part in parts)
        )
        headline = replace(simulated, moments=moments)
        return Risk(
            headline,
            simulated,
            *self._trend_and_total(headline, self._idiosyncratic, self._trend),
            qis2=math.hypot(*(risk.qis2 for risk in cohorts)),
        )

    def _trend_and_total(
        self, headline: Figures, idiosyncratic: Floats, trend: Floats | None
    ) -> tuple[Figures | None, Figures]:
        """Where trend adds nothing, the total is the idiosyncratic result itself."""
        if trend is None:
            return None, headline
        confidence, refits = self._settings.confidence, self._settings.refits
        figures = simulated_figures(Sample(trend, refits), confidence)
        if not trend.any():
            return figures, headline
        return figures, simulated_figures(Sample(idiosyncratic + trend, refits), confidence)

    def _revision(self, cohort: Cohort) -> Revision | None:
        if not isinstance(cohort.mortality, Population):
            return None
        forecast = self._refits[cohort.mortality].forecast

        def revised_q(refits: slice) -> Floats:
            revised = forecast.select(refits)
            q = revised.cohort_q(cohort.age + 1, cohort.year + 1, cohort.years_left - 1)
            return scale_q(q, cohort.best_estimate_factor)

        return Revision(self._settings.refits, revised_q)


def _add_values(parts: list[Values]) -> Values:
    profits = [part.expected_profit for part in parts if part.expected_profit is not None]
    return Values(
        lives=sum(part.lives for part in parts),
        sum_insured=math.fsum(part.sum_insured for part in parts),
        best_estimate=math.fsum(part.best_estimate for part in parts),
        expected_profit=math.fsum(profits) if len(profits) == len(parts) else None,
        remaining_profit=math.fsum(part.remaining_profit for part in parts),
    )

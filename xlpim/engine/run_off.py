"""The best estimate and the SCR at the start of each future year."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.engine.cohorts import CohortOutputs, Run
from xlpim.engine.refits import Refits
from xlpim.engine.results import BookResult, RunOffYear
from xlpim.model.book import Book, Cohort
from xlpim.model.legs import Amount
from xlpim.model.policies import survivors
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.shocks import batches
from xlpim.risk.exact.cohort import exact_cdr
from xlpim.risk.exposure import RateExposure, StatusCosts, amount_products, outcomes_of
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.measures import scr
from xlpim.risk.simulation.cohort import total_of
from xlpim.risk.simulation.future_deaths import FutureCohort, FutureLives, draw_deaths
from xlpim.risk.simulation.sample import Sample
from xlpim.risk.simulation.scenarios import OverFund, Scenarios
from xlpim.risk.simulation.trend import SurvivalRatios, tables_by_refit
from xlpim.tasks import Stream, Workers
from xlpim.valuation.coming_year import ComingYear
from xlpim.valuation.decrements import Chances
from xlpim.valuation.portfolio import Portfolio
from xlpim.valuation.pricer import Position

# A future year uses one in 20 of the run's scenarios and one in 10 of its refits, above a minimum.
_SCENARIO_SHARE, _FEWEST_SCENARIOS = 20, 20_000
_REFIT_SHARE, _FEWEST_REFITS = 10, 2000
# A policy's risk is left out once its chance of being in force is below this.
_FEWEST_ALIVE = 1e-6


def project_run_off(
    run: Run,
    cohorts: CohortOutputs,
    result: BookResult,
    workers: Workers,
    progress: Callable[[float], None],
) -> list[RunOffYear]:
    """The coming year's `result`, and then each later year's.

    The fund follows its forward price and the curve its forward rates. Lives die and lapse as
    expected, and every year revises the forecast as the coming one may.
    """
    book, risk, values = run.book, result.risk, result.values
    segments = cohorts.segments.items()
    linked = sum(total_of(parts) for segment, parts in segments if segment.is_linked)
    share = _linked_share(linked, cohorts.total(), book.cohorts[0].is_linked)
    projection = _Projection(book, run.refits)
    if any(c.is_linked and not all(p.contract.is_linked for p in c.points) for c in book.cohorts):
        share = projection.year(0).linked_share  # the run's scenarios do not split a cohort
    capital = risk.idiosyncratic.scr, risk.trend.scr if risk.trend else None, risk.total.scr
    amounts = values.lives, values.sum_insured, values.best_estimate
    years = [RunOffYear(book.valuation_year, *amounts, *capital, risk.total.scr_se, share)]
    horizon = max(cohort.years_left for cohort in book.cohorts)
    for year in workers.map(_Projection.year, projection, range(1, horizon)):
        progress(len(years) / horizon)
        years.append(year)
    progress(1)
    return years


def _linked_share(linked: Floats | float, total: Floats, otherwise: float) -> float:
    deviations = total - total.mean()
    variance = deviations @ deviations
    return float(np.clip(np.sum(linked * deviations) / variance, 0, 1)) if variance else otherwise


@dataclass
class _Business:
    """The fixed or the linked business in one future year. `cohorts` are the uniform ones."""

    rates: RateExposure = field(default_factory=RateExposure)
    cohorts: dict[int, FutureCohort] = field(default_factory=dict)
    others: list[FutureLives] = field(default_factory=list)

    @property
    def at_risk(self) -> list[FutureCohort | FutureLives]:
        return [*(self.cohorts[rank] for rank in sorted(self.cohorts)), *self.others]


class _Group:
    """Cohorts that are projected together: the uniform ones, or the others."""

    def __init__(self, cohorts: Sequence[Cohort], book: Book) -> None:
        self.portfolio = portfolio = Portfolio(cohorts, book.market)
        self.products, self._is_static = (
            amount_products(portfolio),
            book.solvency.run_off == "static",
        )
        own = [cohort.rows.by_life()[1] for cohort in cohorts]
        firsts = np.cumsum([0, *map(len, own)])
        self.lives = np.concatenate(
            [life + first for life, first in zip(own, firsts, strict=False)]
        )
        # A life with several policies counts once.
        self._people = portfolio.by_point(1 / np.bincount(self.lives)[self.lives])
        self._chances: dict[int, Chances] = {}

    def later(self, years: int) -> Iterator[tuple[Position, Floats, Floats]]:
        """Each position then, the share of its rows that is in force, and its lives, sum insured
        and best estimate. That holds what is still owed to those who have died."""
        portfolio = self.portfolio
        growth = 1.0 if self._is_static else 1 / portfolio.market.curve.discount[years]
        for number, today in enumerate(portfolio.positions()):
            if not len(position := today.later(years, growth)):
                continue
            if self._is_static:
                chances = position.decrements.chances()
            else:
                chances = self._chances.get(number) or today.decrements.chances()
                if portfolio.is_small:
                    self._chances[number] = chances
                chances = chances.later(len(position), years * today.decrements.per_year)
            shares, totals = chances.in_force[:, 0], portfolio.totals[position.points]
            in_force = shares * [status.in_force for status in position.statuses]
            insured = totals[:, Amount.SUM_INSURED] * position.levels[:, 0]
            amounts = in_force @ self._people[position.points], in_force @ insured
            yield position, shares, np.array([*amounts, np.sum(position.values(chances) * totals)])


class _Projection:
    def __init__(self, book: Book, refits: Refits) -> None:
        settings, self._book = book.settings, book
        self._is_static = book.solvency.run_off == "static"
        count = max(settings.scenarios // _SCENARIO_SHARE, _FEWEST_SCENARIOS)
        count = min(count, settings.scenarios)
        stream = Stream(settings.seed, "future years")
        refits = refits.select(_thinned(settings.refits, stream.generator(count)))
        self._scenarios, self._revised = (
            Scenarios.draw(count, stream, refits.weights),
            refits.forecasts,
        )
        self._tied = {life: own for c in book.cohorts for life, own in refits.tied(c).items()}
        # The order of the draws must not depend on that of the input's rows.
        cohorts = [cohort for alike in book.with_same_rates() for cohort in _ranked(book, alike)]
        kinds = ([c for c in cohorts if c.is_uniform == is_uniform] for is_uniform in (True, False))
        self._uniform, self._mixed = (_Group(own, book) if own else None for own in kinds)

    def year(self, ahead: int) -> RunOffYear:
        lines, amounts, has_trend = (_Business(), _Business()), np.zeros(3), False
        last: tuple[ComingYear, int, Floats] | None = None
        for group in filter(None, (self._uniform, self._mixed)):
            portfolio, statuses = group.portfolio, (list[StatusCosts](), list[StatusCosts]())
            for position, shares, own in group.later(ahead):
                amounts += own
                has_trend |= any(life.basis.trend for s in position.statuses for life in s.lives)
                shares = shares * (shares >= _FEWEST_ALIVE)
                if not shares.any():
                    continue
                year, points, line = (
                    ComingYear(position),
                    position.points,
                    lines[position.is_linked],
                )
                costs, totals = year.costs(), portfolio.totals[points] * shares[:, None]
                line.rates.add(year, costs, totals, group.products[points] * shares[:, None, None])
                if group is self._mixed:
                    statuses[position.is_linked].extend(StatusCosts.of(year, costs, shares))
                    continue
                units = np.column_stack([np.ones(len(points)), portfolio.rates[points]])
                for row in np.flatnonzero(shares).tolist():
                    lives, at_risk = portfolio.cohorts[points[row]].lives, units[row] @ costs[row]
                    line.cohorts[points[row]] = FutureCohort(
                        lives, shares[row], year.q[row], at_risk
                    )
                    last = year, row, units[row]
            for line, parts in zip(lines, statuses, strict=True):
                line.others += map(FutureLives, outcomes_of(portfolio, group.lives, parts))

        idiosyncratic, trend, total, error, linked = self._capital(lines, ahead)
        alone = [*lines[0].at_risk, *lines[1].at_risk]
        if len(alone) == 1 and last and (exact := self._exact(*last, alone[0])) is not None:
            if total == idiosyncratic:
                total, error = exact, 0.0
            idiosyncratic = exact
        capital = idiosyncratic, trend if has_trend else None, total, error
        people, insured, value = amounts.tolist()
        return RunOffYear(
            self._book.valuation_year + ahead, people, insured, value, *capital, linked
        )

    def _capital(self, lines: Sequence[_Business], ahead: int) -> list[float]:
        """The idiosyncratic, trend and total SCRs, the last one's error, and the linked share."""
        settings, scenarios = self._book.settings, self._scenarios
        revised = {each: self._revised_then(each, ahead) for each in self._revised}
        ratios = SurvivalRatios(revised, self._book.valuation_year + ahead)
        over_fund, trend, totals = OverFund(scenarios.fund), np.zeros(len(scenarios)), []
        generator = Stream(settings.seed, "future deaths").generator(ahead)
        deaths = draw_deaths([line.at_risk for line in lines], over_fund, generator)
        for line, result in zip(lines, deaths, strict=True):
            if (tables := tables_by_refit(ratios.with_falls(line.rates.survival))) is not None:
                released, with_deaths = (over_fund(table, scenarios.refit) for table in tables)
                rise = with_deaths / np.maximum(over_fund(line.rates.variance), 1e-300)
                result, trend = result * (1 + rise) + released, trend + released
            if (current := tables_by_refit(self._own_rates(line.rates, ahead))) is not None:
                result = result + over_fund(current, scenarios.refit)
            totals.append(result)
        count, total = len(scenarios.batches), totals[0] + totals[1]
        samples = [Sample(results, count) for results in (deaths[0] + deaths[1], trend, total)]
        share = _linked_share(totals[1], total, not lines[0].at_risk)
        error = samples[2].quantile_error(1 - settings.confidence)
        return [*(scr(sample, settings.confidence) for sample in samples), error, share]

    def _own_rates(self, rates: RateExposure, ahead: int) -> Iterator[tuple[Floats, Floats]]:
        """Where deaths follow the scenario's rates, q moves in the same ratio as this year's."""
        for life, table in rates.this_year.items():
            tied = self._tied.get(life.older(-ahead))
            if tied and tied.q and tied.chances is not None:
                [q] = life.q(self._book.valuation_year + ahead, 1)
                yield q - np.minimum(tied.chances * q / tied.q, 1)[:, None], table[0]

    def _exact(self, year: ComingYear, row: int, unit: Floats, part: object) -> float | None:
        """The idiosyncratic SCR of the last uniform cohort left, if it meets the tolerance."""
        assert isinstance(part, FutureCohort)
        lives = LivesAtRisk.alike(survivors(part.lives, part.share), part.q)
        confidence = self._book.settings.confidence
        exact = exact_cdr(lives, year.sum_at_risk(unit, row), confidence)
        return scr(exact.distribution, confidence) if exact.accuracy.within_tolerance else None

    def _revised_then(self, population: Population, ahead: int) -> Forecast:
        """The revised forecasts, with each change in the drift counted from that future year."""
        revised = self._revised[population]
        if self._is_static:
            return revised
        slope = population.forecast.from_age(revised.first_age).slope
        return revised.shifted(-ahead * (revised.slope - slope))


def _ranked(book: Book, numbers: list[int]) -> list[Cohort]:
    """These cohorts by their kind of benefit, longest first."""
    cohorts = [book.cohorts[number] for number in numbers]
    benefits = [cohort.points[0].contract.benefit for cohort in cohorts]
    return sorted(
        cohorts, key=lambda c: (benefits.index(c.points[0].contract.benefit), -c.years_left)
    )


def _thinned(count: int, generator: np.random.Generator) -> Integers:
    """Refits at even steps through each batch, which keeps them stratified."""
    parts, wanted = batches(count), max(count // _REFIT_SHARE, _FEWEST_REFITS)
    if wanted >= count:
        return np.arange(count)
    steps = np.arange(each := wanted // len(parts))
    places = [
        (steps + generator.random()) * (rows.stop - rows.start) / each + rows.start
        for rows in parts
    ]
    return np.concatenate(places).astype(np.int64)

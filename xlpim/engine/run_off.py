"""The best estimate and the SCR at the start of each future year."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.engine.cohorts import CohortOutputs, Run
from xlpim.engine.refits import Refits
from xlpim.engine.results import BookResult, RunOffYear
from xlpim.model.book import Book, Cohort
from xlpim.model.market import Market
from xlpim.model.policies import survivors
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.shocks import batches
from xlpim.risk.exact.cohort import exact_cdr
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.measures import scr
from xlpim.risk.simulation.cohort import total_of
from xlpim.risk.simulation.future_deaths import SHOCKS, FutureCohort, OverFund, draw_deaths
from xlpim.risk.simulation.sample import Sample
from xlpim.risk.simulation.scenarios import Scenarios
from xlpim.risk.simulation.trend import SurvivalChanges
from xlpim.tasks import Stream, Workers
from xlpim.valuation.premiums import unit_position
from xlpim.valuation.pricer import Position

# A future year uses one in 20 of the run's scenarios and one in 10 of its refits, above a minimum.
_SCENARIO_SHARE, _FEWEST_SCENARIOS = 20, 20_000
_REFIT_SHARE, _FEWEST_REFITS = 10, 2000
# A cohort's risk is left out once less than this share of its lives is left.
_FEWEST_ALIVE = 1e-6


@dataclass(frozen=True, eq=False)
class _Stack:
    """Cohorts with the same rates and kind of benefit, longest first, and a unit policy of each."""

    cohorts: list[Cohort]
    units: Position

    @classmethod
    def of(cls, cohorts: Iterable[Cohort], market: Market) -> "_Stack":
        longest_first = sorted(cohorts, key=lambda cohort: -cohort.years_left)
        return cls(longest_first, unit_position(longest_first, market))

    def later(self, years: int, growth: float) -> "_Stack":
        """The cohorts still in force after this many years, in which the fund has grown."""
        cohorts = [cohort for cohort in self.cohorts if cohort.years_left > years]
        units = self.units.first(len(cohorts))
        return _Stack(cohorts, units.later(years, growth * units.policies.fund_values))


def project_run_off(
    run: Run,
    cohorts: CohortOutputs,
    result: BookResult,
    workers: Workers,
    progress: Callable[[float], None],
) -> list[RunOffYear]:
    """The coming year's `result`, and then each later year's.

    The fund follows its forward price and the curve its forward rates. Lives die as expected, and
    every year revises the forecast as the coming one may.
    """
    book, risk, values = run.book, result.risk, result.values
    segments = cohorts.segments.items()
    linked = sum(total_of(parts) for segment, parts in segments if segment.is_linked)
    share = _linked_share(linked, cohorts.total(), book.cohorts[0].contract.is_linked)
    capital = risk.idiosyncratic.scr, risk.trend.scr if risk.trend else None, risk.total.scr
    amounts = values.lives, values.sum_insured, values.best_estimate
    years = [RunOffYear(book.valuation_year, *amounts, *capital, risk.total.scr_se, share)]
    horizon = max(cohort.years_left for cohort in book.cohorts)
    for year in workers.map(_Projection.year, _Projection(book, run.refits), range(1, horizon)):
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
    """The fixed or the linked business in one future year.

    Its tables are by refit and fund shock. "trend" is the trend CDR, and "current_year" that part
    if there is one. "scale" is Σ Var(claims)·sum at risk·release, by which a revision changes the
    size of the idiosyncratic result.
    """

    at_risk: list[FutureCohort] = field(default_factory=list)
    tables: dict[str, Floats] = field(default_factory=dict)

    def add(
        self, stack: _Stack, share: float, changes: SurvivalChanges | None, rates: Floats | None
    ) -> None:
        """`share` of the stack's lives are left. `rates` are the year's q by refit."""
        units, q = stack.units, float(stack.units.q[0, 0])
        funds = units.policies.fund_values[:, None] * units.market.fund.growth(SHOCKS)
        values, sums_at_risk = units.sensitivities(funds)
        pairs = zip(stack.cohorts, sums_at_risk, strict=True)
        parts = [FutureCohort(cohort.lives, share, q, at_risk) for cohort, at_risk in pairs]
        self.at_risk += parts
        if changes is None:
            return
        insured = share * np.array([cohort.lives.total for cohort in stack.cohorts])
        weights = np.array([[part.variance] for part in parts]) * sums_at_risk
        by_refit, values = changes.values[:, : values.shape[1] - 1], values[:, 1:]
        tables = {
            "trend": by_refit @ np.tensordot((1 - q) * insured, values, 1),
            "scale": by_refit @ np.einsum("cz,ckz->kz", weights, values),
        }
        if rates is not None:
            tables["current_year"] = np.outer(q - rates, insured @ sums_at_risk)
        for name, table in tables.items():
            self.tables[name] = np.add(table, self.tables.get(name, 0), out=table)


class _Projection:
    def __init__(self, book: Book, refits: Refits) -> None:
        settings, self._book = book.settings, book
        self._is_static = book.solvency.run_off == "static"
        count = max(settings.scenarios // _SCENARIO_SHARE, _FEWEST_SCENARIOS)
        count = min(count, settings.scenarios)
        stream = Stream(settings.seed, "future years")
        chosen = _thinned(settings.refits, stream.generator(count))
        weights = None if refits.weights is None else refits.weights[chosen]
        self._scenarios = Scenarios.draw(count, stream, weights)
        self._revised, self._chances = refits.select(chosen)
        self._groups = []
        for alike in book.with_same_rates():
            by_benefit = defaultdict(list)
            for cohort in (book.cohorts[number] for number in alike):
                by_benefit[cohort.contract.benefit].append(cohort)
            self._groups.append([_Stack.of(own, book.market) for own in by_benefit.values()])

    def year(self, ahead: int) -> RunOffYear:
        revised = {each: self._revised_then(each, ahead) for each in self._revised}
        growth = 1.0 if self._is_static else 1 / self._book.market.curve.discount[ahead]
        lines, amounts, has_trend = (_Business(), _Business()), np.zeros(3), False
        at_risk: list[_Stack] = []
        for group in self._groups:
            in_force = [stack for stack in group if stack.cohorts[0].years_left > ahead]
            if not in_force:
                continue
            longest = max(in_force, key=lambda stack: stack.cohorts[0].years_left)
            cohort, q = longest.cohorts[0], longest.units.q[0]
            share = 1.0 if self._is_static else float(np.prod(1 - q[:ahead]))
            stacks = [stack.later(ahead, growth) for stack in in_force]
            amounts += share * sum(map(_amounts, stacks))
            has_trend |= cohort.mortality.trend is not None
            if share < _FEWEST_ALIVE:
                continue
            changes, rates = None, None
            if population := cohort.mortality.trend:
                later = replace(cohort, elapsed=cohort.elapsed + ahead, year=cohort.year + ahead)
                changes = SurvivalChanges.of(q[ahead + 1 :], later.revised_q(revised[population]))
            # Cohorts with the same rates have the same q in each scenario.
            if (chances := self._chances.get(cohort.name)) is not None and q[0]:
                rates = np.minimum(chances * q[ahead] / q[0], 1)
            for stack in stacks:
                lines[stack.cohorts[0].contract.is_linked].add(stack, share, changes, rates)
            at_risk += stacks

        idiosyncratic, trend, total, error, linked = self._capital(lines, ahead)
        alone = [*lines[0].at_risk, *lines[1].at_risk]
        if len(alone) == 1 and (exact := self._exact(at_risk[0], alone[0])) is not None:
            if total == idiosyncratic:
                total, error = exact, 0.0
            idiosyncratic = exact
        capital = idiosyncratic, trend if has_trend else None, total, error
        lives, insured, value = amounts.tolist()
        year = self._book.valuation_year + ahead
        return RunOffYear(year, lives, insured, value, *capital, linked)

    def _capital(self, lines: Sequence[_Business], ahead: int) -> list[float]:
        """The idiosyncratic, trend and total SCRs, the last one's error, and the linked share."""
        settings, scenarios = self._book.settings, self._scenarios
        over_fund, nothing = OverFund(scenarios.fund), np.zeros(len(scenarios))
        generator = Stream(settings.seed, "future deaths").generator(ahead)
        deaths = draw_deaths([line.at_risk for line in lines], over_fund, generator)
        trend, totals = nothing, []
        for line, accidental in zip(lines, deaths, strict=True):
            drawn = {name: over_fund(table, scenarios.refit) for name, table in line.tables.items()}
            if drawn:
                variance = sum(part.variance * part.sum_at_risk**2 for part in line.at_risk)
                rise = drawn.pop("scale") / np.maximum(over_fund(np.asarray(variance)), 1e-300)
                accidental, trend = accidental * (1 + rise), trend + drawn["trend"]
            totals.append(sum(drawn.values(), start=accidental))
        count, total = len(scenarios.batches), totals[0] + totals[1]
        samples = [Sample(results, count) for results in (deaths[0] + deaths[1], trend, total)]
        share = _linked_share(totals[1], total, not lines[0].at_risk)
        error = samples[2].quantile_error(1 - settings.confidence)
        return [*(scr(sample, settings.confidence) for sample in samples), error, share]

    def _exact(self, stack: _Stack, part: FutureCohort) -> float | None:
        """The idiosyncratic SCR of the last cohort left, if it meets the tolerance."""
        lives = LivesAtRisk.alike(survivors(part.lives, part.share), part.q)
        confidence = self._book.settings.confidence
        exact = exact_cdr(lives, stack.units.sum_at_risk(), confidence)
        return scr(exact.distribution, confidence) if exact.accuracy.within_tolerance else None

    def _revised_then(self, population: Population, ahead: int) -> Forecast:
        """The revised forecasts, with each change in the drift counted from that future year."""
        revised = self._revised[population]
        if self._is_static:
            return revised
        slope = population.forecast.from_age(revised.first_age).slope
        return revised.shifted(-ahead * (revised.slope - slope))


def _amounts(stack: _Stack) -> Floats:
    """The lives, sum insured and best estimate, if all of today's lives were left."""
    lives, insured = np.array([(c.lives.count, c.lives.total) for c in stack.cohorts]).T
    return np.array([lives.sum(), insured.sum(), stack.units.scaled(insured).values().sum()])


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

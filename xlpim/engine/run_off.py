"""The best estimate and the SCR at the start of each future year."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.book import Book, Cohort
from xlpim.model.contracts import Benefit
from xlpim.model.market import put_price
from xlpim.model.policies import survivors
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import Revisions, select_refits
from xlpim.mortality.refitting.shocks import batches
from xlpim.risk.exact.cohort import exact_cdr
from xlpim.risk.measures import scr
from xlpim.risk.simulation.future_deaths import SHOCKS, AtRisk, OverFund, draw_deaths
from xlpim.risk.simulation.sample import Sample
from xlpim.risk.simulation.scenarios import Scenarios
from xlpim.risk.simulation.trend import SurvivalChanges
from xlpim.tasks import Stream, Workers
from xlpim.valuation.year_end import Position

# A future year has these shares of the run's scenarios and refits, but not fewer than these many.
_SCENARIO_SHARE, _FEWEST_SCENARIOS = 20, 20_000
_REFIT_SHARE, _FEWEST_REFITS = 10, 2000
# With a smaller share alive, a cohort's risk is left out.
_FEWEST_ALIVE = 1e-6


class Stack:
    """Times count from today. Arrays run over cohorts, times and values of the fund."""

    def __init__(self, members: Sequence[tuple[Cohort, Position]]) -> None:
        members = sorted(members, key=lambda member: -member[0].years_left)
        self.cohorts, self.positions = [m[0] for m in members], [m[1] for m in members]
        self.q, self._market = self.positions[0].q, self.positions[0].market
        self.benefit = self.cohorts[0].contract.benefit
        self.fund_values = np.array([[cohort.fund_value] for cohort in self.cohorts])
        self._years_left = np.array([cohort.years_left for cohort in self.cohorts])
        self._schedules = np.zeros((4, len(members), len(self.q) + 1))
        self._schedules[3] = 1
        for row, (cohort, position) in enumerate(members):
            terms = cohort.contract
            flows = terms.death_benefits(), terms.survival_benefits()
            whole = np.array([*flows, position.premium * terms.premiums_due(), terms.guarantees()])
            self._schedules[:, row, : cohort.years_left + 1] = whole[:, cohort.elapsed :]

    def in_force(self, time: int) -> int:
        """They are the first so many."""
        return int(np.count_nonzero(self._years_left > time))

    def alive(self, time: int) -> Floats:
        """p(0), p(1), ... from this time."""
        return np.append(1.0, np.cumprod(1 - self.q[time:]))

    def survival_values(self, time: int, funds: Floats) -> tuple[Floats, Floats]:
        """V for as many cohorts as `funds` has rows, and D(0) - S(0)."""
        death, survival, premiums, strikes = self._schedules[:, : len(funds), time:, None]
        discount = self._market.curve.discount[time : len(self.q) + 1, None]
        price = discount = discount / discount[0]
        if self.benefit is not Benefit.FIXED:
            price = funds[:, None, :]
        if self.benefit is Benefit.EQUITY_LINKED:
            deviation = self._market.fund.volatility * np.sqrt(np.arange(len(discount)))[:, None]
            price = price + put_price(price, strikes * discount, deviation)
        on_death = death * price
        values = survival * price - on_death
        at_once = -values[:, 0]
        values[:, :-1] += on_death[:, 1:]
        values -= premiums * discount
        return values, at_once


@dataclass(frozen=True)
class Year:
    """Values are in money at the year's start, and SCRs in money at its end.

    `linked_share` is the linked business's covariance with the total CDR, over its variance.
    """

    year: int
    lives: float
    sum_insured: float
    best_estimate: float
    idiosyncratic: float
    trend: float | None
    total: float
    total_se: float
    linked_share: float


def future_years(
    book: Book,
    positions: Sequence[Position],
    refits: Mapping[Population, Revisions],
    weights: Floats | None,
    workers: Workers,
    progress: Callable[[float], None],
) -> list[Year]:
    """The years after the coming one. The fund follows its forward price and the curve its forward
    rates. Lives die as expected, and every year revises the forecast as the coming one may."""
    projection, years = _Projection(book, positions, refits, weights), []
    horizon = max(cohort.years_left for cohort in book.cohorts)
    for year in workers.map(_Projection.year, projection, range(1, horizon)):
        years.append(year)
        progress(len(years) / horizon)
    return years


def linked_share(linked: Floats | float, total: Floats, otherwise: float) -> float:
    deviations = total - total.mean()
    variance = deviations @ deviations
    return float(np.clip(np.sum(linked * deviations) / variance, 0, 1)) if variance else otherwise


@dataclass
class _Line:
    """Fixed or linked business in one year. The tables are by refit and shock: the trend CDR, any
    current year's part, and Σ Var(Z)·η·release, by which a revision scales the deaths' result."""

    at_risk: list[AtRisk] = field(default_factory=list)
    tables: dict[str, Floats] = field(default_factory=dict)

    def add(self, name: str, table: Floats) -> None:
        if name in self.tables:
            self.tables[name] += table
        else:
            self.tables[name] = table


class _Projection:
    def __init__(
        self,
        book: Book,
        positions: Sequence[Position],
        refits: Mapping[Population, Revisions],
        weights: Floats | None,
    ) -> None:
        settings, self._book = book.settings, book
        self._is_static = book.solvency.run_off == "static"
        count = min(
            max(settings.scenarios // _SCENARIO_SHARE, _FEWEST_SCENARIOS), settings.scenarios
        )
        stream = Stream(settings.seed, "future years")
        chosen = _thinned(settings.refits, stream.generator(count))
        self._scenarios = Scenarios.draw(
            count, stream, None if weights is None else weights[chosen]
        )
        self._revised, self._chances = select_refits(refits, chosen)
        self._groups = []
        for alike in book.with_same_rates():
            by_benefit = defaultdict(list)
            for number in alike:
                cohort = book.cohorts[number]
                by_benefit[cohort.contract.benefit].append((cohort, positions[number]))
            self._groups.append([Stack(members) for members in by_benefit.values()])

    def year(self, ahead: int) -> Year:
        revised = {each: self._revised_then(each, ahead) for each in self._revised}
        lines, amounts = (_Line(), _Line()), np.zeros(3)
        live: list[tuple[Position, AtRisk]] = []
        has_trend = False
        for group in self._groups:
            stacks = [stack for stack in group if stack.in_force(ahead)]
            if not stacks:
                continue
            longest = max(stacks, key=lambda stack: len(stack.q))
            share = 1.0 if self._is_static else float(np.prod(1 - longest.q[:ahead]))
            amounts += sum(self._amounts(stack, ahead) for stack in stacks) * share
            cohort, changes = longest.cohorts[0], None
            has_trend |= isinstance(cohort.mortality, Population)
            if share < _FEWEST_ALIVE:
                continue
            if isinstance(cohort.mortality, Population):
                revised_q = _later(cohort, ahead).revised_q(revised[cohort.mortality])
                changes = SurvivalChanges.of(longest.q[ahead + 1 :], revised_q).values
            for stack in stacks:
                line = lines[stack.cohorts[0].contract.is_linked]
                live += zip(
                    stack.positions, self._add(stack, ahead, share, changes, line), strict=False
                )

        idiosyncratic, trend, total, error, linked = self._capital(lines, ahead)
        if len(live) == 1 and (exact := self._exact(*live[0], ahead)) is not None:
            if total == idiosyncratic:
                total, error = exact, 0.0
            idiosyncratic = exact
        capital = idiosyncratic, trend if has_trend else None, total, error
        lives, insured, value = amounts.tolist()
        return Year(self._book.valuation_year + ahead, lives, insured, value, *capital, linked)

    def _growth(self, ahead: int) -> float:
        return 1.0 if self._is_static else 1 / self._book.market.curve.discount[ahead]

    def _amounts(self, stack: Stack, ahead: int) -> Floats:
        """Lives, sum insured and best estimate, if all of today's were left."""
        count = stack.in_force(ahead)
        values, at_once = stack.survival_values(
            ahead, stack.fund_values[:count] * self._growth(ahead)
        )
        lives, insured = np.array([(c.lives.count, c.lives.total) for c in stack.cohorts[:count]]).T
        per_unit = (stack.alive(ahead) @ values + at_once)[:, 0]
        return np.array([lives.sum(), insured.sum(), insured @ per_unit])

    def _add(
        self, stack: Stack, ahead: int, share: float, changes: Floats | None, line: _Line
    ) -> list[AtRisk]:
        cohorts, q = stack.cohorts[: stack.in_force(ahead)], float(stack.q[ahead])
        growth = self._growth(ahead) * self._book.market.fund.growth(SHOCKS)
        values, _ = stack.survival_values(ahead + 1, stack.fund_values[: len(cohorts)] * growth)
        sums_at_risk = -stack.alive(ahead + 1) @ values
        parts = [
            AtRisk(c.lives, share, q, eta) for c, eta in zip(cohorts, sums_at_risk, strict=True)
        ]
        line.at_risk += parts
        if changes is not None:
            insured = share * np.array([cohort.lives.total for cohort in cohorts])
            changes, values = changes[:, : values.shape[1] - 1], values[:, 1:]
            line.add("trend", changes @ np.tensordot((1 - q) * insured, values, 1))
            weights = np.array([[part.variance] for part in parts]) * sums_at_risk
            line.add("scale", changes @ np.einsum("cz,ckz->kz", weights, values))
            # Cohorts with the same rates have the same q in each scenario.
            if (chances := self._chances.get(cohorts[0].name)) is not None and stack.q[0]:
                rates = np.minimum(chances * q / stack.q[0], 1)
                line.add("current_year", np.outer(q - rates, insured @ sums_at_risk))
        return parts

    def _capital(
        self, lines: Sequence[_Line], ahead: int
    ) -> tuple[float, float, float, float, float]:
        """The three SCRs, the total's standard error, and the linked share."""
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
        first, second, third = (scr(sample, settings.confidence) for sample in samples)
        share = linked_share(totals[1], total, not lines[0].at_risk)
        return first, second, third, samples[2].quantile_error(1 - settings.confidence), share

    def _exact(self, today: Position, part: AtRisk, ahead: int) -> float | None:
        """The idiosyncratic SCR of a cohort that is left alone."""
        position = replace(
            today,
            elapsed=today.elapsed + ahead,
            q=today.q[ahead:],
            market=replace(today.market, curve=replace(today.market.curve, lag=ahead)),
            fund_value=today.fund_value * self._growth(ahead),
        )
        confidence = self._book.settings.confidence
        exact = exact_cdr(
            survivors(part.lives, part.share), part.q, position.sum_at_risk(), confidence
        )
        return scr(exact.distribution, confidence) if exact.accuracy.within_tolerance else None

    def _revised_then(self, population: Population, ahead: int) -> Forecast:
        """A change in the drift counts from that year, not from today."""
        revised = self._revised[population]
        if self._is_static:
            return revised
        slope = population.forecast.from_age(revised.first_age).slope
        return revised.shifted(-ahead * (revised.slope - slope))


def _later(cohort: Cohort, ahead: int) -> Cohort:
    return replace(cohort, elapsed=cohort.elapsed + ahead, year=cohort.year + ahead)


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

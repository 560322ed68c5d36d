"""One cohort's realised result over the past year, by its causes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xlpim.arrays import Floats, sum_by
from xlpim.inputs.claims import Deaths
from xlpim.model.book import Cohort
from xlpim.model.contracts import ModelPoint
from xlpim.model.legs import Component, Dates, Event, Leg
from xlpim.model.market import Market
from xlpim.valuation.decrements import Chances, yearly_q
from xlpim.valuation.portfolio import Portfolio
from xlpim.valuation.pricer import Position, value_of


@dataclass(frozen=True)
class Experience:
    """`now` is the cohort in this year's input, if it is there, and `successors` its model point
    for each of last year's that kept its terms. `deaths` is None if they are taken as expected.
    `growth` is the fund's over the year, before any charge."""

    then: Cohort
    now: Cohort | None
    successors: Mapping[int, ModelPoint]
    deaths: Deaths | None
    growth: float


@dataclass(frozen=True)
class Movement:
    """The first five make the result, and the last four add up to it. Profit is positive.
    `benefits` include expenses and commissions."""

    opening: float = 0.0
    premiums: float = 0.0
    interest: float = 0.0
    benefits: float = 0.0
    closing: float = 0.0
    idiosyncratic: float = 0.0
    trend: float = 0.0
    financial: float = 0.0
    portfolio: float = 0.0

    @property
    def result(self) -> float:
        return self.opening + self.premiums + self.interest - self.benefits - self.closing


def movement(seen: Experience, old: Market, new: Market) -> Movement:
    """One thing changes at a time: the fund, the deaths, the mortality rates, the curve and
    volatility, and last the policies. So the second and third are the model's own CDRs.

    Lapses and expenses are as expected, given the deaths. Other exits are a change of policies.
    """
    portfolio, sums = Portfolio([seen.then], old), np.zeros(7)
    for position in portfolio.positions():
        totals = portfolio.totals[position.points]
        died = None if seen.deaths is None else _died(portfolio, seen.deaths)[position.points]
        hedged, year = (_Year(position, totals, each, seen.growth) for each in (None, died))
        on_new_rates = _Year(_with_new_rates(position, seen), totals, died, seen.growth)
        kept = np.isin(position.points, list(seen.successors))
        revised = on_new_rates.reserves()
        repriced = np.where(kept[: len(revised)], on_new_rates.reserves(new), revised)
        reserves = year.reserves().sum(), revised.sum(), repriced.sum()
        sums += hedged.paid()[2] + hedged.reserves().sum(), *year.paid(), *reserves
    hedged_value, premiums, benefits, rolled_flows, reserve, revised_reserve, repriced_reserve = (
        sums.tolist()
    )
    opening = portfolio.best_estimate()
    rolled = opening / float(old.curve.discount[1])
    closing = Portfolio([seen.now], new).best_estimate() if seen.now else 0.0
    return Movement(
        opening,
        premiums,
        interest=rolled - opening + (benefits - premiums - rolled_flows),
        benefits=benefits,
        closing=closing,
        idiosyncratic=hedged_value - (rolled_flows + reserve),
        trend=reserve - revised_reserve,
        financial=rolled - hedged_value + revised_reserve - repriced_reserve,
        portfolio=repriced_reserve - closing,
    )


class _Year:
    """A position's year. `died` has the amounts of each row's `totals` that lost the first life,
    the second, and both. If it is None, deaths are as expected."""

    def __init__(
        self, position: Position, totals: Floats, died: Floats | None, growth: float
    ) -> None:
        self._position, self._growth, decrements = position, growth, position.decrements
        amounts, outcomes = [totals], [decrements.chances()]
        if died is not None:
            amounts = [totals - died.sum(axis=1), *died.swapaxes(0, 1)]
            _, if_dead, if_not = decrements.coming_year()
            outcomes = (
                decrements.couples_year() if position.has_couples else [if_not, *[if_dead] * 3]
            )
        self._cases = list(zip(amounts, outcomes, strict=True))

    def paid(self) -> tuple[float, float, float]:
        """The year's premiums, all its other payments, and those less the premiums at its end."""
        position, premiums, others, rolled = self._position, 0.0, 0.0, 0.0
        for leg, prices in position.priced(1, np.array([self._growth])):
            by_date = sum(
                (
                    a[:, leg.amount] @ (self._in_year(leg, own) * prices[..., 0])
                    for a, own in self._cases
                ),
                np.zeros(len(position.months)),
            )
            interest = position.bonds(1) if leg.guarantee is None else 1.0
            amount = float(np.sum(by_date / interest))
            rolled += float(by_date.sum())
            if leg.component is Component.PREMIUMS:
                premiums -= amount
            else:
                others += amount
        return premiums, others, rolled

    def reserves(self, market: Market | None = None) -> Floats:
        """The best estimate at the year's end of each row that is still running."""
        later, date = self._position.later(1, self._growth), self._position.decrements.per_year
        priced, rows = replace(later, market=market or later.market).priced(), len(later)
        total = np.zeros(rows)
        for amounts, own in self._cases:
            left = replace(own, died=own.died - self._owed(own)).later(rows, date)
            total += np.vecdot(amounts[:rows], value_of(priced, left)[..., 0])
        return total

    def _in_year(self, leg: Leg, chances: Chances) -> Floats:
        """The chance of each of the leg's payments that belongs to the year."""
        months = self._position.months
        is_paid = months < 12 if leg.event is Event.ADVANCE else months <= 12
        return chances.of(leg) * is_paid + (self._owed(chances) if leg.event is Event.DEATH else 0)

    def _owed(self, chances: Chances) -> Floats:
        """The year's deaths whose step ends after it. They have left this year's list of policies,
        so their benefits count as paid."""
        year, span = self._position.decrements.per_year, self._position.decrements.span
        deaths = chances.in_force[:, :year] - chances.survived[:, 1 : year + 1]
        owed = np.zeros(chances.died.shape)
        later = owed[:, year + 1 : year + span]
        later[:] = np.cumsum(deaths[:, :0:-1], axis=1)[:, ::-1][:, : later.shape[1]]
        return owed


def _died(portfolio: Portfolio, deaths: Deaths) -> Floats:
    """By point, outcome and Amount."""
    amounts = deaths.policies.T[..., None] * portfolio.amounts[:, None]
    return sum_by(portfolio.point_of, amounts, len(portfolio.points))


def _with_new_rates(position: Position, seen: Experience) -> Position:
    """With this year's q after the first year. Where the terms have changed there are none."""
    pairs = enumerate(zip(position.points.tolist(), position.statuses, strict=True))
    rows = [(row, seen.successors[n], status) for row, (n, status) in pairs if n in seen.successors]
    if not rows:
        return position
    numbers, points = [row for row, *_ in rows], [point for _, point, _ in rows]
    statuses = [
        next(s for s in point.statuses if s.persons == old.persons) for _, point, old in rows
    ]
    decrements = position.decrements
    dates = Dates(
        position.months[: -decrements.per_year], np.array([[p.elapsed_months] for p in points])
    )
    new = yearly_q(
        statuses, [seen.then.year + 1] * len(rows), [p.years_left for p in points], dates
    )
    q, later = decrements.q.copy(), np.s_[decrements.per_year :]
    q[: len(new), numbers, later] = new * decrements.is_covered[numbers, later]
    return position.with_rates(q=q)

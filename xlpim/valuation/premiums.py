"""Cohorts as positions for the pricer: their premiums, best estimates and expected profits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xlpim.model.book import Cohort
from xlpim.model.legs import PREMIUM, terms_of
from xlpim.model.market import Market
from xlpim.model.policies import Policies
from xlpim.mortality.basis import scale_q
from xlpim.valuation.pricer import Position


@dataclass(frozen=True)
class Values:
    """`expected_profit` is the premiums less the benefits at inception on best-estimate rates, for
    the sums now in force. `remaining_profit` is the first-order reserve less the best estimate."""

    lives: int
    sum_insured: float
    best_estimate: float
    expected_profit: float | None
    remaining_profit: float


def position_of(cohort: Cohort, market: Market) -> Position:
    """The cohort in money. Its lives share their terms, so their amounts add up to one policy's."""
    return unit_position([cohort], market).scaled(cohort.lives.total)


def unit_position(cohorts: Sequence[Cohort], market: Market) -> Position:
    """A policy with a sum insured of 1 from each cohort, today."""
    rates = [premium_rate(cohort, market) for cohort in cohorts]
    return _position(cohorts, [cohort.elapsed for cohort in cohorts], rates, market)


def premium_rate(cohort: Cohort, market: Market) -> float:
    """The cohort's own rate; or else the one that makes its VaPo worth 0 at inception:
    the value of the benefits over that of premiums of 1, on first-order q = q·pricing_factor."""
    if cohort.premium_rate is not None:
        return cohort.premium_rate
    values = _first_order(_at_inception(cohort, 1.0, market), cohort).leg_values()
    premiums = values.pop(PREMIUM)
    return float(-np.sum(list(values.values())) / premiums[0])


def values_of(cohort: Cohort, market: Market) -> Values:
    """The best estimate, after today's benefits and before today's premium, and the profits."""
    total, rate, profit = cohort.lives.total, premium_rate(cohort, market), None
    position = position_of(replace(cohort, premium_rate=rate), market)
    best_estimate = float(position.values().sum())
    reserve = float(_first_order(position, cohort).values().sum())
    if cohort.has_rates_from_inception and cohort.contract.term <= market.curve.last_maturity:
        profit = 0.0 - float(_at_inception(cohort, rate, market).scaled(total).values().sum())
    return Values(cohort.lives.count, total, best_estimate, profit, reserve - best_estimate)


def add_values(parts: list[Values]) -> Values:
    profits = [part.expected_profit for part in parts if part.expected_profit is not None]
    return Values(
        lives=sum(part.lives for part in parts),
        sum_insured=math.fsum(part.sum_insured for part in parts),
        best_estimate=math.fsum(part.best_estimate for part in parts),
        expected_profit=math.fsum(profits) if len(profits) == len(parts) else None,
        remaining_profit=math.fsum(part.remaining_profit for part in parts),
    )


def _at_inception(cohort: Cohort, rate: float, market: Market) -> Position:
    """With a fund value of 1, and today's curve read from maturity 0."""
    return _position([replace(cohort, fund_value=1.0)], [0], [rate], market)


def _first_order(position: Position, cohort: Cohort) -> Position:
    return replace(position, q=scale_q(position.q, cohort.pricing_factor))


def _position(
    cohorts: Sequence[Cohort], anniversaries: list[int], rates: list[float], market: Market
) -> Position:
    own_q = [cohort.q_from(time) for cohort, time in zip(cohorts, anniversaries, strict=True)]
    years = np.array([len(q) for q in own_q])
    q = np.zeros((len(cohorts), years.max()))
    q[np.arange(years.max()) < years[:, None]] = np.concatenate(own_q)
    terms, funds = terms_of([c.contract for c in cohorts]), [c.fund_value for c in cohorts]
    return Position(Policies.of(terms, anniversaries, np.ones(len(q)), rates, funds), q, market)

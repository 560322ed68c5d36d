"""A cohort's premium, best estimate and expected profit."""

import math
from dataclasses import replace

from xlpim.engine.results import Values
from xlpim.model.book import Cohort
from xlpim.model.market import Market
from xlpim.mortality.tables import scale_q
from xlpim.valuation.pricer import premium_rate, valuation_portfolio
from xlpim.valuation.year_end import Position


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


def add_values(parts: list[Values]) -> Values:
    profits = [part.expected_profit for part in parts if part.expected_profit is not None]
    return Values(
        lives=sum(part.lives for part in parts),
        sum_insured=math.fsum(part.sum_insured for part in parts),
        best_estimate=math.fsum(part.best_estimate for part in parts),
        expected_profit=math.fsum(profits) if len(profits) == len(parts) else None,
        remaining_profit=math.fsum(part.remaining_profit for part in parts),
    )

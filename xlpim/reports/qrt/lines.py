"""A book by the templates' lines of business, policy by policy: a cohort may be in several."""

import math
from collections import defaultdict

import numpy as np

from xlpim.engine.results import BookResult, CohortResult
from xlpim.model.book import Cohort
from xlpim.model.contracts import Benefit, Contract
from xlpim.model.market import Market
from xlpim.valuation.cash_flows import CashFlows, add_flows
from xlpim.valuation.portfolio import Portfolio

# Each line's contracts without options and guarantees, and those with.
HALVES = {
    "linked": ("linked without a guarantee", "linked with a guarantee"),
    "fixed": ("fixed without a surrender value", "fixed with a surrender value"),
}


def cash_flows(result: BookResult) -> dict[str, CashFlows]:
    """For each line that the book has."""
    parts = defaultdict(list)
    for part in result.cohorts:
        for benefit, flows in part.cash_flows.items():
            parts["fixed" if benefit == Benefit.FIXED else "linked"].append(flows)
    return {line: add_flows(own) for line, own in parts.items()}


def best_estimates(result: BookResult) -> dict[str, tuple[float, list[Cohort]]]:
    """For each half of a line that the book has, with the cohorts that are in it."""
    values, cohorts = defaultdict(list), defaultdict(list)
    for part in result.cohorts:
        for half, value in _by_half(part, result.book.market).items():
            values[half].append(value)
            cohorts[half].append(part.cohort)
    return {half: (math.fsum(own), cohorts[half]) for half, own in values.items()}


def half_of(terms: Contract) -> str:
    if not terms.is_linked:
        return HALVES["fixed"][any(terms.surrender_value)]
    has_floor = terms.benefit == Benefit.EQUITY_LINKED or terms.death_guarantee_rate is not None
    return HALVES["linked"][has_floor]


def _by_half(part: CohortResult, market: Market) -> dict[str, float]:
    halves = [half_of(point.contract) for point in part.cohort.points]
    if len(set(halves)) == 1:
        return {halves[0]: part.values.best_estimate}
    portfolio, values = Portfolio([part.cohort], market), np.zeros(len(halves))
    for each in portfolio.positions():
        np.add.at(values, each.points, np.vecdot(each.values(), portfolio.totals[each.points]))
    return {half: math.fsum(values[np.array(halves) == half]) for half in set(halves)}

"""Formulas for one cohort that need no simulation: its values and its idiosyncratic risk."""

import math
from dataclasses import replace

import numpy as np

from xlpim.excel.functions import cache
from xlpim.excel.functions.declarations import Rows, of_cohort, of_contract
from xlpim.excel.registry import FormulaError, Parameter
from xlpim.inputs.arguments import Argument, read_cells, read_value
from xlpim.inputs.kinds import Number
from xlpim.model.book import Book
from xlpim.model.contracts import Benefit, ModelPoint
from xlpim.problems import Log
from xlpim.risk import figures, measures
from xlpim.risk.cohort_year import ExactYear, cohort_year
from xlpim.risk.figures import BINS, PERCENTILES
from xlpim.valuation import portfolio
from xlpim.valuation.hedge import holdings


@of_contract()
def premium_rate(book: Book) -> float:
    """The single or yearly premium per unit of sum insured: computed, or the contract's own."""
    one = cache.portfolio(book)
    if one.rates[0, 1] or not np.isnan(book.cohorts[0].policies.premiums).all():
        raise FormulaError(
            "With a premium_amount or expenses per policy, the rate depends on the sum insured. "
            "PIM_TRACE shows one policy's premium."
        )
    return portfolio.premium_rate(one)


@of_cohort()
def best_estimate(book: Book) -> float:
    """The best estimate, after today's benefits and before today's premium."""
    return cache.portfolio(book).best_estimate()


@of_cohort()
def guarantee_value(book: Book) -> float:
    """The part of the best estimate that is the price of the guarantee's puts, with those on what
    recurrent premiums will buy."""

    def options(own: Book) -> float:
        lines = holdings(cache.portfolio(own))
        return sum(line.value for line in lines if line.instrument in ("put", "forward_start"))

    # A forward start holds fund units as well as puts.
    bare = tuple(cohort.with_points(_without_guarantees) for cohort in book.cohorts)
    return options(book) - options(replace(book, cohorts=bare))


def _without_guarantees(point: ModelPoint) -> ModelPoint:
    benefit = Benefit.UNIT_LINKED if point.contract.is_linked else Benefit.FIXED
    terms = replace(point.contract, benefit=benefit, death_guarantee_rate=None)
    return replace(point, contract=terms)


@of_cohort()
def sum_at_risk(book: Book) -> float:
    """The expected loss at the year's end if every life died. Negative if deaths free reserves."""
    return cohort_year(cache.portfolio(book)).at_risk


@of_cohort()
def cash_flows(book: Book) -> Rows:
    """Table of expected cash flows by years from now, rounded up. Linked benefits are at forward
    prices. Any expenses and commissions come last. PIM_PROJECTION has more detail."""
    count, curve = book.cohorts[0].years_left + 1, book.market.curve
    (paid, received, costs, present), discount = np.zeros((4, count)), curve.discount[:count]
    for line in holdings(cache.portfolio(book)):
        amount, year = line.value / curve.discount_at(12 * line.maturity), math.ceil(line.maturity)
        present[year] += line.value
        if line.instrument == "premium_bond":
            received[year] -= amount
        elif line.instrument == "expense_bond":
            costs[year] += amount
        else:
            paid[year] += amount
    columns = [np.arange(count), paid, received, paid + costs - received, discount, present]
    header = ["Year", "Benefits", "Premiums", "Net outflow", "Discount factor", "Present value"]
    if costs.any():
        header, columns = [*header, "Expenses and commissions"], [*columns, costs]
    return [header, *np.column_stack(columns).tolist()]


@of_cohort()
def hedge_portfolio(book: Book) -> Rows:
    """Table of the bonds, fund units, puts and forward starts whose values add up to the best
    estimate. Maturities are in years."""
    rows: Rows = [["Instrument", "Maturity", "Strike", "Amount", "Price", "Value"]]
    for line in holdings(cache.portfolio(book)):
        terms = line.instrument, line.maturity, line.strike or ""
        rows.append([*terms, line.amount, line.price, line.value])
    return rows


@of_cohort()
def idio_scr(book: Book) -> float:
    """The SCR for idiosyncratic risk, from the exact distribution with no simulation."""
    return measures.scr(_exact(book).distribution, book.settings.confidence)


@of_cohort()
def idio_moments(book: Book) -> Rows:
    """Table of the idiosyncratic CDR's mean, standard deviation and skewness, in closed form."""
    moments = cohort_year(cache.portfolio(book)).moments
    return [
        ["Moment", "Value"],
        ["Mean", moments.mean],
        ["Standard deviation", moments.sd],
        ["Skewness", moments.skewness],
    ]


@of_cohort(Parameter("levels", "Probabilities, such as 0.005. By default 13 of them.", True))
def idio_percentiles(book: Book, levels: Argument) -> Rows:
    """Table of percentiles of the idiosyncratic CDR. Profit is positive."""
    log, kind = Log(), Number(1e-6, 1 - 1e-6, hint="Write 0.5% as 0.005 or 0.5%.")
    chosen = read_cells(levels, kind, log, "The level") if levels.rows else PERCENTILES
    log.stop_on_errors()
    distribution = _exact(book).distribution
    return [["Level", "CDR"], *([level, distribution.quantile(level)] for level in chosen)]


@of_cohort(Parameter("bands", f"The number of bands. By default {BINS}.", optional=True))
def idio_histogram(book: Book, bands: Argument) -> Rows:
    """Table of the idiosyncratic CDR's probability in equal bands from its 0.1% to 99.9% points."""
    log = Log()
    count = read_value(bands, Number(2, 1000, whole=True), log, default=BINS)
    log.stop_on_errors()
    distribution = _exact(book).distribution
    low, high = (distribution.quantile(level) for level in (PERCENTILES[0], PERCENTILES[-1]))
    binned = figures.histogram(distribution, low, high, count)
    columns = [binned.edges[:-1], binned.edges[1:], binned.probabilities]
    return [["Above", "Up to", "Probability"], *np.column_stack(columns).tolist()]


@of_cohort()
def idio_factors(book: Book) -> Rows:
    """Table of the idiosyncratic SCR beside its expected shortfall and the factor formulas."""
    exact, confidence = _exact(book), book.settings.confidence
    year = cache.exact(book)[0]
    capital, sd = measures.scr(exact.distribution, confidence), year.moments.sd
    return [
        ["Measure", "Value"],
        ["SCR", capital],
        ["Expected shortfall", measures.expected_shortfall(exact.distribution, confidence)],
        ["Multiplier", figures.multiplier(capital, sd)],
        ["Skewness approximation", figures.skewness_approximation(year.moments, confidence)],
        ["Three sigma", figures.three_sigma(sd)],
        ["QIS2", figures.qis2(book.cohorts[0].lives.count, year.q, year.at_risk)],
    ]


def _exact(book: Book) -> ExactYear:
    exact = cache.exact(book)[1]
    if not exact.accuracy.within_tolerance:
        raise FormulaError("The distribution missed its tolerance. Run SCR reports by how much.")
    return exact

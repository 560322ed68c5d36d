"""Formulas for one cohort's values."""

import numpy as np

from xlpim.excel.functions import cache
from xlpim.excel.functions.declarations import (
    ASSUMPTIONS,
    CONTRACT,
    CURVE,
    MORTALITY,
    Rows,
    function,
    of_cohort,
)
from xlpim.inputs.arguments import Argument
from xlpim.model.book import Book
from xlpim.risk.exact.fund import raw_moments
from xlpim.valuation import premiums
from xlpim.valuation.hedge import holdings, present_values
from xlpim.valuation.premiums import position_of, values_of
from xlpim.valuation.pricer import Position


@function(CONTRACT, MORTALITY, ASSUMPTIONS, CURVE)
def premium_rate(
    contract: Argument, mortality: Argument, assumptions: Argument, curve: Argument
) -> float:
    """The premium per unit of sum insured, on first-order rates; or the contract's own."""
    book = cache.book(contract, None, mortality, assumptions, curve)
    return premiums.premium_rate(book.cohorts[0], book.market)


@of_cohort()
def best_estimate(book: Book) -> float:
    """The best estimate, after today's benefits and before today's premium."""
    return values_of(book.cohorts[0], book.market).best_estimate


@of_cohort()
def guarantee_value(book: Book) -> float:
    """The part of the best estimate that is the price of the guarantee's puts."""
    return sum(line.value for line in holdings(position(book)) if line.instrument == "put")


@of_cohort()
def sum_at_risk(book: Book) -> float:
    """The expected loss at the year's end if every life died. Negative if deaths free reserves."""
    return raw_moments(position(book).sum_at_risk())[0]


@of_cohort()
def cash_flows(book: Book) -> Rows:
    """Table of expected cash flows by years from now. Linked benefits are at forward prices."""
    count = book.cohorts[0].years_left + 1
    values, discount = (
        present_values(holdings(position(book)), count - 1),
        book.market.curve.discount[:count],
    )
    (paid, received), present = values / discount, values[0] - values[1]
    columns = [np.arange(count), paid, received, paid - received, discount, present]
    header = ["Year", "Benefits", "Premiums", "Net outflow", "Discount factor", "Present value"]
    return [header, *np.column_stack(columns).tolist()]


@of_cohort()
def hedge_portfolio(book: Book) -> Rows:
    """Table of the bonds, fund units and puts whose values add up to the best estimate."""
    return [
        ["Instrument", "Maturity", "Strike", "Amount", "Price", "Value"],
        *(
            [line.instrument, line.maturity, line.strike or "", line.amount, line.price, line.value]
            for line in holdings(position(book))
        ),
    ]


def position(book: Book) -> Position:
    return position_of(book.cohorts[0], book.market)

"""The Standard Ultimate Life Table at 5% (actuarialmath, lifeActuary) and QuantLib's puts."""

import numpy as np
import pandas as pd
import pytest

from xlpim.model.contracts import Contract, Premium, Product
from xlpim.model.market import Curve, Fund, Market, put_price
from xlpim.mortality.tables import LifeTable
from xlpim.valuation.pricer import premium_rate, valuation_portfolio

FIVE_PERCENT = Market(Curve.flat(0.05, 150), Fund())
PRODUCTS = {"endowment": "endowment", "term_insurance": "term", "pure_endowment": "pure_endowment"}


@pytest.fixture(scope="module")
def textbook(shared):
    folder = shared / "reference/textbook"
    return lambda name: pd.read_csv(folder / f"{name}.csv")


@pytest.fixture(scope="module")
def sult(textbook):
    return LifeTable("sult", 20, textbook("sult_qx").qx.to_numpy())


def premiums(sult, product, premium, ages, terms):
    return [
        premium_rate(
            Contract(Product(product), age, term, Premium(premium)),
            sult.cohort_q(age, term),
            FIVE_PERCENT,
        )
        for age, term in zip(ages, terms, strict=True)
    ]


def assert_matches(found, expected):
    assert len(expected) > 0
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("column", PRODUCTS)
def test_sult_present_values_and_annual_premiums(textbook, sult, column):
    table, product = textbook("sult_epv"), PRODUCTS[column]
    assert_matches(premiums(sult, product, "single", table.age, table.term), table[column])
    annual = premiums(sult, product, "annual", table.age, table.term)
    assert_matches(annual, table[f"premium_{column}"])


def test_sult_temporary_annuities(textbook, sult):
    table = textbook("sult_epv")
    found = premiums(sult, "annuity", "single", table.age, table.term)
    assert_matches(found, table.annuity_immediate)


def test_sult_whole_life(textbook, sult):
    table = textbook("sult_whole_life")
    lives = table.age, 131 - table.age
    assert_matches(premiums(sult, "whole_life", "single", *lives), table.whole_life_insurance)
    assert_matches(premiums(sult, "annuity", "single", *lives), table.annuity_immediate)
    annual = table.whole_life_insurance / table.annuity_due
    assert_matches(premiums(sult, "whole_life", "annual", *lives), annual)


def test_sult_policy_values(textbook, sult):
    table, found = textbook("sult_policy_values"), []
    for row in table.itertuples():
        contract = Contract(Product(PRODUCTS[row.product]), row.age, row.term, Premium.ANNUAL)
        q = sult.cohort_q(row.age, row.term)
        premium = premium_rate(contract, q, FIVE_PERCENT)
        portfolio = valuation_portfolio(contract, row.duration, q[row.duration :], premium)
        found.append(portfolio.price(FIVE_PERCENT, 1.0))
    assert_matches(found, table.policy_value)


def test_black_scholes_puts(textbook):
    table = textbook("bs_puts")
    found = put_price(
        table.spot * np.exp(-table.dividend_yield_cc * table.maturity),
        table.strike * np.exp(-table.rate_cc * table.maturity),
        table.volatility * np.sqrt(table.maturity),
    )
    assert_matches(found, table.put)

"""The Standard Ultimate Life Table at 5%, which follows from Makeham's law, and Black-Scholes puts.

The quoted figures are from actuarialmath 1.1.0 and lifeActuary 1.3.2, and from QuantLib 1.44.
"""

import numpy as np
import pandas as pd
import pytest
from oracles import makeham_q, textbook_values

from xlpim.model.book import Cohort
from xlpim.model.contracts import Contract, ModelPoint, Premium, Product
from xlpim.model.market import Curve, Fund, Market, put_price
from xlpim.model.policies import Policies
from xlpim.mortality.tables import LifeTable
from xlpim.valuation.portfolio import Portfolio, premium_rate, values_of

FIVE_PERCENT = Market(Curve.flat(0.05, 150), Fund())
SULT = LifeTable("sult", 20, makeham_q(np.arange(20, 131)))


def cohort(product, premium, age, term, elapsed=0):
    contract = Contract(Product(product), age, term or 131 - age, Premium(premium))
    point = ModelPoint(contract, SULT, 12 * elapsed)
    return Portfolio([Cohort("a", (point,), Policies.of([1]), 2020)], FIVE_PERCENT)


def premium(*terms):
    return premium_rate(cohort(*terms))


def policy_value(product, age, term, elapsed):
    return values_of(cohort(product, "annual", age, term, elapsed)).best_estimate


def close_to(expected):
    return pytest.approx(expected, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize(
    ("product", "age", "term", "expected"),
    [
        ("whole_life", 20, None, 0.04921934283681901),
        ("whole_life", 65, None, 0.35477190296461414),
        ("whole_life", 100, None, 0.8706841462132786),
        ("annuity", 65, None, 12.549790037743085),
        ("annuity", 80, None, 7.548405606430032),
        ("annuity", 50, 20, 12.191028515267645),
        ("endowment", 20, 45, 0.11713859615972211),
        ("endowment", 50, 20, 0.3884385332061035),
        ("term", 40, 10, 0.005731959139231496),
        ("term", 90, 20, 0.7530499531853039),
        ("pure_endowment", 40, 10, 0.6092047712490282),
        ("pure_endowment", 90, 20, 0.00012428796418922095),
    ],
)
def test_sult_present_values(product, age, term, expected):
    assert premium(product, "single", age, term) == close_to(expected)


@pytest.mark.parametrize(
    ("product", "rate", "at_10", "at_19"),
    [
        ("endowment", 0.029342657573881988, 0.38007321141047, 0.923038294807071),
        ("term", 0.0011261839228048631, 0.005539572822677, 0.001776753056793),
        ("pure_endowment", 0.02821647365107712, 0.374533638587793, 0.921261541750278),
    ],
)
def test_sult_annual_premiums_and_policy_values_at_40_for_20_years(product, rate, at_10, at_19):
    assert premium(product, "annual", 40, 20) == close_to(rate)
    assert [policy_value(product, 40, 20, t) for t in (10, 19)] == close_to([at_10, at_19])


@pytest.mark.parametrize("term", [1, 10, 30])
@pytest.mark.parametrize("age", [20, 45, 70, 100])
def test_sult_at_any_age_term_and_duration(age, term):
    def benefit_and_annuity(product, elapsed):
        insurance, endowment, annuity = textbook_values(age + elapsed, term - elapsed)
        return insurance * (product != "pure_endowment") + endowment * (product != "term"), annuity

    for product in ("term", "pure_endowment", "endowment"):
        benefit, annuity = benefit_and_annuity(product, 0)
        assert premium(product, "single", age, term) == close_to(benefit)
        assert premium(product, "annual", age, term) == close_to(benefit / annuity)
        for elapsed in range(0, term, 3):
            left, premiums = benefit_and_annuity(product, elapsed)
            expected = left - benefit / annuity * premiums
            assert policy_value(product, age, term, elapsed) == close_to(expected)


@pytest.mark.parametrize(
    ("spot", "strike", "rate", "dividend", "volatility", "years", "expected"),
    [
        (100, 95, 0.1, 0.05, 0.2, 0.5, 2.464787646755826),
        (100, 100, 0, 0, 0.2, 10, 24.817036595415075),
        (100, 110, -0.0075, 0.02, 0.25, 20, 77.44949499255303),
        (1, 1.01**10, 0.02, 0, 0.83, 10, 0.7243476087592531),
        (100, 100, 0.033, 0, 0.2, 60, 2.237839465137434),
        (250, 100, 0.02, 0, 0.15, 1, 7.736243399468577e-10),
        (100, 110, 0.02, 0, 0, 2, 5.6868383067555515),
    ],
)
def test_black_scholes_puts(spot, strike, rate, dividend, volatility, years, expected):
    spot, strike = spot * np.exp(-dividend * years), strike * np.exp(-rate * years)
    assert put_price(spot, strike, volatility * np.sqrt(years)) == close_to(expected)


def test_the_whole_of_the_peers_tables(shared):
    folder = shared / "reference/textbook"
    assert SULT.q.tolist() == close_to(pd.read_csv(folder / "sult_qx.csv").qx.tolist())
    table = pd.read_csv(folder / "sult_policy_values.csv").replace("term_insurance", "term")
    rows = table[["product", "age", "term", "duration"]].itertuples(index=False)
    assert len(table) > 100
    assert [policy_value(*row) for row in rows] == close_to(table.policy_value.tolist())

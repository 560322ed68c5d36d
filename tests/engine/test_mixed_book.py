"""A whole run of a small synthetic book against the oracles, with no data from outside."""

from functools import reduce

import numpy as np
import pytest
from books import Policy, figures
from oracles import PaperMatrices, enumerate_surprise, makeham_q
from scipy import stats

from xlpim.model.contracts import Contract
from xlpim.model.market import Curve, Fund, Market

SPOTS = -0.004 + 0.03 * (1 - np.exp(-np.arange(1, 61) / 12))
MARKET = Market(Curve(np.arange(1, 61), SPOTS), Fund(0.06, 0.3))
COLUMNS = "cohort product entry_age term premium benefit guarantee_rate elapsed fund_value"
# Each cohort's terms, its pricing factor, and its sums with their counts.
COHORTS = [
    (["cover", "term", 70, 15, "annual", "fixed", 0, 4, 1], 1.3, {10_000: 9, 37_000.5: 1}),
    (["pension", "annuity", 80, 30, "single", "fixed", 0, 5, 1], 0.9, {902.5: 12}),
    (["units", "pure_endowment", 72, 10, "single", "unit_linked", 0, 3, 1.4], 0.8, {8000: 8}),
    (["floor", "endowment", 75, 12, "annual", "equity_linked", 0.02, 2, 0.9], 1.2, {25_000: 4}),
]
ONE = np.ones(1)


@pytest.fixture(scope="module")
def result():
    ages = np.arange(60, 131)
    assumptions = {"valuation_year": 2020, "equity_return": 0.06, "equity_volatility": 0.3}
    sheets = {
        "Assumptions": [["name", "value"], *assumptions.items()],
        "Cohorts": [
            [*COLUMNS.split(), "pricing_factor", "mortality"],
            *([*terms, factor, "sult"] for terms, factor, _ in COHORTS),
        ],
        "Policies": [
            ["cohort", "sum_insured", "count"],
            *([terms[0], *row] for terms, _, sums in COHORTS for row in sums.items()),
        ],
        "LifeTables": [["age", "sult"], *zip(ages.tolist(), makeham_q(ages).tolist(), strict=True)],
        "Curve": [["maturity", "spot"], *enumerate(SPOTS.tolist(), start=1)],
    }
    return figures(sheets, scenarios=50_000, run_off="expected")


def oracle(terms, loading, shock=lambda q: q):
    _, product, age, term, premium, benefit, guarantee, elapsed, fund = terms
    contract = Contract(product, age, term, premium, benefit, guarantee)
    q = makeham_q(age + np.arange(term))
    unpaid, paid = (
        PaperMatrices(Policy(contract, 0, loading * q, rate, MARKET, 1)).best_estimate(ONE, 1.0)
        for rate in (0, 1)
    )
    rate = unpaid / (unpaid - paid)
    return PaperMatrices(Policy(contract, elapsed, shock(q[elapsed:]), rate, MARKET, fund))


@pytest.mark.parametrize("number", range(len(COHORTS)))
def test_each_cohorts_premium_best_estimate_and_charges(result, number):
    (terms, loading, sums), cohort = COHORTS[number], result["cohorts"][number]
    insured = np.array([sum(amount * count for amount, count in sums.items())])
    best_estimate = oracle(terms, loading).best_estimate(insured, terms[-1])
    assert cohort["premium_rate"] == pytest.approx(oracle(terms, loading).rate, rel=1e-10)
    assert cohort["best_estimate"] == pytest.approx(best_estimate, rel=1e-10)
    for risk, shock in {
        "mortality": lambda q: 1.15 * q,
        "longevity": lambda q: 0.8 * q,
        "catastrophe": lambda q: np.append(q[0] + 0.0015, q[1:]),
    }.items():
        rise = oracle(terms, loading, shock).best_estimate(insured, terms[-1]) - best_estimate
        assert cohort["standard_formula"][risk] == pytest.approx(max(rise, 0), rel=1e-8)


def test_the_books_idiosyncratic_risk_over_every_outcome(result):
    shocks = np.linspace(-6, 6, 2401)
    growth, weights = 1.06 * np.exp(0.3 * shocks - 0.045), stats.norm.pdf(shocks) / 200
    oracles = [oracle(terms, loading) for terms, loading, _ in COHORTS]
    own = [
        enumerate_surprise(list(sums), each.q[0], list(sums.values()))
        for each, (*_, sums) in zip(oracles, COHORTS, strict=True)
    ]
    chances = reduce(np.multiply.outer, [masses for _, masses in own]).ravel()
    surprises = np.stack(np.meshgrid(*(values for values, _ in own), indexing="ij"), axis=-1)
    surprises, chances = (
        surprises.reshape(len(chances), -1)[chances > 1e-12],
        chances[chances > 1e-12],
    )
    funds = (terms[-1] * growth for terms, *_ in COHORTS)
    cdr = surprises @ [each.sum_at_risk(fund) for each, fund in zip(oracles, funds, strict=True)]

    book = result["portfolio"]["idiosyncratic"]
    assert book["method"] == "exact"
    assert book["sd"] == pytest.approx(np.sqrt(chances @ cdr**2 @ weights), rel=1e-5)
    low, high = (chances @ (cdr <= -book["scr"] * f) @ weights for f in (1.0005, 0.9995))
    assert low <= 0.005 <= high


@pytest.mark.parametrize("ahead", [1, 6, 12])
def test_the_run_offs_best_estimate_is_that_of_the_expected_survivors(result, ahead):
    expected = 0
    for terms, loading, sums in COHORTS:
        each = oracle(terms, loading)
        if ahead < len(each.q):
            insured = sum(amount * count for amount, count in sums.items())
            left, then = insured * np.prod(1 - np.array(each.q[:ahead])), each.t + ahead
            fund = terms[-1] / each.bond(ahead)
            expected += each.value(left * ONE, then, each.q[ahead:], then, fund)
    assert result["portfolio"]["run_off"][ahead]["best_estimate"] == pytest.approx(expected, 1e-10)

"""Valuation and the two parts of the CDR, against the paper's matrices and by hand."""

from dataclasses import replace

import numpy as np
import pytest
from books import Policy, figures, policy, put, table_book
from hypothesis import given
from hypothesis import strategies as st
from oracles import PaperMatrices

import xlpim
from xlpim.model.book import Cohort
from xlpim.model.contracts import Benefit, Contract, ModelPoint, Premium, Product
from xlpim.model.market import Curve, Fund, Market
from xlpim.model.policies import Policies
from xlpim.mortality.tables import LifeTable
from xlpim.risk.simulation.scenarios import FUND_SHOCKS
from xlpim.solvency.standard_formula import charges
from xlpim.valuation.coming_year import ComingYear
from xlpim.valuation.hedge import holdings
from xlpim.valuation.portfolio import Portfolio, premium_rate
from xlpim.valuation.year_end import SHOCKS


@st.composite
def policies(draw):
    """Any contract at any anniversary, on a curve that may be negative."""
    term = draw(st.integers(1, 9))
    elapsed = draw(st.integers(0, term - 1))
    kinds = [
        draw(st.sampled_from(kind)) for kind in (Product, [Premium.SINGLE, Premium.ANNUAL], Benefit)
    ]
    generator = np.random.default_rng(draw(st.integers(0, 10**6)))
    contract = Contract(kinds[0], 50, term, kinds[1], kinds[2], generator.uniform(-0.01, 0.04))
    curve = Curve(np.arange(1, 11), generator.uniform(-0.02, 0.06, 10))
    market = Market(curve, Fund(0.05, draw(st.sampled_from([0.0, 0.05, 0.3, 1.2]))))
    q = generator.uniform(0, 0.6, term - elapsed)
    return Policy(
        contract, elapsed, q, generator.uniform(0, 0.3), market, generator.uniform(0.5, 2)
    )


@given(policies())
def test_best_estimate_and_hedge_table_match_the_matrices(held):
    expected = PaperMatrices(held).best_estimate(np.array([300.0, 700.0]), held.fund_value)
    assert held.portfolio([1000]).best_estimate() == pytest.approx(expected, abs=1e-9)
    table = holdings(held.portfolio([1000]))
    assert sum(line.value for line in table) == pytest.approx(expected, abs=1e-9)


@given(st.lists(policies(), min_size=2, max_size=8), st.integers(0, 10**6))
def test_policies_that_all_differ_are_priced_together_as_each_is_alone(several, seed):
    """Their products, terms, durations, rates, premiums and fund values all differ."""
    market, generator = several[0].market, np.random.default_rng(seed)
    several = [replace(held, market=market) for held in several]
    sums, points = generator.uniform(1, 1e5, len(several)), np.arange(len(several))
    cohort = Cohort("a", tuple(held.point for held in several), Policies.of(sums, 1, points), 2020)
    portfolio, funds = Portfolio([cohort], market), [held.fund_value for held in several]
    oracles, growth = list(map(PaperMatrices, several)), market.fund.growth(SHOCKS)

    def by_policy(of_position):
        found = np.zeros((len(sums), 3, len(SHOCKS)))
        for position in portfolio.positions():
            own = of_position(position)
            found[position.points[: len(own)]] = own.reshape(len(own), 3, own[:1, :1].size or 1)
        return np.einsum("pa,paz->pz", portfolio.amounts, found)

    def values(factor):
        shocked = (PaperMatrices(replace(held, q=held.q * factor)) for held in several)
        return sums * [
            each.best_estimate(np.ones(1), u) for each, u in zip(shocked, funds, strict=True)
        ]

    assert by_policy(lambda each: each.values())[:, 0] == pytest.approx(values(1), abs=1e-8)
    costs = [oracle.sum_at_risk(u * growth) for oracle, u in zip(oracles, funds, strict=True)]
    found = by_policy(lambda each: ComingYear(each).costs())
    assert found == pytest.approx(sums[:, None] * costs, rel=1e-11, abs=1e-8)
    rises = [np.maximum(values(factor) - values(1), 0).sum() for factor in (1.15, 0.8)]
    assert [charges(portfolio).mortality, charges(portfolio).longevity] == pytest.approx(
        rises, abs=1e-6
    )
    survivors = [
        oracle.value(np.ones(1), oracle.t + 1, oracle.q[1:], oracle.t + 1, 1.3 * fund)
        for oracle, fund in zip(oracles, funds, strict=True)
    ]
    later = by_policy(lambda each: each.later(1, 1.3).values())[:, 0]
    assert later == pytest.approx(sums * survivors, abs=1e-8)


def test_policies_on_one_contract_share_its_schedules_and_keep_their_own_premiums():
    contract = Contract(Product.TERM, 60, 2, Premium.ANNUAL)
    sums, premiums = np.array([1000, 1000, 3000]), np.array([100, 300, 0])
    point = ModelPoint(contract, LifeTable("t", 60, np.array([0.1, 0.2])))
    cohort = Cohort("a", (point,), replace(Policies.of(sums), premiums=1.0 * premiums), 2020)
    portfolio = Portfolio([cohort], Market(Curve.flat(0, 2), Fund()))
    [position] = portfolio.positions()
    assert portfolio.by_policy(position.values()) == pytest.approx(0.28 * sums - 1.9 * premiums)
    costs = ComingYear(position).costs()[..., 0]
    assert portfolio.by_policy(costs) == pytest.approx(0.8 * sums + premiums)


def test_a_death_benefit_and_a_maturity_benefit_can_have_different_guarantees():
    cover, savings = (policy(product, "equity_linked") for product in ("term", "pure_endowment"))
    savings = replace(savings, contract=replace(savings.contract, guarantee_rate=0.04))
    terms = {"product": Product.ENDOWMENT, "death_guarantee_rate": 0.01, "death_benefit": (2.0,)}
    both = replace(savings, contract=replace(savings.contract, **terms))
    shocks, one = np.linspace(-3, 3, 13), np.ones(1)
    fund, parts = cover.market.fund.growth(shocks), ((2, cover), (1, savings))
    expected = sum(amount * PaperMatrices(part).sum_at_risk(fund) for amount, part in parts)
    assert both.sum_at_risk().at(shocks) == pytest.approx(expected, abs=1e-12)
    assert both.sum_at_risk().sample(shocks) == pytest.approx(expected, abs=1e-6)
    value = sum(amount * PaperMatrices(part).best_estimate(one, 1.0) for amount, part in parts)
    assert sum(line.value for line in holdings(both.portfolio())) == pytest.approx(value)


@given(policies())
def test_the_premium_makes_the_matrices_worth_nothing_at_inception(held):
    q = np.resize(held.q, held.contract.term)
    point = ModelPoint(held.contract, LifeTable("t", 50, q), 12 * held.elapsed)
    rate = premium_rate(Portfolio([Cohort("a", (point,), Policies.of([1]), 2020)], held.market))
    at_inception = replace(held, elapsed=0, q=q, premium=rate)
    assert PaperMatrices(at_inception).best_estimate(np.ones(1), 1.0) == pytest.approx(0, abs=1e-12)


@given(policies(), st.integers(0, 10**6))
def test_idiosyncratic_and_trend_add_up_to_v_minus_x_minus_r(held, seed):
    generator = np.random.default_rng(seed)
    sums, died = generator.uniform(1, 100, 6), 1.0 * (generator.random(6) < 0.4)
    nodes = generator.integers(30, 75, 3)
    shocks, revised = SHOCKS[nodes], held.q[1:] * generator.uniform(0.7, 1.3)
    fund, oracle = held.fund_value * held.market.fund.growth(shocks), PaperMatrices(held)

    idiosyncratic = (held.q[0] * sums.sum() - sums @ died) * held.sum_at_risk().at(shocks)
    falls = 1 - np.cumprod((1 - revised) / (1 - held.q[1:]))
    [by_amount] = ComingYear(next(held.portfolio().positions())).sensitivities()
    released = [1, held.premium, 1] @ (falls @ by_amount[:, 0]) + 0 * SHOCKS
    trend = sums @ (1 - died) / (1 - held.q[0]) * released[nodes]
    assert idiosyncratic == pytest.approx(oracle.cdr(sums, died, fund), abs=1e-9)
    assert idiosyncratic + trend == pytest.approx(oracle.cdr(sums, died, fund, revised), abs=1e-9)


@given(policies())
def test_the_simulation_interpolates_to_a_millionth_of_the_guarantees(held):
    shocks = np.linspace(-5.9, 5.9, 501)
    value = held.sum_at_risk()
    scale = 1 + np.abs(value.puts).sum()
    assert value.sample(shocks) == pytest.approx(value.at(shocks), abs=1e-6 * scale)

    revised = held.q[1:] * np.array([[0.8], [1.0], [1.3]])
    funds = np.arange(600, 12_700, 121)
    refits, oracle, one = np.arange(len(funds)) % 3, PaperMatrices(held), np.ones(1)
    fund = held.fund_value * held.market.fund.growth(FUND_SHOCKS[funds])
    expected = np.choose(refits, [oracle.cdr(one, 0 * one, fund, q) for q in revised])
    expected -= oracle.cdr(one, 0 * one, fund)
    found = held.release(revised).at(refits, funds) / (1 - held.q[0])
    assert found == pytest.approx(expected, abs=1e-6 * scale)


def test_the_papers_hedge_holds_one_fund_unit_for_each_unit_insured_and_puts_by_death():
    held = policy("endowment", "equity_linked", elapsed=7, q=0.1)
    table = holdings(held.portfolio([1000]))
    puts = [line for line in table if line.instrument == "put"]
    assert sum(line.amount for line in table if line.instrument == "fund_unit") == pytest.approx(
        1000
    )
    assert [line.maturity for line in puts] == [1, 2, 3]
    assert [line.amount for line in puts] == pytest.approx([100, 90, 810])
    assert [line.strike for line in puts] == pytest.approx([1.01**8, 1.01**9, 1.01**10])


def one_cohort(product, term, q, rate=0.0, **columns):
    sheets = put(table_book(), "Assumptions", "B3", rate)
    terms = {"cohort": "a", "product": product, "entry_age": 60, "term": term}
    terms |= {"premium": "single", "mortality": "table"} | columns
    sheets["Cohorts"] = [list(terms), list(terms.values())]
    sheets["Policies"] = [["cohort", "sum_insured"], ["a", 1000]]
    sheets["LifeTables"] = [["age", "table"], *map(list, enumerate(q, start=60))]
    return sheets


def test_a_loading_gives_the_expected_profit():
    sheets = one_cohort("term", 2, [0.1, 0.2], pricing_factor=1.5, elapsed=1)
    [cohort] = figures(sheets)["cohorts"]
    assert cohort["premium_rate"] == pytest.approx(0.15 + 0.85 * 0.3)
    assert cohort["expected_profit"] == pytest.approx(1000 * (0.405 - (0.1 + 0.9 * 0.2)))
    assert cohort["best_estimate"] == pytest.approx(200)
    assert cohort["remaining_profit"] == pytest.approx(300 - 200)


def test_a_given_premium_overrides_the_loading_and_needs_no_past_rates():
    given = {"premium": "annual", "premium_rate": 0.05, "pricing_factor": 3}
    [cohort] = figures(one_cohort("term", 11, [0.1], entry_age=50, elapsed=10, **given))["cohorts"]
    assert cohort["best_estimate"] == pytest.approx(100 - 50)
    assert cohort["expected_profit"] is None


@pytest.mark.parametrize("factor", [0.5, 1, 4])
def test_whole_life_at_no_interest_is_worth_one_under_any_factor(factor):
    [cohort] = figures(one_cohort("whole_life", None, [0.2, 0.4, 1], pricing_factor=factor))[
        "cohorts"
    ]
    assert cohort["premium_rate"] == pytest.approx(1, abs=1e-15)
    assert cohort["idiosyncratic"]["sd"] == 0


def test_a_negative_rate_gives_a_bond_price_above_one():
    table = xlpim.run(one_cohort("endowment", 1, [0.1], rate=-0.2)).table("hedge_portfolio")
    assert table.set_index("instrument").price["benefit_bond"] == pytest.approx(1.25)


def test_a_curve_with_gaps_takes_a_constant_forward_rate():
    sheets = put(one_cohort("pure_endowment", 2, [0, 0]), "Assumptions", "B3", None)
    sheets["Curve"] = [["maturity", "spot"], [3, 0.03], [1, 0.01]]
    result = figures(sheets)
    assert result["cohorts"][0]["premium_rate"] == pytest.approx((1.01 * 1.03**3) ** -0.5)
    assert any("constant forward" in note for note in result["notes"])

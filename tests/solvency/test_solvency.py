"""The standard formula, the life module, the run-off and the risk margin."""

import json
from datetime import date

import numpy as np
import pandas as pd
import pytest
from books import (
    OTHER_CHARGES,
    figures,
    one_cohort,
    population_book,
    problems,
    put,
    table_book,
)
from hypothesis import given
from hypothesis import strategies as st

from xlpim.model.policies import Lives, survivors
from xlpim.solvency import life_module, risk_margin

# Delegated Regulation 2015/35, Article 136.
ARTICLE_136 = {
    ("mortality", "longevity"): -0.25,
    **dict.fromkeys(
        [("mortality", risk) for risk in ("disability", "expense", "catastrophe")], 0.25
    ),
    **dict.fromkeys([("longevity", risk) for risk in ("expense", "revision", "lapse")], 0.25),
    **dict.fromkeys([("expense", risk) for risk in ("disability", "revision", "lapse")], 0.5),
    **dict.fromkeys([("catastrophe", risk) for risk in ("disability", "expense", "lapse")], 0.25),
}


def by_article_136(charges):
    cross = sum(2 * value * charges[i] * charges[j] for (i, j), value in ARTICLE_136.items())
    return np.sqrt(sum(charge**2 for charge in charges.values()) + cross)


def book(sheets, **assumptions):
    return figures(sheets, **{"run_off": "expected", "scenarios": 4000} | assumptions)["portfolio"]


def test_charges_by_hand():
    cover = book(one_cohort("term", [0.1, 0.2]))["standard_formula"]
    assert cover["mortality"] == pytest.approx(1000 * (0.9 * 0.8 - 0.885 * 0.77))
    assert cover["catastrophe"] == pytest.approx(1000 * 0.0015 * 0.8)
    pension = book(one_cohort("annuity", [0.1, 0.5, 1]))["standard_formula"]
    assert pension["longevity"] == pytest.approx(1000 * (0.92 * 1.6 - 0.9 * 1.5))  # 1 stays 1
    assert (cover["longevity"], pension["mortality"], pension["catastrophe"]) == (0, 0, 0)


def test_whole_life_at_no_interest_has_no_charge():
    assert set(book(one_cohort("whole_life", [0.1, 0.95, 1]))["standard_formula"].values()) == {0}


def test_charges_of_the_mixed_case(shared):
    cases = shared / "reference/cases"
    expected = json.loads((cases / "mixed_expected.json").read_text())["cohorts"]
    result = figures(cases / "mixed", scenarios=1000)
    for risk in ("mortality", "longevity", "catastrophe"):
        charges = [cohort["standard_formula"][risk] for cohort in expected]
        found = [cohort["standard_formula"][risk] for cohort in result["cohorts"]]
        assert found == pytest.approx(charges, rel=1e-7)
        assert result["portfolio"]["standard_formula"][risk] == pytest.approx(sum(charges))


@given(st.lists(st.floats(1, 1e6), min_size=7, max_size=7), st.floats(0.01, 100))
def test_the_internal_model_joins_as_the_two_charges_scaled_to_it(amounts, scale):
    charges = dict(zip(life_module.RISKS, amounts, strict=True))
    assert life_module.aggregate(charges) == pytest.approx(by_article_136(charges))
    mortality, longevity = scale * amounts[0], scale * amounts[1]
    combined = np.sqrt(mortality**2 + longevity**2 - 0.5 * mortality * longevity)
    expected = by_article_136(charges | {"mortality": mortality, "longevity": longevity})
    assert life_module.with_internal_model(charges, combined) == pytest.approx(expected)


def test_with_no_standard_charge_it_takes_the_higher_correlation():
    charges = dict.fromkeys(life_module.RISKS, 0.0) | {"lapse": 4.0}
    assert life_module.with_internal_model(charges, 2.0) == pytest.approx(24**0.5)


def test_the_life_module_needs_every_sub_module_and_is_discounted():
    sheets = one_cohort("term", [0.1], interest=0.25)
    module = book(sheets, **OTHER_CHARGES)["life_module"]
    given = {name.removesuffix("_scr"): amount for name, amount in OTHER_CHARGES.items()}
    charges = given | {"mortality": 12, "longevity": 0, "catastrophe": 1.2}
    assert module["standard"] == pytest.approx(by_article_136(charges))
    assert module["internal"] == pytest.approx(by_article_136(charges | {"mortality": 900 / 1.25}))
    assert book(sheets, lapse_scr=1)["life_module"]["internal"] is None
    assert book(sheets, confidence=0.99, **OTHER_CHARGES)["life_module"]["internal"] is None


@pytest.mark.parametrize(
    ("rules", "capital", "interest", "expected"),
    [
        ("current", [100, 50], 0, 0.06 * 150),
        ("current", [110], 0.1, 6),
        ("2027", [100, 100], 0, 4.75 * 1.96),
        ("2027", [100], 0.05, 4.75 / 1.05),
        ("2027", [0] * 17 + [100], 0, 4.75 * 0.5),  # 0.96^17 is below the floor
    ],
)
def test_risk_margins_by_hand(rules, capital, interest, expected):
    weights = risk_margin.RULES[rules].weights((1 + interest) ** -np.arange(len(capital) + 1.0))
    assert weights @ capital == pytest.approx(expected, rel=1e-10)


def test_a_run_off_and_its_margin_by_hand():
    """One life, at 25%. The SCR is the sum at risk on a death, less its expected cost."""
    sheets = one_cohort("term", [0.1, 0.2], interest=0.25)
    now, later = 0.9 * 1000 * (1 - 0.2 / 1.25), 0.8 * 900
    result = book(sheets)
    columns = pd.DataFrame(result["run_off"])
    assert columns.year.tolist() == [2026, 2027]
    assert columns.total.tolist() == pytest.approx([now, later])
    assert columns.best_estimate.tolist() == pytest.approx([80 + 180 / 1.25**2, 180 / 1.25])

    def margin(cost, decay):
        return pytest.approx(cost * (now / 1.25**2 + decay * later / 1.25**3))

    assert result["risk_margin"] == margin(0.06, 1)
    assert result["risk_margin_detail"]["by_rules"]["2027"] == margin(0.0475, 0.96)
    put(sheets, "Assumptions", "B2", 2027)
    assert book(sheets, reporting_date=date(2027, 1, 29))["risk_margin"] == margin(0.06, 1)
    amended = {"reporting_date": "2027-01-30"}
    assert book(sheets, **amended)["risk_margin"] == margin(0.0475, 0.96)
    assert book(sheets, reporting_date=46417)["risk_margin"] == margin(0.0475, 0.96)  # a serial
    own = {"cost_of_capital": "5%", "risk_margin_decay": 0.7, "risk_margin_floor": 0.8}
    assert book(sheets, **amended, **own)["risk_margin"] == margin(0.05, 0.8)


@pytest.mark.parametrize(
    "choice", [{"run_off": "static"}, {"run_off": "none"}, {"confidence": 0.9}]
)
def test_no_margin_where_it_would_not_be_one(choice):
    assert book(table_book(), **choice)["risk_margin"] is None


def test_a_reporting_date_in_another_year_is_refused():
    assert "2020" in problems(table_book(), reporting_date="2026-12-31")["--set", "reporting_date"]


def test_a_future_year_is_a_run_of_the_survivors_at_forward_prices():
    """Half survive each year, so that 400 lives become exactly 100."""
    sheets = one_cohort("endowment", [0.5, 0.5, 0.03, 0.02, 0.05], lives=400, interest=0.03)
    sheets["Cohorts"][0] += ["benefit", "guarantee_rate", "elapsed", "fund_value"]
    sheets["Cohorts"][1] += ["equity_linked", 0.02, 0, 1]
    fund = {"equity_return": 0.07, "equity_volatility": 0.2}
    year = book(sheets, **fund)["run_off"][2]
    sheets["Cohorts"][1][-2:], sheets["Policies"][1][2] = [2, 1.03**2], 100
    then = book(sheets, **fund)
    assert year["best_estimate"] == pytest.approx(then["best_estimate"], rel=1e-12)
    assert year["total"] == pytest.approx(then["total"]["scr"], rel=5e-4)


def test_a_future_year_of_several_cohorts_is_a_run_of_that_year():
    sheets, settings = population_book(), {"scenarios": 400_000, "trend_scenarios": 20_000}
    year = book(sheets, run_off="static", **settings)["run_off"][3]
    for row in sheets["Cohorts"][1:]:
        row[6] += 3
    then = book(sheets, run_off="none", valuation_year=2023, **settings)
    assert year["best_estimate"] == pytest.approx(then["best_estimate"], rel=1e-12)
    assert year["total"] == pytest.approx(then["total"]["scr"], abs=4 * year["total_se"])
    assert year["trend"] == pytest.approx(then["trend"]["scr"], rel=0.05)


@pytest.mark.parametrize("rates", ["expected", "scenario"])
def test_a_future_year_of_many_small_lives_is_a_run_of_that_year(rates):
    """Their deaths are drawn as one amount, beside one life that is large enough to simulate."""
    sheets = put(population_book("lee_carter_svd"), "Cohorts", "H2", "unit_linked")
    put(put(sheets, "Populations", "C1", "death_rates"), "Populations", "C2", rates)
    sheets["Cohorts"][2][3] = 6
    sheets["Policies"][1:] = [["cover", 1000, 20_000], ["cover", 9000, 1], ["pension", 270, 6000]]
    settings = {"scenarios": 1_000_000, "trend_scenarios": 20_000}
    year = book(sheets, run_off="static", **settings)["run_off"][1]
    for row in sheets["Cohorts"][1:]:
        row[6] += 1
    then = book(sheets, run_off="none", valuation_year=2021, **settings)
    assert year["best_estimate"] == pytest.approx(then["best_estimate"], rel=1e-12)
    for risk in ("idiosyncratic", "trend", "total"):
        # Four standard errors of 50,000 scenarios.
        assert year[risk] == pytest.approx(then[risk]["scr"], rel=0.04)


@pytest.mark.parametrize("model", ["lee_carter_svd", "lee_carter"])
def test_the_static_run_off_gives_the_papers_later_years(shared, model):
    cases = shared / "reference/cases"
    sheets = {path.stem: pd.read_csv(path) for path in (cases / "paper").glob("*.csv")}
    folder = str(shared / "data/hmd/ITA")
    sheets["Populations"] = sheets["Populations"].assign(model=model, hmd_folder=folder)
    years = {y["year"]: y for y in figures(sheets, run_off="static")["portfolio"]["run_off"]}
    table = pd.read_csv(cases / "paper_expected.csv").query("model == @model & premium == 'single'")
    assert len(table) == 4
    for expected in table.itertuples():
        found = years[expected.valuation_year]
        assert found["best_estimate"] == pytest.approx(expected.best_estimate, rel=1e-7)
        assert found["idiosyncratic"] == pytest.approx(expected.idiosyncratic_scr, rel=5e-4)
        # The reference's 2%, and three standard errors of 1.5%.
        assert found["trend"] == pytest.approx(expected.trend_scr, rel=0.02 + 3 * 0.015)


@given(
    st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 50)), min_size=1, max_size=20),
    st.floats(1e-4, 1),
)
def test_survivors_hold_the_expected_sum_and_no_wider_spread(rows, share):
    lives = Lives.of(*zip(*rows, strict=True))
    left = survivors(lives, share)
    assert left.total == pytest.approx(share * lives.total, abs=1e-6)
    assert left.count == max(round(share * lives.count), 1)
    assert left.count * left.power_sum(2) <= share**2 * lives.count * lives.power_sum(2) * (
        1 + 1e-9
    )

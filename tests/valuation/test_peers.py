"""Whole runs against lifelib, lifeActuary and actuarialmath.

peers/conventions.md, among the reference data, defines each of their values.
"""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracles import COMPONENTS, SHOCKS, Economy, MonthlyPolicy, makeham_q

import xlpim
from xlpim.inputs.reader import load
from xlpim.solvency.standard_formula import shocked
from xlpim.valuation.cash_flows import CashFlows, add_flows
from xlpim.valuation.portfolio import Portfolio


@pytest.fixture(scope="module")
def peers(shared):
    return lambda name: pd.read_csv(shared / f"reference/peers/{name}.csv")


def one_life_each(contracts, tables, schedules=None, **assumptions):
    """The results of a book in which each contract is a cohort of one life."""
    rows = pd.DataFrame([{"term": None, "premium": "paid"} | terms for terms in contracts])
    rows.insert(0, "cohort", [f"contract {number}" for number in rows.index])
    sheets = {
        "Assumptions": [["name", "value"], ["valuation_year", 2026], ["scenarios", 100]],
        "Cohorts": rows.drop(columns="sum_insured"),
        "Policies": rows[["cohort", "sum_insured"]],
        "LifeTables": tables,
    }
    sheets |= {} if schedules is None else {"Schedules": schedules}
    return xlpim.run(sheets, {"run_off": "none"} | assumptions)


def best_estimates(results):
    return results.table("cohorts").best_estimate.to_numpy()


# Textbook values, on the Standard Ultimate Life Table at 5%.


def on_the_standard_table(contracts):
    ages, years = np.arange(20, 131), np.arange(1, 21)
    schedules = {"policy_year": years, "rising": years, "surrenders": 0.04 * years}
    schedules["commissions"] = np.where(years == 1, 0.5, 0.05)
    tables = pd.DataFrame({"age": ages, "sult": makeham_q(ages)})
    contracts = [{"mortality": "sult", "sum_insured": 1} | terms for terms in contracts]
    results = one_life_each(contracts, tables, pd.DataFrame(schedules), risk_free_rate=0.05)
    return results.to_dict()["cohorts"]


MONTHLY = {"product": "annuity", "entry_age": 65, "frequency": 12, "timing": "advance"}
COUPLE = {"second_age": 62, "second_mortality": "sult"}
TERM = {"product": "term", "entry_age": 40, "term": 20}
# From lifeActuary 1.3.2 and actuarialmath 1.1.0, with a constant force within each year of age.
QUOTED = [
    (MONTHLY, 13.08346657634),
    (MONTHLY | {"elapsed_months": 3}, 13.01139384122),
    (MONTHLY | {"entry_age": 50, "deferral": 15}, 6.038215577535),
    (MONTHLY | {"frequency": 1, "growth": 0.03}, 18.42185060707),
    (MONTHLY | {"frequency": 1, "guarantee_years": 10}, 13.81409545163),
    (MONTHLY | COUPLE | {"reversion": 0.6}, 14.43901545622),
    (TERM | {"step": "month"}, 0.01496552432877),
    (TERM | {"loan_rate": 0.04}, 0.00757382204601),
    (TERM | {"lapse_rate": 0.05}, 0.008721120924122),
    (TERM | COUPLE | {"second_age": 38, "pays_on": "second_death"}, 0.0002794820083152),
]
# The two libraries agree to 1e-11. A policy value is a difference, so its error follows the sum.
TEXTBOOK = 1e-10


def test_textbook_values_that_need_no_reference_data():
    cohorts = on_the_standard_table([terms for terms, _ in QUOTED])
    found = [cohort["best_estimate"] for cohort in cohorts]
    assert found == pytest.approx([value for _, value in QUOTED], rel=TEXTBOOK)


@pytest.mark.parametrize(("terms", "value"), QUOTED)
def test_the_oracle_gives_them_too(terms, value):
    economy = Economy(lambda table, age, year: float(makeham_q(age)), [0.05] * 120)
    row = {"mortality": "sult", "sum_insured": 1, "premium": "paid"} | terms
    assert MonthlyPolicy(row, economy).best_estimate() == pytest.approx(value, rel=TEXTBOOK)


# Age changes on a policy's anniversary, where its term ends and its yearly payments fall too.
NOT_EXPRESSIBLE = {
    "annuity_due_72.5_m12_cf_n12.25": "it ends between two birthdays",
    "annuity_due_65.75_m1_cf_n20": "its yearly payments fall between birthdays",
    "term_60.5_n10_cf": "its years run from one half-birthday to the next",
}


def as_contracts(row):
    """The row's value as Σ weight · figure of a contract."""
    age, part = divmod(row["age"], 1)
    start = row.get("deferral", 0) + part
    terms = {"product": row["product"], "entry_age": age, "sum_insured": row["sum_insured"]}
    terms["elapsed_months"] = 12 * (part + row.get("duration", 0))
    terms["term"] = start + row["term"] if "term" in row else None
    terms |= {k: row[k] for k in ("guarantee_years", "claim_expense", "lapse_rate") if k in row}
    if row["product"] == "annuity":
        terms |= {"frequency": row["frequency"], "timing": row["timing"]}
        terms["deferral"] = start if "deferral" in row else 0
    elif row.get("frequency") == 12:
        terms["step"] = "month"
    if "surrender_per_year" in row:
        terms["surrender_value"] = "surrenders"
    if "renewal_per_policy" in row:
        # The textbook's initial cost is in place of the first renewal cost, and xlpim's on top.
        terms["initial_expense"] = row["initial_per_policy"] - row["renewal_per_policy"]
        terms |= {"expense": row["renewal_per_policy"], "commission": "commissions"}
    if row["quantity"] != "epv":
        terms |= {"premium": "annual", "premium_term": row.get("premium_term")}
        terms["premium_amount"] = row.get("premium")
    if row["quantity"] == "annual_premium":
        return [(row["sum_insured"], terms, "premium_rate")]

    if row["product"] == "annuity" and "lapse_rate" in row:
        # An annuity in payment cannot lapse, but premiums do: it is what premiums of 1 take off.
        cover = TERM | {"entry_age": age, "term": row["term"], "lapse_rate": row["lapse_rate"]}
        parts = [(1, cover), (-1, cover | {"premium": "annual", "premium_amount": 1})]
    elif "growth" in row:
        parts = changing(row, terms)
    else:
        parts = by_status(row, terms)
    return [(weight, contract, "best_estimate") for weight, contract in parts]


def changing(row, terms):
    if row["growth_kind"] != "linear_yearly":
        name = {"compound_yearly": "growth", "loan_balance": "loan_rate"}[row["growth_kind"]]
        return [(1, terms | {name: row["growth"]})]
    if row["product"] == "annuity":
        return [(1, terms | {"deferral": years}) for years in range(int(row["term"]))]
    return [(1, terms | ({"death_benefit": "rising"} if row["growth"] > 0 else {"loan_rate": 0}))]


def by_status(row, terms):
    if row["status"] == "single":
        return [(1, terms)]
    both = terms | {"second_age": row["age2"], "second_mortality": "sult"}
    if row["product"] != "annuity":
        death = {"joint_life": "first_death", "last_survivor": "second_death"}[row["status"]]
        return [(1, both | {"pays_on": death})]
    either = both | {"reversion": 1}
    return {
        "with_reversion": [(1, both | {"reversion": row.get("reversion")})],
        "last_survivor": [(1, either)],
        "reversionary": [(1, either), (-1, terms)],
        "joint_life": [(1, terms), (1, terms | {"entry_age": row["age2"]}), (-1, either)],
    }[row["status"]]


def test_every_textbook_value_on_a_constant_force(peers):
    """Uniform deaths within the year are not offered. They count only where they cannot matter."""
    table = peers("sult_references").drop_duplicates("name").set_index("name")
    yearly = (table.frequency == 1) & (table.age % 1 == 0)
    table = table[(table.fractional != "udd") | yearly].drop(list(NOT_EXPRESSIBLE))
    assert len(table) == 100
    parts = {name: as_contracts(row.dropna().to_dict()) for name, row in table.iterrows()}
    cohorts = iter(on_the_standard_table([terms for own in parts.values() for _, terms, _ in own]))
    for name, own in parts.items():
        found, row = sum(weight * next(cohorts)[key] for weight, _, key in own), table.loc[name]
        slack = TEXTBOOK * row.sum_insured * (row.quantity == "policy_value")
        assert found == pytest.approx(row.value, rel=TEXTBOOK, abs=slack), name


# lifelib's pensions. Its values have 12 or 13 digits, and its rates 11 decimals.


def pensions(peers, points, **terms):
    """Each life has a table of its own, with the improvement that it will have seen at each age.
    lifelib stops when the younger life is 115, just before that day's payment in advance."""
    rates = peers("pension_mortality").set_index(["sex", "age"])
    tables, contracts = {}, []

    def table(sex, age):
        own = rates.loc[sex].loc[age:]
        q = own.q_2023 * (1 - own.improvement) ** (3 + own.index - age)
        tables[f"{sex}{age:.0f}"] = q.reindex(range(int(age), 116), fill_value=1)
        return f"{sex}{age:.0f}"

    for point in points.itertuples():
        contract = {"product": "annuity", "entry_age": point.annuitant_age, "timing": point.timing}
        contract |= {"sum_insured": point.annual_income, "frequency": point.frequency}
        contract |= {
            "growth": point.escalation_rate,
            "guarantee_years": point.guarantee_months / 12,
        }
        contract["mortality"] = table(point.annuitant_sex, point.annuitant_age)
        contract["best_estimate_factor"] = point.rating_multiplier
        if point.dependant_pct:
            contract |= {"second_age": point.dependant_age, "reversion": point.dependant_pct}
            contract["second_mortality"] = table(point.dependant_sex, point.dependant_age)
        contract["term"] = 115 - np.fmin(point.annuitant_age, point.dependant_age)
        contracts.append(contract | terms)
    tables = pd.DataFrame(tables).sort_index().reset_index()
    return one_life_each(contracts, tables, risk_free_rate=0.03)


def test_lifelibs_pensions(peers):
    points = peers("pension_pv")
    assert best_estimates(pensions(peers, points)) == pytest.approx(points.pv_payments, rel=1e-9)


def test_lifelibs_pension_payments_by_year(peers):
    flows = pensions(peers, peers("pension_pv")).table("cash_flows")
    expected = peers("pension_cash_flows_by_year").groupby("projection_year").annuity_payments.sum()
    found = flows.groupby(flows.month // 12 + 1).annuities.sum()
    found, expected = found.align(expected, fill_value=0)
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-9, abs=1e-7)


def test_lifelibs_pension_expenses(peers):
    """lifelib's rise once a year and need a life at the month's end, which `expense` cannot say.
    That makes them an annuity in arrears to the last survivor, discounted by one month less."""
    points = peers("pension_pv")
    either = points.assign(dependant_pct=np.sign(points.dependant_pct))
    results = pensions(peers, either, sum_insured=30, frequency=12, timing="arrears", growth=0.03)
    assert best_estimates(results) * 1.03 ** (1 / 12) == pytest.approx(points.pv_expenses, rel=1e-9)


# lifelib's guarantees.


def savings(peers, rows, charge):
    """The value of each row's guarantee by component: the contract with it, less that without."""
    rates = peers("savings_guarantee_mortality")
    years = np.arange(10)
    lapses = pd.DataFrame(
        {"policy_year": years + 1, "lapses": np.maximum(0.1 - 0.01 * years, 0.02)}
    )
    contracts = []
    for row in rows.itertuples():
        terms = {"product": "endowment", "entry_age": row.entry_age, "term": row.term}
        terms |= {"sum_insured": row.guarantee, "fund_value": row.fund / row.guarantee}
        terms |= {"step": "month", "fund_charge": charge(row.annual_fee)}
        terms["mortality"] = "q" if row.mortality else "immortal"
        terms["lapse_rate"] = "lapses" if row.lapses else None
        guaranteed = terms | {"benefit": "equity_linked", "guarantee_rate": 0}
        contracts += [guaranteed, terms | {"benefit": "unit_linked"}]
    market = {"risk_free_rate": np.expm1(0.02), "equity_return": 0.02, "equity_volatility": 0.03}
    results = one_life_each(contracts, rates.assign(immortal=0), lapses, **market)
    values = pd.DataFrame([cohort["components"] for cohort in results.to_dict()["cohorts"]])
    return values[::2].reset_index() - values[1::2].reset_index()


def test_lifelibs_guarantees_in_closed_form(peers):
    """Its fee is a continuous yield. The smallest guarantee is 1/2,000 of the fund, which costs the
    difference three of its 12 digits."""
    rows = peers("savings_guarantee").query("method == 'closed_form'")
    found = savings(peers, rows, lambda fee: -np.expm1(-fee)).maturity_benefits
    assert found.to_numpy() == pytest.approx(rows.maturity_guarantee.to_numpy(), rel=1e-9)


def test_lifelibs_simulated_guarantees(peers):
    """Within three of its standard errors, which are 0.6% to 3%. Its lapses in the last month and
    its deaths in mid-month each make less difference than one of them."""
    rows = peers("savings_guarantee").query("method != 'closed_form'").reset_index()
    found = savings(peers, rows, lambda fee: 1 - (1 - fee / 12) ** 12)
    for event in ("maturity", "death"):
        errors = found[f"{event}_benefits"] - rows[f"{event}_guarantee"]
        assert (errors.abs() <= 3 * rows[f"{event}_guarantee_se"]).all(), errors


# lifelib's term business.


@pytest.fixture(scope="module")
def term_book(shared):
    folder = shared / "reference/cases/term_book"
    return {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}


def run_quickly(sheets, **assumptions):
    return xlpim.run(sheets, {"run_off": "none", "scenarios": 100} | assumptions)


@pytest.fixture(scope="module")
def term_results(shared):
    return run_quickly(shared / "reference/cases/term_book")


def test_the_term_book(shared, term_results):
    """At the tolerances that the separate implementation states."""
    expected = json.loads((shared / "reference/cases/term_book_expected.json").read_text())
    result = term_results.to_dict()
    for found in (result["portfolio"], *result["cohorts"]):
        assert found["best_estimate"] == pytest.approx(expected["best_estimate"], rel=1e-8)
        for group, error in (("standard_formula", 1e-8), ("idiosyncratic", 1e-3)):
            own = {key: found[group][key] for key in expected[group]}
            assert own == pytest.approx(expected[group], rel=error)


def assert_flows_match(flows, peers, scenario):
    """lifelib's have 12 digits."""
    expected = peers("basicterm_cash_flows_by_month").query("scenario == @scenario")
    expected = expected.set_index("month").rename(columns={"claims": "death_benefits"})
    expected = expected.drop(columns="scenario")
    flows, expected = flows.align(expected, axis=0, fill_value=0)
    for name in ("premiums", "death_benefits", "expenses", "commissions"):
        assert flows[name].to_numpy() == pytest.approx(expected[name].to_numpy(), rel=1e-9), name
    assert not flows[["maturity_benefits", "annuities", "surrenders"]].to_numpy().any()


def test_its_cash_flows_by_month(term_results, peers):
    assert_flows_match(term_results.table("cash_flows").set_index("month"), peers, "base")


@pytest.mark.parametrize("shock", ["mortality", "longevity", "lapse_up", "lapse_down", "expense"])
def test_its_cash_flows_with_a_shock_in_the_input(term_book, peers, shock):
    terms = {
        "mortality": {"best_estimate_factor": 1.15},
        "longevity": {"best_estimate_factor": 0.8},
        "expense": {"expense": 66, "initial_expense": 330},
    }
    lapses = term_book["Schedules"].lapses * {"lapse_up": 1.5, "lapse_down": 0.5}.get(shock, 1)
    sheets = term_book | {"Cohorts": term_book["Cohorts"].assign(**terms.get(shock, {}))}
    sheets["Schedules"] = term_book["Schedules"].assign(lapses=lapses)
    results = run_quickly(sheets, expense_inflation=0.02 if shock == "expense" else 0.01)
    assert_flows_match(results.table("cash_flows").set_index("month"), peers, shock)


def test_its_cash_flows_under_the_standard_formulas_own_shocks(term_book, peers):
    """A mass lapse has no projection of its own: it leaves 60% of the policies."""
    book = load(term_book, {})
    portfolio, parts = Portfolio(book.cohorts, book.market), defaultdict(list)
    for position in portfolio.positions():
        totals = portfolio.totals[position.points]
        parts["lapse_mass"].append(CashFlows.of(position, 0.6 * totals))
        for shock, other in shocked(position, SHOCKS):
            parts[shock].append(CashFlows.of(other, totals))
    for shock in (*SHOCKS, "lapse_mass"):
        flows = pd.DataFrame(abs(add_flows(parts[shock]).amounts.T), columns=COMPONENTS)
        assert_flows_match(flows, peers, shock)


def manual():
    return (Path(__file__).parents[2] / "docs/lifelib.md").read_text("utf-8")


def test_the_manuals_charges(shared, peers):
    """`test_the_term_book` holds xlpim to the first of each three."""
    own = json.loads((shared / "reference/cases/term_book_expected.json").read_text())
    lifelib = peers("basicterm_pv_totals").set_index("scenario")
    for shock in own["standard_formula"].keys() - {"longevity"}:
        rises = lifelib.loc[shock, ["rise_losing_policies_only", "rise_whole_book"]]
        cells = (f"{charge / 1e6:.1f}" for charge in (own["standard_formula"][shock], *rises))
        assert f"| `{shock}` | {' | '.join(cells)} |" in manual()


def reconciliation(term_book, term_results):
    """The best estimate after each step of docs/lifelib.md."""
    cohorts, policies = term_book["Cohorts"], term_book["Policies"]
    own = cohorts[["cohort", "product", "mortality"]].assign(premium="annual")
    in_years = policies.assign(elapsed_months=policies.elapsed_months // 12 * 12)
    results = run_quickly(term_book | {"Cohorts": own, "Policies": in_years})
    yield best_estimates(results)[0]
    for added in ("premium", "step", "lapse_rate", "commission"):
        own = own.assign(**{added: cohorts[added]})
        yield best_estimates(run_quickly(term_book | {"Cohorts": own}))[0]
    yield best_estimates(term_results)[0]

    flows = term_results.table("cash_flows")
    outgo = flows.death_benefits + flows.expenses + flows.commissions - flows.premiums
    spots, years = np.append(0, term_book["Curve"].spot), flows.month / 12
    maturities = np.arange(len(spots))
    yield outgo @ np.exp(np.interp(years, maturities, -maturities * np.log1p(spots)))
    yield outgo @ (1 + spots[years.astype(int)]) ** -years


def test_the_manuals_reconciliation_with_lifelib(term_book, term_results, peers):
    steps = list(reconciliation(term_book, term_results))
    lifelib = peers("basicterm_pv_totals").set_index("scenario").best_estimate["base"]
    assert steps[-1] == pytest.approx(lifelib, rel=1e-9)
    shown = re.findall(r"^\| \d \|.*\| *(\S*) \| (\S+) \|$", manual(), re.MULTILINE)
    changes = ["", *(f"{change / 1e6:+.1f}" for change in np.diff(steps))]
    assert shown == list(zip(changes, (f"{step / 1e6:.1f}" for step in steps), strict=True))

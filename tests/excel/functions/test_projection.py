"""The formulas for components, cash flows and traces, and the released ones on real contracts."""

import pytest
from books import by_hand, cohort_arguments, column, product_line, put, table_book

import xlpim


def book_arguments(sheets):
    return *(sheets[n] for n in ("Cohorts", "Policies", "LifeTables", "Assumptions")), "", "", ""


def test_a_cohorts_formulas_by_hand(call):
    given = cohort_arguments(by_hand(), 0)
    values = [-246, 547.2, 0, 0, 12, 32.8, 24.6, 370.6]
    assert column(call("COMPONENTS", *given), "Value") == pytest.approx(values)
    assert column(call("PROJECTION", *given), "Net outflow") == pytest.approx([200, 388])
    assert column(call("PROJECTION", *given, "", "Month"), "Expenses")[12] == pytest.approx(16)
    for name, value in (("A", 129), ("", 241.6)):
        assert sum(column(call("TRACE", *given, "", name), "Present value")) == pytest.approx(value)

    flows = call("CASH_FLOWS", *given)
    assert column(flows, "Benefits") == pytest.approx([0, 315, 480])
    assert column(flows, "Expenses and commissions") == pytest.approx([35, 28, 0])
    assert column(flows, "Net outflow") == pytest.approx([-115, 223, 480])
    charges = call("STANDARD_FORMULA", *given)
    assert column(charges, "Charge")[3:5] == ["Aggregated", "Lapse up"]
    assert column(charges, "Value")[4:] == pytest.approx([0, 8.6, 0, 8.6, 3.4208])
    assert "give disability_scr, revision_scr;" in call("LIFE_SCR", *given)


@pytest.mark.parametrize("make", [product_line, table_book])
def test_a_books_formulas_give_the_runs_tables(call, make):
    given, results = book_arguments(make()), xlpim.run(make(), {"run_off": "none"})
    for table, rows in {
        "components": call("BOOK_COMPONENTS", *given)[2:],
        "yearly_cash_flows": call("BOOK_PROJECTION", *given)[1:],
        "cash_flows": [row[:8] for row in call("BOOK_PROJECTION", *given, "month")[1:]],
        "policy_trace": call("BOOK_TRACE", *given)[1:],
    }.items():
        expected = results.table(table).fillna("").to_numpy().tolist()
        assert rows == [pytest.approx(row) for row in expected]


def test_the_policy_is_chosen_by_its_id_or_by_the_assumptions(call):
    sheets = product_line()
    sheets["Assumptions"].append(["trace_policy", "cash"])
    given = book_arguments(sheets)
    assert column(call("BOOK_TRACE", *given), "Months in force")[0] == 40
    assert column(call("BOOK_TRACE", *given, "Units"), "Months in force")[0] == 7
    assert "No policy in force has the id 'other'" in call("BOOK_TRACE", *given, "other")
    assert "no policy_year column" in call("BOOK_TRACE", *given, "", "units")
    assert "year, month" in call("BOOK_PROJECTION", *given, "week").replace(" or", ",")


@pytest.mark.parametrize("term", ["expense", "premium_amount"])
def test_there_is_no_premium_rate_where_it_depends_on_the_sum(call, term):
    contract = [["product", "entry_age", "term", "premium", term], ["term", 60, 2, "annual", 50]]
    assert "depends on the sum" in call("PREMIUM_RATE", contract, [[60, 0.1], [61, 0.2]], 0)


def test_schedules_come_last(call):
    sheets, schedules = by_hand(), [["policy_year", "agent"], [1, 0.5], [2, 0]]
    given = cohort_arguments(put(sheets, "Cohorts", "J2", "agent"), 0)
    table = call("PROJECTION", *given, "", "", schedules)
    assert column(table, "Commissions") == pytest.approx([75, 0])


def test_the_components_carry_the_caution(call):
    table = call("COMPONENTS", *cohort_arguments(table_book(), 0))
    assert table[-1] == ["Caution on the best estimate", "premium computed on today's curve"]


def test_the_guarantee_on_recurrent_premiums_is_valued(call):
    """At no interest and σ = 20%, an at-the-money put costs 2·Φ(0.1·√years) - 1."""
    contract = [["product", "entry_age", "term", "premium", "benefit", "guarantee_rate"]]
    contract.append(["pure_endowment", 60, 2, "recurrent", "equity_linked", 0])
    market = [["risk_free_rate", 0], ["equity_return", 0], ["equity_volatility", 0.2]]
    value = call("GUARANTEE_VALUE", contract, 100, [[60, 0], [61, 0]], market)
    assert value == pytest.approx(11.2462916 + 7.9655675)

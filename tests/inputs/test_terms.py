"""Terms by policy and schedules: what is refused, by which cell, and what gets a note."""

import pytest
from books import figures, notes, problems, table_book

from xlpim.inputs.fingerprint import fingerprint
from xlpim.inputs.reader import load

COVER = {"product": "term", "entry_age": 60, "term": 10, "premium": "annual", "mortality": "table"}
PENSION = {"product": "annuity", "premium": "paid"}
SAVINGS = {"product": "endowment", "benefit": "unit_linked"}
SECOND = {"second_age": 58, "second_mortality": "table"}


def book(cohort=(), *policies, schedules=None):
    sheets, terms = table_book(), {"cohort": "a"} | COVER | dict(cohort)
    terms = {name: value for name, value in terms.items() if value != "absent"}
    rows = [{"cohort": "a", "sum_insured": 1000} | policy for policy in policies or [{}]]
    header = list(dict.fromkeys(name for row in rows for name in row))
    sheets["Cohorts"] = [list(terms), list(terms.values())]
    sheets["Policies"] = [header, *([row.get(name) for name in header] for row in rows)]
    return sheets | ({"Schedules": schedules} if schedules else {})


def cell(sheets, sheet, name, row=2):
    return sheet, f"{'ABCDEFGHIJKLMNOP'[sheets[sheet][0].index(name)]}{row}"


@pytest.mark.parametrize("sheet", ["Cohorts", "Policies"])
@pytest.mark.parametrize(
    ("terms", "name", "words"),
    [
        (PENSION | {"deferral": 10}, "deferral", "nothing is paid within the term"),
        (PENSION | {"deferral": 4, "guarantee_years": 7}, "guarantee_years", "past the term"),
        (PENSION | {"reversion": 0.5}, "reversion", "no second life"),
        (PENSION | SECOND, "second_age", "no reversion"),
        (PENSION | {"frequency": 3}, "frequency", "1, 2, 4 or 12"),
        (PENSION | {"guarantee_years": 5, "lapse_rate": 0.1}, "lapse_rate", "certain"),
        (PENSION | {"death_benefit": 1}, "death_benefit", "as the product is annuity"),
        (PENSION | {"claim_expense": 5}, "claim_expense", "as the product is annuity"),
        (PENSION | SECOND | {"reversion": 1, "pays_on": "second_death"}, "pays_on", "annuity"),
        ({"premium_amount": 10, "premium_rate": 0.01}, "premium_amount", "both"),
        ({"lapse_rate": 5}, "lapse_rate", "Write 5% as 0.05"),
        ({"lapse_rate": "lapses"}, "lapse_rate", "no schedule of that name"),
        ({"premium_term": 11}, "premium_term", "past the term"),
        ({"premium": "single", "premium_term": 5}, "premium_term", "as the premium is single"),
        ({"elapsed_months": 120}, "elapsed_months", "has run out"),
        ({"elapsed": 2, "elapsed_months": 5}, "elapsed_months", "elapsed is 2 years"),
        ({"growth": 0.02, "loan_rate": 0}, "loan_rate", "both a growth and a loan_rate"),
        ({"second_age": 58}, "second_age", "no second_mortality"),
        (SECOND | {"second_age": 20}, "second_age", "The second life is aged 20"),
        (SECOND | {"second_mortality": "tabel"}, "second_mortality", "Did you mean 'table'"),
        ({"pays_on": "second_death"}, "pays_on", "no second life"),
        ({"frequency": 12}, "frequency", "as the product is term"),
        ({"timing": "advance"}, "timing", "as the product is term"),
        ({"deferral": 2}, "deferral", "as the product is term"),
        ({"fund_charge": 0.01}, "fund_charge", "as the benefit is fixed"),
        ({"death_guarantee_rate": 0}, "death_guarantee_rate", "as the benefit is fixed"),
        ({"premium": "recurrent"}, "premium", "buys fund units"),
        (SAVINGS | {"loan_rate": 0.03}, "loan_rate", "as the benefit is unit_linked"),
        (SAVINGS | {"premium": "recurrent", "elapsed_months": 109}, "premium", "still to come"),
        ({"commission": 1}, "commission", "takes all the premiums"),
    ],
)
def test_terms_that_cannot_be_valued_are_refused_by_their_cell(sheet, terms, name, words):
    sheets = book(terms) if sheet == "Cohorts" else book({}, terms)
    [(place, message)] = problems(sheets).items()
    assert place == cell(sheets, sheet, name)
    assert words in message


def test_a_cohorts_term_that_a_policy_cannot_use_names_both_cells_once():
    terms = ({"product": "term", "entry_age": age} for age in (60, 61, 62))
    sheets = book(PENSION | {"frequency": 12}, {}, *terms)
    [(place, message)] = problems(sheets).items()
    assert place == cell(sheets, "Cohorts", "frequency")
    assert "for the policy in Policies!B3" in message


def test_a_required_column_may_be_in_either_sheet_but_every_policy_needs_it():
    sheets = book({"entry_age": "absent"}, {"entry_age": 60}, {"entry_age": None})
    assert problems(sheets).keys() == {("Policies", "C3")}
    assert "no entry_age column" in str(problems(book({"entry_age": "absent"})))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ({"surrender_value": 0.5}, "no lapses are expected"),
        ({"product": "endowment", "lapse_rate": 0.05}, "a lapse is paid nothing"),
        (PENSION | {"lapse_rate": 0.05}, "lapses while in payment"),
        ({"product": "annuity", "deferral": 5}, "premiums go on after the annuity has started"),
        ({"premium": "paid", "premium_amount": 50}, "premium_amount is not used"),
        (SAVINGS | {"premium": "recurrent", "elapsed": 2, "premium_rate": 1}, "rows of their own"),
        (SAVINGS | {"premium": "recurrent", "premium_amount": 100}, "far apart"),
        ({"premium": "paid", "commission": 0.5}, "commission is not used, as the premium is paid"),
        ({"premium": "paid", "initial_expense": 50}, "initial_expense is still to come"),
        (SAVINGS | {"lapse_rate": 0.05, "surrender_value": 95}, "reaches 95 times the sum"),
        ({"death_benefit": 100}, "reaches 100 times the sum"),
        (
            {"benefit": "equity_linked", "guarantee_rate": 0.03, "death_guarantee_rate": 0},
            "guarantee_rate is not used",
        ),
        ({"premium": "single"}, "single premium that is taken as due"),
        ({"elapsed_months": 5}, "computed on today's curve"),
        ({"lapse_rte": 0.05}, "Did you mean 'lapse_rate'?"),
    ],
)
def test_terms_that_are_probably_a_slip_get_a_note(terms, words):
    assert words in notes(figures(book(terms)))


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"premium": "single", "elapsed_months": 1},
        {"premium": "paid"},
        {"elapsed": 3, "premium_amount": 20},
        {"elapsed": 3, "premium_term": 3},
    ],
)
def test_a_premium_that_is_new_paid_or_given_needs_no_warning(terms):
    assert "premium" not in notes(figures(book(terms)))


def test_a_premium_that_is_missing_among_given_ones_gets_a_note():
    result = figures(book({}, {"premium_amount": 20}, {}))
    assert "Policies!C3: this policy's premium is blank" in notes(result)


def test_notes_on_inflation_with_no_expenses_and_on_one_life_with_two_ages():
    assert "there are no expenses" in notes(figures(book(), expense_inflation=0.02))
    sheets = book({}, *({"life_id": "x", "entry_age": age} for age in (35, 75)))
    assert "Policies!D3: policies with one life_id die together" in notes(figures(sheets))


def test_an_input_that_could_be_the_first_releases_is_told_that_its_columns_are_read():
    words = "Before xlpim 0.2.0 such a column was not used"
    assert words in notes(figures(book({}, {"premium_amount": 350})))
    assert words in problems(book({}, {"commission": 35.2}))["Policies", "C2"]
    assert words not in notes(figures(book({"step": "month"}, {"premium_amount": 350})))


def test_beside_new_columns_a_misspelt_one_is_an_error():
    sheets = book({"step": "month", "lapse_rte": 0.05})
    assert problems(sheets).keys() == {cell(sheets, "Cohorts", "lapse_rte", row=1)}


def test_an_extracts_own_columns_beside_the_policies_change_nothing():
    extra = {"premium": 12.5, "product": "T01", "term_months": 120, "expense_code": "x"}
    result = figures(book({}, extra))
    assert result["input_hash"] == fingerprint(load(book(), {}))
    assert all(f"'{name}' is not used" in notes(result) for name in extra)
    assert "Did you mean 'monthly'" in str(problems(book({}, {"premium": "montly"})))


def test_a_policy_replaces_both_ways_of_giving_a_term():
    own = {"elapsed_months": 7, "premium_amount": 30}
    replaced = book({"elapsed": 3, "premium_rate": 0.5}, own)
    assert fingerprint(load(replaced, {})) == fingerprint(load(book(own), {}))


def test_rates_that_differ_by_policy_are_their_amounts():
    rates = book({"premium_rate": 0.01}, {"premium_rate": 0.02}, {}, {"premium_amount": 7})
    amounts = book({}, *({"premium_amount": amount} for amount in (7, 10, 20)))
    assert fingerprint(load(rates, {})) == fingerprint(load(amounts, {}))


def test_a_schedules_last_value_holds_and_it_may_be_in_percent():
    schedules = [["policy_year", "Early (%)", "flat"], [2, 4, 0.05], [1, 10, 0.05], [3, None, 0.05]]
    terms = {"lapse_rate": "early", "commission": " FLAT"}
    contract = load(book(terms, schedules=schedules), {}).points[0].contract
    assert (contract.lapse_rate, contract.commission) == ((0.1, 0.04), (0.05,))


@pytest.mark.parametrize(
    ("rows", "place", "words"),
    [
        ([[1, 0.1], [3, 0.1]], "A3", "no row for year 2"),
        ([[0, 0.1], [1, 0.1]], "A2", "out of range"),
        ([[1, 0.1], [1, 0.2]], "A3", "also in A2"),
        ([[1, None], [2, 0.1]], "B2", "is blank"),
        ([[1, 0.1], [2, 8]], "B3", "as a lapse_rate, is 8"),
        ([[1, "#N/A"]], "B2", "#N/A"),
        ([[1, None]], "B1", "is empty"),
    ],
)
def test_a_faulty_schedule_is_refused_by_its_cell(rows, place, words):
    found = problems(book({"lapse_rate": "w"}, schedules=[["policy_year", "w"], *rows]))
    assert found.keys() == {("Schedules", place)}
    assert words in found["Schedules", place]


def test_the_policy_to_trace_must_be_in_force_and_is_not_in_the_hash():
    sheets = book({}, {"policy_id": "P1"}, {"policy_id": "P2", "count": 0})
    assert fingerprint(load(sheets, {"trace_policy": "p1"})) == fingerprint(load(sheets, {}))
    assert "no policy in force" in problems(sheets, trace_policy="P2")["--set", "trace_policy"]

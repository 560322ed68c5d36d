"""How a synthetic book of real contracts is laid out in its sheets changes none of its figures."""

import random
from functools import cache
from itertools import count, islice

import pytest
from books import population_book
from test_real_contracts import random_contract, sheets_of

import xlpim

SEEDS = range(3)
OWN = ("cohort", "sum_insured", "count")


def policies(seed):
    """Twelve random contracts in three cohorts. Those old enough are on the population.
    Only the first book has linked business, which takes far longer to run."""
    draw, rows = random.Random(seed), []
    contracts = map(random_contract, count(1000 + 100 * seed))
    chosen = (row for row in contracts if seed == 0 or row["benefit"] == "fixed")
    for number, row in enumerate(islice(chosen, 12)):
        if row["entry_age"] >= 64:
            row["mortality"] = "people"
        rows.append(row | {"cohort": f"line {number % 3}", "count": draw.randint(20, 300)})
    return rows


def run(rows, cohorts=None, **assumptions):
    sheets = sheets_of(rows, cohorts)
    sheets |= {key: population_book()[key] for key in ("Populations", "MortalityData")}
    settings = {"run_off": "none", "scenarios": 40_000, "trend_scenarios": 400} | assumptions
    results = xlpim.run(sheets, settings)
    return results.to_dict(), results.table("cash_flows")


@cache
def as_given(seed):
    return run(policies(seed))


def flat(value, path=()):
    """Every figure of a nested result, by its keys."""
    if not isinstance(value, dict | list):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, item in items for k, v in flat(item, (*path, key)).items()}


def assert_close(found, expected, **tolerance):
    expected = {
        path: pytest.approx(value, **tolerance) if isinstance(value, float) else value
        for path, value in flat(expected).items()
    }
    assert flat(found) == expected


def assert_same_book(one, other):
    (found, flows), (expected, expected_flows) = one, other
    found, expected = found["portfolio"], expected["portfolio"]
    assert flows.to_numpy() == pytest.approx(expected_flows.to_numpy(), rel=1e-9, abs=1e-6)
    values = "lives", "sum_insured", "best_estimate", "expected_profit", "remaining_profit"
    for key in (*values, "components", "standard_formula"):
        assert_close(found[key], expected[key], rel=1e-9, abs=1e-6)

    # The moments are closed forms but for the fund. The manual allows the exact SCR 0.1%.
    own, theirs = found["idiosyncratic"], expected["idiosyncratic"]
    assert (own["method"], theirs["method"]) == ("exact", "exact")
    assert own["sd"] == pytest.approx(theirs["sd"], rel=1e-5)
    assert own["skewness"] == pytest.approx(theirs["skewness"], abs=1e-4)
    for key in ("scr", "expected_shortfall"):
        assert own[key] == pytest.approx(theirs[key], rel=2e-3), key

    # The refits and the fund are the same, and the deaths are drawn anew. They hardly touch the
    # trend. The total's sd has a standard error near 0.5%, and its SCR the one that is reported.
    assert found["trend"]["sd"] == pytest.approx(expected["trend"]["sd"], rel=2e-3)
    assert found["total"]["sd"] == pytest.approx(expected["total"]["sd"], rel=0.03)
    for risk in ("trend", "total"):
        error = (found[risk]["scr_se"] ** 2 + expected[risk]["scr_se"] ** 2) ** 0.5
        assert found[risk]["scr"] == pytest.approx(expected[risk]["scr"], abs=4 * error), risk


@pytest.mark.parametrize("seed", SEEDS)
def test_merging_the_cohorts(seed):
    assert_same_book(run([row | {"cohort": "all"} for row in policies(seed)]), as_given(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_splitting_the_cohorts_and_their_rows(seed):
    draw, rows = random.Random(seed), []
    for row in policies(seed):
        moved = draw.randint(1, row["count"] - 1)
        rows.append(row | {"count": row["count"] - moved})
        rows.append(row | {"count": moved, "cohort": draw.choice([row["cohort"], "new", "newer"])})
    assert_same_book(run(rows), as_given(seed))


def test_merging_the_cohorts_leaves_the_run_off():
    rows = policies(1)
    given, merged = (
        run(own, run_off="expected")[0]["portfolio"]
        for own in (rows, [row | {"cohort": "all"} for row in rows])
    )
    for key in ("best_estimate", "lives", "sum_insured"):
        one, other = ([year[key] for year in book["run_off"]] for book in (given, merged))
        assert one == pytest.approx(other, rel=1e-9), key
    error = given["risk_margin_detail"]["error"]
    assert merged["risk_margin"] == pytest.approx(given["risk_margin"], abs=3 * error)


def assert_same_figures(one, other):
    """Simulated ones too: the random numbers follow the cohorts' names."""

    def own(result):
        cohorts = {cohort["cohort"]: cohort for cohort in result["cohorts"]}
        return {"cohorts": cohorts, "portfolio": result["portfolio"]}

    assert_close(own(one[0]), own(other[0]), rel=1e-7, abs=1e-6)
    assert one[1].to_numpy() == pytest.approx(other[1].to_numpy(), rel=1e-9, abs=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_reordering_the_cohorts_and_the_policies(seed):
    rows = random.Random(seed).sample(policies(seed), 12)
    reordered = run(rows, [{"cohort": f"line {number}"} for number in (2, 0, 1)])
    assert_same_figures(reordered, as_given(seed))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_term_given_by_policy_equals_the_same_term_given_by_cohort(seed):
    rows = [row | {"cohort": f"line {n}"} for n, row in enumerate(policies(seed)[:4])]
    cohorts = [{"term": None} | {k: v for k, v in row.items() if k not in OWN[1:]} for row in rows]
    by_cohort = run([{key: row[key] for key in OWN} for row in rows], cohorts)
    assert_same_figures(run(rows), by_cohort)

    # A policy's cell wins over its cohort's, and a blank one leaves the cohort's in place.
    draw, overriding = random.Random(seed), []
    for row, cohort in zip(rows, cohorts, strict=True):
        own = {key: value for key, value in row.items() if key in OWN or draw.random() < 0.5}
        numbers = [key for key in own if key in cohort and isinstance(own[key], int | float)]
        cohort |= {key: own[key] // 2 for key in numbers if key in ("entry_age", "elapsed_months")}
        cohort |= {key: own[key] / 2 for key in numbers if key.endswith(("rate", "expense"))}
        overriding.append(own)
    assert_same_figures(run(overriding, cohorts), by_cohort)

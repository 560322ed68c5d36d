"""A basis is known by its content, so cohorts share rates only if the rates are the same."""

import pickle

import numpy as np
import pytest
from books import HEADER, figures, population_book
from scipy import stats

from xlpim.inputs.reader import load
from xlpim.mortality.tables import LifeTable, SelectTable


def two_cohorts(cohorts, tables, counts=(2000, 2000)):
    return {
        "Assumptions": [["name", "value"], ["valuation_year", 2020], ["risk_free_rate", 0]],
        "Cohorts": [HEADER[:7], *cohorts],
        "Policies": [
            ["cohort", "sum_insured", "count"],
            *([row[0], 1000, count] for row, count in zip(cohorts, counts, strict=True)),
        ],
        "LifeTables": tables,
    }


@pytest.mark.parametrize("names", [("a", "b"), ("b", "a")])
def test_cohorts_of_one_age_on_a_select_table_keep_their_own_rates_in_the_run_off(names):
    """Both are 60. One has left the select period, and the other has just entered."""
    years = [f"s ({year})" for year in ("policy year 1", "policy year 2", "ultimate")]
    tables = [["age", *years], *([age, 0.01, 0.02, 0.1] for age in range(55, 65))]
    cohorts = [
        [names[0], "term", 55, 7, "single", "s", 5],
        [names[1], "term", 60, 2, "single", "s", 0],
    ]
    result = figures(two_cohorts(cohorts, tables), run_off="expected", scenarios=400_000)
    next_year = result["portfolio"]["run_off"][1]
    assert next_year["lives"] == pytest.approx(1800 + 1980)
    assert next_year["best_estimate"] == pytest.approx(1000 * (1800 * 0.1 + 1980 * 0.02))
    # The 99.5% point of 1,800 lives at 0.1 and 1,980 at 0.02, less the expected deaths.
    deaths = np.convolve(
        *(stats.binom.pmf(range(400), n, q) for n, q in ((1800, 0.1), (1980, 0.02)))
    )
    capital = 1000 * (np.searchsorted(np.cumsum(deaths), 0.995) - 219.6)
    assert next_year["total"] == pytest.approx(capital, abs=500 + 4 * next_year["total_se"])


def test_a_table_that_is_closed_for_one_cohort_stays_open_for_another_of_its_age():
    tables = [["age", "t"], [100, 0.99], [101, 0.95]]
    cohorts = [["a", "whole_life", 100, None, "single", "t"], ["b", "term", 100, 2, "single", "t"]]
    result = figures(two_cohorts(cohorts, tables), run_off="expected", scenarios=1000)
    next_year = result["portfolio"]["run_off"][1]
    assert next_year["best_estimate"] == pytest.approx(1000 * 20 * (1 + 0.95))


def test_bases_are_equal_only_if_their_content_is():
    q = np.array([0.1, 0.2])
    table = LifeTable("t", 60, q)
    assert len({table, LifeTable("t", 60, q.copy()), pickle.loads(pickle.dumps(table))}) == 1
    others = [LifeTable("t", 61, q), LifeTable("t", 60, q[::-1]), table.closed()]
    assert len({table, *others, SelectTable("t", (table,), table)}) == 5

    first, again = (load(population_book(), {}).points[0].mortality for _ in range(2))
    assert (first, first.trend) == (again, again.trend)
    changed = population_book()
    changed["MortalityData"][40][3] += 1
    for other in (changed, population_book("cbd")):
        assert load(other, {}).points[0].mortality != first

"""Every fault is named by its sheet and cell, with a remedy."""

import contextlib
import json

import pytest
from books import figures, population_book, problems, put, save_folder, save_workbook, table_book
from hypothesis import given, settings
from hypothesis import strategies as st

import xlpim


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "words"),
    [
        ("Assumptions", "B2", None, "valuation_year is missing"),
        ("Assumptions", "B3", 2, "Write 2% as 0.02"),
        ("Assumptions", "B3", None, "no Curve sheet"),
        ("Assumptions", "B5", None, "a linked cohort needs it"),
        ("Assumptions", "B5", -0.1, "out of range"),
        ("Assumptions", "B6", 1e12, "20,000,000"),
        ("Assumptions", "B6", "200,000", "could mean 200000 or 200"),
        ("Assumptions", "A6", "senarios", "Did you mean 'scenarios'"),
        ("Assumptions", "A6", "equity_return", "also in A4"),
        ("Cohorts", "B2", "anuity", "Did you mean 'annuity'"),
        ("Cohorts", "C2", 60.5, "whole number"),
        ("Cohorts", "C2", 10, "covers 30 to 110"),
        ("Cohorts", "C2", 29, "Give the premium_rate"),
        ("Cohorts", "C2", True, "not a number"),
        ("Cohorts", "D2", None, "term is blank"),
        ("Cohorts", "F2", "tabel", "Did you mean 'table'"),
        ("Cohorts", "G2", 10, "has run out"),
        ("Cohorts", "G2", "#N/A", "the error #N/A"),
        ("Cohorts", "G1", "elapsd", "Did you mean 'elapsed'"),
        ("Cohorts", "G1", "elapsed years", "Did you mean 'elapsed'"),
        ("Cohorts", "G1", "term", "second column"),
        ("Cohorts", "I3", None, "no guarantee_rate"),
        ("Cohorts", "I3", 1, "Write 2% as 0.02"),
        ("Cohorts", "J2", 20, "Write a 20% loading as 1.2"),
        ("Policies", "A2", "cuver", "Did you mean 'cover'"),
        ("Policies", "B2", -5, "out of range"),
        ("Policies", "B2", None, "is blank"),
        ("Policies", "B2", "nan", "not a number"),
        ("Policies", "B2", float("inf"), "out of range"),
        ("Policies", "B2", "1.000", "could mean 1 or 1000"),
        ("Policies", "C2", 1.5, "whole number"),
        ("LifeTables", "B40", 12.5, "per mille"),
        ("LifeTables", "B40", None, "no q between ages 67 and 69"),
        ("LifeTables", "A40", "65-69", "not a number"),
    ],
)
def test_one_bad_cell_gives_one_problem_at_that_cell(sheet, cell, value, words):
    found = problems(put(table_book(), sheet, cell, value))
    assert list(found) == [(sheet, cell)]
    assert words in found[sheet, cell]


@pytest.mark.parametrize(
    ("column", "value", "cell", "words"),
    [
        ("sex", "m", "C2", "female, male, total"),
        ("first_age", 50, "C2", "run from 60 to 90"),
        ("last_year", 2030, "C2", "2030"),
        ("first_year", 2018, "A2", "at least 2 ages, and 3 years"),
        ("hmd_folder", "somewhere", "C2", "both"),
    ],
)
def test_bad_population_settings(column, value, cell, words):
    sheets = put(put(population_book(), "Populations", "C1", column), "Populations", "C2", value)
    assert words in problems(sheets)["Populations", cell]


def test_data_may_not_reach_into_the_coming_year():
    sheets = put(
        put(population_book(), "Populations", "C1", "last_year"), "Populations", "C2", 2019
    )
    assert "coming year" in problems(sheets, valuation_year=2019)["Populations", "C2"]
    by_default = figures(population_book(), valuation_year=2019)
    assert by_default["populations"][0]["last_year"] == 2018
    assert any("data after 2018" in note for note in by_default["notes"])


def test_unknown_populations_are_listed_in_the_order_of_their_rows():
    sheets, cells = population_book(), [f"A{row}" for row in range(3, 11)]
    for cell in cells:
        put(sheets, "MortalityData", cell, f"stray {cell}")
    assert [cell for sheet, cell in problems(sheets) if cell in cells] == cells


def test_bad_mortality_data():
    misspelt = put(population_book(), "MortalityData", "A9", "people.")
    assert "Did you mean 'people'" in problems(misspelt)["MortalityData", "A9"]
    assert (
        "second row"
        in problems(put(population_book(), "MortalityData", "C3", 60))["MortalityData", "C3"]
    )
    swapped = put(
        put(population_book(), "MortalityData", "D1", "exposure"), "MortalityData", "E1", "deaths"
    )
    assert "swapped" in problems(swapped)["Populations", "A2"]
    no_deaths = population_book()
    for row in no_deaths["MortalityData"][1::31]:
        row[3] = 0
    assert "no deaths at age 60" in problems(no_deaths)["Populations", "A2"]


def test_all_problems_are_listed_at_once():
    sheets = put(put(table_book(), "Assumptions", "B3", "high"), "Cohorts", "E2", "weekly")
    put(put(sheets, "Policies", "B4", -1), "Policies", "B5", "lots")
    sheets["Policies"].append(["Other", 401235])
    put(sheets, "Cohorts", "C3", 120)
    assert set(problems(sheets, sede=1)) == {
        ("Assumptions", "B3"),
        ("--set", "sede"),
        ("Cohorts", "E2"),
        ("Cohorts", "C3"),
        ("Policies", "B4"),
        ("Policies", "B5"),
        ("Policies", "A6"),
    }


def test_missing_and_empty_sheets():
    assert set(problems({})) == {("Assumptions", ""), ("Cohorts", ""), ("Policies", "")}
    assert "no header row" in problems(table_book() | {"Policies": []})["Policies", "A1"]
    assert "no premium column" in problems(put(table_book(), "Cohorts", "E1", "x"))["Cohorts", "K1"]
    no_policies = table_book() | {"Policies": [["cohort", "sum_insured"], ["cover", 1]]}
    assert "has no policies" in problems(no_policies)["Cohorts", "A3"]


def test_a_total_under_a_cohorts_name_is_not_a_policy():
    sheets = table_book()
    sheets["Policies"].append(["saver", 401_235])
    assert "looks like a total" in problems(sheets)["Policies", "B6"]


def test_repeated_identifiers():
    assert "also in A2" in problems(put(table_book(), "Cohorts", "A3", "COVER"))["Cohorts", "A3"]
    sheets = put(table_book(), "Policies", "D1", "policy_id")
    put(put(sheets, "Policies", "D2", 7), "Policies", "D5", "7")
    assert "also in D2" in problems(sheets)["Policies", "D5"]


def test_a_table_that_ends_too_soon_is_refused_unless_almost_nobody_outlives_it():
    sheets = put(table_book(), "Cohorts", "B2", "whole_life")
    assert "use the term product" in problems(sheets)["Cohorts", "D2"]
    put(sheets, "Cohorts", "D2", None)
    short = sheets | {"LifeTables": sheets["LifeTables"][:60]}
    assert "ends at age 88, before the contract" in problems(short)["Cohorts", "D2"]

    closed = figures(sheets)["cohorts"][0]
    open_ended = figures(put(sheets, "LifeTables", "B82", 0.99))
    assert open_ended["cohorts"][0] == closed
    assert any("closed with q = 1" in note for note in open_ended["notes"])


def test_the_curve_must_be_alone_and_long_enough():
    sheets = table_book() | {"Curve": [["maturity", "spot"], [10, 0.03]]}
    assert "both" in problems(sheets)["Assumptions", "B3"]
    assert figures(sheets, risk_free_rate=0.02)["cohorts"] == figures(table_book())["cohorts"]
    assert list(problems(put(sheets, "Assumptions", "B3", None))) == [("Cohorts", "D3")]


def test_error_cells_and_uncalculated_formulas_in_a_workbook(tmp_path):
    sheets = put(put(table_book(), "Cohorts", "G2", "=1+1"), "Policies", "C2", "#DIV/0!")
    found = problems(save_workbook(sheets, tmp_path / "book.xlsx"))
    assert "no stored value" in found["Cohorts", "G2"]
    assert "#DIV/0!" in found["Policies", "C2"]


def test_an_unquoted_comma_in_csv_is_not_read_as_two_numbers(tmp_path):
    folder = save_folder(table_book(), tmp_path)
    (folder / "Policies.csv").write_text("cohort,sum_insured\ncover,250,000\nsaver,5\n")
    assert list(problems(folder)) == [("Policies", "C2")]


def test_mixed_decimal_marks_are_refused():
    sheets = put(put(table_book(), "Policies", "B2", "1.5"), "Policies", "B3", "2,5")
    assert "the rest of the column" in problems(sheets)["Policies", "B3"]


@pytest.mark.parametrize(
    ("name", "words"), [("book.xlsx", "damaged"), ("book.pdf", "cannot be read"), (None, "no such")]
)
def test_files_that_cannot_be_read(tmp_path, name, words):
    path = tmp_path / (name or "absent.xlsx")
    if name:
        path.write_bytes(b"PK not a workbook")
    assert words in problems(path)[str(path), ""]


def test_bad_hmd_folders(tmp_path):
    sheets = population_book()
    del sheets["MortalityData"]
    assert "no data for 'people'" in problems(sheets)["Populations", "A2"]
    put(put(sheets, "Populations", "C1", "hmd_folder"), "Populations", "C2", str(tmp_path / "hmd"))
    assert "cannot be read" in problems(sheets)["Populations", "C2"]
    (tmp_path / "hmd").mkdir()
    assert "has no Deaths_1x1.txt" in problems(sheets)["Populations", "C2"]
    for name, age in (("Deaths", "1-4"), ("Exposures", "1")):
        text = f"Year Age Female Male Total\n2000 0 1 1 2\n2000 {age} 1 1 2\n"
        (tmp_path / f"hmd/{name}_1x1.txt").write_text(text)
    assert list(problems(sheets)) == [(str(tmp_path / "hmd/Deaths_1x1.txt"), "line 3")]


ANYTHING = st.sampled_from(
    [
        None,
        "",
        "x",
        "#REF!",
        True,
        -1,
        0,
        1,
        2,
        0.5,
        1e-9,
        59,
        110,
        150,
        2019,
        1e14,
        "annuity",
        "5%",
    ]
)


@settings(max_examples=250)
@given(st.booleans(), st.data())
def test_any_cells_give_finite_results_or_problems(on_population, data):
    sheets = population_book("lee_carter_svd") if on_population else table_book()
    for _ in range(data.draw(st.integers(1, 2))):
        rows = sheets[data.draw(st.sampled_from(sorted(sheets)))]
        row = rows[data.draw(st.integers(0, min(len(rows) - 1, 6)))]
        row[data.draw(st.integers(0, len(row) - 1))] = data.draw(ANYTHING)
    with contextlib.suppress(xlpim.InputError):
        text = json.dumps(figures(sheets, scenarios=200, trend_scenarios=20))
        assert "NaN" not in text
        assert "Infinity" not in text

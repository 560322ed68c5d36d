"""Risk-free curves, in the input and by import."""

import pandas as pd
import pytest
from books import (
    figures,
    imported,
    notes,
    problems,
    put,
    read_sheet,
    refused,
    save_csv,
    save_folder,
    save_workbook,
    table_book,
)


def bond(curve, years, **assumptions):
    """A payment of 1 to someone who cannot die, so that its premium is a discount factor."""
    return {
        "Assumptions": [
            ["name", "value"],
            ["valuation_year", 2020],
            ["scenarios", 100],
            *map(list, assumptions.items()),
        ],
        "Cohorts": [
            ["cohort", "product", "entry_age", "term", "premium", "mortality"],
            ["bond", "pure_endowment", 0, years, "single", "none"],
        ],
        "Policies": [["cohort", "sum_insured"], ["bond", 1]],
        "LifeTables": [["age", "none"], *([age, 0] for age in range(years))],
        "Curve": curve,
    }


def discount(book):
    return figures(book)["cohorts"][0]["premium_rate"]


SHORT = [["maturity", "spot"], [1, 0.01], [2, 0.02]]


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("constant spot", 1.02**-5), ("constant_forward", 1.02**-2 * (1.02**2 / 1.01) ** -3)],
)
def test_a_curve_is_extended_only_by_the_rule_asked_for(rule, expected):
    assert "set curve_extension" in problems(bond(SHORT, 5))["Cohorts", "D2"]
    assert discount(bond(SHORT, 5, curve_extension=rule)) == pytest.approx(expected, rel=1e-13)
    assert "extended beyond 2 years" in notes(figures(bond(SHORT, 5, curve_extension=rule)))
    assert figures(bond(SHORT, 2, curve_extension=rule)) == figures(bond(SHORT, 2))


def test_a_percent_sign_in_a_header_counts_only_where_the_values_bear_it_out():
    header = ["Maturity (years)", "Spot rate (%)"]
    assert discount(bond([header, [1, -0.1], [2, 2]], 1)) == pytest.approx(1 / 0.999)
    assert discount(bond([header, [1, "-0.1%"]], 1)) == pytest.approx(1 / 0.999)
    assert "could mean -0.1% or -10%" in problems(bond([header, [1, -0.1]], 1))["Curve", "B2"]
    flat = put(put(table_book(), "Assumptions", "A3", "Risk-free rate (%)"), "Assumptions", "B3", 2)
    assert figures(flat) == figures(table_book())


def test_slips_in_a_curve():
    assert "Write 2% as 0.02" in problems(bond([SHORT[0], [1, 2]], 1))["Curve", "B2"]
    assert "also in A3" in problems(bond([*SHORT, [2, 0.03]], 1))["Curve", "A4"]
    assert "-10.0% a year. Check its unit" in notes(figures(bond([SHORT[0], [1, -0.1]], 1)))


@pytest.fixture
def eiopa(shared):
    return shared / "data/eiopa/EIOPA_RFR_20191231_Term_Structures.xlsx"


def test_eiopas_euro_curve_is_the_published_csv(eiopa, tmp_path):
    published = eiopa.with_name("eur_no_va_20191231.csv")
    imported("curve", eiopa, tmp_path / "one", country="euro", va="no")
    imported("curve", published, tmp_path / "two")
    for folder in ("one", "two"):
        found = read_sheet(tmp_path / folder, "Curve")
        assert found[["maturity", "spot"]].equals(pd.read_csv(published))
    book = bond([], 1)
    del book["Curve"]
    assert discount(save_folder(book, tmp_path / "one")) == pytest.approx(1 / (1 - 0.00421))


def test_another_country_with_the_volatility_adjustment(eiopa, tmp_path):
    sheet = pd.read_excel(eiopa, "RFR_spot_with_VA", header=1, engine="openpyxl")
    imported("curve", eiopa, tmp_path, country="GB", va="yes")
    found = read_sheet(tmp_path, "Curve")
    assert found["spot"].tolist() == sheet["United Kingdom"][8:158].tolist()
    assert "GB_31_12_2019" in found["note"][0]
    _, said = imported("curve", eiopa, tmp_path, country="Brazil", va="yes", existing="replace")
    assert "no volatility adjustment for this country" in said


def published(*spots, va=None):
    """Synthetic rates in EIOPA's layout."""
    codes = [f"{code}_30_06_2021_SWP_LLP_20_EXT_40_UFR_3.6" for code in ("EUR", "IT")]
    rates = ([None, year, 0.01, spot] for year, spot in enumerate(spots, start=1))
    parameters = [[None, "LLP", 20, 20], [None, "UFR", 3.6, 3.6], [None, "VA", va, va]]
    return [[], [None, "Main menu", "Euro", "Italy"], [None, None, *codes], *parameters, *rates]


def test_a_curve_replaces_the_flat_rate_only_on_request(tmp_path):
    sheets = {
        "RFR_spot_no_VA": published(*[0.02] * 12),
        "RFR_spot_with_VA": published("#N/A", va=5),
    }
    file, folder = (
        save_workbook(sheets, tmp_path / "rfr.xlsx"),
        save_folder(table_book(), tmp_path / "in"),
    )
    assert "--va no" in refused("curve", file, folder, country="IT")
    assert "Did you mean 'Italy'" in refused("curve", file, folder, country="Italia", va="no")
    assert "RFR_spot_with_VA!D7" in refused("curve", file, folder, country="IT", va="yes")
    assert "a risk_free_rate already" in refused("curve", file, folder, country="IT", va="no")
    _, said = imported("curve", file, folder, country="IT", va="no", existing="replace")
    assert "of 2021-06-30, and valuation_year, the year about to be lived, is 2020" in said
    expected = figures(table_book())["portfolio"]["best_estimate"]
    assert figures(folder)["portfolio"]["best_estimate"] == pytest.approx(expected, rel=1e-12)


def test_one_of_eiopas_sheets_saved_by_itself(tmp_path):
    file = save_csv(published(0.02, 0.03, va=5), tmp_path / "rfr.csv")
    assert "is with the volatility" in refused(
        "curve", file, tmp_path / "in", country="IT", va="no"
    )
    imported("curve", file, tmp_path / "in", country="IT")
    assert read_sheet(tmp_path / "in", "Curve")["spot"].tolist() == [0.02, 0.03]
    shocked = file.rename(tmp_path / "Spot_NO_VA_shock_UP.csv")
    assert "no risk-free curve" in refused("curve", shocked, tmp_path / "other", country="IT")

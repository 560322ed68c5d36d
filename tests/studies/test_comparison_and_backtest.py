"""The comparison of models, and the backtest."""

import json
import zipfile

import numpy as np
import openpyxl
import oracles
import pytest
from books import figures, population_book, put, save_folder, table_book
from scipy.stats import binom, kstest

from xlpim.cli import main
from xlpim.inputs.reader import load
from xlpim.mortality.models import MODELS
from xlpim.studies.backtest import run_backtest
from xlpim.tasks import Workers


def command(name, sheets, folder, *options):
    status = main([name, str(save_folder(sheets, folder / "in")), "--out", str(folder), *options])
    stem = "comparison" if name == "compare" else name
    return json.loads((folder / f"{stem}.json").read_text()) if status == 0 else status


def test_each_row_of_a_comparison_is_a_run_with_that_model(tmp_path):
    record = command("compare", population_book(), tmp_path, "--set", "trend_scenarios=200")
    book = openpyxl.load_workbook(tmp_path / "comparison.xlsx")
    assert book.sheetnames == ["Comparison", "Residuals", *MODELS, "Chart data"]
    shown = {row[0]: row for row in book["Comparison"].values}
    for row, model in zip(record["models"], MODELS, strict=True):
        run = figures(population_book(model), trend_scenarios=200)
        [fit], portfolio = run["populations"], run["portfolio"]
        expected = [
            portfolio["best_estimate"],
            portfolio["trend"]["scr"],
            fit["deviance"],
            fit["bic"],
        ]
        assert [row[key] for key in ("best_estimate", "trend_scr", "deviance", "bic")] == expected
        assert [shown[model][n] for n in (1, 2, 6, 8)] == pytest.approx(expected)
    # The synthetic deaths come from a Lee-Carter model.
    assert min(record["models"], key=lambda row: row["common_bic"])["model"] == "lee_carter"

    assert len(book["Residuals"].conditional_formatting) == len(MODELS)
    assert [len(book[name]._charts) for name in ("Comparison", "lee_carter", "m7")] == [9, 4, 5]


def test_a_model_that_cannot_be_fitted_is_a_row_with_a_reason(tmp_path):
    sheets = put(put(population_book(), "Populations", "C1", "last_age"), "Populations", "C2", 61)
    record = command("compare", sheets, tmp_path, "--models", "M7", "Lee-Carter")
    assert [(row["model"], row["trend_scr"] is None) for row in record["models"]] == [
        ("lee_carter", False),
        ("m7", True),
    ]
    assert record["notes"][0].startswith("m7: 'people' cannot be fitted")
    assert command("compare", sheets, tmp_path, "--models", "m7")["models"][0]["failure"]


@pytest.mark.parametrize("name", ["compare", "backtest"])
def test_what_cannot_be_studied(tmp_path, capsys, name):
    assert command(name, table_book(), tmp_path) == 2
    assert command(name, population_book(), tmp_path, "--models", "cdb") == 2
    assert "no model to test" in (said := capsys.readouterr().err)
    assert "Did you mean 'cbd'" in said


@pytest.mark.parametrize("name", ["compare", "backtest"])
def test_a_populations_name_stays_text(tmp_path, name):
    sheets = {
        title: [["=Years!$A$1" if cell == "people" else cell for cell in row] for row in rows]
        for title, rows in population_book().items()
    }
    command(name, sheets, tmp_path, "--models", "cbd", "--set", "trend_scenarios=20")
    with zipfile.ZipFile(next(tmp_path.glob("*.xlsx"))) as archive:
        parts = {part: archive.read(part) for part in archive.namelist()}
    assert not any(b"<f>" in xml or b"<c:f>Years!$A$1" in xml for xml in parts.values())


def annuity_backtest(sheets, first_year=None, refits=500):
    del sheets["Cohorts"][1], sheets["Policies"][1]
    put(sheets, "Cohorts", "D2", 11)
    book = load(sheets, {"trend_scenarios": refits})
    return run_backtest(book, [], first_year, Workers()).series[0]


def test_the_real_revision_is_that_of_two_literal_fits():
    [*_, trial, _] = annuity_backtest(population_book(), 2018).trials
    grids = (
        np.array([row[3:] for row in population_book()["MortalityData"][1:]]).reshape(25, 31, 2).T
    )

    def annuity(last_year, first):
        """From 2019, when the cohort is 72, or with `first` the q of 2018."""
        fit = oracles.poisson_fit(*grids[:, :, : last_year - 1994])
        q = [
            -np.expm1(-np.exp(oracles.forecast_log_rates(*fit, 2018 + n - last_year)[11 + n]))
            for n in range(10)
        ]
        return q[0] if first else np.cumprod(1 - np.array(q[1:])) @ 1.02 ** -np.arange(1, 10)

    expected = (
        200 * 9000 * (1 - annuity(2017, True)) * (annuity(2017, False) - annuity(2018, False))
    )
    assert (trial.year, trial.actual) == (2018, pytest.approx(expected, rel=1e-5))


def test_a_year_knows_nothing_of_later_ones_and_a_shock_is_counted():
    shocked = population_book()
    for row in shocked["MortalityData"][1:]:
        row[3] *= 0.8 if row[1] == 2019 else 1
    plain, found = (annuity_backtest(sheets, 2015) for sheets in (population_book(), shocked))
    assert found.trials[:-1] == plain.trials[:-1]
    assert (found.trials[-1].low, found.trials[-1].rank) == (plain.trials[-1].low, 0)
    assert (plain.losses, found.losses, found.profits) == ([], [2019], [])
    assert found.p_value == pytest.approx(binom.sf(0, 5, 0.005))


def test_where_the_model_is_true_the_percentiles_are_uniform():
    generator, sheets, ages = np.random.default_rng(8), population_book(), np.arange(70, 82)
    kappa = np.cumsum(generator.normal(-0.01, 0.03, 170))
    sheets["MortalityData"][1:] = [
        [
            "people",
            1850 + n,
            int(age),
            float(generator.poisson(1e6 * np.exp(0.1 * age - 10 + k))),
            1e6,
        ]
        for n, k in enumerate(kappa)
        for age in ages
    ]
    found = annuity_backtest(sheets, refits=250)
    assert len(found.trials) == 150
    assert kstest([trial.rank for trial in found.trials], "uniform").pvalue > 0.01
    assert found.spread_ratio == pytest.approx(1, abs=3 / np.sqrt(300))
    assert found.coverage(0.9) == pytest.approx(0.9, abs=3 * np.sqrt(0.09 / 150))


def test_the_backtest_command_skips_years_that_are_weighted_down(tmp_path):
    sheets = put(
        put(population_book(), "Populations", "C1", "year_weights"),
        "Populations",
        "C2",
        "2017: 0.5",
    )
    record = command("backtest", sheets, tmp_path, "--first-year", "2016", "--models", "apc", "cbd")
    assert [(row["model"], row["year"]) for row in record["years"]] == [
        (model, year) for model in ("cbd", "apc") for year in (2016, 2018, 2019)
    ]
    assert "weighted down are not tested" in record["notes"][0]
    book = openpyxl.load_workbook(tmp_path / "backtest.xlsx")
    assert list(book["Years"].values)[-1][3] == pytest.approx(record["years"][-1]["actual"])
    assert command("backtest", sheets, tmp_path, "--first-year", "2020") == 2

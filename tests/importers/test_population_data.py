"""Deaths and exposures in every layout, in the input and by import."""

import numpy as np
import pandas as pd
import pytest
from books import (
    figures,
    imported,
    notes,
    population_book,
    problems,
    put,
    read_sheet,
    refused,
    revise,
    save_csv,
    save_folder,
    save_workbook,
)
from scipy.optimize import least_squares

from xlpim.excel.build import synthetic
from xlpim.mortality.data import MortalityData
from xlpim.mortality.population import Population

DATA = pd.DataFrame(
    population_book()["MortalityData"][1:], columns=population_book()["MortalityData"][0]
)
DATA["rate"] = DATA["deaths"] / DATA["exposure"]


def quick(source):
    return figures(source, scenarios=100, trend_scenarios=10)


@pytest.fixture(scope="module")
def clean():
    return quick(population_book())


def grid(measure, corner=None, ages_down=True):
    table = DATA.pivot(index="age", columns="year", values=measure)
    table = table if ages_down else table.T
    return [[corner, *table], *([label, *row] for label, row in table.T.items())]


def with_totals(rows):
    return [[*rows[0], "Total"], *([*row, 99] for row in rows[1:]), ["Total", *[99] * len(rows[0])]]


LAYOUTS = {
    "stacked": [["Deaths"], *grid("deaths"), [], ["Exposure to risk"], *grid("exposure", "Age")],
    "corners, years down": [
        *grid("exposure", "Exposures", False),
        *grid("deaths", "deaths", False),
    ],
    "side by side": [
        ["Deaths and exposures"],
        ["Deaths", *[None] * 26, "Exposures"],
        *(
            [*left, None, *right]
            for left, right in zip(grid("deaths"), grid("exposure"), strict=True)
        ),
    ],
    "totals and gaps": [
        ["Deaths of people"],
        [],
        *([None, *row] for row in with_totals(grid("deaths"))),
        ["Exposures of people"],
        *grid("exposure")[:9],
        [],
        *grid("exposure")[9:],
    ],
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_grids_equal_rows(clean, layout, tmp_path):
    sheets = population_book() | {"MortalityData": LAYOUTS[layout]}
    assert quick(sheets) == quick(save_folder(sheets, tmp_path / "csv")) == clean
    imported("population", tmp_path / "csv/MortalityData.csv", tmp_path / "new", name="people")
    assert read_sheet(tmp_path / "new", "MortalityData").equals(
        DATA.iloc[:, :5]
        .astype({"deaths": int})
        .astype(read_sheet(tmp_path / "new", "MortalityData").dtypes)
    )


@pytest.mark.parametrize(
    ("cell", "value", "where", "words"),
    [
        ("C3", -1, "C3", "out of range"),
        ("C3", "#REF!", "C3", "the error #REF!"),
        ("C2", 1995, "C2", "also in B2"),
        ("A4", "61-64", "A4", "group of ages"),
        ("A20", "7o", "B20", "in no grid"),
        ("D2", "l997", "E2", "in no grid"),
        ("A1", "Numbers", "A2", "Nothing says what this grid holds"),
        ("A1", "Exposures", "A36", "second grid of exposure"),
    ],
)
def test_a_fault_in_a_grid_is_named(cell, value, where, words):
    sheets = population_book() | {"MortalityData": [list(row) for row in LAYOUTS["stacked"]]}
    assert words in problems(put(sheets, "MortalityData", cell, value))["MortalityData", where]


def test_grids_of_two_populations_need_their_names(clean):
    sheets = population_book() | {"MortalityData": LAYOUTS["stacked"]}
    sheets["Populations"].append(["other people"])
    assert "which population" in problems(sheets)["MortalityData", "A2"]
    sheets["MortalityData"] = [
        *grid("exposure", "Other people: deaths"),
        *grid("exposure", "Other people: exposure"),
        *LAYOUTS["totals and gaps"],
    ]
    assert quick(sheets) == clean


def rows_of(*names):
    return [list(names), *DATA[list(names)].astype(object).to_numpy().tolist()]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Deaths": grid("deaths"), "Exposures": grid("exposure"), "Read me": [["Synthetic"]]},
        {"Dxt": grid("deaths"), "Death rates": grid("rate")},
        {"Data": rows_of("age", "year", "rate", "exposure")},
        {
            name: [["Year", "Age", "Male"], *rows_of("year", "age", measure)[1:]]
            for name, measure in (("Deaths", "deaths"), ("Exposures", "exposure"))
        },
    ],
    ids=["a sheet each", "rates", "rows", "HMD's columns"],
)
def test_a_workbook_of_data_is_imported(sheets, tmp_path):
    sex = {"sex": "male"} if sheets.get("Deaths", [[0]])[0][0] == "Year" else {}
    imported("population", save_workbook(sheets, tmp_path / "data.xlsx"), tmp_path, **sex)
    found = read_sheet(tmp_path, "MortalityData")
    assert found.iloc[:, 1:].to_numpy() == pytest.approx(DATA.iloc[:, 1:5].to_numpy(), rel=1e-14)


def test_a_second_file_and_one_sex_of_several(tmp_path):
    deaths, exposures = (save_csv(grid(m), tmp_path / f"{m}.csv") for m in ("deaths", "exposure"))
    assert "--with FILE" in refused("population", deaths, tmp_path / "in")
    imported("population", deaths, tmp_path / "in", with_=exposures)
    both = [
        ["sex", "year", "age", "deaths", "exposure"],
        ["M", 2000, 5, 1, 9],
        ["F", 2000, 5, 2, 8],
    ]
    assert "Which sex: M, F?" in refused(
        "population", save_csv(both, tmp_path / "b.csv"), tmp_path / "in"
    )
    imported("population", tmp_path / "b.csv", tmp_path / "in", sex="f")
    found = read_sheet(tmp_path / "in", "MortalityData")
    assert (len(found), *found.iloc[-1]) == (776, "b_f", 2000, 5, 2, 8)


@pytest.mark.parametrize("model", ["lee_carter", "lee_carter_svd"])
@pytest.mark.parametrize(("cell", "mark"), [("D40", "."), ("E40", None), ("D40", "NA"), ("E40", 0)])
def test_a_missing_cell_gets_no_weight(model, cell, mark):
    dropped = population_book(model)
    del dropped["MortalityData"][39]
    result = quick(put(population_book(model), "MortalityData", cell, mark))
    assert result == quick(dropped)
    assert "1 cells with no exposure or data, which get no weight" in notes(result)


def test_an_open_age_group_is_not_fitted_as_a_single_age():
    sheets = population_book()
    for row in sheets["MortalityData"][31::31]:
        row[2] = "90+"
    result = quick(sheets)
    assert (result["populations"][0]["last_age"], "90+ is left out" in notes(result)) == (89, True)


def test_the_svd_fit_with_gaps_is_the_least_squares_fit_to_the_other_cells():
    whole, generator = synthetic.population(), np.random.default_rng(4)
    cut = np.s_[60:70, -15:]
    exposure = whole.exposure[cut] * (generator.random((10, 15)) > 0.15)
    exposure[3, -1] = 0
    data = MortalityData(whole.ages[60:70], whole.years[-15:], whole.deaths[cut], exposure)

    def by_scipy(data):
        seen = data.exposure > 0
        logs = np.log(data.deaths[seen] / data.exposure[seen])

        def fitted(x):
            return x[:10, None] + np.outer(x[10:20], x[20:])

        start = np.concatenate([[-4] * 10, [0.1] * 10, np.linspace(1, -1, len(data.years))])
        exact = dict.fromkeys(("xtol", "ftol", "gtol"), 1e-15)
        return fitted(least_squares(lambda x: fitted(x)[seen] - logs, start, "cs", **exact).x)

    population = Population.fitted("test", "lee_carter_svd", data)
    assert population.predictor == pytest.approx(by_scipy(data), abs=1e-7)
    deaths = generator.poisson(data.deaths[:, -1] * [[0.9], [1.1]]).astype(float)
    revised, converged = revise(population, deaths)
    assert converged.all()
    for index, expected in enumerate(by_scipy(data.with_next_year(new)) for new in deaths):
        assert revised.level[index] == pytest.approx(expected[:, -1], abs=1e-7)
        slope = (expected[:, -1] - expected[:, 0]) / 15
        assert revised.slope[index] == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("model", ["lee_carter", "lee_carter_svd"])
def test_belgium_has_rates_no_title_and_no_war_years(shared, tmp_path, model):
    sheets, folder = population_book(), shared / "data/hmd/BEL"
    del sheets["MortalityData"]
    header = ["population", "model", "hmd_folder", "first_year"]
    sheets["Populations"] = [header, ["people", model, str(folder), 1900]]
    result = quick(sheets)
    assert "no data for 5 of its 120 years" in notes(result)
    assert "exposures are deaths divided by rates" in notes(result)

    imported("population", folder / "Mx_1x1.txt", tmp_path, sex="total", name="people")
    data = read_sheet(tmp_path, "MortalityData").set_index(["year", "age"])
    assert data.loc[1841, 0][1:].tolist() == pytest.approx([20989, 20989 / 0.169328], rel=1e-15)
    sheets["Populations"][1][2] = None
    assert quick(save_folder(sheets, tmp_path))["cohorts"] == result["cohorts"]


def hmd_file(path, title, table):
    lines = (f"{y} {a} {v:.6f}".replace("nan", ".") for (a, y), v in table.items())
    path.write_text("\n".join([title, "", "Year Age Total", *lines]))


def test_icelands_cells_with_no_deaths_recover_their_exposure_from_rates(hmd, tmp_path):
    data = hmd("ISL", (0, 80), (1960, 2019))
    deaths, exposure = (
        pd.DataFrame(grid, data.ages, data.years).stack() for grid in (data.deaths, data.exposure)
    )
    hmd_file(tmp_path / "ISL.Deaths_1x1.txt", "", deaths)
    hmd_file(tmp_path / "ISL.Mx_1x1.txt", "", deaths / exposure)
    imported("population", tmp_path, tmp_path / "in", sex="total")
    found = read_sheet(tmp_path / "in", "MortalityData").set_index(["age", "year"])
    zeros = found[found["deaths"] == 0]["exposure"]
    errors = (zeros / exposure[zeros.index] - 1).abs()
    assert len(zeros) > 0.8 * (deaths == 0).sum() > 200
    assert errors.median() < 0.01
    assert errors.max() < 0.1


@pytest.mark.parametrize(
    ("title", "words"),
    [
        ("Sweden, Exposure to risk (period 1x1)", "are of Italy and Sweden"),
        ("Italy, Death rates (period 1x1)", "not period exposure"),
        ("Italy, Exposure to risk (cohort 1x1)", "not period exposure"),
    ],
)
def test_hmd_files_that_do_not_belong_together(tmp_path, title, words):
    hmd_file(tmp_path / "Deaths_1x1.txt", "Italy , Deaths (period 1x1)", {(0, 2000): 1})
    hmd_file(tmp_path / "Exposures_1x1.txt", title, {(0, 2000): 1})
    assert words in refused("population", tmp_path, tmp_path / "in", sex="total")


def test_a_blank_never_shifts_a_line(tmp_path):
    rows = [["Year", "Age", "Rate", "Deaths", "Exposure"], [2000, 5, None, 1, 9]]
    imported("population", save_csv(rows, tmp_path / "d.txt", delimiter="\t"), tmp_path / "in")
    assert read_sheet(tmp_path / "in", "MortalityData").iloc[0, 3:].tolist() == [1, 9]
    spaced = save_csv(rows, tmp_path / "d.txt", delimiter=" ")
    assert "line 2" in refused("population", spaced, tmp_path / "in")


def test_an_import_can_choose_the_fit(tmp_path):
    file = save_csv(population_book()["MortalityData"], tmp_path / "data.csv")
    imported("population", file, tmp_path / "in", set={"first_year": "2000", "model": "CBD"})
    [row] = read_sheet(tmp_path / "in", "Populations").to_dict("records")
    assert (row["first_year"], row["model"]) == (2000, "cbd")
    assert "frist_year" in refused("population", file, tmp_path / "in", set={"frist_year": "2000"})

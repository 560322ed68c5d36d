"""The comparison, the backtest and the current year's part, by button and by formula."""

import openpyxl
import pytest
from books import cohort_arguments, column, figures, population_book, put, save_workbook, table_book
from fake_excel import named, opened, press


def quick(model="lee_carter"):
    return put(population_book(model), "Assumptions", "B7", 100)


def test_compare_models_fills_a_sheet_and_leaves_a_workbook_beside_it(tmp_path):
    excel = opened(save_workbook(quick(), tmp_path / "book.xlsx"))
    press(excel, "compare_models")
    press(excel, "compare_models")
    rows = {row[0]: row for row in excel.store.workbook["PIM Models"].values}
    assert rows["plat"][2] == figures(quick("plat"))["portfolio"]["trend"]["scr"]
    assert (excel.active, "book models 2.xlsx" in excel.alerts[1]) == ("PIM Models", True)
    assert "Residuals" in openpyxl.load_workbook(tmp_path / "book models.xlsx").sheetnames


def test_the_backtest_button_and_formulas_agree(tmp_path, call):
    sheets = quick()
    del sheets["Cohorts"][2], sheets["Policies"][2]
    excel = opened(save_workbook(sheets, tmp_path / "book.xlsx"))
    press(excel, "backtest")
    years = [list(row[2:9]) for row in excel.store.workbook["PIM Backtest years"].values][5:]
    assert call("BACKTEST_YEARS", *cohort_arguments(sheets, 0)) == years
    summary = [cell.value for cell in excel.store.workbook["PIM Backtest"][7]][2:11]
    assert column(call("BACKTEST_SUMMARY", *cohort_arguments(sheets, 0)), "Value") == summary
    assert summary[0] == len(years) - 1 == 13


def test_on_life_tables_they_say_why_not(tmp_path):
    excel = opened(save_workbook(table_book(), tmp_path / "book.xlsx"))
    press(excel, "compare_models")
    assert "no model to test" in excel.alerts[0]


def test_formulas_take_any_model_and_calibration(call):
    sheets = quick("m7")
    del sheets["Cohorts"][2], sheets["Policies"][2]
    contract, *others = cohort_arguments(sheets, 0)
    choices = {"model": "m7", "omit_years": "2003-2004", "death_rates": "scenario"}
    contract = [[*contract[0], *choices], [*contract[1], *choices.values()]]
    sheets["Populations"] = [["population", *choices], ["people", *choices.values()]]
    run = figures(sheets)["portfolio"]
    table = {row[0]: row[1] for row in call("TOTAL_TABLE", contract, *others)}
    assert (table["Current year"], table["Total"]) == (
        run["current_year"]["scr"],
        run["total"]["scr"],
    )
    assert sum(list(table.values())[1:-1]) == pytest.approx(table["Total"])
    rows = {row[0]: row for row in call("MODEL_COMPARISON", contract, *others)}
    assert rows["m7"][2] == run["trend"]["scr"]

    fit = [["model", "m7"]]
    names = set(column(call("MORTALITY_PARAMETERS", others[1], fit), "Parameter"))
    assert names == {f"{n}{i}" for n in ("drift", "volatility", "b", "kappa") for i in "123"} | {
        "gamma"
    }
    assert call("MORTALITY_RESIDUALS", others[1], fit)[1][-4:].count("") == 3
    median = column(call("MORTALITY_FAN", others[1], 70, 1, fit), "50%")
    assert median == pytest.approx(column(call("MORTALITY_Q", others[1], 70, 2020, 1, fit), "q"))


def test_the_current_years_part_moves_no_named_cell(tmp_path):
    sheets = put(put(quick(), "Populations", "C1", "death_rates"), "Populations", "C2", "scenario")
    excel, run = opened(save_workbook(sheets, tmp_path / "book.xlsx")), figures(sheets)["portfolio"]
    press(excel, "run_scr")
    summary = excel.store.workbook["PIM Summary"]
    assert named(excel, "xlpim_total_scr_se") == run["total"]["scr_se"]
    assert summary["B20"].value == run["current_year"]["scr"]
    excel.store.workbook["Populations"]["C2"] = "expected"
    press(excel, "run_scr")
    assert (summary["A20"].value, summary["B20"].value) == (None, None)

"""The book's formulas, the allocation's sheets and the Retention button."""

import openpyxl
import pytest
from books import OTHER_CHARGES, column, figures, population_book, put, save_workbook, table_book
from fake_excel import opened, press


def arguments(sheets):
    names = (
        "Cohorts",
        "Policies",
        "MortalityData",
        "Assumptions",
        "Curve",
        "Populations",
        "LifeTables",
    )
    if "MortalityData" not in sheets:
        names = "Cohorts", "Policies", "LifeTables", "Assumptions"
    width = {name: max(map(len, rows)) for name, rows in sheets.items()}
    return [
        [row + [None] * (width[name] - len(row)) for row in sheets[name]] if name in sheets else ""
        for name in names
    ]


def mixed():
    sheets = population_book("cbd") | {"LifeTables": table_book()["LifeTables"]}
    sheets["Cohorts"].append(["old", "term", 50, 10, "annual", "table", 2, "unit_linked"])
    sheets["Policies"].append(["old", 70_000, 90])
    return sheets


@pytest.mark.parametrize("make", [table_book, mixed])
def test_formulas_give_the_runs_figures(call, make):
    sheets = make()
    sheets["Assumptions"] += map(list, OTHER_CHARGES.items())
    given, run = arguments(sheets), figures(sheets, run_off="expected")
    book = run["portfolio"]
    assert call("BOOK_IDIO_SCR", *given) == book["idiosyncratic"]["scr"]
    assert (
        call("BOOK_TOTAL_SCR", *given) == call("BOOK_TABLE", *given)[-1][1] == book["total"]["scr"]
    )
    assert call("BOOK_DIVERSIFICATION", *given)[-1][2] == book["diversification"]["total"]
    shares = {row[0]: row[1] for row in call("BOOK_ALLOCATION", *given)[2:]}
    assert shares == {cohort["cohort"]: cohort["allocated_scr"] for cohort in run["cohorts"]}
    assert call("BOOK_TOP_POLICIES", *given)[1][4] == book["top_policies"][0]["allocated_scr"]
    assert call("BOOK_LIFE_SCR", *given) == book["life_module"]["internal"]
    assert call("BOOK_RISK_MARGIN", *given) == book["risk_margin"]
    assert "life table" in str(call("BOOK_NOTES", *given))


def test_populations_may_be_left_out_but_cannot_name_a_folder(call):
    sheets = population_book()
    expected = figures(sheets)["portfolio"]["total"]["scr"]
    assert call("BOOK_TOTAL_SCR", *arguments(sheets)[:4]) == expected
    sheets["Populations"] = [["population", "hmd_folder"], ["people", "ITA"]]
    assert "A formula cannot read a folder" in call("BOOK_TOTAL_SCR", *arguments(sheets))
    given = arguments(put(table_book(), "Policies", "B3", -1))
    assert "Mine!D12: sum_insured is -1" in call("BOOK_IDIO_SCR", *given, origins="/10:3:Mine")


def test_a_renamed_policy_is_not_served_from_the_cache(call):
    for name in ("P1", "P2"):
        sheets = put(put(table_book(), "Policies", "D1", "policy_id"), "Policies", "D3", name)
        assert name in column(call("BOOK_TOP_POLICIES", *arguments(sheets)), "Policy or life")


def test_the_buttons(tmp_path, call):
    excel, script = (
        opened(save_workbook(table_book(), tmp_path / "book.xlsx")),
        ["1e5; x", "1e5; 40000;"],
    )
    press(excel, "run_scr")
    shares = {row[0]: row[1] for row in excel.store.workbook["PIM Allocation"].values}
    assert shares["saver"] == figures(table_book())["cohorts"][1]["allocated_scr"]

    asked = []
    excel.run = lambda _, question: asked.append(question) or script.pop(0)
    press(excel, "retention", "'host.xlam'!")
    assert asked[0][1] == "200000; 100000; 50000"
    assert "'x'" in asked[1][0]
    rows = [list(row[:10]) for row in excel.store.workbook["PIM Retention"].values][5:9]
    assert call("BOOK_RETENTION", *arguments(table_book()), "", "", "", [40_000, 1e5]) == rows
    assert openpyxl.load_workbook(tmp_path / "book retention.xlsx").sheetnames == ["Retention"]

"""The same input gives the same results and hash, however it is saved or typed."""

import pandas as pd
import pytest
import xlsxwriter
from books import figures, population_book, put, save_folder, save_workbook, table_book

from xlpim.inputs.kinds import Number


@pytest.fixture(scope="module")
def clean():
    return figures(table_book())


def test_workbook_folder_and_data_frames_agree(clean, tmp_path):
    sheets = table_book()
    frames = {name: pd.DataFrame(rows[1:], columns=rows[0]) for name, rows in sheets.items()}
    frames["LifeTables"] = frames["LifeTables"].set_index("age")
    assert figures(frames) == clean
    assert figures(save_workbook(sheets, tmp_path / "book.xlsx")) == clean
    assert figures(save_folder(sheets, tmp_path / "book")) == clean


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_continental_csv(tmp_path, encoding, delimiter):
    sheets = table_book()
    for sheet, cell in (("Cohorts", "A2"), ("Policies", "A2"), ("Policies", "A3")):
        put(sheets, sheet, cell, "Società")
    typed = {
        name: [
            [str(c).replace(".", ",") if isinstance(c, float) else c for c in row] for row in rows
        ]
        for name, rows in sheets.items()
    }
    assert figures(save_folder(typed, tmp_path, encoding, delimiter)) == figures(sheets)


def test_titles_blank_rows_any_case_and_numbers_as_text(clean, tmp_path):
    sheets = put(put(table_book(), "Assumptions", "B3", "2%"), "Cohorts", "H3", " Equity-linked")
    put(put(sheets, "Policies", "B2", "€ 100,000"), "Policies", "B3", "250\u00a0000.50")
    put(sheets, "Policies", "A4", "SAVER ")
    untidy = {}
    for name, (header, *rows) in sheets.items():
        header = [cell.replace("_", " ").upper() if cell != "table" else cell for cell in header]
        grid = [["Cohort"], [], header[::-1], rows[0][::-1], [], *(row[::-1] for row in rows[1:])]
        untidy[f" {name.lower()}"] = [[None, *row] for row in grid]
    assert figures(save_workbook(untidy, tmp_path / "book.xlsx")) == clean


def test_formulas_give_their_stored_values(clean, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        for name, rows in table_book().items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        workbook.get_worksheet_by_name("Policies").write_formula("B2", "=2*50000", None, 100000)
    assert figures(tmp_path / "book.xlsx") == clean


def test_a_count_is_that_many_lives(clean):
    sheets = table_book()
    sheets["Policies"][1:] = [row[:2] for row in sheets["Policies"][1:] for _ in range(row[2] or 1)]
    assert figures(sheets) == clean
    assert clean["portfolio"]["lives"] == 69


def test_an_extra_column_is_noted_and_not_used(clean):
    result = figures(put(put(table_book(), "Policies", "D1", "branch"), "Policies", "D2", "North"))
    assert result["cohorts"] == clean["cohorts"]
    assert "Policies!D1: the column 'branch' is not used." in result["notes"]
    unheaded = figures(put(table_book(), "Policies", "E3", 5))
    assert "Policies!E1: this column has no header, and is not used." in unheaded["notes"]


@pytest.mark.parametrize(
    ("texts", "highest", "expected"),
    [
        (["1.000", "2.500.000"], 1e9, [1000, 2_500_000]),
        (["1,000", "1,234.5"], 1e9, [1000, 1234.5]),
        (["1.000", "0.125"], 1e9, [1, 0.125]),
        (["1,250"], 10, [1.25]),
        (["2.020E+03"], 1e9, [2020]),
        (["1'000", "1e+05", "\u22120,5"], 1e9, [1000, 100_000, -0.5]),
        (["0,7 %"], 1, [0.007]),
    ],
)
def test_the_column_settles_the_decimal_mark(texts, highest, expected):
    assert Number(-1, highest).read(texts) == expected


def test_a_count_is_not_read_as_thousands_just_because_that_makes_it_whole():
    [fault] = Number(0, 10**8, whole=True).read(["2.500"])
    assert fault.message == "is '2.500', which could mean 2.5 or 2500."


@pytest.mark.parametrize(
    ("make", "sheet", "cell", "value"),
    [
        (table_book, "Assumptions", "B3", 0.021),
        (table_book, "Assumptions", "B5", 0.31),
        (table_book, "Assumptions", "B6", 4001),
        (table_book, "Cohorts", "J2", 1.21),
        (table_book, "Policies", "B2", 100000.01),
        (table_book, "LifeTables", "B40", 0.02),
        (population_book, "MortalityData", "D9", 1234),
        (population_book, "Populations", "B2", "lee_carter_svd"),
    ],
)
def test_the_hash_changes_with_the_input(make, sheet, cell, value):
    assert figures(put(make(), sheet, cell, value))["input_hash"] != figures(make())["input_hash"]


def test_hmd_files_beside_the_workbook_equal_the_sheet(tmp_path):
    sheets = population_book()
    expected, rows = figures(sheets), sheets.pop("MortalityData")[1:]
    (tmp_path / "data").mkdir()
    for name, column in (("Deaths", 3), ("Exposures", 4)):
        lines = [f"Synthetic, {name} (period 1x1)", "", "Year Age Female Male Total"]
        lines += [f" {row[1]} {row[2]} . {row[column]:.2f} 1.00" for row in rows]
        (tmp_path / f"data/{name}_1x1.txt").write_bytes("\r\n".join(lines).encode())
    sheets["Populations"] = [["population", "hmd_folder", "sex"], ["people", ".\\data", "Male"]]
    assert figures(save_workbook(sheets, tmp_path / "book.xlsx")) == expected


def test_missing_cells_and_years_get_no_weight_with_a_note():
    zeroed, dropped = put(population_book(), "MortalityData", "E40", 0), population_book()
    del dropped["MortalityData"][39]
    result = figures(zeroed)
    assert result == figures(dropped)
    assert any("1 cells with no exposure" in note for note in result["notes"])

    dropped["MortalityData"] = [row for row in dropped["MortalityData"] if row[1] != 2005]
    assert any("no data for 1 of its 25 years" in note for note in figures(dropped)["notes"])


@pytest.mark.parametrize(("country", "first_year"), [("ITA", 1872), ("ISL", 1838), ("USA", 1933)])
def test_real_hmd_files_are_read_as_pandas_reads_them(shared, hmd, country, first_year):
    sheets, data = population_book(), hmd(country, (0, 100), (first_year, 2019), "Female")
    sheets["MortalityData"][1:] = [
        ["people", year, age, data.deaths[age, column], data.exposure[age, column]]
        for column, year in enumerate(data.years)
        for age in data.ages
    ]
    expected = figures(sheets, trend_scenarios=10)
    del sheets["MortalityData"]
    folder = str(shared / "data/hmd" / country)
    sheets["Populations"] = [["population", "hmd_folder", "sex"], ["people", folder, "female"]]
    result = figures(sheets, trend_scenarios=10)
    assert (result["input_hash"], result["cohorts"]) == (
        expected["input_hash"],
        expected["cohorts"],
    )

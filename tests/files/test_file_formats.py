"""Every kind of file gives the same cells, and one that is damaged or too large is refused."""

import contextlib
import csv
import io
import re
import subprocess
import sys
import zipfile
from datetime import datetime

import openpyxl
import pytest
import xlsxwriter
from binary_workbook import save_binary_workbook
from books import figures, notes, problems, put, refused, save_folder, save_workbook, table_book
from hypothesis import given, settings
from hypothesis import strategies as st

import xlpim
from xlpim.files.formats.text import csv_bytes, read_csv
from xlpim.files.reading import read_file
from xlpim.problems import Log

SUFFIXES = ["xlsx", "xlsb", "xls", "ods"]
CELLS = [
    [],
    [None, "Società  生命", -7, 0.1, 1e-7, 123456789012.5],
    ["a", "a", "a", None, None, 5, 5],
    ["a", "a", "a", None, None, 5, 5],
    [],
    [],
    [datetime(2019, 12, 31), "#N/A", "#DIV/0!", "007"],
]


def trimmed(rows):
    def cut(cells):
        return cut(cells[:-1]) if cells and cells[-1] in (None, []) else cells

    return cut([cut([" ".join(c.split()) if isinstance(c, str) else c for c in r]) for r in rows])


def cells_of(path):
    return trimmed(read_file(path, Log())[-1].rows)


@pytest.fixture(scope="module")
def saved(convert, tmp_path_factory):
    """By suffix: a sound book, one with faulty cells in optional columns, and assorted cells."""
    folder = tmp_path_factory.mktemp("formats")
    faulty = put(put(table_book(), "Cohorts", "G2", "#N/A"), "Policies", "C2", "#DIV/0!")
    books = {"sound": table_book(), "faulty": put(faulty, "Policies", "B4", datetime(2020, 5, 1))}
    books["cells"] = {"Cells": CELLS}
    found = {"xlsb": [save_binary_workbook(b, folder / f"{n}.xlsb") for n, b in books.items()]}
    put(put(books["sound"], "Policies", "B2", "=2*50000"), "Policies", "C5", '=""')
    put(put(faulty, "Cohorts", "G2", "=NA()"), "Policies", "C2", "=1/0")
    books["cells"] = {"Cells": [*CELLS[:-1], [CELLS[-1][0], "=NA()", "=1/0", "007"]]}
    plain = [save_workbook(book, folder / f"{name}.xlsx") for name, book in books.items()]
    return found | {suffix: convert(suffix, *plain) for suffix in ("xlsx", "xls", "ods")}


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_each_format_gives_the_same_results_problems_and_cells(saved, suffix):
    sound, faulty, cells = saved[suffix]
    assert figures(sound) == figures(table_book())
    found = problems(faulty)
    assert "the error #N/A" in found["Cohorts", "G2"]
    assert "the error #DIV/0!" in found["Policies", "C2"]
    assert "the date 2020-05-01" in found["Policies", "B4"]
    assert cells_of(cells) == trimmed(CELLS)


def test_libreoffice_agrees_on_what_the_binary_workbook_holds(saved, convert):
    [copy] = convert("xlsx", saved["xlsb"][-1])
    assert trimmed(openpyxl.load_workbook(copy, data_only=True).active.values) == trimmed(CELLS)


def test_eiopas_workbook_is_read_as_openpyxl_reads_it(shared):
    path, title = shared / "data/eiopa/EIOPA_RFR_20191231_Term_Structures.xlsx", "RFR_spot_with_VA"
    [sheet] = [sheet for sheet in read_file(path, Log(), title.__eq__) if sheet.rows]
    with contextlib.closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
        assert trimmed(sheet.rows) == trimmed(book[title].values)


def rewritten(path, change, part="xl/worksheets/sheet4.xml"):
    """The workbook with one part changed; by default, the Policies sheet."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    before, parts[part] = parts[part], change(parts[part])
    assert parts[part] != before
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return path


@pytest.fixture
def book(tmp_path):
    return save_workbook(table_book(), tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    "change",
    [
        lambda xml: re.sub(r' r="\w+"', "", xml),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: xml.replace("><", ">\n  <").replace('"', "'"),
        lambda xml: xml.replace('ref="A1:C5"', 'ref="A1:A1"'),
    ],
    ids=["no addresses", "prefixed", "indented", "wrong size"],
)
def test_xml_as_other_programs_write_it(book, change):
    assert figures(rewritten(book, change)) == figures(table_book())


def test_formatted_text_and_the_1904_calendar(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx", {"date_1904": True}) as workbook:
        sheet, bold = workbook.add_worksheet(), workbook.add_format({"bold": True})
        sheet.write_rich_string(0, 0, "sum ", bold, "insured")
        sheet.write(0, 1, "a\x01_x0041_")
        sheet.write(0, 2, datetime(2001, 2, 3), workbook.add_format({"num_format": "d mmm yy"}))
        sheet.write(0, 3, 12.5, workbook.add_format({"num_format": '0.0 "days";[Red]0'}))
    assert cells_of(tmp_path / "book.xlsx") == [
        ["sum insured", "a\x01_x0041_", datetime(2001, 2, 3), 12.5]
    ]


def test_the_zero_that_a_program_stores_for_a_formula_is_not_a_value(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book.xlsx") as workbook:
        for name, rows in put(table_book(), "Cohorts", "G2", "=1+1").items():
            sheet = workbook.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    assert "no stored value" in problems(tmp_path / "book.xlsx")["Cohorts", "G2"]


@pytest.mark.parametrize(
    ("encoding", "delimiter", "suffix"),
    [("utf-16-le", "\t", "txt"), ("utf-16-be", "|", "CSV"), ("utf-32", "\t", "tsv")],
)
def test_other_text_files(tmp_path, encoding, delimiter, suffix):
    for file in save_folder(table_book(), tmp_path, encoding, delimiter).iterdir():
        file.rename(file.with_suffix(f".{suffix}"))
    assert figures(tmp_path) == figures(table_book())


@pytest.mark.parametrize(("encoding", "name"), [("cp1250", "Życie całe"), ("cp1251", "жизнь")])
def test_another_code_page_keeps_the_figures_and_says_that_names_may_be_wrong(
    tmp_path, encoding, name
):
    sheets = table_book()
    sheets["Cohorts"][1][0] = sheets["Policies"][1][0] = sheets["Policies"][2][0] = name
    result = figures(save_folder(sheets, tmp_path, encoding))
    assert result["portfolio"]["best_estimate"] == figures(sheets)["portfolio"]["best_estimate"]
    assert "Windows-1252" in notes(result)


def test_a_misnamed_sheet_is_suggested(tmp_path):
    sheets = table_book()
    sheets["Policy"], sheets["Life table"] = sheets.pop("Policies"), sheets.pop("LifeTables")
    found = problems(save_workbook(sheets, tmp_path / "book.xlsx"))
    assert "Should 'Policy' be named Policies?" in found["Policies", ""]
    assert "Should 'Life table' be named LifeTables?" in found["Cohorts", "F2"]


@given(st.text("=+-@'\t\r\n ,;\"a1", min_size=1), st.sampled_from(",;\t"))
def test_text_written_to_csv_is_no_formula_and_reads_back(text, delimiter):
    written = csv_bytes([["name", "other"], [text.lstrip(" "), "x"]], delimiter).decode("utf-8-sig")
    _, (held, _) = csv.reader(io.StringIO(written, newline=""), delimiter=delimiter)
    start = held.lstrip()[:1]
    assert start not in ("=", "@")
    assert start not in ("+", "-") or not re.search(r"[a=@]", text)
    assert read_csv("", f"sep={delimiter}\n{written}").rows[1] == (text.lstrip(" "), "x")


LAUGHS = '<!DOCTYPE a [<!ENTITY a "ha"><!ENTITY b "&a;&a;&a;&a;">]>'


@pytest.mark.parametrize("part", ["xl/worksheets/sheet4.xml", "xl/workbook.xml", "_rels/.rels"])
def test_entities_are_never_expanded(book, part):
    found = problems(
        rewritten(
            book,
            lambda xml: LAUGHS + xml[xml.rindex("?>") + 2 :] if "?>" in xml else LAUGHS + xml,
            part,
        )
    )
    assert "document type" in found[str(book), ""]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_nor_are_those_of_a_table_that_names_a_file(tmp_path, encoding):
    (tmp_path / "q.txt").write_text("0.5")
    xml = f'<!DOCTYPE a [<!ENTITY q SYSTEM "{(tmp_path / "q.txt").as_uri()}">]><XTbML>&q;</XTbML>'
    (tmp_path / "table.xml").write_text(xml, encoding)
    assert "document type" in refused("table", tmp_path / "table.xml", tmp_path / "input")


def bomb(book):
    with zipfile.ZipFile(book) as archive:
        parts = {name: archive.read(name) for name in archive.namelist() if "sheet4" not in name}
    with zipfile.ZipFile(book, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        archive.writestr("xl/worksheets/sheet4.xml", b"<a>" * 30_000_000)
    return book


def with_rows(rows):
    return lambda book: rewritten(
        book, lambda xml: xml.replace("</sheetData>", rows + "</sheetData>")
    )


def with_policies(write):
    def make(book):
        folder = save_folder(table_book(), book.parent / "input")
        with (folder / "Policies.csv").open("ab") as file:
            write(file)
        return folder

    return make


def repeating_ods(book):
    table, office = (f"urn:oasis:names:tc:opendocument:xmlns:{n}:1.0" for n in ("table", "office"))
    with zipfile.ZipFile(path := book.with_suffix(".ods"), "w") as archive:
        archive.writestr(
            "content.xml",
            f'<t:table xmlns:t="{table}" xmlns:o="{office}"><t:table-row '
            't:number-rows-repeated="1000000"><t:table-cell t:number-columns-repeated="999999999" '
            'o:value-type="float" o:value="1"/></t:table-row></t:table>',
        )
    return path


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is Linux's")
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (bomb, "400 times its size"),
        (with_rows('<row r="999999999"><c><v>1</v></c></row>'), "5,000,000 rows"),
        (with_rows('<row><c r="XFD9"><v>1</v></c></row>' * 4000), "50,000,000 cells"),
        (with_rows(f"<row>{' ' * 21_000_000}</row>"), "20,000,000 bytes"),
        (repeating_ods, "50,000,000 cells"),
        (with_policies(lambda file: file.write(b"cover,1\n" * 5_000_001)), "5,000,000 rows"),
        (with_policies(lambda file: file.write(b"," * 50_000_001)), "50,000,000 cells"),
        (with_policies(lambda file: file.truncate(3 * 10**9)), "1,000,000,000 bytes"),
        (with_policies(lambda file: file.write(b"cover,x\n" * 20_000)), "after 10,000 problems"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_beyond_a_limit_is_refused_within_a_gigabyte(book, make, words):
    code = (
        "import resource, sys; resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9)); "
        "from xlpim.cli import main; sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "run", make(book), "--out", book.parent / "out"]
    one_thread = {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves memory
    done = subprocess.run(command, capture_output=True, text=True, env=one_thread)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr[-500:]


@settings(max_examples=200)
@given(st.sampled_from(SUFFIXES), st.floats(0, 0.999), st.binary(max_size=3), st.booleans())
def test_a_damaged_file_gives_cells_or_a_message(saved, suffix, where, noise, cut):
    source = saved[suffix][-1]
    content, path = source.read_bytes(), source.with_stem("damaged")
    start = int(where * len(content))
    path.write_bytes(content[:start] + noise + content[start + len(noise) :] * (not cut))
    with contextlib.suppress(xlpim.InputError):
        cells = read_file(path, Log())
        # Only a zip file has checksums, and only its first bytes say that it is one.
        if suffix != "xls" and start >= 4:
            assert trimmed(cells[-1].rows) == trimmed(CELLS)

"""The template's Formulas sheet: a live example of every function, on small synthetic inputs."""

import json
from functools import cache
from typing import Any

from xlsxwriter.utility import xl_range_abs

from xlpim import synthetic
from xlpim.excel.functions import FUNCTIONS
from xlpim.excel.registry import Grid
from xlpim.excel.template_inputs import INPUT_LOOK, Rows
from xlpim.reports.page import BLUE, GREY, NAVY, RULE, Formats, Page
from xlpim.reports.tables import Field, Style

EXAMPLES, EXAMPLE_DATA = "Formulas", "Formula data"
MAC_NOTICE = "On a Mac the buttons work, but PIM formulas do not: they need Excel for Windows."

_ON_TABLE = "my_contract, my_sums, my_table, my_assumptions"
_ON_DATA = "my_contract, my_sums, my_population, my_assumptions"
# Arguments that differ from _ON_TABLE.
_ARGUMENTS = {
    "PIM_PREMIUM_RATE": "my_contract, my_table, my_assumptions",
    "PIM_IDIO_HISTOGRAM": f'{_ON_TABLE}, "", 10',
    "PIM_MORTALITY_PARAMETERS": "my_population",
    "PIM_MORTALITY_Q": "my_population, 62, 2021, 5",
    **dict.fromkeys(("PIM_TREND_SCR", "PIM_TOTAL_SCR", "PIM_TOTAL_TABLE", "PIM_NOTES"), _ON_DATA),
}
# Tables whose length follows the inputs stand side by side at the foot, with room to spill.
_OPEN_ENDED = {"PIM_CASH_FLOWS": 0, "PIM_HEDGE_PORTFOLIO": 7, "PIM_MORTALITY_PARAMETERS": 14}
_SPARE_NOTES = 3
_STYLES = {
    **dict.fromkeys(("Strike", "Price", "Discount factor", "q", "PIM_PREMIUM_RATE"), Style.RATE),
    **dict.fromkeys(("Level", "Probability"), Style.PERCENT),
    **dict.fromkeys(("Skewness", "Multiplier"), Style.RATIO),
    **dict.fromkeys(("Year", "Age or year"), Style.YEAR),
    **dict.fromkeys(("drift", "volatility", "a", "b", "kappa"), Style.DECIMAL),
}


@cache
def example_inputs() -> dict[str, Rows]:
    """The ranges that the examples use, by their defined names."""
    terms = "product entry_age term elapsed premium benefit guarantee_rate pricing_factor"
    values = ["endowment", 60, 8, 2, "annual", "equity_linked", 0.01, 1.2]
    sums = [12_500, 37_400, 61_000, 98_750, 143_200, 251_900, 487_300, 1_250_000]
    return {
        "my_contract": [["name", "value"], *map(list, zip(terms.split(), values, strict=True))],
        "my_sums": [
            ["sum_insured", "count"],
            *map(list, zip(sums, [300, 400, 250, 120, 60, 20, 6, 1], strict=True)),
        ],
        "my_assumptions": [
            ["name", "value"],
            ["valuation_year", 2021],
            ["risk_free_rate", 0.02],
            ["equity_return", 0.06],
            ["equity_volatility", 0.2],
            ["scenarios", 200_000],
            ["trend_scenarios", 5000],
        ],
        "my_table": [["age", "q"], *synthetic.life_table_rows()[42:]],
        "my_population": [
            ["year", "age", "deaths", "exposure"],
            *(row for row in synthetic.population_rows() if row[0] >= 2005 and 60 <= row[1] < 70),
        ],
    }


def example_formula(name: str) -> str:
    return f"={name}({_ARGUMENTS.get(name, _ON_TABLE)})"


def example_arguments(name: str) -> list[Any]:
    texts = _ARGUMENTS.get(name, _ON_TABLE).split(", ")
    return [example_inputs().get(text) or json.loads(text) for text in texts]


def write_examples(workbook: Any, formats: Formats) -> None:
    page = Page(workbook, formats, EXAMPLES, [27, *[15] * 16])
    data = Page(workbook, formats, EXAMPLE_DATA, [12, 12, 4, 12, 12, 12, 14])
    page.title("A live example of every formula", "")
    page.put(1, 0, "Change a blue cell and the formulas follow. The data are synthetic.")
    page.put(2, 0, MAC_NOTICE, formats(font_color=GREY))
    page.put(
        3,
        0,
        "A formula that fails shows #VALUE!, with the reason in a note on its cell.",
        formats(font_color=GREY),
    )
    page.sheet.insert_button(
        1, 7, {"macro": "PIM_ExplainError", "caption": "Explain error", "width": 110, "height": 32}
    )
    data.title("Synthetic mortality for the examples", "")
    data.sheet.set_portrait()

    inputs = example_inputs()
    for name, (target, row, column) in {
        "my_contract": (page, 5, 0),
        "my_sums": (page, 5, 3),
        "my_assumptions": (page, 5, 6),
        "my_table": (data, 2, 0),
        "my_population": (data, 2, 3),
    }.items():
        _write_range(workbook, target, name, inputs[name], row, column)
    page.sheet.set_column(6, 6, 19)

    page.row = 17
    values = {name: f.evaluate(example_arguments(name)) for name, f in FUNCTIONS.items()}
    for name in sorted(
        FUNCTIONS.keys() - _OPEN_ENDED,
        key=lambda n: (len(values[n][0]) > 1, n == "PIM_NOTES", [*FUNCTIONS].index(n)),
    ):
        _write_example(page, name, values[name], 0)
        page.row += 1 + _SPARE_NOTES * (name == "PIM_NOTES")
    foot = page.row
    for name, column in _OPEN_ENDED.items():
        page.row = foot
        _write_example(page, name, values[name], column)


def _write_range(workbook: Any, page: Page, name: str, rows: Rows, top: int, left: int) -> None:
    page.put(top, left, name, page.formats(bold=True, font_color=NAVY))
    for column, title in enumerate(rows[0], start=left):
        page.put(top + 1, column, title, page.formats.header(Field("", "", Style.TEXT)))
    for number, row in enumerate(rows[1:], start=top + 2):
        for column, (title, cell) in enumerate(zip(rows[0], row, strict=True), start=left):
            is_label, is_large = title == "name", not isinstance(cell, str) and cell > 2200
            look = {"indent": 1, "bottom": 1, "bottom_color": RULE}
            number_format = "#,##0" if is_large or title == "deaths" else "General"
            style = (
                look if is_label else INPUT_LOOK | {"num_format": number_format, "align": "right"}
            )
            page.put(number, column, cell, page.formats(**style))
    cells = xl_range_abs(top + 1, left, top + len(rows), left + len(rows[0]) - 1)
    workbook.define_name(name, f"='{page.name}'!{cells}")


def _write_example(page: Page, name: str, values: Grid, left: int) -> None:
    formula, formats = example_formula(name), page.formats
    page.put(
        page.row,
        left,
        formula,
        formats(bold=True, font_color=BLUE, font_name="Consolas", font_size=10),
    )
    page.put(page.row + 1, left, FUNCTIONS[name].help, formats(font_color=GREY))
    top, is_table = page.row + 2, len(values[0]) > 1

    def style(row: int, column: int) -> Any:
        if isinstance(values[-1][column], str) and (column == 0 or values[0][column] == "Method"):
            field = Field("", "", Style.TEXT)
        else:
            hints = (
                values[0][column],
                *([values[row][0]] if values[0][column] == "Value" else ()),
                name,
            )
            field = Field("", "", next((_STYLES[h] for h in hints if h in _STYLES), Style.WHOLE))
        if is_table and row == 0:
            return formats.header(field)
        return formats.value(
            field, **({"bottom": 1, "bottom_color": RULE} if name != "PIM_NOTES" else {})
        )

    last = top + len(values) - 1, left + len(values[0]) - 1
    # Written as dynamic, or Excel would insert @ and show the first cell only.
    page.sheet.write_dynamic_array_formula(
        top, left, *last, formula.replace(" ", ""), style(0, 0), values[0][0]
    )
    for row, cells in enumerate(values):
        for column, cell in enumerate(cells):
            if row or column:
                page.put(top + row, left + column, cell, style(row, column))
    if is_table:
        page.sheet.set_row(top, 32)
    page.row = last[0] + 1

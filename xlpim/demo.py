"""The demo's input: the paper's cohort and a small mixed book."""

import io
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import xlsxwriter

from xlpim import synthetic
from xlpim.inputs.hmd import read_hmd
from xlpim.inputs.problems import Log, Place
from xlpim.reports.files import write_atomically
from xlpim.reports.page import NAVY
from xlpim.version import FORMAT_VERSION

Rows = list[list[Any]]

_TABLE = "synthetic_table"
_HEADER = "cohort product entry_age term elapsed premium benefit guarantee_rate pricing_factor"
# Each cohort's terms; then its lives, mean sum insured and coefficient of variation.
_COHORTS: list[tuple[list[Any], tuple[int, float, float]]] = [
    (["paper", "endowment", 50, 10, 1, "single", "equity_linked", 0.01, 1.2], (10_000, 1e5, 2)),
    (["term_cover", "term", 40, 25, 5, "annual", "fixed", None, 1.3], (3_000, 1.5e5, 1)),
    (["whole_life", "whole_life", 55, None, 8, "annual", "fixed", None, 1.2], (1_000, 5e4, 1)),
    (["pensions", "annuity", 65, None, 3, "single", "fixed", None, 0.85], (1_000, 8e3, 0.8)),
    (["savings", "pure_endowment", 45, 20, 6, "single", "unit_linked", None, 0.9], (800, 6e4, 1)),
    (["old_endowments", "endowment", 35, 30, 12, "annual", "fixed", None, 1.2], (1_200, 7e4, 1)),
]
_ON_TABLE = "old_endowments"


def demo_sheets(hmd: Path | None = None) -> dict[str, Rows]:
    """The input sheets, on the synthetic population or on an HMD folder."""
    population = "synthetic_population" if hmd is None else f"HMD {hmd.resolve().name}"
    mortality = "a synthetic population" if hmd is None else f"{population} data (mortality.org)"
    ages = np.arange(18, 121)
    table = np.append(-np.expm1(-synthetic.death_rates(ages[:-1])), 1.0).round(6)
    sheets: dict[str, Rows] = {
        "Assumptions": [
            ["name", "value"],
            ["title", f"Demo: synthetic policies on {mortality}"],
            ["valuation_year", synthetic.LAST_YEAR + 2],
            ["risk_free_rate", 0.02],
            ["equity_return", 0.15],
            ["equity_volatility", 0.832555],
        ],
        "Cohorts": [
            [*_HEADER.split(), "mortality"],
            *([*terms, _TABLE if terms[0] == _ON_TABLE else population] for terms, _ in _COHORTS),
        ],
        "Policies": [
            ["cohort", "sum_insured"],
            *(
                [terms[0], amount]
                for terms, sums in _COHORTS
                for amount in synthetic.lognormal_sums(*sums).tolist()
            ),
        ],
        "LifeTables": [["age", _TABLE], *np.column_stack([ages, table]).tolist()],
        "Populations": [
            ["population", "hmd_folder", "sex", "model", "last_year"],
            [population, hmd and str(hmd.resolve()), "total", "lee_carter", synthetic.LAST_YEAR],
        ],
    }
    if hmd is None:
        data = synthetic.population()
        sheets["MortalityData"] = [["population", "year", "age", "deaths", "exposure"]] + [
            [population, year, age, data.deaths[row, column], data.exposure[row, column]]
            for column, year in enumerate(data.years.tolist())
            for row, age in enumerate(data.ages.tolist())
        ]
    return sheets


def write_demo_input(folder: Path, hmd: Path | None) -> Path:
    """Save the input as a workbook. One that the user has changed is kept, and a new name taken."""
    if hmd is not None:
        log = Log()
        read_hmd(hmd, "total", Place("--hmd"), log)
        log.stop_on_errors()
    content = _plain_workbook(demo_sheets(hmd))
    names = (f"demo_input{f'_{number}' if number > 1 else ''}.xlsx" for number in count(1))
    paths = (folder / name for name in names)
    path = next(path for path in paths if not path.exists() or path.read_bytes() == content)
    if not path.exists():
        write_atomically({path: content})
    return path


def _plain_workbook(sheets: dict[str, Rows]) -> bytes:
    stream = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    with xlsxwriter.Workbook(stream, options) as workbook:
        # A fixed date makes the same input the same bytes.
        workbook.set_properties({"created": datetime(2000, 1, 1)})
        workbook.set_custom_property("xlpim_format", FORMAT_VERSION)
        header = workbook.add_format({"bold": True, "font_color": "white", "bg_color": NAVY})
        left = workbook.add_format({"align": "left"})
        for name, rows in sheets.items():
            sheet = workbook.add_worksheet(name)
            for column, cells in enumerate(zip(*rows, strict=True)):
                sheet.set_column(column, column, max(len(str(cell)) for cell in cells) + 3, left)
            sheet.freeze_panes(1, 0)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row, None if number else header)
    return stream.getvalue()

"""The demo's input: the paper's cohort and a small mixed book."""

from pathlib import Path
from typing import Any

from xlpim.excel.build import synthetic
from xlpim.inputs.hmd import data_rows
from xlpim.inputs.schema import MORTALITY_DATA
from xlpim.problems import Place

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
    return {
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
        "LifeTables": [["age", _TABLE], *synthetic.life_table_rows()],
        "Populations": [
            ["population", "model", "last_year"],
            [population, "lee_carter", synthetic.LAST_YEAR],
        ],
        # Pasted in rather than linked, so that the workbook holds no path of its maker's.
        "MortalityData": [
            MORTALITY_DATA.names,
            *(
                [[population, *row] for row in synthetic.population_rows()]
                if hmd is None
                else data_rows(hmd, "total", population, Place("--hmd"))
            ),
        ],
    }

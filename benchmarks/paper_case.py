"""The paper's case study as input sheets, and the command-line option that finds its data."""

import argparse
from pathlib import Path

from xlpim.excel.build import synthetic

SUMS = synthetic.lognormal_sums(10_000, mean=100_000, variation=2)


def italy_folder(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("hmd", type=Path, help="the folder of HMD's files for Italy")
    return parser.parse_args().hmd.resolve()


def sheets(hmd, model="lee_carter", premium="single", elapsed=1, **fit):
    """Table 1's cohort, written in 2020 and valued `elapsed` years later."""
    cohort = {
        "cohort": "paper",
        "product": "endowment",
        "entry_age": 50,
        "term": 10,
        "elapsed": elapsed,
        "premium": premium,
        "benefit": "equity_linked",
        "guarantee_rate": 0.01,
        "pricing_factor": 1.2,
        "mortality": "ITA",
    }
    fit = {"last_age": 100, "first_year": 1872, "last_year": 2019} | fit
    return {
        "Assumptions": [
            ["name", "value"],
            ["valuation_year", 2020 + elapsed],
            ["risk_free_rate", 0.02],
            ["equity_return", 0.15],
            ["equity_volatility", 0.832555],
        ],
        "Cohorts": [list(cohort), list(cohort.values())],
        "Policies": [["cohort", "sum_insured"], *(["paper", amount] for amount in SUMS.tolist())],
        "Populations": [
            ["population", "hmd_folder", "model", *fit],
            ["ITA", str(hmd), model, *fit.values()],
        ],
    }

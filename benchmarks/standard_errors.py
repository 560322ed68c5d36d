"""Run the paper's case over many seeds, and set the SCRs' spread beside their standard errors."""

import numpy as np
import paper_case

import xlpim

SEEDS = 200


def main():
    sheets = paper_case.sheets(paper_case.italy_folder(__doc__))
    runs = [xlpim.run(sheets, {"seed": seed}).to_dict()["portfolio"] for seed in range(SEEDS)]
    print("| SCR | Mean | Spread over seeds | Reported error | Ratio | Within 1.96 errors |")
    print("|---|---:|---:|---:|---:|---:|")
    for label, parts in (
        ("Idiosyncratic, simulated", [run["idiosyncratic"]["simulated"] for run in runs]),
        ("Trend", [run["trend"] for run in runs]),
        ("Total", [run["total"] for run in runs]),
    ):
        scrs, errors = np.array([(part["scr"], part["scr_se"]) for part in parts]).T
        spread, reported = scrs.std(ddof=1), np.sqrt(np.mean(errors**2))
        covered = np.mean(np.abs(scrs - scrs.mean()) <= 1.96 * errors)
        print(
            f"| {label} | {scrs.mean():,.0f} | {spread:,.0f} | {reported:,.0f} "
            f"| {spread / reported:.2f} | {covered:.1%} |"
        )


if __name__ == "__main__":
    main()

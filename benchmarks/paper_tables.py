"""Print the paper's Tables 3 and 4 beside xlpim's figures on the Italian data."""

import numpy as np
import paper_case

import xlpim

TIMES = (1, 3, 5, 7)
# Clemente, Della Corte and Savelli, arXiv:2307.03090.
PRINTED = {
    "idiosyncratic": {
        "mean": (-1_106, 700, -983, -591),
        "sd": (1_029_540, 1_197_463, 1_394_818, 1_604_043),
        "skewness": (12.63, 11.36, 11.36, 11.47),
        "scr": (3_526_052, 4_085_160, 4_845_989, 5_638_829),
    },
    "trend": {
        "mean": (-2_269, -3_374, -2_948, 1_772),
        "sd": (158_451, 149_561, 125_348, 41_175),
        "skewness": (-0.31, -0.32, -0.33, -0.34),
        "scr": (546_330, 521_549, 424_445, 137_818),
    },
}
LABELS = {"mean": "Mean", "sd": "Standard deviation", "skewness": "Skewness", "scr": "SCR"}
VARIANTS = {
    "xlpim, SVD, single premium": ("lee_carter_svd", "single"),
    "xlpim, SVD, annual premiums": ("lee_carter_svd", "annual"),
    "xlpim, Poisson, single premium": ("lee_carter", "single"),
}


def print_row(label, source, values, decimals=0):
    print(f"| {label} | {source} | " + " | ".join(f"{v:,.{decimals}f}" for v in values) + " |")


def main():
    hmd = paper_case.italy_folder(__doc__)
    runs = {
        name: [
            xlpim.run(paper_case.sheets(hmd, *terms, t), {"trend_scenarios": 200_000}).to_dict()[
                "cohorts"
            ][0]
            for t in TIMES
        ]
        for name, terms in VARIANTS.items()
    }
    for risk, printed in PRINTED.items():
        print(f"\n| {risk.title()} CDR | Source | " + " | ".join(f"t = {t}" for t in TIMES) + " |")
        print("|---|---|" + "---:|" * len(TIMES))
        for key, label in LABELS.items():
            decimals = 2 if key == "skewness" else 0
            print_row(label, "**Paper**", printed[key], decimals)
            for name, cohorts in runs.items():
                print_row("", name, [cohort[risk][key] for cohort in cohorts], decimals)

    cohorts = runs["xlpim, SVD, single premium"]
    q = np.array([cohort["q"] for cohort in cohorts])
    print()
    print_row("Standard deviation of Z", "SVD", np.sqrt(q * (1 - q) * np.sum(paper_case.SUMS**2)))
    errors = [c["trend"]["scr_se"] / c["trend"]["scr"] for run in runs.values() for c in run]
    print(f"Largest standard error of a trend SCR: {max(errors):.2%}")


if __name__ == "__main__":
    main()

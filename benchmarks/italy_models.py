"""Print the comparison of models, and their backtest, for the paper's cohort on Italy."""

import paper_case

from xlpim.engine.workers import workers
from xlpim.inputs.reader import load
from xlpim.mortality.models import MODELS
from xlpim.studies import comparison as comparison_study
from xlpim.studies.backtest import run_backtest
from xlpim.studies.comparison import compare_models


def main():
    hmd = paper_case.italy_folder(__doc__)
    recent = {"first_age": 40, "last_age": 90, "first_year": 1960}
    with workers() as pool:
        print("| Model | Best estimate | Trend SCR | Standard error | Common BIC |")
        print("|---|---:|---:|---:|---:|")
        found = compare_models(load(paper_case.sheets(hmd, **recent), {}), [], pool)
        for row in comparison_study.table(found).records():
            keys = "best_estimate", "trend_scr", "trend_scr_se", "common_bic"
            print(f"| {row['model']} | {' | '.join(f'{row[key]:,.0f}' for key in keys)} |")

        for fit, models in ((recent, list(MODELS)), ({}, ["lee_carter", "lee_carter_svd"])):
            print("\n| Model | Years | Losses beyond the SCR | Profits as extreme ", end="")
            print(
                "| Within 50% | 90% | 99% | Spread ratio |\n|---|---:|---|---|---:|---:|---:|---:|"
            )
            book = load(paper_case.sheets(hmd, last_year=2022, **fit), {"valuation_year": 2023})
            backtest = run_backtest(book, models, None, pool)
            for series in backtest.series:
                beyond = (
                    ", ".join(map(str, years)) or "none"
                    for years in (series.losses, series.profits)
                )
                shares = (f"{series.coverage(share):.0%}" for share in (0.5, 0.9, 0.99))
                cells = series.model, str(len(series.trials)), *beyond, *shares
                print(f"| {' | '.join(cells)} | {series.spread_ratio:.2f} |", flush=True)
            print(*backtest.notes, sep="\n")


if __name__ == "__main__":
    main()

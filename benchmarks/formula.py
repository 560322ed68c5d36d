"""Time PIM_IDIO_SCR on the paper's 10,000 sums beside its core computation.

The formula goes through xlwings' real CallUDF, with the tests' mocks for pywin32. One sum changes
before each call, so no result comes from the cache. Excel's own side of the call is not timed.
"""

import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import paper_case

from xlpim.inputs.hmd import data_rows
from xlpim.inputs.reader import read_book, read_tables
from xlpim.model.policies import Lives
from xlpim.problems import Log, Place
from xlpim.risk.exact.cohort import exact_cdr
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.measures import scr
from xlpim.valuation.coming_year import ComingYear
from xlpim.valuation.portfolio import Portfolio

sys.path.append(str(Path(__file__).parents[1] / "tests/excel"))
from windows import as_com, udf_server

ROUNDS, TARGET = 60, 2


def main():
    hmd, log = paper_case.italy_folder(__doc__), Log()
    sheets = paper_case.sheets(hmd)
    book = read_book(read_tables(sheets, log), Path(), {}, log)
    [cohort] = book.cohorts
    portfolio, [life] = Portfolio([cohort], book.market), cohort.insured
    [position], unit = portfolio.positions(), portfolio.totals[0] / cohort.lives.total
    from_entry = life.older(-1).q(cohort.year - 1, cohort.points[0].contract.term)
    rows = data_rows(hmd, "total", "ITA", Place("ITA"))
    bases = {
        "a life table": [[50 + year, q] for year, q in enumerate(from_entry.tolist())],
        "Italy's 14,948 rows of data": [
            ["year", "age", "deaths", "exposure"],
            *(row[1:] for row in rows if row[1] <= 2019 and row[2] <= 100),
        ],
    }
    sums = np.random.default_rng(1).permutation(paper_case.SUMS)
    contract, assumptions = as_com(sheets["Cohorts"]), as_com(sheets["Assumptions"])

    print("| Mortality | Core | Formula | Ratio | Target | Met |\n|---|---:|---:|---:|---:|---|")
    with udf_server() as server:
        for label, basis in bases.items():
            core, formula, mortality = [], [], as_com(basis)
            for _ in range(ROUNDS):
                sums[0] += 1
                cells = as_com(sums[:, None].tolist())
                arguments = 1, "PIM_IDIO_SCR", "", contract, cells, mortality, assumptions, None
                start = time.perf_counter()
                found = server.call("xlpim.excel.bridge", "evaluate", arguments)
                middle = time.perf_counter()
                year = ComingYear(position)
                exact = exact_cdr(
                    LivesAtRisk.alike(Lives.of(sums), year.q[0]),
                    year.sum_at_risk(unit),
                    0.995,
                )
                expected = scr(exact.distribution, 0.995)
                core.append(time.perf_counter() - middle)
                formula.append(middle - start)
                if not np.isclose(found, expected, rtol=1e-9):
                    sys.exit(f"The formula gave {found}, not {expected}.")
            ratio = median(formula) / median(core)
            print(
                f"| {label} | {1000 * median(core):.1f} ms | {1000 * median(formula):.1f} ms "
                f"| {ratio:.2f} | {TARGET} | {'yes' if ratio <= TARGET else 'NO'} |"
            )


if __name__ == "__main__":
    main()

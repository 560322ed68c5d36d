"""Time xlpim beside the paper's Bernoulli matrix and pystmomo, and print the ratios.

Each round times every contender once, so that a busy machine slows them alike. The table has the
medians. Needs `pip install pystmomo`, and Linux or macOS to read the peak memory.
"""

import csv
import json
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from statistics import median

import numpy as np
import paper_case
import pystmomo

from xlpim.calculation import position_of
from xlpim.inputs.files import read_tables
from xlpim.inputs.problems import Log
from xlpim.inputs.reader import read_book
from xlpim.mortality.revision import simulate_refits
from xlpim.parallel import Stream, workers
from xlpim.risk.idiosyncratic import exact_cdr
from xlpim.risk.lives import Lives
from xlpim.risk.measures import scr
from xlpim.risk.sample import Sample
from xlpim.risk.scenarios import fund_shocks, simulate_cohort

ROUNDS = 7
SCENARIOS, BASELINE_SCENARIOS, REFITS = 1_000_000, 20_000, 10_000
# From an independent implementation of the model, for this case with the Poisson fit.
REFERENCE_SCR = 884_137.03

# A small parent measures the peak: a child starts from the size of whatever launched it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
print([time.perf_counter() - start, peak * (1 if sys.platform == "darwin" else 1024)])
"""


def seconds(work, *arguments):
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def bernoulli_matrix(q):
    """The paper's matrix in blocks that fit the cache. It is not charged for η or the quantile."""
    generator, rows = np.random.default_rng(1), 50
    for _ in range(BASELINE_SCENARIOS // rows):
        (generator.random((rows, len(paper_case.SUMS))) < q) @ paper_case.SUMS


def exact(position):
    lives, q = Lives.of(paper_case.SUMS), position.q[0]
    return scr(exact_cdr(lives, q, position.sum_at_risk(), 0.995).distribution, 0.995)


def simulated(position, threads):
    with workers(threads) as pool:
        shocks, lives = fund_shocks(SCENARIOS, 1, pool), Lives.of(paper_case.SUMS)
        results, _ = simulate_cohort(lives, position, None, shocks, Stream(1, "paper"), pool)
        return scr(Sample(results), 0.995)


def refits(population, threads):
    with workers(threads) as pool:
        if not simulate_refits(population, REFITS, 1, pool).converged.all():
            sys.exit("A refit did not converge.")


def peer_fit(data):
    pystmomo.lc().fit(data.deaths, data.exposure, ages=data.ages, years=data.years)


def whole_run(folder, threads):
    command = [sys.executable, "-m", "xlpim", "run", folder, "--out", folder / "results"]
    command += ["--threads", str(threads)] if threads else []
    return json.loads(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command]))


def one_round(position, population, folder):
    times = {
        "baseline": seconds(bernoulli_matrix, position.q[0]) * SCENARIOS / BASELINE_SCENARIOS,
        "pystmomo": seconds(peer_fit, population.data),
    }
    for threads in (None, 1):
        with workers(1):
            times["exact", threads] = median(seconds(exact, position) for _ in range(5))
        times["simulated", threads] = seconds(simulated, position, threads)
        times["refit", threads] = seconds(refits, population, threads) / REFITS
        times["run", threads], times["memory", threads] = whole_run(folder, threads)
    return times


def main():
    sheets, log = paper_case.sheets(paper_case.italy_folder(__doc__)), Log()
    book = read_book(read_tables(sheets, log), Path(), {}, log)
    position = position_of(book.cohorts[0], book.market)
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in sheets.items():
            with Path(folder, f"{name}.csv").open("w", newline="") as file:
                csv.writer(file).writerows(rows)
        rounds = [one_round(position, book.populations[0], Path(folder)) for _ in range(ROUNDS)]

    def typical(key):
        return median(times[key] for times in rounds)

    print("| What | Time | Against | Times faster | On one thread | Target | Met |")
    print("|---|---:|---|---:|---:|---:|---|")
    for key, label, peer, target in (
        ("exact", "Idiosyncratic SCR without simulation", "baseline", 2000),
        ("simulated", "A million idiosyncratic scenarios", "baseline", 100),
        ("refit", "One Poisson refit", "pystmomo", 3000),
        ("run", "Whole `xlpim run` process", "baseline", 8),
    ):
        ratio, alone = (typical(peer) / typical((key, threads)) for threads in (None, 1))
        print(
            f"| {label} | {1000 * typical((key, None)):,.4g} ms | {peer}, {typical(peer):.3g} s "
            f"| {ratio:,.0f} | {alone:,.0f} | {target:,} | {'yes' if ratio >= target else 'NO'} |"
        )
    peak = max(times["memory", None] for times in rounds)
    print(f"\nPeak memory of the whole run: {peak / 1e6:.0f} MB (target: under 1,000)")
    error = abs(exact(position) / REFERENCE_SCR - 1)
    print(f"Error of the SCR without simulation: {error:.4%} (target: within 0.05%)")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pystmomo"))
    print(f"Python {platform.python_version()}, {libraries}, {platform.machine()}")


if __name__ == "__main__":
    main()

"""What the benchmarks share: the paper's baseline, and a timed process."""

import compileall
import csv
import json
import subprocess
import sys
import time

import numpy as np
import paper_case

import xlpim

SCENARIOS, BASELINE_SCENARIOS = 1_000_000, 20_000
# That of the paper's cohort at t = 1.
Q = 0.00186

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


def bernoulli_matrix():
    """The paper's matrix in blocks that fit the cache. It is not charged for η or the quantile."""
    generator, rows = np.random.default_rng(1), 50
    for _ in range(BASELINE_SCENARIOS // rows):
        (generator.random((rows, len(paper_case.SUMS))) < Q) @ paper_case.SUMS


def baseline():
    """The seconds that a million of its scenarios take."""
    return seconds(bernoulli_matrix) * SCENARIOS / BASELINE_SCENARIOS


def compile_as_pip_does():
    """A clone may have no bytecode, and its compilation would be timed in every new process."""
    compileall.compile_dir(xlpim.__path__[0], quiet=1)


def save(sheets, folder):
    folder.mkdir(exist_ok=True)
    for name, rows in sheets.items():
        with (folder / f"{name}.csv").open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    return folder


def whole_run(folder, threads=None):
    """The seconds and peak bytes of `xlpim run`."""
    compile_as_pip_does()
    command = [sys.executable, "-m", "xlpim", "run", folder, "--out", folder / "results"]
    command += ["--threads", str(threads)] if threads else []
    return json.loads(subprocess.check_output([sys.executable, "-c", LAUNCHER, *command]))

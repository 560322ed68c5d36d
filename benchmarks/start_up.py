"""Time what the first formula imports beside the libraries that it cannot do without."""

import subprocess
import sys
from statistics import median

from timing import compile_as_pip_does

ROUNDS, TARGET = 15, 1.5
FORMULA = """
from xlpim.excel.bridge import evaluate
terms = ("product", "term"), ("entry_age", 60), ("term", 2), ("premium", "single")
assert round(evaluate(1, "PIM_IDIO_SCR", "", terms, 1000, ((60, 0.1), (61, 0.2)), 0)[0][0]) == 720
"""


def run(code, ending="time.perf_counter() - start"):
    script = f"import sys, time; start = time.perf_counter()\n{code}\nprint({ending})"
    return subprocess.check_output([sys.executable, "-c", script], text=True).strip()


def main():
    compile_as_pip_does()
    public = (
        "[m for m in sys.modules if m.count('.') == 1 and m.startswith('scipy.') and '._' not in m]"
    )
    used = run(FORMULA, f"', '.join(m for m in {public} if m != 'scipy.version')")
    rounds = [(run(f"import xlwings, numpy, {used}"), run(FORMULA)) for _ in range(ROUNDS)]
    peer, own = (median(map(float, times)) for times in zip(*rounds, strict=True))
    print(f"xlwings, numpy, {used}: {peer:.2f} s. The first formula: {own:.2f} s.")
    print(f"Ratio: {own / peer:.2f} (target: at most {TARGET})")


if __name__ == "__main__":
    main()

"""The 99.5% point of the paper's cohort's claims, by xlpim's FFT and by gemact's and aggregate's.

The peers have no model of individual lives, so they get a binomial number of claims drawn from the
list of sums. Needs `pip install gemact aggregate`.
"""

import logging
from importlib.metadata import version
from statistics import median

import gemact
import numpy as np
from aggregate import Aggregate
from paper_case import SUMS
from scipy.fft import irfft
from timing import Q, seconds

from xlpim.model.policies import Lives
from xlpim.risk.exact.deaths import DeathSurprise
from xlpim.risk.lives import LivesAtRisk

ROUNDS, LEVEL, POWER, STEP = 7, 0.995, 15, 1000.0


def own():
    lives = Lives.of(SUMS)
    return Q * lives.total - DeathSurprise(LivesAtRisk.alike(lives, Q)).outcomes(2**POWER).quantile(
        1 - LEVEL
    )


def by_gemact():
    sums, counts = np.unique(SUMS, return_counts=True)
    steps = {"nodes": np.append(0, sums), "cumprobs": np.append(0, np.cumsum(counts)) / len(SUMS)}
    model = gemact.LossModel(
        frequency=gemact.Frequency("binom", {"n": len(SUMS), "p": Q}),
        severity=gemact.Severity("pwc", steps),
        aggr_loss_dist_method="fft",
        n_aggr_dist_nodes=2**POWER,
        n_sev_discr_nodes=2 ** (POWER - 1),
        sev_discr_step=STEP,
        sev_discr_method="massdispersal",
    )
    return float(model.ppf(LEVEL))


def by_aggregate():
    sums, counts = np.unique(SUMS, return_counts=True)
    severity = {"sev_name": "dhistogram", "sev_xs": sums, "sev_ps": counts / len(SUMS)}
    model = Aggregate("paper", exp_en=Q * len(SUMS), freq_name="binomial", freq_a=Q, **severity)
    model.update(log2=POWER, bs=STEP)
    return float(model.q(LEVEL))


def reference():
    """The product of every life's own transform, with no sum moved to a grid."""
    step, size = 250.0, 2**17
    frequencies = np.arange(3000)  # the rest are negligible with this many lives
    logs = sum(
        np.log1p(Q * np.expm1(-2j * np.pi / size * np.outer(part / step, frequencies))).sum(axis=0)
        for part in np.array_split(SUMS, 50)
    )
    cumulative = np.cumsum(irfft(np.exp(logs), size))
    index = np.searchsorted(cumulative, LEVEL)
    return step * np.interp(LEVEL, cumulative[index - 1 : index + 1], [index - 0.5, index + 0.5])


def main():
    logging.disable(logging.CRITICAL)
    contenders, truth = {"xlpim": own, "gemact": by_gemact, "aggregate": by_aggregate}, reference()
    found = {name: work() for name, work in contenders.items()}
    rounds = [[seconds(work) for work in contenders.values()] for _ in range(ROUNDS)]
    times = [median(column) for column in zip(*rounds, strict=True)]
    print("| FFT | Time | Over xlpim's | 99.5% point | Error |\n|---|---:|---:|---:|---:|")
    for (name, point), time in zip(found.items(), times, strict=True):
        print(
            f"| {name} {version(name)} | {1000 * time:,.1f} ms | {time / times[0]:.1f} "
            f"| {point:,.0f} | {point / truth - 1:+.4%} |"
        )


if __name__ == "__main__":
    main()

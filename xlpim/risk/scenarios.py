"""Joint scenarios of the fund, the deaths and the revised forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats
from xlpim.parallel import Stream, Workers
from xlpim.risk.death_draws import DeathSampler
from xlpim.risk.lives import Lives
from xlpim.risk.sample import refit_of
from xlpim.risk.year_end import Position

_CHUNK = 2**15
# Refits revalued at a time, which bounds memory when each serves few scenarios.
_MOST_REFITS = 1024


@dataclass(frozen=True)
class Revision:
    """`q(refits)` gives those refits' death probabilities for a cohort's years from t+1."""

    refits: int
    q: Callable[[slice], Floats]


def fund_shocks(count: int, seed: int, workers: Workers) -> Floats:
    """The Z of each scenario, which all cohorts share."""
    shocks, stream = np.empty(count), Stream(seed, "fund")

    def task(rows: slice) -> None:
        stream.generator(rows).standard_normal(out=shocks[rows])

    workers.fill(task, count, _CHUNK)
    return shocks


def simulate_cohort(
    lives: Lives,
    position: Position,
    revision: Revision | None,
    shocks: Floats,
    stream: Stream,
    workers: Workers,
    progress: Callable[[float], None] | None = None,
) -> tuple[Floats, Floats | None]:
    """The idiosyncratic and trend CDR of each scenario, in money at t+1.

    idiosyncratic = (E[Z] - Z)·η, and trend = (Σs - Z)·(β today - β revised). Without a revision
    there is no trend result.
    """
    count, q = len(shocks), float(position.q[0])
    sampler, sum_at_risk = DeathSampler(lives, q), position.sum_at_risk()
    expected_survivors = (1 - q) * lives.total
    idiosyncratic, trend = np.empty(count), np.empty(count if revision else 0)

    def task(rows: slice) -> None:
        surprise = sampler.draw(stream.generator(rows), rows.stop - rows.start)
        idiosyncratic[rows] = surprise * sum_at_risk.sample(shocks[rows])
        if revision:
            release = _release(position, revision, shocks, rows)
            trend[rows] = (expected_survivors + surprise) * release

    workers.fill(task, count, _CHUNK, progress)
    return idiosyncratic, trend if revision else None


def _release(position: Position, revision: Revision, shocks: Floats, rows: slice) -> Floats:
    """β today less β revised, in each of these scenarios."""
    refits = refit_of(np.arange(rows.start, rows.stop), len(shocks), revision.refits)
    release, end = np.empty(len(refits)), int(refits[-1]) + 1
    for first in range(int(refits[0]), end, _MOST_REFITS):
        last = min(first + _MOST_REFITS, end)
        served = slice(*np.searchsorted(refits, [first, last]))
        value = position.release(revision.q(slice(first, last)))
        release[served] = value.sample(shocks[rows][served], refits[served] - first)
    return release

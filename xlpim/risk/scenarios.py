"""Joint scenarios of the fund, the deaths and the revised forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.parallel import Stream, Workers
from xlpim.risk.count_draws import CountSampler
from xlpim.risk.death_draws import DeathSampler
from xlpim.risk.lives import Lives
from xlpim.risk.sample import refit_of
from xlpim.risk.year_end import Position

_CHUNK = 2**15
# Refits revalued at a time, which bounds memory when each serves few scenarios.
_MOST_REFITS = 1024


@dataclass(frozen=True)
class Revision:
    """`q(refits)` gives those refits' death probabilities for a cohort's years from t+1.

    `chances` are the coming year's q in each refit's scenario, where deaths are drawn at that.
    `deaths` are the numbers of deaths that each refit has seen, where it has seen the cohort's.
    """

    refits: int
    q: Callable[[slice], Floats]
    chances: Floats | None = None
    deaths: Integers | None = None

    @property
    def governs_deaths(self) -> bool:
        return self.chances is not None or self.deaths is not None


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


def simulate_together(
    lives: Lives,
    position: Position,
    revision: Revision,
    shocks: Floats,
    stream: Stream,
    workers: Workers,
) -> tuple[Floats, Floats | None, Floats]:
    """The trend, current-year and total CDR, where the deaths depend on the scenario's refit.

    With q* the scenario's rate, the year's result (q·Σs - Z)·η has two parts: current year =
    (q - q*)·Σs·η, and the accidental (q*·Σs - Z)·η.
    """
    count, q, chances = len(shocks), float(position.q[0]), revision.chances
    sampler, sum_at_risk, insured = CountSampler(lives, q), position.sum_at_risk(), lives.total
    trend, total, current = (
        np.empty(count),
        np.empty(count),
        np.empty(count * (chances is not None)),
    )

    def task(rows: slice) -> None:
        generator = stream.generator(rows)
        refits = refit_of(np.arange(rows.start, rows.stop), count, revision.refits)
        if revision.deaths is not None:
            deaths = revision.deaths[refits]
        else:
            deaths = generator.binomial(
                lives.count, q if chances is None else chances[refits], len(refits)
            )
        claims, at_risk = sampler.draw(generator, deaths), sum_at_risk.sample(shocks[rows])
        trend[rows] = (insured - claims) * _release(position, revision, shocks, rows)
        total[rows] = (q * insured - claims) * at_risk + trend[rows]
        if chances is not None:
            current[rows] = (q - chances[refits]) * insured * at_risk

    workers.fill(task, count, _CHUNK)
    return trend, None if chances is None else current, total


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

"""The total SCR shared among cohorts and lives by their Euler contributions."""

import math
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.engine.cohorts import Run, blocks, with_releases
from xlpim.engine.results import Allocation, Contribution
from xlpim.model.book import MOST_LISTED, Book
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import select_refits
from xlpim.risk.simulation.euler import BAND_SHOCKS, Window
from xlpim.risk.simulation.scenarios import FUND_SHOCKS
from xlpim.tasks import Workers


@dataclass(frozen=True, eq=False)
class _Tail:
    """The window's scenarios. `refit` indexes `revised`, and `chances` are by cohort's name."""

    book: Book
    window: Window
    refit: Integers
    revised: dict[Population, Forecast]
    chances: dict[str, Floats]


@dataclass(frozen=True, eq=False)
class _Share:
    """Expected losses in the window: from deaths, and from revised rates. `lives` has both for one
    life with each of the cohort's sums at `rows`."""

    losses: Floats
    rows: Integers
    lives: Floats


def allocate(run: Run, results: Floats, capital: float, workers: Workers) -> Allocation:
    """`results` are the book's total CDR by scenario."""
    book, window = run.book, Window.around(capital, results, run.scenarios)
    used, refit = np.unique(window.refit, return_inverse=True)
    tail, shares = _Tail(book, window, refit, *select_refits(run.refits, used)), dict[int, _Share]()
    for found in workers.map(_share_block, tail, blocks(book)):
        shares |= found

    # The deaths' parts are first made to add up to what the window holds, and then all to the SCR.
    deaths, rates = np.array([share.losses for share in shares.values()]).T
    in_window = _factors(deaths, -window.mean - rates.sum())
    overall = _factors(deaths * in_window + rates, capital)
    factors = np.column_stack([in_window * overall, overall])
    parts = factors * np.column_stack([deaths, rates])
    totals = parts.sum(axis=1)
    for _ in range(2):  # the last bit of rounding goes to the smallest part that can take it
        rounding = math.fsum([capital, *-totals])
        totals[np.argmin(np.where(abs(totals) > 1e6 * abs(rounding), abs(totals), np.inf))] += (
            rounding
        )

    lives = []
    for (number, share), factor in zip(shares.items(), factors, strict=True):
        cohort = book.cohorts[number]
        for row, amount in zip(share.rows, share.lives @ factor, strict=True):
            insured, count = float(cohort.lives.sums[row]), int(cohort.lives.counts[row])
            lives.append(
                Contribution(cohort.name, cohort.labels.get(insured), insured, count, float(amount))
            )
    lives.sort(key=lambda life: (-life.allocated_scr, life.cohort, life.sum_insured))
    order = np.argsort(list(shares))
    top = [life for life in lives[:MOST_LISTED] if life.allocated_scr > 0]
    return Allocation((totals[order] + 0.0).tolist(), (parts[order, 1] + 0.0).tolist(), top)


def _share_block(tail: _Tail, numbers: list[int]) -> dict[int, _Share]:
    window, shares = tail.window, {}
    for number, position, release in with_releases(tail.book, numbers, tail.revised):
        cohort, q, value = tail.book.cohorts[number], float(position.q[0]), position.sum_at_risk()
        sums, chances = cohort.lives.sums, tail.chances.get(cohort.name)
        released = release.at(tail.refit, window.fund) if release else np.zeros(1)
        per_unit = (1 - q) * released.mean()
        if chances is not None:
            at_risk = value.sample(FUND_SHOCKS[window.fund]) + released
            per_unit += np.mean((q - chances[tail.refit]) * at_risk)
        costs = value.at(BAND_SHOCKS if value.depends_on_fund else np.zeros(1)) + released.mean()
        lives = -np.column_stack([window.accidental(sums, q, costs), per_unit * sums])
        rows = np.argsort(-lives.sum(axis=1), kind="stable")[:MOST_LISTED]
        shares[number] = _Share(lives.T @ cohort.lives.counts.astype(float), rows, lives[rows])
    return shares


def _factors(amounts: Floats, wanted: float) -> Floats:
    """Each takes a share of the difference by its size, so opposite signs cannot inflate it."""
    return 1 + np.sign(amounts) * (wanted - amounts.sum()) / (np.abs(amounts).sum() or 1)

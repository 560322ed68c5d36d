"""The total SCR shared among cohorts and lives by their Euler contributions."""

import math
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.engine.cohorts import CohortOutputs, Run, blocks, with_releases
from xlpim.engine.results import Allocation, Contribution
from xlpim.model.book import MOST_LISTED, Book
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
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
    """A cohort's two expected losses in the window: from deaths, and from revised rates. `lives`
    has the same two for one life with each of its largest contributions, whose sums are at
    `rows`."""

    losses: Floats
    rows: Integers
    lives: Floats


def allocate(run: Run, cohorts: CohortOutputs, capital: float, workers: Workers) -> Allocation:
    """Each part's expected loss, given that the book's loss is `capital`. They add up to that."""
    book, window = run.book, Window.around(capital, cohorts.total(), run.scenarios)
    used, refit = np.unique(window.refit, return_inverse=True)
    tail, shares = _Tail(book, window, refit, *run.refits.select(used)), dict[int, _Share]()
    for block in workers.map(_share_block, tail, blocks(book)):
        shares |= block

    # The window has a width, so its mean loss is not quite the SCR. The deaths' parts are first
    # scaled so that all parts add up to that mean, and then all parts are scaled to the SCR.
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
    for number, unit, release in with_releases(tail.book, numbers, tail.revised):
        cohort, q, value = tail.book.cohorts[number], float(unit.q[0, 0]), unit.sum_at_risk()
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
    """Factors that make the amounts add up to `wanted`. Each takes a share of the difference in
    proportion to its size, so that amounts of opposite signs cannot inflate the factors."""
    return 1 + np.sign(amounts) * (wanted - amounts.sum()) / (np.abs(amounts).sum() or 1)

"""The same book with other counts, other seeds and stressed inputs."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xlpim.model.book import Book, Cohort
from xlpim.model.lives import Lives
from xlpim.valuation.premiums import premium_rate

_SHARES, _FEWEST_SCENARIOS, _FEWEST_REFITS = (64, 16, 4), 100, 10


def with_fewer_scenarios(book: Book) -> list[Book]:
    """Each has a seed of its own, so that it does not repeat part of the full run."""
    settings = book.settings
    return [
        replace(
            book,
            settings=replace(
                settings,
                scenarios=settings.scenarios // share,
                trend_scenarios=max(settings.refits // share, _FEWEST_REFITS),
                seed=settings.seed + 1000 * share,
            ),
        )
        for share in _SHARES
        if settings.scenarios // share >= _FEWEST_SCENARIOS
    ]


def with_other_seeds(book: Book, count: int) -> list[Book]:
    seeds = range(book.settings.seed + 1, book.settings.seed + 1 + count)
    return [replace(book, settings=replace(book.settings, seed=seed)) for seed in seeds]


def stressed(book: Book) -> dict[str, Book]:
    """By label. Premiums stay as they are, since the business is already written."""
    market = book.market
    priced = [replace(c, premium_rate=premium_rate(c, market)) for c in book.cohorts]
    book = replace(book, cohorts=tuple(priced))

    def each_cohort(change: Callable[[Cohort], Cohort]) -> Book:
        return replace(book, cohorts=tuple(map(change, priced)))

    def mortality(factor: float) -> Book:
        return each_cohort(
            lambda c: replace(c, best_estimate_factor=c.best_estimate_factor * factor)
        )

    def spread(power: float) -> Book:
        return each_cohort(lambda c: replace(c, lives=_respread(c.lives, power)))

    books = {f"Mortality {factor - 1:+.0%}": mortality(factor) for factor in (0.9, 1.1)}
    for shift in (-0.01, 0.01):
        curve = replace(market.curve, spots=market.curve.spots + shift)
        books[f"Interest {100 * shift:+.0f} point"] = replace(
            book, market=replace(market, curve=curve)
        )
    for factor in (0.75, 1.25) if any(c.contract.is_linked for c in priced) else ():
        fund = replace(market.fund, volatility=market.fund.volatility * factor)
        books[f"Fund volatility × {factor}"] = replace(book, market=replace(market, fund=fund))
    return books | {"Sums all equal": spread(0), "Sums' log spread × 1.25": spread(1.25)}


def _respread(lives: Lives, power: float) -> Lives:
    """Each sum s becomes c·s^power, with the same total."""
    sums = np.where(lives.sums > 0, lives.sums**power, 0)
    return Lives.of(sums * (lives.total / (sums @ lives.counts or 1)), lives.counts)

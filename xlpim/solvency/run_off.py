"""The best estimate and the SCR at the start of each future year."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.book import Book, Cohort
from xlpim.mortality.population import Population
from xlpim.mortality.revision import Revisions
from xlpim.parallel import Stream, Workers
from xlpim.risk.idiosyncratic import exact_cdr
from xlpim.risk.lives import Lives
from xlpim.risk.measures import scr
from xlpim.risk.sample import Sample
from xlpim.risk.scenarios import Revision, fund_shocks, simulate_cohort, simulate_together
from xlpim.risk.year_end import Position
from xlpim.solvency.survivors import survivors

# A future year has these shares of the run's scenarios and refits, but not fewer than these many.
_SCENARIO_SHARE, _FEWEST_SCENARIOS = 20, 20_000
_REFIT_SHARE, _FEWEST_REFITS = 10, 2000
# With a smaller share alive, a cohort's risk is left out.
_FEWEST_ALIVE = 1e-6


@dataclass(frozen=True)
class Year:
    """Values are in money at the year's start, and SCRs in money at its end.

    `linked_share` is the linked business's covariance with the total CDR, over its variance.
    """

    year: int
    lives: float
    sum_insured: float
    best_estimate: float
    idiosyncratic: float
    trend: float | None
    total: float
    total_se: float
    linked_share: float


def future_years(
    book: Book,
    positions: Sequence[Position],
    refits: Mapping[Population, Revisions],
    workers: Workers,
    progress: Callable[[float], None],
) -> list[Year]:
    """The years after the coming one. The fund follows its forward price and the curve its forward
    rates. Lives die as expected, and every year revises the forecast as the coming one may."""
    projection = _Projection(book, refits, workers)
    horizon, years = max(cohort.years_left for cohort in book.cohorts), []
    for ahead in range(1, horizon):
        live = [
            pair for pair in zip(book.cohorts, positions, strict=True) if pair[0].years_left > ahead
        ]
        years.append(projection.year(live, ahead))
        progress(ahead / horizon)
    return years


def linked_share(linked: Floats | float, total: Floats, otherwise: float) -> float:
    deviations = total - total.mean()
    variance = deviations @ deviations
    return float(np.clip(np.sum(linked * deviations) / variance, 0, 1)) if variance else otherwise


class _Projection:
    def __init__(
        self, book: Book, refits: Mapping[Population, Revisions], workers: Workers
    ) -> None:
        settings, self._book, self._refits, self._workers = book.settings, book, refits, workers
        count = min(
            max(settings.scenarios // _SCENARIO_SHARE, _FEWEST_SCENARIOS), settings.scenarios
        )
        self._shocks = fund_shocks(count, settings.seed, workers)
        kept = min(max(settings.refits // _REFIT_SHARE, _FEWEST_REFITS), settings.refits, count)
        self._chosen = _evenly_spread(list(refits.values()), settings.refits, kept)
        self._is_static = book.solvency.run_off == "static"

    def year(self, live: Sequence[tuple[Cohort, Position]], ahead: int) -> Year:
        confidence, nothing = self._book.settings.confidence, np.zeros(len(self._shocks))
        sums = dict.fromkeys(("idiosyncratic", "trend", "total", "linked"), nothing)
        lives = insured = best_estimate = 0.0
        at_risk, has_trend = list[tuple[Lives, Position]](), False
        for cohort, today in live:
            share = 1.0 if self._is_static else float(np.prod(1 - today.q[:ahead]))
            position = self._moved(today, ahead)
            lives += share * cohort.lives.count
            insured += share * cohort.lives.total
            best_estimate += share * cohort.lives.total * position.value
            has_trend |= isinstance(cohort.mortality, Population)
            if share >= _FEWEST_ALIVE:
                at_risk.append((survivors(cohort.lives, share), position))
                parts = self._simulate(cohort, today, ahead, *at_risk[-1])
                parts["linked"] = parts["total"] if cohort.contract.is_linked else nothing
                sums = {name: sums[name] + parts.get(name, 0.0) for name in sums}

        alone, total = Sample(sums["idiosyncratic"]), Sample(sums["total"], len(self._chosen))
        capital, error = scr(alone, confidence), alone.quantile_error(1 - confidence)
        if len(at_risk) == 1:
            left, position = at_risk[0]
            exact = exact_cdr(left, float(position.q[0]), position.sum_at_risk(), confidence)
            if exact.accuracy.within_tolerance:
                capital, error = scr(exact.distribution, confidence), 0.0
        whole = capital, error
        if not np.array_equal(sums["total"], sums["idiosyncratic"]):
            whole = scr(total, confidence), total.quantile_error(1 - confidence)
        trend = scr(Sample(sums["trend"]), confidence) if has_trend else None
        share = linked_share(sums["linked"], sums["total"], live[0][0].contract.is_linked)
        year = self._book.valuation_year + ahead
        return Year(year, lives, insured, best_estimate, capital, trend, *whole, share)

    def _moved(self, today: Position, ahead: int) -> Position:
        curve = today.market.curve
        growth = 1.0 if self._is_static else 1 / curve.discount[ahead]
        return replace(
            today,
            elapsed=today.elapsed + ahead,
            q=today.q[ahead:],
            market=replace(today.market, curve=replace(curve, lag=ahead)),
            fund_value=today.fund_value * growth,
        )

    def _simulate(
        self, cohort: Cohort, today: Position, ahead: int, lives: Lives, position: Position
    ) -> dict[str, Floats]:
        revision = self._revision(cohort, ahead, position.q[0] / today.q[0] if today.q[0] else 0)
        stream = Stream(self._book.settings.seed, f"cohort {cohort.name} after {ahead} years")
        simulation = lives, position, revision, self._shocks, stream, self._workers
        idiosyncratic, trend = simulate_cohort(*simulation)
        if revision is None or trend is None:
            return {"idiosyncratic": idiosyncratic, "total": idiosyncratic}
        total = idiosyncratic + trend
        if revision.governs_deaths:
            trend, _, total = simulate_together(lives, position, revision, *simulation[3:])
        return {"idiosyncratic": idiosyncratic, "trend": trend, "total": total}

    def _revision(self, cohort: Cohort, ahead: int, rise_in_q: float) -> Revision | None:
        if not isinstance(cohort.mortality, Population):
            return None
        found, later = (
            self._refits[cohort.mortality],
            replace(cohort, elapsed=cohort.elapsed + ahead, year=cohort.year + ahead),
        )
        revised = found.forecast.select(self._chosen)
        if not self._is_static:  # a change in the drift counts from that year, not from today
            slope = cohort.mortality.forecast.from_age(revised.first_age).slope
            revised = revised.shifted(-ahead * (revised.slope - slope))
        chances = found.q.get(cohort.name)
        return Revision(
            len(self._chosen),
            lambda refits: later.revised_q(revised.select(refits)),
            None if chances is None else np.minimum(chances[self._chosen] * rise_in_q, 1),
        )


def _evenly_spread(revisions: Sequence[Revisions], count: int, kept: int) -> Integers:
    """Refits at even steps from the lightest revision to the heaviest, for a steadier tail."""
    levels = sum((found.forecast.level.mean(axis=1) for found in revisions), np.zeros(count))
    return np.argsort(levels, kind="stable")[(2 * np.arange(kept) + 1) * count // (2 * kept)]

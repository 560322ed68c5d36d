"""Last year's realised result by its causes (Directive 2009/138/EC, Article 123).

result = (opening best estimate + premiums) / P(1) - benefits - closing best estimate, at t+1.
"""

import math
from dataclasses import dataclass, fields, replace
from statistics import median

import numpy as np
from scipy.special import bdtrc

from xlpim.engine.results import BookResult
from xlpim.inputs.policies import Claims
from xlpim.model.book import Book, Cohort
from xlpim.model.market import Market
from xlpim.model.policies import Lives
from xlpim.problems import Log, Place, listed
from xlpim.risk.figures import Figures
from xlpim.valuation.premiums import position_of, premium_rate, unit_position

# Deaths that are inferred must be likelier than this, even at this multiple of the expected rate.
_IMPLAUSIBLE, _HEAVY_YEAR = 1e-4, 1.5
_SAME_GROWTH = 1e-3
_GIVE_CLAIMS = "Add a Claims sheet to this year's input, with a cohort and a sum for each death."


@dataclass(frozen=True)
class Experience:
    """`now` is the cohort in this year's input, if it is there. `claims` is the sum insured of
    those who died, and `fund_value` is at the year's end."""

    then: Cohort
    now: Cohort | None
    deaths: float
    claims: float
    fund_value: float


def experience_of(before: Book, after: Book, claims: Claims | None, log: Log) -> list[Experience]:
    """Raises InputError, and leaves its notes in the log."""
    if after.valuation_year != before.valuation_year + 1:
        message = (
            f"valuation_year is {after.valuation_year}, and last year's is {before.valuation_year}."
        )
        raise Place("Assumptions").error(message, "Give two inputs that are one year apart.")
    by_name = {cohort.name.casefold(): cohort for cohort in after.cohorts}
    pairs = [(then, by_name.get(then.name.casefold())) for then in before.cohorts]
    for then, now in pairs:
        if now and (now.elapsed, now.age) != (then.elapsed + 1, then.age + 1):
            message = f"'{now.name}' is not one year older than it was last year."
            remedy = "Add 1 to its elapsed and keep its entry_age, or rename it if it is new."
            log.error(Place("Cohorts"), message, remedy)
    if not any(now for _, now in pairs) and any(then.years_left > 1 for then, _ in pairs):
        log.error(Place("Cohorts"), "No cohort has last year's name.", "Keep their names.")
    log.stop_on_errors()

    growths = [n.fund_value / t.fund_value for t, n in pairs if n and t.contract.is_linked]
    experience = []
    for then, now in pairs:
        fund = _fund_value(then, now, claims, growths, log)
        experience.append(Experience(then, now, *_deaths(then, now, claims, log), fund))
    log.stop_on_errors()
    log.notes += _experience_notes(experience, claims, growths)
    return experience


def _deaths(
    then: Cohort, now: Cohort | None, claims: Claims | None, log: Log
) -> tuple[float, float]:
    lives, q = then.lives, float(then.q_from(then.elapsed)[0])
    if claims:
        return claims.deaths[then.name].count, claims.deaths[then.name].total
    if now is None:
        return q * lives.count, q * lives.total
    gone = _gone(lives, now.lives)
    if gone.count and bdtrc(gone.count - 1, lives.count, min(_HEAVY_YEAR * q, 1)) < _IMPLAUSIBLE:
        message = (
            f"{gone.count:,} lives of '{then.name}' have gone or changed their sums, where "
            f"{q * lives.count:,.1f} deaths were expected. They cannot all be taken as deaths."
        )
        log.error(Place("Policies"), message, _GIVE_CLAIMS)
    return gone.count, gone.total


def _gone(then: Lives, now: Lives) -> Lives:
    """Sums are matched to the cent."""
    then, now = (Lives.of(lives.sums.round(2), lives.counts) for lives in (then, now))
    _, old, new = np.intersect1d(then.sums, now.sums, return_indices=True)
    counts = then.counts.copy()
    counts[old] -= now.counts[new]
    return replace(then, counts=counts).where(counts > 0)


def _fund_value(
    then: Cohort, now: Cohort | None, claims: Claims | None, growths: list[float], log: Log
) -> float:
    if not then.contract.is_linked:
        return then.fund_value
    if now:
        return now.fund_value
    if claims and then.name in claims.fund_values:
        return claims.fund_values[then.name]
    if not growths:
        message = f"'{then.name}' has ended, and no other cohort shows how the fund did."
        remedy = "Give its fund_value in a row of the Claims sheet, with a count of 0 if need be."
        log.error(Place("Cohorts"), message, remedy)
    return then.fund_value * median(growths or [1])


def _experience_notes(
    experience: list[Experience], claims: Claims | None, growths: list[float]
) -> list[str]:
    notes = []
    if not claims:
        notes.append(
            "Every sum that has left a cohort is taken as a death, so any lapses count as "
            f"idiosyncratic. {_GIVE_CLAIMS}"
        )
        if ended := [each.then.name for each in experience if each.now is None]:
            notes.append(f"Deaths are not known for {listed(ended)}, and are taken as expected.")
    if early := [e.then.name for e in experience if e.now is None and e.then.years_left > 1]:
        notes.append(f"{listed(early)} left before the term's end, which is a portfolio change.")
    if growths and max(growths) > min(growths) * (1 + _SAME_GROWTH):
        notes.append(
            f"The cohorts share one fund, but their fund_value moved by {min(growths) - 1:+.1%} to "
            f"{max(growths) - 1:+.1%}. Each is taken at its own."
        )
    elif set(growths) == {1.0}:
        notes.append("No fund_value has changed since last year. Check that it was updated.")
    return notes


@dataclass(frozen=True)
class Movement:
    """The first five make the result, and the last four add up to it. Profit is positive."""

    opening: float = 0.0
    premiums: float = 0.0
    interest: float = 0.0
    benefits: float = 0.0
    closing: float = 0.0
    idiosyncratic: float = 0.0
    trend: float = 0.0
    financial: float = 0.0
    portfolio: float = 0.0

    @property
    def result(self) -> float:
        return self.opening + self.premiums + self.interest - self.benefits - self.closing


@dataclass(frozen=True)
class Placing:
    """A realised amount in last year's distribution, if that risk was modelled."""

    risk: str
    realised: float
    predicted: Figures | None

    @property
    def percentile(self) -> float | None:
        """The chance of this result or a worse one. The margin takes in an equal point mass."""
        if not (self.predicted and self.predicted.distribution):
            return None
        return self.predicted.distribution.cdf(self.realised + 1e-9 * self.predicted.moments.sd)

    def is_beyond(self, confidence: float) -> bool:
        """Whether it is a loss or a profit beyond the predicted one at this confidence."""
        if not (self.predicted and self.predicted.distribution):
            return False
        low, high = map(self.predicted.distribution.quantile, (1 - confidence, confidence))
        rounding = 1e-9 * (high - low) + 1e-6
        return not low - rounding <= self.realised <= high + rounding


@dataclass(frozen=True)
class Attribution:
    before: BookResult
    experience: list[Experience]
    cohorts: dict[str, Movement]
    placings: list[Placing]
    notes: list[str]

    @property
    def total(self) -> Movement:
        names = (field.name for field in fields(Movement))
        return Movement(*(math.fsum(getattr(m, n) for m in self.cohorts.values()) for n in names))


def attribute(before: BookResult, after: Book, experience: list[Experience]) -> Attribution:
    """`before` must have kept its distributions."""
    moves = {
        each.then.name: _movement(each, before.book.market, after.market) for each in experience
    }
    modelled = [e.then.name for e in experience if e.then.mortality.trend]
    accidental = math.fsum(move.idiosyncratic for move in moves.values())
    trend = math.fsum(moves[name].trend for name in modelled)
    placings = [
        Placing("Idiosyncratic", accidental, before.risk.idiosyncratic),
        Placing("Trend", trend, before.risk.trend),
        Placing("Both", accidental + trend, before.risk.total),
    ]
    continuing = {each.now.name for each in experience if each.now}
    for cohort in after.cohorts:
        if cohort.name not in continuing:
            closing = _best_estimate(cohort, after.market)
            moves[cohort.name] = Movement(closing=closing, portfolio=-closing)
    return Attribution(
        before, experience, moves, placings, _notes(before, after, experience, moves)
    )


def _movement(seen: Experience, old: Market, new: Market) -> Movement:
    """One thing changes at a time: the fund, the deaths, the mortality rates, the curve and
    volatility, and last the policies. So the second and third are the model's own CDRs."""
    then, now, fund = seen.then, seen.now, np.array([seen.fund_value])
    unit, insured = unit_position([then], old), then.lives.total
    opening, premiums = insured * unit.values().item(), 0.0 - insured * unit.due_now().item()
    rolled = (opening + premiums) / float(old.curve.discount[1])
    on_death, on_survival = (due.item() for due in unit.due_at_year_end(fund))

    # A survivor's best estimate. Where the terms have changed, the old ones have no new rates.
    on_old_rates = on_new_rates = on_new_market = unit.later(1, fund)
    if now and now.contract == then.contract:
        on_new_rates = replace(on_old_rates, q=now.q_from(then.elapsed + 1)[None])
        on_new_market = replace(on_new_rates, market=new)
    expected, revised, repriced = (
        position.values().item() for position in (on_old_rates, on_new_rates, on_new_market)
    )
    expected_claims, left = float(unit.q[0, 0]) * insured, insured - seen.claims
    hedged = expected_claims * on_death + (insured - expected_claims) * (on_survival + expected)
    closing = _best_estimate(now, new) if now else 0.0
    return Movement(
        opening,
        premiums,
        interest=rolled - opening - premiums,
        benefits=seen.claims * on_death + left * on_survival,
        closing=closing,
        idiosyncratic=(expected_claims - seen.claims) * (on_death - on_survival - expected),
        trend=left * (expected - revised),
        financial=rolled - hedged + left * (revised - repriced),
        portfolio=left * repriced - closing,
    )


def _best_estimate(cohort: Cohort, market: Market) -> float:
    return float(position_of(cohort, market).values().sum())


def _notes(
    before: BookResult, after: Book, experience: list[Experience], moves: dict[str, Movement]
) -> list[str]:
    changed, repriced, rebased, tabled = [], [], [], []
    for then, now in ((each.then, each.now) for each in experience if each.now):
        old, new = premium_rate(then, before.book.market), premium_rate(now, after.market)
        if now.contract != then.contract:
            changed.append(now.name)
        elif then.contract.premium == "annual" and not math.isclose(old, new):
            repriced.append(now.name)
        if not then.mortality.trend:
            tabled += [now.name] * bool(moves[then.name].trend)
        elif _basis(then) != _basis(now):
            rebased.append(now.name)
    notes = {
        "The terms of {} have changed, so all their revaluation is a portfolio change.": changed,
        "The premium of {} is not last year's, which counts as a portfolio change. Give the "
        "premium_rate to hold it.": repriced,
        "The model, ages, calibration or factor of {} has changed. That counts as trend, but is no "
        "part of the predicted distribution.": rebased,
        "The rates of {} have changed from last year's life table. That counts as trend, but is "
        "left out of the placing.": tabled,
    }
    cautions = [text.format(listed(names)) for text, names in notes.items() if names]
    if before.risk.current_year:
        cautions.append("The realised deaths include the current year's part, so read 'Both'.")
    return cautions


def _basis(cohort: Cohort) -> object:
    """All that sets a cohort's rates, but for the years of data that have been added."""
    if not (basis := cohort.mortality.trend):
        return None
    data = basis.data.ages.tolist(), basis.data.years[0]
    return basis.model, basis.calibration, data, cohort.best_estimate_factor

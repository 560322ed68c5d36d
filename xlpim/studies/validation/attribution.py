"""Last year's realised result by its causes (Directive 2009/138/EC, Article 123).

result = opening best estimate + premiums + interest - benefits - closing best estimate, at t+1.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, fields, replace
from statistics import fmean, median

import numpy as np
from scipy.special import bdtrc

from xlpim.engine.results import BookResult
from xlpim.inputs.claims import Claims, Deaths
from xlpim.model.book import Book, Cohort
from xlpim.model.contracts import ModelPoint, Premium
from xlpim.model.policies import Lives
from xlpim.problems import Log, Place, listed
from xlpim.risk.figures import Figures
from xlpim.studies.validation.movement import Experience, Movement, movement
from xlpim.valuation.portfolio import Portfolio, has_computed_instalments, premium_rate

# Deaths that are inferred must be likelier than this, even at this multiple of the expected rate.
_IMPLAUSIBLE, _HEAVY_YEAR = 1e-4, 1.5
_SAME_GROWTH = 1e-3
_GIVE_CLAIMS = "Add a Claims sheet to this year's input, with a cohort and a sum for each death."


def experience_of(before: Book, after: Book, claims: Claims | None, log: Log) -> list[Experience]:
    """Raises InputError, and leaves its notes in the log."""
    if after.valuation_year != before.valuation_year + 1:
        message = (
            f"valuation_year is {after.valuation_year}, and last year's is {before.valuation_year}."
        )
        raise Place("Assumptions").error(message, "Give two inputs that are one year apart.")
    by_name = {cohort.name.casefold(): cohort for cohort in after.cohorts}
    pairs = [(then, by_name.get(then.name.casefold())) for then in before.cohorts]
    successors = [_successors(then, now) if now else {} for then, now in pairs]
    for (then, now), own in zip(pairs, successors, strict=True):
        if now and not own and then.years_left > 1 and not _ages(then, 1) & _ages(now, 0):
            message = f"'{now.name}' is not one year older than it was last year."
            remedy = "Add a year to its elapsed and keep its entry_age, or rename it if it is new."
            log.error(Place("Cohorts"), message, remedy)
    if not any(now for _, now in pairs) and any(then.years_left > 1 for then, _ in pairs):
        log.error(Place("Cohorts"), "No cohort has last year's name.", "Keep their names.")
    log.stop_on_errors()

    seen = [_growth(then, own, now) for (then, now), own in zip(pairs, successors, strict=True)]
    growths, experience = [growth for growth in seen if growth], []
    for (then, now), own, growth in zip(pairs, successors, seen, strict=True):
        growth = growth or _other_growth(then, claims, growths, log)
        experience.append(Experience(then, now, own, _deaths(then, now, claims, log), growth))
    log.stop_on_errors()
    log.notes += _experience_notes(experience, claims, growths)
    return experience


def _ages(cohort: Cohort, years_on: int) -> set[tuple[int, int]]:
    return {(p.contract.entry_age, p.elapsed_months + 12 * years_on) for p in cohort.points}


def _successors(then: Cohort, now: Cohort) -> dict[int, ModelPoint]:
    """This year's point with each one's contract, a year on. Among several, the most alike."""
    candidates, successors = defaultdict(list), {}
    for point in now.points:
        candidates[point.contract, point.elapsed_months - 12].append(point)
    for number, old in enumerate(then.points):
        if own := candidates.get((old.contract, old.elapsed_months)):
            differences = [
                (
                    p.mortality.name != old.mortality.name,
                    abs(p.best_estimate_factor - old.best_estimate_factor),
                )
                for p in own
            ]
            successors[number] = own[differences.index(min(differences))]
    return successors


def _growth(then: Cohort, successors: dict[int, ModelPoint], now: Cohort | None) -> float | None:
    """The fund's growth before charges, where the cohort shows it."""
    if now and len(then.points) == len(now.points) == 1:
        successors = {0: now.points[0]}
    pairs = [(then.points[n], new) for n, new in successors.items() if _shows_fund(then.points[n])]
    if not pairs:
        return None
    kept = [old.fund_value * (1 - old.contract.fund_charge) for old, _ in pairs]
    return fmean(new.fund_value for _, new in pairs) / fmean(kept)


def _shows_fund(point: ModelPoint) -> bool:
    return point.contract.is_linked and point.contract.premium != Premium.RECURRENT


def _other_growth(then: Cohort, claims: Claims | None, growths: list[float], log: Log) -> float:
    if not then.is_linked:
        return 1.0
    funds = {
        p.fund_value * (1 - p.contract.fund_charge) for p in then.points if p.contract.is_linked
    }
    if claims and then.name in claims.fund_values and len(funds) == 1:
        return claims.fund_values[then.name] / funds.pop()
    if not growths:
        message = f"'{then.name}' has ended or changed, and no other cohort shows how the fund did."
        remedy = "Give its fund_value in a row of the Claims sheet, with a count of 0 if need be."
        log.error(Place("Cohorts"), message, remedy)
    return median(growths or [1])


def _deaths(then: Cohort, now: Cohort | None, claims: Claims | None, log: Log) -> Deaths | None:
    if claims or now is None:
        return claims.deaths[then.name] if claims else None
    terms = then.points[0].contract
    if not then.is_uniform or terms.lapse_rate or terms.growth or terms.loan_rate is not None:
        message = f"The deaths of '{then.name}' cannot be told from the sums that have left it."
        log.error(Place("Policies"), message, _GIVE_CLAIMS)
        return None
    lives, q = then.lives, float(then.points[0].lives[0].q(then.year, 1)[0])
    gone = _gone(lives, now.lives)
    if gone.count and bdtrc(gone.count - 1, lives.count, min(_HEAVY_YEAR * q, 1)) < _IMPLAUSIBLE:
        message = (
            f"{gone.count:,} lives of '{then.name}' have gone or changed their sums, where "
            f"{q * lives.count:,.1f} deaths were expected. They cannot all be taken as deaths."
        )
        log.error(Place("Policies"), message, _GIVE_CLAIMS)
    return Deaths.of_sum(then, gone.count, gone.total)


def _gone(then: Lives, now: Lives) -> Lives:
    """Sums are matched to the cent."""
    then, now = (Lives.of(lives.sums.round(2), lives.counts) for lives in (then, now))
    _, old, new = np.intersect1d(then.sums, now.sums, return_indices=True)
    counts = then.counts.copy()
    counts[old] -= now.counts[new]
    return replace(then, counts=counts).where(counts > 0)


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
        each.then.name: movement(each, before.book.market, after.market) for each in experience
    }
    modelled = [e.then.name for e in experience if e.then.populations]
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
            closing = Portfolio([cohort], after.market).best_estimate()
            moves[cohort.name] = Movement(closing=closing, portfolio=-closing)
    return Attribution(
        before, experience, moves, placings, _notes(before, after, experience, moves)
    )


def _notes(
    before: BookResult, after: Book, experience: list[Experience], moves: dict[str, Movement]
) -> list[str]:
    changed, repriced, rebased, tabled, lapsing = [], [], [], [], []
    for each, part in zip(experience, before.cohorts, strict=True):
        then, now = each.then, each.now
        if any(p.contract.lapse_rate or p.contract.has_expenses for p in then.points):
            lapsing.append(then.name)
        if now is None:
            continue
        if not each.successors and then.years_left > 1:
            changed.append(now.name)
        elif _is_repriced(
            then, now, part.premium_rate, premium_rate(Portfolio([now], after.market))
        ):
            repriced.append(now.name)
        if not then.populations:
            tabled += [now.name] * bool(moves[then.name].trend)
        elif any(_basis(then.points[n]) != _basis(new) for n, new in each.successors.items()):
            rebased.append(now.name)
    notes = {
        "The terms of {} have changed, so all their revaluation is a portfolio change.": changed,
        "The premium of {} is not last year's, which counts as a portfolio change. Give the "
        "premium_rate to hold it.": repriced,
        "The model, ages, calibration or factor of {} has changed. That counts as trend, but is no "
        "part of the predicted distribution.": rebased,
        "The rates of {} have changed from last year's life table. That counts as trend, but is "
        "left out of the placing.": tabled,
        "The year's lapses and expenses of {} are taken as expected, and its benefits include "
        "them. Other exits than those count as a portfolio change.": lapsing,
    }
    cautions = [text.format(listed(names)) for text, names in notes.items() if names]
    if before.risk.current_year:
        cautions.append("The realised deaths include the current year's part, so read 'Both'.")
    return cautions


def _is_repriced(then: Cohort, now: Cohort, old_rate: float, new_rate: float) -> bool:
    has_instalments = then.points[0].contract.premium_end > 1
    is_comparable = has_instalments if then.is_uniform else has_computed_instalments(now)
    return is_comparable and not math.isclose(old_rate, new_rate)


def _basis(point: ModelPoint) -> list[object]:
    """All that sets its lives' rates, but for the years of data that have been added."""
    return [
        (own.model, own.calibration, own.data.ages.tolist(), own.data.years[0], life.factor)
        for life in point.lives
        if (own := life.basis.trend)
    ]

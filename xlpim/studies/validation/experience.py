"""What happened to last year's cohorts, as far as this year's input tells."""

from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from scipy.special import bdtrc

from xlpim.inputs.claims import Claims
from xlpim.model.book import Book, Cohort
from xlpim.model.lives import Lives
from xlpim.problems import Log, Place, listed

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
    found = []
    for then, now in pairs:
        fund = _fund_value(then, now, claims, growths, log)
        found.append(Experience(then, now, *_deaths(then, now, claims, log), fund))
    log.stop_on_errors()
    log.notes += _notes(found, claims, growths)
    return found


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


def _notes(found: list[Experience], claims: Claims | None, growths: list[float]) -> list[str]:
    notes = []
    if not claims:
        notes.append(
            "Every sum that has left a cohort is taken as a death, so any lapses count as "
            f"idiosyncratic. {_GIVE_CLAIMS}"
        )
        if ended := [each.then.name for each in found if each.now is None]:
            notes.append(f"Deaths are not known for {listed(ended)}, and are taken as expected.")
    if early := [e.then.name for e in found if e.now is None and e.then.years_left > 1]:
        notes.append(f"{listed(early)} left before the term's end, which is a portfolio change.")
    if growths and max(growths) > min(growths) * (1 + _SAME_GROWTH):
        notes.append(
            f"The cohorts share one fund, but their fund_value moved by {min(growths) - 1:+.1%} to "
            f"{max(growths) - 1:+.1%}. Each is taken at its own."
        )
    elif set(growths) == {1.0}:
        notes.append("No fund_value has changed since last year. Check that it was updated.")
    return notes

"""What a reader of the results must be told before relying on them."""

from collections.abc import Iterator

import numpy as np

from xlpim.mortality.closure import CLOSING_AGE
from xlpim.mortality.revision import Population
from xlpim.results import BookResult, CohortResult

# With fewer independent draws than this in the tail, a standard error is itself unreliable.
_FEWEST_IN_TAIL = 10
# The closure is meant for the oldest ages; from below this one it is a long extrapolation.
_LOWEST_CLOSURE_START = 85
_RECENT_YEARS, _NEARBY_AGES, _LARGEST_MISFIT = 3, 2, 0.2
_MOST_NAMES = 5


def cautions(result: BookResult) -> Iterator[str]:
    yield from unreliable(result)
    yield from _sample_sizes(result)
    yield from _coverage(result)
    yield from _fit_to_recent_years(result)
    yield from _surprising_signs(result)


def unreliable(result: BookResult) -> Iterator[str]:
    """The failures of the numerical methods."""
    for cohort in result.cohorts:
        yield from _numerical(cohort)
    for fitted in result.populations:
        if fitted.not_converged:
            yield (
                f"{fitted.not_converged:,} of {fitted.refits:,} refits of {fitted.population.name} "
                "did not converge. They stay in the trend results at the best point reached, which "
                "may distort the tail. Fit more years, or leave out ages with few deaths."
            )


def _numerical(result: CohortResult) -> Iterator[str]:
    name, accuracy = result.cohort.name, result.accuracy
    if not accuracy.within_tolerance:
        in_scr = max(accuracy.scr_change, accuracy.scr_resolution)
        yield (
            f"The idiosyncratic distribution of {name} missed its tolerance on the finest grid: "
            f"relative errors are up to {in_scr:.1e} in the SCR, {accuracy.sd_error:.1e} in the "
            f"standard deviation and {accuracy.skewness_error:.1e} in the skewness."
        )
    if not result.simulation_agrees:
        yield (
            f"The simulated idiosyncratic SCR of {name} differs from the exact one by more than "
            "chance allows. Do not rely on either until the cause is known."
        )


def _sample_sizes(result: BookResult) -> Iterator[str]:
    settings = result.book.settings
    needed = round(_FEWEST_IN_TAIL / (1 - settings.confidence))
    counts = {"scenarios": settings.scenarios}
    if result.populations:
        counts["trend_scenarios"] = settings.trend_scenarios
    for name, count in counts.items():
        if count < needed:
            yield (
                f"{count:,} {name} are too few for a reliable simulated SCR or standard error at "
                f"this confidence. Use at least {needed:,}."
            )


def _coverage(result: BookResult) -> Iterator[str]:
    if on_tables := [part.cohort.name for part in result.cohorts if part.risk.trend is None]:
        yield (
            f"Trend risk is not modelled for cohorts on a life table ({_listed(on_tables)}). "
            "The total holds only their idiosyncratic risk."
        )
    if len(result.populations) > 1:
        yield (
            "The populations' trends are simulated independently of each other. Where they really "
            "move together, as men's and women's do, the book's trend SCR can be understated."
        )
    if extrapolated := [
        cohort.name
        for cohort in result.book.cohorts
        if isinstance(cohort.mortality, Population)
        and (last := cohort.mortality.data.ages[-1]) < _LOWEST_CLOSURE_START
        and cohort.age + cohort.years_left - 1 > last
    ]:
        yield (
            f"Rates above the fitted ages are extrapolated towards {CLOSING_AGE} from below age "
            f"{_LOWEST_CLOSURE_START} for {_listed(extrapolated)}. Fit older ages if you can."
        )


def _fit_to_recent_years(result: BookResult) -> Iterator[str]:
    """The forecast starts from the fitted rates, which on a long history can miss today's."""
    misfits = []
    for cohort in result.book.cohorts:
        if not isinstance(cohort.mortality, Population):
            continue
        data, fit = cohort.mortality.data, cohort.mortality.fit
        near = np.abs(data.ages - cohort.age) <= _NEARBY_AGES, slice(-_RECENT_YEARS, None)
        actual = data.deaths[near].sum()
        expected = np.sum(data.exposure[near] * np.exp(fit.fitted_log_rates()[near]))
        # Four Poisson standard deviations rule out chance.
        if abs(actual - expected) > max(_LARGEST_MISFIT * expected, 4 * np.sqrt(expected)):
            misfits.append(f"{cohort.name} ({actual / expected:.0%})")
    if misfits:
        yield (
            f"Deaths in the last {_RECENT_YEARS} years of data, as a share of the fitted deaths "
            f"near the cohort's age, are far from 100% for {_listed(misfits)}. The forecast starts "
            "from the fitted rates: a later first_year may fit better."
        )


def _surprising_signs(result: BookResult) -> Iterator[str]:
    if loss_making := [
        part.cohort.name
        for part in result.cohorts
        if part.cohort.premium_rate is None
        and (part.values.expected_profit or 0.0) < -1e-9 * part.values.sum_insured
    ]:
        yield (
            f"The pricing_factor gives an expected loss for {_listed(loss_making)}. A prudent one "
            "is above 1 where deaths cost money, and below 1 where they release reserves."
        )
    if negative := [
        part.cohort.name
        for part in result.cohorts
        if min(part.risk.idiosyncratic.scr, part.risk.total.scr) < 0
    ]:
        yield (
            f"An SCR is negative for {_listed(negative)}: a loss is rarer than the confidence "
            "level, as it can be with few lives. See the expected shortfall."
        )


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more:,} more" if more > 0 else "")

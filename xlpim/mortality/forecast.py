"""The central forecast of any model: its indices follow their drift, and γ its expected path."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.mortality.models import LogLink, Model, Parameters
from xlpim.mortality.time_series import CohortEffects, Walk

CLOSING_AGE = 120
CLOSURE_AGES = 10

LogRates = Callable[[Integers, Integers], Floats]

# Only the closing age is certain death: a q of exactly 1 would escape every scaling factor.
_NEARLY_ONE = np.nextafter(1.0, 0.0)
# exp(-m) is nothing long before this, and exp(m) still fits a float.
_LARGEST_LOG_RATE = 6.0


@dataclass(frozen=True, eq=False)
class Forecast:
    """η(x, origin + h) = level(x) + h·slope(x) + γ. Ages are on the last axis, refits before."""

    link: LogLink
    first_age: int
    origin: int
    level: Floats
    slope: Floats
    cohorts: CohortEffects | None = None

    @classmethod
    def of(cls, model: Model, parameters: Parameters, walk: Walk) -> "Forecast":
        """The time series are those of the normalised parameters, so that it depends only on the
        fitted rates and not on the constraints under which they were found."""
        fit = parameters.normalised(model)
        return cls(
            model.link,
            int(fit.ages[0]),
            int(fit.years[-1]),
            fit.age_period(walk.level(fit.kappa)),
            fit.loaded(walk.drift(fit.kappa)),
            CohortEffects.of(fit.births, fit.gamma) if model.has_cohorts else None,
        )

    @classmethod
    def joined(cls, parts: Sequence["Forecast"]) -> "Forecast":
        def stacked(items: Sequence[object], *names: str) -> dict[str, Floats]:
            return {name: np.concatenate([getattr(item, name) for item in items]) for name in names}

        cohorts = parts[0].cohorts
        if cohorts:
            series = stacked([part.cohorts for part in parts], "line", "deviations", "persistence")
            cohorts = CohortEffects(cohorts.births, **series)
        level, slope = stacked(parts, "level", "slope").values()
        return replace(parts[0], level=level, slope=slope, cohorts=cohorts)

    def predictor(self, ages: Integers, years: Integers) -> Floats:
        columns = ages - self.first_age
        level, slope = (part.take(columns, axis=-1) for part in (self.level, self.slope))
        values = level + (years - self.origin) * slope
        return values + self.cohorts.at(years - ages) if self.cohorts else values

    def log_rates(self, ages: Integers, years: Integers) -> Floats:
        """log(-log(1 - q)), which is log m under the log link."""
        return self.link.log_hazard(self.predictor(ages, years))

    def cohort_q(self, age: int, year: int, count: int) -> Floats:
        """q for `count` years of a life aged `age` in calendar year `year`."""
        last_age = self.first_age + self.level.shape[-1] - 1
        lines = self._closing_lines if self.level.ndim > 1 else None
        return closed_cohort_q(self.log_rates, self.first_age, last_age, age, year, count, lines)

    @cached_property
    def _closing_lines(self) -> dict[int, tuple[Floats, Floats]]:
        return {}

    def shifted(self, change: Floats) -> "Forecast":
        """With η moved by this much at each age, in every year."""
        return replace(self, level=self.level + change)

    def from_age(self, age: int) -> "Forecast":
        kept = np.s_[..., age - self.first_age :]
        return replace(
            self, first_age=age, level=self.level[kept].copy(), slope=self.slope[kept].copy()
        )

    def select(self, refits: slice | Integers) -> "Forecast":
        cohorts = self.cohorts.select(refits) if self.cohorts else None
        return replace(self, level=self.level[refits], slope=self.slope[refits], cohorts=cohorts)


def closed_cohort_q(
    log_rates: LogRates,
    first_age: int,
    last_age: int,
    age: int,
    year: int,
    count: int,
    lines: dict[int, tuple[Floats, Floats]] | None = None,
) -> Floats:
    """q(age + k, year + k) for k = 0..count-1, from log m at the fitted ages.

    `lines` keeps each calendar year's line for other cohorts, which is worth it for many refits.
    """
    if age < first_age:
        raise ValueError(f"the fit starts at age {first_age}, above {age}")
    ages, years = age + np.arange(count), year + np.arange(count)
    fitted = ages <= last_age
    extended = ~fitted & (ages < CLOSING_AGE)

    inside = -np.expm1(-_rates(log_rates(ages[fitted], years[fitted])))
    q, reach = np.ones((*inside.shape[:-1], count)), np.count_nonzero(fitted)
    q[..., :reach] = np.minimum(inside, _NEARLY_ONE)
    if extended.any():
        oldest = np.arange(max(first_age, last_age - CLOSURE_AGES + 1), last_age + 1)
        if lines is None:
            level, slope = _line(log_rates, oldest[None, :], years[extended, None])
        else:
            wanted = years[extended].tolist()
            for each in wanted:
                if each not in lines:
                    lines[each] = _line(log_rates, oldest, np.array(each))
            level, slope = (np.array([lines[each][n] for each in wanted]).T for n in range(2))
        beyond = 1 / (1 + np.exp(-level - slope * (ages[extended] - oldest.mean())))
        q[..., reach : reach + beyond.shape[-1]] = np.minimum(beyond, _NEARLY_ONE)
    q[..., ages >= CLOSING_AGE] = 1.0
    return q


def _line(log_rates: LogRates, oldest: Integers, years: Integers) -> tuple[Floats, Floats]:
    """Logit q at the middle of these ages, and its slope."""
    logits = np.log(np.expm1(_rates(log_rates(oldest, years))))
    centred = oldest.ravel() - oldest.mean()
    return logits.mean(axis=-1), np.maximum(logits @ centred / (centred @ centred), 0.0)


def _rates(log_rates: Floats) -> Floats:
    return np.exp(np.clip(log_rates, -700.0, _LARGEST_LOG_RATE))

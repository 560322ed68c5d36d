"""The central forecast of any model: its indices follow their drift, and γ its expected path."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.mortality.closure import cohort_q
from xlpim.mortality.links import Log
from xlpim.mortality.models import Model
from xlpim.mortality.parameters import Parameters
from xlpim.mortality.time_series import CohortEffects, Walk


@dataclass(frozen=True, eq=False)
class Forecast:
    """η(x, origin + h) = level(x) + h·slope(x) + γ. Ages are on the last axis, refits before."""

    link: Log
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
        return cohort_q(self.log_rates, self.first_age, last_age, age, year, count, lines)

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

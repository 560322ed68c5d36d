"""The Lee-Carter model, log m(x, t) = a(x) + b(x)·κ(t), and its central forecast.

Lee and Carter (1992). κ is a random walk with drift, and q = 1 - exp(-m).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from xlpim.arrays import Floats, Integers
from xlpim.mortality.closure import cohort_q
from xlpim.mortality.data import MortalityData


@dataclass(frozen=True, eq=False)
class Forecast:
    """log m(x, origin + h) = level(x) + h·slope(x). Ages are on the last axis, refits before."""

    first_age: int
    origin: int
    level: Floats
    slope: Floats

    def log_rates(self, ages: Integers, years: Integers) -> Floats:
        columns = ages - self.first_age
        return self.level[..., columns] + (years - self.origin) * self.slope[..., columns]

    def cohort_q(self, age: int, year: int, count: int) -> Floats:
        """q for `count` years of a life aged `age` in calendar year `year`."""
        last_age = self.first_age + self.level.shape[-1] - 1
        return cohort_q(self.log_rates, self.first_age, last_age, age, year, count)

    def select(self, refits: slice) -> "Forecast":
        return Forecast(self.first_age, self.origin, self.level[refits], self.slope[refits])


@dataclass(frozen=True, eq=False)
class LeeCarter:
    ages: Integers
    years: Integers
    a: Floats
    b: Floats
    kappa: Floats

    def normalised(self) -> "LeeCarter":
        """The same rates under the usual constraints, Σb = 1 and Σκ = 0."""
        centre, scale = self.kappa.mean(), self.b.sum()
        a, kappa = self.a + self.b * centre, (self.kappa - centre) * scale
        return LeeCarter(self.ages, self.years, a, self.b / scale, kappa)

    @property
    def drift(self) -> float:
        """The mean yearly step of κ."""
        return float((self.kappa[-1] - self.kappa[0]) / (self.years[-1] - self.years[0]))

    @property
    def volatility(self) -> float:
        """The sample standard deviation of κ's steps. A step over n years has n variances."""
        spans = np.diff(self.years)
        surprises = (np.diff(self.kappa) - self.drift * spans) / np.sqrt(spans)
        return float(np.sqrt(surprises @ surprises / (len(spans) - 1)))

    def fitted_log_rates(self) -> Floats:
        return self.a[:, None] + np.outer(self.b, self.kappa)

    def deviance(self, data: MortalityData) -> float:
        """The Poisson deviance, 2·Σ [D·ln(D/μ) - (D - μ)], over the cells with exposure."""
        observed = data.exposure > 0
        deaths = data.deaths[observed]
        fitted = data.exposure[observed] * np.exp(self.fitted_log_rates()[observed])
        return float(2 * np.sum(xlogy(deaths, deaths / fitted) - (deaths - fitted)))

    def central_kappa(self, years: Integers) -> Floats:
        """κ as fitted up to year T, then κ(T) + h·drift."""
        ahead = np.maximum(years - self.years[-1], 0)
        return np.interp(years, self.years, self.kappa) + ahead * self.drift

    def log_rates(self, ages: Integers, years: Integers) -> Floats:
        rows = ages - self.ages[0]
        return self.a[rows] + self.b[rows] * self.central_kappa(years)

    def cohort_q(self, age: int, year: int, count: int) -> Floats:
        """q for `count` years of a life aged `age` in `year`, on fitted then forecast rates."""
        if year < self.years[0]:
            raise ValueError(f"the fit starts in {self.years[0]}, after {year}")
        return cohort_q(self.log_rates, int(self.ages[0]), int(self.ages[-1]), age, year, count)

    def forecast(self) -> Forecast:
        level = self.a + self.b * self.kappa[-1]
        return Forecast(int(self.ages[0]), int(self.years[-1]), level, self.b * self.drift)

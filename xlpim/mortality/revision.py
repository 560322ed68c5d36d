"""A fitted population, and how one more year of its data revises the forecast."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats
from xlpim.mortality.closure import CLOSURE_AGES
from xlpim.mortality.data import MortalityData
from xlpim.mortality.lee_carter import Forecast, LeeCarter
from xlpim.mortality.poisson import fit_poisson
from xlpim.mortality.poisson_refit import PoissonRefitter
from xlpim.mortality.refits import Refits, Refitter
from xlpim.mortality.svd import fit_svd, svd_refitter
from xlpim.parallel import Stream, Workers

_CHUNK = 250


@dataclass(frozen=True)
class Model:
    description: str
    fit: Callable[[MortalityData], LeeCarter]
    refitter: Callable[[MortalityData, LeeCarter], Refitter]


MODELS = {
    "lee_carter": Model("Lee-Carter, Poisson likelihood", fit_poisson, PoissonRefitter),
    "lee_carter_svd": Model("Lee-Carter, SVD", fit_svd, svd_refitter),
}


@dataclass(frozen=True, eq=False)
class Population:
    name: str
    model: str
    data: MortalityData
    fit: LeeCarter

    @classmethod
    def fitted(cls, name: str, model: str, data: MortalityData) -> "Population":
        return cls(name, model, data, MODELS[model].fit(data))

    @property
    def first_age(self) -> int:
        return int(self.data.ages[0])

    def next_year_deaths(self, generator: np.random.Generator, count: int) -> Floats:
        """Draw κ(T+1), then Poisson deaths at every age on the exposures of year T."""
        fit = self.fit
        kappa = fit.kappa[-1] + fit.drift + fit.volatility * generator.standard_normal((count, 1))
        expected = self.data.exposure[:, -1] * np.exp(fit.a + fit.b * kappa)
        return generator.poisson(expected).astype(float)


def simulate_refits(
    population: Population,
    count: int,
    seed: int,
    workers: Workers,
    youngest: int = 0,
    progress: Callable[[float], None] | None = None,
) -> Refits:
    """Draw `count` new years and refit to each. Forecasts are kept from age `youngest` up."""
    data = population.data
    refitter = MODELS[population.model].refitter(data, population.fit)
    stream = Stream(seed, f"population {population.name}")
    skipped = max(min(youngest - population.first_age, len(data.ages) - CLOSURE_AGES), 0)
    level, slope = np.empty((2, count, len(data.ages) - skipped))
    converged = np.empty(count, bool)

    def task(rows: slice) -> None:
        deaths = population.next_year_deaths(stream.generator(rows), rows.stop - rows.start)
        refits = refitter.refit(deaths)
        level[rows] = refits.forecast.level[:, skipped:]
        slope[rows] = refits.forecast.slope[:, skipped:]
        converged[rows] = refits.converged

    workers.fill(task, count, _CHUNK, progress)
    origin = int(data.years[-1]) + 1
    return Refits(Forecast(population.first_age + skipped, origin, level, slope), converged)

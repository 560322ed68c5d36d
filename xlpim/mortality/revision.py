"""How one more year of data revises a population's forecast."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xlpim.arrays import Flags, Floats, Integers
from xlpim.mortality.closure import CLOSURE_AGES
from xlpim.mortality.data import NewYear
from xlpim.mortality.dependence import Dependence
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.tables import scale_q
from xlpim.mortality.time_series import Walk
from xlpim.parallel import Stream, Workers

# A cohort model has more to set up for each batch.
_CHUNK, _COHORT_CHUNK = 250, 1000
_MOST_STEPS, _LAST_STEP = 50, 1e-9


@dataclass(frozen=True)
class Insured:
    """A cohort's lives in the coming year, whose q is the population's times `factor`."""

    name: str
    age: int
    year: int
    lives: int
    factor: float = 1.0

    def q(self, forecast: Forecast) -> Floats:
        return scale_q(forecast.cohort_q(self.age, self.year, 1)[..., 0], self.factor)


@dataclass(frozen=True, eq=False)
class Revisions:
    """By refit: the revised forecast. Where the calibration calls for them, also each cohort's q in
    the coming year, and the number of its deaths that the refit has seen."""

    forecast: Forecast
    converged: Flags
    q: dict[str, Floats]
    deaths: dict[str, Integers]


class Reviser:
    """Revised forecasts from the new year's deaths by age, on these exposures."""

    def __init__(self, population: Population, exposure: Floats) -> None:
        data, self._population, self._exposure = population.data, population, exposure
        data = replace(data, coming=NewYear(data.new_year.year, exposure))
        self._walk = Walk(np.append(data.years, data.new_year.year), np.append(data.weights, 1.0))
        is_alone = population.calibration.new_information == "cohorts"
        self._refitter = None if is_alone else population.refitter(data)

    def revise(self, deaths: Floats) -> tuple[Forecast, Flags]:
        population = self._population
        if self._refitter is None:
            return self._by_credibility(deaths)
        refits = self._refitter.refit(deaths)
        forecast = Forecast.of(population.specification, refits.parameters, self._walk)
        jump = population.jump_of(refits.parameters, deaths, self._exposure)
        return forecast.shifted(jump), refits.converged

    def _by_credibility(self, deaths: Floats) -> tuple[Forecast, Flags]:
        """A few insured ages cannot determine a year's indices, and may have no deaths at all. So
        the indices are the most likely given both those deaths and the walk; the rest is held."""
        population, fit = self._population, self._population.fit
        link, loadings = population.specification.link, population.shock_scale.T @ fit.b
        trials, shocks = link.trials(deaths, self._exposure), np.zeros((len(deaths), len(fit.b)))
        for _ in range(_MOST_STEPS):
            rate = link.rate(population.new_predictor + shocks @ loadings)
            gradient = (deaths - trials * rate) @ loadings.T - shocks
            curvature = (trials * link.variance(rate))[:, None] * loadings @ loadings.T
            step = np.linalg.solve(curvature + np.eye(len(fit.b)), gradient[..., None])[..., 0]
            shocks += step
            converged = np.abs(step).max(axis=1) < _LAST_STEP
            if converged.all():
                break
        ahead = self._walk.years[-1] - fit.years[-1]
        new = population.walk.level(fit.kappa) + ahead * population.drift
        new = new + shocks @ population.shock_scale.T
        kappa = np.concatenate([np.tile(fit.kappa, (len(new), 1, 1)), new[..., None]], axis=-1)
        gamma = np.tile(fit.gamma, (len(new), 1))
        revised = replace(fit, years=self._walk.years, kappa=kappa, gamma=gamma)
        forecast = Forecast.of(population.specification, revised, self._walk)
        return forecast.shifted(population.jump), converged


def simulate_refits(
    population: Population,
    count: int,
    seed: int,
    workers: Workers,
    insured: Sequence[Insured] = (),
    dependence: Dependence | None = None,
    progress: Callable[[float], None] | None = None,
) -> Revisions:
    """Draw `count` new years and refit to each. Raises FitError.

    Forecasts are kept from the youngest insured age up.
    """
    calibration, ages = population.calibration, population.data.ages
    has_population = calibration.new_information != "cohorts"
    informing = [
        c for c in insured if calibration.new_information != "population" and c.age <= ages[-1]
    ]
    exposure = population.data.new_year.exposure * has_population
    reviser = Reviser(population, exposure + _own_exposure(population, informing))
    youngest = min((cohort.age for cohort in insured), default=0)
    youngest = max(min(youngest, int(ages[-1]) + 1 - CLOSURE_AGES), population.first_age)

    forecasts: dict[int, Forecast] = {}
    converged = np.empty(count, bool)
    q = {c.name: np.empty(count) for c in insured if calibration.death_rates == "scenario"}
    own = {cohort.name: np.empty(count, np.int64) for cohort in informing}

    def task(rows: slice) -> None:
        generator = _stream(population, seed).generator(rows)
        normals = _normals(population, generator, rows)
        if dependence:
            streams = {p: _stream(p, seed).generator(rows) for p in dependence.populations}
            normals = dependence.mixed(
                population, [_normals(*pair, rows) for pair in streams.items()]
            )
        changes = population.draw_changes(normals, generator)
        deaths = population.draw_deaths(changes, generator) * has_population
        for cohort in insured if q else ():
            q[cohort.name][rows] = cohort.q(population.forecast.shifted(changes))
        for cohort in informing:
            chance = q[cohort.name][rows] if q else cohort.q(population.forecast)
            generator = Stream(seed, f"deaths of {cohort.name}").generator(rows)
            own[cohort.name][rows] = generator.binomial(cohort.lives, chance, len(deaths))
            deaths[:, cohort.age - population.first_age] += own[cohort.name][rows]
        forecast, converged[rows] = reviser.revise(deaths)
        forecasts[rows.start] = forecast.from_age(youngest)

    # Populations that move together read each other's streams, so they must cut them alike.
    linked = dependence.populations if dependence else [population]
    has_cohorts = any(each.specification.has_cohorts for each in linked)
    workers.fill(task, count, _COHORT_CHUNK if has_cohorts else _CHUNK, progress)
    joined = Forecast.joined([forecasts.pop(start) for start in sorted(forecasts)])
    return Revisions(joined, converged, q, own)


def _own_exposure(population: Population, insured: Sequence[Insured]) -> Floats:
    """That on which the population's rates give the cohorts' expected deaths. So a cohort whose
    mortality is as its factor says revises nothing."""
    expected = np.zeros(len(population.data.ages))
    for cohort in insured:
        expected[cohort.age - population.first_age] += cohort.lives * cohort.q(population.forecast)
    return expected / population.specification.link.central_rate(population.new_predictor)


def _stream(population: Population, seed: int) -> Stream:
    return Stream(seed, f"population {population.name}")


def _normals(population: Population, generator: np.random.Generator, rows: slice) -> Floats:
    return generator.standard_normal((rows.stop - rows.start, len(population.fit.b)))

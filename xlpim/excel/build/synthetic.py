"""Synthetic mortality and sums insured for the demo. They describe no real country or insurer."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from xlpim.arrays import Floats, Integers
from xlpim.mortality.data import MortalityData

LAST_YEAR = 2019

_FIRST_YEAR = 1960
_BIRTHS = 500_000
_KAPPA_DRIFT, _KAPPA_VOLATILITY = -1.0, 1.5
_SEED = 1


def death_rates(ages: Integers) -> Floats:
    """m(x) in the last year: an infant term, a constant and a Gompertz term."""
    return 0.003 * np.exp(-2.0 * ages) + 0.0002 + 0.0000105 * np.exp(0.105 * ages)


def population() -> MortalityData:
    """Poisson deaths from a Lee-Carter model in which improvement fades with age."""
    generator = np.random.default_rng(_SEED)
    ages, years = np.arange(101), np.arange(_FIRST_YEAR, LAST_YEAR + 1)
    kappa = np.cumsum(generator.normal(_KAPPA_DRIFT, _KAPPA_VOLATILITY, len(years)))
    response = 0.035 - 0.0003 * ages
    rates = death_rates(ages)[:, None] * np.exp(np.outer(response, kappa - kappa[-1]))
    exposure = np.ceil(_BIRTHS * np.exp(rates / 2 - np.cumsum(rates, axis=0)))
    return MortalityData(ages, years, generator.poisson(exposure * rates).astype(float), exposure)


def population_rows() -> list[list[float]]:
    """Year, age, deaths and exposure."""
    data = population()
    years, ages = np.meshgrid(data.years, data.ages)
    return np.column_stack(
        [grid.T.ravel() for grid in (years, ages, data.deaths, data.exposure)]
    ).tolist()


def life_table_rows() -> list[list[float]]:
    """Age and q, closed at 120."""
    ages = np.arange(18, 121)
    q = np.append(-np.expm1(-death_rates(ages[:-1])), 1.0)
    return np.column_stack([ages, q.round(6)]).tolist()


def lognormal_sums(count: int, mean: float, variation: float) -> Floats:
    """Evenly spaced lognormal quantiles with exactly this mean and coefficient of variation.

    A finite list lacks the far tail, so σ is solved for rather than taken from the formula.
    """
    normal = ndtri((np.arange(count) + 0.5) / count)

    def excess(sigma: float) -> float:
        sums = np.exp(sigma * normal)
        return float(sums.std() / sums.mean() - variation)

    sums = np.exp(brentq(excess, 0, 5) * normal)
    return np.round(sums * mean / sums.mean(), 2)

"""Lee-Carter's parameters, log m(x, t) = a(x) + b(x)·κ(t), and their fit by least squares.

That is a singular value decomposition, with no second-stage adjustment of κ.
"""

from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Flags, Floats, Integers
from xlpim.mortality.data import FitError, MortalityData
from xlpim.mortality.models import MODELS, Parameters

# The deaths assumed in a cell with none, since a log rate needs a positive count.
DEATHS_FOR_ZERO = 0.5
_MOST_STEPS, _LAST_STEP = 500, 1e-11


@dataclass(frozen=True, eq=False)
class LeeCarter:
    """a and b by age, and κ by year. Any leading axis holds refits."""

    ages: Integers
    years: Integers
    a: Floats
    b: Floats
    kappa: Floats

    @classmethod
    def of(cls, fit: Parameters) -> "LeeCarter":
        return cls(fit.ages, fit.years, fit.a, fit.b[0], fit.kappa[0])

    def parameters(self) -> Parameters:
        b, kappa = self.b[..., None, :], self.kappa[..., None, :]
        return Parameters(self.ages, self.years, self.a, b, kappa)

    def normalised(self) -> "LeeCarter":
        return LeeCarter.of(self.parameters().normalised(MODELS["lee_carter"]))

    def fitted_log_rates(self) -> Floats:
        return self.a[:, None] + np.outer(self.b, self.kappa)


def fit_svd(data: MortalityData) -> LeeCarter:
    """Minimise Σ weight·(log m(x, t) - a(x) - b(x)·κ(t))², where m is year t's deaths/exposure.

    With equal weights, a is each age's mean log rate and b·κ the best rank-one fit to the rest.
    """
    log_rates, observed = observed_log_rates(data.deaths, data.exposure), data.exposure > 0
    if (data.cell_weights == 1).all():
        return decompose(data, log_rates)
    if (sparse := data.ages[observed.sum(axis=1) < 2]).size:
        raise FitError(f"age {sparse[0]} has exposure in only one year")
    means = log_rates.mean(axis=1, where=observed, keepdims=True)
    start = decompose(data, np.where(observed, log_rates, means))
    no_new_year = np.zeros((1, len(data.ages))), np.zeros(len(data.ages))
    a, b, kappa, converged = alternate(log_rates, data.cell_weights, start.kappa, *no_new_year)
    if not converged[0]:
        raise FitError("the least-squares fit did not converge: too many cells have no exposure")
    return LeeCarter(data.ages, data.years, a[0], b[0], kappa[0, :-1]).normalised()


def decompose(data: MortalityData, log_rates: Floats) -> LeeCarter:
    a = log_rates.mean(axis=1)
    left, values, right = np.linalg.svd(log_rates - a[:, None], full_matrices=False)
    if values[0] < 1e-9 or abs(left[:, 0].sum()) < 1e-9:
        raise FitError("the death rates show no common change over time")
    return LeeCarter(data.ages, data.years, a, left[:, 0], values[0] * right[0]).normalised()


def observed_log_rates(deaths: Floats, exposure: Floats) -> Floats:
    """log(deaths/exposure). A cell with no exposure gets a finite value, and must get no weight."""
    return np.log(np.where(deaths > 0, deaths, DEATHS_FOR_ZERO) / np.where(exposure, exposure, 1))


def alternate(
    log_rates: Floats, weights: Floats, kappa: Floats, new: Floats, new_weights: Floats
) -> tuple[Floats, Floats, Floats, Flags]:
    """Alternating least squares: a, b, κ and convergence for each row of `new`, a year's log rates.

    The history has ages down and years across. `kappa` is the starting value, and each κ returned
    ends with the new year's.
    """
    history, new = weights * log_rates, new_weights * new
    count, total = weights.sum(axis=1) + new_weights, history.sum(axis=1) + new
    kappa = np.tile(np.append(kappa, kappa[-1]), (len(new), 1))
    for _ in range(_MOST_STEPS):
        past, last = kappa[:, :-1], kappa[:, -1:]
        mean = (past @ weights.T + last * new_weights) / count
        spread = past**2 @ weights.T + last**2 * new_weights - count * mean**2
        b = (past @ history.T + last * new - mean * total) / spread
        a = total / count - b * mean

        past = (b @ history - (a * b) @ weights) / (b**2 @ weights)
        if new_weights.any():
            last = (np.sum(b * new, axis=1) - (a * b) @ new_weights) / (b**2 @ new_weights)
        previous, kappa = kappa, np.column_stack([past, last])
        converged = np.abs(kappa - previous).max(axis=1) * np.abs(b).max(axis=1) < _LAST_STEP
        if converged.all():
            break
    return a, b, kappa, converged

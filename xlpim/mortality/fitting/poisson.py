"""Lee-Carter by Poisson likelihood: deaths ~ Poisson(exposure·m).

Brouhns, Denuit and Vermunt (2002), solved by Newton's method on all parameters at once. The
family's fitter gives the same fit, but the structure of this Hessian is much quicker to solve.
"""

import numpy as np

from xlpim.arrays import Floats
from xlpim.mortality.data import FitError, MortalityData
from xlpim.mortality.fitting.lee_carter import DEATHS_FOR_ZERO, LeeCarter, decompose

_MOST_STEPS, _MOST_HALVINGS = 200, 30
# Stop when no log rate moves this much. The next Newton step would be about its square.
_LAST_STEP = 1e-7
# A Newton step this short needs no test, and its gain can be lost in rounding.
_SAFE_STEP = 1e-3
# Longer steps, in log rates, leave the region that the curvature describes.
_LONGEST_STEP = 2.0


class Curvature:
    """Minus the Hessian of the log-likelihood in (a, b, κ), factorised.

    Each age's (a, b) is eliminated, which leaves one equation a year. Shifting or stretching κ
    changes no rate, so steps in κ are kept orthogonal to 1 and to κ. Raises LinAlgError where the
    likelihood is not concave.
    """

    def __init__(self, fitted: Floats, residual: Floats, b: Floats, kappa: Floats) -> None:
        total = fitted.sum(axis=1)
        # About each age's own mean κ, its a and b are uncorrelated.
        self._centre = fitted @ kappa / total
        centred = kappa - self._centre[:, None]
        self._diagonal = np.concatenate([total, np.sum(fitted * centred**2, axis=1)])
        cross = fitted * b[:, None]
        self._cross = np.concatenate([cross, cross * centred - residual])

        yearly = b**2 @ fitted
        reduced = np.diag(yearly) - self._cross.T @ (self._cross / self._diagonal[:, None])
        self._fixed, _ = np.linalg.qr(np.column_stack([np.ones_like(kappa), kappa]))
        self._reduced = self._free(self._free(reduced).T)
        self._reduced += yearly.mean() * self._fixed @ self._fixed.T
        np.linalg.cholesky(self._reduced)

    def step(self, gradient: Floats) -> Floats:
        """The Newton step for each gradient, with (a, b, κ) joined on the last axis."""
        ages = len(self._centre)
        in_a, in_b, in_kappa = np.split(gradient, [ages, 2 * ages], axis=-1)
        by_age = np.concatenate([in_a, in_b - self._centre * in_a], axis=-1) / self._diagonal
        kappa = np.linalg.solve(self._reduced, self._free(in_kappa - by_age @ self._cross).T).T
        a, b = np.split(by_age - kappa @ self._cross.T / self._diagonal, 2, axis=-1)
        return np.concatenate([a - self._centre * b, b, kappa], axis=-1)

    def _free(self, rows: Floats) -> Floats:
        return rows - rows @ self._fixed @ self._fixed.T


def fit_poisson(data: MortalityData) -> LeeCarter:
    """Maximise Σ weight·(D·log m - E·m), where log m(x, t) = a(x) + b(x)·κ(t). Raises FitError.

    D and E are the deaths and the central exposure at age x during calendar year t.
    """
    data = data.weighted()
    fit, converged = maximise_likelihood(data, _starting_point(data))
    if not converged:
        raise FitError("the Poisson fit did not converge: some ages or years have too few deaths")
    return fit.normalised()


def maximise_likelihood(data: MortalityData, fit: LeeCarter) -> tuple[LeeCarter, bool]:
    """Damped Newton steps from `fit`. Returns the best point reached, and whether it converged."""
    ages = len(data.ages)
    with np.errstate(all="ignore"):  # a failing fit shows as a step that is not finite
        for _ in range(_MOST_STEPS):
            log_rates = fit.fitted_log_rates()
            fitted = data.exposure * np.exp(log_rates)
            try:
                step, concave = _newton_step(data, fit, fitted)
            except np.linalg.LinAlgError:
                break
            for _ in range(_MOST_HALVINGS):
                a, b, kappa = np.split(step, [ages, 2 * ages])
                trial = LeeCarter(fit.ages, fit.years, fit.a + a, fit.b + b, fit.kappa + kappa)
                change = trial.fitted_log_rates() - log_rates
                length = np.abs(change[data.exposure > 0]).max()
                if length < _LAST_STEP:
                    # A step that is short only because it was halved proves nothing.
                    return trial, concave
                gain = np.sum(data.deaths * change - fitted * np.expm1(change))
                if (concave and length < _SAFE_STEP) or (length < _LONGEST_STEP and gain > 0):
                    break
                step, concave = step / 2, False
            else:
                break
            fit = trial
    return fit, False


def _newton_step(data: MortalityData, fit: LeeCarter, fitted: Floats) -> tuple[Floats, bool]:
    """Newton's step, or Fisher scoring's where the likelihood is not concave."""
    residual = data.deaths - fitted
    gradient = np.concatenate([residual.sum(axis=1), residual @ fit.kappa, fit.b @ residual])
    try:
        return Curvature(fitted, residual, fit.b, fit.kappa).step(gradient), True
    except np.linalg.LinAlgError:
        return Curvature(fitted, np.zeros_like(fitted), fit.b, fit.kappa).step(gradient), False


def _starting_point(data: MortalityData) -> LeeCarter:
    """An SVD fit to rates shrunk towards each age's overall rate. An empty cell takes that rate."""
    deaths = data.deaths.sum(axis=1, keepdims=True)
    if not deaths.all():
        raise FitError(f"there are no deaths at age {data.ages[np.argmin(deaths)]} in any year")
    overall = deaths / data.exposure.sum(axis=1, keepdims=True)
    rates = (data.deaths + DEATHS_FOR_ZERO) / (data.exposure + DEATHS_FOR_ZERO / overall)
    return decompose(data, np.log(rates))

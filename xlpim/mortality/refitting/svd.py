"""One-year refits of the least-squares Lee-Carter model, many at a time."""

import numpy as np

from xlpim.arrays import Flags, Floats
from xlpim.mortality.data import MortalityData
from xlpim.mortality.fitting.lee_carter import LeeCarter, alternate, observed_log_rates
from xlpim.mortality.models import Parameters
from xlpim.mortality.refitting.refitter import Refitter

_MOST_STEPS = 60


def svd_refitter(data: MortalityData, fit: LeeCarter) -> Refitter:
    is_complete = (data.cell_weights == 1).all() and data.new_year.exposure.all()
    return _RankOneRefitter(data, fit) if is_complete else _GapRefitter(data, fit)


class _RankOneRefitter:
    """Exact refits as rank-one updates.

    b is the leading eigenvector of C, the centred log rates' cross products between ages. A new
    year that differs by d from the mean adds T/(T+1)·d·d' to C.
    """

    def __init__(self, data: MortalityData, fit: LeeCarter) -> None:
        self._data, self._mean = data, fit.a
        self._centred = observed_log_rates(data.deaths, data.exposure) - fit.a[:, None]
        values, self._vectors = np.linalg.eigh(self._centred @ self._centred.T)
        self._gaps = values[-1] - values

    def refit(self, deaths: Floats) -> tuple[Parameters, Flags]:
        data = self._data
        share = len(data.years) / (len(data.years) + 1)
        change = observed_log_rates(deaths, data.new_year.exposure) - self._mean
        coordinates = change @ self._vectors
        rise, converged = self._eigenvalue_rise(share * coordinates**2)

        direction = coordinates * (rise / (rise + self._gaps))
        direction[~direction.any(axis=1), -1] = 1  # a year at the mean leaves b alone
        b = direction @ self._vectors.T
        b /= np.linalg.norm(b, axis=1, keepdims=True)

        shift = (1 - share) * change
        kappa = np.column_stack([b @ self._centred, np.vecdot(b, change)])
        kappa -= np.vecdot(b, shift)[:, None]
        return _parameters(data, self._mean + shift, b, kappa), converged

    def _eigenvalue_rise(self, weights: Floats) -> tuple[Floats, Flags]:
        """The largest root r of r = Σ w·r/(r + gap).

        The difference of the two sides is convex, so Newton's method falls to it from Σw.
        """
        floor = np.finfo(float).tiny
        rise = np.maximum(weights.sum(axis=1, keepdims=True), floor)
        for _ in range(_MOST_STEPS):
            shifted = rise + self._gaps
            terms = weights / shifted
            excess = rise * (1 - terms.sum(axis=1, keepdims=True))
            gradient = 1 - np.sum(terms * (self._gaps / shifted), axis=1, keepdims=True)
            previous, rise = rise, np.maximum(rise - excess / gradient, floor)
            converged = np.abs(previous - rise)[:, 0] <= 1e-10 * rise[:, 0]
            if converged.all():
                break
        return rise, converged


class _GapRefitter:
    """Refits by alternating least squares, for data with empty cells or weighted years."""

    def __init__(self, data: MortalityData, fit: LeeCarter) -> None:
        self._data, self._kappa = data, fit.kappa
        self._history = observed_log_rates(data.deaths, data.exposure)

    def refit(self, deaths: Floats) -> tuple[Parameters, Flags]:
        data, exposure = self._data, self._data.new_year.exposure
        new = observed_log_rates(deaths, exposure), np.sign(exposure)
        a, b, kappa, converged = alternate(self._history, data.cell_weights, self._kappa, *new)
        return _parameters(data, a, b, kappa), converged


def _parameters(data: MortalityData, a: Floats, b: Floats, kappa: Floats) -> Parameters:
    return LeeCarter(data.ages, np.append(data.years, data.new_year.year), a, b, kappa).parameters()

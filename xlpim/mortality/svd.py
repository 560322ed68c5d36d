"""Lee-Carter by singular value decomposition, with no second-stage adjustment of κ."""

import numpy as np

from xlpim.arrays import Flags, Floats
from xlpim.mortality.data import FitError, MortalityData
from xlpim.mortality.gaps import alternate
from xlpim.mortality.lee_carter import LeeCarter
from xlpim.mortality.refits import Refits, Refitter

# A log rate needs a positive count.
DEATHS_FOR_ZERO = 0.5

_MOST_STEPS = 60


def fit_svd(data: MortalityData) -> LeeCarter:
    """a is the mean log rate of each age; b·κ is the best rank-one fit to what is left."""
    log_rates, observed = _log_rates(data.deaths, data.exposure), data.exposure > 0
    if (data.cell_weights == 1).all():
        return decompose(data, log_rates)
    if (sparse := data.ages[observed.sum(axis=1) < 2]).size:
        raise FitError(f"age {sparse[0]} has exposure in only one year")
    means = log_rates.mean(axis=1, where=observed, keepdims=True)
    start = decompose(data, np.where(observed, log_rates, means))
    nothing = np.zeros(len(data.ages))
    a, b, kappa, converged = alternate(
        log_rates, data.cell_weights, start.kappa, nothing[None], nothing
    )
    if not converged[0]:
        raise FitError("the least-squares fit did not converge: too many cells have no exposure")
    return LeeCarter(data.ages, data.years, a[0], b[0], kappa[0, :-1]).normalised()


def svd_refitter(data: MortalityData, fit: LeeCarter) -> Refitter:
    is_whole = (data.cell_weights == 1).all() and data.new_year.exposure.all()
    return SvdRefitter(data, fit) if is_whole else _GapRefitter(data, fit)


def decompose(data: MortalityData, log_rates: Floats) -> LeeCarter:
    a = log_rates.mean(axis=1)
    left, values, right = np.linalg.svd(log_rates - a[:, None], full_matrices=False)
    if values[0] < 1e-9 or abs(left[:, 0].sum()) < 1e-9:
        raise FitError("the death rates show no common change over time")
    return LeeCarter(data.ages, data.years, a, left[:, 0], values[0] * right[0]).normalised()


class SvdRefitter:
    """Exact refits as rank-one updates.

    b is the leading eigenvector of C, the centred log rates' cross products between ages. A new
    year that differs by d from the mean adds T/(T+1)·d·d' to C.
    """

    def __init__(self, data: MortalityData, fit: LeeCarter) -> None:
        self._data, self._mean = data, fit.a
        centred = _log_rates(data.deaths, data.exposure) - fit.a[:, None]
        values, vectors = np.linalg.eigh(centred @ centred.T)
        self._gaps, self._vectors = values[-1] - values, vectors
        self._centred = centred

    def refit(self, deaths: Floats) -> Refits:
        data = self._data
        share = len(data.years) / (len(data.years) + 1)
        change = _log_rates(deaths, data.new_year.exposure) - self._mean
        coordinates = change @ self._vectors
        rise, converged = self._eigenvalue_rise(share * coordinates**2)

        direction = coordinates * (rise / (rise + self._gaps))
        direction[~direction.any(axis=1), -1] = 1  # a year at the mean leaves b alone
        b = direction @ self._vectors.T
        b /= np.linalg.norm(b, axis=1, keepdims=True)

        shift = (1 - share) * change
        kappa = np.column_stack([b @ self._centred, np.vecdot(b, change)])
        kappa -= np.vecdot(b, shift)[:, None]
        return _refits(data, self._mean + shift, b, kappa, converged)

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
    def __init__(self, data: MortalityData, fit: LeeCarter) -> None:
        self._data, self._kappa = data, fit.kappa
        self._history = _log_rates(data.deaths, data.exposure)

    def refit(self, deaths: Floats) -> Refits:
        data, exposure = self._data, self._data.new_year.exposure
        new = _log_rates(deaths, exposure), np.sign(exposure)
        return _refits(data, *alternate(self._history, data.cell_weights, self._kappa, *new))


def _refits(data: MortalityData, a: Floats, b: Floats, kappa: Floats, converged: Flags) -> Refits:
    years = np.append(data.years, data.new_year.year)
    return Refits(LeeCarter(data.ages, years, a, b, kappa).parameters(), converged)


def _log_rates(deaths: Floats, exposure: Floats) -> Floats:
    """A cell with no exposure gets a finite value, which must be given no weight."""
    return np.log(np.where(deaths > 0, deaths, DEATHS_FOR_ZERO) / np.where(exposure, exposure, 1))

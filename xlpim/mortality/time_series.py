"""The time series of the period indices and of the cohort effects."""

from dataclasses import dataclass, replace

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.mortality.models import powers


class Walk:
    """A multivariate random walk with drift, κ(t + 1) = κ(t) + drift + shock, seen in these years.

    A step over n years has n times a year's covariance. A year of weight w is seen through noise of
    (1 - w)/w times that, so that it counts fully at 1 and is left out at 0. The drift and the last
    year's level are then generalised least squares, and so linear in κ. With no noise they are the
    mean step and κ(T):

    >>> walk, kappa = Walk(np.arange(2016, 2020), np.ones(4)), np.array([[3.0, 1, 0, -3]])
    >>> walk.drift(kappa), walk.level(kappa), walk.covariance(kappa)
    (array([-2.]), array([-3.]), array([[1.]]))
    """

    def __init__(self, years: Integers, weights: Floats) -> None:
        self.years, self._freedom = years, weights.sum() - 2
        spans, noise = np.diff(years), (1 - weights) / weights
        differences = np.diff(np.eye(len(years)), axis=0)
        factor = np.linalg.cholesky(np.diag(spans) + (differences * noise) @ differences.T)
        steps, spans = np.linalg.solve(factor, differences), np.linalg.solve(factor, spans)
        self._information = spans @ spans
        self._drift = spans @ steps / self._information
        self._surprises = steps - np.outer(spans, self._drift)
        # How the last year's noise shows in each step.
        last_noise = noise[-1] * np.linalg.solve(factor, differences[:, -1])
        self._level = np.eye(len(years))[-1] - last_noise @ self._surprises
        self._level_variance, self._lead = noise[-1] - last_noise @ last_noise, last_noise @ spans

    def drift(self, kappa: Floats) -> Floats:
        return kappa @ self._drift

    def level(self, kappa: Floats) -> Floats:
        return kappa @ self._level

    def surprises(self, kappa: Floats) -> Floats:
        """The steps less the drift, made independent and each of one year's covariance."""
        return kappa @ self._surprises.T

    def covariance(self, kappa: Floats) -> Floats:
        """The sample covariance of one year's step, with the years counted by their weights."""
        surprises = self.surprises(kappa)
        return surprises @ surprises.T / self._freedom

    def spread(self, ahead: Integers | int, uncertain_drift: bool) -> Floats:
        """The covariance of the forecast error `ahead` years on, as a multiple of one year's."""
        in_drift = (ahead + self._lead) ** 2 / self._information
        return self._level_variance + ahead + uncertain_drift * in_drift


def square_root(covariance: Floats) -> Floats:
    """S with S·S' = covariance: the standard deviations times the correlations' symmetric root.

    Unlike Cholesky's factor, it treats all indices alike, and exists if one is redundant.
    """
    deviations = np.sqrt(np.diag(covariance))
    scale = np.where(deviations > 0, deviations, 1)
    values, vectors = np.linalg.eigh(covariance / scale / scale[:, None])
    return deviations[:, None] * (vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T)


@dataclass(frozen=True, eq=False)
class CohortEffects:
    """γ(c) = a straight line + u(c), with u(c) = φ·u(c - 1) + noise. Any leading axis holds refits.

    The line is by least squares and φ by Yule-Walker, which keeps it between -1 and 1.
    """

    births: Integers
    line: Floats
    deviations: Floats
    persistence: Floats

    @classmethod
    def of(cls, births: Integers, gamma: Floats) -> "CohortEffects":
        terms = powers(births, births, 1)
        line = gamma @ np.linalg.pinv(terms)
        deviations = gamma - line @ terms
        lagged = (deviations[..., 1:] * deviations[..., :-1]) @ (np.diff(births) == 1)
        total = np.maximum(np.sum(deviations**2, axis=-1), np.finfo(float).tiny)
        return cls(births, line, deviations, (lagged / total)[..., None])

    def at(self, births: Integers) -> Floats:
        """γ by birth year: fitted, or else forecast from the previous (or first) fitted cohort."""
        nearest = np.maximum(np.searchsorted(self.births, births, side="right") - 1, 0)
        distance = np.abs(births - self.births[nearest])
        decay = self.persistence ** np.arange(distance.max(initial=0) + 1)
        trend = np.tensordot(self.line, powers(births, self.births, 1), 1)
        return trend + self.deviations[..., nearest] * decay[..., distance]

    @property
    def volatility(self) -> float:
        """The noise's standard deviation, estimated from the residuals u(c) - φ·u(c - 1)."""
        noise = self.deviations[1:] - self.persistence * self.deviations[:-1]
        return float(np.sqrt(np.mean(noise[np.diff(self.births) == 1] ** 2)))

    def responses(self, births: Integers) -> Floats:
        """How these cohorts' γ move with a standard shock to each cohort after the last fitted."""
        later = np.arange(self.births[-1] + 1, max(births.max(), self.births[-1]) + 1)
        lags = births - later[:, None]
        return self.volatility * np.where(lags >= 0, self.persistence ** np.abs(lags), 0)

    def select(self, refits: slice | Integers) -> "CohortEffects":
        line, deviations = self.line[refits], self.deviations[refits]
        return replace(self, line=line, deviations=deviations, persistence=self.persistence[refits])

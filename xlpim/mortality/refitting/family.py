"""One-year refits of any model of the family, many at a time.

Each is found from an anchor, a full fit to some other new year. The first anchor is the expected
year. Scenarios too far from it are split in two, and each half gets one of its own as an anchor.
"""

from dataclasses import replace

import numpy as np

from xlpim.arrays import Flags, Floats, Integers
from xlpim.mortality.data import FitError, MortalityData
from xlpim.mortality.fitting.family import STEEPEST_TREND, maximise
from xlpim.mortality.fitting.likelihood import Likelihood
from xlpim.mortality.models import Model, Parameters
from xlpim.mortality.refitting.anchor import Anchor
from xlpim.mortality.refitting.refitter import RefittedParameters

_MOST_FULL_STEPS = 60
# Well above the limit of a first fit, so that a fit near that limit is not refitted two ways.
_RUNAWAY_TREND = 3 * STEEPEST_TREND
# Past this share of failures in a batch, the rest would take minutes and the tail mean nothing.
_MOST_FAILURES, _FEW_FAILURES = 0.05, 3


class FamilyRefitter:
    def __init__(
        self, model: Model, data: MortalityData, fit: Parameters, expected: Floats
    ) -> None:
        self._model, self._data, self._births = model, data, fit.births
        self._likelihood = Likelihood(model, data.with_next_year(expected))
        guess = replace(fit, kappa=np.column_stack([fit.kappa, fit.kappa[:, -1]]))
        vector, converged = maximise(self._likelihood, self._likelihood.pack(guess))
        if not converged:
            raise FitError(f"the {model.title} fit does not converge once a year is added")
        self._anchor = Anchor(self._likelihood, vector, fit.births)

    def refit(self, deaths: Floats) -> RefittedParameters:
        vectors = np.empty((len(deaths), self._likelihood.size))
        converged, failures = np.ones(len(deaths), bool), 0
        waiting = [(self._anchor, np.arange(len(deaths)))]
        while waiting:
            anchor, rows = waiting.pop()
            vectors[rows], reached = anchor.refit(deaths[rows])
            for half in _halves(anchor, deaths, rows[~reached]):
                middle, others = half[len(half) // 2], np.delete(half, len(half) // 2)
                likelihood = Likelihood(self._model, self._data.with_next_year(deaths[middle]))
                vectors[middle], converged[middle] = maximise(
                    likelihood, anchor.vector, _MOST_FULL_STEPS
                )
                failures += not converged[middle]
                if failures > max(_MOST_FAILURES * len(deaths), _FEW_FAILURES):
                    raise FitError(f"the {self._model.title} fit fails in many simulated years")
                if len(others):
                    nearer = (
                        Anchor(likelihood, vectors[middle].copy(), self._births)
                        if converged[middle]
                        else anchor
                    )
                    waiting.append((nearer, others))
        if self._model.has_ridge and not self._model.level_cohorts:
            self._level_runaways(deaths, vectors, converged)
        return RefittedParameters(self._likelihood.unpack(vectors), converged)

    def _level_runaways(self, deaths: Floats, vectors: Floats, converged: Flags) -> None:
        """Where γ's trend has run away, refit with none, as a fit to those data would be."""
        trends = np.polyfit(self._likelihood.births, vectors[:, self._likelihood.gamma].T, 1)[0]
        level = replace(self._model, level_cohorts=True)
        for row in np.flatnonzero(~converged | (np.abs(trends) > _RUNAWAY_TREND)):
            likelihood = Likelihood(level, self._data.with_next_year(deaths[row]))
            start = likelihood.pack(self._likelihood.unpack(self._anchor.vector))
            vectors[row], converged[row] = maximise(likelihood, start, _MOST_FULL_STEPS)


def _halves(anchor: Anchor, deaths: Floats, rows: Integers) -> list[Integers]:
    """In order along the direction in which their parameters move furthest."""
    if len(rows) > 2:
        moves = anchor.first_moves(deaths[rows])
        rows = rows[np.argsort(np.linalg.svd(moves, full_matrices=False).U[:, 0], kind="stable")]
    return [half for half in np.array_split(rows, 2) if len(half)]

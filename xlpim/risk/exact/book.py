"""The idiosyncratic CDR of several cohorts without simulation: Σ (E[Z] - Z)·η(U(t+1)).

Given the fund the cohorts are independent, so their distributions are convolved, whatever the signs
of their η. That is done at a number of the fund's shocks, which are then mixed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats
from xlpim.model.policies import Lives
from xlpim.risk.exact.cohort import SCR_TOLERANCE, Accuracy, surprise_moments
from xlpim.risk.exact.convolution import Lattices, Term, convolve
from xlpim.risk.exact.mixture import FundMixture
from xlpim.risk.measures import Discrete, Distribution, scr
from xlpim.tasks import Workers, chunks
from xlpim.valuation.year_end import YearEndValue

_REACH, _FIRST_PER_UNIT, _MOST_PER_UNIT = 5, 2, 128
# So few linked cohorts make a lumpy distribution, and cost little at more shocks.
_FEW_LINKED = 10
_FIRST_POINTS, _MOST_POINTS = 2**11, 2**21
# Points × shocks that are held, and that one task takes.
_MOST_CELLS, _TASK_CELLS = 2**24, 2**17
# Points × terms that cost nothing to speak of, where there is only one shock.
_FREE_CELLS = 2**18
_MOST_ENUMERATED = 2**14
# A cohort's distribution is kept to this share of each amount, well within the SCR's tolerance.
_KEPT_DETAIL = 2.5e-4


@dataclass(frozen=True, eq=False)
class CohortRisk:
    """A cohort's E[Z] - Z, and its η."""

    term: Term
    sum_at_risk: YearEndValue

    @classmethod
    def of(
        cls, lives: Lives, q: float, surprise: Discrete, sum_at_risk: YearEndValue
    ) -> "CohortRisk":
        moments = surprise_moments(lives, q)
        return cls(
            Term.of(surprise.thinned(_KEPT_DETAIL), moments.variance, moments.third), sum_at_risk
        )


def book_distribution(
    sources: Sequence[CohortRisk], confidence: float, workers: Workers
) -> tuple[Distribution, Accuracy]:
    """Refined until it meets the tolerances, or as far as the limits allow."""
    linked = [source for source in sources if source.sum_at_risk.depends_on_fund]
    fixed = [source for source in sources if not source.sum_at_risk.depends_on_fund]
    if not linked and math.prod(len(s.term.distribution.values) for s in fixed) <= _MOST_ENUMERATED:
        return _enumerated(fixed), Accuracy()
    points, per_unit = _FIRST_POINTS, _FIRST_PER_UNIT
    if not linked:
        points = max(points, _power_of_two(_FREE_CELLS / len(fixed) / 4))
    elif len(linked) < _FEW_LINKED:
        per_unit *= 2
    # Two refinements of the shocks can agree by chance, so three must.
    solver, needed, found = _Solver(fixed, linked, points, workers), 3 if linked else 2, []
    while True:
        mixture, (sd, skewness) = solver.mixture(per_unit)
        found.append(scr(mixture, confidence))
        change = float(np.ptp(found[-needed:])) / (abs(found[-1]) or 1.0)
        change = change if len(found) >= needed else 1.0
        resolution = mixture.resolution(1 - confidence)
        accuracy = Accuracy(points, sd, skewness, change, resolution, rescaled=True)
        if accuracy.within_tolerance:
            return mixture, accuracy
        if linked and accuracy.grid_is_fine:
            per_unit *= 2
        else:
            points = max(_power_of_two(points * min(resolution / SCR_TOLERANCE, 64)), 2 * points)
            solver, found = _Solver(fixed, linked, points, workers), [] if linked else found
        cells = points * (2 * _REACH * per_unit if linked else 1)
        if per_unit > _MOST_PER_UNIT or points > _MOST_POINTS or cells > _MOST_CELLS:
            return mixture, accuracy


class _Solver:
    """On grids of one size. What it finds at a shock is kept for the next refinement."""

    def __init__(
        self, fixed: list[CohortRisk], linked: list[CohortRisk], points: int, workers: Workers
    ) -> None:
        self._fixed, self._linked, self._points, self._workers = fixed, linked, points, workers
        self._found: dict[float, tuple[Floats, ...]] = {}
        self._terms: list[Term] = []

    def mixture(self, per_unit: int) -> tuple[FundMixture, list[float]]:
        """With its errors in the standard deviation and the skewness."""
        shocks, volatility = np.zeros(1), 0.0
        if self._linked:
            shocks = np.arange(-_REACH * per_unit, _REACH * per_unit + 1) / per_unit
            volatility = self._linked[0].sum_at_risk.market.fund.volatility
            self._add(np.array([shock for shock in shocks if shock not in self._found]))
        else:
            self._keep(shocks, self._of_fixed(self._points))
        *grids, sd, skewness = map(np.array, zip(*map(self._found.get, shocks), strict=True))
        mixture = FundMixture(shocks, volatility, *grids)
        return mixture, [float(mixture.weights @ errors) for errors in (sd, skewness)]

    def _add(self, shocks: Floats) -> None:
        self._terms = self._terms or [*(s.term for s in self._linked), *self._fixed_as_one()]
        factors = np.ones((len(self._terms), len(shocks)))
        factors[: len(self._linked)] = [source.sum_at_risk.at(shocks) for source in self._linked]
        parts = chunks(len(shocks), max(_TASK_CELLS // self._points, 1))
        items = (np.ascontiguousarray(factors[:, part]) for part in parts)
        found = self._workers.map(_at_shocks, (self._terms, self._points), items)
        for part, lattices in zip(parts, found, strict=True):
            self._keep(shocks[part], lattices)

    def _keep(self, shocks: Floats, lattices: Lattices) -> None:
        self._found.update(zip(shocks, zip(*vars(lattices).values(), strict=True), strict=True))

    def _of_fixed(self, points: int) -> Lattices:
        factors = np.array([[source.sum_at_risk.central] for source in self._fixed])
        return convolve([source.term for source in self._fixed], factors, points)

    def _fixed_as_one(self) -> list[Term]:
        if not self._fixed:
            return []
        found = self._of_fixed(2 * self._points)
        kept = np.flatnonzero(found.masses[0] > 1e-15)
        whole = Discrete(found.start[0] + found.step[0] * kept, found.masses[0, kept])
        scaled = [(source.term, source.sum_at_risk.central) for source in self._fixed]
        variance = math.fsum(term.variance * factor**2 for term, factor in scaled)
        return [Term.of(whole, variance, math.fsum(t.third * factor**3 for t, factor in scaled))]


def _enumerated(fixed: list[CohortRisk]) -> Discrete:
    values, chances = np.zeros(1), np.ones(1)
    for source in fixed:
        own = source.term.distribution
        values = np.add.outer(values, own.values * source.sum_at_risk.central).ravel()
        chances = np.outer(chances, own.probabilities).ravel()
    order = np.argsort(values, kind="stable")
    return Discrete(values[order], chances[order])


def _at_shocks(shared: tuple[list[Term], int], factors: Floats) -> Lattices:
    return convolve(shared[0], factors, shared[1])


def _power_of_two(least: float) -> int:
    return int(2 ** np.ceil(np.log2(least)))

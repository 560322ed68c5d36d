"""How several populations move together: by the correlation of their indices' historical steps."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from xlpim.arrays import Floats
from xlpim.mortality.population import Population
from xlpim.mortality.time_series import Walk, square_root

# Beyond one for each index, two populations need this many common years to show a correlation.
_SPARE_YEARS = 4


class Dependence:
    """Each population keeps the covariance of its own history. A pair's standardised shocks are
    correlated as they were in the years that both have."""

    def __init__(self, populations: Sequence[Population]) -> None:
        self.populations = list(populations)
        ends = np.cumsum([0, *(len(population.fit.b) for population in populations)]).tolist()
        self._rows = dict(zip(populations, map(slice, ends, ends[1:]), strict=True))
        self.unmeasured: list[tuple[Population, Population]] = []
        matrix = np.eye(ends[-1])
        for one, other in combinations(populations, 2):
            if (block := _cross_correlation(one, other)) is None:
                self.unmeasured.append((one, other))
            else:
                matrix[self._rows[one], self._rows[other]] = block
                matrix[self._rows[other], self._rows[one]] = block.T
        # Pairs over different years need not fit together. The root drops what is impossible, and
        # each population's shocks are then made standard again.
        self._root = square_root(matrix)
        for rows in self._rows.values():
            left, _, right = np.linalg.svd(self._root[rows], full_matrices=False)
            self._root[rows] = left @ right

    def mixed(self, population: Population, normals: Sequence[Floats]) -> Floats:
        """One population's standard normals, from independent ones for each population."""
        return np.hstack(normals) @ self._root[self._rows[population]].T

    def correlation(self, one: Population, other: Population) -> float:
        """Between the two first indices, which carry the general level of mortality."""
        first, second = (p.shock_scale[0] @ self._root[self._rows[p]] for p in (one, other))
        size = np.linalg.norm(first) * np.linalg.norm(second)
        return float(first @ second / size) if size else 0.0


def _cross_correlation(one: Population, other: Population) -> Floats | None:
    years, *columns = np.intersect1d(one.data.years, other.data.years, return_indices=True)
    weights = np.minimum(one.data.weights[columns[0]], other.data.weights[columns[1]])
    if weights.sum() < len(one.fit.b) + len(other.fit.b) + _SPARE_YEARS:
        return None
    walk = Walk(years, weights)
    indices = [p.fit.kappa[:, common] for p, common in zip((one, other), columns, strict=True)]
    first, second = (np.linalg.pinv(square_root(walk.covariance(k))) @ k for k in indices)
    return walk.covariance(np.vstack([first, second]))[: len(first), len(first) :]

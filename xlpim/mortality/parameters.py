"""A model's parameters, and the one form of them that its constraints pick out."""

from dataclasses import dataclass, field, replace

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.mortality.models import Model


@dataclass(frozen=True, eq=False)
class Parameters:
    """a by age, b by index and age, κ by index and year, and γ for the cohorts in `births`.

    Any leading axis holds refits.
    """

    ages: Integers
    years: Integers
    a: Floats
    b: Floats
    kappa: Floats
    births: Integers = field(default_factory=lambda: np.zeros(0, int))
    gamma: Floats = field(default_factory=lambda: np.zeros(0))

    def age_period(self, kappa: Floats) -> Floats:
        """a + Σ b·κ by age, for one year's indices."""
        return self.a + self.loaded(kappa)

    def loaded(self, indices: Floats) -> Floats:
        return (indices[..., None, :] @ self.b)[..., 0, :]

    def normalised(self, model: Model) -> "Parameters":
        """The same rates under the model's constraints, whatever constraints these obey."""
        a, b, kappa, gamma = self.a, self.b, self.kappa, self.gamma
        if model.cohort_degree is not None:
            degree = model.cohort_degree
            trend = gamma @ np.linalg.pinv(powers(self.births, self.births, degree))
            gamma = gamma - trend @ powers(self.births, self.births, degree)
            moved = powers(self.years - self.ages[:, None], self.births, degree)
            if model.static_age:
                a, moved = a + trend @ moved.mean(axis=2), moved - moved.mean(axis=2, keepdims=True)
            kappa = kappa + np.tensordot(
                trend, np.linalg.pinv(model.loadings(self.ages).T) @ moved, 1
            )
        if model.static_age:
            centre = kappa.mean(axis=-1)
            a, kappa = a + self.loaded(centre), kappa - centre[..., None]
        if model.age_terms is None:
            scale = b.sum(axis=-1, keepdims=True)
            b, kappa = b / scale, kappa * scale
        return replace(self, a=a, b=b, kappa=kappa, gamma=gamma)


def powers(births: Integers, fitted: Integers, degree: int) -> Floats:
    """1, c, c², ... on a new first axis, with c running from -1 to 1 over the `fitted` cohorts."""
    scaled = 2 * (births - fitted[0]) / (fitted[-1] - fitted[0]) - 1
    return np.array([scaled**power for power in range(degree + 1)])

"""Lee-Carter's parameters, log m(x, t) = a(x) + b(x)·κ(t), as its own two fitters hold them."""

from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.mortality.models import MODELS, Parameters


@dataclass(frozen=True, eq=False)
class LeeCarter:
    """Any leading axis holds refits."""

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

"""β on today's forecast less β on each revised one, at t+1, per unit of sum insured."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.risk.simulation.scenarios import FUND_SHOCKS
from xlpim.valuation.year_end import Position

_SHOCKS = np.linspace(-6, 6, 49)
# Terms smaller than this share of the first are dropped.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class SurvivalChanges:
    """By refit, today's less the revised chance of living 1, 2, ... years from t+1. Cohorts of one
    age and mortality share them, and β is linear in them."""

    values: Floats

    @classmethod
    def of(cls, q: Floats, revised_q: Floats) -> "SurvivalChanges":
        """Both start at t+1."""
        revised = np.cumprod(1 - revised_q, axis=-1)
        return cls(np.subtract(np.cumprod(1 - q), revised, out=revised))

    @cached_property
    def products(self) -> Floats:
        return self.values.T @ self.values


@dataclass(frozen=True, eq=False)
class Release:
    """A sum of a few terms, each a number for the refit times one for the fund's shock."""

    by_refit: Floats
    by_fund: Floats | None = None

    @classmethod
    def of(cls, position: Position, changes: SurvivalChanges) -> "Release":
        worth, years = position.survival_values(), len(position.q) - 1
        values = changes.values[:, :years]
        if not worth.depends_on_fund:
            return cls(values @ worth.sample(np.zeros(1))[:, 0])
        # The principal components of the table of refits by shocks, which is never formed.
        table = worth.sample(_SHOCKS) * np.exp(-(_SHOCKS**2) / 8)
        products = changes.products[:years, :years]
        sizes, components = np.linalg.eigh(table.T @ products @ table)
        kept = sizes > max(_NEGLIGIBLE**2 * sizes[-1], 0)
        mixtures = table @ components[:, kept]
        by_fund = worth.combined(mixtures.T @ products / sizes[kept, None]).sample(FUND_SHOCKS)
        return cls(values @ mixtures, np.ascontiguousarray(by_fund.T))

    def at(self, refits: Integers, funds: Integers) -> Floats:
        if self.by_fund is None:
            return self.by_refit[refits]
        rows = self.by_refit.take(refits, axis=0), self.by_fund.take(funds, axis=0)
        return np.einsum("ij,ij->i", *rows)

"""Trend risk: what a revision of the forecast releases from a survivor's best estimate at t+1."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.risk.simulation.scenarios import FUND_SHOCKS
from xlpim.valuation.pricer import Position

_SHOCKS = np.linspace(-6, 6, 49)
# Terms smaller than this share of the first are dropped.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class SurvivalChanges:
    """By refit, today's less the revised chance of living 1, 2, ... years from t+1. Cohorts of one
    age and mortality share them, and the best estimate is linear in them."""

    values: Floats

    @classmethod
    def of(cls, q: Floats, revised_q: Floats) -> "SurvivalChanges":
        """Both sets of q start with the year after the coming one."""
        revised = np.cumprod(1 - revised_q, axis=-1)
        return cls(np.subtract(np.cumprod(1 - q), revised, out=revised))

    @cached_property
    def products(self) -> Floats:
        return self.values.T @ self.values


@dataclass(frozen=True, eq=False)
class Release:
    """Today's less the revised best estimate, per unit of sum insured, by refit and fund shock.

    It is kept as a sum of a few terms, each a number for the refit times one for the shock.
    """

    by_refit: Floats
    by_fund: Floats | None = None

    @classmethod
    def of(cls, unit: Position, changes: SurvivalChanges) -> "Release":
        """release = Σ Δp(k)·V(k), with V the survival values of the single policy in `unit`."""
        funds = unit.policies.fund_values[:, None] * unit.market.fund.growth(_SHOCKS)
        table = unit.sensitivities(funds).survival_values[0, 1:]
        years = len(table)
        if np.all(table == table[:, :1]):
            return cls(changes.values[:, :years] @ table[:, 0])
        # The principal components of the table of refits by shocks, which is never formed.
        table, products = table * np.exp(-(_SHOCKS**2) / 8), changes.products[:years, :years]
        sizes, components = np.linalg.eigh(table.T @ products @ table)
        kept = sizes > max(_NEGLIGIBLE**2 * sizes[-1], 0)
        mixtures = table @ components[:, kept]
        shapes = np.insert(mixtures.T @ products / sizes[kept, None], 0, 0.0, axis=1)
        by_fund = unit.change_in_value(shapes).sample(FUND_SHOCKS)
        return cls(changes.values[:, :years] @ mixtures, np.ascontiguousarray(by_fund.T))

    def at(self, refits: Integers, funds: Integers) -> Floats:
        if self.by_fund is None:
            return self.by_refit[refits]
        rows = self.by_refit.take(refits, axis=0), self.by_fund.take(funds, axis=0)
        return np.einsum("ij,ij->i", *rows)

"""What a cohort pays and receives, per unit of sum insured."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from xlpim.arrays import Floats


class Product(StrEnum):
    ENDOWMENT = "endowment"
    TERM = "term"
    PURE_ENDOWMENT = "pure_endowment"
    WHOLE_LIFE = "whole_life"
    ANNUITY = "annuity"


class Benefit(StrEnum):
    """One benefit unit at policy year τ: 1, U(τ), or max(U(τ), (1+g)^τ)."""

    FIXED = "fixed"
    UNIT_LINKED = "unit_linked"
    EQUITY_LINKED = "equity_linked"


class Premium(StrEnum):
    SINGLE = "single"
    ANNUAL = "annual"


@dataclass(frozen=True)
class Contract:
    """The terms that a cohort shares. Schedules are indexed by anniversary, 0 to `term`."""

    product: Product
    entry_age: int
    term: int
    premium: Premium
    benefit: Benefit = Benefit.FIXED
    guarantee_rate: float = 0.0

    @property
    def is_linked(self) -> bool:
        return self.benefit is not Benefit.FIXED

    def death_benefits(self) -> Floats:
        """Units paid at each anniversary for a death in the year that it ends."""
        units = np.zeros(self.term + 1)
        if self.product in (Product.ENDOWMENT, Product.TERM, Product.WHOLE_LIFE):
            units[1:] = 1
        return units

    def survival_benefits(self) -> Floats:
        """Units paid at each anniversary to a life that reaches it."""
        units = np.zeros(self.term + 1)
        if self.product is Product.ANNUITY:
            units[1:] = 1
        elif self.product in (Product.ENDOWMENT, Product.PURE_ENDOWMENT):
            units[-1] = 1
        return units

    def premiums_due(self) -> Floats:
        """1 where a premium falls due: at 0 if single, at 0..n-1 if annual."""
        due = np.zeros(self.term + 1)
        due[: self.term if self.premium is Premium.ANNUAL else 1] = 1
        return due

    def guarantees(self) -> Floats:
        """(1+g)^τ, the least that an equity-linked unit pays at each anniversary."""
        return (1 + self.guarantee_rate) ** np.arange(self.term + 1.0)

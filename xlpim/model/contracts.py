"""A contract's terms. `legs.py` turns them into payments."""

from dataclasses import dataclass
from enum import StrEnum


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
    """The terms that a policy was written on. `term` counts years from inception."""

    product: Product
    entry_age: int
    term: int
    premium: Premium
    benefit: Benefit = Benefit.FIXED
    guarantee_rate: float = 0.0

    @property
    def is_linked(self) -> bool:
        return self.benefit is not Benefit.FIXED

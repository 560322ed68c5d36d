"""A contract's terms, and the few legs of payments that follow from them.

This is the only place that knows what each product pays. Arrays have a row for each policy, or a
single row that all the policies share, and schedules have a column for each anniversary from now.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xlpim.arrays import Flags, Floats

BENEFIT, PREMIUM = "benefit", "premium"

# An array for each field of Contract.
Terms = Mapping[str, NDArray[Any]]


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
    HALF_YEARLY = "half_yearly"
    QUARTERLY = "quarterly"
    MONTHLY = "monthly"
    RECURRENT = "recurrent"
    PAID = "paid"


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


@dataclass(frozen=True, eq=False)
class Leg:
    """The units that one unit of a leg pays at each anniversary.

    `on_death` is for a death in the year that has just ended. A life still in force gets
    `in_arrears` just before a valuation on that day, and `in_advance` just after it. A unit is 1 in
    cash; or, where `is_linked`, a fund unit that pays at least `guarantee`.
    """

    on_death: Floats
    in_arrears: Floats
    in_advance: Floats
    guarantee: Floats
    is_linked: Flags

    def later(self, years: int) -> "Leg":
        """What is left at a valuation this many years on."""
        schedules = self.on_death, self.in_arrears, self.in_advance, self.guarantee
        on_death, in_arrears, in_advance, guarantee = (each[:, years:] for each in schedules)
        is_future = np.arange(on_death.shape[1]) > 0
        return Leg(
            on_death * is_future, in_arrears * is_future, in_advance, guarantee, self.is_linked
        )


def terms_of(contracts: Sequence[Contract]) -> Terms:
    names = (field.name for field in fields(Contract))
    return {name: np.array([getattr(each, name) for each in contracts]) for name in names}


def legs_of(terms: Terms, elapsed: ArrayLike) -> dict[str, Leg]:
    """The legs of contracts at anniversary `elapsed`, out to the end of the longest.

    At anniversary τ of a term of n years, a death benefit is due for τ = 1..n, a maturity benefit
    at n, an annuity for τ = 1..n, and a premium at 0 or for τ = 0..n-1. The guarantee is (1+g)^τ.

    >>> endowment = Contract(Product.ENDOWMENT, entry_age=50, term=3, premium=Premium.ANNUAL)
    >>> benefit, premium = legs_of(terms_of([endowment]), elapsed=1).values()
    >>> benefit.on_death.tolist(), benefit.in_arrears.tolist(), premium.in_advance.tolist()
    ([[0.0, 1.0, 1.0]], [[0.0, 0.0, 1.0]], [[1.0, 1.0, 0.0]])
    """

    def has(name: str, *choices: str) -> Flags:
        return np.logical_or.reduce([terms[name] == choice for choice in choices])[:, None]

    term, now = terms["term"][:, None], np.reshape(elapsed, (-1, 1))
    anniversary = now + np.arange(np.max(term - now) + 1)
    is_covered = (now < anniversary) & (anniversary <= term)
    on_death = has("product", Product.ENDOWMENT, Product.TERM, Product.WHOLE_LIFE)
    at_maturity = has("product", Product.ENDOWMENT, Product.PURE_ENDOWMENT) & (anniversary == term)
    guarantee = (1 + terms["guarantee_rate"][:, None]) ** anniversary
    premium_term = np.where(has("premium", Premium.ANNUAL), term, 1)
    nothing = np.zeros(is_covered.shape)
    return {
        BENEFIT: Leg(
            on_death=1.0 * (is_covered & on_death),
            in_arrears=1.0 * (is_covered & (at_maturity | has("product", Product.ANNUITY))),
            in_advance=nothing,
            guarantee=guarantee * has("benefit", Benefit.EQUITY_LINKED),
            is_linked=~has("benefit", Benefit.FIXED),
        ),
        PREMIUM: Leg(
            on_death=nothing,
            in_arrears=nothing,
            in_advance=1.0 * (anniversary < premium_term),
            guarantee=nothing,
            is_linked=np.zeros(term.shape, bool),
        ),
    }

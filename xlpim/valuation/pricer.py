"""The valuation portfolio (VaPo), the premium and the best estimate, per unit of sum insured.

A valuation at anniversary t comes after the benefits due at t and before the premium due at t.
`q` holds the death probabilities of the years still to run on its last axis. Any axes before
that hold scenarios.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats
from xlpim.model.contracts import Benefit, Contract
from xlpim.model.market import Market


@dataclass(frozen=True, eq=False)
class Payments:
    """Expected numbers of benefit units and of premiums, 0, 1, 2, ... years from now."""

    benefits: Floats
    premiums: Floats


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Amounts of each instrument by maturity, 0, 1, 2, ... years from now."""

    benefit_bonds: Floats
    premium_bonds: Floats  # negative: the insurer receives them
    fund_units: Floats
    puts: Floats
    strikes: Floats

    def bond_value(self, market: Market) -> Floats:
        discount = market.curve.discount[: len(self.strikes)]
        return (self.benefit_bonds + self.premium_bonds) @ discount

    def price(self, market: Market, fund_value: float) -> Floats:
        """Σ bonds·P(k) + Σ units·U + Σ puts·Put(U, k)."""
        return (
            self.bond_value(market)
            + self.fund_units.sum(axis=-1) * fund_value
            + self.puts @ market.put_prices(fund_value, self.strikes)
        )


@dataclass(frozen=True)
class Holding:
    """One line of the hedging portfolio."""

    instrument: str
    maturity: int
    strike: float | None
    amount: float
    price: float

    @property
    def value(self) -> float:
        return self.amount * self.price


def expected_payments(contract: Contract, elapsed: int, q: Floats) -> Payments:
    """Payments k years after anniversary t = `elapsed`, for a life in force at t.

    With p(k) the chance of living k more years:
    benefits(k) = p(k-1)·q(k)·death(t+k) + p(k)·survival(t+k) for k ≥ 1, and
    premiums(k) = p(k)·due(t+k) for k ≥ 0.
    """
    alive = np.ones((*q.shape[:-1], q.shape[-1] + 1))
    np.cumprod(1 - q, axis=-1, out=alive[..., 1:])
    return payments_given(contract, elapsed, alive, alive[..., :-1] * q)


def payments_given(contract: Contract, elapsed: int, alive: Floats, dying: Floats) -> Payments:
    """From the chances of being alive after 0, 1, ... years, and of dying in each year."""
    benefits = np.zeros_like(alive)
    benefits[..., 1:] = (
        dying * contract.death_benefits()[elapsed + 1 :]
        + alive[..., 1:] * contract.survival_benefits()[elapsed + 1 :]
    )
    return Payments(benefits, alive * contract.premiums_due()[elapsed:])


def replicate(contract: Contract, elapsed: int, payments: Payments, premium: float) -> Portfolio:
    """The instruments that pay `payments`: a benefit unit is a bond, a fund unit, or a fund
    unit and a put struck at the guarantee. A premium is cash of `premium`."""
    units, nothing = payments.benefits, np.zeros_like(payments.benefits)
    return Portfolio(
        benefit_bonds=units if contract.benefit is Benefit.FIXED else nothing,
        premium_bonds=-premium * payments.premiums,
        fund_units=nothing if contract.benefit is Benefit.FIXED else units,
        puts=units if contract.benefit is Benefit.EQUITY_LINKED else nothing,
        strikes=contract.guarantees()[elapsed:],
    )


def valuation_portfolio(contract: Contract, elapsed: int, q: Floats, premium: float) -> Portfolio:
    """The VaPo at anniversary `elapsed`. Its price on best-estimate q is the best estimate."""
    return replicate(contract, elapsed, expected_payments(contract, elapsed, q), premium)


def premium_rate(contract: Contract, q: Floats, market: Market) -> float:
    """The premium that makes the VaPo on `q` worth zero at inception, with U = 1."""
    payments = expected_payments(contract, 0, q)
    benefits = replicate(contract, 0, payments, premium=0.0).price(market, fund_value=1.0)
    return float(benefits / (payments.premiums @ market.curve.discount[: contract.term + 1]))


def holdings(
    portfolio: Portfolio, market: Market, fund_value: float, sum_insured: float
) -> list[Holding]:
    """The portfolio as a table, scaled to `sum_insured`. Its values add up to the price."""
    count = len(portfolio.strikes)
    discount = market.curve.discount[:count]
    instruments = {
        "benefit_bond": (portfolio.benefit_bonds, discount),
        "premium_bond": (portfolio.premium_bonds, discount),
        "fund_unit": (portfolio.fund_units, np.full(count, fund_value)),
        "put": (portfolio.puts, market.put_prices(fund_value, portfolio.strikes)),
    }
    return [
        Holding(
            instrument=name,
            maturity=int(maturity),
            strike=float(portfolio.strikes[maturity]) if name == "put" else None,
            amount=float(sum_insured * amounts[maturity]),
            price=float(prices[maturity]),
        )
        for name, (amounts, prices) in instruments.items()
        for maturity in np.flatnonzero(amounts)
    ]


def present_values(lines: Iterable[Holding], years: int) -> Floats:
    """Those of the benefits and of the premiums, both positive, 0 to `years` years from now."""
    values = np.zeros((2, years + 1))
    for line in lines:
        is_premium = line.instrument == "premium_bond"
        values[int(is_premium), line.maturity] += -line.value if is_premium else line.value
    return values

"""Amounts at t+1, per unit of sum insured, as functions of the year's fund shock Z."""

from dataclasses import dataclass, replace

import numpy as np

from xlpim.arrays import Floats
from xlpim.model.contracts import Contract
from xlpim.model.market import Market
from xlpim.valuation.pricer import (
    Payments,
    Portfolio,
    expected_payments,
    payments_given,
    replicate,
    valuation_portfolio,
)

# Holdings that cancel to within this share of their size cancel exactly; the rest is rounding.
_ROUNDING = 1e-14

_NODE_STEP = 1 / 16
_NODES = np.arange(-6.5, 6.5 + _NODE_STEP / 2, _NODE_STEP)


@dataclass(frozen=True, eq=False)
class YearEndValue:
    """cash + units·U + Σ puts(k)·Put(U, k) at U = U(t+1). A leading axis holds sets."""

    cash: Floats
    units: Floats
    puts: Floats
    strikes: Floats
    market: Market  # at t+1
    fund_value: float  # at t

    @property
    def depends_on_fund(self) -> bool:
        return self.market.fund.volatility > 0 and bool(self.units.any() or self.puts.any())

    @property
    def kink(self) -> float | None:
        """The shock at which a put that expires at t+1 starts to pay, if there is one."""
        if not (self.depends_on_fund and self.puts[..., 0].any()):
            return None
        return self.market.fund.shock_for(self.strikes[0] / self.fund_value)

    @property
    def central(self) -> float:
        """The value at Z = 0: the only one, if it does not depend on the fund."""
        return float(self.at(np.zeros(1))[0])

    def at(self, shocks: Floats) -> Floats:
        """The exact value at each shock, for a single set of holdings."""
        fund = self._fund(shocks)
        value = self.cash + self.units * fund
        if self.puts.any():
            value = value + self.market.put_prices(fund, self.strikes) @ self.puts
        return value

    def sample(self, shocks: Floats) -> Floats:
        """The value at many shocks, on the last axis, at a cost that does not grow with the term.

        Puts with a year or more to run are smooth in the shock, so they are read from a table by
        cubic interpolation, to about 1e-7 of a unit.
        """
        fund = self._fund(shocks)
        value = np.asarray(self.cash)[..., None] + np.asarray(self.units)[..., None] * fund
        if self.puts.any():
            value += self.puts[..., :1] * np.maximum(self.strikes[0] - fund, 0)
            value += _interpolate(self.puts[..., 1:] @ self._time_values, shocks)
        return value

    def combined(self, weights: Floats) -> "YearEndValue":
        """Weighted sums of the sets of holdings."""
        cash, units, puts = (weights @ part for part in (self.cash, self.units, self.puts))
        return replace(self, cash=cash, units=units, puts=puts)

    @property
    def _time_values(self) -> Floats:
        return self.market.put_prices(self._fund(_NODES), self.strikes)[:, 1:].T

    def _fund(self, shocks: Floats) -> Floats:
        return self.fund_value * self.market.fund.growth(shocks)


@dataclass(frozen=True, eq=False)
class Position:
    """A contract at anniversary t = `elapsed`, with the q of the years still to run."""

    contract: Contract
    elapsed: int
    q: Floats
    premium: float
    market: Market
    fund_value: float

    def portfolio(self) -> Portfolio:
        return valuation_portfolio(self.contract, self.elapsed, self.q, self.premium)

    @property
    def value(self) -> float:
        """The best estimate per unit of sum insured."""
        return float(self.portfolio().price(self.market, self.fund_value))

    def sum_at_risk(self) -> YearEndValue:
        """η = death benefit - survival benefit - β, at t+1, with β on today's mortality."""
        contract, year_end = self.contract, self.elapsed + 1
        if_alive = expected_payments(contract, year_end, self.q[1:])
        if_dead = Payments(np.zeros_like(if_alive.benefits), np.zeros_like(if_alive.premiums))
        if_alive.benefits[0] = contract.survival_benefits()[year_end]
        if_dead.benefits[0] = contract.death_benefits()[year_end]
        return self._difference(if_dead, if_alive)

    def survival_values(self) -> YearEndValue:
        """What β gains for each unit of the chance of living 1, 2, ... years from t+1."""
        alive = np.eye(len(self.q))[1:]
        payments = payments_given(self.contract, self.elapsed + 1, alive, -np.diff(alive))
        return self._difference(payments, Payments(0 * alive, 0 * alive))

    def _difference(self, first: Payments, second: Payments) -> YearEndValue:
        market = self.market.next_year()
        one, other = (
            replicate(self.contract, self.elapsed + 1, payments, self.premium)
            for payments in (first, second)
        )
        return YearEndValue(
            cash=_net(one.bond_value(market), other.bond_value(market)),
            units=_net(one.fund_units.sum(axis=-1), other.fund_units.sum(axis=-1)),
            puts=_net(one.puts, other.puts),
            strikes=one.strikes,
            market=market,
            fund_value=self.fund_value,
        )


def _net(first: Floats, second: Floats) -> Floats:
    difference = first - second
    return np.where(np.abs(difference) > _ROUNDING * np.abs(first), difference, 0.0)


def _interpolate(table: Floats, shocks: Floats) -> Floats:
    """The cubic through the four nodes around each shock."""
    position = (shocks - _NODES[0]) / _NODE_STEP
    node = np.clip(position.astype(np.int64), 1, len(_NODES) - 3)
    x = position - node
    before, here, after, beyond = (table[..., n : len(_NODES) - 3 + n] for n in range(4))
    square, cube = (after - 2 * here + before) / 2, (beyond - before + 3 * (here - after)) / 6
    value = cube.take(node - 1, axis=-1)
    for term in (square, after - here - square - cube, here):
        value *= x
        value += term.take(node - 1, axis=-1)
    return value

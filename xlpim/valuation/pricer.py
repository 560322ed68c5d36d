"""The one pricer: the market price of the payments that policies' legs are expected to make.

A valuation at anniversary t comes after what is due in arrears that day, and before what is due in
advance. Time k counts years from t, and p(k) is the chance that a life in force now is so at k.
Every method works on all the policies at once. Amounts that the insurer pays are positive.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xlpim.arrays import Floats
from xlpim.model.legs import Leg
from xlpim.model.market import Market
from xlpim.model.policies import Policies
from xlpim.valuation.year_end import YearEndValue

# Holdings that cancel to within this share of their size cancel exactly; the rest is rounding.
_ROUNDING = 1e-14


class Sensitivities(NamedTuple):
    """In money at t+1, by policy and by value of the fund.

    `survival_values` has V(k) for k = 1, 2, ... between those two axes: what a unit of p(k) is
    worth. `death_costs` is what a death in the coming year costs, more than survival would.
    """

    survival_values: Floats
    death_costs: Floats


@dataclass(frozen=True, eq=False)
class Position:
    """Policies with their market, and the q of each year still to run. Like the legs, `q` has a row
    for each policy or one for all.

    Two years' cover of 1,000 with q = 0.1 and 0.2, for a premium of 100 a year, at no interest:

    >>> from xlpim.model import legs, market
    >>> cover = legs.Contract(legs.Product.TERM, 60, 2, legs.Premium.ANNUAL)
    >>> policy = Policies.of(legs.terms_of([cover]), elapsed=0, sums_insured=1000, premiums=100)
    >>> no_interest = Market(market.Curve.flat(0, 2), market.Fund())
    >>> position = Position(policy, np.array([[0.1, 0.2]]), no_interest)
    >>> position.values().round(9).tolist(), round(position.sum_at_risk().central, 9)
    ([90.0], 900.0)
    """

    policies: Policies
    q: Floats
    market: Market

    def values(self) -> Floats:
        """Each policy's best estimate: the price of its valuation portfolio (VaPo)."""
        return sum(self.leg_values().values(), np.zeros(1))

    def leg_values(self) -> dict[str, Floats]:
        """amount · Σ units(k)·price(k), by leg and policy."""
        policies, values = self.policies, {}
        for name, units in self.expected_units().items():
            prices = _prices(policies.legs[name], self.market, policies.fund_values[:, None])
            values[name] = policies.amounts[name] * np.vecdot(units, prices[..., 0])
        return values

    def expected_units(self) -> dict[str, Floats]:
        """units(k) = p(k-1)·q(k)·on_death(k) + p(k)·(in_arrears(k) + in_advance(k)), by leg."""
        alive = _alive(self.q)
        dying = np.zeros(alive.shape)
        dying[:, 1:] = alive[:, :-1] * self.q
        return {name: _units(leg, alive, dying) for name, leg in self.policies.legs.items()}

    def sensitivities(self, year_end_funds: Floats) -> Sensitivities:
        """At these values of the fund at t+1, which run across the last axis.

        A value is linear in the p(k). With D(k) and S(k) the prices of what is due at k on death
        and to a life in force, V(k) = S(k) - D(k) + D(k+1). A death costs -Σ p(k)/p(1)·V(k).
        """
        market, total = self.market.later(1), np.zeros(1)
        for name, leg in self.policies.legs.items():
            prices = _prices(leg, market, year_end_funds, start=1)
            on_death = leg.on_death[:, 1:, None] * prices
            values = (leg.in_arrears + leg.in_advance)[:, 1:, None] * prices - on_death
            values[:, :-1] += on_death[:, 1:]
            total = total + self.policies.amounts[name][:, None, None] * values
        return Sensitivities(total, -(_alive(self.q[:, 1:])[:, None] @ total)[:, 0])

    def sum_at_risk(self) -> YearEndValue:
        """One policy's cost of death as a function of the fund. It is the paper's η: the death
        benefit, less the survival benefit and the best estimate at t+1 on today's mortality."""
        return self.change_in_value(-_alive(self.q[0, 1:]))

    def change_in_value(self, changes: Floats) -> YearEndValue:
        """What one policy's value at t+1 gains if p(1), p(2), ... gain `changes` (last axis)."""
        market, [fund_value] = self.market.later(1), self.policies.fund_values
        alive = np.insert(changes, 0, 0.0, axis=-1)
        dying, maturities = -np.diff(alive, prepend=0), np.arange(changes.shape[-1])
        bonds, fund_units, puts, strikes = [0 * changes], [0 * changes], [], []
        for name, leg in self.policies.legs.items():
            [amount], [guarantee] = self.policies.amounts[name], leg.guarantee[:, 1:]
            units = (amount * _units(leg, alive, dying)).reshape(alive.shape)[..., 1:]
            if leg.is_linked.any():
                fund_units.append(units)
            else:
                bonds.append(units * market.curve.discount[maturities])
            puts.append(units)
            strikes.append(guarantee)
        held = np.flatnonzero(np.concatenate(strikes))
        return YearEndValue(
            cash=_net(np.concatenate(bonds, axis=-1)),
            units=_net(np.concatenate(fund_units, axis=-1)),
            puts=np.concatenate(puts, axis=-1)[..., held],
            strikes=np.concatenate(strikes)[held],
            maturities=held % len(maturities),
            market=market,
            fund_value=float(fund_value),
        )

    def due_now(self) -> Floats:
        """What each policy pays in advance, just after the valuation."""
        return self._due("in_advance", 0, self.policies.fund_values)

    def due_at_year_end(self, fund_values: Floats) -> tuple[Floats, Floats]:
        """What each policy pays at t+1 if the life has died, and if it has not."""
        return self._due("on_death", 1, fund_values), self._due("in_arrears", 1, fund_values)

    def later(self, years: int, fund_values: Floats) -> "Position":
        """The survivors' policies this many years on, at today's forward rates and mortality."""
        legs = {name: leg.later(years) for name, leg in self.policies.legs.items()}
        policies = replace(self.policies, legs=legs, fund_values=fund_values)
        return Position(policies, self.q[:, years:], self.market.later(years))

    def first(self, count: int) -> "Position":
        return Position(self.policies.first(count), self.q[:count], self.market)

    def scaled(self, factors: Floats | float) -> "Position":
        return replace(self, policies=self.policies.scaled(factors))

    def _due(self, schedule: str, time: int, fund_values: Floats) -> Floats:
        market, total = self.market.later(time), np.zeros(1)
        for name, leg in self.policies.legs.items():
            price = _prices(leg, market, fund_values[:, None], start=time)[:, 0, 0]
            total = total + self.policies.amounts[name] * getattr(leg, schedule)[:, time] * price
        return total


def _alive(q: Floats) -> Floats:
    """p(0) = 1, p(1), p(2), ... on the last axis."""
    alive = np.ones((*q.shape[:-1], q.shape[-1] + 1))
    np.cumprod(1 - q, axis=-1, out=alive[..., 1:])
    return alive


def _units(leg: Leg, alive: Floats, dying: Floats) -> Floats:
    return dying * leg.on_death + alive * (leg.in_arrears + leg.in_advance)


def _prices(leg: Leg, market: Market, fund_values: Floats, start: int = 0) -> Floats:
    """The price at time `start` of one unit, by policy, due date and value of the fund.

    Cash costs a zero-coupon bond. A fund unit costs the fund's value, plus a put for a guarantee.
    """
    strikes = leg.guarantee[:, start:, None]
    maturities = np.arange(strikes.shape[1])[:, None]
    prices = market.curve.discount[maturities][None]
    if leg.is_linked.any():
        prices = np.where(leg.is_linked[..., None], fund_values[:, None], prices)
    if strikes.any():
        prices = prices + market.put_prices(fund_values[:, None], strikes, maturities)
    return prices


def _net(holdings: Floats) -> Floats:
    total = holdings.sum(axis=-1)
    return np.where(np.abs(total) > _ROUNDING * np.abs(holdings).sum(axis=-1), total, 0.0)

"""An amount at t+1 as a function of the fund's shock over the year."""

from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.market import Market

_NODE_STEP = 1 / 16
_NODES = np.arange(-6.5, 6.5 + _NODE_STEP / 2, _NODE_STEP)


@dataclass(frozen=True, eq=False)
class YearEndValue:
    """cash + units·U + Σ puts·Put(U, strike, maturity), where U is the fund's value at t+1.

    For `sample`, the cash, units and puts may have a leading axis that holds several amounts.
    """

    cash: Floats
    units: Floats
    puts: Floats
    strikes: Floats
    maturities: Integers
    market: Market  # at t+1
    fund_value: float  # at t

    @property
    def depends_on_fund(self) -> bool:
        return self.market.fund.volatility > 0 and bool(self.units.any() or self.puts.any())

    @property
    def kinks(self) -> list[float]:
        """The shocks at which puts that expire at t+1 start to pay."""
        strikes = self.strikes[(self.maturities == 0) & (self.puts != 0) & self.depends_on_fund]
        return [self.market.fund.shock_for(strike / self.fund_value) for strike in strikes]

    @property
    def central(self) -> float:
        """The value at a shock of 0, which is the only value if the fund plays no part."""
        return float(self.at(np.zeros(1))[0])

    def at(self, shocks: Floats) -> Floats:
        """The exact value at each shock."""
        value = self.cash + self.units * self._fund(shocks)
        return value + self._put_prices(shocks) @ self.puts if self.puts.any() else value

    def sample(self, shocks: Floats) -> Floats:
        """The value at many shocks, on the last axis, at a cost that does not grow with the term.

        Puts with a year or more to run are smooth in the shock, so they are read from a table by
        cubic interpolation, to about 1e-7 of a unit.
        """
        fund, expires = self._fund(shocks), self.maturities == 0
        value = np.asarray(self.cash)[..., None] + np.asarray(self.units)[..., None] * fund
        if self.puts.any():
            value += self.puts[..., expires] @ np.maximum(self.strikes[expires, None] - fund, 0)
            value += _interpolate((self.puts * ~expires) @ self._put_prices(_NODES).T, shocks)
        return value

    def _put_prices(self, shocks: Floats) -> Floats:
        return self.market.put_prices(self._fund(shocks)[:, None], self.strikes, self.maturities)

    def _fund(self, shocks: Floats) -> Floats:
        return self.fund_value * self.market.fund.growth(shocks)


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

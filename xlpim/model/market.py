"""The risk-free curve, the fund, and the price of a guarantee."""

from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from xlpim.arrays import Floats, Integers

LONGEST_MATURITY = 200


class Extension(StrEnum):
    CONSTANT_FORWARD = "constant_forward"
    CONSTANT_SPOT = "constant_spot"


@dataclass(frozen=True, eq=False)
class Curve:
    """Annual effective spot rates at rising whole maturities, seen `lag` years from today."""

    maturities: Integers
    spots: Floats
    lag: int = 0

    @classmethod
    def flat(cls, rate: float, years: int) -> "Curve":
        return cls(np.array([years]), np.array([rate]))

    @cached_property
    def discount(self) -> Floats:
        """Bond prices P(0), P(1), ..., with a constant forward rate between given maturities.

        Today P(k) = (1 + spot)^-k. After a lag, they are today's forward prices.

        >>> curve = Curve(np.array([1, 2]), np.array([-0.2, 1.0]))
        >>> curve.discount.round(6).tolist(), curve.later(1).discount.round(6).tolist()
        ([1.0, 1.25, 0.25], [1.0, 0.2])
        """
        given = np.append(0.0, -self.maturities * np.log1p(self.spots))
        times = np.arange(self.lag, self.maturities[-1] + 1)
        logs = np.interp(times, np.append(0, self.maturities), given)
        return np.exp(logs - logs[0])

    def discount_at(self, months: ArrayLike) -> Floats:
        """Bond prices within the years too, over each of which the forward rate is constant.

        >>> Curve.flat(0.21, 5).discount_at([6, 12]).round(6).tolist()
        [0.909091, 0.826446]
        """
        years = np.arange(len(self.discount))
        return np.exp(np.interp(np.asarray(months) / 12, years, np.log(self.discount)))

    @property
    def last_maturity(self) -> int:
        return len(self.discount) - 1

    def extended(self, rule: Extension, years: int) -> "Curve":
        """Today's curve out to `years`, with its last forward rate or last spot rate held."""
        spot = self.spots[-1]
        if rule is Extension.CONSTANT_FORWARD:
            before, last = np.log(self.discount[-2:])
            spot = np.expm1(-(last + (years - self.last_maturity) * (last - before)) / years)
        return Curve(np.append(self.maturities, years), np.append(self.spots, spot))

    def later(self, years: int) -> "Curve":
        return Curve(self.maturities, self.spots, self.lag + years)


@dataclass(frozen=True)
class Fund:
    """A geometric Brownian motion under real-world probabilities."""

    expected_return: float = 0.0
    volatility: float = 0.0

    def growth(self, shock: ArrayLike) -> Floats:
        """U(t+1) / U(t) = (1 + expected_return)·exp(σ·shock - σ²/2), for a standard normal."""
        sigma = self.volatility
        return (1 + self.expected_return) * np.exp(sigma * np.asarray(shock) - sigma**2 / 2)

    def shock_for(self, growth: float) -> float:
        """The shock that gives this growth. Needs a positive volatility."""
        sigma = self.volatility
        return float(np.log(growth / (1 + self.expected_return)) / sigma + sigma / 2)


@dataclass(frozen=True)
class Market:
    curve: Curve
    fund: Fund
    expense_inflation: float = 0.0

    def later(self, years: int) -> "Market":
        """The market at today's forward rates, this many years on."""
        return replace(self, curve=self.curve.later(years))


def put_price(spot: ArrayLike, discounted_strike: ArrayLike, deviation: ArrayLike) -> Floats:
    """Black-Scholes: K·N(-d + v/2) - S·N(-d - v/2), with d = ln(S/K) / v.

    K is the strike times the discount factor and v = σ√T. At v = 0 it is max(K - S, 0).

    >>> round(float(put_price(spot=100, discounted_strike=100, deviation=0.2)), 4)
    7.9656
    """
    spot, strike, deviation = (np.asarray(x, float) for x in (spot, discounted_strike, deviation))
    uncertain = deviation > 0
    distance = (np.log(spot) - np.log(strike)) / np.where(uncertain, deviation, 1.0)
    price = strike * ndtr(deviation / 2 - distance) - spot * ndtr(-deviation / 2 - distance)
    return np.maximum(np.where(uncertain, price, strike - spot), 0.0)

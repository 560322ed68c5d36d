"""Cohorts with the same rates and kind of benefit, valued together at any future anniversary.

A best estimate is linear in p(k), the chance of living k more years. With D, S and Π the prices of
a year's death benefit, survival benefit and premium, a unit of p(k) is worth
V(k) = S(k) - D(k) + D(k+1) - Π(k). So η = -Σ p(k)·V(k), and a revision releases Σ Δp(k)·V(k).
"""

from collections.abc import Sequence

import numpy as np

from xlpim.arrays import Floats
from xlpim.book import Cohort
from xlpim.contracts import Benefit
from xlpim.market import put_price
from xlpim.risk.year_end import Position


class Stack:
    """Times count from today. Arrays run over cohorts, times and values of the fund."""

    def __init__(self, members: Sequence[tuple[Cohort, Position]]) -> None:
        members = sorted(members, key=lambda member: -member[0].years_left)
        self.cohorts, self.positions = [m[0] for m in members], [m[1] for m in members]
        self.q, self._market = self.positions[0].q, self.positions[0].market
        self.benefit = self.cohorts[0].contract.benefit
        self.fund_values = np.array([[cohort.fund_value] for cohort in self.cohorts])
        self._years_left = np.array([cohort.years_left for cohort in self.cohorts])
        self._schedules = np.zeros((4, len(members), len(self.q) + 1))
        self._schedules[3] = 1
        for row, (cohort, position) in enumerate(members):
            terms = cohort.contract
            flows = terms.death_benefits(), terms.survival_benefits()
            whole = np.array([*flows, position.premium * terms.premiums_due(), terms.guarantees()])
            self._schedules[:, row, : cohort.years_left + 1] = whole[:, cohort.elapsed :]

    def in_force(self, time: int) -> int:
        """They are the first so many."""
        return int(np.count_nonzero(self._years_left > time))

    def alive(self, time: int) -> Floats:
        """p(0), p(1), ... from this time."""
        return np.append(1.0, np.cumprod(1 - self.q[time:]))

    def survival_values(self, time: int, funds: Floats) -> tuple[Floats, Floats]:
        """V for as many cohorts as `funds` has rows, and D(0) - S(0)."""
        death, survival, premiums, strikes = self._schedules[:, : len(funds), time:, None]
        discount = self._market.curve.discount[time : len(self.q) + 1, None]
        price = discount = discount / discount[0]
        if self.benefit is not Benefit.FIXED:
            price = funds[:, None, :]
        if self.benefit is Benefit.EQUITY_LINKED:
            deviation = self._market.fund.volatility * np.sqrt(np.arange(len(discount)))[:, None]
            price = price + put_price(price, strikes * discount, deviation)
        on_death = death * price
        values = survival * price - on_death
        at_once = -values[:, 0]
        values[:, :-1] += on_death[:, 1:]
        values -= premiums * discount
        return values, at_once

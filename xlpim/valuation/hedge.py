"""The hedge portfolio: the bonds, fund units and puts that pay what policies are expected to."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xlpim.arrays import Floats
from xlpim.valuation.pricer import Position


@dataclass(frozen=True)
class Holding:
    """One line of the hedge portfolio."""

    instrument: str
    maturity: int
    strike: float | None
    amount: float
    price: float

    @property
    def value(self) -> float:
        return self.amount * self.price


def holdings(position: Position) -> list[Holding]:
    """The valuation portfolio of one policy, or of a cohort's policies taken as one.

    Each leg's expected units are bonds; or they are fund units, each with a put if it has a
    guarantee. The values add up to the best estimate.
    """
    policies, market, lines = position.policies, position.market, []
    [fund_value] = policies.fund_values.tolist()
    for name, [units] in position.expected_units().items():
        leg, amounts = policies.legs[name], policies.amounts[name] * units
        due = np.flatnonzero(amounts)
        strikes, no_strikes = leg.guarantee[0, due], [None] * len(due)
        instruments: dict[str, tuple[Any, Floats]] = {
            f"{name}_bond": (no_strikes, market.curve.discount[due])
        }
        if leg.is_linked.any():
            instruments = {"fund_unit": (no_strikes, np.full(len(due), fund_value))}
        if strikes.any():
            instruments["put"] = strikes.tolist(), market.put_prices(fund_value, strikes, due)
        lines += [
            Holding(instrument, *line)
            for instrument, (struck, prices) in instruments.items()
            for line in zip(
                due.tolist(), struck, amounts[due].tolist(), prices.tolist(), strict=True
            )
        ]
    # The order in which the results list them: bonds first.
    return sorted(lines, key=lambda line: not line.instrument.endswith("bond"))


def present_values(lines: Iterable[Holding], years: int) -> Floats:
    """The present values of the benefits and of the premiums, both positive, for each year."""
    values = np.zeros((2, years + 1))
    for line in lines:
        is_premium = line.instrument == "premium_bond"
        values[int(is_premium), line.maturity] += -line.value if is_premium else line.value
    return values

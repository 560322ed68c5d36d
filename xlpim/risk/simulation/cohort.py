"""One cohort's CDR in the joint scenarios, in money at t+1.

    idiosyncratic = Σ (q - died)·cost
    trend = Σ (1 - died)·release
    current year = Σ (q - the scenario's q)·cost

Two choices of calibration tie the deaths to the refit. The idiosyncratic part is then still drawn
at the expected q, and "rest" is what the total holds beyond that part and the trend.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.contracts import Life
from xlpim.risk.exposure import RateExposure
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.simulation.deaths import CountSampler
from xlpim.risk.simulation.scenarios import FUND_SHOCKS, OverFund, Scenarios
from xlpim.risk.simulation.trend import ByScenario, SurvivalRatios, by_scenario, releases
from xlpim.tasks import Stream
from xlpim.valuation.year_end import YearEndValue, mean_over_fund

Parts = dict[str, Floats]
Draw = Callable[[np.random.Generator, Integers], Floats]

# Where the fund leaves less than this share of the usual variance, the deaths release little.
_LEAST_VARIANCE = 0.01


@dataclass(frozen=True, eq=False)
class TiedDeaths:
    """`lives` with one `q`. By refit, `chances` has the coming year's q in its scenario, and
    `deaths` the number of their deaths that it has seen. Either may be None."""

    lives: int
    q: float
    chances: Floats | None
    deaths: Integers | None

    @property
    def rates(self) -> Floats | None:
        return self.chances if self.deaths is None or not self.lives else self.deaths / self.lives


def simulate_uniform(
    lives: LivesAtRisk,
    sum_at_risk: YearEndValue,
    draw: Draw,
    released: ByScenario | None,
    tied: TiedDeaths | None,
    scenarios: Scenarios,
    stream: Stream,
) -> Iterator[tuple[slice, Parts]]:
    """The parts in each batch of scenarios, where costs and releases follow the sums insured.

    `draw` gives the expected less the actual sum insured of those who die, and `released` is for
    the expected survivors.
    """
    q, insured, generator = float(lives.q[0]), float(lives.counts @ lives.costs), stream.generator()
    table = sum_at_risk.sample(FUND_SHOCKS) if sum_at_risk.depends_on_fund else None
    constant = sum_at_risk.central if table is None else 0.0
    by_count, surviving = CountSampler(lives) if tied else None, (1 - q) * insured
    for rows in scenarios.batches:
        funds, refits = scenarios.fund[rows], scenarios.refit[rows]
        surprise, at_risk = draw(generator, funds), constant if table is None else table[funds]
        parts = {"idiosyncratic": surprise * at_risk}
        if tied and by_count:
            if tied.deaths is not None:
                deaths = tied.deaths[refits]
            elif tied.chances is not None:
                deaths = generator.binomial(tied.lives, tied.chances[refits])
            surprise = q * insured - by_count.draw(generator, deaths)
            parts["rest"] = surprise * at_risk - parts["idiosyncratic"]
            if tied.chances is not None:
                parts["current_year"] = (q - tied.chances[refits]) * insured * at_risk
        if released:
            surprise *= 1 / (surviving or 1)
            surprise += 1
            parts["trend"] = np.multiply(surprise, released.at(refits, funds), out=surprise)
        yield rows, parts


def simulate_mixed(
    draw: Draw,
    rates: RateExposure,
    ratios: SurvivalRatios | None,
    tied: Mapping[Life, TiedDeaths],
    scenarios: Scenarios,
    stream: Stream,
) -> Iterator[tuple[slice, Parts]]:
    """The same where each life has its own cost, and `draw` gives the idiosyncratic CDR.

    The releases of those who die are taken at their regression on that CDR. Tied deaths shift it
    by their expected cost, and scale it to the variance that is left given the refit.
    """
    generator, usual = stream.generator(), float(mean_over_fund(rates.variance)) or 1.0
    variance = np.maximum(rates.variance, _LEAST_VARIANCE * usual)
    released = releases(rates, ratios, 2) if ratios else []
    moves = {life: rates.this_year[life][:, 0] for life in tied if life in rates.this_year}

    def shift(of: str) -> ByScenario | None:
        given = [(life, getattr(tied[life], of)) for life in moves]
        pairs = [
            ((tied[life].q - q)[:, None], moves[life][None, :1])
            for life, q in given
            if q is not None
        ]
        return by_scenario(pairs, [table for _, table in pairs], 1)[0] if pairs else None

    current, rest, spread = shift("chances"), shift("rates"), np.ones(1)
    for life, (cost, rise) in moves.items():
        own = tied[life]
        if own.deaths is not None and own.lives:
            spread = spread - own.q * (1 - own.q) * mean_over_fund(cost**2) / own.lives / usual
        if own.chances is not None:
            spread = spread + (own.chances - own.q) * mean_over_fund(rise) / usual
    spread = np.sqrt(np.maximum(spread, 0))
    for rows in scenarios.batches:
        funds, refits = scenarios.fund[rows], scenarios.refit[rows]
        parts = {"idiosyncratic": (result := draw(generator, funds))}
        if rest:
            result = result * spread.take(refits, mode="clip") + rest.at(refits, funds)
            parts["rest"] = result - parts["idiosyncratic"]
        if current:
            parts["current_year"] = current.at(refits, funds)
        if released:
            expected, with_deaths = (each.at(refits, funds) for each in released)
            parts["trend"] = expected + result * with_deaths / OverFund(funds)(variance)
        yield rows, parts


def total_of(parts: Parts) -> Floats:
    others = (parts[name] for name in ("trend", "rest") if name in parts)
    return sum(others, start=parts["idiosyncratic"])


def add_parts(several: Iterable[Parts]) -> Parts:
    total: Parts = {}
    for parts in several:
        total |= {name: total[name] + v if name in total else v for name, v in parts.items()}
    return total

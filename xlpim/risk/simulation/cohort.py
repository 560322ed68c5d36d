"""One cohort's CDR in the joint scenarios, in money at t+1."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.policies import Lives
from xlpim.risk.measures import Discrete
from xlpim.risk.simulation.deaths import CountSampler, OutcomeSampler
from xlpim.risk.simulation.scenarios import FUND_SHOCKS, Scenarios
from xlpim.risk.simulation.trend import Release
from xlpim.tasks import Stream
from xlpim.valuation.year_end import YearEndValue

Parts = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class CohortSimulation:
    """`surprise` is the exact distribution of E[Z] - Z. On a life table there is no `release`.

    `chances` are the coming year's q in each refit's scenario, where deaths are drawn at that.
    `deaths` are the numbers of deaths that each refit has seen, where it has seen the cohort's.
    """

    lives: Lives
    q: float
    surprise: Discrete
    sum_at_risk: YearEndValue
    release: Release | None = None
    chances: Floats | None = None
    deaths: Integers | None = None


def simulate(
    exposure: CohortSimulation, scenarios: Scenarios, stream: Stream
) -> Iterator[tuple[slice, Parts]]:
    """Batch by batch: idiosyncratic = (E[Z] - Z)·η, and trend = (Σs - Z)·release.

    Where the deaths depend on the refit, idiosyncratic stays that at the expected q, and "rest" is
    what the total has beyond it and trend. At the scenario's q*, current year = (q - q*)·Σs·η.
    """
    lives, q, release, chances = exposure.lives, exposure.q, exposure.release, exposure.chances
    generator, sampler, insured = stream.generator(), OutcomeSampler(exposure.surprise), lives.total
    is_linked = exposure.sum_at_risk.depends_on_fund
    table = exposure.sum_at_risk.sample(FUND_SHOCKS) if is_linked else None
    constant = 0.0 if is_linked else exposure.sum_at_risk.central
    governed = chances is not None or exposure.deaths is not None
    by_count = CountSampler(lives, q) if governed else None
    for rows in scenarios.batches:
        funds, refits = scenarios.fund[rows], scenarios.refit[rows]
        surprise = sampler.draw(generator, len(funds))
        at_risk = constant if table is None else table[funds]
        parts = {"idiosyncratic": surprise * at_risk}
        if by_count:
            if exposure.deaths is not None:
                deaths = exposure.deaths[refits]
            elif chances is not None:
                deaths = generator.binomial(lives.count, chances[refits])
            surprise = q * insured - by_count.draw(generator, deaths)
            parts["rest"] = surprise * at_risk - parts["idiosyncratic"]
        if chances is not None:
            parts["current_year"] = (q - chances[refits]) * insured * at_risk
        if release:
            surprise += (1 - q) * insured
            parts["trend"] = np.multiply(surprise, release.at(refits, funds), out=surprise)
        yield rows, parts


def total_of(parts: Parts) -> Floats:
    others = (parts[name] for name in ("trend", "rest") if name in parts)
    return sum(others, start=parts["idiosyncratic"])

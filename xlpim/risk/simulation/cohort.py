"""One cohort's CDR in the joint scenarios, in money at t+1."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.model.policies import Lives
from xlpim.risk.lives import LivesAtRisk
from xlpim.risk.measures import Discrete
from xlpim.risk.simulation.deaths import CountSampler, OutcomeSampler
from xlpim.risk.simulation.scenarios import FUND_SHOCKS, Scenarios
from xlpim.risk.simulation.trend import Release
from xlpim.tasks import Stream
from xlpim.valuation.year_end import YearEndValue

Parts = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class CohortSimulation:
    """What the scenarios need of a cohort whose lives share their terms.

    `surprise` is the exact distribution of the expected less the actual sum insured of those who
    die. `release` is None where there is no trend risk. Two choices of calibration tie the deaths
    to the refit: `chances` has the coming year's q in each one's scenario, and `deaths` the number
    of the cohort's deaths that each one has seen.
    """

    lives: Lives
    q: float
    surprise: Discrete
    sum_at_risk: YearEndValue
    release: Release | None = None
    chances: Floats | None = None
    deaths: Integers | None = None


def simulate(
    cohort: CohortSimulation, scenarios: Scenarios, stream: Stream
) -> Iterator[tuple[slice, Parts]]:
    """The parts of the CDR in each batch of scenarios.

        idiosyncratic = (expected claims - claims) · sum at risk
        trend = (sum insured - claims) · release
        current year = (q - the scenario's q) · sum insured · sum at risk

    Where the deaths are tied to the refit, the idiosyncratic part is still drawn at the expected q.
    "rest" is then what the total holds beyond that part and the trend.
    """
    lives, q, release, chances = cohort.lives, cohort.q, cohort.release, cohort.chances
    generator, sampler, insured = stream.generator(), OutcomeSampler(cohort.surprise), lives.total
    is_linked = cohort.sum_at_risk.depends_on_fund
    table = cohort.sum_at_risk.sample(FUND_SHOCKS) if is_linked else None
    constant = 0.0 if is_linked else cohort.sum_at_risk.central
    is_tied = chances is not None or cohort.deaths is not None
    by_count = CountSampler(LivesAtRisk.alike(lives, q)) if is_tied else None
    for rows in scenarios.batches:
        funds, refits = scenarios.fund[rows], scenarios.refit[rows]
        surprise = sampler.draw(generator, len(funds))
        at_risk = constant if table is None else table[funds]
        parts = {"idiosyncratic": surprise * at_risk}
        if by_count:
            if cohort.deaths is not None:
                deaths = cohort.deaths[refits]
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


def add_parts(several: Iterable[Parts]) -> Parts:
    total: Parts = {}
    for parts in several:
        total |= {name: total[name] + v if name in total else v for name, v in parts.items()}
    return total

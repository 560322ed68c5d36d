"""The hash that ties results to their input."""

import hashlib
import json
from dataclasses import asdict, replace

import numpy as np
from numpy.typing import ArrayLike

from xlpim.model.book import Book, Cohort, Solvency
from xlpim.mortality.population import Population
from xlpim.mortality.tables import LifeTable


def fingerprint(book: Book) -> str:
    """SHA-256 of every value that the figures depend on, HMD data and overrides included.

    It is taken after reading, so the file type, the layout and the order of policies do not count.
    An optional choice is left out at its default, so that an input without it keeps its hash.
    """
    settings, market = book.settings, book.market
    content: dict[str, object] = {
        "valuation_year": book.valuation_year,
        "settings": [settings.confidence, settings.scenarios, settings.refits, settings.seed],
        "curve": [_digest(market.curve.maturities), _digest(market.curve.spots)],
        "fund": [market.fund.expected_return, market.fund.volatility],
        "cohorts": [_cohort(cohort) for cohort in book.cohorts],
        "populations": {
            population.name: _population(population) for population in book.populations
        },
    }
    if len(book.populations) > 1:
        content["population_correlation"] = settings.population_correlation
    # Leaving the run-off out changes no figure.
    solvency = replace(book.solvency, run_off=book.solvency.run_off.replace("none", "expected"))
    if solvency != Solvency():
        content["solvency"] = asdict(solvency) | {"reporting_date": str(solvency.reporting_date)}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _cohort(cohort: Cohort) -> list[object]:
    contract, basis = cohort.contract, cohort.mortality
    return [
        [cohort.name, contract.product, contract.entry_age, contract.term, contract.premium],
        [contract.benefit, contract.guarantee_rate, cohort.elapsed, cohort.fund_value],
        [cohort.pricing_factor, cohort.premium_rate],
        [_digest(cohort.lives.sums), _digest(cohort.lives.counts)],
        [basis.first_age, _digest(basis.q)] if isinstance(basis, LifeTable) else basis.name,
        *[cohort.best_estimate_factor] * (cohort.best_estimate_factor != 1),
    ]


def _population(population: Population) -> list[object]:
    data, new = population.data, population.data.new_year
    content: list[object] = [population.model]
    content += map(_digest, (data.ages, data.years, data.deaths, data.exposure))
    if (data.weights < 1).any() or new.year > data.years[-1] + 1:
        content += [_digest(data.weights), new.year, _digest(new.exposure)]
    return content + list(population.calibration.changed.items())


def _digest(values: ArrayLike) -> str:
    return hashlib.sha256(np.asarray(values, dtype="<f8").tobytes()).hexdigest()

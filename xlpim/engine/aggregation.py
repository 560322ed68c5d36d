"""The risk of several cohorts together."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

from xlpim.engine.cohorts import Run, blocks, other_risks
from xlpim.engine.results import CohortResult, Risk
from xlpim.model.book import Book, Cohort
from xlpim.risk.exact.book import CohortRisk, book_distribution
from xlpim.risk.exact.cohort import SCR_TOLERANCE, Accuracy, exact_cdr
from xlpim.risk.figures import exact_figures, simulated_figures
from xlpim.risk.measures import Discrete, Distribution, Moments
from xlpim.risk.simulation.cohort import Parts
from xlpim.risk.simulation.sample import Sample
from xlpim.tasks import Workers
from xlpim.valuation.premiums import position_of


def add_parts(several: Iterable[Parts]) -> Parts:
    total: Parts = {}
    for parts in several:
        total |= {name: total[name] + v if name in total else v for name, v in parts.items()}
    return total


def exact_together(book: Book, workers: Workers) -> tuple[Distribution, Accuracy]:
    """The book's idiosyncratic CDR alone, with nothing simulated."""
    numbers = [number for block in blocks(book) for number in block]
    pairs = zip(numbers, workers.map(_source, book, numbers), strict=True)
    varying = [(book.cohorts[number], source) for number, source in pairs if source]
    return _exact(varying, book.settings.confidence, workers)


def risk_together(
    run: Run, members: Sequence[tuple[CohortResult, CohortRisk]], sums: Parts, workers: Workers
) -> tuple[Risk, Accuracy, bool]:
    """With the exact distribution's accuracy, and whether the joint scenarios agree with it.

    Given the fund, cohorts' idiosyncratic results are independent with mean 0, so their variances
    and third moments add. If the distribution misses its tolerance, the simulated one serves.
    """
    confidence, batches = run.book.settings.confidence, len(run.scenarios.batches)
    own = [result.risk.idiosyncratic.moments for result, _ in members]
    moments = Moments(0.0, math.fsum(m.variance for m in own), math.fsum(m.third for m in own))
    pairs = [
        (result.cohort, source)
        for (result, source), each in zip(members, own, strict=True)
        if each.variance
    ]
    distribution, accuracy = _exact(pairs, confidence, workers)

    sample = Sample(sums["idiosyncratic"], batches)
    simulated = simulated_figures(sample, confidence)
    headline, agrees = replace(simulated, moments=moments), True
    if accuracy.within_tolerance:
        headline = exact_figures(distribution, moments, confidence)
        agrees = sample.is_consistent_with(-headline.scr, 1 - confidence, SCR_TOLERANCE)
    factor = math.hypot(*(result.risk.qis2 for result, _ in members))
    others = other_risks(headline, sums, batches, confidence)
    return Risk(headline, simulated, factor, *others), accuracy, agrees


def _source(book: Book, number: int) -> CohortRisk | None:
    """None if the cohort's result cannot vary."""
    lives, position = book.cohorts[number].lives, position_of(book.cohorts[number], book.market)
    q, sum_at_risk = float(position.q[0]), position.sum_at_risk()
    exact = exact_cdr(lives, q, sum_at_risk, book.settings.confidence)
    return CohortRisk.of(lives, q, exact.surprise, sum_at_risk) if exact.moments.variance else None


def _exact(
    varying: Sequence[tuple[Cohort, CohortRisk]], confidence: float, workers: Workers
) -> tuple[Distribution, Accuracy]:
    if len(varying) > 1:
        return book_distribution([source for _, source in varying], confidence, workers)
    if not varying:
        return Discrete.certain(0.0), Accuracy()
    [(cohort, source)] = varying
    q = float(cohort.q_from(cohort.elapsed)[0])
    exact = exact_cdr(cohort.lives, q, source.sum_at_risk, confidence)
    return exact.distribution, exact.accuracy

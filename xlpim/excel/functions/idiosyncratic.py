"""Formulas for one cohort's idiosyncratic risk, with no simulation."""

import numpy as np

from xlpim.excel.functions import cache, values
from xlpim.excel.functions.declarations import Rows, of_cohort
from xlpim.excel.registry import FormulaError, Parameter
from xlpim.inputs.arguments import Argument, read_cells, read_value
from xlpim.inputs.kinds import Number
from xlpim.model.book import Book
from xlpim.problems import Log
from xlpim.risk import figures as factors
from xlpim.risk import measures
from xlpim.risk.exact.cohort import ExactCdr, closed_form_moments
from xlpim.risk.exact.fund import raw_moments
from xlpim.risk.figures import BINS, PERCENTILES, histogram


@of_cohort()
def idio_scr(book: Book) -> float:
    """The SCR for idiosyncratic risk, from the exact distribution with no simulation."""
    return measures.scr(_exact(book).distribution, book.settings.confidence)


@of_cohort()
def idio_moments(book: Book) -> Rows:
    """Table of the idiosyncratic CDR's mean, standard deviation and skewness, in closed form."""
    position = values.position(book)
    moments = closed_form_moments(book.cohorts[0].lives, position.q[0], position.sum_at_risk())
    return [
        ["Moment", "Value"],
        ["Mean", moments.mean],
        ["Standard deviation", moments.sd],
        ["Skewness", moments.skewness],
    ]


@of_cohort(Parameter("levels", "Probabilities, such as 0.005. By default 13 of them.", True))
def idio_percentiles(book: Book, levels: Argument) -> Rows:
    """Table of percentiles of the idiosyncratic CDR. Profit is positive."""
    log, kind = Log(), Number(1e-6, 1 - 1e-6, hint="Write 0.5% as 0.005 or 0.5%.")
    chosen = read_cells(levels, kind, log, "The level") if levels.rows else PERCENTILES
    log.stop_on_errors()
    distribution = _exact(book).distribution
    return [["Level", "CDR"], *([level, distribution.quantile(level)] for level in chosen)]


@of_cohort(Parameter("bands", f"The number of bands. By default {BINS}.", optional=True))
def idio_histogram(book: Book, bands: Argument) -> Rows:
    """Table of the idiosyncratic CDR's probability in equal bands from its 0.1% to 99.9% points."""
    log = Log()
    count = read_value(bands, Number(2, 1000, whole=True), log, default=BINS)
    log.stop_on_errors()
    distribution = _exact(book).distribution
    low, high = (distribution.quantile(level) for level in (PERCENTILES[0], PERCENTILES[-1]))
    found = histogram(distribution, low, high, count)
    columns = [found.edges[:-1], found.edges[1:], found.probabilities]
    return [["Above", "Up to", "Probability"], *np.column_stack(columns).tolist()]


@of_cohort()
def idio_factors(book: Book) -> Rows:
    """Table of the idiosyncratic SCR beside its expected shortfall and the factor formulas."""
    exact, confidence, position = _exact(book), book.settings.confidence, values.position(book)
    capital, sd = measures.scr(exact.distribution, confidence), exact.moments.sd
    per_unit = raw_moments(position.sum_at_risk())[0]
    return [
        ["Measure", "Value"],
        ["SCR", capital],
        ["Expected shortfall", measures.expected_shortfall(exact.distribution, confidence)],
        ["Multiplier", factors.multiplier(capital, sd)],
        ["Skewness approximation", factors.skewness_approximation(exact.moments, confidence)],
        ["Three sigma", factors.three_sigma(sd)],
        ["QIS2", factors.qis2(book.cohorts[0].lives, position.q[0], per_unit)],
    ]


def _exact(book: Book) -> ExactCdr:
    exact = cache.exact(book)
    if not exact.accuracy.within_tolerance:
        raise FormulaError("The distribution missed its tolerance. Run SCR reports by how much.")
    return exact

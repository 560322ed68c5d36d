"""The worksheet functions. Each one's name, docstring and parameters are what Excel shows.

Saved workbooks depend on the names and on the order of arguments and of result columns.
"""

import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from xlpim.book import Book
from xlpim.calculation import position_of, values_of
from xlpim.cautions import unreliable
from xlpim.evidence.backtest import Backtest
from xlpim.excel import cache
from xlpim.excel.registry import FormulaError, Function, Parameter, declare
from xlpim.inputs import case
from xlpim.inputs.arguments import Argument, read_cells, read_value
from xlpim.inputs.kinds import AGE, YEAR, Number
from xlpim.inputs.problems import Log
from xlpim.mortality.closure import CLOSING_AGE
from xlpim.mortality.diagnostics import residuals
from xlpim.mortality.population import Population
from xlpim.reports import backtest, comparison, tables
from xlpim.results import BookResult
from xlpim.risk import factors, measures
from xlpim.risk.figures import BINS, PERCENTILES, histogram
from xlpim.risk.fund import raw_moments
from xlpim.risk.idiosyncratic import ExactCdr, closed_form_moments
from xlpim.risk.year_end import Position
from xlpim.valuation import Holding, holdings

Rows = list[list[Any]]
Compute = Callable[..., Any]

FUNCTIONS: dict[str, Function] = {}

_CONTRACT = Parameter(
    "contract",
    "Names and values, as in the Cohorts sheet: product, entry_age, term, premium and any others. "
    "Add model, first_year or other columns of the Populations sheet to choose how one is fitted.",
)
_SUMS = Parameter(
    "sums",
    "One row or column of sums insured, or a table with its header, as in the Policies sheet.",
)
_MORTALITY = Parameter(
    "mortality",
    "A life table, as columns of age and q; or a population's data, as a table with the headers "
    "year, age, deaths and exposure.",
)
_ASSUMPTIONS = Parameter(
    "assumptions",
    "Names and values, as in the Assumptions sheet; or just the flat interest rate.",
)
_CURVE = Parameter(
    "curve", "Columns of maturity and spot rate, in place of a flat rate.", optional=True
)
_DATA = Parameter("data", "A table with the headers year, age, deaths and exposure.")
_FIT = Parameter(
    "fit",
    "Names and values as in the Populations sheet, such as model, first_year or omit_years; and "
    "mortality, which picks one population of several.",
    optional=True,
)
_FIRST_YEAR = Parameter(
    "first_year",
    "The first new year to test. By default, once there are 20 years of data or half of all.",
    optional=True,
)
# Excel refuses longer text inside an array.
_LONGEST_TEXT = 250


def _function(*parameters: Parameter) -> Callable[[Compute], Compute]:
    def register(compute: Compute) -> Compute:
        function = declare(compute, parameters)
        FUNCTIONS[function.name] = function
        return compute

    return register


def _of_cohort(*extra: Parameter) -> Callable[[Compute], Compute]:
    """A function of the five arguments that describe a cohort, which it receives as a book."""

    def register(compute: Compute) -> Compute:
        @wraps(compute)
        def on_arguments(*arguments: Argument) -> Any:
            return compute(cache.book(*arguments[:5]), *arguments[5:])

        _function(_CONTRACT, _SUMS, _MORTALITY, _ASSUMPTIONS, _CURVE, *extra)(on_arguments)
        return compute

    return register


@_function(_CONTRACT, _MORTALITY, _ASSUMPTIONS, _CURVE)
def premium_rate(
    contract: Argument, mortality: Argument, assumptions: Argument, curve: Argument
) -> float:
    """The premium per unit of sum insured, on first-order rates; or the contract's own."""
    return _position(cache.book(contract, None, mortality, assumptions, curve)).premium


@_of_cohort()
def best_estimate(book: Book) -> float:
    """The best estimate, after today's benefits and before today's premium."""
    return values_of(book.cohorts[0], _position(book)).best_estimate


@_of_cohort()
def guarantee_value(book: Book) -> float:
    """The part of the best estimate that is the price of the guarantee's puts."""
    return sum(line.value for line in _holdings(book) if line.instrument == "put")


@_of_cohort()
def sum_at_risk(book: Book) -> float:
    """The expected loss at the year's end if every life died. Negative if deaths free reserves."""
    return book.cohorts[0].lives.total * raw_moments(_position(book).sum_at_risk())[0]


@_of_cohort()
def cash_flows(book: Book) -> Rows:
    """Table of expected cash flows by years from now. Linked benefits are at forward prices."""
    count = book.cohorts[0].years_left + 1
    values, discount = np.zeros((2, count)), book.market.curve.discount[:count]
    for line in _holdings(book):
        values[int(line.instrument == "premium_bond"), line.maturity] += line.value
    benefits, premiums, present = values[0] / discount, 0 - values[1] / discount, values.sum(axis=0)
    columns = [np.arange(count), benefits, premiums, benefits - premiums, discount, present]
    header = ["Year", "Benefits", "Premiums", "Net outflow", "Discount factor", "Present value"]
    return [header, *np.column_stack(columns).tolist()]


@_of_cohort()
def hedge_portfolio(book: Book) -> Rows:
    """Table of the bonds, fund units and puts whose values add up to the best estimate."""
    return [
        ["Instrument", "Maturity", "Strike", "Amount", "Price", "Value"],
        *(
            [line.instrument, line.maturity, line.strike or "", line.amount, line.price, line.value]
            for line in _holdings(book)
        ),
    ]


@_of_cohort()
def idio_scr(book: Book) -> float:
    """The SCR for idiosyncratic risk, from the exact distribution with no simulation."""
    return measures.scr(_exact(book).distribution, book.settings.confidence)


@_of_cohort()
def idio_moments(book: Book) -> Rows:
    """Table of the idiosyncratic CDR's mean, standard deviation and skewness, in closed form."""
    position = _position(book)
    moments = closed_form_moments(book.cohorts[0].lives, position.q[0], position.sum_at_risk())
    return [
        ["Moment", "Value"],
        ["Mean", moments.mean],
        ["Standard deviation", moments.sd],
        ["Skewness", moments.skewness],
    ]


@_of_cohort(Parameter("levels", "Probabilities, such as 0.005. By default 13 of them.", True))
def idio_percentiles(book: Book, levels: Argument) -> Rows:
    """Table of percentiles of the idiosyncratic CDR. Profit is positive."""
    log, kind = Log(), Number(1e-6, 1 - 1e-6, hint="Write 0.5% as 0.005 or 0.5%.")
    chosen = read_cells(levels, kind, log, "The level") if levels.rows else PERCENTILES
    log.stop_on_errors()
    distribution = _exact(book).distribution
    return [["Level", "CDR"], *([level, distribution.quantile(level)] for level in chosen)]


@_of_cohort(Parameter("bands", f"The number of bands. By default {BINS}.", optional=True))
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


@_of_cohort()
def idio_factors(book: Book) -> Rows:
    """Table of the idiosyncratic SCR beside its expected shortfall and the factor formulas."""
    exact, confidence, position = _exact(book), book.settings.confidence, _position(book)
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


@_function(_DATA, _FIT)
def mortality_parameters(data: Argument, fit: Argument) -> Rows:
    """Table of the fit: each index's drift and volatility, a and b by age, kappa by year, and any
    gamma by birth year. With several indices, their names are numbered."""
    population = _fit(data, fit)
    found, model = population.fit, population.specification
    numbers = [str(n + 1) * (len(found.b) > 1) for n in range(len(found.b))]
    series = [("a", found.ages, found.a)] * model.static_age
    series += [(f"b{n}", found.ages, b) for n, b in zip(numbers, found.b, strict=True)]
    series += [(f"kappa{n}", found.years, k) for n, k in zip(numbers, found.kappa, strict=True)]
    series += [("gamma", found.births, found.gamma)]
    return [
        ["Parameter", "Age or year", "Value"],
        *(
            [f"{name}{number}", "", value]
            for name, values in (("drift", population.drift), ("volatility", population.volatility))
            for number, value in zip(numbers, values, strict=True)
        ),
        *([name, *pair] for name, *columns in series for pair in zip(*columns, strict=True)),
    ]


@_function(
    _DATA,
    Parameter("age", "The age in the first year."),
    Parameter("year", "The first calendar year."),
    Parameter("years", f"How many years. By default up to age {CLOSING_AGE}.", optional=True),
    _FIT,
)
def mortality_q(
    data: Argument, age: Argument, year: Argument, years: Argument, fit: Argument
) -> Rows:
    """Table of a life's fitted and projected death probabilities, year by year as it ages."""
    log = Log()
    first_age, first_year = read_value(age, AGE, log), read_value(year, YEAR, log)
    log.stop_on_errors()
    for_life = max(CLOSING_AGE + 1 - first_age, 1)
    count = read_value(years, Number(1, 151, whole=True), log, default=for_life)
    log.stop_on_errors()
    model = _fit(data, fit)
    if first_age < model.first_age or first_year < model.data.years[0]:
        raise FormulaError(f"The fit starts at age {model.first_age} and in {model.data.years[0]}.")
    q = model.cohort_q(first_age, first_year, count)
    return [["Year", "Age", "q"], *([first_year + k, first_age + k, q[k]] for k in range(count))]


@_function(_DATA, _FIT)
def mortality_residuals(data: Argument, fit: Argument) -> Rows:
    """Table of the fit's scaled deviance residuals, by age and year. Colour it for a heat map."""
    population = _fit(data, fit)
    cells = [["" if np.isnan(value) else value for value in row] for row in residuals(population)]
    rows = zip(population.data.ages, cells, strict=True)
    return [["Age", *population.data.years], *([age, *row] for age, row in rows)]


@_function(
    _DATA,
    Parameter("age", "One of the fitted ages."),
    Parameter("years", f"How many years ahead. By default {comparison.FAN_YEARS}.", optional=True),
    _FIT,
)
def mortality_fan(data: Argument, age: Argument, years: Argument, fit: Argument) -> Rows:
    """Table of percentiles of q at one age in each future year, for a fan chart."""
    log, population = Log(), _fit(data, fit)
    ages = Number(population.first_age, int(population.data.ages[-1]), whole=True)
    chosen = read_value(age, ages, log)
    count = read_value(years, Number(1, 151, whole=True), log, default=comparison.FAN_YEARS)
    log.stop_on_errors()
    return comparison.fan_table(population, chosen, count).shown()


@_of_cohort()
def model_comparison(book: Book) -> Rows:
    """Table of every mortality model's best estimate, trend SCR, deviance, AIC and BIC."""
    return comparison.table(cache.comparison(book)).shown()


@_of_cohort(_FIRST_YEAR)
def backtest_summary(book: Book, first_year: Argument) -> Rows:
    """Table of how often past years' real revisions fell outside the predicted distribution."""
    header, figures = backtest.summary(_backtest(book, first_year)).shown()
    return [["Measure", "Value"], *map(list, zip(header[2:], figures[2:], strict=True))]


@_of_cohort(_FIRST_YEAR)
def backtest_years(book: Book, first_year: Argument) -> Rows:
    """Table of each past year's real trend CDR, and its place in the predicted distribution."""
    return [row[2:-1] for row in backtest.by_year(_backtest(book, first_year)).shown()]


@_of_cohort()
def trend_scr(book: Book) -> float:
    """The SCR for trend risk, by simulation from the seed. It needs a population's data."""
    trend = _simulated(book).risk.trend if book.populations else None
    if trend is None:
        raise FormulaError(
            "A life table has no trend risk to measure. Give a table of year, age, deaths and "
            "exposure as the mortality."
        )
    return trend.scr


@_of_cohort()
def total_scr(book: Book) -> float:
    """The SCR for idiosyncratic and trend risk together. On a life table it is the first alone."""
    return _simulated(book).risk.total.scr


@_of_cohort()
def total_table(book: Book) -> Rows:
    """Table of each risk's SCR, standard error, expected shortfall and moments."""
    return tables.capital(_simulated(book)).shown()


@_of_cohort()
def notes(book: Book) -> Rows:
    """The cautions that a full run of this cohort gives, and the choices made in reading it."""
    lines = [
        line for note in cache.simulated(book).notes for line in textwrap.wrap(note, _LONGEST_TEXT)
    ]
    return [[line] for line in lines or ["There are no notes."]]


def _position(book: Book) -> Position:
    return position_of(book.cohorts[0], book.market)


def _holdings(book: Book) -> list[Holding]:
    [cohort] = book.cohorts
    return holdings(_position(book).portfolio(), book.market, cohort.fund_value, cohort.lives.total)


def _exact(book: Book) -> ExactCdr:
    exact = cache.exact(book)
    if not exact.accuracy.within_tolerance:
        raise FormulaError("The distribution missed its tolerance. Run SCR reports by how much.")
    return exact


def _simulated(book: Book) -> BookResult:
    """A cell cannot carry a caution, so a figure that needs one to be used safely is an error."""
    result = cache.simulated(book)
    if reasons := list(unreliable(result)):
        raise FormulaError("\n".join(reasons))
    return result


def _backtest(book: Book, first_year: Argument) -> Backtest:
    log = Log()
    year = read_value(first_year, YEAR, log) if first_year.rows else None
    log.stop_on_errors()
    found = cache.backtest(book, year)
    if found.series[0].failures:
        raise FormulaError(found.notes[0])
    return found


def _fit(data: Argument, options: Argument) -> Population:
    if not case.is_population(data):
        raise FormulaError("data needs the headers year, age, deaths and exposure.")
    # No valuation limits the years, so the fit may use them all.
    population = cache.basis(data, case.read_fit_options(options), int(YEAR.high) + 1).mortality
    assert isinstance(population, Population)
    return population

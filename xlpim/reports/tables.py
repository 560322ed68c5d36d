"""Results as tables of plain values, for sheets, data frames and the console."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum

from xlpim.engine.results import BookResult, CohortResult, Risk
from xlpim.risk.figures import BINS, PERCENTILES, Figures

BOOK = "Whole book"
MOST_HEDGES = 200

Cell = str | float | None


class Style(Enum):
    """Excel number formats."""

    TEXT = "General"
    YEAR = "0"
    WHOLE = "#,##0"
    MONEY = "#,##0.00"
    RATIO = "0.00"
    DECIMAL = "0.0000"
    RATE = "0.000000"
    PERCENT = "0.00%"
    ERROR = "0.0E+00"


@dataclass(frozen=True)
class Field:
    """`absent` is what a sheet shows where the value is None."""

    key: str
    label: str
    style: Style = Style.WHOLE
    absent: str = "n/a"


@dataclass(frozen=True)
class Table:
    """The first `book_rows` rows are those of the whole book."""

    fields: list[Field]
    rows: list[list[Cell]]
    book_rows: int = 0

    def records(self) -> list[dict[str, Cell]]:
        return [dict(zip((f.key for f in self.fields), row, strict=True)) for row in self.rows]

    def shown(self) -> list[list[Cell]]:
        """The header, then the rows with words in place of what is absent."""
        shown: list[list[Cell]] = [[field.label for field in self.fields]]
        for row in self.rows:
            pairs = zip(self.fields, row, strict=True)
            shown.append([field.absent if cell is None else cell for field, cell in pairs])
        return shown


_COHORT = Field("cohort", "Cohort", Style.TEXT)
_RISK = Field("risk", "Risk", Style.TEXT)
_NOT_MODELLED = "not modelled"
_UNITS = (1e9, " in billions"), (1e6, " in millions"), (1e3, " in thousands"), (1, "")
_MEASURES = [
    Field("scr", "SCR", absent=_NOT_MODELLED),
    Field("scr_se", "Standard error", absent=""),
    Field("expected_shortfall", "Expected shortfall", absent=""),
    Field("mean", "Mean", absent=""),
    Field("sd", "Standard deviation", absent=""),
    Field("skewness", "Skewness", Style.RATIO, absent=""),
    Field("method", "Method", Style.TEXT, absent=""),
]


def percent(level: float) -> str:
    """
    >>> percent(1 - 0.995)
    '0.5%'
    """
    return f"{100 * level:.6g}%"


CAPITAL_FIELDS = [_RISK, *_MEASURES]


def capital(result: BookResult) -> Table:
    """The book's risks, and the diversification between them."""
    risk = result.risk
    rows: list[list[Cell]] = [
        [name.capitalize(), *_measures(figures)] for name, figures in risk.parts().items()
    ]
    *parts, total = (figures.scr if figures else 0.0 for figures in risk.parts().values())
    benefit = total - parts[0] - sum(parts[1:]) if risk.trend else None
    rows.insert(len(parts), ["Diversification", benefit, *[None] * (len(_MEASURES) - 1)])
    return Table(CAPITAL_FIELDS, rows)


COHORT_FIELDS = [
    _COHORT,
    Field("lives", "Lives"),
    Field("sum_insured", "Sum insured"),
    Field("best_estimate", "Best estimate"),
    Field("idiosyncratic_scr", "Idiosyncratic SCR"),
    Field("trend_scr", "Trend SCR", absent=_NOT_MODELLED),
    Field("total_scr", "Total SCR"),
    Field("total_scr_se", "Standard error of total"),
    Field("expected_profit", "Expected profit at inception"),
    Field("remaining_profit", "Expected profit still to emerge"),
]


def cohorts(result: BookResult) -> Table:
    rows: list[list[Cell]] = []
    all_values = [result.values, *(part.values for part in result.cohorts)]
    for (name, risk), values in zip(_risks(result), all_values, strict=True):
        scrs = [
            figures.scr if figures else None
            for figures in (risk.idiosyncratic, risk.trend, risk.total)
        ]
        amounts = [values.lives, values.sum_insured, values.best_estimate]
        profits = [values.expected_profit, values.remaining_profit]
        rows.append([name, *amounts, *scrs, risk.total.scr_se, *profits])
    return Table(COHORT_FIELDS, rows, book_rows=1)


def contracts(result: BookResult) -> Table:
    fields = [
        _COHORT,
        *(Field(key, key.title(), Style.TEXT) for key in ("product", "benefit", "premium")),
        Field("mortality", "Mortality", Style.TEXT),
        Field("age", "Age now"),
        Field("years_left", "Years left"),
        Field("q", "q this year", Style.RATE),
        Field("premium_rate", "Premium rate", Style.RATE),
        Field("premium_source", "Premium from", Style.TEXT),
        Field("sum_at_risk", "Expected sum at risk"),
        Field("best_estimate_factor", "Best-estimate factor", Style.DECIMAL),
    ]
    rows: list[list[Cell]] = []
    for part in result.cohorts:
        cohort, terms = part.cohort, part.cohort.contract
        source = f"q × {cohort.pricing_factor:g}" if cohort.premium_rate is None else "input"
        names = [cohort.name, terms.product, terms.benefit, terms.premium, cohort.mortality.name]
        numbers = [cohort.age, cohort.years_left, part.q, part.premium_rate]
        rows.append(
            [*map(str, names), *numbers, source, part.sum_at_risk, cohort.best_estimate_factor]
        )
    return Table(fields, rows)


def risk_measures(result: BookResult) -> Table:
    rows = [[name, risk, *_measures(figures)] for name, risk, figures in _distributions(result)]
    return Table([_COHORT, _RISK, *_MEASURES], rows, book_rows=len(result.risk.parts()))


PERCENTILE_FIELDS = [
    _COHORT,
    _RISK,
    *(
        Field(percent(level), percent(level), absent="" if index else _NOT_MODELLED)
        for index, level in enumerate(PERCENTILES)
    ),
]


def percentiles(result: BookResult) -> Table:
    rows: list[list[Cell]] = [
        [name, risk, *(figures.percentiles if figures else [None] * len(PERCENTILES))]
        for name, risk, figures in _distributions(result)
    ]
    return Table(PERCENTILE_FIELDS, rows, book_rows=len(result.risk.parts()))


HEDGE_FIELDS = [
    _COHORT,
    Field("instrument", "Instrument", Style.TEXT),
    Field("maturity", "Years to maturity"),
    Field("strike", "Strike", Style.RATE, absent=""),
    Field("amount", "Amount"),
    Field("price", "Price", Style.RATE),
    Field("value", "Value"),
]


def hedge_portfolio(result: BookResult) -> Table:
    rows: list[list[Cell]] = [
        [part.cohort.name, *(getattr(holding, field.key) for field in HEDGE_FIELDS[1:])]
        for part in result.cohorts
        for holding in part.holdings
    ]
    return Table(HEDGE_FIELDS, rows)


def hedge_overview(result: BookResult) -> Table:
    """The same; but for many cohorts, added up by instrument and maturity, whatever the strike."""
    if len(result.cohorts) <= MOST_HEDGES:
        return hedge_portfolio(result)
    sums: dict[tuple[str, int], list[float]] = defaultdict(lambda: [0.0, 0.0])
    for line in (line for part in result.cohorts for line in part.holdings):
        held = sums[line.instrument, line.maturity]
        held[:] = held[0] + line.amount, held[1] + line.value
    rows: list[list[Cell]] = [
        [BOOK, *key, None, amount, value / amount if amount else None, value]
        for key, (amount, value) in sorted(sums.items())
    ]
    return Table(HEDGE_FIELDS, rows)


def factor_formulas(result: BookResult) -> Table:
    fields = [
        _COHORT,
        Field("scr", "Idiosyncratic SCR"),
        Field("sd", "Standard deviation σ"),
        Field("skewness", "Skewness", Style.RATIO),
        Field("multiplier", "Multiplier SCR / σ", Style.RATIO),
        Field("skewness_approximation", "Skewness approximation"),
        Field("three_sigma", "3σ"),
        Field("qis2", "QIS2 formula"),
    ]
    rows: list[list[Cell]] = []
    for name, risk in _risks(result):
        moments = risk.idiosyncratic.moments
        exact = [risk.idiosyncratic.scr, moments.sd, moments.skewness, risk.multiplier]
        approximation = risk.skewness_approximation(result.book.settings.confidence)
        rows.append([name, *exact, approximation, risk.three_sigma, risk.qis2])
    return Table(fields, rows, book_rows=1)


def checks(result: BookResult) -> Table:
    fields = [
        _COHORT,
        Field("verdict", "Checks", Style.TEXT),
        Field("scr", "Exact SCR"),
        Field("simulated_scr", "Simulated SCR"),
        Field("scr_se", "Standard error"),
        Field("scenarios", "Scenarios"),
        Field("sd", "Closed-form σ"),
        Field("simulated_sd", "Simulated σ"),
        Field("grid_points", "Grid points", absent="none needed"),
        Field("scr_change", "Last change in SCR", Style.ERROR),
        Field("sd_error", "Grid error in σ", Style.ERROR),
        Field("skewness_error", "Grid error in skewness", Style.ERROR),
    ]
    rows: list[list[Cell]] = []
    parts: list[tuple[str, BookResult | CohortResult]] = [
        (p.cohort.name, p) for p in result.cohorts
    ]
    has_book = len(parts) > 1
    for name, part in [(BOOK, result), *parts] if has_book else parts:
        exact, simulated, grid = part.risk.idiosyncratic, part.risk.simulated, part.accuracy
        verdict = "passed" if grid.within_tolerance and part.simulation_agrees else "FAILED"
        capital = exact.scr if exact.method == "exact" else None
        figures = [capital, simulated.scr, simulated.scr_se, simulated.scenarios, exact.moments.sd]
        errors = [grid.grid_points or None, grid.scr_change, grid.sd_error, grid.skewness_error]
        verdict = "simulated only" if capital is None else verdict
        rows.append([name, verdict, *figures, simulated.moments.sd, *errors])
    return Table(fields, rows, book_rows=int(has_book))


def chart_points(figures: Figures | None, confidence: float, absent: str = _NOT_MODELLED) -> Table:
    """A histogram's bands, then the two ends of the line that marks the SCR."""
    rows: list[list[Cell]] = [[None] * 4 for _ in range(BINS + 2)]
    unit, mark = "", absent
    if figures and figures.histogram:
        edges, chances = figures.histogram.edges, figures.histogram.probabilities.tolist()
        largest = max(-edges[0], edges[-1])
        scale, unit = next((size, name) for size, name in _UNITS if largest >= size or size == 1)
        middles, point = ((edges[1:] + edges[:-1]) / 2).tolist(), 0.0 - figures.scr
        rows = [[x, x / scale, chance, None] for x, chance in zip(middles, chances, strict=True)]
        rows += [[point, point / scale, None, height] for height in (0.0, 1.1 * max(chances))]
        mark = f"{percent(1 - confidence)} point: {point:,.0f}"
    labels = {
        "CDR, middle of band": Style.WHOLE,
        f"CDR{unit}; profit is positive": Style.DECIMAL,
        "Probability of band": Style.PERCENT,
        mark: Style.PERCENT,
    }
    return Table([Field("", label, style, absent="") for label, style in labels.items()], rows)


def _risks(result: BookResult) -> list[tuple[str, Risk]]:
    return [(BOOK, result.risk), *((part.cohort.name, part.risk) for part in result.cohorts)]


def _distributions(result: BookResult) -> Iterator[tuple[str, str, Figures | None]]:
    for name, risk in _risks(result):
        for part, figures in risk.parts().items():
            yield name, part, figures


def _measures(figures: Figures | None) -> list[Cell]:
    if figures is None:
        return [None] * len(_MEASURES)
    moments = figures.moments
    return [
        *(figures.scr, figures.scr_se, figures.expected_shortfall),
        *(moments.mean, moments.sd, moments.skewness),
        figures.method,
    ]

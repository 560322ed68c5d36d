"""The PIM sheets, as values at fixed places.

A built workbook and a live one are both written from this, so they cannot differ. Users' formulas
point at these cells: add to a sheet, and move nothing.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from xlpim.engine.results import BookResult
from xlpim.files.cells import column_letters
from xlpim.reports import allocation, solvency, tables
from xlpim.reports.charts import Span
from xlpim.reports.tables import Cell, Field, Style, Table
from xlpim.reports.workbook import TABLE_SHEETS, TIMING, scope
from xlpim.risk.figures import BINS
from xlpim.version import __version__

SUMMARY = "PIM Summary"
DISTRIBUTIONS = "PIM Distributions"
SOLVENCY, RUN_OFF = "PIM Solvency", "PIM Run-off"
NOT_RUN = "not run"

# Every sheet has its title, then its status and two lines of words, then its tables from here.
TOP = 5
_CHART_ROW, _NOTES_ROW = 20, 34
_MOST_YEARS = 151
_RISKS = ("idiosyncratic", "trend", "total")
_NOTE_WIDTH = 165
_TALLY = "Rows below: "

# Cells of the summary, by row and column from 0.
NAMED_CELLS = {
    "xlpim_status": (1, 0),
    "xlpim_total_scr": (6, 1),
    "xlpim_best_estimate": (7, 1),
    "xlpim_sum_insured": (8, 1),
    "xlpim_input_hash": (12, 4),
    "xlpim_idiosyncratic_scr": (15, 1),
    "xlpim_trend_scr": (16, 1),
    "xlpim_total_scr_se": (18, 2),
}
_OTHER_NAMES = {"xlpim_life_scr": (SOLVENCY, 15, 2), "xlpim_risk_margin": (RUN_OFF, 6, 1)}


@dataclass(frozen=True)
class Formula:
    """`value` is what a built file shows until Excel calculates."""

    text: str
    value: Any = 0


@dataclass(frozen=True)
class Area:
    """A block of cells. With `fields`, its first row is their header. One that `grows` may have any
    number of rows, and has its `tally` in the cell above it."""

    row: int
    column: int
    cells: list[list[Any]]
    fields: list[Field] = field(default_factory=list)
    grows: bool = False
    fills_sheet: bool = False  # then all below its first row is its own, blank rows too
    stressed: tuple[int, ...] = ()  # rows below the header

    @property
    def width(self) -> int:
        return len(self.cells[0])

    @property
    def tally(self) -> str | None:
        """How the next run tells these rows from any that the user adds right below them."""
        if not self.grows or self.fills_sheet:
            return None
        return f"{_TALLY}{len(self.cells) - bool(self.fields)}"

    def tallied_height(self, cell: object) -> int:
        """The rows that this area had when `cell` was its tally; none if it is not one."""
        count = str(cell).removeprefix(_TALLY)
        return int(count) + bool(self.fields) if count != str(cell) and count.isdecimal() else 0


@dataclass(frozen=True)
class Chart:
    """Two series, from three columns of `count` rows under the header that starts at `header`."""

    title: str
    header: Span
    count: int


@dataclass(frozen=True)
class Layout:
    name: str
    title: str
    widths: Sequence[float]
    areas: list[Area]
    charts: list[Chart] = field(default_factory=list)
    chart_row: int = 0


def on_sheet(name: str, address: str) -> str:
    """A reference to cells of a sheet, whatever its name."""
    return "'" + name.replace("'", "''") + f"'!{address}"


def defined_names() -> dict[str, str]:
    places = {name: (SUMMARY, *cell) for name, cell in NAMED_CELLS.items()} | _OTHER_NAMES
    return {
        name: "=" + on_sheet(sheet, f"${column_letters(column)}${row + 1}")
        for name, (sheet, row, column) in places.items()
    }


def table_area(table: Table, row: int = TOP, column: int = 0, **options: Any) -> Area:
    return Area(row, column, table.shown(), table.fields, **options)


def words(status: Formula | str, *lines: Formula | str) -> Area:
    """The three lines under a sheet's title."""
    return Area(1, 0, [[line] for line in (status, *lines, "", "")[:3]])


def result_layouts(
    result: BookResult | None, status: Formula | str, input_hash: str = "", when: str = ""
) -> list[Layout]:
    """The result sheets; with no result, their empty frames."""
    title = result.book.title if result else ""
    distributions = [tables.chart_points(None, 0.0, absent=NOT_RUN)] * len(_RISKS)
    if result:
        confidence = result.book.settings.confidence
        distributions = [tables.chart_points(result.risk.parts()[r], confidence) for r in _RISKS]
    points = [table_area(table, TOP + 1, 5 * index) for index, table in enumerate(distributions)]
    captions = [
        Area(TOP, area.column, [[risk.title()]]) for area, risk in zip(points, _RISKS, strict=True)
    ]
    layouts = [
        Layout(
            SUMMARY,
            "Capital for mortality and longevity risk",
            [28, 24, *[19] * 6],
            [words(status, title, TIMING), *_summary(result, input_hash, when)],
            [
                Chart(f"{risk.title()} risk", Span(DISTRIBUTIONS, at.row, at.column + 1), BINS + 2)
                for risk, at in zip(_RISKS, points, strict=True)
            ],
            _CHART_ROW,
        )
    ]
    for name, source, fields, book_rows in (
        ("PIM Cohorts", "Cohorts", tables.COHORT_FIELDS, 1),
        ("PIM Percentiles", "Percentiles", tables.PERCENTILE_FIELDS, 3),
        ("PIM Hedge", "Hedge portfolio", tables.HEDGE_FIELDS, 0),
        ("PIM Top policies", "Top policies", allocation.POLICY_FIELDS, 0),
    ):
        heading, make, explanation = TABLE_SHEETS[source]
        table = make(result) if result else Table(fields, [])
        first_sentence = explanation if len(explanation) < 80 else explanation.split(". ")[0] + "."
        area = table_area(table, grows=True, stressed=tuple(range(book_rows)))
        widths: list[float] = [24, *[19 if len(fields) < 12 else 16] * (len(fields) - 1)]
        layouts.append(Layout(name, heading, widths, [words(status, title, first_sentence), area]))
    return [
        *layouts,
        _allocation_layout(result, status, title),
        *_solvency_layouts(result, status, title),
        Layout(
            DISTRIBUTIONS,
            "Distributions of the book's claims development result",
            [19, 21, 16, 28, 3] * 3,
            [words(status, title, f"{TIMING} The last two rows mark the SCR."), *captions, *points],
        ),
    ]


def _allocation_layout(result: BookResult | None, status: Formula | str, title: str) -> Layout:
    cohorts, products = Table(allocation.COHORT_FIELDS, []), Table(allocation.PRODUCT_FIELDS, [])
    if result:
        cohorts, products = allocation.by_cohort(result), allocation.by_product(result)
    areas = [
        words(status, title, allocation.EXPLANATION),
        table_area(allocation.diversification(result), stressed=(2,)),
        table_area(cohorts, TOP + 6, grows=True, stressed=(0,)),
        table_area(products, TOP + 6, len(cohorts.fields) + 1, grows=True, stressed=(0,)),
    ]
    widths = [*allocation.WIDTHS, 3, *allocation.WIDTHS]
    return Layout("PIM Allocation", "Where the capital comes from", widths, areas)


def _solvency_layouts(result: BookResult | None, status: Formula | str, title: str) -> list[Layout]:
    standard, years = Table(solvency.STANDARD_FIELDS, []), Table(solvency.RUN_OFF_FIELDS, [])
    remark, convention = "", ""
    if result:
        standard, years = solvency.standard_formula(result), solvency.run_off(result)
        remark, convention = solvency.module_remark(result), result.book.solvency.run_off
    discounted = f"The internal model's SCR is discounted one year. {remark}"
    capital = [
        words(status, title, discounted.strip()),
        table_area(solvency.life_module(result), stressed=(9,)),
        table_area(standard, TOP + 13, grows=True, stressed=(0,)),
    ]
    run_off = [
        words(status, title, solvency.RUN_OFF.get(convention, "")),
        table_area(solvency.risk_margin(result), stressed=(0,)),
        table_area(years, TOP + 21, grows=True),
    ]
    chart = Chart("SCR", Span(RUN_OFF, TOP + 21, 0), _MOST_YEARS)
    widths = solvency.RUN_OFF_WIDTHS
    return [
        Layout(SOLVENCY, "The life module", solvency.CAPITAL_WIDTHS, capital),
        Layout(RUN_OFF, "Run-off and risk margin", widths, run_off, [chart], TOP + 6),
    ]


def _summary(result: BookResult | None, input_hash: str, when: str) -> list[Area]:
    amounts: list[Cell] = [None] * 5
    record: list[Cell] = [None] * 7
    risks = ("Idiosyncratic", "Trend", "Diversification", "Total")
    capital = Table(tables.CAPITAL_FIELDS, [[risk, NOT_RUN, *[None] * 6] for risk in risks])
    notes = [scope(None)]
    if result:
        values, settings = result.values, result.book.settings
        amounts = [result.risk.total.scr, values.best_estimate, values.sum_insured]
        amounts += [values.lives, len(result.cohorts)]
        counts = f"{settings.scenarios:,}" + f", with {settings.refits:,} refits" * bool(
            result.populations
        )
        record = [str(result.book.valuation_year), tables.percent(settings.confidence), counts]
        record += [str(settings.seed), __version__, when, input_hash]
        capital, notes = tables.capital(result), [scope(result), *result.notes]
    # The current year's part goes below the total that includes it, so that no named cell moves.
    others = [row for row in capital.rows if row[0] != "Current year"]
    current = [["Current year, in total", *row[1:]] for row in capital.rows if row not in others]
    blank: list[Cell] = [""] * len(capital.fields)
    capital = Table(capital.fields, [*others, *(current or [blank])])

    def pairs(header: str, labels: str, cells: list[Cell], style: Style) -> Table:
        fields = [Field("", header, Style.TEXT), Field("", "", style, absent=NOT_RUN)]
        return Table(fields, [list(pair) for pair in zip(labels.split(","), cells, strict=True)])

    headline = pairs(
        "Whole book", "Total SCR,Best estimate,Sum insured,Lives,Cohorts", amounts, Style.WHOLE
    )
    labels = "Valuation year,Confidence,Scenarios,Seed,xlpim version,Computed,Input hash"
    lines = [
        [line]
        for note in notes
        for line in textwrap.wrap(note, _NOTE_WIDTH, initial_indent="• ", subsequent_indent="   ")
    ]
    return [
        table_area(headline, stressed=(0,)),
        table_area(pairs("Run", labels, record, Style.TEXT), column=3),
        table_area(capital, row=14, stressed=(3,)),
        Area(_NOTES_ROW, 0, lines, grows=True),
    ]

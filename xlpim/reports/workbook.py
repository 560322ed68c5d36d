"""results.xlsx: its sheets, in order, and what each says."""

import io
from collections.abc import Callable, Sequence
from typing import Any

from xlpim.engine.results import BookResult, Risk
from xlpim.reports import allocation, mortality_fit, run_record, solvency, tables
from xlpim.reports.charts import Span, distribution_chart
from xlpim.reports.page import (
    NAVY,
    SHADE,
    Formats,
    Page,
    column_widths,
    new_workbook,
    shown_length,
)
from xlpim.reports.tables import Table, percent

_MOST_CHARTED = 8
_MOST_SUMMARY_NOTES = 8
TIMING = "Amounts are at the end of the coming year, undiscounted. Profit is positive."

# Each plain sheet: its title, its table, and how to read it.
TABLE_SHEETS: dict[str, tuple[str, Callable[[BookResult], Table], str]] = {
    "Cohorts": (
        "Values and capital by cohort",
        tables.cohorts,
        "Each cohort's SCR stands alone; the book's is diversified, so they do not add up. "
        "Expected profit at inception is premiums less benefits on best-estimate rates, for the "
        "sums now in force. That still to emerge is the first-order reserve less the best "
        "estimate.",
    ),
    "Percentiles": (
        "Percentiles of the one-year claims development result",
        tables.percentiles,
        TIMING,
    ),
    "Hedge portfolio": (
        "Hedge portfolio",
        tables.hedge_overview,
        "The instruments that pay each cohort's expected benefits and premiums, at today's prices. "
        f"The values add up to the best estimate. Over {tables.MOST_HEDGES} cohorts are shown "
        "as one book, with average prices.",
    ),
    "Top policies": (
        "The policies that contribute most",
        allocation.top_policies,
        allocation.POLICIES,
    ),
    "Risk measures": (
        "Risk measures",
        tables.risk_measures,
        f"{TIMING} The SCR and the expected shortfall are losses. A standard error is that of a "
        "simulated SCR, and allows for scenarios that share a refit.",
    ),
    "Factor formulas": (
        "Factor formulas for idiosyncratic risk",
        tables.factor_formulas,
        "For comparison only. The approximation is the shifted lognormal with the same moments. "
        "QIS2 is 2.58·√(q(1-q)/l) times the expected sum at risk, added in squares for the book.",
    ),
    "Contracts": (
        "Contracts as valued",
        tables.contracts,
        "The premium rate is per unit of sum insured. The sum at risk is what the insurer would "
        "lose at the year's end if every life died; it is negative where deaths release reserves.",
    ),
    "Checks": (
        "Checks of the idiosyncratic distribution",
        tables.checks,
        "A cohort's exact distribution is checked against a simulation of each life, the book's "
        "against the joint scenarios, and both against the closed-form moments. Grid errors are "
        "relative.",
    ),
}


def scope(result: BookResult | None) -> str:
    rates = "each scenario's" if result and result.risk.current_year else "best-estimate"
    return (
        "These figures cover mortality and longevity only, gross of reinsurance, with no expenses "
        f"or lapses. The year's deaths are drawn at {rates} rates, with no catastrophe risk."
    )


def results_workbook(result: BookResult, source: str, input_hash: str) -> bytes:
    stream = io.BytesIO()
    with new_workbook(stream, result.book.title or "xlpim results") as (workbook, formats):
        _Report(workbook, formats, result).write(source, input_hash)
    return stream.getvalue()


class _Report:
    def __init__(self, workbook: Any, formats: Formats, result: BookResult) -> None:
        self._workbook, self._result, self._formats = workbook, result, formats

    def write(self, source: str, input_hash: str) -> None:
        result = self._result
        widest = max(map(shown_length, (result.values.sum_insured, result.values.best_estimate)))
        widths = [34, max(widest + 10, 22), *[18] * 6]
        summary = self._page("Summary", "Capital for mortality and longevity risk", widths)
        for name in ("Cohorts", "Percentiles", "Hedge portfolio"):
            self._table_sheet(name)
        fit = self._page(
            "Mortality fit", "Mortality fit", mortality_fit.widths(result.book.populations)
        )
        mortality_fit.write_mortality_fit(self._workbook, fit, result)
        shares = self._page("Allocation", "Where the capital comes from", allocation.WIDTHS)
        allocation.write_allocation(self._workbook, shares, result)
        self._table_sheet("Top policies")
        capital = self._page("Solvency II", "The life module", solvency.CAPITAL_WIDTHS)
        solvency.write_capital(capital, result)
        run_off = self._page("Run-off", "Run-off and risk margin", solvency.RUN_OFF_WIDTHS)
        solvency.write_run_off(self._workbook, run_off, result)
        by_cohort = None
        if len(result.cohorts) > 1 and result.cohorts[0].risk.total.histogram:
            by_cohort = self._page("Distributions", "Distributions by cohort", widths)
        for name in ("Risk measures", "Factor formulas", "Contracts", "Checks"):
            self._table_sheet(name)
        record = self._page(run_record.SHEET, run_record.SHEET, run_record.WIDTHS)
        run_record.write_record(record, result.book, source, input_hash)
        record.notes(result.notes)

        data = self._page("Chart data", "Points of the distribution charts", [24] * 4)
        data.sheet.set_portrait()
        self._summary(summary, data)
        if by_cohort:
            self._distributions(by_cohort, data)

    def _risk_charts(self, data: Page, name: str, risk: Risk) -> list[Any]:
        """Write each distribution's points to the data page, and chart them."""
        charts = []
        for part, figures in risk.parts().items():
            if risk.trend or part == "idiosyncratic":
                # The chart reads its title from this cell, so a cohort's name is never parsed.
                data.heading(f"{name}: {part}")
                title = [data.name, data.row - 1, 0]
                top = data.table(
                    tables.chart_points(figures, self._result.book.settings.confidence)
                )
                charts.append(distribution_chart(self._workbook, title, Span(data.name, top, 0)))
        return charts

    def _page(self, name: str, title: str, widths: Sequence[float]) -> Page:
        page = Page(self._workbook, self._formats, name, widths)
        page.title(title, self._result.book.title)
        return page

    def _table_sheet(self, name: str) -> None:
        title, make, explanation = TABLE_SHEETS[name]
        table = make(self._result)
        page = self._page(name, title, column_widths(table))
        page.paragraph(explanation)
        page.row += 1
        page.table_sheet(table)

    def _summary(self, page: Page, data: Page) -> None:
        result, book = self._result, self._result.book
        page.sheet.fit_to_pages(1, 1)
        page.paragraph(
            f"The SCR is the {percent(book.settings.confidence)} value at risk of the claims "
            f"development result (CDR) over {book.valuation_year}, in money at the year's end."
        )
        page.row += 1
        page.sheet.set_row(page.row, 24)
        look: dict[str, Any] = {
            "bold": True,
            "font_size": 14,
            "font_color": NAVY,
            "bg_color": SHADE,
        }
        page.figure("Total SCR", result.risk.total.scr, valign="vcenter", **look)
        page.figure("Best estimate", result.values.best_estimate)
        page.figure("Sum insured", result.values.sum_insured)
        page.figure("Lives", result.values.lives)
        page.figure("Cohorts", len(result.cohorts))
        page.row += 1
        page.table(tables.capital(result), last_is_total=True)
        page.row += 1
        page.charts(self._risk_charts(data, tables.BOOK, result.risk))

        page.notes([scope(result), *result.notes[:_MOST_SUMMARY_NOTES]])
        if len(result.notes) > _MOST_SUMMARY_NOTES:
            page.paragraph(f"The Run record sheet has all {len(result.notes):,} notes.", bold=True)

    def _distributions(self, page: Page, data: Page) -> None:
        cohorts = sorted(self._result.cohorts, key=lambda part: -part.risk.total.scr)
        shown = (
            "The cohorts" if len(cohorts) <= _MOST_CHARTED else f"The top {_MOST_CHARTED} cohorts"
        )
        page.paragraph(f"{shown} in order of total SCR. {TIMING}")
        breaks = []
        for index, part in enumerate(cohorts[:_MOST_CHARTED]):
            if index and index % 3 == 0:
                breaks.append(page.row)
            page.charts(self._risk_charts(data, part.cohort.name, part.risk))
        page.sheet.set_h_pagebreaks(breaks)

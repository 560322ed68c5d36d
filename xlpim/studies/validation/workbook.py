"""validation.xlsx and validation.json."""

import io
from typing import Any

from xlpim.inputs.fingerprint import fingerprint
from xlpim.reports import run_record, tables
from xlpim.reports.charts import Span, bar_chart, convergence_chart
from xlpim.reports.document import heading
from xlpim.reports.page import Formats, Page, column_widths, new_workbook
from xlpim.reports.tables import Style, Table
from xlpim.reports.workbook import TABLE_SHEETS, scope
from xlpim.studies.validation import findings
from xlpim.studies.validation.attribution import Attribution
from xlpim.studies.validation.pack import Pack

_TITLE = "Validation pack"
_CONVERGENCE = (
    "Each row is a separate run with a seed of its own. A standard error should halve from one row "
    "to the next, or faster."
)
_SEEDS = (
    "The same input on other seeds. The SCR's spread should be about its reported standard error; "
    "with ten seeds, a ratio from 0.55 to 1.45 is usual."
)
_SENSITIVITIES = (
    "One input changes at a time, on the same seed and with the premiums held. Mortality scales "
    "every q, interest moves every spot rate, and the sums keep each cohort's total."
)
_ATTRIBUTION = (
    "Result = opening best estimate + premiums + risk-free interest - benefits - closing best "
    "estimate. Profit is positive. The causes are taken in this order: the fund (financial), the "
    "deaths (idiosyncratic), the new mortality rates (trend), the curve and volatility "
    "(financial), and lapses, new business and changed terms (portfolio). The financial part is "
    "the liabilities' alone: holding the hedge portfolio would offset nearly all of it."
)


def record(pack: Pack) -> dict[str, Any]:
    return heading(pack.result.book) | {
        "notes": pack.notes,
        "verdicts": findings.verdicts(pack).records(),
        "convergence": findings.convergence(pack).records(),
        "seeds": findings.seeds(pack).records(),
        "stability": findings.stability(pack).records(),
        "sensitivities": findings.sensitivities(pack).records(),
        "attribution": pack.attribution and _attribution_record(pack.attribution),
    }


def _attribution_record(found: Attribution) -> dict[str, Any]:
    whole, *cohorts = findings.movements(found).records()
    return {
        "previous_input_hash": fingerprint(found.before.book),
        "portfolio": whole | {"cohort": None},
        "cohorts": cohorts,
        "placings": findings.placings(found).records(),
        "notes": found.notes,
    }


def pack_workbook(pack: Pack, source: str) -> bytes:
    stream = io.BytesIO()
    with new_workbook(stream, _TITLE) as (workbook, formats):
        _Writer(workbook, formats, pack).write(source)
    return stream.getvalue()


class _Writer:
    def __init__(self, workbook: Any, formats: Formats, pack: Pack) -> None:
        self._workbook, self._formats, self._pack = workbook, formats, pack

    def write(self, source: str) -> None:
        pack, book = self._pack, self._pack.result.book
        self._summary()
        title, _, explanation = TABLE_SHEETS["Checks"]
        table = tables.checks(pack.result)
        self._page("Exact and simulated", title, explanation, table).table_sheet(table)
        self._convergence()
        table = findings.seeds(pack)
        page = self._page("Seeds", "Stability across seeds", _SEEDS, table)
        page.sheet.set_portrait()
        page.table(findings.stability(pack))
        page.row += 1
        page.table(table)
        self._sensitivities()
        if pack.attribution:
            self._attribution(pack.attribution)
        page = Page(self._workbook, self._formats, run_record.SHEET, run_record.WIDTHS)
        page.title(run_record.SHEET, book.title)
        run_record.write_record(page, book, source, fingerprint(book))
        if pack.attribution:
            earlier = fingerprint(pack.attribution.before.book)
            page.figure("Last year's input hash", earlier, Style.TEXT)

    def _page(self, name: str, title: str, explanation: str, table: Table) -> Page:
        widths = [max(width, 17) for width in column_widths(table)]
        page = Page(self._workbook, self._formats, name, widths)
        page.title(title, self._pack.result.book.title)
        page.paragraph(explanation)
        page.row += 1
        return page

    def _summary(self) -> None:
        result = self._pack.result
        page = Page(self._workbook, self._formats, "Summary", [24, 20, 96])
        page.title(_TITLE, result.book.title)
        page.paragraph(f"For the year {result.book.valuation_year}. {scope(result)}")
        page.row += 1
        page.figure("Total SCR", result.risk.total.scr, bold=True)
        page.figure("Best estimate", result.values.best_estimate)
        page.row += 1
        top = page.table(findings.verdicts(self._pack), wrap=True)
        page.highlight(top + 1, 1, findings.ATTENTION)
        page.notes(self._pack.notes)

    def _convergence(self) -> None:
        table = findings.convergence(self._pack)
        page = self._page("Convergence", "Convergence", _CONVERGENCE, table)
        top = page.table(table)
        x, *spans = (Span(page.name, top + 1, column, len(table.rows)) for column in (0, 6, 7, 8))
        lines = dict(zip(("Total SCR", "Two standard errors", "Upper limit"), spans, strict=True))
        page.row += 1
        page.charts([convergence_chart(self._workbook, x, lines)])

    def _sensitivities(self) -> None:
        table = findings.sensitivities(self._pack)
        page = self._page("Sensitivities", "Sensitivities", _SENSITIVITIES, table)
        top = page.table(table)
        names, values = (Span(page.name, top + 2, column, len(table.rows) - 1) for column in (0, 7))
        page.row += 1
        page.charts(
            [bar_chart(self._workbook, "Change in total SCR", names, values, "+0.0%;-0.0%")]
        )

    def _attribution(self, found: Attribution) -> None:
        table, year = findings.movements(found), found.before.book.valuation_year
        page = self._page("Attribution", f"Profit and loss in {year}", _ATTRIBUTION, table)
        page.table(findings.placings(found))
        page.notes(found.notes)
        page.heading("By cohort")
        page.table(table)

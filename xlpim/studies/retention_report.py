"""The retention what-if as a table, a workbook and JSON."""

import io
from typing import Any

from xlpim.reports.charts import Span, line_chart
from xlpim.reports.document import heading
from xlpim.reports.page import Page, column_widths, new_workbook
from xlpim.reports.tables import Cell, Field, Style, Table
from xlpim.studies.retention import Retention

TITLE = "SCR by retention"
EXPLANATION = (
    "Each life's sum above the limit is ceded proportionally on original terms. The first row "
    "cedes nothing. Figures are for what is kept, with SCRs at the year's end. They leave out the "
    "reinsurer's default and any price beyond the original premiums."
)
FIELDS = [
    Field("limit", "Limit per life"),
    Field("total", "Total SCR"),
    Field("idiosyncratic", "Idiosyncratic SCR"),
    Field("trend", "Trend SCR", absent="not modelled"),
    Field("total_se", "Standard error of total"),
    Field("relief", "Fall in total SCR", Style.PERCENT),
    Field("ceded", "Sum insured ceded", Style.PERCENT),
    Field("lives_above", "Lives above the limit"),
    Field("best_estimate", "Best estimate"),
    Field("remaining_profit", "Expected profit still to emerge"),
]


def table(found: Retention) -> Table:
    gross, rows = found.rows[0], list[list[Cell]]()
    for row in found.rows:
        risk, values = row.risk, row.values
        capital = [risk.total.scr, risk.idiosyncratic.scr, risk.trend.scr if risk.trend else None]
        pairs = (
            (risk.total.scr, gross.risk.total.scr),
            (values.sum_insured, gross.values.sum_insured),
        )
        falls = [1 - kept / whole if whole > 0 else None for kept, whole in pairs]
        amounts = [row.lives_above, values.best_estimate, values.remaining_profit]
        rows.append([row.limit, *capital, risk.total.scr_se, *falls, *amounts])
    return Table(FIELDS, rows, book_rows=1)


def record(found: Retention) -> dict[str, Any]:
    return heading(found.book) | {"notes": found.notes, "retention": table(found).records()}


def workbook(found: Retention) -> bytes:
    stream, rows = io.BytesIO(), table(found)
    with new_workbook(stream, TITLE) as (book, formats):
        page = Page(book, formats, "Retention", column_widths(rows))
        page.title(TITLE, found.book.title)
        page.paragraph(EXPLANATION)
        page.row += 1
        top = page.table(rows)
        limit, *spans, ceded = (
            Span(page.name, top + 1, n, len(rows.rows)) for n in (0, 1, 2, 3, 6)
        )
        names = ("Total", "Idiosyncratic", "Trend") if found.book.populations else ("Total",)
        lines = dict(zip(names, spans, strict=False))
        lowest = 10.0 ** (len(f"{found.rows[-1].limit:.0f}") - 1)
        scale = {"num_format": "#,##0", "log_base": 10, "min": min(lowest, found.rows[-1].limit)}
        page.row += 1
        page.charts(
            [
                line_chart(book, title, name, axis, x, lines, "#,##0")
                for title, name, axis, x in (
                    ("SCR by limit", "Limit per life", scale, limit),
                    ("SCR by what is ceded", "Sum insured ceded", {"num_format": "0%"}, ceded),
                )
            ]
        )
        page.notes(found.notes)
    return stream.getvalue()

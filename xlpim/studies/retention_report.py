"""The report of the retention what-if."""

from xlpim.reports.charts import line_chart
from xlpim.reports.description import (
    GAP,
    Block,
    Cell,
    Charts,
    Field,
    Notes,
    Report,
    Section,
    Style,
    Table,
)
from xlpim.reports.run_record import heading, live_table
from xlpim.studies.retention import Retention

_EXPLANATION = (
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


def table(retention: Retention) -> Table:
    gross, rows = retention.rows[0], list[list[Cell]]()
    for row in retention.rows:
        risk, values = row.risk, row.values
        capital = [risk.total.scr, risk.idiosyncratic.scr, risk.trend.scr if risk.trend else None]
        pairs = (
            (risk.total.scr, gross.risk.total.scr),
            (values.sum_insured, gross.values.sum_insured),
        )
        falls = [1 - kept / before if before > 0 else None for kept, before in pairs]
        amounts = [row.lives_above, values.best_estimate, values.remaining_profit]
        rows.append([row.limit, *capital, risk.total.scr_se, *falls, *amounts])
    return Table(FIELDS, rows, book_rows=1)


def report(retention: Retention) -> Report:
    title, book, notes, rows = "SCR by retention", retention.book, retention.notes, table(retention)
    risks = ("total", "idiosyncratic", "trend") if book.populations else ("total",)
    lines, least = {risk.title(): rows.column(risk) for risk in risks}, retention.rows[-1].limit
    lowest = min(10.0 ** (len(f"{least:.0f}") - 1), least)
    by_limit = {"num_format": "#,##0", "log_base": 10, "min": lowest}
    charts = [
        line_chart("SCR by limit", rows, 0, lines, by_limit, "#,##0"),
        line_chart(
            "SCR by what is ceded", rows, rows.column("ceded"), lines, {"num_format": "0%"}, "#,##0"
        ),
    ]
    blocks: list[Block] = [_EXPLANATION, GAP, rows, GAP, Charts(charts), Notes(notes)]
    live = live_table("PIM Retention", rows, book, [_EXPLANATION, *notes])
    record = heading(book) | {"notes": notes, "retention": rows.records()}
    printed = rows.only("limit", "total", "idiosyncratic", "relief", "ceded")
    sections = [Section("Retention", title, blocks, live=live)]
    return Report("retention", title, book.title, sections, notes, record, [printed])

"""Where the capital comes from: diversification, and the SCR by product, cohort and policy."""

import math
from collections import defaultdict
from dataclasses import astuple
from typing import Any

from xlpim.engine.results import BookResult, CohortResult
from xlpim.reports.charts import Span, bar_chart
from xlpim.reports.page import Page
from xlpim.reports.tables import BOOK, Cell, Field, Style, Table

EXPLANATION = (
    "A part's allocated SCR is its expected loss when the book's loss is the total SCR. These add "
    "up, and one that is negative hedges the rest."
)
POLICIES = (
    "The lives with the largest allocated SCR. That is the rate at which the total SCR would fall "
    "if part of the sum were ceded, times the whole sum."
)
DIVERSIFICATION_FIELDS = [
    Field("risk", "Between cohorts", Style.TEXT),
    Field("stand_alone", "Sum of stand-alone SCRs", absent="not modelled"),
    Field("diversification", "Diversification", absent=""),
    Field("scr", "The book's SCR", absent=""),
]
_SHARES = [
    Field("allocated_scr", "Allocated SCR"),
    Field("share", "Share", Style.PERCENT),
    Field("from_deaths", "From the year's deaths"),
    Field("from_rates", "From changed rates", absent="not modelled"),
    Field("stand_alone", "Stand-alone SCR"),
    Field("sum_insured", "Sum insured"),
]
COHORT_FIELDS = [Field("cohort", "Cohort", Style.TEXT), *_SHARES]
PRODUCT_FIELDS = [Field("product", "Product", Style.TEXT), *_SHARES]
POLICY_FIELDS = [
    Field("cohort", "Cohort", Style.TEXT),
    Field("policy", "Policy or life", Style.TEXT, absent=""),
    Field("sum_insured", "Sum insured"),
    Field("lives", "Lives with this sum"),
    Field("allocated_scr", "Allocated SCR of each"),
    Field("share", "Share of each", Style.PERCENT),
]
WIDTHS = [36, *[20] * 6]
_RISKS = ("idiosyncratic", "trend", "total")


def diversification(result: BookResult | None) -> Table:
    """With no result, its frame."""
    rows: list[list[Cell]] = []
    for risk in _RISKS:
        whole = getattr(result.risk, risk) if result else None
        amounts: list[Cell] = [None if result else "not run", None, None]
        if result and whole:
            apart = math.fsum(f.scr for part in result.cohorts if (f := getattr(part.risk, risk)))
            amounts = [apart, whole.scr - apart, whole.scr]
        rows.append([risk.title(), *amounts])
    return Table(DIVERSIFICATION_FIELDS, rows)


def by_cohort(result: BookResult) -> Table:
    groups = {part.cohort.name: [number] for number, part in enumerate(result.cohorts)}
    return _shares(result, COHORT_FIELDS, groups)


def by_product(result: BookResult) -> Table:
    groups = defaultdict(list)
    for number, part in enumerate(result.cohorts):
        terms = part.cohort.contract
        groups[
            f"{terms.product}, {terms.benefit}" if terms.is_linked else str(terms.product)
        ].append(number)
    return _shares(result, PRODUCT_FIELDS, groups)


def top_policies(result: BookResult) -> Table:
    assert result.allocation
    rows = [
        [*astuple(life), _share(result, life.allocated_scr)] for life in result.allocation.lives
    ]
    return Table(POLICY_FIELDS, rows)


def portfolio_record(result: BookResult) -> dict[str, Any]:
    records = zip(_RISKS, diversification(result).records(), strict=True)
    return {
        "allocated_scr": result.risk.total.scr,
        "diversification": {risk: record["diversification"] for risk, record in records},
        "top_policies": top_policies(result).records(),
    }


def write_allocation(workbook: Any, page: Page, result: BookResult) -> None:
    page.paragraph(EXPLANATION)
    page.row += 1
    page.table(diversification(result), last_is_total=True)
    page.heading("By product")
    top = page.table(products := by_product(result))
    names, values = (Span(page.name, top + 2, column, len(products.rows) - 1) for column in (0, 1))
    amounts = [row[1] for row in products.rows[1:] if isinstance(row[1], float)]
    # A bar to the left needs room for its label.
    axis = (
        {"min": min(amounts) - (max(amounts) - min(amounts)) / 3}
        if min(amounts) < 0
        else {"min": 0}
    )
    page.row += 1
    page.charts([bar_chart(workbook, "Allocated SCR", names, values, axis=axis)])
    page.heading("By cohort")
    top = page.table(by_cohort(result))
    page.sheet.autofilter(top, 0, page.row - 1, len(COHORT_FIELDS) - 1)


def _shares(result: BookResult, fields: list[Field], groups: dict[str, list[int]]) -> Table:
    """The largest first."""
    allocation = result.allocation
    assert allocation

    def row(name: str, numbers: list[int]) -> list[Any]:
        parts: list[CohortResult] = [result.cohorts[number] for number in numbers]
        capital = math.fsum(allocation.cohorts[number] for number in numbers)
        rates = math.fsum(allocation.from_rates[number] for number in numbers)
        split = [capital - rates, rates if any(part.risk.trend for part in parts) else None]
        apart = math.fsum(part.risk.total.scr for part in parts)
        insured = math.fsum(part.values.sum_insured for part in parts)
        return [name, capital, _share(result, capital), *split, apart, insured]

    rows = sorted((row(*group) for group in groups.items()), key=lambda cells: -cells[1])
    return Table(fields, [row(BOOK, list(range(len(result.cohorts)))), *rows], book_rows=1)


def _share(result: BookResult, amount: float) -> float | None:
    return amount / result.risk.total.scr if result.risk.total.scr else None

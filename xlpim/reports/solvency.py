"""The Solvency II figures as tables, sheets and JSON."""

from dataclasses import asdict, astuple
from typing import Any

from xlpim.engine.capital import life_module_of, not_given, one_year_discount, risk_margin_of
from xlpim.engine.results import BookResult
from xlpim.reports.charts import Span, line_chart
from xlpim.reports.page import Page
from xlpim.reports.tables import BOOK, Cell, Field, Style, Table
from xlpim.solvency.life_module import RISKS
from xlpim.solvency.standard_formula import Charges

STANDARD_FORMULA = (
    "All amounts are at the valuation date, so the internal model's SCR is discounted one year. "
    "Each shock counts only for the cohorts whose best estimate it raises."
)
LIFE_MODULE = (
    "The internal model replaces mortality and longevity. It joins the standard formula's matrix "
    "with the correlations that the standard formula implies for their sum on this book."
)
RUN_OFF = {
    "expected": "Lives die as expected and keep the spread of their sums. The fund follows its "
    "forward price. Each year revises the forecast as the coming one may.",
    "static": "As in the paper's tables, the lives, the fund's value and the data stay as they are "
    "today. That is no projection, so it gives no risk margin.",
    "none": "The run-off and the risk margin were not asked for.",
}
STANDARD_FIELDS = [
    Field("cohort", "Cohort", Style.TEXT),
    *(Field(key, key.title()) for key in ("mortality", "longevity", "catastrophe")),
    Field("aggregated", "All three, aggregated"),
    Field("combined", "Mortality and longevity"),
    Field("internal", "Internal model"),
    Field("ratio", "Internal over standard", Style.RATIO),
]
RUN_OFF_FIELDS = [
    Field("year", "Year", Style.YEAR),
    Field("total", "Total SCR"),
    Field("idiosyncratic", "Idiosyncratic SCR"),
    Field("trend", "Trend SCR", absent="not modelled"),
    Field("total_se", "Standard error of total"),
    Field("best_estimate", "Best estimate"),
    Field("lives", "Lives"),
    Field("sum_insured", "Sum insured"),
]
CAPITAL_WIDTHS, RUN_OFF_WIDTHS = [32, *[19] * 7], [30, *[18] * 4, 20, 14, 20]
MODULE_FIELDS = [
    Field("risk", "Life module", Style.TEXT),
    Field("standard", "Standard formula", absent="not given"),
    Field("internal", "With the internal model", absent="not given"),
]
MARGIN_FIELDS = [
    Field("item", "Risk margin, modelled risks", Style.TEXT),
    Field("value", "", absent="not computed"),
]


def standard_formula(result: BookResult) -> Table:
    def row(name: str, charges: Charges, capital: float) -> list[Cell]:
        internal = capital * one_year_discount(result)
        ratio = internal / charges.combined if charges.combined else None
        return [name, *astuple(charges), charges.aggregated, charges.combined, internal, ratio]

    rows = [row(p.cohort.name, p.standard_formula, p.risk.total.scr) for p in result.cohorts]
    return Table(
        STANDARD_FIELDS, [row(BOOK, result.standard_formula, result.risk.total.scr), *rows], 1
    )


def life_module(result: BookResult | None) -> Table:
    """With no result, its frame."""
    labels = ["Mortality", "Longevity", "Mortality and longevity"]
    labels += [*(risk.title() for risk in RISKS[2:]), "Diversification", "Life SCR"]
    if result is None:
        return Table(MODULE_FIELDS, [[label, "not run", "not run"] for label in labels])
    module = life_module_of(result)
    others = [module.charges.get(risk) for risk in RISKS[2:]]

    def totals(first: list[float | None], total: float | None) -> list[Cell]:
        parts = sum(part or 0 for part in (*first, *others))
        return [*others, None if total is None else total - parts, total]

    pair: list[float | None] = [module.charges[risk] for risk in RISKS[:2]]
    standard = [*pair, "", *totals(pair, module.standard)]
    internal = ["", "", module.modelled, *totals([module.modelled], module.internal)]
    return Table(MODULE_FIELDS, list(map(list, zip(labels, standard, internal, strict=True))))


def risk_margin(result: BookResult | None) -> Table:
    labels = ["At the reporting date", "Its standard error, at most", "Current rules", "2027 rules"]
    values: list[Cell] = [None] * len(labels)
    if margin := result and risk_margin_of(result):
        values = [margin.value, margin.error, *margin.by_rules.values()]
    return Table(MARGIN_FIELDS, list(map(list, zip(labels, values, strict=True))))


def run_off(result: BookResult) -> Table:
    years = result.run_off or ()
    return Table(RUN_OFF_FIELDS, [[getattr(y, f.key) for f in RUN_OFF_FIELDS] for y in years])


def module_remark(result: BookResult) -> str:
    absent = not_given(result)
    return f"For the life SCR, give {', '.join(absent)}; 0 if there is none." * bool(absent)


def portfolio_record(result: BookResult) -> dict[str, Any]:
    margin, module = risk_margin_of(result), life_module_of(result)
    return {
        "risk_margin": margin and margin.value,
        "risk_margin_detail": margin and asdict(margin),
        "life_module": asdict(module),
        "run_off": run_off(result).records() if result.run_off else None,
    }


def write_capital(page: Page, result: BookResult) -> None:
    page.paragraph(f"{LIFE_MODULE} {module_remark(result)}")
    page.row += 1
    page.table(life_module(result), last_is_total=True)
    page.heading("Standard formula by cohort")
    page.paragraph(STANDARD_FORMULA)
    page.table(standard_formula(result))


def write_run_off(workbook: Any, page: Page, result: BookResult) -> None:
    book, table = result.book, run_off(result)
    page.sheet.set_portrait()
    page.paragraph(
        f"{RUN_OFF[book.solvency.run_off]} Values are at each year's start and SCRs at its end. "
        f"The reporting date is {book.reporting_date}. The risk margin must be on the basic "
        "risk-free curve, with no volatility adjustment."
    )
    page.row += 1
    page.table(risk_margin(result))
    page.row += 1
    if table.rows:
        top, count = page.row + page.CHART_HEIGHT + 1, len(table.rows)
        limits = {"min": book.valuation_year, "max": book.valuation_year + count}
        x, *spans = (Span(page.name, top, column, count) for column in (0, 5, 1, 2, 3))
        risks = dict(zip(("Total", "Idiosyncratic", "Trend"), spans[1:], strict=True))
        if not book.populations:
            risks = {"Total": risks["Total"]}
        lines = {"SCR": risks, "Best estimate": {"Best estimate": spans[0]}}
        page.charts(
            [line_chart(workbook, t, "Year", limits, x, y, "#,##0") for t, y in lines.items()]
        )
        page.table(table)

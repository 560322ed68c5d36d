"""The report of a run: its sheets in order, its JSON, and what the terminal shows of it."""

from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import Any

from xlpim.engine.capital import risk_margin_of
from xlpim.engine.results import BookResult, Risk
from xlpim.inputs.fingerprint import fingerprint
from xlpim.reports import run_record
from xlpim.reports.charts import NAVY, SHADE, Chart, distribution_chart
from xlpim.reports.description import (
    GAP,
    PAGE_BREAK,
    TOP,
    Block,
    Charts,
    Fact,
    Heading,
    Listing,
    LiveSheet,
    Notes,
    Report,
    Section,
)
from xlpim.reports.run import allocation, mortality_fit, records, solvency, tables
from xlpim.reports.tables import NOT_MODELLED, NOT_RUN, Cell, Field, Style, Table, percent
from xlpim.reports.workbook import shown_length
from xlpim.version import __version__

SUMMARY = "PIM Summary"
# The defined names that users' formulas rely on, each with its sheet, row and column from 0.
NAMED_CELLS = {
    "xlpim_status": (SUMMARY, 1, 0),
    "xlpim_total_scr": (SUMMARY, 6, 1),
    "xlpim_best_estimate": (SUMMARY, 7, 1),
    "xlpim_sum_insured": (SUMMARY, 8, 1),
    "xlpim_input_hash": (SUMMARY, 12, 4),
    "xlpim_idiosyncratic_scr": (SUMMARY, 15, 1),
    "xlpim_trend_scr": (SUMMARY, 16, 1),
    "xlpim_total_scr_se": (SUMMARY, 18, 2),
    "xlpim_life_scr": ("PIM Solvency", 15, 2),
    "xlpim_risk_margin": ("PIM Run-off", 6, 1),
}

_TIMING = "Amounts are at the end of the coming year, undiscounted. Profit is positive."
_RISKS = ("idiosyncratic", "trend", "total")
_MOST_CHARTED, _MOST_SUMMARY_NOTES, _MOST_PRINTED = 8, 8, 12
_HEADLINE = {
    "bold": True,
    "font_size": 14,
    "font_color": NAVY,
    "bg_color": SHADE,
    "valign": "vcenter",
}

# The sheets that are one table: the title, the table, how to read it, and any live sheet's name.
TABLE_SHEETS: dict[str, tuple[str, Callable[[BookResult | None], Table], str, str]] = {
    "Cohorts": (
        "Values and capital by cohort",
        tables.cohorts,
        "Each cohort's SCR stands alone; the book's is diversified, so they do not add up. "
        "Expected profit at inception is premiums less benefits on best-estimate rates, for the "
        "sums now in force. That still to emerge is the first-order reserve less the best "
        "estimate.",
        "PIM Cohorts",
    ),
    "Percentiles": (
        "Percentiles of the one-year claims development result",
        tables.percentiles,
        _TIMING,
        "PIM Percentiles",
    ),
    "Hedge portfolio": (
        "Hedge portfolio",
        tables.hedge_overview,
        "The instruments that pay each cohort's expected benefits and premiums, at today's prices. "
        f"The values add up to the best estimate. Over {tables.MOST_HEDGES} cohorts are shown "
        "as one book, with average prices.",
        "PIM Hedge",
    ),
    "Top policies": (
        "The policies that contribute most",
        allocation.top_policies,
        "The lives with the largest allocated SCR. That is the rate at which the total SCR would "
        "fall if part of the sum were ceded, times the whole sum.",
        "PIM Top policies",
    ),
    "Risk measures": (
        "Risk measures",
        tables.risk_measures,
        f"{_TIMING} The SCR and the expected shortfall are losses. A standard error is that of a "
        "simulated SCR, and allows for scenarios that share a refit.",
        "",
    ),
    "Factor formulas": (
        "Factor formulas for idiosyncratic risk",
        tables.factor_formulas,
        "For comparison only. The approximation is the shifted lognormal with the same moments. "
        "QIS2 is 2.58·√(q(1-q)/l) times the expected sum at risk, added in squares for the book.",
        "",
    ),
    "Contracts": (
        "Contracts as valued",
        tables.contracts,
        "The premium rate is per unit of sum insured. The sum at risk is what the insurer would "
        "lose at the year's end if every life died; it is negative where deaths release reserves.",
        "",
    ),
    "Checks": (
        "Checks of the idiosyncratic distribution",
        tables.checks,
        "A cohort's exact distribution is checked against a simulation of each life, the book's "
        "against the joint scenarios, and both against the closed-form moments. Grid errors are "
        "relative.",
        "",
    ),
}


def run_report(result: BookResult | None, source: str = "", when: str = "") -> Report:
    """With no `result`, its live sheets are the empty frames of a new workbook."""
    charts = _DistributionCharts(result)
    sections = [
        _summary(result, charts, when),
        *(table_section(name, result) for name in ("Cohorts", "Percentiles", "Hedge portfolio")),
        mortality_fit.run_section(result),
        allocation.section(result),
        table_section("Top policies", result),
        solvency.module_section(result),
        solvency.run_off_section(result),
        *_by_cohort(result, charts),
        *(
            table_section(n, result)
            for n in ("Risk measures", "Factor formulas", "Contracts", "Checks")
        ),
        *([run_record.section(result.book, source, Notes(result.notes))] if result else []),
        charts.section(),
    ]
    if result is None:
        return Report("results", "", "", sections, [])
    title = result.book.title
    return Report(
        "results",
        title or "xlpim results",
        title,
        sections,
        result.notes,
        document(result),
        _printed(result),
    )


def document(result: BookResult) -> dict[str, Any]:
    """The content of results.json."""
    assert result.allocation
    shares = zip(records.cohorts(result), result.allocation.cohorts, strict=True)
    return run_record.heading(result.book) | {
        "notes": list(result.notes),
        "cohorts": [record | {"allocated_scr": share} for record, share in shares],
        "portfolio": records.portfolio(result)
        | allocation.portfolio_record(result)
        | solvency.portfolio_record(result),
        "populations": [
            records.population_record(fitted.population)
            | {"refits": fitted.refits, "not_converged": fitted.not_converged}
            for fitted in result.populations
        ],
        "correlations": [
            {"populations": [one.name, other.name], "correlation": value}
            for one, other, value in result.correlations()
        ],
    }


def table_section(name: str, result: BookResult | None) -> Section:
    title, make, explanation, live_name = TABLE_SHEETS[name]
    table = make(result)
    remark = explanation if len(explanation) < 80 else explanation.split(". ")[0] + "."
    widths = [24, *[19 if len(table.fields) < 12 else 16] * (len(table.fields) - 1)]
    live = LiveSheet(live_name, remark, growing={(TOP, 0): table}, widths=widths)
    return Section(
        name, title, [explanation, GAP, Listing(table)], live=live if live_name else None
    )


def scope(result: BookResult | None) -> str:
    rates = "each scenario's" if result and result.risk.current_year else "best-estimate"
    return (
        "These figures cover mortality and longevity only, gross of reinsurance, with no expenses "
        f"or lapses. The year's deaths are drawn at {rates} rates, with no catastrophe risk."
    )


class _DistributionCharts:
    """Makes charts of CDR distributions, and keeps their points for the sheet of chart data."""

    def __init__(self, result: BookResult | None) -> None:
        self._confidence = result.book.settings.confidence if result else 0.0
        self._blocks: list[Block] = []
        parts, absent = (result.risk.parts(), NOT_MODELLED) if result else ({}, NOT_RUN)
        self._live = {
            r: tables.chart_points(parts.get(r), self._confidence, absent) for r in _RISKS
        }

    def of(self, name: str, risk: Risk) -> Charts:
        charts = []
        for part, figures in risk.parts().items():
            if risk.trend or part == "idiosyncratic":
                points = tables.chart_points(figures, self._confidence)
                self._blocks += [Heading(f"{name}: {part}"), points]
                charts.append(distribution_chart(points))
        return Charts(charts, across=max(len(charts), 2))

    def live(self) -> list[Chart]:
        return [distribution_chart(points, f"{r.title()} risk") for r, points in self._live.items()]

    def section(self) -> Section:
        live = LiveSheet(
            "PIM Distributions",
            f"{_TIMING} The last two rows mark the SCR.",
            tables={(TOP + 1, 5 * n): points for n, points in enumerate(self._live.values())},
            captions={(TOP, 5 * n): risk.title() for n, risk in enumerate(_RISKS)},
            widths=[19, 21, 16, 28, 3] * 3,
            title="Distributions of the book's claims development result",
        )
        title = "Points of the distribution charts"
        return Section("Chart data", title, self._blocks, [24] * 4, "portrait", live)


def _summary(result: BookResult | None, charts: _DistributionCharts, when: str) -> Section:
    headline = ["Total SCR", "Best estimate", "Sum insured", "Lives", "Cohorts"]
    run = [
        "Valuation year",
        "Confidence",
        "Scenarios",
        "Seed",
        "xlpim version",
        "Computed",
        "Input hash",
    ]
    capital, amounts, record = tables.capital(result), list[Cell](), list[Cell]()
    blocks: list[Block] = []
    if result:
        book, values, settings = result.book, result.values, result.book.settings
        amounts += result.risk.total.scr, values.best_estimate, values.sum_insured, values.lives
        amounts.append(len(result.cohorts))
        counts = f"{settings.scenarios:,}" + f", with {settings.refits:,} refits" * bool(
            book.populations
        )
        record += str(book.valuation_year), percent(settings.confidence), counts, str(settings.seed)
        record += __version__, when, fingerprint(book)
        first, *others = map(Fact, headline, amounts)
        blocks += [
            f"The SCR is the {percent(settings.confidence)} value at risk of the claims "
            f"development result (CDR) over {book.valuation_year}, in money at the year's end.",
            GAP,
            replace(first, look=_HEADLINE),
            *others,
        ]
        blocks += [
            GAP,
            capital,
            GAP,
            charts.of(records.BOOK, result.risk),
            Notes([scope(result), *result.notes], most=1 + _MOST_SUMMARY_NOTES),
        ]
    live = LiveSheet(
        SUMMARY,
        _TIMING,
        tables={
            (TOP, 0): replace(_pairs("Whole book", headline, amounts, Style.WHOLE), total_row=0),
            (TOP, 3): _pairs("Run", run, record, Style.TEXT),
            (14, 0): _with_the_total_in_its_place(capital),
        },
        notes=(34, 0, [scope(result), *(result.notes if result else ())]),
        charts=charts.live(),
        chart_row=20,
        widths=[28, 24, *[19] * 6],
    )
    title = "Capital for mortality and longevity risk"
    return Section("Summary", title, blocks, _widths(result), "one page", live)


def _pairs(header: str, labels: list[str], cells: list[Cell], style: Style) -> Table:
    fields = [Field("", header, Style.TEXT), Field("", "", style, absent=NOT_RUN)]
    return Table(fields, list(map(list, zip_longest(labels, cells))))


def _with_the_total_in_its_place(capital: Table) -> Table:
    """The current year's part goes below the total that holds it, so that no named cell moves."""
    others = [row for row in capital.rows if row[0] != "Current year"]
    current = [["Current year, in total", *row[1:]] for row in capital.rows if row not in others]
    blank: list[Cell] = [""] * len(capital.fields)
    return Table(capital.fields, [*others, *(current or [blank])], total_row=3)


def _widths(result: BookResult | None) -> list[float]:
    amounts = (result.values.sum_insured, result.values.best_estimate) if result else (0,)
    return [34, max(*(shown_length(amount) + 10 for amount in amounts), 22), *[18] * 6]


def _by_cohort(result: BookResult | None, charts: _DistributionCharts) -> list[Section]:
    """A sheet of the cohorts' distributions, if there are a few of them."""
    if not (result and len(result.cohorts) > 1 and result.cohorts[0].risk.total.histogram):
        return []
    cohorts = sorted(result.cohorts, key=lambda part: -part.risk.total.scr)
    shown = "The cohorts" if len(cohorts) <= _MOST_CHARTED else f"The top {_MOST_CHARTED} cohorts"
    blocks: list[Block] = [f"{shown} in order of total SCR. {_TIMING}"]
    for index, part in enumerate(cohorts[:_MOST_CHARTED]):
        blocks += [PAGE_BREAK] * (index > 0 and index % 3 == 0)
        blocks.append(charts.of(part.cohort.name, part.risk))
    return [Section("Distributions", "Distributions by cohort", blocks, _widths(result))]


def _printed(result: BookResult) -> list[Table | Heading | str]:
    book, total, is_large = result.book, result.risk.total, len(result.cohorts) > _MOST_PRINTED
    keys = "cohort", "best_estimate", "idiosyncratic_scr", "trend_scr", "total_scr"
    table = tables.cohorts(result).only(*keys)
    rows = [*([] if is_large else table.rows[1:]), table.rows[0]]
    fields = [replace(f, label=f.label.removesuffix(" SCR")) for f in table.fields[:-1]]
    printed: list[Table | Heading | str] = [Heading(book.title)] if book.title else []
    printed.append(Table([*fields, table.fields[-1]], rows, total_row=len(rows) - 1))
    if len(result.cohorts) > 1:
        shares = allocation.by_product(result)
        if not is_large or len(shares.rows) == 2:
            shares = allocation.by_cohort(result)
            shares = replace(shares, rows=shares.rows[: _MOST_PRINTED + 1])
        printed.append(shares.only(shares.fields[0].key, "allocated_scr", "share"))

    error = f"standard error {total.scr_se:,.0f}" if total.method == "simulated" else "exact"
    level = percent(book.settings.confidence)
    printed.append(f"SCR at {level} over {book.valuation_year}: {total.scr:,.0f} ({error})")
    if current := result.risk.current_year:
        printed.append(f"The current year's rates alone have an SCR of {current.scr:,.0f}.")
    if margin := risk_margin_of(result):
        printed.append(f"Risk margin for these risks, {margin.rules} rules: {margin.value:,.0f}")
    return printed

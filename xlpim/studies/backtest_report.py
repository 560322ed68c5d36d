"""A backtest: its tables, its workbook and its JSON."""

import io
from dataclasses import astuple
from typing import Any

from xlpim.reports.charts import Span, trial_chart
from xlpim.reports.document import heading
from xlpim.reports.page import Page, new_workbook
from xlpim.reports.tables import Cell, Field, Style, Table, percent
from xlpim.studies.backtest import Backtest, Series

TITLE = "Backtest of trend risk"
EXPLANATION = (
    "For each past year, the model is fitted to the data before it, and today's cohorts are valued "
    "as if in that year. The trend CDR that the real year caused is placed in the predicted "
    "distribution. The spread ratio is 1 if the predictions were of the right width, and below 1 "
    "if too wide. A few dozen years can reject a 1-in-200 tail, but cannot confirm it."
)
_CENTRAL = (0.5, 0.9, 0.99)
_NAMES = [Field("population", "Population", Style.TEXT), Field("model", "Model", Style.TEXT)]
SUMMARY_FIELDS = [
    *_NAMES,
    Field("years", "Years tested"),
    Field("losses_beyond", "Losses beyond the SCR", absent=""),
    Field("profits_beyond", "Profits as extreme", absent=""),
    Field("expected_beyond", "Expected, each side", Style.RATIO, ""),
    Field("p_value", "Chance of so many losses", Style.PERCENT, ""),
    *(
        Field(f"within_{100 * p:.0f}", f"Within central {percent(p)}", Style.PERCENT, "")
        for p in _CENTRAL
    ),
    Field("spread_ratio", "Spread ratio", Style.RATIO, ""),
]
YEAR_FIELDS = [
    *_NAMES,
    Field("year", "New year", Style.YEAR),
    Field("actual", "Real trend CDR"),
    Field("mean", "Predicted mean"),
    Field("sd", "Predicted σ"),
    Field("low", "Loss limit"),
    Field("high", "Profit limit"),
    Field("rank", "Percentile", Style.PERCENT),
    Field("beyond", "Beyond the limit", Style.TEXT, ""),
]


def summary(backtest: Backtest) -> Table:
    return Table(
        SUMMARY_FIELDS,
        [[s.population, s.model, len(s.trials), *_scores(s)] for s in backtest.series],
    )


def _scores(series: Series) -> list[Cell]:
    if not series.trials:
        return [None] * (len(SUMMARY_FIELDS) - 3)
    counts = len(series.losses), len(series.profits), series.tail * len(series.trials)
    return [*counts, series.p_value, *map(series.coverage, _CENTRAL), series.spread_ratio]


def by_year(backtest: Backtest) -> Table:
    rows: list[list[Cell]] = []
    for series in backtest.series:
        marks = dict.fromkeys(series.losses, "loss") | dict.fromkeys(series.profits, "profit")
        rows += [
            [series.population, series.model, *astuple(t), marks.get(t.year)] for t in series.trials
        ]
    return Table(YEAR_FIELDS, rows)


def record(backtest: Backtest) -> dict[str, Any]:
    tables = {"summary": summary(backtest).records(), "years": by_year(backtest).records()}
    return heading(backtest.book) | {"notes": backtest.notes} | tables


def workbook(backtest: Backtest) -> bytes:
    stream = io.BytesIO()
    with new_workbook(stream, TITLE) as (file, formats):
        first = Page(file, formats, "Backtest", [22, 20, *[14] * (len(SUMMARY_FIELDS) - 2)])
        years = Page(file, formats, "Years", [22, 20, *[17] * (len(YEAR_FIELDS) - 2)])
        for page, title in ((first, TITLE), (years, "Each year's revision")):
            page.title(title, backtest.book.title)
        first.sheet.set_portrait()
        first.paragraph(EXPLANATION)
        first.row += 1
        first.table(summary(backtest))
        first.notes(backtest.notes)
        first.row += 1
        years.row += 1
        row, charts = years.row + 1, []
        years.table_sheet(by_year(backtest))
        for series in backtest.series:
            if count := len(series.trials):
                x, actual, low, high = (Span(years.name, row, n, count) for n in (2, 3, 6, 7))
                limits = series.trials[0].year - 1, series.trials[-1].year + 1
                # A title that looks like a reference to a cell would be taken for one.
                title = f"{series.population}, {series.model}".replace("!", " ").lstrip("=")
                charts.append(trial_chart(file, title, limits, x, actual, (low, high)))
            row += count
        first.chart_rows(charts, 2)
    return stream.getvalue()

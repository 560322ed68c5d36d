"""The report of a backtest."""

from dataclasses import astuple

from xlpim.reports.charts import trial_chart
from xlpim.reports.description import (
    GAP,
    Cell,
    Charts,
    Field,
    Listing,
    Notes,
    Report,
    Section,
    Style,
    Table,
    percent,
)
from xlpim.reports.run_record import heading, live_table
from xlpim.studies.backtest import Backtest, Series

_EXPLANATION = (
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
_YEAR_FIELDS = [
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
    return Table(_YEAR_FIELDS, rows)


def report(backtest: Backtest) -> Report:
    title, book = "Backtest of trend risk", backtest.book
    totals, years, charts, start = summary(backtest), by_year(backtest), [], 0
    for series in backtest.series:
        if series.trials:
            limits = series.trials[0].year - 1, series.trials[-1].year + 1
            # A title that looks like a reference to a cell would be taken for one.
            name = f"{series.population}, {series.model}".replace("!", " ").lstrip("=")
            charts.append(
                trial_chart(name, years, range(start, start + len(series.trials)), limits)
            )
        start += len(series.trials)
    sections = [
        Section(
            "Backtest",
            title,
            [_EXPLANATION, GAP, totals, Notes(backtest.notes), GAP, Charts(charts)],
            [22, 20, *[14] * (len(totals.fields) - 2)],
            "portrait",
            live_table("PIM Backtest", totals, book, [_EXPLANATION, *backtest.notes]),
        ),
        Section(
            "Years",
            "Each year's revision",
            [GAP, Listing(years)],
            [22, 20, *[17] * (len(years.fields) - 2)],
            live=live_table("PIM Backtest years", years, book),
        ),
    ]
    record = {"notes": backtest.notes, "summary": totals.records(), "years": years.records()}
    printed = totals.only(
        "population", "model", "years", "losses_beyond", "profits_beyond", "within_90"
    )
    return Report(
        "backtest", title, book.title, sections, backtest.notes, heading(book) | record, [printed]
    )

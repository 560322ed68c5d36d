"""A comparison of models: its table, its workbook and its JSON."""

import io
from collections.abc import Sequence
from typing import Any

import numpy as np

from xlpim.model.book import Book
from xlpim.mortality.diagnostics import common_statistics, fan, own_statistics
from xlpim.mortality.models import MODELS
from xlpim.mortality.population import Population
from xlpim.reports import mortality_fit
from xlpim.reports.charts import Span, band_chart, bar_chart
from xlpim.reports.document import heading, population_record
from xlpim.reports.page import Formats, Page, new_workbook
from xlpim.reports.tables import Cell, Field, Style, Table, percent
from xlpim.studies import heat_maps
from xlpim.studies.comparison import Comparison

TITLE = "Comparison of mortality models"
EXPLANATION = (
    "Each row is a run of the whole book with that model for every population. Deviance, AIC and "
    "BIC are on each model's own likelihood and cells. To rank models, use the common ones: "
    "Poisson deaths on the same cells. Lower is better, but a close fit is not a good forecast."
)
FIELDS = [
    Field("model", "Model", Style.TEXT),
    Field("best_estimate", "Best estimate", absent="failed"),
    *(
        Field(key, label, absent="")
        for key, label in {
            "trend_scr": "Trend SCR",
            "trend_scr_se": "Standard error",
            "total_scr": "Total SCR",
            "parameters": "Parameters",
            "deviance": "Deviance",
            "aic": "AIC",
            "bic": "BIC",
            "common_deviance": "Common deviance",
            "common_aic": "Common AIC",
            "common_bic": "Common BIC",
        }.items()
    ),
]
FAN_LEVELS = (0.005, 0.05, 0.25, 0.75, 0.95, 0.995)
FAN_YEARS = 30

_FAN_HISTORY, _FANS_ACROSS = 30, 4


def table(comparison: Comparison) -> Table:
    """A row for each model. The statistics of several populations are added."""
    rows: list[list[Cell]] = []
    for candidate in comparison.candidates:
        figures: list[Cell] = [None] * (len(FIELDS) - 1)
        if (result := candidate.result) and (trend := result.risk.trend):
            statistics = np.sum([_statistics(p) for p in result.book.populations], axis=0).tolist()
            figures = [result.values.best_estimate, trend.scr, trend.scr_se, result.risk.total.scr]
            figures += statistics
        rows.append([candidate.model, *figures])
    return Table(FIELDS, rows)


def _statistics(population: Population) -> list[float]:
    own, common = own_statistics(population), common_statistics(population)
    return [own.parameters, own.deviance, own.aic, own.bic, common.deviance, common.aic, common.bic]


def record(comparison: Comparison) -> dict[str, Any]:
    models = [
        row
        | {
            "failure": each.failure or None,
            "populations": [population_record(p) for p in each.result.book.populations]
            if each.result
            else [],
        }
        for row, each in zip(table(comparison).records(), comparison.candidates, strict=True)
    ]
    return heading(comparison.book) | {"notes": comparison.notes, "models": models}


def workbook(comparison: Comparison) -> bytes:
    stream, book, results = io.BytesIO(), comparison.book, comparison.results
    # For each of the book's populations, its fit under each model.
    fits = list(zip(*(result.book.populations for result in results.values()), strict=True))
    with new_workbook(stream, TITLE) as (file, formats):
        summary = Page(file, formats, "Comparison", [22, 18, *[14] * (len(FIELDS) - 2)])
        summary.title(TITLE, book.title)
        summary.paragraph(EXPLANATION)
        summary.row += 1
        top = summary.table(shown := table(comparison))
        summary.row += 1
        spans = [Span(summary.name, top + 1, column, len(shown.rows)) for column in (0, 2, 11)]
        titles = "Trend SCR", "Common BIC"
        summary.charts(
            [bar_chart(file, t, spans[0], s) for t, s in zip(titles, spans[1:], strict=True)]
        )
        summary.notes(comparison.notes)

        _write_residuals(file, formats, book, fits)
        for model, result in results.items():
            populations = result.book.populations
            page = Page(file, formats, model, mortality_fit.widths(populations))
            page.title(MODELS[model].title, book.title)
            page.paragraph(mortality_fit.METHOD)
            mortality_fit.write_populations(file, page, [(p, {}) for p in populations])
        data = Page(file, formats, "Chart data", [12] * 16)
        data.title("Points of the fan charts", book.title)
        breaks = []
        for population, alternatives in zip(book.populations, fits, strict=False):
            breaks.append(summary.row)
            _write_fans(file, summary, data, _typical_age(book, population), alternatives)
        summary.sheet.set_h_pagebreaks(breaks)
    return stream.getvalue()


def _write_residuals(
    file: Any, formats: Formats, book: Book, fits: list[tuple[Population, ...]]
) -> None:
    widths = [heat_maps.COLUMN_WIDTH] * heat_maps.columns_needed(book.populations)
    page = Page(file, formats, "Residuals", widths)
    page.title("Residuals", book.title)
    page.paragraph(heat_maps.EXPLANATION)
    starts = [row for alternatives in fits for row in heat_maps.write_heat_maps(page, alternatives)]
    page.sheet.set_h_pagebreaks(
        starts[2::2] if len(book.populations[0].data.ages) < 60 else starts[1:]
    )


def _typical_age(book: Book, population: Population) -> int:
    """The cohorts' mean age halfway through what is left of their terms, within the fitted ages."""
    own = book.cohorts_on(population)
    ages = [cohort.age + min(cohort.years_left, FAN_YEARS) / 2 for cohort in own]
    mean = np.average(ages, weights=[cohort.lives.total + 1 for cohort in own])
    return int(np.clip(5 * round(mean / 5), population.first_age, population.data.ages[-1]))


def fan_table(population: Population, age: int, count: int = FAN_YEARS) -> Table:
    years = population.data.years[-1] + 1 + np.arange(count)
    levels = sorted([*FAN_LEVELS, 0.5])
    fields = [Field("", "Year", Style.YEAR), *(Field("", percent(p), Style.RATE) for p in levels)]
    return Table(fields, np.column_stack([years, *fan(population, age, years, levels)]).tolist())


def _write_fans(file: Any, page: Page, data: Page, age: int, fits: Sequence[Population]) -> None:
    page.heading(f"{fits[0].name}: q at age {age}")
    page.paragraph(
        "Observed, and as forecast with its central 50%, 90% and 99%. The bands allow for the "
        "indices and cohort effects still to come."
    )
    tables = [_fan_points(population, age) for population in fits]
    values = [[cell or 0 for cell in row[1:]] for points in tables for row in points.rows]
    highest = max(max(*row[:2], sum(row[2:])) for row in np.array(values, float))
    scale, charts = {"min": 0, "max": float(f"{1.1 * highest:.2g}"), "num_format": "0.0%"}, []
    for population, points in zip(fits, tables, strict=True):
        data.heading(f"{population.name}: {population.model}")
        years = Span(data.name, data.table(points) + 1, 0, len(points.rows))
        charts.append(
            band_chart(file, population.specification.title, years, scale, 3, len(FAN_LEVELS) - 1)
        )
    page.chart_rows(charts, _FANS_ACROSS)


def _fan_points(population: Population, age: int) -> Table:
    data, row = population.data, age - population.first_age
    cells = zip(data.years.tolist(), data.deaths[row], data.exposure[row], strict=True)
    observed = {year: float(-np.expm1(-deaths / lives)) for year, deaths, lives in cells if lives}
    last = int(data.years[-1])
    years = last + 1 + np.arange(FAN_YEARS)
    median, *edges = fan(population, age, years, [0.5, *FAN_LEVELS])
    # Until the forecast starts, the bands wait at its level with no width.
    rows: list[list[Cell]] = [
        [year, observed.get(year), None, float(median[0]), *[0.0] * (len(FAN_LEVELS) - 1)]
        for year in range(max(10 * ((last - _FAN_HISTORY) // 10 + 1), data.years[0]), last + 1)
    ]
    bands = np.diff(edges, axis=0, prepend=0).T.tolist()
    rows += [
        [y, None, q, *band]
        for y, q, band in zip(years.tolist(), median.tolist(), bands, strict=True)
    ]
    labels = [
        "Observed",
        "Median",
        percent(FAN_LEVELS[0]),
        *(f"Up to {percent(p)}" for p in FAN_LEVELS[1:]),
    ]
    return Table(
        [Field("", "Year", Style.YEAR), *(Field("", label, Style.RATE, "") for label in labels)],
        rows,
    )

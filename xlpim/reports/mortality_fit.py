"""The Mortality fit sheet: each population's parameters, with charts."""

from typing import Any

import numpy as np

from xlpim.mortality.closure import CLOSING_AGE, CLOSURE_AGES
from xlpim.mortality.revision import MODELS
from xlpim.reports.charts import Span, line_chart
from xlpim.reports.page import Page
from xlpim.reports.tables import Cell, Field, Style, Table
from xlpim.results import PopulationResult

WIDTHS = [22, 17, 15, 17, 18, 3, 11, 15, 15]

_FORECAST_YEARS = 30
_YEAR_COLUMN = 6
_CHART_ROWS = 2


def write_mortality_fit(workbook: Any, page: Page, populations: list[PopulationResult]) -> None:
    if not populations:
        page.paragraph("No model was fitted: every cohort takes its mortality from a life table.")
        return
    page.paragraph(
        "log m = a + b·κ with Σb = 1 and Σκ = 0, and q = 1 - exp(-m). κ is a random walk with "
        f"drift. Above the fitted ages, logit q follows the line through the oldest {CLOSURE_AGES} "
        f"of them, and q is 1 at {CLOSING_AGE}."
    )
    page.sheet.set_portrait()
    breaks = []
    for result in populations:
        if result is not populations[0]:
            breaks.append(page.row)
        _write_population(workbook, page, result, breaks)
    page.sheet.set_h_pagebreaks(breaks)


def _write_population(
    workbook: Any, page: Page, result: PopulationResult, breaks: list[int]
) -> None:
    population, fit = result.population, result.population.fit
    page.heading(f"{population.name}: {MODELS[population.model].description}")
    page.figure("Ages", f"{fit.ages[0]} to {fit.ages[-1]}")
    page.figure("Years", f"{fit.years[0]} to {fit.years[-1]}")
    page.figure("Poisson deviance", fit.deviance(population.data))
    page.figure("Drift of κ", fit.drift, Style.DECIMAL)
    page.figure("Volatility of κ", fit.volatility, Style.DECIMAL)
    page.figure("Refits", result.refits)
    page.figure("Refits not converged", result.not_converged)
    page.row += 1

    by_age, by_year = _by_age(result), _by_year(result)
    chart_row = page.row
    page.row += _CHART_ROWS * page.CHART_HEIGHT
    top = page.row
    breaks.append(top)
    page.table(by_age)
    page.row = top
    page.table(by_year, _YEAR_COLUMN)
    end = top + 1 + max(len(by_age.rows), len(by_year.rows))

    def chart(title: str, table: Table, start: int, *columns: int) -> Any:
        def span(column: int) -> Span:
            return Span(page.name, top + 1, start + column, len(table.rows))

        first, last = (int(str(table.rows[index][0])) for index in (0, -1))
        lines = {table.fields[column].label: span(column) for column in columns}
        limits = 10 * (first // 10), -10 * (-last // 10)
        return line_chart(workbook, title, table.fields[0].label, limits, span(0), lines)

    page.row = chart_row
    page.charts([chart("Level, a(x)", by_age, 0, 1), chart("Response, b(x)", by_age, 0, 2)])
    page.charts(
        [
            chart("Period index, κ(t)", by_year, _YEAR_COLUMN, 1, 2),
            chart(f"Log death rates in {fit.years[-1]}", by_age, 0, 3, 4),
        ]
    )
    page.row = end


def _by_age(result: PopulationResult) -> Table:
    fit, data = result.population.fit, result.population.data
    last = fit.years[-1]
    fields = [
        Field("age", "Age"),
        Field("a", "a", Style.DECIMAL),
        Field("b", "b", Style.RATE),
        Field("fitted", f"Fitted log m, {last}", Style.DECIMAL),
        Field("observed", f"Observed log m, {last}", Style.DECIMAL, absent=""),
    ]
    observed = [
        float(np.log(deaths / exposure)) if deaths else None
        for deaths, exposure in zip(data.deaths[:, -1], data.exposure[:, -1], strict=True)
    ]
    columns = [column.tolist() for column in (fit.ages, fit.a, fit.b, fit.forecast().level)]
    return Table(fields, [list(row) for row in zip(*columns, observed, strict=True)])


def _by_year(result: PopulationResult) -> Table:
    fit = result.population.fit
    fields = [
        Field("year", "Year", Style.YEAR),
        Field("kappa", "Fitted κ", Style.DECIMAL, absent=""),
        Field("forecast", "Forecast κ", Style.DECIMAL, absent=""),
    ]
    years = np.append(fit.years, fit.years[-1] + 1 + np.arange(_FORECAST_YEARS))
    rows: list[list[Cell]] = [
        [year, kappa, None] if year <= fit.years[-1] else [year, None, kappa]
        for year, kappa in zip(years.tolist(), fit.central_kappa(years).tolist(), strict=True)
    ]
    return Table(fields, rows)

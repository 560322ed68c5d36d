"""Populations' fitted parameters, with charts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.engine.results import BookResult
from xlpim.mortality.diagnostics import own_statistics
from xlpim.mortality.forecast import CLOSING_AGE, CLOSURE_AGES
from xlpim.mortality.population import Population
from xlpim.reports.charts import Span, line_chart
from xlpim.reports.page import Page
from xlpim.reports.tables import Cell, Field, Style, Table

METHOD = (
    "The indices κ are a random walk with drift, and any cohort effect γ is a straight line plus "
    "an AR(1) process. Above the fitted ages, logit q follows the line through the oldest "
    f"{CLOSURE_AGES} of them, and q is 1 at {CLOSING_AGE}."
)

_FORECAST_YEARS = 30
_AGE_COLUMNS, _CHARTS_ACROSS = 6, 3


def widths(populations: Sequence[Population]) -> list[float]:
    """Room for the tables by age, by year and by birth year, side by side."""
    further = (2 * len(p.fit.b) + 1 + 4 * p.specification.has_cohorts for p in populations)
    return [26, 15, 13, 14, 15, 3, *[12] * max(*further, 5, 0)]


def write_mortality_fit(workbook: Any, page: Page, result: BookResult) -> None:
    if not result.populations:
        page.paragraph("No model was fitted: every cohort takes its mortality from a life table.")
        return
    page.paragraph(METHOD)
    if correlations := result.correlations():
        page.heading("Correlation of the populations' first indices")
        for one, other, value in correlations:
            page.figure(f"{one.name}, {other.name}", value, Style.RATIO)
    counts = [
        {"Refits": fitted.refits, "Refits not converged": fitted.not_converged}
        for fitted in result.populations
    ]
    write_populations(workbook, page, list(zip(result.book.populations, counts, strict=True)))


def write_populations(
    workbook: Any, page: Page, populations: Sequence[tuple[Population, dict[str, int]]]
) -> None:
    """Each population, with any further figures of its own."""
    page.sheet.set_portrait()
    breaks: list[int] = []
    for population, figures in populations:
        breaks += [page.row] * bool(breaks)
        _write_figures(page, population, figures)
        breaks.append(_write_parameters(workbook, page, population))
    page.sheet.set_h_pagebreaks(breaks)


def _write_figures(page: Page, population: Population, figures: dict[str, int]) -> None:
    fit, model, statistics = population.fit, population.specification, own_statistics(population)
    page.heading(f"{population.name}: {model.title}")
    page.paragraph(model.equation + ", where γ has no trend" * model.level_cohorts)
    page.figure("Ages", f"{fit.ages[0]} to {fit.ages[-1]}")
    page.figure("Years", f"{fit.years[0]} to {fit.years[-1]}")
    if (weight := population.data.weights.sum()) < fit.years[-1] - fit.years[0] + 1:
        page.figure("Weight of those years", float(weight), Style.RATIO)
    for name, choice in population.calibration.changed.items():
        page.figure(name, choice)
    figures = {"Parameters": statistics.parameters} | figures
    fitness = {"Deviance": statistics.deviance, "AIC": statistics.aic, "BIC": statistics.bic}
    for label, value in (fitness | figures).items():
        page.figure(label, value)
    page.figure("Dispersion", population.dispersion, Style.RATIO)
    for name, drift, sd in zip(
        _indices(population), population.drift, population.volatility, strict=True
    ):
        page.figure(f"Drift of {name}", drift, Style.RATE)
        page.figure(f"Volatility of {name}", sd, Style.RATE)
    if cohorts := population.forecast.cohorts:
        page.figure("Persistence of γ", cohorts.persistence[0], Style.DECIMAL)
        page.figure("Volatility of γ", cohorts.volatility, Style.RATE)
    page.row += 1


def _write_parameters(workbook: Any, page: Page, population: Population) -> int:
    """The charts, and below them their tables. Returns the row where those start."""
    model, indices = population.specification, _indices(population)
    by_age, by_year = _by_age(population), _by_year(population)
    tables = {0: by_age, _AGE_COLUMNS: by_year}
    # Each chart's title, the first column of its table, and its own columns within that.
    plans = [("Level, a(x)", 0, [1])] * model.static_age
    plans += [("Response, b(x)", 0, [2])] * (model.age_terms is None)
    plans += [
        (f"Index {name}(t)", _AGE_COLUMNS, [2 * n + 1, 2 * n + 2]) for n, name in enumerate(indices)
    ]
    if model.has_cohorts:
        start = _AGE_COLUMNS + len(by_year.fields) + 1
        tables[start] = _by_birth(population)
        plans.append(("Cohort effect, γ(t - x)", start, [1, 2]))
    last = len(by_age.fields) - 1
    plans.append((f"{model.link.symbol} in {population.fit.years[-1]}", 0, [last - 1, last]))
    top = page.row + -(-len(plans) // _CHARTS_ACROSS) * page.CHART_HEIGHT

    def chart(title: str, start: int, columns: list[int]) -> Any:
        table = tables[start]
        x, *ys = (Span(page.name, top + 1, start + n, len(table.rows)) for n in (0, *columns))
        first, last = (int(str(table.rows[index][0])) for index in (0, -1))
        lines = {table.fields[column].label: y for column, y in zip(columns, ys, strict=True)}
        limits = {"min": 10 * (first // 10), "max": -10 * (-last // 10)}
        return line_chart(workbook, title, table.fields[0].label, limits, x, lines)

    page.chart_rows([chart(*plan) for plan in plans], _CHARTS_ACROSS)
    for column, table in tables.items():
        page.row = top
        page.table(table, column)
    page.row = top + 1 + max(len(table.rows) for table in tables.values())
    return top


def _indices(population: Population) -> list[str]:
    count = len(population.fit.b)
    return ["κ"] if count == 1 else [f"κ{number + 1}" for number in range(count)]


def _table(label: str, keys: Integers, columns: dict[str, Floats]) -> Table:
    """NaN leaves a cell empty, and a gap in its chart."""
    fields = [Field("", label, Style.YEAR), *(Field("", name, Style.RATE, "") for name in columns)]
    values = np.column_stack(list(columns.values())).tolist()
    rows: list[list[Cell]] = [
        [key, *(value if np.isfinite(value) else None for value in row)]
        for key, row in zip(keys.tolist(), values, strict=True)
    ]
    return Table(fields, rows)


def _by_age(population: Population) -> Table:
    fit, data, model = population.fit, population.data, population.specification
    deaths, link = data.deaths[:, -1], model.link
    with np.errstate(all="ignore"):
        observed = link.of_rate(deaths / link.trials(deaths, data.exposure[:, -1]))
    columns = {"a": fit.a} if model.static_age else {}
    columns |= {"b": fit.b[0]} if model.age_terms is None else {}
    for label, values in (("Fitted", population.predictor[:, -1]), ("Observed", observed)):
        columns[f"{label} {link.symbol}, {fit.years[-1]}"] = values
    return _table("Age", fit.ages, columns)


def _by_year(population: Population) -> Table:
    fit, ahead = population.fit, 1 + np.arange(_FORECAST_YEARS)
    paths = population.walk.level(fit.kappa)[:, None] + np.outer(population.drift, ahead)
    columns: dict[str, Floats] = {}
    for name, kappa, path in zip(_indices(population), fit.kappa, paths, strict=True):
        columns |= _fitted_then_forecast(name, kappa, path)
    return _table("Year", np.append(fit.years, fit.years[-1] + ahead), columns)


def _by_birth(population: Population) -> Table:
    fit, cohorts = population.fit, population.forecast.cohorts
    assert cohorts is not None
    later = fit.births[-1] + 1 + np.arange(_FORECAST_YEARS)
    columns = _fitted_then_forecast("γ", fit.gamma, cohorts.at(later))
    return _table("Birth year", np.append(fit.births, later), columns)


def _fitted_then_forecast(name: str, fitted: Floats, forecast: Floats) -> dict[str, Floats]:
    return {
        f"Fitted {name}": np.append(fitted, np.full(len(forecast), np.nan)),
        f"Forecast {name}": np.append(np.full(len(fitted), np.nan), forecast),
    }

"""Residuals as coloured cells, by age and year."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from xlpim.mortality.diagnostics import residuals
from xlpim.mortality.population import Population
from xlpim.reports.charts import BLUE, GREY, NAVY, RED
from xlpim.reports.description import PAGE_BREAK, Block, Section
from xlpim.reports.workbook import Page
from xlpim.tasks import chunks

_EXPLANATION = (
    "Scaled deviance residuals, with ages rising upwards. Red is more deaths than fitted and blue "
    "fewer, in full colour at 3. Diagonal streaks are cohort effects that the model has missed, "
    "and blocks are age patterns. Cells with no weight are blank."
)

_MARGIN, _ACROSS, _LABEL_EVERY = 6, 220, 10
_COLUMN_WIDTH, _ROW_PIXELS, _STRONG = 0.67, 8, 3


def section(populations: Sequence[Population], fits: Sequence[Sequence[Population]]) -> Section:
    """`fits` has each population's fits. They go across the page, as many as there is room for."""
    blocks: list[Block] = [_EXPLANATION]
    across = (max(_ACROSS // _span(own[0]), 1) for own in fits)
    bands = [own[rows] for own, n in zip(fits, across, strict=True) for rows in chunks(len(own), n)]
    per_page = 2 if len(populations[0].data.ages) < 60 else 1
    for index, band in enumerate(bands):
        blocks += [PAGE_BREAK] * (index > 0 and index % per_page == 0)
        blocks.append(partial(_write_band, band))
    widths = [_COLUMN_WIDTH] * max(_ACROSS, *map(_span, populations))
    return Section("Residuals", "Residuals", blocks, widths)


def _write_band(fits: Sequence[Population], page: Page) -> None:
    for index, population in enumerate(fits):
        _write_map(page, population, page.row + 1, index * _span(population))
    page.row += len(fits[0].data.ages) + 3


def _span(population: Population) -> int:
    return int(np.ptp(population.data.years)) + 1 + _MARGIN + 2


def _write_map(page: Page, population: Population, top: int, left: int) -> None:
    sheet, data, grid = page.sheet, population.data, residuals(population)
    title = f"{population.specification.title}: {population.name}"
    page.put(top, left + _MARGIN, title, page.formats(bold=True, font_color=NAVY))
    bottom, columns = top + len(data.ages), left + _MARGIN + data.years - data.years[0]
    hidden, small = page.formats(num_format=";;;"), {"font_size": 8, "font_color": GREY}
    for index, age in enumerate(data.ages.tolist()):
        row = bottom - index
        sheet.set_row_pixels(row, _ROW_PIXELS)
        for column, value in zip(columns.tolist(), grid[index].round(2).tolist(), strict=True):
            if np.isfinite(value):
                sheet.write_number(row, column, value, hidden)
        if age % _LABEL_EVERY == 0:
            first, look = max(row - 1, top + 1), page.formats(**small, align="right")
            sheet.merge_range(first, left, min(first + 1, bottom), left + _MARGIN - 2, age, look)
    for year in range(data.years[0], data.years[-1] + 1):
        if year % _LABEL_EVERY == 0:
            column = left + _MARGIN + year - data.years[0]
            look = page.formats(**small, align="left")
            sheet.merge_range(bottom + 1, column, bottom + 1, column + _MARGIN, year, look)
    scale: dict[str, object] = {"type": "3_color_scale"}
    for point, value, colour in (
        ("min", -_STRONG, BLUE),
        ("mid", 0, "#FFFFFF"),
        ("max", _STRONG, RED),
    ):
        scale |= {f"{point}_type": "num", f"{point}_value": value, f"{point}_color": colour}
    sheet.conditional_format(top + 1, int(columns[0]), bottom, int(columns[-1]), scale)

"""Residuals as coloured cells, by age and year."""

from collections.abc import Sequence

import numpy as np

from xlpim.mortality.diagnostics import residuals
from xlpim.mortality.population import Population
from xlpim.reports.page import BLUE, GREY, NAVY, RED, Page

EXPLANATION = (
    "Scaled deviance residuals, with ages rising upwards. Red is more deaths than fitted and blue "
    "fewer, in full colour at 3. Diagonal streaks are cohort effects that the model has missed, "
    "and blocks are age patterns. Cells with no weight are blank."
)
COLUMN_WIDTH = 0.67

_MARGIN, _ACROSS, _LABEL_EVERY = 6, 220, 10
_ROW_PIXELS, _STRONG = 8, 3


def columns_needed(populations: Sequence[Population]) -> int:
    return max(_ACROSS, *(_span(population) for population in populations))


def write_heat_maps(page: Page, fits: Sequence[Population]) -> list[int]:
    """One population's fits, as many across as there is room for. Returns each band's first row."""
    across, starts = max(_ACROSS // _span(fits[0]), 1), []
    for first in range(0, len(fits), across):
        starts.append(page.row)
        for index, population in enumerate(fits[first : first + across]):
            _write_map(page, population, page.row + 1, index * _span(population))
        page.row += len(fits[0].data.ages) + 3
    return starts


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
            column, look = (
                left + _MARGIN + year - data.years[0],
                page.formats(**small, align="left"),
            )
            sheet.merge_range(bottom + 1, column, bottom + 1, column + _MARGIN, year, look)
    scale: dict[str, object] = {"type": "3_color_scale"}
    for point, value, colour in (
        ("min", -_STRONG, BLUE),
        ("mid", 0, "#FFFFFF"),
        ("max", _STRONG, RED),
    ):
        scale |= {f"{point}_type": "num", f"{point}_value": value, f"{point}_color": colour}
    sheet.conditional_format(top + 1, int(columns[0]), bottom, int(columns[-1]), scale)

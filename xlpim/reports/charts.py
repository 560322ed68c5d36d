"""Native Excel charts, drawn from cells of the workbook."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xlpim.reports.page import BLUE, GREY, NAVY, RED, RULE, Page
from xlpim.reports.tables import Cell, Field, Style, Table, percent
from xlpim.risk.figures import Figures

_SMALL = {"size": 9, "color": GREY}


@dataclass(frozen=True)
class Span:
    """`count` cells down a column."""

    sheet: str
    row: int
    column: int
    count: int

    @property
    def reference(self) -> list[Any]:
        return [self.sheet, self.row, self.column, self.row + self.count - 1, self.column]


class DistributionCharts:
    """Writes each distribution's points to the data page, and charts them."""

    def __init__(self, workbook: Any, data: Page, confidence: float) -> None:
        self._workbook, self._data, self._tail = workbook, data, percent(1 - confidence)

    def chart(self, title: str, figures: Figures) -> Any:
        data, histogram = self._data, figures.histogram
        # The chart's title is read from this cell, so a cohort's name is never parsed.
        data.heading(title)
        title_cell = [data.name, data.row - 1, 0]
        amounts = (histogram.edges[1:] + histogram.edges[:-1]) / 2
        peak = float(histogram.probabilities.max())
        rows: list[list[Cell]] = [
            [amount, chance, None, None]
            for amount, chance in zip(
                amounts.tolist(), histogram.probabilities.tolist(), strict=True
            )
        ]
        rows[0][2:], rows[1][2:] = [-figures.scr, 0.0], [-figures.scr, 1.1 * peak]
        fields = [
            Field("", "CDR, middle of band"),
            Field("", "Probability of band", Style.PERCENT),
            Field("", f"{self._tail} point", absent=""),
            Field("", "Height of its line", Style.PERCENT, absent=""),
        ]
        first = data.table(Table(fields, rows)) + 1

        chart = _scatter(self._workbook, title_cell, title)
        for column, count, name, line in (
            (0, len(rows), "Probability", {"color": BLUE, "width": 2}),
            (2, 2, f"{self._tail} point: {-figures.scr:,.0f}", _MARK),
        ):
            x, y = (Span(data.name, first, column + offset, count) for offset in (0, 1))
            _add_series(chart, name, x, y, line)
        unit, number_format = _unit(float(np.abs(histogram.edges).max()))
        chart.set_x_axis(_axis(f"CDR{unit}; profit is positive", number_format))
        chart.set_y_axis(_axis("Probability of band", "0%", vertical=True) | {"min": 0})
        chart.set_legend(
            {"position": "top", "delete_series": [0], "font": {"size": 9, "color": RED}}
        )
        return chart


_MARK = {"color": RED, "width": 1.5, "dash_type": "dash"}


def line_chart(
    workbook: Any, title: str, x_name: str, limits: tuple[int, int], x: Span, lines: dict[str, Span]
) -> Any:
    chart = _scatter(workbook, title, title)
    for (name, y), line in zip(lines.items(), ({"color": BLUE, "width": 2}, _MARK), strict=False):
        _add_series(chart, name, x, y, line)
    chart.set_x_axis(_axis(x_name, "0") | {"min": limits[0], "max": limits[1]})
    chart.set_y_axis(_axis("", "General", vertical=True))
    chart.set_legend({"position": "top", "font": _SMALL} if len(lines) > 1 else {"none": True})
    return chart


def _scatter(workbook: Any, title: str | list[Any], description: str) -> Any:
    chart = workbook.add_chart({"type": "scatter", "subtype": "straight"})
    chart.set_title({"name": title, "name_font": {"size": 11, "color": NAVY}})
    chart.set_chartarea({"border": {"color": RULE}})
    chart.description = description  # the page gives it to screen readers
    return chart


def _add_series(chart: Any, name: str, x: Span, y: Span, line: dict[str, Any]) -> None:
    chart.add_series({"name": name, "categories": x.reference, "values": y.reference, "line": line})


def _axis(name: str, number_format: str, vertical: bool = False) -> dict[str, Any]:
    return {
        "name": name or None,
        "name_font": _SMALL | {"bold": False},
        "num_font": _SMALL,
        "num_format": number_format,
        "label_position": "low",
        "line": {"color": RULE},
        "major_tick_mark": "none" if vertical else "outside",
        "major_gridlines": {"visible": vertical, "line": {"color": "#EEEEEE"}},
    }


def _unit(largest: float) -> tuple[str, str]:
    """The axis unit, and the number format that shows amounts in it."""
    if largest >= 1e6:
        return " in millions", "#,##0.0,,"
    if largest >= 1e4:
        return " in thousands", "#,##0,"
    return "", "General"

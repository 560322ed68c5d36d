"""Native Excel charts, drawn from cells of the workbook."""

from dataclasses import dataclass
from typing import Any

from xlpim.reports.page import BLUE, GREY, NAVY, RED, RULE
from xlpim.risk.figures import BINS

_SMALL = {"size": 9, "color": GREY}
_LINE = {"color": BLUE, "width": 2}
_MARK = {"color": RED, "width": 1.5, "dash_type": "dash"}


@dataclass(frozen=True)
class Span:
    """`count` cells down a column."""

    sheet: str
    row: int
    column: int
    count: int = 1

    @property
    def reference(self) -> list[Any]:
        return [self.sheet, self.row, self.column, self.row + self.count - 1, self.column]


def distribution_chart(workbook: Any, title: str | list[Any], header: Span) -> Any:
    """Charts the table of `tables.chart_points`, whose first header cell is at `header`.

    Its axis and legend are read from the headers, so that new values are all that it needs.
    """

    def name(column: int) -> list[Any]:
        return [header.sheet, header.row, header.column + column]

    def values(column: int, skipped: int, count: int) -> Span:
        return Span(header.sheet, header.row + 1 + skipped, header.column + column, count)

    chart = _scatter(workbook, title, "Distribution of the one-year claims development result")
    _add_series(chart, name(2), values(1, 0, BINS), values(2, 0, BINS), _LINE)
    _add_series(chart, name(3), values(1, BINS, 2), values(3, BINS, 2), _MARK)
    chart.set_x_axis(_axis(name(1), "General"))
    chart.set_y_axis(_axis("Probability of band", "0%", vertical=True) | {"min": 0})
    chart.set_legend({"position": "top", "delete_series": [0], "font": {"size": 9, "color": RED}})
    return chart


def line_chart(
    workbook: Any, title: str, x_name: str, limits: tuple[int, int], x: Span, lines: dict[str, Span]
) -> Any:
    chart = _scatter(workbook, title, title)
    for (name, y), line in zip(lines.items(), (_LINE, _MARK), strict=False):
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


def _add_series(chart: Any, name: str | list[Any], x: Span, y: Span, line: dict[str, Any]) -> None:
    chart.add_series({"name": name, "categories": x.reference, "values": y.reference, "line": line})


def _axis(name: str | list[Any], number_format: str, vertical: bool = False) -> dict[str, Any]:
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

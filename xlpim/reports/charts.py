"""Native Excel charts, drawn from cells of the workbook."""

from dataclasses import dataclass, replace
from typing import Any

from xlpim.reports.page import BLUE, GREY, NAVY, RED, RULE
from xlpim.risk.figures import BINS

_SMALL = {"size": 9, "color": GREY}
_LINE = {"color": BLUE, "width": 2}
_THIRD = {"color": GREY, "width": 1.5}
_BANDS = ("#DCE6F4", "#B4CAE7", "#86A9D8")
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
    workbook: Any,
    title: str,
    x_name: str,
    x_scale: dict[str, Any],
    x: Span,
    lines: dict[str, Span],
    number_format: str = "General",
) -> Any:
    chart = _scatter(workbook, title, title)
    for (name, y), line in zip(lines.items(), (_LINE, _MARK, _THIRD), strict=False):
        _add_series(chart, name, x, y, line)
    chart.set_x_axis(_axis(x_name, "0") | x_scale)
    chart.set_y_axis(_axis("", number_format, vertical=True))
    chart.set_legend({"position": "top", "font": _SMALL} if len(lines) > 1 else {"none": True})
    return chart


def trial_chart(
    workbook: Any,
    title: str,
    limits: tuple[int, int],
    x: Span,
    actual: Span,
    edges: tuple[Span, Span],
) -> Any:
    chart = _scatter(workbook, title, "Real revisions between their predicted limits")
    for name, edge in zip(("Limits", "Profit limit"), edges, strict=True):
        _add_series(chart, name, x, edge, _MARK)
    dot = {"color": BLUE}
    points = {
        "line": {"none": True},
        "marker": {"type": "circle", "size": 5, "fill": dot, "border": dot},
    }
    chart.add_series(
        {"name": "Real trend CDR", "categories": x.reference, "values": actual.reference, **points}
    )
    chart.set_x_axis(_axis("", "0") | {"min": limits[0], "max": limits[1]})
    chart.set_y_axis(_axis("", "#,##0", vertical=True))
    chart.set_legend({"position": "top", "font": _SMALL, "delete_series": [1]})
    return chart


def convergence_chart(workbook: Any, counts: Span, lines: dict[str, Span]) -> Any:
    """A figure between its two limits, against a count on a log scale."""
    chart = _scatter(workbook, "Distance from the full run", "The SCR's convergence")
    for (name, y), line in zip(lines.items(), (_LINE, _MARK, _MARK), strict=True):
        _add_series(chart, name, counts, y, line)
    chart.set_x_axis(_axis("Scenarios", "#,##0") | {"log_base": 10, "min": 100})
    chart.set_y_axis(_axis("", "#,##0", vertical=True))
    chart.set_legend({"position": "top", "font": _SMALL, "delete_series": [2]})
    return chart


def bar_chart(
    workbook: Any,
    title: str,
    names: Span,
    values: Span,
    number_format: str = "#,##0",
    axis: dict[str, Any] | None = None,
) -> Any:
    chart = _chart(workbook, {"type": "bar"}, title, title)
    labels = {"value": True, "num_format": number_format, "font": _SMALL}
    look = {"fill": {"color": BLUE}, "gap": 50, "data_labels": labels}
    chart.add_series({"categories": names.reference, "values": values.reference, **look})
    chart.set_y_axis(_axis("", "General") | {"reverse": True, "interval_unit": 1})
    chart.set_x_axis({"visible": False, "major_gridlines": {"visible": False}} | (axis or {}))
    chart.set_legend({"none": True})
    return chart


def band_chart(
    workbook: Any, title: str, years: Span, scale: dict[str, Any], first_band: int, bands: int
) -> Any:
    """Points in the column after `years` and a line in the next, over shaded bands.

    From `first_band` columns on come the lowest band's lower edge and then each band's width.
    """

    def series(column: int) -> dict[str, Any]:
        values = replace(years, column=years.column + column)
        return {"categories": years.reference, "values": values.reference}

    chart = _chart(
        workbook,
        {"type": "area", "subtype": "stacked"},
        title,
        "Observed values and forecast bands",
    )
    for band in range(bands + 1):
        fill = {"color": _BANDS[min(band - 1, bands - band)]} if band else {"none": True}
        chart.add_series(series(first_band + band) | {"fill": fill, "border": {"none": True}})
    lines, dot = workbook.add_chart({"type": "line"}), {"color": NAVY}
    marker = {"type": "circle", "size": 3, "fill": dot, "border": dot}
    lines.add_series(series(1) | {"line": {"none": True}, "marker": marker})
    lines.add_series(series(2) | {"line": {"color": NAVY, "width": 1.25}})
    chart.combine(lines)
    step = 10 if years.count < 80 else 20
    chart.set_x_axis(_axis("", "0") | {"interval_unit": step, "interval_tick": step})
    chart.set_y_axis(_axis("", "General", vertical=True) | scale)
    chart.set_legend({"none": True})
    return chart


def _scatter(workbook: Any, title: str | list[Any], description: str) -> Any:
    return _chart(workbook, {"type": "scatter", "subtype": "straight"}, title, description)


def _chart(workbook: Any, kind: dict[str, str], title: str | list[Any], description: str) -> Any:
    chart = workbook.add_chart(kind)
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

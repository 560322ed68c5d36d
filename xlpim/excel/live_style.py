"""Formats and charts for a PIM sheet that a button adds to a workbook that had none."""

from typing import Any

from xlpim.excel.layout import Layout
from xlpim.inputs.cells import SHEET_ROWS
from xlpim.reports.page import NAVY
from xlpim.reports.tables import Style

_CHART_POINTS = 290, 190


def style_sheet(sheet: Any, layout: Layout) -> None:
    for column, width in enumerate(layout.widths, start=1):
        sheet.range((1, column)).column_width = width
    heading = sheet.range((1, 1), (2, 1)).font
    heading.bold, heading.color = True, NAVY
    sheet.range((1, 1)).font.size = 16
    for area in layout.areas:
        if not area.fields:
            continue
        top, left = area.row + 1, area.column + 1
        header = sheet.range((top, left), (top, left + area.width - 1))
        header.color, header.wrap_text = NAVY, True
        header.font.bold, header.font.color = True, "#FFFFFF"
        # A whole column takes a format without making its cells count as used.
        first, last = (1, SHEET_ROWS) if area.grows else (top + 1, area.row + len(area.cells))
        for column, field in enumerate(area.fields, start=left):
            if field.style is not Style.TEXT:
                sheet.range((first, column), (last, column)).number_format = field.style.value


def add_charts(book: Any, layout: Layout) -> None:
    width, height = _CHART_POINTS
    for index, chart in enumerate(layout.charts):
        sheet, at = book.sheets[layout.name], chart.header
        corners = (at.row + 1, at.column + 1), (at.row + 1 + chart.count, at.column + 3)
        sheet.charts.add(
            left=index * width,
            top=sheet.range((layout.chart_row + 1, 1)).top,
            width=width,
            height=height,
            chart_type="xy_scatter_lines_no_markers",
            source=book.sheets[at.sheet].range(*corners),
            plot_by="columns",
        ).title = chart.title

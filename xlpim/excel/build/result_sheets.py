"""The template's PIM sheets, drawn from their layouts."""

from typing import Any

from xlpim.excel.buttons import snapshot
from xlpim.excel.buttons.problem_list import PROBLEMS
from xlpim.reports.charts import BLUE, GREY, NAVY, RED, SHADE
from xlpim.reports.description import TOP, Charts
from xlpim.reports.live_sheets import Formula, Layout
from xlpim.reports.run.report import SUMMARY
from xlpim.reports.workbook import Formats, Page

_GREEN = "#2E7D32"


def write_layout(workbook: Any, formats: Formats, sheet: Layout) -> None:
    page = Page(workbook, formats, sheet.name, sheet.widths or [14] * 40)
    page.sheet.set_tab_color(GREY if sheet.name == snapshot.NAME else NAVY)
    page.title(sheet.title, "")
    words, *areas = sheet.areas
    [status], [subtitle], [explanation] = words.cells
    write_status(page, 1, status)
    put(page, 2, 0, subtitle, formats(font_color=BLUE))
    put(page, 3, 0, explanation, formats(font_color=GREY, align="left"))
    wraps = {"text_wrap": True, "valign": "top"} if sheet.name == PROBLEMS else {}

    for area in areas:
        plain = [formats.value(field, **wraps) for field in area.fields] or [None] * area.width
        if area.tally:
            page.put(area.row - 1, area.column, area.tally, formats(font_color=GREY, font_size=9))
        if area.fields:
            page.sheet.set_row(area.row, 32)
        if area.fields and area.grows:
            # Rows that a later run adds take their format from the column.
            for column, style in enumerate(plain, start=area.column):
                page.sheet.set_column(column, column, sheet.widths[column], style)
            if area.row == TOP:
                page.sheet.freeze_panes(area.row + 1, 1)
                page.sheet.repeat_rows(area.row)
        blank = [[None] * area.width] * (max(area.stressed, default=0) + 2 - len(area.cells))
        for index, cells in enumerate(area.cells + blank * bool(area.stressed)):
            styles = plain
            if area.fields and index == 0:
                styles = [formats.header(field) for field in area.fields]
            elif index - 1 in area.stressed:
                styles = [formats.value(f, bold=True, bg_color=SHADE) for f in area.fields]
            for offset, (cell, style) in enumerate(zip(cells, styles, strict=True)):
                put(page, area.row + index, area.column + offset, cell, style)

    page.row = sheet.chart_row
    page.write([Charts([chart for chart, _ in sheet.charts], max(len(sheet.charts), 2))])
    page.draw_charts({chart.table: corner for chart, corner in sheet.charts})
    if sheet.name == SUMMARY:
        page.sheet.fit_to_pages(1, 1)


def write_status(page: Page, row: int, status: Formula | str) -> None:
    put(page, row, 0, status, page.formats(bold=True, font_color=GREY))
    for text, colour in ((snapshot.CURRENT, _GREEN), (snapshot.STALE, RED)):
        rule = {"type": "cell", "criteria": "==", "value": f'"{text}"'}
        page.sheet.conditional_format(
            row, 0, row, 0, rule | {"format": page.formats(font_color=colour)}
        )


def put(page: Page, row: int, column: int, cell: Any, style: Any) -> None:
    if isinstance(cell, Formula):
        page.sheet.write_formula(row, column, cell.text, style, cell.value)
    else:
        page.put(row, column, cell, style)

"""One table as a sheet, in its official rows and columns."""

import math
from collections.abc import Mapping
from typing import Any

from xlpim.reports.charts import GREY, NAVY, RULE, SHADE
from xlpim.reports.qrt.layouts import Address, TemplateLayout, TemplateLine
from xlpim.reports.workbook import Formats, Page

_LABEL_WIDTH, _CODE_WIDTH, _VALUE_WIDTH = 60, 8, 17
_LINE_POINTS, _ACROSS_A_PAGE = 14, 11
_BOX = {"border": 1, "border_color": RULE}
_HEAD = _BOX | {"bg_color": NAVY, "font_color": "white", "text_wrap": True, "font_size": 9}
_CODE = _BOX | {"bg_color": SHADE, "font_color": GREY, "align": "center", "valign": "vcenter"}


def write_grid(
    workbook: Any,
    formats: Formats,
    layout: TemplateLayout,
    values: Mapping[Address, int],
    subtitle: str,
) -> dict[Address, tuple[int, int]]:
    """Returns each cell's row and column on the sheet."""
    count = len(layout.columns)
    width = max([_VALUE_WIDTH, *(len(f"{value:,}") + 2 for value in values.values())])
    page = Page(workbook, formats, layout.code, [_LABEL_WIDTH, _CODE_WIDTH, *[width] * count])
    page.title(layout.code, "")
    page.put(1, 0, layout.title, formats(bold=True, font_color=NAVY))
    page.put(2, 0, subtitle, formats(font_color=GREY))
    page.row = 4
    _write_header(page, layout)
    page.sheet.freeze_panes(page.row, 2)
    page.sheet.repeat_columns(0, 1)
    page.sheet.fit_to_pages(math.ceil(count / _ACROSS_A_PAGE), 1)
    if count < 6 and len(layout.rows) > 20:
        page.sheet.set_portrait()

    places = {}
    for row, line in enumerate(layout.row_lines, start=page.row):
        lines = math.ceil((len(line.label) + 3 * line.depth) / (1.1 * _LABEL_WIDTH))
        page.sheet.set_row(row, 2 + _LINE_POINTS * lines)
        look = {"indent": line.depth, "text_wrap": True, "valign": "vcenter", "align": "left"}
        page.put(row, 0, line.label, formats(**_BOX, **look, bold=not line.code))
        page.put(row, 1, line.code, formats(**_CODE))
        for column, code in enumerate(layout.columns, start=2):
            cell = Address(layout.code, line.code, code)
            fill = {"bg_color": "#BFBFBF"} if cell in layout.closed or not line.code else {}
            style = formats(**_BOX, **fill, num_format="#,##0", valign="vcenter")
            page.put(row, column, values.get(cell), style)
            places[cell] = row, column
    return places


def _write_header(page: Page, layout: TemplateLayout) -> None:
    """A label spans the columns under it. One with a code also has a column of its own."""
    lines, top, column = layout.column_lines, page.row, 2
    levels = 1 + max(line.depth for line in lines)
    style = page.formats(**_HEAD, align="center", valign="vcenter")
    heights = [1] * levels
    for index, line in enumerate(lines):
        below = _descendants(lines, index)
        span = sum(bool(each.code) for each in (line, *below))
        last = line.depth if below else levels - 1
        corners = top + line.depth, column, top + last, column + span - 1
        if corners[:2] != corners[2:]:
            page.sheet.merge_range(*corners, "", style)
        page.put(*corners[:2], line.label, style)
        needed = math.ceil(len(line.label) / (_VALUE_WIDTH * span - 1))
        heights[last] = max(heights[last], needed - (last - line.depth))
        if line.code:
            for level in range(last + 1, levels):
                page.put(top + level, column, None, style)
            page.put(top + levels, column, line.code, page.formats(**_CODE))
            column += 1
    for level, height in enumerate(heights):
        page.sheet.set_row(top + level, 4 + 12.5 * height)
    page.row = top + levels + 1


def _descendants(lines: list[TemplateLine], index: int) -> list[TemplateLine]:
    later = lines[index + 1 :]
    end = next((n for n, line in enumerate(later) if line.depth <= lines[index].depth), None)
    return later[:end]

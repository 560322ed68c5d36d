"""A worksheet written from the top down, in the house style."""

import io
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from xlpim.reports.tables import Cell, Field, Style, Table
from xlpim.version import FORMAT_VERSION

NAVY, BLUE, RED = "#1F3864", "#2F6DB5", "#C00000"
GREY, RULE, SHADE = "#595959", "#D9D9D9", "#EAF0F8"

_LINE_POINTS = 15
_ROW_PIXELS, _SCREEN_PIXELS = 20, 1300


class Formats:
    """Cell formats by their properties, each added to the workbook once."""

    def __init__(self, workbook: Any) -> None:
        self._workbook = workbook
        self._known: dict[tuple[tuple[str, Any], ...], Any] = {}

    def __call__(self, **properties: Any) -> Any:
        key = tuple(properties.items())
        if key not in self._known:
            self._known[key] = self._workbook.add_format(properties)
        return self._known[key]

    def header(self, field: Field) -> Any:
        look = {"bold": True, "font_color": "white", "bg_color": NAVY, "text_wrap": True}
        return self.value(field, **look, valign="vcenter")

    def value(self, field: Field, **look: Any) -> Any:
        if field.style is Style.TEXT:
            return self(**{"align": "left", "indent": 1} | look)
        # The padding keeps a header clear of its filter button. LibreOffice drops a right indent.
        return self(**{"align": "right", "num_format": f"{field.style.value}_W_i;@_W_i"} | look)


class Page:
    """Text always goes through `write_string`, so that no name can become a formula."""

    CHART_HEIGHT = 13  # rows

    def __init__(self, workbook: Any, formats: Formats, name: str, widths: Sequence[float]) -> None:
        self.name, self.row = name, 0
        self.sheet, self.formats, self._widths = workbook.add_worksheet(name), formats, widths
        for column, width in enumerate(widths):
            self.sheet.set_column(column, column, width)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.set_paper(9)  # A4
        self.sheet.set_margins(0.5, 0.5, 0.5, 0.7)
        self.sheet.fit_to_pages(1, 0)
        self.sheet.set_footer("&L&8xlpim&C&8&A&R&8Page &P of &N")

    def title(self, text: str, subtitle: str) -> None:
        self.sheet.set_row(self.row, 26)
        self._line(text, bold=True, font_size=16, font_color=NAVY)
        if subtitle:
            self.paragraph(subtitle, bold=True, font_color=BLUE)

    def heading(self, text: str) -> None:
        self.row += 1
        self._line(text, bold=True, font_size=12, font_color=NAVY)

    def paragraph(self, text: str, **font: Any) -> None:
        """Wrapped across the page. Excel does not fit a merged row's height, so it is set here."""
        style = self.formats(text_wrap=True, valign="top", **(font or {"font_color": GREY}))
        self.sheet.merge_range(self.row, 0, self.row, len(self._widths) - 1, "", style)
        self.sheet.write_string(self.row, 0, text, style)
        self.sheet.set_row(self.row, _LINE_POINTS * math.ceil(len(text) / sum(self._widths)))
        self.row += 1

    def figure(self, label: str, value: Cell, style: Style = Style.WHOLE, **look: Any) -> None:
        """A label with its value beside it."""
        self.cell(self.row, 0, label, Field("", "", Style.TEXT), **look)
        self.cell(self.row, 1, value, Field("", "", style), **look)
        self.row += 1

    def table(
        self, table: Table, column: int = 0, last_is_total: bool = False, wrap: bool = False
    ) -> int:
        """Write a table at the current row and move below it. Returns the header's row."""
        top = self.row
        self.sheet.set_row(top, 2 * _LINE_POINTS + 2)
        for offset, field in enumerate(table.fields):
            self.sheet.write_string(top, column + offset, field.label, self.formats.header(field))
        for index, cells in enumerate(table.rows):
            stressed = index < table.book_rows or (last_is_total and index == len(table.rows) - 1)
            look = {"bold": True, "bg_color": SHADE} if stressed else {}
            if wrap:
                look |= {"text_wrap": True, "valign": "top"}
                widths = zip(cells, self._widths[column:], strict=False)
                lines = max(math.ceil(len(str(c)) / w) for c, w in widths if isinstance(c, str))
                self.sheet.set_row(top + 1 + index, _LINE_POINTS * lines)
            for offset, (value, field) in enumerate(zip(cells, table.fields, strict=True)):
                self.cell(top + 1 + index, column + offset, value, field, **look)
        self.row = top + 1 + len(table.rows)
        return top

    def cell(self, row: int, column: int, value: Cell, field: Field, **look: Any) -> None:
        look = {"bottom": 1, "bottom_color": RULE, **look}
        if value is None:
            value, look = field.absent, look | {"italic": True, "font_color": GREY}
        self.put(row, column, value, self.formats.value(field, **look))

    def put(self, row: int, column: int, value: Cell, style: Any = None) -> None:
        if value is None or value == "":
            self.sheet.write_blank(row, column, None, style)
        elif isinstance(value, str):
            self.sheet.write_string(row, column, value, style)
        else:
            self.sheet.write_number(row, column, value, style)

    def charts(self, charts: Sequence[Any], across: int = 2) -> None:
        """A row of charts that share the page's width, as if there were at least `across`."""
        page = min(int(sum(7 * column + 5 for column in self._widths)), _SCREEN_PIXELS)
        width = page // max(len(charts), across)
        for index, chart in enumerate(charts):
            chart.set_size({"width": width - 6, "height": self.CHART_HEIGHT * _ROW_PIXELS - 8})
            place = {"x_offset": index * width, "y_offset": 4, "description": chart.description}
            self.sheet.insert_chart(self.row, 0, chart, place)
        self.row += self.CHART_HEIGHT

    def chart_rows(self, charts: Sequence[Any], across: int) -> None:
        for start in range(0, len(charts), across):
            self.charts(charts[start : start + across], across)

    def table_sheet(self, table: Table, wrap: bool = False) -> None:
        """A table that is the sheet's main content, with its header frozen and filtered."""
        header = self.table(table, wrap=wrap)
        self.sheet.freeze_panes(header + 1, 1)
        self.sheet.repeat_rows(header)
        self.sheet.autofilter(header, 0, self.row - 1, len(table.fields) - 1)

    def highlight(self, top: int, column: int, word: str) -> None:
        """Make this word red, in a column from `top` down to the current row."""
        rule = {"type": "cell", "criteria": "==", "value": f'"{word}"'}
        look = self.formats(bold=True, font_color=RED)
        self.sheet.conditional_format(top, column, self.row, column, rule | {"format": look})

    def notes(self, notes: Sequence[str], heading: str = "Notes") -> None:
        if notes:
            self.heading(heading)
        for note in notes:
            self.paragraph(f"• {note}", font_color="black")

    def _line(self, text: str, **font: Any) -> None:
        self.sheet.write_string(self.row, 0, text, self.formats(**font))
        self.row += 1


@contextmanager
def new_workbook(stream: io.BytesIO, title: str) -> Iterator[tuple[Any, Formats]]:
    import xlsxwriter  # formulas do without it

    with xlsxwriter.Workbook(stream, {"in_memory": True}) as workbook:
        workbook.set_properties({"title": title})
        workbook.set_custom_property("xlpim_format", FORMAT_VERSION)
        yield workbook, Formats(workbook)


def column_widths(table: Table, widest: float = 40) -> list[float]:
    """Wide enough for each header on two lines, its filter button, and every value."""
    widths = []
    for index, field in enumerate(table.fields):
        cells = (field.absent if row[index] is None else row[index] for row in table.rows)
        lengths = [
            len(cell) if isinstance(cell, str) else shown_length(cell or 0) for cell in cells
        ]
        header = max(*map(len, field.label.split()), len(field.label) // 2 + 2)
        widths.append(min(max([header + 5.0, *(length + 4 for length in lengths)]), widest))
    return widths


def shown_length(number: float) -> int:
    return max(len(f"{number:,.0f}"), 9)

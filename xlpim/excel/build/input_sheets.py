"""The template's input sheets: Excel tables whose validation comes from the readers' own rules."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from xlpim.files.cells import SHEET_ROWS
from xlpim.inputs.kinds import Choice, Number
from xlpim.inputs.schema import ASSUMPTIONS, LIFE_TABLES, SHEETS
from xlpim.inputs.table import Column
from xlpim.model.book import Settings
from xlpim.reports.charts import GREY, NAVY, RULE
from xlpim.reports.tables import Field, Style
from xlpim.reports.workbook import Formats, Page

Rows = list[list[Any]]

INPUT_LOOK = {"font_color": "#0000FF", "bg_color": "#FFFBE6", "border": 1, "border_color": RULE}
_INPUT_TAB = "#F2C94C"

# The title, a line about the sheet, a gap and the units come first.
_HEADER_ROW = 4
_FEWEST_ROWS = 12
# Columns of names are wide enough for those that an import gives, as are spare life-table columns.
_NAME_WIDTH, _ROOM_FOR_TABLES = 30, 200
# Columns that name a row of another sheet.
_REFERS_TO = {("Policies", "cohort"): "Cohorts", ("MortalityData", "population"): "Populations"}


def input_grids(sheets: Mapping[str, Rows]) -> dict[str, Rows]:
    """Every cell of the template's input sheets, filled from plain tables with a header row."""
    grids = {}
    for name, sheet in SHEETS.items():
        header, *rows = sheets.get(name, [[]])
        if sheet is ASSUMPTIONS:
            given = asdict(Settings()) | dict(map(tuple, rows))
            units, header = [], ["name", "value", "unit", "meaning"]
            rows = [[c.name, given.get(c.name), c.unit, c.help] for c in sheet.columns]
        elif sheet is LIFE_TABLES:
            header = header or ["age", "my_table"]
            units = [sheet["q" if index else "age"].unit for index in range(len(header))]
        else:
            records = [dict(zip(header, row, strict=True)) for row in rows]
            header, units = sheet.names, [column.unit for column in sheet.columns]
            rows = [[record.get(key) for key in header] for record in records]
        grids[name] = [[name], [sheet.about], [], units, header, *rows]
    return grids


def write_input_sheet(workbook: Any, formats: Formats, name: str, grid: Rows) -> None:
    header, rows = grid[_HEADER_ROW], grid[_HEADER_ROW + 1 :]
    is_list = name == "Assumptions"
    widths = [24, 50, 20, 76] if is_list else [_width(header, rows, i) for i in range(len(header))]
    page = Page(workbook, formats, name, widths)
    page.sheet.set_tab_color(_INPUT_TAB)
    if name == "LifeTables":
        page.sheet.set_column(len(header), len(header) + _ROOM_FOR_TABLES, _NAME_WIDTH)
    page.title(name, "")
    page.put(1, 0, grid[1][0], formats(font_color=GREY))
    page.sheet.freeze_panes(_HEADER_ROW + 1, 0 if is_list else 1)
    page.sheet.repeat_rows(_HEADER_ROW)
    styles = _assumptions(page, rows) if is_list else _columns(page, name, grid)

    last = _HEADER_ROW + max(len(rows), 0 if is_list else _FEWEST_ROWS)
    heading = formats.header(Field("", "", Style.TEXT))
    columns = [
        {"header": str(title), "header_format": heading, "format": style}
        for title, style in zip(header, styles, strict=True)
    ]
    options = {"name": name, "style": None, "columns": columns, "autofilter": not is_list}
    page.sheet.add_table(_HEADER_ROW, 0, last, len(header) - 1, options)
    page.sheet.set_row(_HEADER_ROW, 20)


def _width(header: list[Any], rows: Rows, column: int) -> float:
    texts = {row[column] for row in rows if isinstance(row[column], str)}
    is_name = header[column] in ("cohort", "mortality", "my_table")
    least = _NAME_WIDTH if is_name else 17 - 3 * (len(header) > 8)
    return max(len(str(header[column])) + 6, *(len(text) + 3 for text in texts), least)


def _assumptions(page: Page, rows: Rows) -> list[Any]:
    plain = page.formats(bottom=1, bottom_color=RULE, indent=1, font_color=GREY)
    label = page.formats(bottom=1, bottom_color=RULE, indent=1, font_color=NAVY)
    for row, (key, value, unit, meaning) in enumerate(rows, start=_HEADER_ROW + 1):
        number_format = ASSUMPTIONS[key].number_format
        style = page.formats(**INPUT_LOOK, num_format=number_format, align="left", indent=1)
        cells = (key, label), (value, style), (unit, plain), (meaning, plain)
        for column, cell in enumerate(cells):
            page.put(row, column, *cell)
        page.sheet.data_validation(row, 1, row, 1, _validation(ASSUMPTIONS[key], key))
    return [None] * 4


def _columns(page: Page, name: str, grid: Rows) -> list[Any]:
    units, header, *rows = grid[_HEADER_ROW - 1 :]
    rows += [[None] * len(header)] * (_FEWEST_ROWS - len(rows))
    styles, first, declared = [], _HEADER_ROW + 1, SHEETS[name].columns
    unit_style = page.formats(italic=True, font_color=GREY, indent=1)
    for index, title in enumerate(header):
        column = declared[min(index, len(declared) - 1)]
        look = {} if isinstance(column.kind, Number) else {"align": "left", "indent": 1}
        styles.append(page.formats(**INPUT_LOOK, num_format=column.number_format, **look))
        page.put(first - 2, index, units[index], unit_style)
        for number, row in enumerate(rows, start=first):
            page.put(number, index, row[index], styles[-1])

        rule = _validation(column, str(title))
        if column.name == "q":  # its header may give another unit
            rule["error_type"] = "warning"
        if target := _REFERS_TO.get((name, column.name)):
            # Only a warning: the name may be added to the other sheet afterwards.
            source = f"={target}!$A${first + 1}:$A$5000"
            rule |= {"validate": "list", "source": source, "error_type": "warning"}
        page.sheet.data_validation(first, index, SHEET_ROWS - 1, index, rule)
    return styles


def _validation(column: Column, title: str) -> dict[str, Any]:
    kind, meaning = column.kind, column.help
    if column.shown_default:
        meaning += f" Blank means {column.shown_default}."
    rule: dict[str, Any] = {"validate": "any", "input_title": title[:32], "input_message": meaning}
    if isinstance(kind, Choice):
        rule |= {"validate": "list", "source": [str(option) for option in kind.options.values()]}
    elif isinstance(kind, Number):
        rule |= {"validate": "integer" if kind.whole else "decimal", "criteria": "between"}
        rule |= {"minimum": kind.low, "maximum": kind.high, "error_message": kind.remedy}
    return rule

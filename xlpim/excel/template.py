"""The macro workbook that `xlpim new` and `xlpim demo` build."""

import io
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import xlsxwriter

from xlpim.excel import layout, snapshot, vba
from xlpim.excel.layout import Formula, Layout
from xlpim.excel.problem_list import PROBLEMS, problems_layout
from xlpim.excel.self_test import self_test_layout
from xlpim.excel.template_examples import EXAMPLES, MAC_NOTICE, write_examples
from xlpim.excel.template_inputs import INPUT_LOOK, Rows, about, write_input_sheet
from xlpim.inputs.cells import Sheet
from xlpim.inputs.fingerprint import fingerprint
from xlpim.reports.charts import Span, distribution_chart, line_chart
from xlpim.reports.page import BLUE, GREY, NAVY, RED, RULE, SHADE, Formats, Page
from xlpim.reports.tables import Field, Style
from xlpim.results import BookResult
from xlpim.version import FORMAT_VERSION, __version__

_STEPS = [
    (
        "",
        "",
        "Run 'xlpim install' in a terminal, once on each computer, and enable macros here.",
    ),
    (
        "PIM_ImportPolicies",
        "Import policies",
        "Fill in the yellow sheets. Type the cohorts, or have a policy extract grouped into them.",
    ),
    (
        "PIM_ImportTable",
        "Import life table",
        "Give the mortality as life tables: q, per mille, l(x), ISTAT, HMD or XTbML.",
    ),
    (
        "PIM_ImportHMD",
        "Import HMD data",
        "Or give a population's deaths and exposures, which trend risk needs.",
    ),
    (
        "PIM_ImportCurve",
        "Import curve",
        "Take EIOPA's risk-free curve, or type a flat rate among the assumptions.",
    ),
    (
        "PIM_CheckInputs",
        "Check inputs",
        "List any problems in the inputs, each with a link to its cell.",
    ),
    (
        "PIM_RunSCR",
        "Run SCR",
        "Value the book, and write its distributions and SCR to the blue sheets.",
    ),
    ("PIM_Retention", "Retention", "See how the SCR falls as you cede the sums above a limit."),
    (
        "PIM_CompareModels",
        "Compare models",
        "See each mortality model's fit, best estimate and trend SCR on this book.",
    ),
    (
        "PIM_Backtest",
        "Backtest",
        "See how often past years' revisions fell outside what the chosen model predicted.",
    ),
    (
        "PIM_Export",
        "Export",
        "Write the Solvency II templates as a workbook and a cell-coded CSV file.",
    ),
    (
        "PIM_FillWorkbook",
        "Fill a workbook",
        "Put the figures into a copy of your own or your supervisor's workbook.",
    ),
    (
        "PIM_Validate",
        "Validation pack",
        "Test convergence, seeds and sensitivities, and attribute last year's result.",
    ),
    (
        "PIM_Verify",
        "Verify results",
        "Say whether a file of results belongs to these inputs, and run it again.",
    ),
    (
        "PIM_SelfTest",
        "Self-test",
        "Check formulas and a run against known values on this computer.",
    ),
]
_GREEN = "#2E7D32"
# That of current Excel. With an older one, Excel recalculates every formula on opening.
_CALCULATION_ID = 191029


def build_workbook(grids: Mapping[str, Rows], result: BookResult | None = None) -> bytes:
    """The template with these inputs and any results. The same content gives the same bytes."""
    if result is None:
        layouts, copy = layout.result_layouts(None, snapshot.NO_RESULTS), {}
    else:
        layouts = layout.result_layouts(
            result, snapshot.STATUS, fingerprint(result.book), "with the workbook"
        )
        copy = {name: Sheet(name, grid) for name, grid in grids.items()}
    layouts.append(problems_layout("Press Check inputs to fill this sheet."))
    layouts.append(self_test_layout("Press Self-test to fill this sheet.", [], []))

    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as workbook:
        workbook.set_properties({"title": "xlpim workbook", "created": datetime(2000, 1, 1)})
        workbook.set_custom_property("xlpim_format", FORMAT_VERSION)
        # Formulas keep their stored values until they are edited, so opening needs no Python.
        workbook.set_calc_mode("auto", calc_id=_CALCULATION_ID)
        workbook.calc_on_load = False
        formats = Formats(workbook)
        _write_start(Page(workbook, formats, "Start", [26, 22, 72]), grids, layouts[0])
        for name, grid in grids.items():
            write_input_sheet(workbook, formats, name, grid)
        for sheet in layouts:
            _write_layout(workbook, formats, sheet)
        write_examples(workbook, formats)
        _write_layout(workbook, formats, snapshot.snapshot_layout(copy))
        for name, reference in layout.defined_names().items():
            workbook.define_name(name, reference)
        _name_for_vba(workbook)
        project = vba.project_for(_skeleton([sheet.name for sheet in workbook.worksheets()]))
        workbook.add_vba_project(io.BytesIO(project), is_stream=True)
    return stream.getvalue()


def _skeleton(names: list[str]) -> bytes:
    stream = io.BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as workbook:
        for name in names:
            workbook.add_worksheet(name)
        _name_for_vba(workbook)
    return stream.getvalue()


def _name_for_vba(workbook: Any) -> None:
    workbook.set_vba_name("ThisWorkbook")
    for number, sheet in enumerate(workbook.worksheets(), start=1):
        sheet.set_vba_name(f"Sheet{number}")


def _write_start(page: Page, grids: Mapping[str, Rows], summary: Layout) -> None:
    formats, sheet = page.formats, page.sheet
    sheet.fit_to_pages(1, 1)
    page.title("xlpim: capital for mortality and longevity risk", "")
    title = next(row[1] for row in grids["Assumptions"] if row[:1] == ["title"]) or ""
    first_value = "Assumptions!B6"
    _put(page, 1, 0, Formula(f'={first_value}&""', title), formats(bold=True, font_color=BLUE))
    page.row = 2
    page.paragraph(MAC_NOTICE)

    page.heading("Steps")
    ruled = {"bottom": 1, "bottom_color": RULE, "valign": "vcenter"}
    for number, (macro, caption, text) in enumerate(_STEPS, start=1):
        sheet.set_row(page.row, 30)
        sheet.write_blank(page.row, 0, None, formats(**ruled))
        sheet.merge_range(page.row, 1, page.row, 2, f"{number}.  {text}", formats(**ruled))
        if macro:
            size = {"width": 160, "height": 32, "x_offset": 6, "y_offset": 4}
            sheet.insert_button(page.row, 0, {"macro": macro, "caption": caption, **size})
        page.row += 1

    page.heading("Results")
    shown = {
        (area.row + row, area.column + column): cell
        for area in summary.areas
        for row, cells in enumerate(area.cells)
        for column, cell in enumerate(cells)
    }
    status = shown[1, 0]
    _write_status(page, page.row, Formula("=xlpim_status", getattr(status, "value", status)))
    page.row += 1
    for name, label in (
        ("xlpim_total_scr", "Total SCR"),
        ("xlpim_idiosyncratic_scr", "Idiosyncratic SCR"),
        ("xlpim_trend_scr", "Trend SCR"),
        ("xlpim_best_estimate", "Best estimate"),
    ):
        look: dict[str, Any] = (
            {"bold": True, "bg_color": SHADE} if name == "xlpim_total_scr" else {}
        )
        page.cell(page.row, 0, label, Field("", "", Style.TEXT), **look)
        value = Formula(f"={name}", shown[layout.NAMED_CELLS[name]])
        _put(page, page.row, 1, value, formats.value(Field("", ""), **ruled, **look))
        page.row += 1

    page.heading("Sheets")
    link = formats(font_color=BLUE, underline=1, indent=1)
    for name, text in {
        **{name: about(name).split(". ")[0].rstrip(".") for name in grids},
        layout.SUMMARY: "The results. Run SCR writes only to sheets named PIM",
        PROBLEMS: "What Check inputs found",
        EXAMPLES: "A live example of every PIM formula",
    }.items():
        sheet.write_url(page.row, 0, f"internal:'{name}'!A1", link, name)
        page.put(page.row, 1, f"{text}.", formats(font_color=GREY))
        page.row += 1
    page.row += 1
    page.put(page.row, 0, "An input looks like this", formats(**INPUT_LOOK, indent=1))
    page.put(page.row, 2, f"Built by xlpim {__version__}", formats(font_color=GREY, align="right"))


def _write_layout(workbook: Any, formats: Formats, sheet: Layout) -> None:
    page = Page(workbook, formats, sheet.name, sheet.widths or [14] * 40)
    page.sheet.set_tab_color(GREY if sheet.name == snapshot.NAME else NAVY)
    page.title(sheet.title, "")
    words, *areas = sheet.areas
    [status], [subtitle], [explanation] = words.cells
    _write_status(page, 1, status)
    _put(page, 2, 0, subtitle, formats(font_color=BLUE))
    _put(page, 3, 0, explanation, formats(font_color=GREY, align="left"))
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
            if area.row == layout.TOP:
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
                _put(page, area.row + index, area.column + offset, cell, style)

    page.row = sheet.chart_row
    page.charts([_chart(workbook, chart) for chart in sheet.charts])
    if sheet.name == layout.SUMMARY:
        page.sheet.fit_to_pages(1, 1)


def _chart(workbook: Any, chart: layout.Chart) -> Any:
    at = chart.header
    if at.sheet == layout.DISTRIBUTIONS:
        return distribution_chart(workbook, chart.title, replace(at, column=at.column - 1))
    x, *spans = (Span(at.sheet, at.row + 1, at.column + n, chart.count) for n in range(3))
    lines = dict(zip(("Total", "Idiosyncratic"), spans, strict=True))
    return line_chart(workbook, chart.title, "Year", {}, x, lines, "#,##0")


def _write_status(page: Page, row: int, status: Formula | str) -> None:
    _put(page, row, 0, status, page.formats(bold=True, font_color=GREY))
    for text, colour in ((snapshot.CURRENT, _GREEN), (snapshot.STALE, RED)):
        rule = {"type": "cell", "criteria": "==", "value": f'"{text}"'}
        page.sheet.conditional_format(
            row, 0, row, 0, rule | {"format": page.formats(font_color=colour)}
        )


def _put(page: Page, row: int, column: int, cell: Any, style: Any) -> None:
    if isinstance(cell, Formula):
        page.sheet.write_formula(row, column, cell.text, style, cell.value)
    else:
        page.put(row, column, cell, style)

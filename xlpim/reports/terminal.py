"""What the command line prints: a short summary, or the input's problems."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from xlpim.engine.capital import risk_margin_of
from xlpim.engine.results import BookResult
from xlpim.problems import Problem
from xlpim.reports import allocation, tables

_MOST_COHORTS = 12
_MOST_NOTES = 12
_MOST_ALIKE = 10


def print_summary(console: Console, result: BookResult) -> None:
    book, table = result.book, tables.cohorts(result)
    if book.title:
        console.print(book.title, style="bold")
    shown = {
        "cohort": "Cohort",
        "best_estimate": "Best estimate",
        "idiosyncratic_scr": "Idiosyncratic",
        "trend_scr": "Trend",
        "total_scr": "Total SCR",
    }
    columns = [index for index, field in enumerate(table.fields) if field.key in shown]
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, label in enumerate(shown.values()):
        grid.add_column(label, justify="right" if index else "left", overflow="fold")
    whole_book, *cohorts = table.rows
    is_large = len(cohorts) > _MOST_COHORTS
    for row in () if is_large else cohorts:
        grid.add_row(*(_shown(row[index], table.fields[index]) for index in columns))
    grid.add_row(*(_shown(whole_book[i], table.fields[i]) for i in columns), style="bold")
    console.print(grid)
    if len(cohorts) > 1:
        shares = allocation.by_product(result)
        if not is_large or len(shares.rows) == 2:
            shares = allocation.by_cohort(result)
            shares = replace(shares, rows=shares.rows[: _MOST_COHORTS + 1])
        print_table(console, shares, ["product", "cohort", "allocated_scr", "share"])

    total = result.risk.total
    error = f"standard error {total.scr_se:,.0f}" if total.method == "simulated" else "exact"
    level = tables.percent(book.settings.confidence)
    console.print(f"SCR at {level} over {book.valuation_year}: {total.scr:,.0f} ({error})")
    if current := result.risk.current_year:
        console.print(f"The current year's rates alone have an SCR of {current.scr:,.0f}.")
    if margin := risk_margin_of(result):
        console.print(f"Risk margin for these risks, {margin.rules} rules: {margin.value:,.0f}")
    print_notes(console, result.notes)


def print_import(console: Console, report: tables.Table | None, notes: Sequence[str]) -> None:
    """The reconciliation and where each field came from. The rows left out are in a file."""
    if report:
        reconciliation = tables.Table(report.fields, report.rows[: report.book_rows])
        print_table(console, reconciliation, [field.key for field in report.fields[:-1]])
        for item, rows, *_, detail in report.rows:
            if rows is None and item != "Note":
                console.print(f"{item}: {detail}", soft_wrap=True)
    print_notes(console, notes, most=None)


def print_table(
    console: Console, table: tables.Table, keys: Sequence[str], notes: Sequence[str] = ()
) -> None:
    columns = [(n, field) for n, field in enumerate(table.fields) if field.key in keys]
    grid = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for _, field in columns:
        is_text = field.style is tables.Style.TEXT
        grid.add_column(field.label, justify="left" if is_text else "right", no_wrap=is_text)
    for row in table.rows:
        grid.add_row(*(_shown(row[n], field) for n, field in columns))
    console.print(grid)
    print_notes(console, notes, most=None)


def print_notes(console: Console, notes: Sequence[str], most: int | None = _MOST_NOTES) -> None:
    for note in notes[:most]:
        console.print(f"Note: {note}", style="yellow", soft_wrap=True)
    if most and len(notes) > most:
        console.print(f"The results have all {len(notes):,} notes.", style="yellow")


def print_problems(console: Console, problems: Sequence[Problem]) -> None:
    """Every problem. After a few of one kind in a column, the rest are named by their cells."""
    count = f"{len(problems):,} problem{'s' * (len(problems) > 1)}"
    console.print(f"The input has {count}, so nothing was done.", style="bold red")
    alike: dict[tuple[str, str, str], list[Problem]] = defaultdict(list)
    for problem in problems:
        letters = problem.cell.rstrip("0123456789")
        alike[problem.sheet, letters, problem.remedy].append(problem)
    for (sheet, letters, _), group in alike.items():
        is_column = letters.isalpha() and all(problem.cell != letters for problem in group)
        limit = _MOST_ALIKE if is_column else len(group)
        for problem in group[:limit]:
            console.print(f"- {problem}", soft_wrap=True)
        if rows := [int(problem.cell[len(letters) :]) for problem in group[limit:]]:
            console.print(f"- {sheet}: likewise in {_ranges(letters, rows)}.", soft_wrap=True)


def _ranges(letters: str, rows: list[int]) -> str:
    """
    >>> _ranges("B", [2, 3, 4, 9])
    'B2:B4, B9'
    """
    runs = [
        [row for _, row in run]
        for _, run in groupby(enumerate(sorted(rows)), key=lambda pair: pair[1] - pair[0])
    ]
    return ", ".join(
        f"{letters}{run[0]}" + (f":{letters}{run[-1]}" if len(run) > 1 else "") for run in runs
    )


def _shown(value: tables.Cell, field: tables.Field) -> Text:
    if value is None:
        return Text(field.absent, style="dim")
    if field.style is tables.Style.PERCENT and not isinstance(value, str):
        return Text(f"{value:.1%}")
    return Text(value if isinstance(value, str) else f"{round(value):,}")

"""A policy-level extract: rounded to whole years, grouped into cohorts and reconciled."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from xlpim.arrays import Floats
from xlpim.importers.answers import Answers, source_sheets
from xlpim.importers.changes import Change, Held, Outcome, held_table, put_rows
from xlpim.importers.extract_fields import FIELDS, Fields, likely_sheets
from xlpim.inputs import cohorts, policies
from xlpim.inputs.dates import Date, years_between
from xlpim.inputs.kinds import AGE, Choice, Name, tidy_name
from xlpim.inputs.schema import COHORTS, POLICIES
from xlpim.inputs.table import InputTable, Row
from xlpim.problems import Log
from xlpim.reports.tables import Field, Style, Table

Columns = dict[str, list[Any]]

# Policies that agree in these terms form a cohort. Premiums may differ: values are linear in them.
_TERMS = [name for name in COHORTS.names if name not in ("cohort", "premium_rate")]
_ALWAYS_IN_NAME = {"entry_age": "x", "term": "n", "elapsed": "t"}
_REPORT_FIELDS = [
    Field("item", "Item", Style.TEXT),
    Field("rows", "Rows", absent=""),
    Field("policies", "Policies", absent=""),
    Field("sum_insured", "Sum insured", Style.MONEY, absent=""),
    Field("detail", "Detail", Style.TEXT, absent=""),
]
_ROUNDING = {
    "nearest": "to the nearest whole year, with halves up",
    "down": "down to completed years",
}
# The reasons for leaving a row out.
_NOT_STARTED, _MATURED, _OVERDUE = "not yet in force", "at the end of its term", "past its term"
_NO_POLICIES = "a count of 0"
# If a larger share of policies is past its term, a unit is wrong: they are not stray records.
_MOST_OVERDUE = 0.1
# Terms that reach this and are all multiples of 12 are probably in months.
_LONG_TERM = 72


def import_policies(answers: Answers, held: Held) -> Outcome:
    log, sheets = answers.log, source_sheets(answers.source, answers.log)
    if not sheets:
        raise answers.place.error("It is empty.", "Give a header and a row for each policy.")
    fields = Fields(answers.sheet(likely_sheets(sheets, answers), "policies"), answers)
    fields.read()
    table = fields.table
    reasons, rounding = _round_to_years(fields, answers)
    reasons = {row: _NO_POLICIES for row, count in enumerate(table["count"]) if not count} | reasons
    members = _cohorts(table, reasons, answers)
    for rows in members.values():
        cohorts.check_terms(Row(table, rows[0]), Log())
    policies.check_policies(table, members, log)
    log.stop_on_errors()

    new_cohorts, new_policies = _columns(fields, members)
    if "count" not in fields.sources:
        log.note(answers.place, "no column gives a count, so each row is one policy.")
    if fields.unused:
        log.note(answers.place, f"these columns are not used: {', '.join(fields.unused)}.")
    changes, before = _changes(held, new_cohorts, new_policies, answers)
    report = _report(fields, reasons, new_policies, [rounding, *log.notes])
    message = f"Grouped the policies into {len(members):,} cohorts"
    message += f", below the {before:,} that were there." if before else "."
    return Outcome(changes, f"{message} {rounding}", report)


def _cohorts(table: InputTable, left_out: dict[int, str], answers: Answers) -> dict[str, list[int]]:
    """Each cohort's rows, by a name that gives its terms."""
    groups = defaultdict(list)
    spellings = {name.casefold(): name for name in reversed(table["mortality"])}
    table.derive("mortality", [spellings[name.casefold()] for name in table["mortality"]])
    for row, terms in enumerate(zip(*(table[name] for name in _TERMS), strict=True)):
        if row not in left_out:
            groups[terms].append(row)
    if not groups:
        counts = ", ".join(f"{n:,} {reason}" for reason, n in Counter(left_out.values()).items())
        raise answers.place.error(f"No policy is in force: {counts}.", "Check the durations.")
    varies = {name: len({terms[i] for terms in groups}) > 1 for i, name in enumerate(_TERMS)}
    prefix = answers.get("--name", Name())

    def name_of(terms: tuple[Any, ...]) -> str:
        given = dict(zip(_TERMS, terms, strict=True))
        words = [prefix, given.pop("product"), given.pop("mortality")]
        for key, letter in _ALWAYS_IN_NAME.items():
            words.append(f"{letter}{given.pop(key)}".replace("nNone", "life"))
        for key, value in given.items():
            if varies[key] and value is not None:
                words.append(value if isinstance(value, str) else f"{key}{value}")
        return "_".join(filter(None, words))

    def order(terms: tuple[Any, ...]) -> list[Any]:
        return [math.inf if term is None else term for term in terms]

    return {name_of(terms): groups[terms] for terms in sorted(groups, key=order)}


def _columns(fields: Fields, members: dict[str, list[int]]) -> tuple[Columns, Columns]:
    """The new rows of Cohorts and of Policies."""
    table = fields.table
    shown = [n for n in _TERMS if n in fields.sources or FIELDS[n].required or n == "term"]
    new_cohorts: Columns = {"cohort": list(members)}
    new_cohorts |= {name: [table[name][rows[0]] for rows in members.values()] for name in shown}
    if fields.sources.keys() & {"premium_rate", "premium_amount"}:
        new_cohorts["premium_rate"] = [_premium_rate(fields, rows) for rows in members.values()]
        table.log.stop_on_errors()
    # Policies keep the order of the file, so that a row is easy to trace.
    cohort_of = dict(sorted((row, name) for name, rows in members.items() for row in rows))
    given = [name for name in POLICIES.names if name in fields.sources]
    new_policies = {name: list(map(table[name].__getitem__, cohort_of)) for name in given}
    return new_cohorts, {"cohort": list(cohort_of.values())} | new_policies


def _premium_rate(fields: Fields, rows: Sequence[int]) -> float | None:
    """The cohort's total premium divided by its total sum insured. None if premiums are blank."""
    table, is_amount = fields.table, "premium_amount" in fields.sources
    sums, counts = table["sum_insured"], table["count"]
    given = table["premium_amount" if is_amount else "premium_rate"]
    if blanks := [row for row in rows if given[row] is None]:
        if len(blanks) < len(rows):
            message = "premium_rate is blank, but others of its cohort have one."
            table.error("premium_rate", blanks[0], message, "Fill it in.")
        return None
    total = math.fsum(counts[row] * sums[row] for row in rows)
    paid = math.fsum(counts[row] * given[row] * (1 if is_amount else sums[row]) for row in rows)
    return float(f"{paid / total:.15g}") if total else 0.0


def _changes(
    held: Held, new_cohorts: Columns, new_policies: Columns, answers: Answers
) -> tuple[list[Change], int]:
    """The changes to Cohorts and Policies, and the number of existing cohorts that are kept."""
    old_cohorts = held_table(held, "Cohorts", COHORTS.columns)
    old_policies = held_table(held, "Policies", POLICIES.columns)
    replace, names = False, set[str]()
    if old_cohorts or old_policies:
        question = "The input has cohorts already. Add to them, or replace them and their policies?"
        choice = answers.need("--existing", Choice(["add", "replace"]), question, "add")
        replace = choice == "replace"
    if old_cohorts and not replace and "cohort" in old_cohorts.positions:
        cells = old_cohorts.cells(old_cohorts.positions["cohort"])
        names = {tidy_name(cell).casefold() for cell in cells}
        if taken := [name for name in new_cohorts["cohort"] if name.casefold() in names]:
            message = f"The input has a cohort named '{taken[0]}', perhaps from this file."
            remedy = "Replace what is there, or give a name to start these cohorts' names with."
            raise answers.place.error(message, remedy)
    cohort_change = put_rows("Cohorts", old_cohorts, new_cohorts, replace)
    return [cohort_change, put_rows("Policies", old_policies, new_policies, replace)], len(names)


def _report(fields: Fields, reasons: dict[int, str], written: Columns, notes: list[str]) -> Table:
    """The reconciliation: the file's totals against those of the rows left out and written."""
    table = fields.table
    sums, counts, ids = table["sum_insured"], table["count"], table["policy_id"]

    def totals(sums: Sequence[float], counts: Sequence[int]) -> list[Any]:
        return [len(sums), sum(counts), math.fsum(s * n for s, n in zip(sums, counts, strict=True))]

    def of_rows(rows: Sequence[int]) -> list[Any]:
        return totals([sums[row] for row in rows], [counts[row] for row in rows])

    lines = {"In the file": totals(sums, counts)}
    for reason in (_NOT_STARTED, _MATURED, _OVERDUE, _NO_POLICIES):
        if rows := [row for row, why in reasons.items() if why == reason]:
            lines[f"Left out: {reason}"] = of_rows(rows)
    written_sums = written["sum_insured"]
    lines["Imported"] = totals(written_sums, written.get("count") or [1] * len(written_sums))
    lines["Difference"] = [
        round(first - math.fsum(rest), 2) + 0 for first, *rest in zip(*lines.values(), strict=True)
    ]
    report: list[list[Any]] = [[item, *figures, None] for item, figures in lines.items()]
    report += [[name, None, None, None, s] for name, s in fields.sources.items()]
    report += [["Note", None, None, None, note] for note in notes]
    for row, reason in sorted(reasons.items()):
        place = table.place("count" if reason == _NO_POLICIES else "elapsed", row)
        policy = f"policy {ids[row]}, " if ids[row] else ""
        report.append([str(place), *of_rows([row]), f"Left out: {policy}{reason}."])
    return Table(_REPORT_FIELDS, report, book_rows=len(lines))


def _round_to_years(fields: Fields, answers: Answers) -> tuple[dict[int, str], str]:
    """Put entry_age, term and elapsed into the table in whole years.

    Returns the reason for leaving out each row that is not in force, and the rounding rule in
    words. Being in force is decided before rounding, which never brings a policy to maturity.
    """
    table, rule = fields.table, answers.get("--part-years", Choice(_ROUNDING)) or "nearest"
    elapsed, term = _elapsed(fields, answers), _term(fields)
    half = 0.5 * (rule == "nearest") + 1e-9
    terms = np.maximum(np.floor(term + 0.5), 1)
    years = np.maximum(np.fmin(np.floor(elapsed + half), terms - 1), 0)
    if "birth_date" in fields.sources:
        ages = np.floor(_years_from(table, "birth_date", "issue_date") + half)
    elif "attained_age" in fields.sources:
        ages = np.floor(_numbers(table, "attained_age") + half) - years
    else:
        ages = np.floor(_numbers(table, "entry_age") + half)

    def source(*names: str) -> str:
        return next((name for name in names if name in fields.sources), names[0])

    table.derive("entry_age", _as_integers(ages), source("birth_date", "attained_age", "entry_age"))
    table.derive("term", _as_integers(terms), source("term", "term_months", "maturity_date"))
    table.derive("elapsed", _as_integers(years), source("elapsed", "elapsed_months", "issue_date"))
    _check(fields, ages, elapsed, term)
    tests = {_NOT_STARTED: elapsed < 0, _MATURED: elapsed == term, _OVERDUE: elapsed > term}
    reasons = {int(row): reason for reason, test in tests.items() for row in np.flatnonzero(test)}
    return reasons, (
        f"Ages and time in force are rounded {_ROUNDING[rule]}, and terms to the nearest year. "
        "A policy in force keeps at least one year to run."
    )


def _elapsed(fields: Fields, answers: Answers) -> Floats:
    table = fields.table
    for name, units in (("elapsed", 1), ("elapsed_months", 12)):
        if name in fields.sources:
            return _numbers(table, name) / units
    question = "At the end of which day is the book valued? Write it as year-month-day."
    day = answers.need("--valuation-date", Date(), question)
    fields.sources["issue_date"] += f", up to the end of {day}"
    end = day + timedelta(1)
    return np.array([years_between(s, end) if s <= day else -1.0 for s in table["issue_date"]])


def _term(fields: Fields) -> Floats:
    """Each policy's term in years, with NaN for a policy that runs for life."""
    if "maturity_date" in fields.sources:
        return _years_from(fields.table, "issue_date", "maturity_date")
    if "term_months" in fields.sources:
        return _numbers(fields.table, "term_months") / 12
    return _numbers(fields.table, "term")


def _check(fields: Fields, ages: Floats, elapsed: Floats, term: Floats) -> None:
    table, given = fields.table, term[~np.isnan(term)]
    for row in np.flatnonzero((ages < 0) | (ages > AGE.high)).tolist():
        message = f"The age at entry works out at {ages[row]:.0f}."
        table.error("entry_age", row, message, "Check the policy's ages and dates.")
    for row in np.flatnonzero(term <= 0).tolist():
        table.error("term", row, "The policy ends before it starts.", "Check its dates.")
    if (overdue := np.flatnonzero(elapsed > term)).size > _MOST_OVERDUE * len(table):
        row = int(overdue[0])
        message = f"{elapsed[row]:g} years in force is past the term of {term[row]:g}, as in "
        message += f"{overdue.size:,} of {len(table):,} rows."
        remedy = "If the column counts months, map it to elapsed_months. Or remove ended policies."
        table.error("elapsed", row, message, remedy)
    has_column = "term" in fields.sources and "term" in table.positions
    is_guessed = has_column and not fields.is_mapped("term")
    if is_guessed and given.size and given.max() >= _LONG_TERM and not (given % 12).any():
        message = f"term is {given.max():g}, and every term is a multiple of 12."
        remedy = "Map the column to term_months; or to term, if these are years."
        table.error("term", int(np.nanargmax(term)), message, remedy)
    table.log.stop_on_errors()


def _numbers(table: InputTable, name: str) -> Floats:
    return np.array(table[name], float)


def _years_from(table: InputTable, start: str, end: str) -> Floats:
    pairs = zip(table[start], table[end], strict=True)
    return np.array([years_between(first, last) if last else np.nan for first, last in pairs])


def _as_integers(numbers: Floats) -> list[int | None]:
    return [int(number) if number == number else None for number in numbers.tolist()]

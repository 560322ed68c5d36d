"""An extract's ages and durations as the whole years that the model works in."""

from datetime import timedelta

import numpy as np

from xlpim.arrays import Floats
from xlpim.importers.answers import Answers
from xlpim.importers.extract_fields import Fields
from xlpim.inputs.dates import Date, years_between
from xlpim.inputs.kinds import AGE, Choice
from xlpim.inputs.table import InputTable

RULES = {
    "nearest": "to the nearest whole year, with halves up",
    "down": "down to completed years",
}
NOT_STARTED, MATURED, OVERDUE = "not yet in force", "at the end of its term", "past its term"

# Any more than this share past their term means a wrong unit, not a few records left over.
_MOST_OVERDUE = 0.1
_LONG_TERM = 72


def whole_years(fields: Fields, answers: Answers) -> tuple[dict[int, str], str]:
    """Put entry_age, term and elapsed into the table in whole years.

    Returns why each row that is not in force is left out, and the rule in words. What is in force
    is decided before rounding, which never brings a policy to the end of its term.
    """
    table, rule = fields.table, answers.get("--part-years", Choice(RULES)) or "nearest"
    elapsed, term = _elapsed(fields, answers), _term(fields)
    half = 0.5 * (rule == "nearest") + 1e-9
    terms = np.maximum(np.floor(term + 0.5), 1)
    years = np.maximum(np.fmin(np.floor(elapsed + half), terms - 1), 0)
    if "birth_date" in fields.sources:
        ages = np.floor(_between(table, "birth_date", "issue_date") + half)
    elif "attained_age" in fields.sources:
        ages = np.floor(_numbers(table, "attained_age") + half) - years
    else:
        ages = np.floor(_numbers(table, "entry_age") + half)

    def source(*names: str) -> str:
        return next((name for name in names if name in fields.sources), names[0])

    table.derive("entry_age", _whole(ages), source("birth_date", "attained_age", "entry_age"))
    table.derive("term", _whole(terms), source("term", "term_months", "maturity_date"))
    table.derive("elapsed", _whole(years), source("elapsed", "elapsed_months", "issue_date"))
    _check(fields, ages, elapsed, term)
    tests = {NOT_STARTED: elapsed < 0, MATURED: elapsed == term, OVERDUE: elapsed > term}
    reasons = {int(row): reason for reason, test in tests.items() for row in np.flatnonzero(test)}
    return reasons, (
        f"Ages and time in force are rounded {RULES[rule]}, and terms to the nearest year. "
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
    """NaN is for life."""
    if "maturity_date" in fields.sources:
        return _between(fields.table, "issue_date", "maturity_date")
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
        table.error(
            "elapsed",
            row,
            f"{elapsed[row]:g} years in force is past the term of {term[row]:g}, as in "
            f"{overdue.size:,} of {len(table):,} rows.",
            "If the column counts months, map it to elapsed_months. Or remove ended policies.",
        )
    is_guessed = (
        "term" in fields.sources and not fields.is_mapped("term") and "term" in table.positions
    )
    if is_guessed and given.size and given.max() >= _LONG_TERM and not (given % 12).any():
        table.error(
            "term",
            int(np.nanargmax(term)),
            f"term is {given.max():g}, and every term is a multiple of 12.",
            "Map the column to term_months; or to term, if these are years.",
        )
    table.log.stop_on_errors()


def _numbers(table: InputTable, name: str) -> Floats:
    return np.array(table[name], float)


def _between(table: InputTable, start: str, end: str) -> Floats:
    pairs = zip(table[start], table[end], strict=True)
    return np.array([years_between(first, last) if last else np.nan for first, last in pairs])


def _whole(numbers: Floats) -> list[int | None]:
    return [int(number) if number == number else None for number in numbers.tolist()]

"""The Policies sheet, and the Claims sheet, which lists the past year's deaths in the same way."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from xlpim.files.cells import Sheet
from xlpim.inputs.schema import CLAIMS, POLICIES
from xlpim.inputs.table import InputTable, read_table
from xlpim.inputs.totals import SHORTEST_WITH_TOTAL, UNLABELLED, adds_up, is_label
from xlpim.model.book import MOST_LISTED, Book
from xlpim.model.policies import Lives
from xlpim.problems import Log, suggestion

# A life_id with more policies than this in one cohort is taken to be a code for "unknown".
_MOST_ON_ONE_LIFE = 100
# Only this many unknown cohorts get a "Did you mean", because the search is slow.
_MOST_SUGGESTIONS = 50
_LONGEST_LABEL, _MOST_NAMED = 20, 3

# The table's row indices, by cohort.
_Members = Mapping[str, Sequence[int]]


class CohortPolicies(NamedTuple):
    """A cohort's lives. `labels` has the identifiers of the largest lives, by sum insured."""

    lives: Lives
    labels: dict[float, str]


def read_policies(
    sheet: Sheet, cohorts: Mapping[str, str] | None, log: Log
) -> dict[str, CohortPolicies | None] | None:
    """Each cohort's lives, or None where its rows are at fault.

    `cohorts` has the known cohorts by lower-case name, or is None if they could not be read.
    """
    table = read_table(sheet, POLICIES.columns, log, names=cohorts or ())
    if table is None:
        return None

    @cache
    def remedy(name: str) -> str:
        few = remedy.cache_info().currsize < _MOST_SUGGESTIONS
        nearest = suggestion(name, (cohorts or {}).values()) if few else ""
        return f"{nearest}Add it to the Cohorts sheet or correct the name. Remove any subtotal."

    members = defaultdict(list)
    for index, name in enumerate(table["cohort"]):
        if name is None:
            continue
        if cohorts is None or name.casefold() in cohorts:
            members[name.casefold()].append(index)
        else:
            table.error("cohort", index, f"There is no cohort named '{name}'.", remedy(name))
    check_policies(table, members, log)
    return {
        key: _lives(table, rows) if table.faulty_rows.isdisjoint(rows) else None
        for key, rows in members.items()
    }


def check_policies(table: InputTable, members: _Members, log: Log) -> None:
    """Check a table with the Policies sheet's columns for repeated ids, totals and shared lives."""
    if "policy_id" in table.positions:
        table.unique("policy_id")
        for index, text in enumerate(table["policy_id"]):
            if text and len(text) < _LONGEST_LABEL and not text[-1].isdigit() and is_label(text):
                remedy = "Remove subtotals. Only a total under the whole list is left out."
                table.error("policy_id", index, f"policy_id is '{text}'.", remedy)
    if not table.faulty_rows:
        for index in _unlabelled_totals(table, members):
            message = f"sum_insured {UNLABELLED.message}"
            table.error("sum_insured", index, message, UNLABELLED.remedy)
    sums = table["sum_insured"]
    if zeros := sums.count(0):
        place = table.place("sum_insured", sums.index(0))
        log.note(place, f"sum_insured is 0 here, in {zeros:,} of {len(sums):,} rows in all.")
    if "life_id" in table.positions:
        _check_lives(table, members, log)


def _unlabelled_totals(table: InputTable, members: _Members) -> list[int]:
    """The rows that look like totals: one under the whole list, or one under each cohort."""
    sums, counts = table["sum_insured"], table["count"]
    if len(sums) >= SHORTEST_WITH_TOTAL and adds_up(sums, counts):
        return [len(sums) - 1]
    groups = [rows for rows in members.values() if len(rows) > 2]
    if sum(map(len, groups)) >= SHORTEST_WITH_TOTAL and all(
        adds_up([sums[row] for row in rows], [counts[row] for row in rows]) for rows in groups
    ):
        return [rows[-1] for rows in groups]
    return []


def _check_lives(table: InputTable, members: _Members, log: Log) -> None:
    names, counts = table["life_id"], table["count"]
    first_cohort: dict[str, str] = {}
    spanning: dict[str, int] = {}
    shared: list[tuple[int, int]] = []
    for cohort, rows in members.items():
        named = {row: names[row].casefold() for row in rows if names[row] and counts[row]}
        policies_by_life = Counter(named.values())
        for row, life in named.items():
            if counts[row] > 1:
                message = f"count is {counts[row]:,}, but the row names one life."
                table.error("count", row, message, "Clear its life_id, or give it a count of 1.")
            if first_cohort.setdefault(life, cohort) != cohort:
                spanning.setdefault(life, row)
            if (policies := policies_by_life.pop(life, 0)) > 1:
                shared.append((policies, row))
    for policies, row in shared:
        if policies > _MOST_ON_ONE_LIFE:
            message = f"life_id '{names[row]}' has {policies:,} policies in one cohort."
            table.error("life_id", row, message, "Leave it blank where the life is not known.")
    if shared:
        most, row = max(shared)
        merged = f"{sum(n for n, _ in shared):,} policies are merged into {len(shared):,} lives."
        log.note(table.place("life_id", row), f"{merged} This life has the most, {most}.")
    if spanning:
        log.note(
            table.place("life_id", min(spanning.values())),
            f"this life has policies in more than one cohort, as {len(spanning):,} in all do. "
            "Those are taken to die independently, which can understate the SCR.",
        )


def _lives(table: InputTable, rows: Sequence[int]) -> CohortPolicies:
    """A cohort's lives. Policies on one life die together, so their sums insured are added up."""
    sums, counts, names = table["sum_insured"], table["count"], table["life_id"]
    by_life, alone = defaultdict(list), []
    for row in rows:
        if names[row] and counts[row]:
            by_life[names[row].casefold()].append(row)
        else:
            alone.append(row)
    amounts = [sums[row] for row in alone]
    amounts += (math.fsum(sums[row] for row in life_rows) for life_rows in by_life.values())
    lives = Lives.of(amounts, [counts[row] for row in alone] + [1] * len(by_life))

    least, labels = min(lives.sums[-MOST_LISTED:], default=0), defaultdict(list)
    ids, merged = table["policy_id"], list(by_life.values())
    for index in (index for index, amount in enumerate(amounts) if amount >= least):
        row = alone[index] if index < len(alone) else merged[index - len(alone)][0]
        if counts[row] and (name := names[row] or ids[row]):
            labels[amounts[index]].append(name)
    return CohortPolicies(lives, {amount: _first_few(texts) for amount, texts in labels.items()})


def _first_few(names: list[str]) -> str:
    return ", ".join(sorted(names)[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)


@dataclass(frozen=True)
class Claims:
    """The lives that died, and the fund's value now if given, by the name of last year's cohort."""

    deaths: dict[str, Lives]
    fund_values: dict[str, float]


def read_claims(sheet: Sheet, before: Book, log: Log) -> Claims:
    """Read the Claims sheet, in which a cohort with no row had no deaths. Raises InputError."""
    cohorts = {cohort.name.casefold(): cohort for cohort in before.cohorts}
    table = read_table(sheet, CLAIMS.columns, log, names=cohorts)
    log.stop_on_errors()
    assert table is not None
    members, funds = defaultdict[str, list[int]](list), dict[str, float]()
    for row in table:
        if not (cohort := cohorts.get(row["cohort"].casefold())):
            nearest = suggestion(row["cohort"], (each.name for each in before.cohorts))
            message = f"Last year's input has no cohort named '{row['cohort']}'."
            row.error("cohort", message, f"{nearest}Leave out claims on newer business.")
            continue
        members[cohort.name].append(row.index)
        if (value := row["fund_value"]) and funds.setdefault(cohort.name, value) != value:
            message = f"An earlier row gives this cohort a fund_value of {funds[cohort.name]}."
            row.error("fund_value", message, "Give its value at the year's end.")
    check_policies(table, members, log)
    deaths = {}
    for cohort in before.cohorts:
        rows = members[cohort.name]
        died = Lives.of(*([table[name][row] for row in rows] for name in ("sum_insured", "count")))
        if died.count > cohort.lives.count or died.total > cohort.lives.total * (1 + 1e-9):
            message = f"The claims of '{cohort.name}' are more than it had in force last year."
            remedy = "Give each life once, at last year's sum."
            table.error("sum_insured", rows[-1], message, remedy)
        deaths[cohort.name] = died
    log.stop_on_errors()
    return Claims(deaths, funds)

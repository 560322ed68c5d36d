"""The Claims sheet, which lists the past year's deaths among last year's policies."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers
from xlpim.files.cells import Sheet
from xlpim.inputs.policies import check_policies
from xlpim.inputs.schema import CLAIMS, WHO_DIED
from xlpim.inputs.table import Row, read_table
from xlpim.model.book import Book, Cohort
from xlpim.problems import Log, suggestion

_NO_SECOND_LIFE = "The policy has no second life.", "Clear this cell."


@dataclass(frozen=True, eq=False)
class Deaths:
    """`policies` has, for each of WHO_DIED, how many policies of each row lost those lives."""

    lives: float
    policies: Floats

    @classmethod
    def of_sum(cls, cohort: Cohort, lives: float, insured: float) -> "Deaths":
        """In a uniform cohort only the total sum insured of those who died matters."""
        shares = np.array([insured / (cohort.lives.total or 1), 0, 0])
        return cls(lives, np.outer(shares, cohort.rows.counts))


@dataclass(frozen=True)
class Claims:
    """The deaths, and the fund's value now if given, by the name of last year's cohort."""

    deaths: dict[str, Deaths]
    fund_values: dict[str, float]
    fund_return: float | None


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
    returns = [row for row in table if row["fund_return"] is not None]
    for row in (row for row in returns if row["fund_return"] != returns[0]["fund_return"]):
        row.error("fund_return", "An earlier row gives another fund_return.", "There is one fund.")
    check_policies(table, members, log)
    deaths = {c.name: _deaths(c, [Row(table, n) for n in members[c.name]]) for c in before.cohorts}
    log.stop_on_errors()
    return Claims(deaths, funds, returns[0]["fund_return"] if returns else None)


def _deaths(cohort: Cohort, rows: Sequence[Row]) -> Deaths:
    lives = sum(row["count"] for row in rows)
    if cohort.is_uniform:
        insured = sum(row["count"] * row["sum_insured"] for row in rows)
        deaths = Deaths.of_sum(cohort, lives, insured)
        for row in (row for row in rows if row["died"] != WHO_DIED[0]):
            row.error("died", *_NO_SECOND_LIFE)
    else:
        deaths = Deaths(lives, _matched(cohort, [row for row in rows if row["count"]]))
    is_over = deaths.policies.sum(axis=0) > cohort.rows.counts * (1 + 1e-9)
    if lives > cohort.lives.count or is_over.any():
        message = f"The claims of '{cohort.name}' are more than it had in force last year."
        rows[-1].error("sum_insured", message, "Give each life once, at last year's sum.")
    return deaths


def _matched(cohort: Cohort, rows: Sequence[Row]) -> Floats:
    """Where policies differ, each claim must be found among them. The other policies on that life
    end with it."""
    policies, died = cohort.policies, np.zeros((len(WHO_DIED), len(cohort.policies)))
    ids = [] if policies.ids is None else [str(each).casefold() for each in policies.ids]
    by_id, life = {name: n for n, name in enumerate(ids)}, policies.by_life()[1]
    for row in rows:
        if not len(found := _found(cohort, by_id, row)):
            continue
        who = WHO_DIED.index(row["died"])
        if who and len(cohort.points[policies.points[found[0]]].lives) == 1:
            row.error("died", *_NO_SECOND_LIFE)
        elif policies.holders[found[0]] >= 0 and row["died"] != "second":
            died[0, (life == life[found[0]]) & ~died.any(axis=0)] = 1
            died[:, found] = np.eye(len(WHO_DIED))[:, [who]]
        else:
            died[who, found] += row["count"] * policies.counts[found] / policies.counts[found].sum()
    return died


def _found(cohort: Cohort, by_id: Mapping[str, int], row: Row) -> Integers:
    """The claim's policy by its id; or else those with its sum, if they are all alike."""
    policies, name, remedy = cohort.policies, row["policy_id"], "Give its policy_id of last year."
    found = np.flatnonzero(np.abs(policies.sums - row["sum_insured"]) < 0.005)
    kinds = zip(
        *(
            a[found]
            for a in (policies.points, np.nan_to_num(policies.premiums, nan=-1), policies.holders)
        ),
        strict=True,
    )
    if name and (number := by_id.get(name.casefold())) is None:
        row.error("policy_id", f"'{cohort.name}' had no policy '{name}'.", remedy)
    elif name and number is not None:
        if number in found:
            return np.array([number])
        message = f"Last year the sum insured of '{name}' was {policies.sums[number]:,.2f}."
        row.error("sum_insured", message, "Give that sum, or check the policy_id.")
    elif len(set(kinds)) == 1:
        return found
    else:
        how_many = "several policies" if len(found) else "no policy"
        row.error("sum_insured", f"'{cohort.name}' had {how_many} with this sum.", remedy)
    return found[:0]

"""The Claims sheet, which lists the past year's deaths among last year's policies."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats
from xlpim.files.cells import Sheet
from xlpim.inputs.policies import check_policies
from xlpim.inputs.schema import CLAIMS, WHO_DIED
from xlpim.inputs.table import Row, read_table
from xlpim.model.book import Book, Cohort
from xlpim.problems import Log, suggestion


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
    deaths = {c.name: _deaths(c, [Row(table, n) for n in members[c.name]]) for c in before.cohorts}
    log.stop_on_errors()
    return Claims(deaths, funds)


def _deaths(cohort: Cohort, rows: Sequence[Row]) -> Deaths:
    policies, lives = cohort.rows, sum(row["count"] for row in rows)
    if cohort.is_uniform:
        deaths = Deaths.of_sum(
            cohort, lives, sum(row["count"] * row["sum_insured"] for row in rows)
        )
        for row in (row for row in rows if row["died"] != WHO_DIED[0]):
            row.error("died", "The policy has no second life.", "Clear this cell.")
    else:
        deaths = Deaths(lives, _matched(cohort, [row for row in rows if row["count"]]))
    if lives > cohort.lives.count or np.any(
        deaths.policies.sum(axis=0) > policies.counts * (1 + 1e-9)
    ):
        message = f"The claims of '{cohort.name}' are more than it had in force last year."
        rows[-1].error("sum_insured", message, "Give each life once, at last year's sum.")
    return deaths


def _matched(cohort: Cohort, rows: Sequence[Row]) -> Floats:
    """Where policies differ, each claim must be found among them: by its id, or else by its sum.
    The other policies on that life end with it."""
    policies, died = cohort.policies, np.zeros((len(WHO_DIED), len(cohort.policies)))
    ids = [] if policies.ids is None else [str(each).casefold() for each in policies.ids]
    by_id, life = {name: n for n, name in enumerate(ids)}, policies.by_life()[1]
    for row in rows:
        if name := row["policy_id"]:
            found = np.array([by_id[key]] if (key := name.casefold()) in by_id else [], np.int64)
        else:
            found = np.flatnonzero(np.abs(policies.sums - row["sum_insured"]) < 0.005)
        premiums = np.nan_to_num(policies.premiums[found], nan=-1)
        if (
            len(set(zip(policies.points[found], premiums, policies.holders[found], strict=True)))
            != 1
        ):
            what = f"'{name}'" if name else "with this sum"
            message = (
                f"'{cohort.name}' had {'several policies' if len(found) else 'no policy'} {what}."
            )
            row.error(
                "policy_id" if name else "sum_insured", message, "Give its policy_id of last year."
            )
            continue
        who = WHO_DIED.index(row["died"])
        if who and len(cohort.points[policies.points[found[0]]].lives) == 1:
            row.error("died", "The policy has no second life.", "Clear this cell.")
        elif policies.holders[found[0]] >= 0 and who != 1:
            died[0, (life == life[found[0]]) & ~died.any(axis=0)] = 1
            died[:, found] = np.eye(len(WHO_DIED))[:, [who]]
        else:
            died[who, found] += row["count"] * policies.counts[found] / policies.counts[found].sum()
    return died

"""The Policies sheet."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache

from xlpim.inputs.cells import Fault, Sheet
from xlpim.inputs.kinds import Name, Number
from xlpim.inputs.problems import Log, suggestion
from xlpim.inputs.table import Column, name_column, read_table
from xlpim.risk.lives import Lives

SUM_INSURED = Number(0, 10**15)
COLUMNS = [
    name_column("cohort"),
    Column("sum_insured", SUM_INSURED, required=True),
    Column("policy_id", Name()),
    Column("count", Number(0, 100_000_000, whole=True), default=1),
]


TOTAL = Fault(
    "is the sum of all those before it, so it looks like a total.",
    "Leave the total out. If it is a policy, move it up the list.",
)


def ends_with_total(sums: Sequence[float]) -> bool:
    """An unlabelled total would pass for one huge policy. In a very short list it may be chance."""
    return len(sums) > 4 and sums[-1] > 0 and math.isclose(sums[-1], sum(sums[:-1]), rel_tol=1e-9)


def read_policies(
    sheet: Sheet, cohorts: Mapping[str, str] | None, log: Log
) -> dict[str, Lives | None] | None:
    """Each cohort's lives, or None where its rows are at fault.

    `cohorts` has the known names by their lower case, or is None if they could not be read.
    """
    table = read_table(sheet, COLUMNS, log)
    if table is None:
        return None
    table.unique("policy_id")

    @cache
    def remedy(name: str) -> str:
        nearest = suggestion(name, (cohorts or {}).values())
        return f"{nearest}Add it to the Cohorts sheet or correct the name. Remove any totals row."

    members = defaultdict(list)
    for index, name in enumerate(table["cohort"]):
        if name is None:
            continue
        if cohorts is None or name.casefold() in cohorts:
            members[name.casefold()].append(index)
        else:
            table.error("cohort", index, f"There is no cohort named '{name}'.", remedy(name))
    sums, counts = table["sum_insured"], table["count"]
    if not table.faulty_rows and ends_with_total(sums):
        table.error("sum_insured", len(sums) - 1, f"sum_insured {TOTAL.message}", TOTAL.remedy)
    if zeros := sums.count(0):
        place = table.place("sum_insured", sums.index(0))
        log.note(place, f"sum_insured is 0 here, in {zeros:,} of {len(sums):,} rows in all.")
    return {
        key: Lives.of([sums[row] for row in rows], [counts[row] for row in rows])
        if table.faulty_rows.isdisjoint(rows)
        else None
        for key, rows in members.items()
    }

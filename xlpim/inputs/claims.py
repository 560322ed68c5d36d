"""The Claims sheet: the lives that died in the past year."""

from collections import defaultdict
from dataclasses import dataclass

from xlpim.files.cells import Sheet
from xlpim.inputs import policies
from xlpim.inputs.schema import CLAIMS
from xlpim.inputs.table import read_table
from xlpim.model.book import Book
from xlpim.model.lives import Lives
from xlpim.problems import Log, suggestion


@dataclass(frozen=True)
class Claims:
    """By last year's cohort: who died, and the fund's value now where the sheet gives it."""

    deaths: dict[str, Lives]
    fund_values: dict[str, float]


def read_claims(sheet: Sheet, before: Book, log: Log) -> Claims:
    """Raises InputError. A cohort with no row had no deaths."""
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
    policies.check_policies(table, members, log)
    deaths = {}
    for cohort in before.cohorts:
        rows = members[cohort.name]
        died = Lives.of(*([table[name][row] for row in rows] for name in ("sum_insured", "count")))
        if died.count > cohort.lives.count or died.total > cohort.lives.total * (1 + 1e-9):
            message = f"The claims of '{cohort.name}' are more than it had in force last year."
            table.error(
                "sum_insured", rows[-1], message, "Give each life once, at last year's sum."
            )
        deaths[cohort.name] = died
    log.stop_on_errors()
    return Claims(deaths, funds)

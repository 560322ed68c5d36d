"""The Cohorts sheet: each row's terms, checked against its mortality and the curve."""

import numpy as np

from xlpim.inputs.kinds import AGE, Choice, Number, rate
from xlpim.inputs.table import Column, Row, name_column
from xlpim.model.book import Cohort
from xlpim.model.contracts import Benefit, Contract, Premium, Product
from xlpim.model.market import LONGEST_MATURITY, Curve, Extension
from xlpim.model.policies import Lives
from xlpim.mortality.forecast import CLOSING_AGE
from xlpim.mortality.population import Population
from xlpim.mortality.tables import LifeTable, SelectTable, scale_q
from xlpim.problems import Log
from xlpim.risk.simulation.deaths import MOST_LIVES

Mortality = LifeTable | SelectTable | Population

LIFELONG = (Product.WHOLE_LIFE, Product.ANNUITY)
# A table that does not end with q = 1 is closed only if at most this share would outlive it.
_MOST_OUTLIVING = 0.001

COLUMNS = [
    name_column("cohort"),
    Column("product", Choice(Product), required=True),
    Column("entry_age", AGE, required=True),
    Column("term", Number(1, 151, whole=True), required=True, may_be_blank=True),
    Column("premium", Choice(Premium), required=True),
    name_column("mortality"),
    Column("elapsed", Number(0, 150, whole=True, hint="It counts years, not months."), default=0),
    Column("benefit", Choice(Benefit), default=Benefit.FIXED),
    Column("guarantee_rate", rate(-0.5, 0.2)),
    Column("fund_value", Number(1e-6, 99, hint="It is 1 at inception, not 100."), default=1.0),
    Column("pricing_factor", Number(0, 10, hint="Write a 20% loading as 1.2."), default=1.0),
    Column("premium_rate", Number(0, 999, hint="It is per unit of sum insured.")),
    Column("best_estimate_factor", Number(0.01, 10, hint="Write 85% as 0.85 or 85%."), default=1.0),
]


def is_linked(row: Row) -> bool:
    return row["benefit"] in (Benefit.UNIT_LINKED, Benefit.EQUITY_LINKED)


def check_terms(row: Row, log: Log) -> None:
    """The checks that need only the row itself."""
    if not row.is_sound:
        return
    if row["term"] is None and row["product"] not in LIFELONG:
        remedy = "Enter it in years. Only whole_life and annuity may run for life."
        row.error("term", "term is blank.", remedy)
    if row["term"] is not None and row["elapsed"] >= row["term"]:
        message = f"elapsed is {row['elapsed']}, so the term of {row['term']} years has run out."
        row.error(
            "elapsed", message, "Enter the whole years since inception, or remove the cohort."
        )
    if row["benefit"] is Benefit.EQUITY_LINKED and row["guarantee_rate"] is None:
        remedy = "Enter it: 0 guarantees the sum insured. With no guarantee, use unit_linked."
        row.error("guarantee_rate", "An equity_linked cohort has no guarantee_rate.", remedy)
    if row["benefit"] is not Benefit.EQUITY_LINKED and row["guarantee_rate"]:
        message = f"guarantee_rate is not used, as the benefit is {row['benefit']}."
        log.note(row.place("guarantee_rate"), message)
    if row["benefit"] is not Benefit.FIXED and row["elapsed"] == 0 and row["fund_value"] != 1:
        message = "fund_value is not 1 at inception, but a computed premium assumes that it is."
        log.note(row.place("fund_value"), message)


def build_cohort(
    row: Row, lives: Lives, mortality: Mortality, year: int, log: Log
) -> Cohort | None:
    entry_age, age = row["entry_age"], row["entry_age"] + row["elapsed"]
    basis = _selected(row, mortality) if isinstance(mortality, SelectTable) else mortality
    if basis is None:
        return None
    last_age = basis.last_age if isinstance(basis, LifeTable) else CLOSING_AGE
    if not basis.first_age <= age <= last_age:
        message = f"The cohort is aged {age}, but '{basis.name}' covers {basis.first_age}"
        row.error("entry_age", f"{message} to {last_age}.", "Check the age, or extend the rates.")
        return None
    for_life = last_age + 1 - entry_age
    term = row["term"] or for_life
    if row["product"] is Product.WHOLE_LIFE and term < for_life:
        remedy = "Leave it blank, or use the term product."
        row.error("term", f"A whole_life cohort has a term of {term} years.", remedy)
    if isinstance(basis, LifeTable) and (row["term"] is None or term > for_life):
        basis = _closed(row, basis, age, log)

    guarantee = row["guarantee_rate"] if row["benefit"] is Benefit.EQUITY_LINKED else 0.0
    cohort = Cohort(
        name=row["cohort"],
        contract=Contract(
            row["product"], entry_age, term, row["premium"], row["benefit"], guarantee
        ),
        lives=lives,
        mortality=basis,
        year=year,
        elapsed=row["elapsed"],
        fund_value=row["fund_value"],
        pricing_factor=row["pricing_factor"],
        premium_rate=row["premium_rate"],
        best_estimate_factor=row["best_estimate_factor"],
    )
    if lives.count > MOST_LIVES and isinstance(basis, Population) and basis.calibration.changed:
        row.error("cohort", f"The cohort has over {MOST_LIVES:,} lives.", "Split it.")
    if cohort.premium_rate is None and not cohort.has_rates_from_inception:
        row.error(
            "entry_age",
            f"The premium needs rates from age {entry_age} in {year - cohort.elapsed}, "
            f"before '{basis.name}' starts.",
            "Give the premium_rate, or extend the rates.",
        )
    return cohort if row.is_sound else None


def cover_with_curve(row: Row, cohort: Cohort, curve: Curve, rule: str | None, log: Log) -> Curve:
    """The curve, extended by the user's `rule` if the cohort outlasts it."""
    needed = cohort.contract.term if cohort.premium_rate is None else cohort.years_left
    if needed <= curve.last_maturity:
        return curve
    if rule is None:
        message = f"The cohort needs rates for {needed} years; the curve has {curve.last_maturity}."
        remedy = f"Extend the Curve sheet, or set curve_extension to {' or '.join(Extension)}."
        row.error("term", message, remedy)
        return curve
    extended = curve.extended(Extension(rule), LONGEST_MATURITY)
    log.note(
        row.place("term"),
        f"this cohort outlasts the curve, which is extended beyond {curve.last_maturity} years by "
        f"{rule}, at {extended.discount[-2] / extended.discount[-1] - 1:.3%} a year. That is not "
        "EIOPA's extrapolation.",
    )
    return extended


def _selected(row: Row, table: SelectTable) -> LifeTable | None:
    found, first = table.for_entry_age(row["entry_age"]), table.select[0]
    if found is None:
        message = f"The select table '{table.name}' has entry ages {first.first_age}"
        row.error("entry_age", f"{message} to {first.last_age}.", "Check the age, or the table.")
    return found


def _closed(row: Row, table: LifeTable, age: int, log: Log) -> LifeTable:
    if table.is_closed:
        return table
    q = table.cohort_q(age, table.last_age + 1 - age)
    outliving = float(np.prod(1 - scale_q(q, row["best_estimate_factor"])))
    if outliving > _MOST_OUTLIVING:
        row.error(
            "term",
            f"The table '{table.name}' ends at age {table.last_age}, before the contract does, "
            f"with {outliving:.1%} of the cohort alive.",
            "Extend the table, and end it with q = 1.",
        )
    else:
        message = f"'{table.name}' is closed with q = 1 at its last age, {table.last_age}."
        log.note(row.place("mortality"), message)
    return table.closed()

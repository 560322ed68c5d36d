"""The Cohorts sheet: each row's terms, checked against its mortality and the curve."""

import numpy as np

from xlpim.inputs.schema import filled
from xlpim.inputs.table import Row
from xlpim.model.book import Cohort
from xlpim.model.legs import Benefit, Contract, Product
from xlpim.model.market import LONGEST_MATURITY, Curve, Extension
from xlpim.model.policies import Lives
from xlpim.mortality.basis import Basis, scale_q
from xlpim.problems import Log
from xlpim.risk.simulation.deaths import MOST_LIVES

LIFELONG = (Product.WHOLE_LIFE, Product.ANNUITY)
# A table that does not end with q = 1 is closed only if at most this share would outlive it.
_MOST_OUTLIVING = 0.001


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
        remedy = "Enter the whole years since inception, or remove the cohort."
        row.error("elapsed", message, remedy)
    if row["benefit"] is Benefit.EQUITY_LINKED and row["guarantee_rate"] is None:
        remedy = "Enter it: 0 guarantees the sum insured. With no guarantee, use unit_linked."
        row.error("guarantee_rate", "An equity_linked cohort has no guarantee_rate.", remedy)
    if row["benefit"] is not Benefit.EQUITY_LINKED and row["guarantee_rate"]:
        message = f"guarantee_rate is not used, as the benefit is {row['benefit']}."
        log.note(row.place("guarantee_rate"), message)
    if row["benefit"] is not Benefit.FIXED and row["elapsed"] == 0 and row["fund_value"] != 1:
        message = "fund_value is not 1 at inception, but a computed premium assumes that it is."
        log.note(row.place("fund_value"), message)


def build_cohort(row: Row, lives: Lives, mortality: Basis, year: int, log: Log) -> Cohort | None:
    entry_age, age = row["entry_age"], row["entry_age"] + row["elapsed"]
    basis = mortality.for_entry_age(entry_age)
    if basis is None:
        message = f"The select table '{mortality.name}' has entry ages {_span(mortality.ages)}."
        row.error("entry_age", message, "Check the age, or the table.")
        return None
    if age not in basis.ages:
        message = f"The cohort is aged {age}, but '{basis.name}' covers {_span(basis.ages)}."
        row.error("entry_age", message, "Check the age, or extend the rates.")
        return None
    lifelong_term = basis.ages.stop - entry_age
    term = row["term"] or lifelong_term
    if row["product"] is Product.WHOLE_LIFE and term < lifelong_term:
        remedy = "Leave it blank, or use the term product."
        row.error("term", f"A whole_life cohort has a term of {term} years.", remedy)
    if not basis.is_closed and (row["term"] is None or term > lifelong_term):
        basis = _closed(row, basis, age, year, log)

    guarantee = row["guarantee_rate"] if row["benefit"] is Benefit.EQUITY_LINKED else 0.0
    values = row.values() | {"term": term, "guarantee_rate": guarantee, "mortality": basis}
    contract = filled(Contract, values)
    cohort = filled(Cohort, values, name=row["cohort"], contract=contract, lives=lives, year=year)
    if lives.count > MOST_LIVES and basis.trend and basis.trend.calibration.changed:
        row.error("cohort", f"The cohort has over {MOST_LIVES:,} lives.", "Split it.")
    if cohort.premium_rate is None and not cohort.has_rates_from_inception:
        start = f"age {entry_age} in {year - cohort.elapsed}"
        message = f"The premium needs rates from {start}, before '{basis.name}' starts."
        row.error("entry_age", message, "Give the premium_rate, or extend the rates.")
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


def _span(ages: range) -> str:
    return f"{ages[0]} to {ages[-1]}"


def _closed(row: Row, table: Basis, age: int, year: int, log: Log) -> Basis:
    q = table.cohort_q(age, year, table.ages.stop - age)
    outliving = float(np.prod(1 - scale_q(q, row["best_estimate_factor"])))
    if outliving > _MOST_OUTLIVING:
        message = f"The table '{table.name}' ends at age {table.ages[-1]}, before the contract does"
        remedy = "Extend the table, and end it with q = 1."
        row.error("term", f"{message}, with {outliving:.1%} of the cohort alive.", remedy)
    else:
        message = f"'{table.name}' is closed with q = 1 at its last age, {table.ages[-1]}."
        log.note(row.place("mortality"), message)
    return table.closed()

"""A run's figures as Solvency II wants them: in money at the valuation date."""

from dataclasses import dataclass, replace

import numpy as np

from xlpim.engine.results import BookResult
from xlpim.solvency import life_module, risk_margin
from xlpim.solvency.life_module import OTHER_RISKS

CONFIDENCE = 0.995


@dataclass(frozen=True)
class LifeModule:
    """`charges` are the user's, or else the standard formula's. The totals need all seven."""

    charges: dict[str, float]
    modelled: float | None
    standard: float | None
    internal: float | None


@dataclass(frozen=True)
class RiskMargin:
    """`error` is the standard error if those of all years were fully correlated."""

    rules: str
    by_rules: dict[str, float]
    linked: float
    error: float

    @property
    def value(self) -> float:
        return self.by_rules[self.rules]


def one_year_discount(result: BookResult) -> float:
    return float(result.book.market.curve.discount[1])


def not_given(result: BookResult) -> list[str]:
    """The assumptions that the life module still needs."""
    return [f"{risk}_scr" for risk in OTHER_RISKS if risk not in life_module_of(result).charges]


def life_module_of(result: BookResult) -> LifeModule:
    charges = result.standard_formula.by_risk | result.book.solvency.other_charges
    modelled = None
    if result.book.settings.confidence == CONFIDENCE:
        modelled = max(result.risk.total.scr, 0) * one_year_discount(result)
    if not charges.keys() >= set(OTHER_RISKS):
        return LifeModule(charges, modelled, None, None)
    internal = None if modelled is None else life_module.with_internal_model(charges, modelled)
    return LifeModule(charges, modelled, life_module.aggregate(charges), internal)


def risk_margin_of(result: BookResult) -> RiskMargin | None:
    """For the modelled risks. Each year's SCR is first discounted to the start of that year."""
    book = result.book
    has_margin = book.solvency.run_off == "expected" and book.settings.confidence == CONFIDENCE
    if not result.run_off or not has_margin:
        return None
    discount = book.market.curve.discount[: len(result.run_off) + 1]
    columns = np.array([[max(y.total, 0), y.total_se, y.linked_share] for y in result.run_off]).T
    capital, errors = columns[:2] * discount[1:] / discount[:-1]
    in_force = risk_margin.rules_at(book.reporting_date)
    rules = risk_margin.RULES | {
        in_force: replace(risk_margin.RULES[in_force], **book.solvency.margin_rules)
    }
    weights = {name: each.weights(discount) for name, each in rules.items()}
    return RiskMargin(
        in_force,
        {name: float(weight @ capital) for name, weight in weights.items()},
        linked=float(weights[in_force] @ (capital * columns[2])),
        error=float(weights[in_force] @ errors),
    )

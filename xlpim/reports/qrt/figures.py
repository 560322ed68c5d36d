"""The figures that templates ask for, in whole units at the valuation date. Losses are positive.

A total is the sum of its rounded parts, so that EIOPA's rules hold after rounding.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from xlpim.engine.capital import life_module_of, not_given, one_year_discount, risk_margin_of
from xlpim.engine.results import BookResult
from xlpim.model.contracts import Benefit
from xlpim.solvency.life_module import OTHER_RISKS, RISKS
from xlpim.valuation.cash_flows import CashFlows, add_flows

_MODELLED = RISKS[:2]
# Lines of business that are made of others.
_PARTS = {"linked": (Benefit.UNIT_LINKED, Benefit.EQUITY_LINKED), "all": ("linked", Benefit.FIXED)}
_NO_COHORTS = "No modelled cohort belongs here."
_NO_TREND = "Trend risk is not modelled on a life table."
_ONLY_GROSS = "The given sub-modules are gross. Their net charges are not known."


@dataclass(frozen=True)
class TemplateFigure:
    """One cell's figure. `source` says where it came from; or, if it has no `value`, why not."""

    source: str
    value: int | None = None
    exact: float = 0.0


def _rounded(exact: float, source: str) -> TemplateFigure:
    return TemplateFigure(source, int(math.copysign(math.floor(abs(exact) + 0.5), exact)), exact)


def _sum(
    source: str, plus: Iterable[TemplateFigure], minus: Iterable[TemplateFigure] = ()
) -> TemplateFigure:
    """`plus` less `minus`. It is unknown if any part is, except business that the book lacks."""
    parts = [(1, part) for part in plus] + [(-1, part) for part in minus]
    parts = [(sign, part) for sign, part in parts if part.source != _NO_COHORTS]
    if unknown := [part for _, part in parts if part.value is None]:
        return unknown[0]
    if not parts:
        return TemplateFigure(_NO_COHORTS)
    value = sum(sign * (part.value or 0) for sign, part in parts)
    return TemplateFigure(source, value, math.fsum(sign * part.exact for sign, part in parts))


class TemplateFigures:
    """A run's figures by name: a method and its arguments, such as "loss/combined/total/scr"."""

    def __init__(self, result: BookResult, split: bool) -> None:
        self._result, self._split = result, split
        self._module, self._margin = life_module_of(result), risk_margin_of(result)
        self._discount = one_year_discount(result)

    def __getitem__(self, name: str) -> TemplateFigure:
        method, *arguments = name.split("/")
        return getattr(self, method)(*arguments)

    def business(self, group: str, amount: str) -> TemplateFigure:
        if reason := self._not_reported(group):
            return TemplateFigure(reason)
        if (group, amount) == ("combined", "best_estimate"):
            return self.provisions(amount, "all")
        cohorts = self._result.cohorts
        parts = [part for part in cohorts if group in ("combined", part.standard_formula.exposure)]
        total = math.fsum(getattr(part.values, amount) for part in parts)
        return _rounded(total, f"Sum of {amount} over {_cohorts_of(group)}")

    def loss(self, group: str, risk: str, measure: str) -> TemplateFigure:
        """A measure of the discounted one-year loss: scr, mean, sd, or a quantile's probability."""
        reason = self._not_reported(group)
        return TemplateFigure(reason) if reason else self._loss(group, risk, measure)

    def modelled(self, item: str) -> TemplateFigure:
        groups = _MODELLED if self._split else ["combined"]
        total = self._loss("combined", "total", "scr")
        apart = _sum("Sum of the aggregate SCRs", (self._loss(g, "total", "scr") for g in groups))
        diversification = _sum("The diversified SCR less that sum", [total], [apart])
        return {"sum": apart, "total": total, "diversification": diversification}[item]

    def shock(self, risk: str, moment: str) -> TemplateFigure:
        hit = [part for part in self._result.cohorts if getattr(part.standard_formula, risk)]
        total = math.fsum(part.values.best_estimate for part in hit)
        before = _rounded(total, f"Sum of best_estimate over the cohorts with a {risk} charge")
        charge = self.standard(risk, "gross")
        after = _sum(f"That plus {charge.source}", [before, charge])
        return before if moment == "before" else after

    def standard(self, risk: str, basis: str) -> TemplateFigure:
        """A standard-formula charge. Net equals gross for modelled risks, since no benefit is
        discretionary. A charge given in the assumptions is gross."""
        if risk in ("diversification", "total"):
            apart = _sum("", (self.standard(each, basis) for each in RISKS))
            if apart.value is None or self._module.standard is None:
                return apart
            total = _rounded(self._module.standard, "portfolio.life_module.standard")
            return total if risk == "total" else _sum("The total less its parts", [total], [apart])
        charge = self._module.charges.get(risk)
        if risk not in OTHER_RISKS:
            return _rounded(self._module.charges[risk], f"portfolio.standard_formula.{risk}")
        if charge is None:
            return TemplateFigure(f"It needs the assumptions {', '.join(not_given(self._result))}.")
        if charge and basis == "net":
            return TemplateFigure(_ONLY_GROSS)
        return _rounded(charge, f"The assumption {risk}_scr")

    def life(self, risk: str, column: str) -> TemplateFigure:
        """The life module with the internal model in it, or the part of that which is modelled."""
        if risk == "sum":
            risks = _MODELLED if column == "modelled" else RISKS
            return _sum("Sum of the sub-modules", (self.life(each, column) for each in risks))
        if risk == "total" and column == "modelled":
            return self.modelled("total")
        if risk == "total" and self._module.internal is not None:
            return _rounded(self._module.internal, "portfolio.life_module.internal")
        if risk == "total":
            return self.life("sum", column)  # which says what is missing
        if risk in _MODELLED:
            return self._loss(risk, "total", "scr")
        charge = self.standard(risk, "gross")
        if column == "scr" or charge.value is None:
            return charge
        return _rounded(0, "None of this sub-module is modelled")

    def provisions(self, item: str, line: str) -> TemplateFigure:
        if line == "all" or (line == "linked" and item == "best_estimate"):
            parts = (self.provisions(item, part) for part in _PARTS[line])
            return _sum(f"Sum of the lines of business, each one's {item} rounded", parts)
        cohorts, which = self._in_line(line), f"the {line} cohorts"
        if not cohorts:
            return TemplateFigure(_NO_COHORTS)
        if item == "best_estimate":
            return _rounded(add_flows(cohorts).values.sum(), f"Sum of best_estimate over {which}")
        if item == "premiums":
            total = 0.0 - add_flows(cohorts).values[0].sum()
            return _rounded(total, f"The value of the premium bonds of {which}, as an inflow")
        if item == "risk_margin":
            return self._risk_margin(line)
        added = {"total": "risk_margin", "benefits": "premiums"}[item]
        parts = (self.provisions(name, line) for name in ("best_estimate", added))
        return _sum(f"This line's best_estimate plus its {added}", parts)

    def flows(self, first: str, last: str, kind: str, line: str) -> TemplateFigure:
        """Cash flows in these years: premiums due at a year's start, benefits paid at its end."""
        cohorts, is_premium = self._in_line(line), kind == "premiums"
        amounts = add_flows(cohorts).amounts[:, 12 * (int(first) - 1) : 12 * int(last)]
        total = float(0.0 - amounts[0].sum() if is_premium else amounts[1:].sum())
        source = f"The {kind} in the {line} cohorts' hedge portfolios, each value ÷ its bond price"
        return _rounded(total, source) if cohorts else TemplateFigure(_NO_COHORTS)

    def _loss(self, group: str, risk: str, measure: str) -> TemplateFigure:
        risks = self._result.risk if group == "combined" else self._result.groups.get(group)
        figures = risks and getattr(risks, risk)
        if not figures:
            return TemplateFigure(_NO_TREND if risks else _NO_COHORTS)
        name = f"portfolio.{risk}" if group == "combined" else f"{_cohorts_of(group)}: {risk}"
        if measure == "scr":
            amount, source = max(figures.scr, 0), f"{name}.scr" + ", or 0" * (figures.scr < 0)
        elif measure == "mean":
            amount, source = -figures.moments.mean, f"-({name}.mean)"
        elif measure == "sd":
            amount, source = figures.moments.sd, f"{name}.sd"
        else:
            level = round(1 - float(measure), 12)
            amount, source = -figures.distribution.quantile(level), f"-({name} at {level:g})"
        return _rounded(amount * self._discount, f"{source} × P(1)")

    def _risk_margin(self, line: str) -> TemplateFigure:
        if not (margin := self._margin):
            return TemplateFigure("The risk margin needs the run_off assumption to be expected.")
        if line == "linked":
            return _rounded(margin.linked, "portfolio.risk_margin_detail.linked")
        return _rounded(margin.value - margin.linked, "portfolio.risk_margin less any linked part")

    def _not_reported(self, group: str) -> str:
        if self._split == (group == "combined"):
            return f"It is not used in {'split' if self._split else 'combined'} mode."
        return "" if group in ("combined", *self._result.groups) else _NO_COHORTS

    def _in_line(self, line: str) -> list[CashFlows]:
        benefits = _PARTS.get(line, [line])
        return [
            f for part in self._result.cohorts for b, f in part.cash_flows.items() if b in benefits
        ]


def _cohorts_of(group: str) -> str:
    return "all cohorts" if group == "combined" else f"the {group} cohorts"

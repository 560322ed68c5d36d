"""EIOPA's validation rules, applied to the rounded cells."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from xlpim.reports.qrt.layouts import Address, Taxonomy, TemplateLayout

PASSED, FAILED, OUTSIDE = "passed", "FAILED", "needs outside data"

CellValues = Mapping[Address, int]
_KINDS = {
    "equal": "{}",
    "not_negative": "{} is not negative",
    "rising": "{} do not fall",
    "together": "{} and {} are filled together",
    "apart": "{} and {} are not both filled",
    "about": "Concerns {}",
}


@dataclass(frozen=True)
class RuleCheck:
    code: str
    table: str
    verdict: str
    rule: str
    detail: str


def check_rules(taxonomy: Taxonomy, values: CellValues) -> list[RuleCheck]:
    """One check for each rule that concerns a filled cell, with its worst verdict."""
    checks = []
    for code, rule in taxonomy.rules.items():
        layout = taxonomy.layouts[rule["table"]]
        [kind] = rule.keys() & _KINDS.keys()
        texts = rule[kind] if isinstance(rule[kind], list) else [rule[kind]]
        outcomes = [
            (each, outcome)
            for each in layout.codes(rule.get("each", "")) or [""]
            for outcome in _apply(kind, texts, each, layout, values)
        ]
        if outcomes:
            scope = f"In {rule['each']}: " if "each" in rule else ""
            verdict, detail = _worst(outcomes, rule)
            checks.append(
                RuleCheck(code, layout.code, verdict, scope + _KINDS[kind].format(*texts), detail)
            )
    return checks


def _worst(outcomes: list[tuple[str, bool | str]], rule: dict[str, Any]) -> tuple[str, str]:
    if broken := [each for each, outcome in outcomes if outcome is False]:
        return FAILED, " ".join(["It does not hold.", *broken])
    needs = [outcome for _, outcome in outcomes if outcome and isinstance(outcome, str)]
    if "needs" in rule:
        needs.append(rule["needs"])
    if needs:
        holds = "The filled cells agree. " * all(outcome is True for _, outcome in outcomes)
        return OUTSIDE, f"{holds}It needs {', '.join(needs)}."
    return PASSED, ""


def _apply(
    kind: str, texts: list[str], each: str, layout: TemplateLayout, values: CellValues
) -> Iterator[bool | str]:
    """Whether it holds, or else the cell that it lacks. Nothing, if none of its cells is filled."""
    if kind == "equal":
        total, _, *words = texts[0].split()
        cell, *terms = (_address(word, each, layout) for word in (total, *words[::2]))
        signs = [1, *(-1 if word == "-" else 1 for word in words[1::2])]
        if cell in values:
            yield values[cell] == sum(
                s * values.get(t, 0) for s, t in zip(signs, terms, strict=True)
            )
        elif any(term in values for term in terms):
            yield f"{cell.row} {cell.column}"
        return
    blocks = [[values[c] for c in layout.block(f"{text} {each}") if c in values] for text in texts]
    if not any(blocks):
        return
    if kind == "together":
        yield all(blocks) or texts[bool(blocks[0])]
    elif kind == "apart":
        yield not all(blocks)
    elif kind == "not_negative":
        yield min(blocks[0]) >= 0
    elif kind == "rising":
        yield all(low <= high for low, high in pairwise(blocks[0]))
    else:
        yield ""


def _address(word: str, each: str, layout: TemplateLayout) -> Address:
    table, _, cell = word.rpartition(":")
    codes = {code[0]: code for code in re.findall(r"[RC]\d{4}", each + cell)}
    return Address(table or layout.code, codes["R"], codes["C"])

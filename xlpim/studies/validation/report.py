"""The report of a validation pack."""

from dataclasses import replace
from typing import Any

from xlpim.inputs.fingerprint import fingerprint
from xlpim.reports import run_record
from xlpim.reports.charts import bar_chart, convergence_chart
from xlpim.reports.description import (
    GAP,
    Block,
    Charts,
    Fact,
    Heading,
    Listing,
    Notes,
    Report,
    Section,
    Style,
    Table,
)
from xlpim.reports.run.report import scope, table_section
from xlpim.reports.run_record import heading
from xlpim.reports.workbook import column_widths
from xlpim.studies.validation import findings
from xlpim.studies.validation.attribution import Attribution
from xlpim.studies.validation.pack import Pack

_TITLE = "Validation pack"
_CONVERGENCE = (
    "Each row is a separate run with a seed of its own. A standard error should halve from one row "
    "to the next, or faster."
)
_SEEDS = (
    "The same input on other seeds. The SCR's spread should be about its reported standard error; "
    "with ten seeds, a ratio from 0.55 to 1.45 is usual."
)
_SENSITIVITIES = (
    "One input changes at a time, on the same seed and with the premiums held. Mortality scales "
    "every q, interest moves every spot rate, and the sums keep each cohort's total."
)
_ATTRIBUTION = (
    "Result = opening best estimate + premiums + risk-free interest - benefits - closing best "
    "estimate. Profit is positive. The causes are taken in this order: the fund (financial), the "
    "deaths (idiosyncratic), the new mortality rates (trend), the curve and volatility "
    "(financial), and lapses, new business and changed terms (portfolio). The financial part is "
    "the liabilities' alone: holding the hedge portfolio would offset nearly all of it."
)


def _record(pack: Pack) -> dict[str, Any]:
    return heading(pack.result.book) | {
        "notes": pack.notes,
        "verdicts": findings.verdicts(pack).records(),
        "convergence": findings.convergence(pack).records(),
        "seeds": findings.seeds(pack).records(),
        "stability": findings.stability(pack).records(),
        "sensitivities": findings.sensitivities(pack).records(),
        "attribution": pack.attribution and _attribution_record(pack.attribution),
    }


def _attribution_record(attribution: Attribution) -> dict[str, Any]:
    whole, *cohorts = findings.movements(attribution).records()
    return {
        "previous_input_hash": fingerprint(attribution.before.book),
        "portfolio": whole | {"cohort": None},
        "cohorts": cohorts,
        "placings": findings.placings(attribution).records(),
        "notes": attribution.notes,
    }


def report(pack: Pack, source: str) -> Report:
    result, book, verdicts = pack.result, pack.result.book, findings.verdicts(pack)
    summary: list[Block] = [
        *(f"For the year {book.valuation_year}. {scope(result)}", GAP),
        Fact("Total SCR", result.risk.total.scr, look={"bold": True}),
        *(Fact("Best estimate", result.values.best_estimate), GAP),
        Listing(verdicts, is_main=False, wrap=True, alarm=findings.ATTENTION),
        Notes(pack.notes),
    ]
    checks = replace(table_section("Checks", result), name="Exact and simulated")
    counts, seeds, stresses = (
        findings.convergence(pack),
        findings.seeds(pack),
        findings.sensitivities(pack),
    )
    changes = bar_chart("Change in total SCR", stresses, "total_change", "+0.0%;-0.0%")
    sections = [
        Section("Summary", _TITLE, summary, [24, 20, 96]),
        checks,
        _section(
            "Convergence",
            "Convergence",
            _CONVERGENCE,
            counts,
            GAP,
            Charts([convergence_chart(counts)]),
        ),
        replace(
            _section(
                "Seeds", "Stability across seeds", _SEEDS, findings.stability(pack), GAP, seeds
            ),
            paper="portrait",
        ),
        _section(
            "Sensitivities", "Sensitivities", _SENSITIVITIES, stresses, GAP, Charts([changes])
        ),
    ]
    notes, earlier = pack.notes, []
    if past := pack.attribution:
        title = f"Profit and loss in {past.before.book.valuation_year}"
        blocks = (
            findings.placings(past),
            Notes(past.notes),
            Heading("By cohort"),
            findings.movements(past),
        )
        sections.append(_section("Attribution", title, _ATTRIBUTION, *blocks))
        notes = [*past.notes, *notes]
        earlier.append(Fact("Last year's input hash", fingerprint(past.before.book), Style.TEXT))
    sections.append(run_record.section(book, source, *earlier))
    printed: list[Heading | str] = []
    for test, verdict, finding in verdicts.rows:
        line = f"{test}: {verdict}. {finding}"
        printed.append(Heading(line) if verdict == findings.ATTENTION else line)
    return Report("validation", _TITLE, book.title, sections, notes, _record(pack), printed)


def _section(name: str, title: str, explanation: str, *blocks: Block) -> Section:
    """Its columns fit its last table."""
    *_, table = (block for block in blocks if isinstance(block, Table))
    widths = [max(width, 17) for width in column_widths(table)]
    return Section(name, title, [explanation, GAP, *blocks], widths)

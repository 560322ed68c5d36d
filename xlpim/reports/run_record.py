"""The Run record sheet: what it takes to reproduce a run."""

import json
from datetime import UTC, datetime

from xlpim.model.book import Book
from xlpim.reports.page import Page
from xlpim.reports.tables import Style
from xlpim.version import FORMAT_VERSION, __version__, libraries

SHEET, HASH, OVERRIDES = "Run record", "Input hash (SHA-256)", "Replaced assumptions"
WIDTHS = [30, 72, 20]


def write_record(page: Page, book: Book, source: str, input_hash: str) -> None:
    settings, fund, flat = book.settings, book.market.fund, book.risk_free_rate
    linked = any(cohort.contract.is_linked for cohort in book.cohorts)
    page.paragraph(
        "The same input hash and versions give the same figures. 'xlpim verify INPUT THIS_FILE' "
        "says whether this file belongs to an input."
    )
    page.row += 1
    for label, value, style in (
        ("Input", source, Style.TEXT),
        (HASH, input_hash, Style.TEXT),
        (OVERRIDES, json.dumps(book.overrides) if book.overrides else "none", Style.TEXT),
        ("Written", f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", Style.TEXT),
        ("xlpim version", __version__, Style.TEXT),
        ("Format version", FORMAT_VERSION, Style.YEAR),
        ("Libraries", ", ".join(map(" ".join, libraries().items())), Style.TEXT),
        ("valuation_year", book.valuation_year, Style.YEAR),
        ("reporting_date", str(book.reporting_date), Style.TEXT),
        ("risk_free_rate", "Curve sheet" if flat is None else flat, Style.TEXT),
        ("equity_return", fund.expected_return if linked else "not used", Style.TEXT),
        ("equity_volatility", fund.volatility if linked else "not used", Style.TEXT),
        ("confidence", settings.confidence, Style.TEXT),
        ("scenarios", settings.scenarios, Style.WHOLE),
        ("trend_scenarios", settings.refits, Style.WHOLE),
        ("seed", settings.seed, Style.YEAR),
        ("population_correlation", settings.population_correlation, Style.TEXT),
    ):
        page.figure(label, value, style, align="left", indent=1)

"""A run placed in one taxonomy's cells."""

import csv
import io
from dataclasses import dataclass
from functools import cached_property

from xlpim.engine.capital import CONFIDENCE
from xlpim.engine.results import BookResult
from xlpim.engine.run import calculate
from xlpim.model.book import Book
from xlpim.problems import Place
from xlpim.reports.qrt.figures import TemplateFigure, TemplateFigures
from xlpim.reports.qrt.layouts import Address, Taxonomy, TemplateLayout, taxonomies, taxonomy_at
from xlpim.reports.qrt.rules import FAILED, OUTSIDE, PASSED, RuleCheck, check_rules
from xlpim.tasks import Progress, Workers

MODES = ("combined", "split")
SCOPE = (
    "This is input to a filing, not an XBRL filing. It covers the modelled cohorts alone, and "
    "leaves out expenses, lapses and reinsurance. Cells for net amounts hold gross ones."
)


@dataclass(frozen=True)
class Filing:
    """`figures` has every cell that the model could fill, whether or not it did on this book."""

    result: BookResult
    taxonomy: Taxonomy
    mode: str
    figures: dict[Address, TemplateFigure]

    @cached_property
    def values(self) -> dict[Address, int]:
        return {cell: f.value for cell, f in sorted(self.figures.items()) if f.value is not None}

    @cached_property
    def checks(self) -> list[RuleCheck]:
        return check_rules(self.taxonomy, self.values)

    @property
    def has_failed(self) -> bool:
        return any(check.verdict == FAILED for check in self.checks)

    @property
    def summary(self) -> str:
        verdicts = [check.verdict for check in self.checks]
        passed, failed, outside = map(verdicts.count, (PASSED, FAILED, OUTSIDE))
        return (
            f"{len(self.values):,} cells are filled for taxonomy {self.taxonomy.name}, in "
            f"{self.mode} mode. Rules: {passed} passed, {failed} {FAILED if failed else 'failed'}, "
            f"{outside} need data from outside the model."
        )

    @property
    def notes(self) -> list[str]:
        day, notes = self.result.book.reporting_date, self.result.notes
        usual = taxonomy_at(day)
        if usual is self.taxonomy:
            return notes
        return [f"The reporting date is {day}, which takes taxonomy {usual.name}.", *notes]

    def why_empty(self, layout: TemplateLayout, cell: Address) -> str:
        """Of an open cell with no value."""
        return self.figures[cell].source if cell in self.figures else layout.outside

    def csv(self) -> bytes:
        text = io.StringIO()
        rows = ((*cell, value) for cell, value in self.values.items())
        csv.writer(text).writerows([("table", "row", "column", "value"), *rows])
        return text.getvalue().encode()


def prepare(
    book: Book, taxonomy: str | None, mode: str, workers: Workers, progress: Progress | None = None
) -> Filing:
    """With no `taxonomy`, that of the reporting date. Raises InputError."""
    if book.settings.confidence != CONFIDENCE:
        message = (
            f"confidence is {book.settings.confidence}, but the templates are at {CONFIDENCE}."
        )
        raise Place("Assumptions").error(message, "Clear it.")
    chosen = taxonomies()[taxonomy] if taxonomy else taxonomy_at(book.reporting_date)
    result = calculate(book, workers, progress, run_off=True, allocation=True, reporting=True)
    figures = TemplateFigures(result, split=mode == "split")
    names = (fill for layout in chosen.layouts.values() for fill in layout.fills.items())
    return Filing(result, chosen, mode, {cell: figures[name] for cell, name in names})

"""Every model, fitted to a book's populations and run on the book."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from xlpim.engine.notes import unreliable
from xlpim.engine.results import BookResult
from xlpim.engine.run import calculate
from xlpim.model.book import Book
from xlpim.mortality.basis import Basis, FittedRates
from xlpim.mortality.data import FitError
from xlpim.mortality.models import MODELS
from xlpim.mortality.population import Population
from xlpim.problems import InputError, Place
from xlpim.tasks import Progress, Workers


@dataclass(frozen=True)
class Candidate:
    """The `result` of a run with this model for all populations, or else why there is none."""

    model: str
    result: BookResult | None = None
    failure: str = ""


@dataclass(frozen=True)
class Comparison:
    book: Book
    candidates: list[Candidate]

    @property
    def results(self) -> dict[str, BookResult]:
        return {each.model: each.result for each in self.candidates if each.result}

    @property
    def notes(self) -> list[str]:
        """Each run's notes once, with the models that they hold for unless that is all."""
        models: dict[str, list[str]] = {}
        for model, result in self.results.items():
            for note in dict.fromkeys(result.notes):
                models.setdefault(note, []).append(model)
        notes = [f"{each.model}: {each.failure}" for each in self.candidates if each.failure]
        notes += [
            note if len(own) == len(self.results) else f"{', '.join(own)}: {note}"
            for note, own in models.items()
        ]
        if any(
            c.premium_rate is None and c.contract.premium == "annual" for c in self.book.cohorts
        ):
            notes.append(
                "Annual premiums that are computed follow each model, which narrows the spread of "
                "best estimates. Give the premium_rate to hold them."
            )
        return notes


def compare_models(
    book: Book, models: Sequence[str], workers: Workers, progress: Progress | None = None
) -> Comparison:
    """With no `models`, all of them. Raises InputError if the book uses no population."""
    require_population(book)
    models, candidates = models or list(MODELS), []
    for done, model in enumerate(models):

        def report(stage: str, share: float, done: int = done) -> None:
            if progress:
                progress(f"{models[done]}: {stage}", (done + share) / len(models))

        try:
            result = calculate(_with_model(book, model), workers, report)
        except InputError as error:
            candidates.append(Candidate(model, failure=error.problems[0].message))
        else:
            # A figure in a table of figures would be used without its caution.
            failure = next(unreliable(result), "")
            candidates.append(Candidate(model, None if failure else result, failure))
    return Comparison(book, candidates)


def require_population(book: Book) -> None:
    if not book.populations:
        message = "No cohort takes its mortality from a population, so there is no model to test."
        raise Place("Cohorts").error(message, "Give deaths and exposures by year and age.")


def _with_model(book: Book, model: str) -> Book:
    fits: dict[Population | None, Basis] = {}
    for old in book.populations:
        try:
            fits[old] = FittedRates.of(
                Population.fitted(old.name, model, old.data, old.calibration)
            )
        except FitError as error:
            raise Place("Populations").error(
                f"'{old.name}' cannot be fitted: {error}.", ""
            ) from error
    cohorts = (replace(c, mortality=fits.get(c.mortality.trend, c.mortality)) for c in book.cohorts)
    return replace(book, cohorts=tuple(cohorts))

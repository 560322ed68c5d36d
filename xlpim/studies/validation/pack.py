"""The runs that make a validation pack."""

from dataclasses import dataclass, replace

from xlpim.engine.notes import unreliable
from xlpim.engine.results import BookResult, Risk
from xlpim.engine.run import calculate
from xlpim.files.cells import Sheet
from xlpim.inputs.claims import read_claims
from xlpim.inputs.table import has_cells
from xlpim.model.book import Book
from xlpim.problems import Log
from xlpim.studies.validation import reruns
from xlpim.studies.validation.attribution import Attribution, attribute
from xlpim.studies.validation.experience import experience_of
from xlpim.tasks import Progress, Workers

SEEDS = 10


@dataclass(frozen=True)
class Rerun:
    book: Book
    best_estimate: float
    risk: Risk


@dataclass(frozen=True)
class Pack:
    """Each list starts or ends with the run itself."""

    result: BookResult
    convergence: list[Rerun]
    seeds: list[Rerun]
    sensitivities: dict[str, Rerun]
    attribution: Attribution | None
    notes: list[str]


def assemble(
    book: Book,
    previous: Book | None,
    claims: Sheet | None,
    workers: Workers,
    progress: Progress,
    seeds: int = SEEDS,
) -> Pack:
    """Raises InputError, before any run, if the two years' inputs do not go together."""
    log, experience = Log(), []
    if previous:
        died = read_claims(claims, previous, log) if claims and has_cells(claims) else None
        experience = experience_of(previous, book, died, log)
    fewer, stresses = reruns.with_fewer_scenarios(book), reruns.stressed(book)
    count = len(fewer) + seeds + len(stresses) + bool(previous)
    done, failures = list[str](), list[str]()

    def run(label: str, each: Book, reporting: bool = False) -> BookResult:
        def report(_: str, share: float) -> None:
            progress(label, (len(done) + share) / count)

        result = calculate(each, workers, report, reporting=reporting)
        done.append(label)
        failures.extend(f"{label}: {why}" for why in unreliable(result) if each is not book)
        return result

    def rerun(label: str, each: Book) -> Rerun:
        result = run(label, each)
        return Rerun(each, result.values.best_estimate, result.risk)

    result, attribution = run("The run itself", book), None
    base = Rerun(book, result.values.best_estimate, result.risk)
    if previous:
        attribution = attribute(run("Last year", previous, reporting=True), book, experience)
        attribution = replace(attribution, notes=[*log.notes, *attribution.notes])
    others = reruns.with_other_seeds(book, seeds - 1)
    return Pack(
        result,
        [*(rerun(f"{each.settings.scenarios:,} scenarios", each) for each in fewer), base],
        [base, *(rerun(f"Seed {each.settings.seed}", each) for each in others)],
        {"As given": base} | {label: rerun(label, each) for label, each in stresses.items()},
        attribution,
        [*result.notes, *failures],
    )

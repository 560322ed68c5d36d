"""The first step of trend risk: simulate each population's next year, and refit to it."""

from collections.abc import Callable
from dataclasses import dataclass

from xlpim.arrays import Floats, Integers
from xlpim.model.book import Book
from xlpim.mortality.data import FitError
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import Revisions, simulate_refits
from xlpim.mortality.refitting.shocks import Dependence, draw_shocks
from xlpim.problems import Place
from xlpim.tasks import Workers


@dataclass(frozen=True, eq=False)
class Refits:
    """Every population's refits, and their weights. They do not depend on the sums insured."""

    by_population: dict[Population, Revisions]
    weights: Floats | None
    dependence: Dependence | None

    def select(self, rows: Integers) -> tuple[dict[Population, Forecast], dict[str, Floats]]:
        """In these refits only: each population's forecast, and any cohort's q by its name."""
        revisions = self.by_population.items()
        forecasts = {population: own.forecast.select(rows) for population, own in revisions}
        return forecasts, {name: q[rows] for _, own in revisions for name, q in own.q.items()}


def refit_populations(
    book: Book, workers: Workers, progress: Callable[[float], None] | None = None
) -> Refits:
    """Raises InputError if a population cannot be refitted."""
    populations, count, seed = book.populations, book.settings.refits, book.settings.seed
    if not populations:
        return Refits({}, None, None)
    dependence, refits = None, dict[Population, Revisions]()
    if len(populations) > 1 and book.settings.population_correlation == "historical":
        dependence = Dependence(sorted(populations, key=lambda population: population.name))
    shocks = draw_shocks(populations, dependence, count, seed)

    def report(share: float) -> None:
        if progress:
            progress((len(refits) + share) / len(populations))

    for each in populations:
        insured, normals = [c.insured for c in book.cohorts_on(each)], shocks.normals[each]
        try:
            refits[each] = simulate_refits(each, count, seed, workers, insured, normals, report)
        except FitError as error:
            remedy = "Fit other ages or years, or choose another model."
            message = f"'{each.name}' cannot be refitted: {error}."
            raise Place("Populations").error(message, remedy) from error
    return Refits(refits, shocks.weights, dependence)

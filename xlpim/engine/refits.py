"""The first step of trend risk: simulate each population's next year, and refit to it."""

from collections.abc import Callable
from dataclasses import dataclass

from xlpim.arrays import Floats, Integers
from xlpim.model.book import Book, Cohort
from xlpim.model.contracts import Life
from xlpim.mortality.data import FitError
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import Revisions, simulate_refits
from xlpim.mortality.refitting.shocks import Dependence, draw_shocks
from xlpim.problems import Place
from xlpim.risk.simulation.cohort import TiedDeaths
from xlpim.tasks import Workers


@dataclass(frozen=True, eq=False)
class Refits:
    """Every population's refits, and their weights. They do not depend on the sums insured."""

    by_population: dict[Population, Revisions]
    weights: Floats | None
    dependence: Dependence | None

    @property
    def forecasts(self) -> dict[Population, Forecast]:
        return {population: own.forecast for population, own in self.by_population.items()}

    def tied(self, cohort: Cohort) -> dict[Life, TiedDeaths]:
        """The cohort's lives whose deaths the calibration ties to the refits."""
        tied = {}
        for life, group in cohort.insured.items():
            own = self.by_population[life.basis.trend] if life.basis.trend else None
            if own and (group.name in own.q or group.name in own.deaths):
                by_refit = own.q.get(group.name), own.deaths.get(group.name)
                tied[life] = TiedDeaths(group.lives, float(life.q(cohort.year, 1)[0]), *by_refit)
        return tied

    def select(self, rows: Integers) -> "Refits":
        """These refits only."""

        def chosen(own: Revisions) -> Revisions:
            q = {name: by_refit[rows] for name, by_refit in own.q.items()}
            deaths = {name: by_refit[rows] for name, by_refit in own.deaths.items()}
            return Revisions(own.forecast.select(rows), own.converged[rows], q, deaths)

        by_population = {population: chosen(own) for population, own in self.by_population.items()}
        weights = None if self.weights is None else self.weights[rows]
        return Refits(by_population, weights, self.dependence)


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
        insured, normals = book.insured_on(each), shocks.normals[each]
        try:
            refits[each] = simulate_refits(each, count, seed, workers, insured, normals, report)
        except FitError as error:
            remedy = "Fit other ages or years, or choose another model."
            message = f"'{each.name}' cannot be refitted: {error}."
            raise Place("Populations").error(message, remedy) from error
    return Refits(refits, shocks.weights, dependence)

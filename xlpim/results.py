"""The typed results of a run. Values are in money at t, and risk figures in money at t+1."""

from dataclasses import dataclass
from itertools import combinations

from xlpim.book import Book, Cohort
from xlpim.mortality.dependence import Dependence
from xlpim.mortality.population import Population
from xlpim.risk import factors
from xlpim.risk.figures import Figures
from xlpim.risk.idiosyncratic import Accuracy
from xlpim.valuation import Holding


@dataclass(frozen=True)
class Values:
    """`expected_profit` is the premiums less the benefits at inception on best-estimate rates, for
    the sums now in force. `remaining_profit` is the first-order reserve less the best estimate."""

    lives: int
    sum_insured: float
    best_estimate: float
    expected_profit: float | None
    remaining_profit: float


@dataclass(frozen=True)
class Risk:
    """`idiosyncratic` is the best figure to be had, and `simulated` the Monte Carlo one.
    `trend` is None where no mortality model is used, and `current_year` unless deaths are drawn at
    the scenario's rates."""

    idiosyncratic: Figures
    simulated: Figures
    qis2: float
    trend: Figures | None
    current_year: Figures | None
    total: Figures

    @property
    def multiplier(self) -> float | None:
        return factors.multiplier(self.idiosyncratic.scr, self.idiosyncratic.moments.sd)

    @property
    def three_sigma(self) -> float:
        return factors.three_sigma(self.idiosyncratic.moments.sd)

    def skewness_approximation(self, confidence: float) -> float:
        return factors.skewness_approximation(self.idiosyncratic.moments, confidence)

    def parts(self) -> dict[str, Figures | None]:
        current_year = {"current year": self.current_year} if self.current_year else {}
        first = {"idiosyncratic": self.idiosyncratic, "trend": self.trend}
        return first | current_year | {"total": self.total}


@dataclass(frozen=True)
class CohortResult:
    cohort: Cohort
    q: float
    premium_rate: float
    sum_at_risk: float  # Σs·E[η]
    values: Values
    holdings: list[Holding]
    risk: Risk
    accuracy: Accuracy
    simulation_agrees: bool


@dataclass(frozen=True)
class PopulationResult:
    population: Population
    refits: int
    not_converged: int


@dataclass(frozen=True)
class BookResult:
    book: Book
    cohorts: list[CohortResult]
    populations: list[PopulationResult]
    values: Values
    risk: Risk
    notes: list[str]
    dependence: Dependence | None = None

    def correlations(self) -> list[tuple[Population, Population, float]]:
        """Of each pair of populations' first indices, as simulated."""
        return [
            (one, other, self.dependence.correlation(one, other) if self.dependence else 0.0)
            for one, other in combinations(self.book.populations, 2)
        ]

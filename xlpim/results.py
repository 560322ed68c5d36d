"""The typed results of a run. Values are in money at t, and risk figures in money at t+1."""

from dataclasses import dataclass

from xlpim.book import Book, Cohort
from xlpim.mortality.revision import Population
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
    `trend` is None where no mortality model is used."""

    idiosyncratic: Figures
    simulated: Figures
    trend: Figures | None
    total: Figures
    qis2: float

    @property
    def multiplier(self) -> float | None:
        return factors.multiplier(self.idiosyncratic.scr, self.idiosyncratic.moments.sd)

    @property
    def three_sigma(self) -> float:
        return factors.three_sigma(self.idiosyncratic.moments.sd)

    def skewness_approximation(self, confidence: float) -> float:
        return factors.skewness_approximation(self.idiosyncratic.moments, confidence)

    def parts(self) -> dict[str, Figures | None]:
        return {"idiosyncratic": self.idiosyncratic, "trend": self.trend, "total": self.total}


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

"""The typed input of a run: cohorts, their mortality, the market and the settings."""

from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from xlpim.arrays import Floats
from xlpim.model.legs import Contract
from xlpim.model.market import Market
from xlpim.model.policies import Lives
from xlpim.mortality.basis import Basis, scale_q
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import InsuredGroup

# How many lives the list of the largest contributions has.
MOST_LISTED = 50


@dataclass(frozen=True)
class Settings:
    confidence: float = 0.995
    scenarios: int = 1_000_000
    trend_scenarios: int = 20_000
    seed: int = 20230706
    population_correlation: str = "historical"

    @property
    def refits(self) -> int:
        """The number of refits, capped at the number of scenarios."""
        return min(self.trend_scenarios, self.scenarios)


@dataclass(frozen=True)
class Solvency:
    """`other_charges` are the life sub-modules that the user gives, by risk. `margin_rules` are
    the user's own cost of capital, decay and floor for the risk margin."""

    reporting_date: date | None = None
    run_off: str = "expected"
    other_charges: dict[str, float] = field(default_factory=dict)
    margin_rules: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Cohort:
    """Lives of one age with one contract, at anniversary `elapsed` in calendar year `year`."""

    name: str
    contract: Contract
    lives: Lives
    mortality: Basis
    year: int
    elapsed: int = 0
    fund_value: float = 1.0
    pricing_factor: float = 1.0
    premium_rate: float | None = None
    best_estimate_factor: float = 1.0
    # The identifiers of the lives with the largest sums, by sum.
    labels: dict[float, str] = field(default_factory=dict)

    @property
    def rates(self) -> tuple[str, int, float, str]:
        """A key that only cohorts with the same q in every year share. It sorts by name and age."""
        return self.mortality.name, self.age, self.best_estimate_factor, self.mortality.identity

    @property
    def age(self) -> int:
        return self.contract.entry_age + self.elapsed

    @property
    def years_left(self) -> int:
        return self.contract.term - self.elapsed

    @property
    def has_rates_from_inception(self) -> bool:
        """A cohort with a given premium may have entered before its mortality basis starts."""
        basis, inception = self.mortality, self.year - self.elapsed
        return self.contract.entry_age >= basis.ages.start and inception >= basis.first_year

    def q_from(self, anniversary: int) -> Floats:
        """Best-estimate death probabilities for each policy year after this anniversary."""
        age, count = self.contract.entry_age + anniversary, self.contract.term - anniversary
        q = self.mortality.cohort_q(age, self.year - self.elapsed + anniversary, count)
        return scale_q(q, self.best_estimate_factor)

    def revised_q(self, forecast: Forecast) -> Floats:
        """The same for the years after the coming one, on each revised forecast."""
        q = self.mortality.revised_q(forecast, self.age + 1, self.year + 1, self.years_left - 1)
        return scale_q(q, self.best_estimate_factor)

    @property
    def insured(self) -> InsuredGroup:
        return InsuredGroup(
            self.name, self.age, self.year, self.lives.count, self.best_estimate_factor
        )


@dataclass(frozen=True, eq=False)
class Book:
    """Everything that a run needs. `notes` list the choices that were made in reading it."""

    cohorts: tuple[Cohort, ...]
    market: Market
    settings: Settings
    valuation_year: int
    risk_free_rate: float | None = None  # None where a curve was given
    title: str = ""
    notes: tuple[str, ...] = ()
    solvency: Solvency = field(default_factory=Solvency)
    overrides: dict[str, object] = field(default_factory=dict)  # of the input's assumptions

    @property
    def reporting_date(self) -> date:
        return self.solvency.reporting_date or date(self.valuation_year - 1, 12, 31)

    @property
    def populations(self) -> list[Population]:
        """The populations that drive the cohorts' trends, each once."""
        return list(dict.fromkeys(trend for c in self.cohorts if (trend := c.mortality.trend)))

    def cohorts_on(self, population: Population) -> list[Cohort]:
        return [cohort for cohort in self.cohorts if cohort.mortality.trend == population]

    def with_same_rates(self) -> list[list[int]]:
        """The cohorts' numbers, grouped by `rates`, in an order that their rows do not affect."""
        keys = sorted((each.rates, each.name, n) for n, each in enumerate(self.cohorts))
        return [[key[-1] for key in alike] for _, alike in groupby(keys, lambda key: key[0])]

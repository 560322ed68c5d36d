"""The typed input of a run: cohorts, their mortality, the market and the settings."""

from dataclasses import dataclass, field
from datetime import date
from itertools import groupby

from xlpim.arrays import Floats
from xlpim.model.contracts import Contract
from xlpim.model.market import Market
from xlpim.model.policies import Lives
from xlpim.mortality.forecast import Forecast
from xlpim.mortality.population import Population
from xlpim.mortality.refitting.revision import InsuredGroup
from xlpim.mortality.tables import LifeTable, scale_q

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
        """Every refit must serve a scenario."""
        return min(self.trend_scenarios, self.scenarios)


@dataclass(frozen=True)
class Solvency:
    """`other_charges` are the life sub-modules that the user gives, by risk. `margin_rules` replace
    numbers of the risk margin's rules."""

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
    mortality: LifeTable | Population
    year: int
    elapsed: int = 0
    fund_value: float = 1.0
    pricing_factor: float = 1.0
    premium_rate: float | None = None
    best_estimate_factor: float = 1.0
    # The identifiers of the lives with the largest sums, by sum.
    labels: dict[float, str] = field(default_factory=dict)

    @property
    def rates(self) -> tuple[str, int, float]:
        """Cohorts of a book that agree in this have the same q in every year."""
        return self.mortality.name, self.age, self.best_estimate_factor

    @property
    def age(self) -> int:
        return self.contract.entry_age + self.elapsed

    @property
    def years_left(self) -> int:
        return self.contract.term - self.elapsed

    @property
    def has_rates_from_inception(self) -> bool:
        """A cohort with a given premium may have entered before its mortality basis starts."""
        if self.contract.entry_age < self.mortality.first_age:
            return False
        if isinstance(self.mortality, LifeTable):
            return True
        return bool(self.year - self.elapsed >= self.mortality.data.years[0])

    def q_from(self, anniversary: int) -> Floats:
        """Best-estimate death probabilities for each policy year after this anniversary."""
        age, count = self.contract.entry_age + anniversary, self.contract.term - anniversary
        if isinstance(self.mortality, LifeTable):
            q = self.mortality.cohort_q(age, count)
        else:
            q = self.mortality.cohort_q(age, self.year - self.elapsed + anniversary, count)
        return scale_q(q, self.best_estimate_factor)

    def revised_q(self, forecast: Forecast) -> Floats:
        """The same for the years after the coming one, on each revised forecast."""
        q = forecast.cohort_q(self.age + 1, self.year + 1, self.years_left - 1)
        return scale_q(q, self.best_estimate_factor)

    @property
    def insured(self) -> InsuredGroup:
        return InsuredGroup(
            self.name, self.age, self.year, self.lives.count, self.best_estimate_factor
        )


@dataclass(frozen=True, eq=False)
class Book:
    """`notes` tell of the choices that reading the input had to make."""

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
        """Those that the cohorts use, each once."""
        used = (cohort.mortality for cohort in self.cohorts)
        return list(dict.fromkeys(basis for basis in used if isinstance(basis, Population)))

    def with_same_rates(self) -> list[list[int]]:
        """The cohorts' numbers in groups, in an order that does not depend on their rows."""
        keys = sorted((each.rates, each.name, n) for n, each in enumerate(self.cohorts))
        return [[key[-1] for key in alike] for _, alike in groupby(keys, lambda key: key[0])]

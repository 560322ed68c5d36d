"""Life tables, plain or select."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xlpim.arrays import Floats
from xlpim.content import array_digest
from xlpim.mortality.basis import Basis


@dataclass(frozen=True, eq=False)
class LifeTable(Basis):
    """One-year death probabilities at consecutive ages. It is closed if its last q is 1."""

    name: str
    first_age: int
    q: Floats

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.q) - 1

    @property
    def ages(self) -> range:
        return range(self.first_age, self.last_age + 1)

    @property
    def hashed(self) -> object:
        return [self.first_age, array_digest(self.q)]

    @property
    def is_closed(self) -> bool:
        return bool(self.q[-1] == 1)

    def closed(self) -> "LifeTable":
        return LifeTable(self.name, self.first_age, np.append(self.q[:-1], 1.0))

    def cohort_q(self, age: int, year: int, count: int) -> Floats:
        """Past the end of a closed table, q stays 1."""
        if age < self.first_age or (age + count - 1 > self.last_age and not self.is_closed):
            raise ValueError(f"table {self.name} does not cover ages {age} to {age + count - 1}")
        return self.q[np.minimum(np.arange(age, age + count), self.last_age) - self.first_age]


@dataclass(frozen=True, eq=False)
class SelectTable(Basis):
    """A select-and-ultimate table, with a column of q by attained age for each select year."""

    name: str
    select: tuple[LifeTable, ...]
    ultimate: LifeTable

    @property
    def ages(self) -> range:
        return self.select[0].ages

    def cohort_q(self, age: int, year: int, count: int) -> Floats:
        """The q of each policy year, for a life that enters at `age`."""
        if (table := self.for_entry_age(age)) is None:
            raise ValueError(f"table {self.name} has no entry age {age}")
        return table.cohort_q(age, year, count)

    def for_entry_age(self, age: int) -> LifeTable | None:
        """q[x], q[x]+1, ..., then the ultimate q, as far as they run. None if there is no q[x]."""
        if age not in self._by_entry_age:
            self._by_entry_age[age] = self._path(age)
        return self._by_entry_age[age]

    @cached_property
    def _by_entry_age(self) -> dict[int, LifeTable | None]:
        return {}

    def _path(self, age: int) -> LifeTable | None:
        q = []
        for year in itertools.count():
            column = self.select[year] if year < len(self.select) else self.ultimate
            if not column.first_age <= age + year <= column.last_age:
                break
            q.append(column.q[age + year - column.first_age])
        return LifeTable(self.name, age, np.array(q)) if q else None

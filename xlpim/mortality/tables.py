"""Life tables, and the rule for scaling death probabilities."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from xlpim.arrays import Floats


@dataclass(frozen=True, eq=False)
class LifeTable:
    """One-year death probabilities at consecutive ages. It is closed if its last q is 1."""

    name: str
    first_age: int
    q: Floats

    @property
    def last_age(self) -> int:
        return self.first_age + len(self.q) - 1

    @property
    def is_closed(self) -> bool:
        return bool(self.q[-1] == 1)

    def closed(self) -> "LifeTable":
        """The same table with q = 1 at its last age."""
        return LifeTable(self.name, self.first_age, np.append(self.q[:-1], 1.0))

    def cohort_q(self, age: int, years: int) -> Floats:
        """q at `age`, `age` + 1, ... Past the end of a closed table it stays 1."""
        if age < self.first_age or (age + years - 1 > self.last_age and not self.is_closed):
            raise ValueError(f"table {self.name} does not cover ages {age} to {age + years - 1}")
        return self.q[np.minimum(np.arange(age, age + years), self.last_age) - self.first_age]


@dataclass(frozen=True, eq=False)
class SelectTable:
    """q by attained age in each of the first policy years, and then in all later ones."""

    name: str
    select: tuple[LifeTable, ...]
    ultimate: LifeTable

    def for_entry_age(self, age: int) -> LifeTable | None:
        """q[x], q[x]+1, ..., then the ultimate q, as far as they run. None if there is no q[x]."""
        q = []
        for year in count():
            column = self.select[year] if year < len(self.select) else self.ultimate
            if not column.first_age <= age + year <= column.last_age:
                break
            q.append(column.q[age + year - column.first_age])
        return LifeTable(self.name, age, np.array(q)) if q else None


def scale_q(q: Floats, factor: float) -> Floats:
    """min(q·factor, 1), except that a closing q of 1 stays 1.

    >>> scale_q(np.array([0.5, 1.0]), 0.5).tolist(), scale_q(np.array([0.25, 0.75]), 2).tolist()
    ([0.25, 1.0], [0.5, 1.0])
    """
    if factor == 1:
        return q
    return np.where(q == 1, 1.0, np.minimum(q * factor, 1.0))

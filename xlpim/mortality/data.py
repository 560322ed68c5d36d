"""A population's deaths and exposures."""

from dataclasses import dataclass, replace

import numpy as np

from xlpim.arrays import Floats, Integers


class FitError(ValueError):
    """The data do not determine the model."""


@dataclass(frozen=True, eq=False)
class NewYear:
    """The year of data that a revision adds, and its central exposures by age."""

    year: int
    exposure: Floats


@dataclass(frozen=True, eq=False)
class MortalityData:
    """Deaths and central exposures, ages down and years across.

    Ages are consecutive. Years rise, and may have gaps. A cell with no data has zero deaths and
    zero exposure, which gives it no weight. `year_weights` are above 0 and at most 1. `coming` is
    given where the new year is not the one after the last, on the last one's exposures.
    """

    ages: Integers
    years: Integers
    deaths: Floats
    exposure: Floats
    year_weights: Floats | None = None
    coming: NewYear | None = None

    @property
    def weights(self) -> Floats:
        return np.ones(len(self.years)) if self.year_weights is None else self.year_weights

    @property
    def cell_weights(self) -> Floats:
        return (self.exposure > 0) * self.weights

    @property
    def births(self) -> Integers:
        """Each cell's birth cohort: its year less its age."""
        return self.years - self.ages[:, None]

    @property
    def new_year(self) -> NewYear:
        return self.coming or NewYear(int(self.years[-1]) + 1, self.exposure[:, -1])

    def with_next_year(self, deaths: Floats) -> "MortalityData":
        """The data with the new year added, at full weight."""
        return MortalityData(
            self.ages,
            np.append(self.years, self.new_year.year),
            np.column_stack([self.deaths, deaths]),
            np.column_stack([self.exposure, self.new_year.exposure]),
            np.append(self.weights, 1.0),
        )

    def weighted(self) -> "MortalityData":
        """The same Poisson likelihood, with the weights taken into the deaths and exposures."""
        deaths, exposure = self.deaths * self.weights, self.exposure * self.weights
        return replace(
            self, deaths=deaths, exposure=exposure, year_weights=None, coming=self.new_year
        )

    def reweighted(self, weights: Floats) -> "MortalityData":
        """A year with a weight of 0 is left out. The new year stays the one after the data end."""
        kept = weights > 0
        deaths, exposure = (grid.compress(kept, axis=1) for grid in (self.deaths, self.exposure))
        return MortalityData(
            self.ages, self.years[kept], deaths, exposure, weights[kept], self.new_year
        )

    def known_before(self, column: int) -> "MortalityData":
        """The data as they stood before the year in this column, which is then the new year."""
        past = slice(column)
        return MortalityData(
            self.ages,
            self.years[past],
            self.deaths[:, past],
            self.exposure[:, past],
            self.weights[past],
            NewYear(int(self.years[column]), self.exposure[:, column]),
        )

"""A population's deaths and exposures."""

from dataclasses import dataclass

import numpy as np

from xlpim.arrays import Floats, Integers


class FitError(ValueError):
    """The data do not determine the model."""


@dataclass(frozen=True, eq=False)
class MortalityData:
    """Deaths and central exposures, ages down and years across.

    Ages are consecutive. Years rise, and may have gaps. A cell with no data has zero deaths and
    zero exposure, which gives it no weight.
    """

    ages: Integers
    years: Integers
    deaths: Floats
    exposure: Floats

    def with_next_year(self, deaths: Floats) -> "MortalityData":
        """The data with year T+1 added: these deaths, on the exposures of year T."""
        return MortalityData(
            self.ages,
            np.append(self.years, self.years[-1] + 1),
            np.column_stack([self.deaths, deaths]),
            np.column_stack([self.exposure, self.exposure[:, -1]]),
        )

"""From a typed book to its results: the one path that every front end takes."""

from xlpim.calculation.steps import Progress, calculate, revise
from xlpim.calculation.together import exact_together
from xlpim.calculation.values import position_of, values_of

__all__ = ["Progress", "calculate", "exact_together", "position_of", "revise", "values_of"]

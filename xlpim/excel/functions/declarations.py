"""The list of worksheet functions, and the arguments that most of them share."""

from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any

from xlpim.excel.functions import cache
from xlpim.excel.registry import Function, Parameter, declare
from xlpim.inputs.arguments import Argument
from xlpim.model.book import Book

Rows = list[list[Any]]
Compute = Callable[..., Any]

# By the name of the module that declares them.
DECLARED: dict[str, list[Function]] = {}

CONTRACT = Parameter(
    "contract",
    "Names and values, as in the Cohorts sheet: product, entry_age, term, premium and any others. "
    "Add model, first_year or other columns of the Populations sheet to choose how one is fitted.",
)
SUMS = Parameter(
    "sums",
    "One row or column of sums insured, or a table with its header, as in the Policies sheet.",
)
MORTALITY = Parameter(
    "mortality",
    "A life table, as columns of age and q; or a population's data, as a table with the headers "
    "year, age, deaths and exposure.",
)
ASSUMPTIONS = Parameter(
    "assumptions",
    "Names and values, as in the Assumptions sheet; or just the flat interest rate.",
)
CURVE = Parameter(
    "curve", "Columns of maturity and spot rate, in place of a flat rate.", optional=True
)


def function(*parameters: Parameter) -> Callable[[Compute], Compute]:
    def register(compute: Compute) -> Compute:
        DECLARED.setdefault(compute.__module__, []).append(declare(compute, parameters))
        return compute

    return register


def reading(
    read: Callable[..., Book], parameters: Sequence[Parameter], *extra: Parameter
) -> Callable[[Compute], Compute]:
    """A function that receives the book which `read` makes of its first `parameters`."""
    count = len(parameters)

    def register(compute: Compute) -> Compute:
        @wraps(compute)
        def on_arguments(*arguments: Argument) -> Any:
            return compute(read(*arguments[:count]), *arguments[count:])

        function(*parameters, *extra)(on_arguments)
        return compute

    return register


of_cohort = partial(reading, cache.book, (CONTRACT, SUMS, MORTALITY, ASSUMPTIONS, CURVE))

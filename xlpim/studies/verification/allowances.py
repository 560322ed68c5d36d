"""How far an honest file's figures may lie from a new run's, and which ones a release corrected."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from xlpim.model.book import Book
from xlpim.studies.verification.stored import Places
from xlpim.version import __version__

# These releases draw the same random numbers as this one, and estimate from them in the same way.
# A release that changes either must leave only itself here.
SAME_METHOD = ("0.1.0", __version__)

# Rounding, as a share of a figure. Between Linux and Windows it has reached 4e-6 in a standard
# error, and 5e-9 in any other. An amount that should be 0 is rounded at the sum insured's size.
_ROUNDING, _ROUNDING_OF_ERRORS, _ROUNDING_OF_SUMS = 1e-7, 1e-4, 1e-13
# Twice the stated tolerances of an exact SCR and of its moments, as each run may use one up.
_ON_GRID, _MOMENTS = 1e-3, 2e-5
# The difference of two runs has √2 standard errors. Six are allowed, as a book has many figures.
_ERRORS = 6 * math.sqrt(2)


class Allowance(NamedTuple):
    """The difference that `rounding` can explain, and that which `other_draws` of the random
    numbers, or another release's grids, can. The second is infinite if it is not known."""

    rounding: float
    other_draws: float
    is_simulated: bool = False


@dataclass(frozen=True)
class Correction:
    """Before `release`, the figures whose places match `figures` were wrong in a book that it
    `affects`."""

    release: str
    figures: str
    fault: str
    affects: Callable[[Book], bool]


def _had_rates_in_common(book: Book) -> bool:
    keys = {cohort.rates for cohort in book.cohorts}
    return len({key[:-1] for key in keys}) < len(keys)


CORRECTIONS = [
    Correction(
        "0.2.0",
        r"portfolio\.(run_off\[[1-9]|risk_margin)",
        "in the run-off and the risk margin, cohorts of one age on one table all took the same "
        "rates, even where their select periods or the table's closing differed",
        _had_rates_in_common,
    )
]


def corrections_since(version: str, book: Book) -> list[Correction]:
    def order(release: str) -> list[int]:
        return [int(number) for number in re.findall(r"\d+", release)[:3]]

    return [c for c in CORRECTIONS if order(version) < order(c.release) and c.affects(book)]


def allowances(figures: Places) -> dict[str, Allowance]:
    """For each number of a new run's results.json."""
    return {
        place: _allowance(place, figures)
        for place, value in figures.items()
        if isinstance(value, int | float)
    }


def _allowance(place: str, figures: Places) -> Allowance:
    size = abs(figures[place])
    owner, _, name = place.replace(".percentiles.0.", ".0_").rpartition(".")
    rounding = 1e-9 + size * (_ROUNDING_OF_ERRORS if name.endswith(("_se", "error")) else _ROUNDING)
    is_money = re.search(r"estimate|profit|at_risk|formula|diversif|allocated|_se$|charges", place)
    rounding += _ROUNDING_OF_SUMS * figures["portfolio.sum_insured"] * bool(is_money)

    if ".accuracy." in place:  # the grid's own errors, which are rounding where it is exact
        return Allowance(rounding + 1e-7, math.inf)
    if method := figures.get(f"{owner}.method"):
        sd = figures[f"{owner}.sd"]
        rounding += _ROUNDING * (1 if name in ("skewness", "multiplier") else sd * (name != "scr"))
        if method == "simulated" and name not in ("three_sigma", "qis2", "skewness_approximation"):
            return Allowance(rounding, rounding + _sampling_error(owner, name, size, figures), True)
        on_grid = name in ("scr", "expected_shortfall") or name.startswith("0_")
        share = _ON_GRID if on_grid or name == "multiplier" else _MOMENTS
        return Allowance(rounding, rounding + share * max(size, sd * on_grid))
    if (error := _derived_error(place, owner, name, figures)) is not None:
        return Allowance(rounding, rounding + error + _ON_GRID * size, is_simulated=True)
    return Allowance(rounding, rounding + _MOMENTS * size * place.startswith("populations"))


def _sampling_error(owner: str, name: str, size: float, figures: Places) -> float:
    """The SCR reports its standard error. That of a figure in a tail of probability p is taken as
    half its size over √(draws·p), which holds for tails as heavy as the fund's."""
    sd, error, draws = (figures[f"{owner}.{key}"] for key in ("sd", "scr_se", "scenarios"))
    if "idiosyncratic" not in owner:
        draws = min(draws, figures["settings.trend_scenarios"])
    if name in ("skewness", "scr_se", "scenarios", "multiplier"):
        return math.inf
    if name in ("scr", "mean"):
        return _ERRORS * (error + _ON_GRID * size / 8 if name == "scr" else sd / math.sqrt(draws))
    level = (
        float(name.replace("_", ".")) if name.startswith("0_") else figures["settings.confidence"]
    )
    return _ERRORS * max(size, sd) / 2 / math.sqrt(draws * min(level, 1 - level))


def _derived_error(place: str, owner: str, name: str, figures: Places) -> float | None:
    """Of a figure that follows from simulated ones, or None for any other."""
    capital, error = abs(figures["portfolio.total.scr"]), figures["portfolio.total.scr_se"]
    if re.search(r"top_policies|total_se|detail\.error", place):
        return math.inf
    if "run_off" in owner and name in ("total", "idiosyncratic", "trend"):
        # Only the total reports its error. A part's is taken as that, or 3% of the part if more.
        return _ERRORS * max(
            figures[f"{owner}.total_se"], 0.03 * abs(figures[place] * (name != "total"))
        )
    if "risk_margin" in place:
        return _ERRORS * figures["portfolio.risk_margin_detail.error"]
    if "diversification" in owner:
        parts = (p for p in figures if p.endswith(f".{name}.scr_se"))
        return _ERRORS * sum(figures[part] for part in parts) + _ON_GRID * capital
    if name == "allocated_scr":  # a cohort's share is simulated even where the total is exact
        scenarios = figures["settings.scenarios"] * (1 - figures["settings.confidence"])
        return _ERRORS * (error + capital / math.sqrt(scenarios) * owner.startswith("cohorts"))
    return _ERRORS * error if "life_module" in owner and name in ("modelled", "internal") else None

"""Idiosyncratic risk without simulation: CDR = (E[Z] - Z)·η(U(t+1)), in money at t+1."""

from dataclasses import dataclass

from xlpim.model.policies import Lives
from xlpim.risk.exact.deaths import DeathSurprise
from xlpim.risk.exact.fund import FundProduct, Piecewise, raw_moments
from xlpim.risk.measures import Discrete, Moments, Outcomes, scr
from xlpim.valuation.year_end import YearEndValue

SCR_TOLERANCE = 5e-4
_SCR_CHANGE_TOLERANCE, _BOOK_CHANGE_TOLERANCE = 1e-4, 4e-4
_SD_TOLERANCE, _RESCALED_SD_TOLERANCE = 1e-4, 2e-3
_SKEWNESS_TOLERANCE = 1e-3

# Each refinement: points in a grid of Z, and shocks per standard deviation of the fund.
_REFINEMENTS = [(2**13, 64), (2**15, 128), (2**17, 256), (2**19, 512), (2**21, 1024)]
# Few distinct sums make Z lumpy, and two coarse grids can blur the lumps alike and so agree.
_FEW_SUMS = 100
_FEW_POINTS = _REFINEMENTS[0][0]


@dataclass(frozen=True)
class Accuracy:
    """Relative errors of the computed distribution.

    Those of the standard deviation and skewness are against the closed forms; the skewness is
    compared absolutely when it is below 1. `scr_change` is the SCR's change in the last refinement,
    and `scr_resolution` the most that half a grid step could move it. A book's distribution is
    `rescaled` to the exact standard deviation, and its change is over two refinements.
    """

    grid_points: int = 0
    sd_error: float = 0.0
    skewness_error: float = 0.0
    scr_change: float = 0.0
    scr_resolution: float = 0.0
    rescaled: bool = False

    @property
    def grid_is_fine(self) -> bool:
        return (
            self.sd_error <= (_RESCALED_SD_TOLERANCE if self.rescaled else _SD_TOLERANCE)
            and self.skewness_error <= _SKEWNESS_TOLERANCE
            and self.scr_resolution <= SCR_TOLERANCE
        )

    @property
    def within_tolerance(self) -> bool:
        most = _BOOK_CHANGE_TOLERANCE if self.rescaled else _SCR_CHANGE_TOLERANCE
        return self.grid_is_fine and self.scr_change <= most


@dataclass(frozen=True)
class ExactCdr:
    """`surprise` is the distribution of E[Z] - Z."""

    moments: Moments
    distribution: Discrete | FundProduct
    accuracy: Accuracy
    surprise: Discrete


def closed_form_moments(lives: Lives, q: float, sum_at_risk: YearEndValue) -> Moments:
    """Mean 0, variance q(1-q)·Σs²·E[η²], and third moment -q(1-q)(1-2q)·Σs³·E[η³]."""
    (_, second, third), deaths = raw_moments(sum_at_risk), surprise_moments(lives, q)
    return Moments(0.0, deaths.variance * second, deaths.third * third)


def surprise_moments(lives: Lives, q: float) -> Moments:
    """Of E[Z] - Z."""
    spread = q * (1 - q)
    return Moments(0.0, spread * lives.power_sum(2), -spread * (1 - 2 * q) * lives.power_sum(3))


def exact_cdr(lives: Lives, q: float, sum_at_risk: YearEndValue, confidence: float) -> ExactCdr:
    """The whole distribution, refined until it meets the tolerances or the finest grid."""
    moments = closed_form_moments(lives, q, sum_at_risk)
    deaths = DeathSurprise(lives, q)
    if moments.variance == 0:
        return ExactCdr(moments, Discrete.certain(0.0), Accuracy(), deaths.outcomes(_FEW_POINTS))
    is_lumpy = len(lives.sums) <= _FEW_SUMS
    if not is_lumpy and (flat := deaths.on_one_grid()):
        found = _refined(flat, _REFINEMENTS[:2], sum_at_risk, moments, confidence)
        if found.accuracy.within_tolerance:
            return found
    return _refined(deaths, _REFINEMENTS[is_lumpy:], sum_at_risk, moments, confidence)


def _refined(
    deaths: DeathSurprise,
    refinements: list[tuple[int, int]],
    sum_at_risk: YearEndValue,
    moments: Moments,
    confidence: float,
) -> ExactCdr:
    previous: float | None = None
    distribution: Outcomes | FundProduct
    for points, shocks in refinements:
        surprise = deaths.outcomes(points)
        if sum_at_risk.depends_on_fund:
            distribution = FundProduct(surprise, Piecewise.of(sum_at_risk, shocks))
        else:
            distribution = surprise.scaled(sum_at_risk.central)
        capital = scr(distribution, confidence)
        if previous is not None:
            accuracy = Accuracy(
                0 if surprise.is_exact else points,
                *_moment_errors(distribution, moments),
                scr_change=abs(capital - previous) / (max(abs(capital), abs(previous)) or 1.0),
                scr_resolution=distribution.resolution(1 - confidence),
            )
            if accuracy.within_tolerance:
                break
        previous = capital
    return ExactCdr(moments, distribution, accuracy, surprise)


def _moment_errors(distribution: Discrete | FundProduct, exact: Moments) -> tuple[float, float]:
    mean, second, third = distribution.raw_moments()
    found = Moments(mean, second - mean**2, third - 3 * mean * second + 2 * mean**3)
    skewness = exact.skewness or 0.0
    return (
        abs(found.sd / exact.sd - 1),
        abs((found.skewness or 0.0) - skewness) / max(abs(skewness), 1.0),
    )

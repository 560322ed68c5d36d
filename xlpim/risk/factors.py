"""Factor formulas for the idiosyncratic SCR, to set beside the exact figure."""

import numpy as np
from scipy.special import ndtri

from xlpim.risk.lives import Lives
from xlpim.risk.measures import Moments

_QIS2_FACTOR = 2.58


def multiplier(scr: float, sd: float) -> float | None:
    """SCR/σ, the factor of the paper's undertaking-specific formula."""
    return scr / sd if sd else None


def three_sigma(sd: float) -> float:
    return 3 * sd


def skewness_approximation(moments: Moments, confidence: float) -> float:
    """The SCR of the shifted lognormal with the same mean, standard deviation and skewness γ.

    With v solving v³ + 3v = -γ, and w = sign(v)·√ln(1 + v²), the loss is
    sd·(exp(w·z - w²/2) - 1)/v - mean at the normal quantile z. Unlike the normal-power
    formula, it rises with the confidence level at every skewness.

    >>> round(skewness_approximation(Moments(0.0, 1.0, 0.0), 0.995), 4)
    2.5758
    """
    normal = float(ndtri(confidence))
    variation = 2 * np.sinh(np.arcsinh(-(moments.skewness or 0.0) / 2) / 3)
    if abs(variation) < 1e-12:
        return moments.sd * normal - moments.mean
    shape = np.sign(variation) * np.sqrt(np.log1p(variation**2))
    return float(moments.sd * np.expm1(shape * normal - shape**2 / 2) / variation - moments.mean)


def qis2(lives: Lives, q: float, expected_sum_at_risk: float) -> float:
    """2.58·√(q(1-q)/l)·Σs·|E[η]|, with η at t+1. It ignores the spread of the sums."""
    spread = np.sqrt(q * (1 - q) / lives.count)
    return float(_QIS2_FACTOR * spread * lives.total * abs(expected_sum_at_risk))

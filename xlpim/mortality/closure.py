"""Death probabilities along a cohort's diagonal, closed above the fitted ages.

In each calendar year, a straight line is fitted by least squares to logit q at the ten oldest
fitted ages and continued to age 119. A falling line is held level. q is 1 from age 120.
"""

from collections.abc import Callable

import numpy as np

from xlpim.arrays import Floats, Integers

CLOSING_AGE = 120
CLOSURE_AGES = 10

LogRates = Callable[[Integers, Integers], Floats]

# Only the closing age is certain death: a q of exactly 1 would escape every scaling factor.
_NEARLY_ONE = np.nextafter(1.0, 0.0)
# exp(-m) is nothing long before this, and exp(m) still fits a float.
_LARGEST_LOG_RATE = 6.0


def cohort_q(
    log_rates: LogRates,
    first_age: int,
    last_age: int,
    age: int,
    year: int,
    count: int,
    lines: dict[int, tuple[Floats, Floats]] | None = None,
) -> Floats:
    """q(age + k, year + k) for k = 0..count-1, from log m at the fitted ages.

    `lines` keeps each calendar year's line for other cohorts, which is worth it for many refits.
    """
    if age < first_age:
        raise ValueError(f"the fit starts at age {first_age}, above {age}")
    ages, years = age + np.arange(count), year + np.arange(count)
    fitted = ages <= last_age
    extended = ~fitted & (ages < CLOSING_AGE)

    inside = -np.expm1(-_rates(log_rates(ages[fitted], years[fitted])))
    q, reach = np.ones((*inside.shape[:-1], count)), np.count_nonzero(fitted)
    q[..., :reach] = np.minimum(inside, _NEARLY_ONE)
    if extended.any():
        oldest = np.arange(max(first_age, last_age - CLOSURE_AGES + 1), last_age + 1)
        if lines is None:
            level, slope = _line(log_rates, oldest[None, :], years[extended, None])
        else:
            wanted = years[extended].tolist()
            for each in wanted:
                if each not in lines:
                    lines[each] = _line(log_rates, oldest, np.array(each))
            level, slope = (np.array([lines[each][n] for each in wanted]).T for n in range(2))
        beyond = 1 / (1 + np.exp(-level - slope * (ages[extended] - oldest.mean())))
        q[..., reach : reach + beyond.shape[-1]] = np.minimum(beyond, _NEARLY_ONE)
    q[..., ages >= CLOSING_AGE] = 1.0
    return q


def _line(log_rates: LogRates, oldest: Integers, years: Integers) -> tuple[Floats, Floats]:
    """Logit q at the middle of these ages, and its slope."""
    logits = np.log(np.expm1(_rates(log_rates(oldest, years))))
    centred = oldest.ravel() - oldest.mean()
    return logits.mean(axis=-1), np.maximum(logits @ centred / (centred @ centred), 0.0)


def _rates(log_rates: Floats) -> Floats:
    return np.exp(np.clip(log_rates, -700.0, _LARGEST_LOG_RATE))

"""A root within a bracket. Importing SciPy's solvers would add a tenth to a whole run's time."""

from collections.abc import Callable

_MOST_STEPS = 200


def find_root(function: Callable[[float], float], low: float, high: float, within: float) -> float:
    """Chandrupatla's method: inverse quadratic steps where they are safe, and else halving.

    >>> round(find_root(lambda x: x * x - 2, 0, 2, 1e-12), 10)
    1.4142135624
    """
    (new, at_new), (other, at_other) = (low, function(low)), (high, function(high))
    share = 0.5
    for _ in range(_MOST_STEPS):
        if at_new == 0 or at_other == 0 or abs(other - new) <= 2 * within:
            break
        least = within / abs(other - new)
        point = new + min(max(share, least), 1 - least) * (other - new)
        value = function(point)
        old, at_old = new, at_new
        if (value > 0) != (at_new > 0):
            (old, at_old), (other, at_other) = (other, at_other), (new, at_new)
        new, at_new, share = point, value, 0.5
        if old in (new, other):  # no float lies between
            break
        run, rise = (new - other) / (old - other), (at_new - at_other) / (at_old - at_other)
        if rise**2 < run and (1 - rise) ** 2 < 1 - run:
            first = at_new / (at_other - at_new) * at_old / (at_other - at_old)
            second = at_new / (at_old - at_new) * at_other / (at_old - at_other)
            share = first + (old - new) / (other - new) * second
    return float(new if abs(at_new) < abs(at_other) else other)

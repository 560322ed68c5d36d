"""The life module, by the correlations of Delegated Regulation 2015/35, Article 136."""

from collections.abc import Mapping

import numpy as np

# The sub-modules that the user gives.
OTHER_RISKS = ("disability", "expense", "revision", "lapse")
RISKS = ("mortality", "longevity", *OTHER_RISKS, "catastrophe")

_CORRELATIONS = np.array(
    [
        [1, -0.25, 0.25, 0.25, 0, 0, 0.25],
        [-0.25, 1, 0, 0.25, 0.25, 0.25, 0],
        [0.25, 0, 1, 0.5, 0, 0, 0.25],
        [0.25, 0.25, 0.5, 1, 0.5, 0.5, 0.25],
        [0, 0.25, 0, 0.5, 1, 0, 0],
        [0, 0.25, 0, 0.5, 0, 1, 0.25],
        [0.25, 0, 0.25, 0.25, 0, 0.25, 1],
    ]
)


def aggregate(charges: Mapping[str, float]) -> float:
    """√(Σ Corr(i, j)·SCR(i)·SCR(j)) over the risks given.

    >>> aggregate({"mortality": 4.0, "longevity": 2.0})
    4.0
    """
    vector = np.array([charges.get(risk, 0.0) for risk in RISKS])
    return float(np.sqrt(vector @ _CORRELATIONS @ vector))


def with_internal_model(standard: Mapping[str, float], combined: float) -> float:
    """The module with one `combined` charge in place of the `standard` mortality and longevity.

    Its correlation with each other risk is the one that the standard formula implies for this book:
    (Corr(M, j)·M + Corr(L, j)·L) / SCR(M, L). That is the same as scaling M and L until they
    aggregate to `combined`. If both are 0, it takes the higher of their two correlations.
    """
    pair = {risk: standard[risk] for risk in RISKS[:2]}
    others = {risk: standard[risk] for risk in RISKS[2:]}
    implied = _CORRELATIONS[:2, 2:].max(axis=0)
    if together := aggregate(pair):
        implied = np.array(list(pair.values())) @ _CORRELATIONS[:2, 2:] / together
    cross = 2 * combined * implied @ np.array(list(others.values()))
    return float(np.sqrt(combined**2 + cross + aggregate(others) ** 2))

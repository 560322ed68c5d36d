"""The SVD's least-squares fit where some cells have less weight than others, or none.

There is then no decomposition. The weighted sum of squares is minimised by
regressing on κ and on (a, b) in turn.
"""

import numpy as np

from xlpim.arrays import Flags, Floats

_MOST_STEPS, _LAST_STEP = 500, 1e-11


def alternate(
    log_rates: Floats, weights: Floats, kappa: Floats, new: Floats, new_weights: Floats
) -> tuple[Floats, Floats, Floats, Flags]:
    """a, b and κ for each row of `new`, a further year's log rates; and whether each converged.

    The history has ages down and years across. `kappa` is where to start,
    and each κ returned ends with the new year's.
    """
    history, new = weights * log_rates, new_weights * new
    count, total = weights.sum(axis=1) + new_weights, history.sum(axis=1) + new
    kappa = np.tile(np.append(kappa, kappa[-1]), (len(new), 1))
    for _ in range(_MOST_STEPS):
        past, last = kappa[:, :-1], kappa[:, -1:]
        mean = (past @ weights.T + last * new_weights) / count
        spread = past**2 @ weights.T + last**2 * new_weights - count * mean**2
        b = (past @ history.T + last * new - mean * total) / spread
        a = total / count - b * mean

        past = (b @ history - (a * b) @ weights) / (b**2 @ weights)
        if new_weights.any():
            last = (np.sum(b * new, axis=1) - (a * b) @ new_weights) / (b**2 @ new_weights)
        previous, kappa = kappa, np.column_stack([past, last])
        converged = np.abs(kappa - previous).max(axis=1) * np.abs(b).max(axis=1) < _LAST_STEP
        if converged.all():
            break
    return a, b, kappa, converged

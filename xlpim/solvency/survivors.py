"""A cohort's expected survivors, as a list of whole lives."""

import numpy as np

from xlpim.risk.lives import Lives


def survivors(lives: Lives, share: float) -> Lives:
    """The nearest whole number of lives, at least one, with exactly this share of the sum insured.

    The sums keep their spread: in order of size, each survivor has the mean of an equal slice.

    >>> left = survivors(Lives.of([10, 20, 30, 60]), 0.5)
    >>> left.sums.tolist(), left.counts.tolist()
    ([15.0, 45.0], [1, 1])
    """
    count, ends = max(round(share * lives.count), 1), np.cumsum(lives.counts)
    if count == lives.count:
        return Lives.of(share * lives.sums, lives.counts)
    # Only a slice that holds two different sums has to be looked at by itself.
    below, remainder = np.divmod(ends * count, lives.count)
    edges = np.unique(np.concatenate([[0], below, below + (remainder > 0)]))
    amounts = np.append(0, np.cumsum(lives.sums * lives.counts))
    slices = np.diff(np.interp(edges * (lives.count / count), np.append(0, ends), amounts))
    return Lives.of(np.maximum(share * slices / np.diff(edges), 0), np.diff(edges))

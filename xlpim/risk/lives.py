"""The lives whose deaths in the coming year make the idiosyncratic CDR."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xlpim.arrays import Flags, Floats, Integers
from xlpim.model.policies import Lives
from xlpim.risk.measures import Moments


@dataclass(frozen=True, eq=False)
class LivesAtRisk:
    """Each row is `counts` independent lives. Each dies with chance `q`, and its death costs the
    insurer `costs`, which is negative where it releases a reserve.

    Their claims are Σ died·cost. Their surprise is the expected claims less the actual ones,
    Σ (q - died)·cost, so that a profit is positive.
    """

    costs: Floats
    q: Floats
    counts: Integers

    @classmethod
    def of(cls, costs: ArrayLike, q: ArrayLike, counts: ArrayLike = 1) -> "LivesAtRisk":
        """Sort and group a list of lives, so that its order cannot change a result.

        >>> lives = LivesAtRisk.of(costs=[100, -40, 100], q=[0.1, 0.5, 0.1])
        >>> lives.costs.tolist(), lives.counts.tolist(), round(lives.moments().variance)
        ([-40.0, 100.0], [1, 2], 2200)
        """
        costs, q, counts = np.broadcast_arrays(*np.atleast_1d(costs, q, counts))
        if not np.all(np.isfinite(costs) & (q >= 0) & (q <= 1) & (counts >= 0) & (counts % 1 == 0)):
            raise ValueError("a life needs a finite cost, a q from 0 to 1, and a whole count")
        # Complex numbers sort by their real part, and then by their imaginary part.
        pairs, rows = np.unique(costs + 1j * q, return_inverse=True)
        totals = np.bincount(rows, counts, len(pairs)).astype(np.int64)
        return cls(pairs.real.copy(), pairs.imag.copy(), totals).where(totals > 0)

    @classmethod
    def alike(cls, lives: Lives, q: float) -> "LivesAtRisk":
        """Lives with one q, whose costs are their sums insured times a common sum at risk."""
        return cls(lives.sums, np.full(len(lives.sums), q), lives.counts)

    @property
    def expected_deaths(self) -> float:
        return float(np.sum(self.counts * self.q))

    @property
    def expected_claims(self) -> float:
        return float(np.sum(self.counts * self.q * self.costs))

    @property
    def log_none_die(self) -> float:
        return float(np.sum(self.counts * np.log1p(-self.q)))

    def moments(self) -> Moments:
        """The surprise has mean 0, variance Σ q(1-q)·c², and third moment -Σ q(1-q)(1-2q)·c³."""
        squares = self.counts * self.q * (1 - self.q) * self.costs**2
        third = -np.sum(squares * (1 - 2 * self.q) * self.costs)
        return Moments(0.0, float(squares.sum()), float(third))

    def by_rarer_outcome(self) -> "LivesAtRisk":
        """Lives with the same surprise, and no q above 1/2. A life that will probably die counts
        as one that "dies" if it survives, at the opposite cost."""
        is_likely = self.q > 0.5
        costs, q = np.where(is_likely, -self.costs, self.costs), np.minimum(self.q, 1 - self.q)
        return LivesAtRisk(costs, q, self.counts)

    def where(self, chosen: Flags | slice) -> "LivesAtRisk":
        return LivesAtRisk(self.costs[chosen], self.q[chosen], self.counts[chosen])

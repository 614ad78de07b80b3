"""What lies beyond the edge of a truncated chain, where a comparison of two truncations is blind.

That comparison sees the tail that is heaviest at the edge. A lighter one can matter more, if it is long:
the tail of another queue, or the jobs that pile up during a rare long time.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Indices, Mask, Sparse
from analytic._numerical.space import Part, States
from analytic._numerical.steady import Steady
from analytic.markov._sparse import factorise

_SAFETY = 6


def slowest_fall(shares: Array, wide: Steady, narrow: Steady, inner: float, noise: float) -> float:
    """By how much a tail thins between two truncations, in the direction of the queue where that is least.

    Args:
        shares: The level of each truncated part (row) in each state, over its limit.
        inner: The depth of the narrow truncation.
        noise: The probability below which a tail is round-off.
    """
    depth, longest = shares.sum(axis=0), shares.argmax(axis=0)
    far = np.bincount(longest, wide.probs * (depth > inner + 1e-9))
    near = np.bincount(longest, narrow.probs * (depth > inner**2 - shares[shares > 0].min(initial=1) / 2))
    seen = (far > noise) & (near > 0)
    return float((far[seen] / near[seen]).max(initial=0) ** (1 / inner))


class PileUp:
    """The jobs that the edge turns away during a phase in which the queues go on growing.

    Past every table, the number of jobs is a random walk that the phases steer. Take the phases of one part,
    with generator G and drift μ as they are near the edge. The solution of −G·h = μ − μ̄ makes jobs + h
    drift down at the same rate d = −μ̄ in every phase. So h is the height that a phase still adds to the
    queues, and a job that is turned away in it would have stayed h/d longer than others.

    Attributes:
        height: The h of the phase that matters most.
    """

    def __init__(
        self,
        space: States,
        parts: Sequence[Part],
        truncated: list[int],
        steady: Steady,
        rim: Mask,
    ) -> None:
        jobs, probs = space.levels[truncated, :-1].sum(axis=0), steady.probs
        arcs = steady.inside.tocoo()
        drift = steady.crossing + np.bincount(
            arcs.row, arcs.data * (jobs[arcs.col] - jobs[arcs.row]), space.size
        )
        at_rim = max(float(probs @ rim), 1e-200)
        weights = probs * np.where(rim, 1 / at_rim, 1e-6)
        returns = float((weights * rim) @ (steady.inside @ ~rim))  # the rate at which a stay at the rim ends
        self._edge, heights, shares = int(jobs.max()), [np.zeros(1)], [np.zeros(1)]
        for i, part in enumerate(parts):
            if part.phased and (kinds := space.kinds(i)).any():
                height, mean_drift = _heights(steady.rates, kinds, weights, drift)
                heights.append(np.maximum(height - height[kinds] @ probs, 0))
                shares.append(np.bincount(kinds, probs * steady.crossing) / max(-mean_drift, returns, 1e-100))
        self._heights, self._shares = np.concatenate(heights), np.concatenate(shares)
        self.height = float(self._heights[(self._heights * self._shares).argmax()])

    def moment(self, order: int) -> float:
        """How much of a moment of the number of jobs the chain may lack. Order 0 is for probabilities."""
        with np.errstate(over="ignore"):
            effects = self._heights * (self._edge + self._heights + 1) ** (order - 1.0)
        return _SAFETY * math.factorial(order) * float(self._shares @ np.minimum(effects, 1e300))


def _heights(rates: Sparse, kinds: Indices, weights: Array, drift: Array) -> tuple[Array, float]:
    """h and μ̄ for the chain lumped by `kinds`, from the cycles between visits to the likeliest kind."""
    size, totals = len(kinds), np.bincount(kinds, weights)
    seen = totals > 1e-290
    shares = weights / np.where(seen, totals, np.inf)[kinds]
    average = sparse.csr_array((shares, (kinds, np.arange(size))))
    lumped = average @ rates @ sparse.csr_array((np.ones(size), (np.arange(size), kinds)))
    lumped = sparse.csr_array(sparse.triu(lumped, 1) + sparse.tril(lumped, -1))
    gain, home, heights = average @ drift, totals.argmax(), np.zeros(len(totals))
    away = np.flatnonzero(seen & (np.arange(len(totals)) != home))
    if not len(away):
        return heights, float(gain[home])
    rows, leaving = lumped[away], lumped[[home]][:, away].toarray()[0]
    solve = factorise(sparse.diags_array(rows.sum(axis=1) * (1 + 1e-14) + 1e-100) - rows[:, away])
    gains, times = solve(gain[away]), solve(np.ones(len(away)))
    mean = float((gain[home] + leaving @ gains) / (1 + leaving @ times))
    heights[away] = gains - mean * times
    return heights, mean

"""A chain cut off at an edge, and its steady state."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Mask, Sparse
from analytic._numerical.rules import Chain
from analytic._numerical.space import States, weighted
from analytic.markov._sparse import sparse_stationary


@dataclass(frozen=True)
class Steady:
    """A truncated chain in which a move beyond the edge is replaced by a step back.

    A fresh start there would cut short whatever is slow, such as a long outage, and so hide it. Merely
    leaving the move out can lock the chain.
    """

    inside: Sparse
    """The rates of the rules that stay within the edge."""
    crossing: Array
    """By state, the rate of the moves that do not."""
    rates: Sparse
    probs: Array
    rough: Array
    """The probabilities before the last step of the linear solver."""

    @classmethod
    def of(cls, chain: Chain, kept: Mask, space: States, guess: Array, reach: int) -> "Steady":
        arcs, kept = chain.rates.tocoo(), np.append(kept, False)
        real = kept[arcs.row] & (arcs.row != arcs.col) & (arcs.data > 0)
        stays, leaves = real & kept[arcs.col], real & ~kept[arcs.col]
        inside = sparse.csr_array((arcs.data[stays], (arcs.row[stays], arcs.col[stays])), (space.size,) * 2)
        crossing = np.bincount(arcs.row[leaves], arcs.data[leaves], space.size).astype(float)
        rates = inside + _steps_back(inside, crossing, space, guess) if crossing.any() else inside
        lengths = np.array([chain.by_state("jobs", place) for place in chain.places], dtype=np.int32)
        return cls(inside, crossing, rates, *sparse_stationary(rates, lengths, space.phases, guess, reach))

    @property
    def leak(self) -> float:
        """How often the edge is met."""
        return float(self.probs @ self.crossing)


def _steps_back(inside: Sparse, crossing: Array, space: States, guess: Array) -> Sparse:
    """Each crossing undoes an arc into its state, much as the chain would with time reversed.

    A step to fewer jobs is preferred. A state that only fuller ones lead to goes to the first state.
    """
    arcs = inside.tocoo()
    drop = space.depth[arcs.col] - space.depth[arcs.row]
    undone = (crossing[arcs.col] > 0) & (drop > -1e-9)
    rows, columns = arcs.col[undone], arcs.row[undone]
    likely = np.maximum(np.bincount(space.phases, guess), 1e-30)[space.phases[columns]]
    weights = arcs.data[undone] * likely * np.where(drop[undone] > 1e-9, 100, 1)
    stranded = np.setdiff1d(np.flatnonzero(crossing[1:]) + 1, rows)
    pairs = np.append(rows, stranded), np.append(columns, 0 * stranded)
    back = sparse.csr_array((np.append(weights, np.ones(len(stranded))), pairs), shape=inside.shape)
    return weighted(crossing / np.maximum(back.sum(axis=1), 1e-300), back)

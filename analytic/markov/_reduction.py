"""Sparse chains with several regimes, between which lie states too rare for an ordinary linear solver."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic._arrays import Array, Mask, Sparse, sums_by, tail_sums
from analytic._budget import spend
from analytic.markov._finite import occupancy


def reduced(rates: Sparse) -> Array:
    """A multiple of π, for an irreducible chain given without its diagonal. NaN if rates underflow.

    States are censored, many that have no arc between them at a time, until the rest are nearly dense.
    Nothing is subtracted (Grassmann, Taksar and Heyman), so each entry is accurate relative to itself.
    """
    steps, what = [], f"its chain of {rates.shape[0]:,} states"
    with np.errstate(all="ignore"):
        while (size := rates.shape[0]) > 64 and rates.nnz < size**2 / 12:
            spend(what, 1e-3 + 1.5e-7 * rates.nnz, 150 * rates.nnz)
            gone = _far_apart(rates)
            kept, leaving = rates[~gone], rates[gone][:, ~gone]
            into = kept[:, gone] @ sparse.diags_array(1 / leaving.sum(axis=1))
            rates = kept[:, ~gone] + into @ leaving
            rates = sparse.csr_array(sparse.triu(rates, 1) + sparse.tril(rates, -1))
            steps.append((gone, into))
        spend(what, 2e-10 * size**3 + 4e-5 * size, 40 * size**2)
        dense = rates.toarray()
        try:
            weights = np.append(1, dense[0, 1:] @ occupancy(dense[1:, 1:], dense[1:, 0]))
        except ZeroDivisionError:
            weights = np.full(size, np.nan)
        for gone, into in reversed(steps):
            known, weights = weights / weights.max(), np.empty(len(gone))
            weights[~gone], weights[gone] = known, known @ into
    return weights


def _far_apart(rates: Sparse) -> Mask:
    """The states that have fewer neighbours than each of their neighbours has, with ties broken evenly."""
    size = rates.shape[0]
    both = sparse.csr_array(rates + rates.T + sparse.eye_array(size))
    score = np.diff(both.indptr) + np.arange(size) * 0.6180339887498949 % 1
    return score == np.minimum.reduceat(score[both.indices], both.indptr[:-1])


def cuts_balance(rates: Sparse, probs: Array, level: NDArray[np.int32], reach: int) -> bool:
    """Whether as much flows up as down between each level and the next, however little that is.

    A small residual does not show this, and without it the shares of two regimes can be anything.
    """
    arcs, level = rates.tocoo(), level - level.min()
    cuts = min(int(level.max()), reach + 2)
    between = sparse.coo_array((probs[arcs.row] * arcs.data, (level[arcs.row], level[arcs.col])))
    between.sum_duplicates()
    flows = []
    for low, high in ((between.row, between.col), (between.col, between.row)):
        spans = np.maximum(np.minimum(high, cuts) - low, 0)
        crossed = np.arange(spans.sum()) + np.repeat(low - np.cumsum(spans) + spans, spans)
        flows.append(np.bincount(crossed, np.repeat(between.data, spans), cuts))
    up, down = flows
    if (up < 1e-290).any():
        return False
    masses = sums_by(level, probs)
    lesser = np.minimum(np.cumsum(masses), tail_sums(masses) - masses)[:cuts]
    defect = abs(down / up - 1)
    return bool((defect < 1e-3).all() and defect @ lesser < 1e-10)

"""The time until a large sparse chain leaves a set of states."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from analytic._arrays import Array, Complex, Mask, Sparse
from analytic._budget import spend
from analytic.markov._laplace import invert_laplace
from analytic.markov._sparse import factorise

_MOST_STEPS = 96


class Passage:
    """The time in `inside`, from the distribution `start` there. Results come with an absolute error.

    With T the generator among those states, the mean is start·(−T)⁻¹·1 and the survival is start·exp(Tt)·1.

    Raises:
        SolverError: The budget does not allow a factorisation of the chain.
    """

    def __init__(self, rates: Sparse, inside: Mask, start: Array) -> None:
        rows = rates[inside].astype(np.longdouble)
        self._leaving = sparse.csr_array(sparse.diags_array(rows.sum(axis=1)) - rows[:, inside])
        self._start = start[inside]
        self._rounding = float(np.finfo(np.longdouble).eps * (self._start @ self._leaving.diagonal()))
        """The rate of leaving that is lost in the sums on the diagonal."""
        arcs = self._leaving.astype(float).tocoo()
        rank = np.argsort(csgraph.reverse_cuthill_mckee(arcs.tocsr()))
        band = int(abs(rank[arcs.row] - rank[arcs.col]).max())
        fill = len(rank) * min(band, 30 * band**0.5)
        spend("a first passage", 2e-6 * len(rank) + 4e-8 * fill, 20 * fill + 8 * _MOST_STEPS * len(rank))

    def mean(self) -> tuple[float, float]:
        solve, times = factorise(self._leaving.astype(float)), np.zeros(len(self._start))
        for _ in range(4):
            step = solve((1 - self._leaving @ times).astype(float))
            times += step
        mean = float(self._start @ times)
        return mean, float(2 * self._start @ abs(step)) + self._rounding * mean**2

    def survival(self, time: float) -> tuple[float, float]:
        """By Arnoldi's method on (I − γT)⁻¹, whose steps do not grow with the fastest rate or with t."""
        size, shift = len(self._start), time / 10
        matrix = sparse.eye_array(size, format="csr") + shift * self._leaving
        solve = factorise(matrix.astype(float))
        basis, hessenberg = np.zeros((_MOST_STEPS + 1, size)), np.zeros((_MOST_STEPS + 1, _MOST_STEPS))
        basis[0], values = self._start / (norm := np.linalg.norm(self._start)), [np.inf, np.inf]
        for k in range(1, _MOST_STEPS + 1):
            vector = solve(basis[k - 1], "T")
            vector += solve((basis[k - 1] - vector @ matrix).astype(float), "T")
            for _ in range(2):  # twice, to stay orthogonal
                parts = basis[:k] @ vector
                vector -= parts @ basis[:k]
                hessenberg[:k, k - 1] += parts
            hessenberg[k, k - 1] = rest = np.linalg.norm(vector)
            closed = rest <= 1e-14 * abs(hessenberg).max()
            if closed or k % 6 == 0:
                value, error = _at_ten_shifts(hessenberg[:k, :k], norm * basis[:k].sum(axis=1))
                values.append(value)
                change = 0.0 if closed else 2 * max(abs(value - earlier) for earlier in values[-3:])
                if change <= max(error, 1e-12):
                    break
            basis[k] = vector / rest
        return value, error + change + self._rounding * time * abs(value)


def _at_ten_shifts(hessenberg: Array, totals: Array) -> tuple[float, float]:
    """totals·exp(10·(I − H⁻¹))·e₁, from its transform: forming H⁻¹ would let fast rates drown slow ones."""

    def transform(s: Complex) -> Complex:
        matrices = (s[:, None, None] - 10) * hessenberg + 10 * np.eye(len(totals))
        return np.linalg.solve(matrices, hessenberg[None, :, :1])[..., 0] @ totals

    return invert_laplace(transform, 1.0, min_terms=96, max_terms=384)

"""The steady state of a large sparse chain."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph, linalg

from analytic._arrays import Array, Indices, Sparse
from analytic._budget import spend
from analytic._solution import SolverError
from analytic.markov._reduction import cuts_balance, reduced

_WIDEST_DIRECT = 250
"""The most states per level of the longest queue at which factorising beats iterating."""
_MOST_GROUPS, _MOST_PHASES = 4000, 128
_MOST_REDUCED = 2e6
"""The most states, times those per level, for which a solution without subtraction is worth its cost."""
_USUAL_SWEEPS, _MOST_SWEEPS = 80, 2000
_SHIFT = 1e-13
_STIFF = "the rates of its chain are too far apart"


def sparse_stationary(
    rates: Sparse, levels: NDArray[np.int32], phases: Indices, guess: Array, reach: int = 0
) -> tuple[Array, Array]:
    """The vector π with πQ = 0 for a chain that starts in state 0, and π before its last correction.

    Args:
        rates: Q or a stochastic matrix, in CSR form without its diagonal.
        levels: Each state's (column's) queue lengths, which tell how the states lie to each other.
        phases: A number for the rest of each state.
        guess: Something near π.
        reach: The level up to which the chain may have a second regime, behind states too rare for rounding.

    Raises:
        SolverError: There is more than one closed class, the iteration does not converge, or the budget
            does not allow it.
    """
    kept = _closed_class(rates)
    results = np.zeros((2, rates.shape[0]))
    if len(kept) == 1:
        results[:, kept] = 1
        return results[0], results[1]
    rates, levels, size = rates[kept][:, kept], levels[:, kept], len(kept)
    width = size / (np.ptp(levels, axis=1).max() + 1)

    def is_sure(probs: Array) -> bool:
        return not reach or all(cuts_balance(rates, probs, row, reach) for row in (*levels, levels.sum(0)))

    fault = SolverError("its chain may have a second regime, behind states that are too rare to compute")
    try:
        results[:, kept] = _solved(rates, levels, phases[kept], guess[kept], width)
        if is_sure(results[0, kept]):
            return results[0], results[1]
    except SolverError as error:
        fault = error
    if reach and size * width <= _MOST_REDUCED:
        results[:, kept] = _as_probabilities(reduced(rates)[None])
        if is_sure(results[0, kept]):
            return results[0], results[1]
    raise fault


def _solved(rates: Sparse, levels: NDArray[np.int32], phases: Indices, guess: Array, width: float) -> Array:
    size = len(guess)
    direct = size <= 1500 or width <= _WIDEST_DIRECT
    spend(f"its chain of {size:,} states", *_cost(size, rates.nnz, width if direct else 0))
    chain = _Balance(rates)
    if direct:
        flows = chain.factorised()
    else:
        flows = _Iteration(chain, _groups(levels, phases)).solve(guess * chain.out + 1e-100)
    return _as_probabilities(np.maximum(flows, 0) / chain.out)


def _as_probabilities(rows: Array) -> Array:
    if not np.isfinite(rows).all() or not rows.any(axis=1).all():
        raise SolverError(_STIFF)
    return rows / rows.sum(axis=1, keepdims=True)


def stationary_cost(size: int, arcs: int, width: float) -> tuple[float, float]:
    """The seconds and bytes for a chain with `width` states per level of its longest queue."""
    if width <= _WIDEST_DIRECT:
        return _cost(size, arcs, width)
    seconds, memory = _cost(size, arcs, 0)
    return seconds + _USUAL_SWEEPS * _sweep_seconds(size, arcs), memory


def _cost(size: int, arcs: int, width: float) -> tuple[float, float]:
    """Without the sweeps. `width` is 0 for a chain that is not factorised."""
    fill = size * min(width, 12 * width**0.4)
    return 1e-6 * size + 3e-7 * arcs + 4e-8 * fill, 500 * size + 110 * arcs + 20 * fill


def _sweep_seconds(size: int, arcs: int) -> float:
    return 6e-9 * (arcs + 5 * size)


def _closed_class(rates: Sparse) -> Indices:
    label = csgraph.connected_components(rates, connection="strong")[1]
    start, end = np.repeat(label, np.diff(rates.indptr)), label[rates.indices]
    reached = label[csgraph.breadth_first_order(rates, 0, return_predecessors=False)]
    closed = np.setdiff1d(reached, start[start != end])
    if len(closed) > 1:
        raise SolverError("the long run of its chain depends on its first steps")
    return np.flatnonzero(label == closed[0])


def factorise(matrix: Sparse) -> Callable[..., Array]:
    """A solver for an M-matrix, which needs no pivoting."""
    try:
        options = {"SymmetricMode": True}
        return linalg.splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options
        ).solve
    except RuntimeError:
        raise SolverError(_STIFF) from None


class _Balance:
    """The equations (I − Pᵀ)·y = 0 of the jump chain P, where y is the flow through each state."""

    def __init__(self, rates: Sparse) -> None:
        # Residuals are taken in extended precision, so that corrections mend the loss from slow rates.
        exact = rates.astype(np.longdouble)
        out = exact.sum(axis=1)
        exact.data /= np.repeat(out, np.diff(exact.indptr))
        self.out, self._into = out.astype(float), sparse.csr_array(exact.T)
        self._same = sparse.eye_array(len(out), format="csr")
        self.matrix = self._same - self._into.astype(float)

    def residual(self, flows: Array) -> Array:
        return (self._into @ flows - flows).astype(float)

    def factorised(self) -> tuple[Array, Array]:
        """By inverse iteration with a tiny shift, which needs no state that is known to be likely."""
        solve = factorise(self.matrix + _SHIFT * self._same)
        flows = np.ones(len(self.out))
        for _ in range(3):
            flows = _normalised(solve(flows))
        change = np.inf
        for _ in range(30):
            before, flows = flows, _normalised(flows + solve(self.residual(flows)))
            last, change = change, abs(flows - before).sum()
            if change < 1e-14 or last / 2 < change < 1e-9:  # the second: nothing but round-off is left
                return flows, before
        raise SolverError(_STIFF)


class _Iteration:
    """BiCGSTAB on the balance equations, with a preconditioner of two levels.

    Gauss-Seidel sweeps settle neighbouring states. A small chain over `groups` of states, which is solved
    outright, moves probability over long distances.
    """

    def __init__(self, balance: _Balance, groups: Indices) -> None:
        self._balance, self._matrix, self._groups = balance, balance.matrix, groups
        size = len(groups)
        self._lower, self._upper = (_triangular(half(balance.matrix)) for half in (sparse.tril, sparse.triu))
        self._gather = sparse.csr_array((np.ones(size), (groups, np.arange(size))))
        self._gathered = self._gather @ balance.matrix
        self._sweeps_left = _MOST_SWEEPS

    def solve(self, flows: Array) -> tuple[Array, Array]:
        flows = _normalised(flows)
        if abs(self._matrix @ flows).sum() > 1e-5:
            for _ in range(3):
                flows = self._regrouped(flows)
        steps = 12
        while True:  # until it converges or runs out of sweeps
            before, (flows, converged) = flows, self._corrected(flows, steps)
            if converged and abs(flows - before).sum() < 1e-10:
                return flows, before
            steps *= 2

    def _sweep(self, residual: Array) -> Array:
        self._sweeps_left -= 1
        if self._sweeps_left < 0:
            raise SolverError("the iteration on its chain does not converge")
        spend("the iteration on its chain", _sweep_seconds(len(residual), self._matrix.nnz))
        return self._upper(self._lower(residual))

    def _coarse(self, flows: Array, diagonal: Array) -> Callable[[Array], Array]:
        """A solver in which the states of a group keep the proportions that they have in `flows`."""
        weights = np.maximum(flows, 1e-30)
        weights /= (self._gather @ weights)[self._groups]
        spread = sparse.csr_array((weights, (np.arange(len(flows)), self._groups)))
        solve = factorise(self._gathered @ spread + sparse.diags_array(diagonal))
        return lambda residual: spread @ solve(self._gather @ residual)

    def _regrouped(self, flows: Array) -> Array:
        """A step of aggregation and disaggregation, which keeps a poor guess positive."""
        for _ in range(2):
            flows = np.maximum(flows - self._sweep(self._matrix @ flows), 0)
        solve = self._coarse(flows, np.full(self._gather.shape[0], _SHIFT))
        return _normalised(solve(_normalised(solve(flows))))

    def _corrected(self, flows: Array, steps: int) -> tuple[Array, bool]:
        totals = self._gather @ flows
        solve = self._coarse(flows, _SHIFT + (np.arange(len(totals)) == totals.argmax()))  # one group is held

        def precondition(residual: Array) -> Array:
            step = solve(residual)
            return step + self._sweep(residual - self._matrix @ step)

        residual = self._balance.residual(flows)
        norm = np.linalg.norm(residual) or 1.0
        wanted = np.clip(1e-13 * np.linalg.norm(flows) / norm, 1e-9, 0.02)
        inverse = linalg.LinearOperator(self._matrix.shape, precondition, dtype=float)
        with np.errstate(all="ignore"):
            step, failed = linalg.bicgstab(
                self._matrix, residual / norm, rtol=wanted, maxiter=steps, M=inverse
            )
            return _normalised(flows + norm * step), not failed


def _normalised(flows: Array) -> Array:
    if not (total := flows.sum()) or not np.isfinite(total):
        raise SolverError(_STIFF)
    return flows / total


def _triangular(matrix: Sparse) -> Callable[[Array], Array]:
    return linalg.splu(matrix.tocsc(), "NATURAL", diag_pivot_thresh=0, relax=1, panel_size=1).solve


def _groups(levels: NDArray[np.int32], phases: Indices) -> Indices:
    """Few enough groups to factorise their chain: blocks of levels, in which a few phases are kept apart."""
    levels = levels[np.ptp(levels, axis=1) > 0]
    phases = np.unique(phases, return_inverse=True)[1]
    phases *= phases.max() < _MOST_PHASES
    width = max(2, int((len(phases) / _MOST_GROUPS) ** (1 / max(len(levels), 1))))
    while True:
        codes = phases
        for row in levels // width:
            codes = codes * (row.max() + 1) + row
            if codes.max() > 2**40:
                codes = np.unique(codes, return_inverse=True)[1]
        groups = np.unique(codes, return_inverse=True)[1]
        if groups.max() < _MOST_GROUPS:
            return groups
        width += 1 + width // 4

"""Finite chains."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from analytic._arrays import Array
from scenarios import InputError
from scenarios.internal import reachable


def stationary(rates: ArrayLike) -> Array:
    """The vector π with πQ = 0 and π·1 = 1, for a generator Q or a stochastic matrix.

    The diagonal is never read and nothing is subtracted (Grassmann, Taksar and Heyman), so each entry
    is accurate relative to its own size. Transient states get 0.

    >>> stationary([[-1, 1], [3, -3]])
    array([0.75, 0.25])

    Raises:
        ValueError: The chain has more than one closed class.
    """
    matrix = np.array(rates, dtype=float)
    size = len(matrix)
    order = np.arange(size)
    np.fill_diagonal(matrix, 0)
    for last in range(size - 1, 0, -1):
        if not matrix[last, :last].any():  # absorbing in what is left of the chain: keep it to the end
            if not matrix[0, 1 : last + 1].any():
                raise ValueError("the chain has more than one closed class")
            for axis in (matrix, matrix.T, order):
                axis[[0, last]] = axis[[last, 0]]
        matrix[:last, last] /= matrix[last, :last].sum()
        matrix[:last, :last] += np.outer(matrix[:last, last], matrix[last, :last])
    weights = np.ones(size)
    for state in range(1, size):
        weights[state] = weights[:state] @ matrix[:state, state]
        if weights[state] > 1e100:
            weights[: state + 1] /= weights[state]
    return (weights / weights.sum())[np.argsort(order)]


def stochastic_complement(rates: ArrayLike, states: Sequence[int], *, pseudo: bool = False) -> Array:
    """The chain watched only while it is in `states`. Its stationary vector is the chain's there, rescaled.

    With A these states and B the others, it is Q[A,A] + Q[A,B]·(−Q[B,B])⁻¹·Q[B,A]. A generator gives a
    generator, and a stochastic matrix a stochastic matrix.

    >>> stochastic_complement([[-2, 0, 2], [3, -3, 0], [1, 1, -2]], [0, 1])
    array([[-1.,  1.],
           [ 3., -3.]])

    Args:
        rates: A generator or a stochastic matrix.
        states: Their numbers from 0, in the order that the result has them.
        pseudo: Send all that leaves back in proportion to the stationary flow from B, wherever it left from.
            This is the pseudo-stochastic complement of Riska, Smirni and Ciardo.

    Raises:
        InputError: The matrix is not square, or the states are not distinct states that the chain returns to.
    """
    matrix = np.array(rates, dtype=float)
    if matrix.ndim != 2 or len(matrix) != matrix.shape[1]:
        raise InputError("rates: give a square matrix")
    kept, others = list(states), [state for state in range(len(matrix)) if state not in states]
    if not kept or len(kept) + len(others) != len(matrix):
        raise InputError(f"states: give one or more of the numbers 0 to {len(matrix) - 1}, once each")
    if not reachable(matrix.T, np.isin(range(len(matrix)), kept)).all():
        raise InputError("states: from some other state the chain never comes to these; add one of its class")
    back = matrix[others][:, kept]
    returns = occupancy(matrix[others][:, others], back.sum(axis=1)) @ back
    if pseudo and (flow := stationary(matrix)[others] @ back).any():
        returns[:] = flow / flow.sum()
    complement = matrix[kept][:, kept] + matrix[kept][:, others] @ returns
    np.fill_diagonal(complement, 0)
    return complement + np.diag((matrix.min() >= 0) - complement.sum(axis=1))


def occupancy(rates: Array, exits: Array) -> Array:
    """N = (−T)⁻¹: the mean time in each state before leaving, by starting state.

    T has `rates` off its diagonal and row sums of −`exits`. As in `stationary`, the diagonal is never
    read and nothing is subtracted.

    Raises:
        ZeroDivisionError: Some state never leaves.
    """
    size = len(exits)
    if size < 2:
        return np.array([1 / rate for rate in exits.tolist()]).reshape(size, size)
    head, tail = slice(size // 2), slice(size // 2, size)
    first = occupancy(rates[head, head], exits[head] + rates[head, tail].sum(axis=1))
    across, back = first @ rates[head, tail], rates[tail, head] @ first
    times = np.empty((size, size))
    times[tail, tail] = occupancy(
        rates[tail, tail] + rates[tail, head] @ across, exits[tail] + back @ exits[head]
    )
    times[tail, head] = times[tail, tail] @ back
    times[head] = across @ times[tail]
    times[head, head] += first
    return times

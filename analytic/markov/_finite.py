"""Finite chains."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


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


def reachable(rates: Array, start: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The states that positive `rates` lead to from those marked in `start`, these included."""
    found, fresh = start.copy(), start
    while fresh.any():
        fresh = (rates[fresh] > 0).any(axis=0) & ~found
        found |= fresh
    return found

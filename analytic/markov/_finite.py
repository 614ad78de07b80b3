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

"""The recursion of Sleptchenko, Adan and van Houtum (2004), Section 3.3, for any number of classes.

The paper's nested blocks are upper triangular with constant diagonals, so each is stored as its first row:
an array with an axis for each lower class. The product of two blocks is then a convolution, cut off at
the size of the array. Cutting off drops only positive terms, so each probability is a lower bound, and the
mass that is missing bounds the error of all of them together.
"""

from collections.abc import Sequence

import numpy as np

from analytic._arrays import Array
from analytic._budget import spend
from analytic._solution import SolverError


def recursion(arrival_rates: Sequence[float], service_rates: Sequence[float], shape: Sequence[int]) -> Array:
    """The probabilities within `shape`, with the classes from the highest priority to the lowest."""
    size = float(np.prod(shape, dtype=float))
    spend("the recursion", 1e-3 * sum(shape) + 2e-8 * 2 ** len(shape) * size * (1 + 30 / shape[0]))
    b = np.zeros([2, *shape[1:]])  # eq. (23), without the service and the diagonal
    for axis, rate in enumerate(arrival_rates):
        if b.shape[axis] > 1:
            b[tuple(np.eye(len(shape), dtype=int)[axis])] = rate

    crossings = []
    for mu in service_rates:
        g = _fundamental(b, mu, sum(arrival_rates) + mu)
        sums = _horner(b, g)
        crossings.append([_times(block, g) / mu for block in sums[1:]])
        b = sums[0]  # eq. (28)

    p = np.array(1 - float(np.sum(np.divide(arrival_rates, service_rates))))
    for size, blocks in zip(shape[::-1], crossings[::-1], strict=True):
        p = _levels(p, blocks, size)
    return np.maximum(p, 0)


def _fundamental(b: Array, mu: float, leaving: float) -> Array:
    """G of eq. (24), the least root of μ − leaving·G + Σ bₘ·Gᵐ⁺¹, to which Newton's iterates rise from 0."""
    g, one = np.zeros(b.shape[1:]), _identity(b.shape[1:])
    last = np.inf
    for _ in range(100):
        value = slope = np.zeros_like(g)
        for block in (*b[:0:-1], b[0] - leaving * one, mu * one):
            value, slope = _times(value, g) + block, _times(slope, g) + value
        step = _times(value, _inverse(-slope))
        g = g + step
        change = float(np.abs(step).max())
        if change < 1e-15 or last <= change < 1e-10:
            return g
        last = change
    raise SolverError("the fundamental matrix of the recursion did not converge")


def _horner(b: Array, g: Array) -> list[Array]:
    """Σₘ b[i + m]·Gᵐ for each i."""
    sums = [b[-1]]
    for block in b[-2::-1]:
        sums.append(block + _times(sums[-1], g))
    return sums[::-1]


def _levels(first: Array, blocks: list[Array], size: int) -> Array:
    """Eq. (29): p[q + 1] = Σᵢ p[q − i]·blocks[i]. All the levels at once are a geometric series of blocks."""
    if len(blocks) == 1:
        levels = [first]
        while len(levels) < size:
            levels.append(_times(levels[-1], blocks[0]))
        return np.array(levels)
    series = np.array([_identity(first.shape), *(-block for block in blocks)])
    return _times(_inverse(series), first[None])


def _identity(shape: Sequence[int]) -> Array:
    one = np.zeros(shape)
    one.flat[0] = 1
    return one


def _times(a: Array, b: Array) -> Array:
    from scipy.signal import convolve

    if not np.ndim(a):
        return a * b
    method = "direct" if a.ndim == 1 and len(a) < 500 else "fft"
    return convolve(a, b, method=method)[tuple(map(slice, a.shape))]


def _inverse(a: Array) -> Array:
    """By Newton's method, on a corner of the array that doubles once its terms are all right."""
    if not np.ndim(a):
        return 1 / a
    inverse = np.asarray(_inverse(a[0]))[None]
    while len(inverse) < len(a):
        part = a[: 2 * len(inverse)]
        inverse = np.concatenate([inverse, np.zeros_like(part[len(inverse) :])])
        inverse = inverse + _times(inverse, _identity(part.shape) - _times(part, inverse))
    return inverse

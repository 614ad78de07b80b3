"""The types of arrays, and the small sums that several solvers need."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
Sparse = Any

EPSILON = float(np.finfo(float).eps)


def tail_sums(terms: Array) -> Array:
    """Σ terms[j] over j ≥ k, for each k."""
    return np.cumsum(terms[::-1], axis=0)[::-1]


def sums_by(groups: ArrayLike, values: ArrayLike, length: int = 0) -> Array:
    """The sum of the values in each group, from group 0 on."""
    return np.asarray(np.bincount(np.ravel(groups), np.ravel(values), length), dtype=float)


def log_sum(logs: Array) -> float:
    """log Σ exp(logs), at a fraction of the cost per call of SciPy's."""
    top = float(logs.max(initial=-math.inf))
    return top + math.log(np.exp(logs - top).sum()) if math.isfinite(top) else top


def binomial_row(n: int) -> Array:
    """C(n, k) for k from 0 to n."""
    return np.array([math.comb(n, k) for k in range(n + 1)], dtype=float)


def surjections(order: int) -> list[int]:
    """For j from 0 to `order`, the weight of C(n, j) in n^order: the maps from so many things onto j."""
    onto = [1]
    for _ in range(order):
        onto = [j * sum(pair) for j, pair in enumerate(zip([*onto, 0], [0, *onto], strict=True))]
    return onto


def raw_moment(binomial: ArrayLike) -> float:
    """E[N^k] from E[C(N, j)] for j from 0 to k."""
    return float(np.dot(binomial, surjections(np.size(binomial) - 1)))


def poisson_probs(counts: ArrayLike, mean: ArrayLike) -> Array:
    from scipy.special import gammaln, xlogy

    return np.exp(xlogy(counts, mean) - mean - gammaln(np.add(counts, 1)))


def poisson_bound(mean: float) -> float:
    """A Poisson number with this mean passes that bound with a probability below 1e-20."""
    return mean + 10 * math.sqrt(mean) + 30


def series_product(first: Array, second: Array) -> Array:
    """Of two power series, to as many terms as the shorter has."""
    return np.convolve(first, second)[: min(len(first), len(second))]


def series_quotient(top: Array, bottom: Array) -> Array:
    """Of two power series, to as many terms as `bottom` has."""
    terms = np.zeros(len(bottom))
    for n in range(len(terms)):
        terms[n] = (top[n] - terms[:n] @ bottom[n:0:-1]) / bottom[0]
    return terms

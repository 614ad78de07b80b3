"""Sequences of positive weights in the log domain, and their convolution. Nothing is subtracted."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from analytic._arrays import Array, log_sum

_SPAN = 680.0
"""The range of logarithms in a piece. Products of two pieces, and their sums, fit in a float."""


def log_convolve(first: Array, second: Array, size: int) -> Array:
    """The first `size` terms of log(exp(first) * exp(second)), each accurate relative to itself.

    Both are tilted by one geometric factor, which commutes with convolution and flattens them, and then
    cut into pieces that can be convolved as plain numbers.
    """
    result = np.full(size, -math.inf)
    slope = (_slope(first) + _slope(second)) / 2
    others = list(_pieces(second, slope))
    for start, scale, piece in _pieces(first, slope):
        for other_start, other_scale, other in others:
            if (room := size - start - other_start) > 0:
                terms = np.log(np.convolve(piece[:room], other[:room])[:room]) + (scale + other_scale)
                target = result[start + other_start :][: len(terms)]
                np.logaddexp(target, terms, out=target)
    return result + slope * np.arange(size)


def convolution_seconds(length: int) -> float:
    """What `log_convolve` costs, and `convolve` and `correlate` with it."""
    return 2e-4 + 4e-7 * length + 1.5e-10 * length**2


def _slope(logs: Array) -> float:
    known = np.flatnonzero(logs > -math.inf)
    return (logs[known[-1]] - logs[known[0]]) / (known[-1] - known[0]) if len(known) > 1 else 0.0


def _pieces(logs: Array, slope: float) -> Iterator[tuple[int, float, Array]]:
    """Runs of positive weights, as (start, log of a scale, weights over that scale)."""
    logs = logs - slope * np.arange(len(logs))
    if (top := logs.max(initial=-math.inf)) == -math.inf:
        return
    bands = np.floor((top - logs) / _SPAN)
    for start, stop in pairwise([0, *(np.flatnonzero(bands[1:] != bands[:-1]) + 1).tolist(), len(logs)]):
        if bands[start] < math.inf:
            scale = logs[start:stop].max() - _SPAN / 2
            yield start, scale, np.exp(logs[start:stop] - scale)


@dataclass(frozen=True)
class Series:
    """Weights of 0, 1, …, L − 1 jobs, and last the weight of L or more, with its mean and variance."""

    logs: Array
    tail_mean: float = 0.0
    tail_variance: float = 0.0

    @property
    def counts(self) -> Array:
        """The mean number of jobs in each entry."""
        return np.append(np.arange(len(self.logs) - 1), self.tail_mean)

    def moments(self, start: int = 0) -> tuple[float, float, float]:
        """The log of the weight from `start` on, and the mean and variance there."""
        logs, counts = self.logs[start:], self.counts[start:]
        if (total := log_sum(logs)) == -math.inf:
            return total, 0.0, 0.0
        probs = np.exp(logs - total)
        probs /= probs.sum()
        mean = float(probs @ counts)
        return total, mean, probs @ (counts - mean) ** 2 + probs[-1] * self.tail_variance

    def lumped(self, length: int) -> "Series":
        """The same weights with a smaller L."""
        total, mean, variance = self.moments(length)
        return Series(np.append(self.logs[:length], total), mean, variance)

    def times(self, logs: Array | float) -> "Series":
        return Series(self.logs + logs, self.tail_mean, self.tail_variance)

    def convolve(self, other: "Series") -> "Series":
        """The weights of the sum of two counts."""
        length = len(self.logs) - 1
        heads = log_convolve(self.logs[:-1], other.logs[:-1], 2 * length)
        whole, head = other.moments(), Series(np.append(self.logs[:-1], -math.inf)).moments()
        logs, means, variances = np.array(
            [
                Series(np.append(heads, -math.inf)).moments(length),
                np.add(whole, (self.logs[-1], self.tail_mean, self.tail_variance)),
                np.add(head, (other.logs[-1], other.tail_mean, other.tail_variance)),
            ]
        ).T
        if (total := log_sum(logs)) == -math.inf:
            return Series(np.append(heads[:length], total))
        probs = np.exp(logs - total)
        probs /= probs.sum()
        mean = probs @ means
        return Series(np.append(heads[:length], total), mean, probs @ (variances + (means - mean) ** 2))


def convolve(first: Array, second: Array) -> Array:
    """`Series.convolve` on the weights alone."""
    tail = log_sum(first + _from_the_end(second))
    return np.append(log_convolve(first[:-1], second[:-1], len(first) - 1), tail)


def correlate(outer: Array, inner: Array) -> Array:
    """log Σⱼ outer(min(i + j, L))·inner(j), for each i."""
    head = log_convolve(outer[-2::-1], inner[:-1], len(outer) - 1)[::-1]
    return np.logaddexp(np.append(head, -math.inf), outer[-1] + _from_the_end(inner))


def _from_the_end(logs: Array) -> Array:
    """Entry i is the weight of L − i or more."""
    return np.logaddexp.accumulate(logs[::-1])


class Tree:
    """Σ outer(n₁ + … + n_J)·∏ leafⱼ(nⱼ) over all counts, and the same sum with some leaves changed.

    Partial products are kept in a binary tree, so leaving out each leaf in turn takes 3J convolutions
    in all.
    """

    def __init__(self, leaves: Sequence[Array], outer: Array) -> None:
        self._size = len(leaves)
        self._products = {(i, i + 1): leaf for i, leaf in enumerate(leaves)}
        self._outsides = {(0, self._size): outer}

    def product(self, low: int, high: int) -> Array:
        if (low, high) not in self._products:
            middle = (low + high) // 2
            self._products[low, high] = convolve(self.product(low, middle), self.product(middle, high))
        return self._products[low, high]

    def _around(self, first: int, last: int) -> tuple[int, int]:
        """The smallest branch that holds both leaves. Its entry of `_outsides` is filled in."""
        low, high = 0, self._size
        while high - low > 1 and not first < (middle := (low + high) // 2) <= last:
            halves = (low, middle), (middle, high)
            inside, beside = halves if last < middle else halves[::-1]
            if inside not in self._outsides:
                self._outsides[inside] = correlate(self._outsides[low, high], self.product(*beside))
            low, high = inside
        return low, high

    def outside(self, leaf: int) -> Array:
        """The sum over all other leaves, by the count at this one."""
        return self._outsides[self._around(leaf, leaf)]

    def total(self, changed: Mapping[int, Array] | None = None) -> float:
        low, high = self._around(min(changed), max(changed)) if changed else (0, self._size)
        return log_sum(self._outsides[low, high] + self._parts(low, high, changed or {}, {})[0])

    def total_of_any(self, without: Mapping[int, Array], having: Mapping[int, Array]) -> float:
        """The part of the sum where at least one of some leaves, each split in two, has a property."""
        low, high = self._around(min(having), max(having))
        some = self._parts(low, high, without, having)[1]
        return -math.inf if some is None else log_sum(self._outsides[low, high] + some)

    def _parts(
        self, low: int, high: int, without: Mapping[int, Array], having: Mapping[int, Array]
    ) -> tuple[Array, Array | None]:
        """A branch's product where no leaf has the property, and where some has."""
        without = {leaf: logs for leaf, logs in without.items() if low <= leaf < high}
        if not without:
            return self.product(low, high), None
        if high - low == 1:
            return without[low], having.get(low)
        middle = (low + high) // 2
        left, left_some = self._parts(low, middle, without, having)
        right, right_some = self._parts(middle, high, without, having)
        terms = [convolve(left_some, self.product(middle, high))] if left_some is not None else []
        terms += [convolve(left, right_some)] if right_some is not None else []
        return convolve(left, right), np.logaddexp.reduce(terms) if terms else None

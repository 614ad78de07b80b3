"""Distributions on 0, 1, 2, …, and the recursions that give them. None of those subtracts."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytic._arrays import Array, Complex, raw_moment, tail_sums
from analytic._budget import spend
from analytic.markov._distribution import power_sum
from analytic.stations._laws.durations import Atoms, Law, between, gauss

_TINY = 1e-290
"""Smaller terms count as 0. Near the end of a float's range they would stop falling, and be slow."""


class Count:
    """P(N = n) is in proportion to head[n], and beyond that P(N = len(head) + j) to start·ratioʲ·1.

    `repeats` is (I − ratio)⁻¹, for a caller that knows it better than it can be found from `ratio`.
    """

    def __init__(
        self,
        head: Array,
        start: Array | None = None,
        ratio: Array | None = None,
        repeats: Array | None = None,
    ) -> None:
        self._ratio = np.zeros((1, 1)) if ratio is None else ratio
        self.repeats = power_sum(self._ratio, np.eye(len(self._ratio))) if repeats is None else repeats
        start = np.zeros(1) if start is None else start
        self.total = float(head.sum() + (start @ self.repeats).sum())
        self.head, self._start = head / self.total, start / self.total

    @classmethod
    def geometric(cls, head: Array, ratio: float, rest: float) -> "Count":
        """Each term after the head is `ratio`, or 1 − `rest`, times the one before."""
        return cls(head, head[-1:] * ratio, np.array([[ratio]]), np.array([[1 / rest]]))

    def probability(self, n: int) -> float:
        if n < len(self.head):
            return float(self.head[n])
        return float((self._start @ np.linalg.matrix_power(self._ratio, n - len(self.head))).sum())

    def moment(self, k: int, about: float = 0.0) -> float:
        """E[(N − about)^k]"""
        return float((np.arange(len(self.head)) - about) ** k @ self.head) + self._tail_moment(k, about)

    def beyond(self, n: int) -> float:
        """E[max(N − n, 0)], for n up to the length of the head."""
        return float(np.arange(len(self.head[n:])) @ self.head[n:]) + self._tail_moment(1, n)

    @cached_property
    def variance(self) -> float:
        return self.moment(2, about=self.moment(1))

    def _tail_moment(self, k: int, about: float) -> float:
        rows = [self._start @ self.repeats]
        for _ in range(k):
            rows.append(rows[-1] @ self._ratio @ self.repeats)
        binomial = [float(row.sum()) for row in rows]
        shift = float(len(self.head) - about)
        return sum(math.comb(k, i) * shift ** (k - i) * raw_moment(binomial[: i + 1]) for i in range(k + 1))


def from_ratios(ratios: Array) -> Array:
    """Terms with the given falling ratios of each to the one before, and 1 as the largest."""
    peak = np.count_nonzero(ratios > 1)
    terms = np.concatenate([np.cumprod(1 / ratios[:peak][::-1])[::-1], [1.0], np.cumprod(ratios[peak:])])
    return np.where(terms > _TINY, terms, 0)


def poisson(mean: float) -> tuple[int, Array]:
    """The first count that a Poisson variable takes in practice, and the probabilities from there on."""
    reach = 38 * math.sqrt(mean) + 150
    first = int(max(mean - reach, 0))
    terms = from_ratios(mean / np.arange(first + 1, int(mean + reach)))
    return first, terms / terms.sum()


def discounted(terms: Array, factor: float) -> Array:
    """Σ terms[j]·factor^(k − j) over j ≤ k, for each k."""
    sums, lag = terms.copy(), 1
    while lag < len(sums):
        sums[lag:] += factor**lag * sums[:-lag]
        lag *= 2
    return sums


def recur(kernel: Array, divisors: Array, inputs: Array | None = None) -> Array:
    """x with divisors[n]·x[n + 1] = inputs[n]·x[0] + Σ kernel[j]·x[n − j], up to a factor.

    With `inputs`, x[0] stays out of the sum. The terms may span more than the range of a float.
    """
    kernel = np.trim_zeros(kernel, "b")[: len(divisors)][::-1].copy()
    size, width = len(divisors), len(kernel)
    spend(f"a recursion over {size:,} states", size * (2e-6 + width / 4e9), 16 * size)
    feeds = np.zeros(size) if inputs is None else np.pad(inputs[:size], (0, max(size - len(inputs), 0)))
    x, origin, live = np.zeros(width + size + 1), 1.0, width
    x[width] = inputs is None
    for n, (divisor, feed) in enumerate(
        zip(np.maximum(divisors, 1e-150).tolist(), feeds.tolist(), strict=True)
    ):
        term = (feed * origin + kernel @ x[n + 1 : width + n + 1]) / divisor
        x[width + n + 1] = term if term > _TINY else 0
        if term > 1e100:
            x[live : width + n + 2] /= term
            origin /= term
            live += int(np.argmax(x[live : width + n + 2] > 0))
    x[width] = origin
    return x[width:] / x.max()


def maximum(logs: Complex, rate: float) -> tuple[Array, float]:
    """The law of the top M of a random walk with steps U, and the round-off in P(M = n)·exp(rate·n).

    E[z^M] = exp(C(z) − C(1)), where C has the positive powers of −log(1 − E[z^U]) (Wiener–Hopf).

    Args:
        logs: log(1 − E[z^U]) at the points of a real FFT, on the circle |z| = exp(rate).
        rate: One at which |E[z^U]| is below 1.
    """
    series = np.fft.irfft(-logs)
    half = len(series) // 2
    series[0], series[half:] = 0, 0
    tilted = np.fft.irfft(np.expm1(np.fft.rfft(series)))[:half]
    terms = np.append(1, np.maximum(tilted * np.exp(-rate * np.arange(half)), 0)[1:])
    return terms / terms.sum(), 1e-15 * float(np.abs(tilted).max() / terms.sum())


class Events(NamedTuple):
    """The number of events that a Poisson stream has during a random time."""

    exactly: Array
    """P(N = k)"""
    over: Array
    """P(N > k)"""
    rest: float
    """Σ P(N > k) over the k that these leave out."""


_REACH = 7.5
"""The Poisson term of k is below 1e-24 where the root of the mean is this far from that of k."""


def most_events(law: Law, rate: float, neglected: float = 0.0) -> int:
    """More events than the duration ever holds in practice, but for a share `neglected` of its mean."""
    last = np.argmax(law.at(law.edges).left < neglected * law.mean) if neglected else 0
    end = law.edges[last or -1]
    return int((math.sqrt(rate * end) + _REACH) ** 2)


def events(law: Law, rate: float, count: float) -> Events:
    """For the k below `count`, and below `most_events`.

    Without atoms, P(N > k) = ∫ P(T > t)·rate·Poisson(k; rate·t) dt, and likewise P(N ≤ k) from P(T ≤ t).
    """
    from scipy.special import gammainc

    count = int(min(count, most_events(law, rate)))
    spend(f"counting to {count:,}", memory=80 * count)
    if isinstance(law, Atoms):
        means = rate * law.jumps
        exactly = _mix(means, law.weights[None], count)[0]
        more, still_more = gammainc(count, means), gammainc(count + 1, means)
        rest = (means * more - count * still_more) @ law.weights
        return Events(exactly, tail_sums(np.append(exactly[1:], more @ law.weights)), max(rest, 0.0))
    roots = np.append(2.0 ** np.arange(-30, 0), np.arange(1, math.sqrt(count) + _REACH + 2))
    end = roots[-1] ** 2 / rate
    times, weights = gauss(between(0, end, law.edges, roots**2 / rate))
    at = law.at(times)
    within, over = _mix(rate * times, rate * weights * np.array([at.ended, at.lasting]), count)
    exactly = np.where(within < over, np.diff(within, prepend=0), -np.diff(over, prepend=1))
    exactly[0] = within[0]
    rest = rate * ((weights * at.lasting) @ gammainc(count, rate * times) + law.at(end).left)
    return Events(np.maximum(exactly, 0), over, float(rest))


def _mix(means: Array, weights: Array, count: int) -> Array:
    """Σ weights[:, i]·Poisson(k; means[i]) for k below `count`. The means are in order."""
    from scipy.special import gammaln

    chunk = max(min(256, 2_000_000 // len(means)), 1)
    firsts = np.arange(0, count, chunk)
    lows = np.searchsorted(means, np.maximum(np.sqrt(firsts) - _REACH, 0) ** 2)
    highs = np.searchsorted(means, (np.sqrt(firsts + chunk) + _REACH) ** 2)
    spend(f"{count:,} mixed Poisson probabilities", min(chunk, count) * float((highs - lows).sum()) / 5e7)
    mixed, logs = np.zeros((len(weights), count)), np.log(np.maximum(means, 1e-300))
    for first, low, high in zip(firsts.tolist(), lows, highs, strict=True):
        k = np.arange(first, min(first + chunk, count))
        terms = np.exp(np.outer(logs[low:high], k) - means[low:high, None] - gammaln(k + 1))
        mixed[:, k] = weights[:, low:high] @ terms
    return mixed

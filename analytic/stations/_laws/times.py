"""Distributions of waits and sojourns."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from analytic._arrays import Array
from analytic.stations._laws.counts import poisson
from analytic.stations._laws.durations import Law
from analytic.stations._laws.phases import Absorption

Estimate = tuple[float, float]
"""A value, and its absolute error."""


@dataclass(frozen=True)
class Time:
    """A random time T."""

    over: Callable[[float], Estimate]
    """P(T > t)"""
    jumps: Array = field(default_factory=lambda: np.zeros(0))
    """The positive times that have a probability of their own."""

    def quantile(self, share: float, scale: float) -> Estimate:
        """The least t with P(T ≤ t) ≥ `share`. The search starts from `scale`."""
        from scipy.optimize import brentq

        over, rest = cache(self.over), (1 - share) * (1 + 1e-13) + 2e-16

        def excess(time: float) -> float:
            return (over(time)[0] - rest) or -1e-300  # never 0, which would end the search on a plateau

        if excess(0.0) < 0:
            return 0.0, 0.0
        # The time lies between scale·2^low and scale·2^high, which a heavy tail can put far out.
        low = high = 0
        while excess(scale * 2.0**high) > 0:
            if high > 500:
                return scale * 2.0**high, math.inf
            low, high = high, 2 * high + 1
        while excess(scale * 2.0**low) < 0:
            if low < -500:
                return 0.0, 0.0
            low, high = 2 * low - 1, low
        while high > low + 1:
            middle = (low + high) // 2
            low, high = (middle, high) if excess(scale * 2.0**middle) > 0 else (low, middle)
        time = brentq(
            excess, scale * 2.0**low, scale * 2.0**high, xtol=1e-14 * scale * 2.0**high, maxiter=500
        )
        if (near := np.abs(self.jumps - time) <= 1e-9 * time).any():
            return float(self.jumps[near][0]), 0.0
        fall = over(time * (1 - 1e-4))[0] - over(time)[0]
        return time, (over(time)[1] + 4e-16) * 1e-4 * time / fall if fall > 0 else time


AT_ONCE = Time(lambda _: (0.0, 0.0))


def time_of(law: Law) -> Time:
    return Time(lambda t: (float(law.at(t).lasting), 0.0), law.jumps)


def phase_type(initial: Array, rates: Array, exits: Array) -> Time:
    chain = Absorption(initial, rates, exits)
    return Time(lambda t: (float(chain.split(t)[1]), 0.0))


def followed(first: tuple[Array, Array, Array], second: tuple[Array, Array, Array]) -> Time:
    """The sum of two times of phase type, of which the first may be 0."""
    (initial, rates, exits), (entry, later, ends) = first, second
    joined = np.block([[rates, np.outer(exits, entry)], [np.zeros((len(ends), len(exits))), later]])
    return phase_type(
        np.append(initial, max(1 - initial.sum(), 0) * entry), joined, np.append(0 * exits, ends)
    )


def stages(rate: float, more: Array, ratio: float = 0.0) -> Time:
    """A random number of exponential stages: more[k] is the chance of over k, and then falls by `ratio`."""

    def over(time: float) -> Estimate:
        if rate * time > 2 * len(more) + 2000 / (1 - ratio):
            return 0.0, 0.0
        first, terms = poisson(rate * time)
        k = first + np.arange(len(terms))
        last = np.minimum(k, len(more) - 1)
        return float(terms @ (more[last] * ratio ** (k - last))), 0.0

    return Time(over)

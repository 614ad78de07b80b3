"""Distribution functions of durations, and integrals over time that respect their kinks and jumps."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic._arrays import Array
from analytic.markov._finite import occupancy
from analytic.stations._laws.phases import Absorption, phases_of
from scenarios import (
    Deterministic,
    Duration,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    Hyperexponential,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)

TIE = 1e-12
"""Times that differ by less than this share are one time, as 0.1 + 0.2 and 0.3 are."""
NEVER = 1e-50
"""A time is followed until the chance of a longer one is this small."""


class At(NamedTuple):
    """A duration T, seen from each of some times t. No entry is found as 1 or the mean less another."""

    ended: Array
    """P(T ≤ t)"""
    lasting: Array
    """P(T > t)"""
    spent: Array
    """E[min(T, t)]"""
    left: Array
    """E[max(T − t, 0)]"""


class Law:
    """The distribution of a duration."""

    mean: float
    shortest, longest = 0.0, math.inf
    jumps: Array = np.zeros(0)
    """The times that have a probability of their own, in order."""

    def at(self, times: ArrayLike) -> At:
        raise NotImplementedError

    @cached_property
    def edges(self) -> Array:
        """Times between which a polynomial of low degree can stand for P(T > t). The last is its end."""
        return self.jumps


class Atoms(Law):
    """Finitely many times."""

    def __init__(self, times: Array, weights: Array) -> None:
        order = np.argsort(times)
        firsts = np.flatnonzero(np.diff(times[order], prepend=-1) > TIE * times[order])
        self.jumps = times[order][firsts]
        self.weights = np.add.reduceat(weights[order], firsts) / weights.sum()
        self.mean = float(self.jumps @ self.weights)
        self.shortest, self.longest = float(self.jumps[0]), float(self.jumps[-1])
        terms = np.array([self.weights, self.weights * self.jumps])
        self._below = np.pad(terms.cumsum(axis=1), ((0, 0), (1, 0)))
        self._above = np.pad(terms[:, ::-1].cumsum(axis=1)[:, ::-1], ((0, 0), (0, 1)))

    def at(self, times: ArrayLike) -> At:
        t = np.asarray(times, dtype=float)
        place = np.searchsorted(self.jumps, t * (1 + TIE), side="right")
        (ended, below), (lasting, above) = self._below[:, place], self._above[:, place]
        return At(ended, lasting, below + t * lasting, np.maximum(above - t * lasting, 0))

    def plus(self, other: "Atoms") -> "Atoms":
        """The sum of two independent times."""
        return Atoms(
            np.add.outer(self.jumps, other.jumps).ravel(), np.outer(self.weights, other.weights).ravel()
        )


class Density(Law):
    """A time with no atoms."""

    def __init__(self, duration: Duration) -> None:
        self._duration, self.mean = duration, duration.mean
        if isinstance(duration, Uniform):
            self.shortest, self.longest = duration.low, duration.high
        elif isinstance(duration, Pareto):
            self.shortest = duration.minimum

    def at(self, times: ArrayLike) -> At:
        from scipy.special import gammainc, gammaincc, ndtr

        t, mean = np.asarray(times, dtype=float), self.mean
        # `below` and `above` are the shares of the mean that the times on either side of t make up.
        match duration := self._duration:
            case Exponential() | Erlang() | Gamma():
                shape = 1 / duration.scv
                x = shape * t / mean
                ended, lasting, below, above = (
                    f(a, x) for a in (shape, shape + 1) for f in (gammainc, gammaincc)
                )
            case Weibull():
                with np.errstate(over="ignore"):
                    x, shape = (t / duration.scale) ** duration.shape, 1 + 1 / duration.shape
                ended, lasting = -np.expm1(-x), np.exp(-x)
                below, above = gammainc(shape, x), gammaincc(shape, x)
            case Lognormal():
                with np.errstate(divide="ignore"):
                    z = np.log(t / mean) / duration.log_sd + duration.log_sd / 2
                ended, lasting, below, above = map(ndtr, (z, -z, z - duration.log_sd, duration.log_sd - z))
            case Uniform():
                low, high = duration.low, duration.high
                gone, rest = np.clip(t, low, high) - low, high - np.clip(t, low, high)
                ended, lasting = gone / (high - low), rest / (high - low)
                spent = np.minimum(t, high) - gone * ended / 2
                return At(ended, lasting, spent, np.maximum(low - t, 0) + rest * lasting / 2)
            case Pareto():
                low, shape = duration.minimum, duration.shape
                log = -np.log(np.maximum(t / low, 1))
                spent = np.minimum(t, low) - low * np.expm1((shape - 1) * log) / (shape - 1)
                left = np.maximum(low - t, 0) + low * np.exp((shape - 1) * log) / (shape - 1)
                return At(-np.expm1(shape * log), np.exp(shape * log), spent, left)
            case Hyperexponential():
                probs, rates = np.array(duration.probs) / sum(duration.probs), np.array(duration.rates)
                done, going = -np.expm1(-t[..., None] * rates), np.exp(-t[..., None] * rates)
                return At(done @ probs, going @ probs, done @ (probs / rates), going @ (probs / rates))
            case _:
                whole, residual = (chain.split(t) for chain in self._chains)
                return At(*whole, mean * residual[0], mean * residual[1])
        return At(ended, lasting, mean * below + t * lasting, np.maximum(mean * above - t * lasting, 0))

    @cached_property
    def _chains(self) -> tuple[Absorption, Absorption]:
        """The time itself, and what is left of it at a random moment."""
        phases = phases_of(self._duration)
        assert phases is not None
        initial, rates, exits = phases
        residual = initial @ occupancy(rates, exits)
        return Absorption(initial, rates, exits), Absorption(residual / residual.sum(), rates, exits)

    @cached_property
    def edges(self) -> Array:
        from scipy.special import ndtri

        def score(times: Array) -> Array:
            ended, lasting = np.clip(self.at(times)[:2], NEVER, 1)
            return np.where(ended < lasting, np.maximum(ndtri(ended), -9), -ndtri(lasting))

        # A sum of n phases can be as sharp as 1/√n of its mean, and hide in a mixture.
        per_octave = math.ceil(math.sqrt(len(getattr(self._duration, "initial", "1"))) / 2)
        times = self.mean * 2 ** np.arange(-70, 180, 1 / per_octave)
        times = times[: np.count_nonzero(self.at(times).lasting > NEVER) + 1]
        ends = [0, self.shortest, min(self.longest, times[-1])]
        return refine(np.unique([*ends, *times[(times > ends[1]) & (times < ends[2])]]), score)


def law_of(duration: Duration) -> Law:
    if isinstance(duration, Deterministic | Empirical):
        times = np.array(duration.values if isinstance(duration, Empirical) else [duration.mean])
        return Atoms(times, np.ones(len(times)))
    return Density(duration)


def refine(edges: Array, measure: Callable[[Array], Array]) -> Array:
    """Halve the intervals between `edges` until a monotone `measure` changes by 1 at most over each."""
    values = measure(edges)
    for _ in range(45):
        wide = np.flatnonzero((np.abs(np.diff(values)) > 1) & (np.diff(edges) > 1e-10 * edges[1:]))
        if not wide.size:
            break
        middles = (edges[wide] + edges[wide + 1]) / 2
        edges, values = np.insert(edges, wide + 1, middles), np.insert(values, wide + 1, measure(middles))
    return edges


_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def gauss(edges: Array) -> tuple[Array, Array]:
    """Nodes and weights for an integral from the first of `edges` to the last."""
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + _NODES)).ravel(), (halves * _WEIGHTS).ravel()


def between(low: float, high: float, *edges: Array) -> Array:
    """The edges from `low` to `high`, these included, in order."""
    return np.unique(np.clip(np.concatenate([[low, high], *edges]), low, high))

"""The distribution and the mean of a passage time, from its transform.

The chain is cut at a depth that the passage is unlikely to reach in time, and the chance that it does
bounds the error of the cut.
"""

import math
from collections.abc import Iterator

import numpy as np

from analytic._arrays import Complex
from analytic._budget import budget, can_afford, spend
from analytic.markov._counting import Circle
from analytic.markov._laplace import FourierSeries
from analytic.retrial._counts import MAX_REACH, Counted
from analytic.retrial._passages import Discounted, FirstFailure, Passage
from analytic.retrial._settling import UNKNOWN, Estimate

_TERMS = 192
_BATCH = 500_000
"""The most entries of the chains that are solved side by side."""


class _Cut:
    """A passage's chain, cut at one depth."""

    def __init__(self, passage: Passage, counted: Counted, depth: int) -> None:
        self._passage, self.depth, queue = passage, depth, passage.queue
        self.reach = max(min(counted.service.shape[1], depth + 2), 16) if counted.complete else depth + 2
        size, width = queue.phases, self.reach + len(queue.arrivals)
        self._entries = size**2 * (3 * self.reach + depth + width)
        counting = 4 * self.reach * size * (queue.transform_seconds + 1e-8 * size * (10 + size / 4))
        self._seconds = counting + depth * (1e-6 + 1e-8 * width * size**2 * (1 + size / 16))
        """For one value of s."""

    def cost(self, terms: int) -> tuple[float, float]:
        """The seconds and bytes for so many values of s."""
        passes = min(terms, 1 + terms * self._entries // _BATCH)
        return terms * self._seconds + passes * self.depth * 7e-5, 200.0 * max(self._entries, _BATCH)

    def chains(self, s: Complex) -> Iterator[Discounted]:
        spend(f"a passage through {self.depth:,} levels", *self.cost(len(s)))
        circle = Circle(self._passage.queue.arrivals, self.reach, real=False)
        for piece in np.array_split(s, min(len(s), 1 + len(s) * self._entries // _BATCH)):
            yield self._passage.discounted(piece, circle, self.depth)

    def tail(self, s: Complex) -> Complex:
        return np.concatenate([chain.tail(chain.levels.occupancy(self.depth)) for chain in self.chains(s)])

    def chance_of_top(self, time: float) -> float:
        """Chernoff's bound on the probability that the passage gets to the top level by `time`."""
        powers = np.array([0.5, 3, 8, 12], dtype=complex)
        arriving = np.concatenate([chain.levels.arriving(self.depth) for chain in self.chains(powers / time)])
        return float(np.min(np.exp(powers.real) * (np.abs(arriving) + 1e-15)))


def _cuts(passage: Passage, counted: Counted, terms: int, growth: float) -> Iterator[_Cut]:
    """Ever deeper cuts, as long as `terms` values of the transform take half of the budget at most."""
    depth = 14
    while True:
        cut = _Cut(passage, counted, depth)
        seconds, memory = cut.cost(terms)
        if depth > 14 and (cut.reach > MAX_REACH or not can_afford(2 * seconds, memory)):
            return
        yield cut
        depth = round((depth + 2) * growth) - 2


class Tail:
    """P(T > t). One inversion serves for the times from a third of its own up, as a quantile needs many."""

    def __init__(self, passage: Passage, counted: Counted, accuracy: float) -> None:
        self._passage, self._counted, self._accuracy = passage, counted, accuracy
        self._times, self._probs = passage.atoms()
        self._series: list[tuple[FourierSeries, float]] = []
        """Each with the error of its cut."""

    def over(self, time: float) -> Estimate:
        if time <= self._passage.shortest:
            return Estimate(1 - self._probs[self._times <= time].sum(), 0.0, self._counted.precision)
        near = (found for found in self._series if time <= found[0].horizon <= 3.001 * time)
        if not (found := next(near, None) or self._invert(time)):
            return UNKNOWN
        series, chance = found
        value, error = series.at(time, self._accuracy / 2)
        value += self._probs[self._times > time].sum()
        return Estimate(min(max(value, 0.0), 1.0), chance + error, 1e-10 + 100 * self._counted.precision)

    def _invert(self, time: float) -> tuple[FourierSeries, float] | None:
        passage, service = self._passage, self._passage.queue.service
        for cut in _cuts(passage, self._counted, _TERMS, math.sqrt(2)):
            chance = cut.chance_of_top(time) * passage.stake(cut.depth, time)
            if chance <= max(self._accuracy / 4, 1e-12):
                break
        if chance > 0.1:
            return None

        def without_atoms(s: Complex) -> Complex:
            return cut.tail(s) + np.expm1(-np.outer(s, self._times)) @ self._probs / s

        most = int(_TERMS * np.clip(budget().seconds / 4 / cut.cost(_TERMS)[0], 1, 128))
        ripples = time / service.mean if service.scv < 0.05 else 0  # nearly fixed services leave steps
        least = int(np.clip(10 * ripples, _TERMS, 8 * _TERMS))
        self._series.append((FourierSeries(without_atoms, time, least, most), chance))
        return self._series[-1]


def mean_time(passage: FirstFailure, counted: Counted, accuracy: float) -> Estimate:
    """E[T]."""
    for cut in _cuts(passage, counted, 1, 2):
        (chain,) = cut.chains(np.zeros(1, dtype=complex))
        idle = chain.levels.occupancy(cut.depth)
        mean, chance = float(chain.tail(idle)[0].real), abs(chain.levels.arriving(cut.depth)[0])
        error = passage.error_of_mean(mean, idle[:, 0].real, chance)
        found = Estimate(mean, error, (1e-12 + 100 * counted.precision) * mean)
        if found.is_settled(accuracy * mean):
            break
    return found

"""A SimPy model's streams of random numbers, and the controls that they sum as they are drawn."""

import math
from array import array
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from itertools import chain, count, repeat
from operator import attrgetter, itemgetter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from scenarios import Duration
from sim._controls import FIRST_COUNT, MISS, MOST_ROWS, NAME, SQUARE, Controls, moments, outcomes
from sim._engine import Sums
from sim._simpy import random
from sim._simpy.tally import Tally

T = TypeVar("T")
Array = NDArray[np.float64]

_LARGEST_BLOCK = 512


class _Source:
    """A sampler, and the sums of its controls. Counts are logged at each draw and worked in by the block."""

    def __init__(
        self, block: random.Block, misses: Callable[[Any], Array], rows: int, variance: float, counts: int
    ) -> None:
        self.block, self._misses, self._variance = block, misses, variance
        self.logs = [array("d") for _ in range(counts)]
        self.unsummed: NDArray[Any] = np.zeros(0)
        """The rest of the block, from the first draw that is still in the logs."""
        self.rows = np.zeros((rows, FIRST_COUNT + counts + 1))

    def catch_up(self) -> Array:
        if drawn := len(self.logs[0]):
            misses, self.unsummed = self._misses(self.unsummed[:drawn]), self.unsummed[drawn:]
            self.rows[:, :FIRST_COUNT] += self._first_columns(misses)
            counts = np.array(self.logs)
            self.rows[:, FIRST_COUNT:-1] += misses @ counts.T
            self.rows[:, -1] += misses @ counts.sum(axis=0) ** 2
            for log in self.logs:
                del log[:]
        return self.rows

    def trial(self, rng: np.random.Generator, size: int) -> Array:
        return self._first_columns(self._misses(self.block(rng, size)))

    def _first_columns(self, misses: Array) -> Array:
        columns = np.zeros((len(misses), FIRST_COUNT))
        columns[:, MISS] = misses.sum(axis=1)
        if not math.isnan(self._variance):
            columns[:, SQUARE] = misses[0] @ misses[0] - misses.size * self._variance
        return columns


class Streams:
    """Each stream has a seed of its own, by the order in which the streams are asked for."""

    def __init__(self, seed: np.random.SeedSequence, watched: Sequence[Tally]) -> None:
        self._seed, self._watched, self._numbers = seed, watched, count()
        self._sources: list[_Source] = []

    def apart(self) -> "Streams":
        """Streams with other seeds, whose controls are summed with these."""
        other = copy(self)
        other._numbers = count(2**31)
        return other

    def durations(self, duration: Duration | None) -> Callable[[], float]:
        if duration is None:
            next(self._numbers)  # a variant that has this duration keeps the later streams
            return repeat(math.inf).__next__
        return self._times(random.durations(duration), moments(duration) if self._watched else None)

    def poisson(self, rate: float) -> Callable[[], float]:
        if not rate:
            return self.durations(None)
        return self._times(
            lambda rng, size: rng.standard_exponential(size) / rate, (1 / rate, 1 / rate / rate)
        )

    def choices(self, probs: Mapping[T, float]) -> Callable[[], T | None]:
        keys, block = np.fromiter([*probs, None], dtype=object), random.choices(list(probs.values()))
        first = np.array(outcomes(list(probs.values())))[:, None]
        source = self._source(
            block, lambda drawn: (drawn == np.arange(len(first))[:, None]) - first, len(first)
        )
        return self._stream(block, source, lambda drawn: keys[drawn].tolist())

    def uniforms(self) -> Callable[[], float]:
        return self._stream(np.random.Generator.random, None)

    def coins(self) -> Callable[[float], bool]:
        probs = array("d")

        def misses(drawn: Array) -> Array:
            logged = np.array(probs) if probs else 0.5  # a trial has no log, and tosses fair coins
            del probs[:]
            return ((drawn < logged) - logged)[None]

        source = self._source(np.random.Generator.random, misses, 1)
        draw, log = self._stream(np.random.Generator.random, source), probs.append

        def happens(prob: float) -> bool:
            drawn = draw()
            log(prob)
            return drawn < prob

        return happens if source else lambda prob: draw() < prob

    def _times(self, block: random.Block, known: tuple[float, float] | None) -> Callable[[], float]:
        return self._stream(block, known and self._source(block, lambda x: (x - known[0])[None], 1, known[1]))

    def _source(
        self, block: random.Block, misses: Callable[[Any], Array], rows: int, variance: float = math.nan
    ) -> _Source | None:
        if not (self._watched and 0 < rows <= MOST_ROWS - sum(len(one.rows) for one in self._sources)):
            return None
        self._sources.append(_Source(block, misses, rows, variance, len(self._watched)))
        return self._sources[-1]

    def _stream(
        self, block: random.Block, source: _Source | None, plain: Callable[[Any], Any] = attrgetter("data")
    ) -> Callable[[], Any]:
        """`plain` turns a block into Python's own values. A view does so in a quarter of a list's memory."""
        number = next(self._numbers)

        def blocks() -> Iterator[Any]:
            rng, size = self._generator(number), 16
            while True:
                drawn = block(rng, size)
                if source:
                    source.catch_up()
                    source.unsummed = drawn
                yield plain(drawn)
                size = min(2 * size, _LARGEST_BLOCK)

        values = chain.from_iterable(blocks())
        if not source:
            return values.__next__
        # These iterators read and log the counts at each draw without running any Python code.
        pairs = zip(source.logs, self._watched, strict=True)
        logging = [map(log.append, map(attrgetter("count"), repeat(tally))) for log, tally in pairs]
        return map(itemgetter(0), zip(values, *logging, strict=False)).__next__

    def _generator(self, *key: int) -> np.random.Generator:
        seed = self._seed
        return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, *key)))

    def sums(self) -> Sums:
        if not self._watched:
            return {}
        rows = [
            np.zeros((0, FIRST_COUNT + len(self._watched) + 1)),
            *(one.catch_up() for one in self._sources),
        ]
        counts = np.array([tally.count for tally in self._watched], dtype=float)
        return {NAME: Controls(np.concatenate(rows), counts, self._trial)}

    def _trial(self, size: int) -> Array:
        rng = self._generator(0, 0)
        return np.concatenate([np.zeros((0, FIRST_COUNT)), *(one.trial(rng, size) for one in self._sources)])

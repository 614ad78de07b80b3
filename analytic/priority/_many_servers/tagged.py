"""Several servers with exponential service: the times of one tagged job, in any line.

Those who join its line later, or a lower one, never delay the job. So it faces the chain with their arrivals
stopped, from the steady state. Without preemption it starts when a server comes free and nobody waits ahead
of it. With preemption it is in service whenever the others leave a server free.

While every server is busy, that chain has the first-passage transform G(s) from one job fewer in the job's
queue, and N(s) = T + s − U(s) − A·G(s) in the terms of `censoring`, without the line's own arrivals λ.
Let v(s) be the transform of the time until nobody waits ahead, by the phase then. One more job ahead
multiplies it by G(s), so the balance equations give, like the Pollaczek-Khinchine formula,

    v(s)·(s − λ·(I − G(s))) = b·(N(s) − N),

where b is the steady state with nobody waiting ahead, and N is that of the whole chain. No queue is cut off.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from analytic._arrays import Array, Complex
from analytic._budget import spend
from analytic.priority._many_servers.censoring import (
    Stage,
    book,
    excursion_series,
    excursions,
    first_passage,
    padded,
)
from analytic.priority._many_servers.function import ManyServers, at_points
from analytic.priority._queue import Queue, Time, busy_servers, merged


class _Level(NamedTuple):
    """The states in which the others leave a server free, and keep a given number busy."""

    probabilities: Array
    fills: Array
    """The rates to the next level, by arrivals above the tagged job's line."""
    frees: Array
    """The rates to the level before."""


class _Tagged:
    """The job's times, from what a subclass knows of the periods in which every server is busy."""

    noise = 1e-15
    """The absolute error of the last transform."""

    def __init__(self, queue: Queue, mean: float) -> None:
        self._mean, self._servers = mean, queue.servers
        self._interrupted = queue.preemptive and len(queue.lines) > 1
        rates = merged(queue.lines)
        self._pace = sum(rates.values()) + queue.servers / min(kind.mean for kind in rates)

    def _all_busy(self, s: Complex) -> tuple[Complex, Complex]:
        """v(s), and from each phase the transform of the time until a server is free, by the state then."""
        raise NotImplementedError

    def _levels(self) -> Iterator[_Level]:
        raise NotImplementedError

    @property
    def _p_free(self) -> float:
        raise NotImplementedError

    def p_zero(self, time: Time) -> float:
        return float(self.transform(time, np.array([1e30 * self._pace + 0j]))[0].real)

    def transform(self, time: Time, s: Complex) -> Complex:
        ahead, release = self._all_busy(s)
        if time == "start" or not self._interrupted:
            start = self._p_free + (ahead @ release).sum(axis=(1, 2))
            return start / (1 + s * self._mean) if time == "sojourn" else start

        # By block elimination, the transform from a level is `ends` + `rises`·(that from the next level),
        # and the part of the answer from the levels so far is `total` + `onward`·(the same).
        clock = (s if time == "sojourn" else np.zeros(1))[:, None, None]
        ends, rises, onward = np.zeros((1, 0, 1)), np.zeros((1, 0, 1)), np.zeros((1, 1, 1))
        total = np.zeros((1, 1, 1))
        for busy, (probabilities, fills, frees) in enumerate(self._levels(), 1):
            size = len(probabilities)
            book(4 * len(clock), size, 4)
            leaving = np.diag(fills.sum(axis=1) + frees.sum(axis=1)) + (clock + 1 / self._mean) * np.eye(size)
            staying, ends = leaving - frees @ rises, 1 / self._mean + frees @ ends
            if busy == self._servers:
                staying = staying - fills @ release
            times = np.linalg.inv(staying)
            ends, rises, onward = times @ ends, times @ fills, onward + probabilities
            total, onward = total + onward @ ends, onward @ rises
        return np.asarray((total + ahead @ release @ ends)[:, 0, 0], dtype=complex)


class CommonRate(_Tagged):
    """With preemption and one service rate, only the number of the others matters: a birth-death chain."""

    method = "tagged job in a birth-death chain"

    def __init__(self, queue: Queue, mean: float) -> None:
        from scipy.special import gammaln

        super().__init__(queue, mean)
        self._load, self._above = queue.load, sum(merged(queue.lines[:-1]).values())
        counts = np.arange(queue.servers + 1)
        logs = counts * math.log(queue.load * queue.servers) - gammaln(counts + 1)
        weights = np.exp(logs - logs.max())
        self._probabilities = weights / (weights[:-1].sum() + weights[-1] / (1 - queue.load))
        self.noise = 1e-15 * (1 / (1 - queue.load) + math.sqrt(queue.servers))

    @property
    def _p_free(self) -> float:
        return float(self._probabilities[:-1].sum())

    def _all_busy(self, s: Complex) -> tuple[Complex, Complex]:
        s, up, down = s[:, None, None], self._above, self._servers / self._mean
        near, far = (math.sqrt(down) - math.sqrt(up)) ** 2, (math.sqrt(down) + math.sqrt(up)) ** 2
        root = np.sqrt(s + near) * np.sqrt(s + far)
        passage = 2 * down / (s + up + down + root)
        return self._probabilities[-1] / (1 - self._load * passage), passage

    def _levels(self) -> Iterator[_Level]:
        spend(f"a tagged job on {self._servers:,} servers", 3e-5 * self._servers)
        for busy, probability in enumerate(self._probabilities[:-1]):
            frees = np.full((1, min(busy, 1)), busy / self._mean)
            yield _Level(np.array([probability]), np.array([[self._above]]), frees)


class UnlikeRates(_Tagged):
    """A job of the line `rank` of a solved queue."""

    method = "tagged job, matrix-analytic"

    def __init__(self, model: ManyServers, rank: int, mean: float) -> None:
        super().__init__(model.queue, mean)
        self._model, self._rank, self._stage = model, rank, model.chain.stages[rank]
        self._nobody_ahead = model.without_queues_up_to(rank)
        self._just_above = _in_time(model.chain.stages[:rank], model.queue)

    @property
    def _p_free(self) -> float:
        return float(sum(level.sum() for level in self._model.when_free))

    def _all_busy(self, s: Complex) -> tuple[Complex, Complex]:
        stage, above = self._stage, self._just_above
        same = np.eye(len(stage.joins))
        if above is None:  # no line is above, so the queue's generating function is rational
            self.noise = self._model.noise / 10
            start = self._model.first_line_busy(1 - s / stage.rate).sum(axis=-1)
            return start[:, None, None], np.ones((1, 1, 1), dtype=complex)
        returns = padded(above(s), len(same)) + stage.swaps
        s, pushes = s[:, None, None], stage.joins - stage.rate * same
        staying = stage.leaving + (s - stage.rate - stage.rate_below) * same - returns
        passage = first_passage(stage.starts, staying, pushes)
        staying = staying - pushes @ passage
        whole = stage.leaving - stage.rate_below * same - stage.excursions.sum(axis=0)
        inverse = np.linalg.inv(s * same - stage.rate * (same - passage))
        # Where that matrix is nearly singular the right side nearly vanishes, and round-off grows.
        growth = 1 + self._pace * float(np.abs(inverse).sum(axis=2).max()) * self._nobody_ahead.sum()
        self.noise = (self._model.residual + 2e-15) * growth
        ahead = (self._nobody_ahead @ (staying - whole))[:, None, :] @ inverse
        if not self._interrupted:
            return ahead, passage
        return ahead, np.linalg.inv(staying) @ self._model.chain.phases.rates("free", self._servers)

    def _levels(self) -> Iterator[_Level]:
        phases = self._model.chain.phases
        for busy, probabilities in enumerate(self._model.when_free):
            frees = phases.rates("free", busy) if busy else np.zeros((1, 0))
            yield _Level(probabilities, phases.rates("fill from above", busy), frees)


def _in_time(stages: list[Stage], queue: Queue) -> Callable[[Complex], Complex] | None:
    """H of the last of these stages, as a function of any s with Re s ≥ 0.

    The series that count lower arrivals converge only on a disc. Those in (θ − s)/(θ + s) converge on the
    half plane, and fastest if θ lies between the slowest rate of decay and the fastest.
    """
    if len(stages) < 2:  # the first line's H needs no series
        return (lambda s: excursions(stages[0], 1 - s / stages[0].rate_below)) if stages else None
    series, theta, load = np.zeros((1, 0, 0)), 0.0, 0.0
    for stage, line in zip(stages, queue.lines, strict=False):
        above = padded(series, len(stage.joins))
        above[0] += stage.swaps
        in_time = replace(stage, above=above, theta=theta)
        load += busy_servers(line) / queue.servers
        theta = float(stage.leaving.max()) * (1 - math.sqrt(load)) * math.sqrt(2 / stage.stiffness)
        series = excursion_series(in_time, load, theta)

    def at(s: Complex) -> Complex:
        book(len(s) * len(series) / 20, series.shape[1], 10)
        return at_points(series, (theta - s) / (theta + s))

    return at

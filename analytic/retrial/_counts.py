"""The arrivals during services and repairs, which are the idle chain's jumps, and where they drive it."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from analytic._arrays import EPSILON, Array, tail_sums
from analytic._budget import can_afford, spend
from analytic.markov._counting import Circle
from analytic.markov._drift import UNBOUNDED, Beyond, lyapunov
from analytic.markov._finite import stationary
from analytic.markov._levels import Levels
from analytic.retrial._model import IdleChain, Queue
from analytic.retrial._moments import binomials, poisson_counts

MAX_REACH = 16_384
"""The most arrivals during one service that are told apart."""


class Counted:
    """The counts up to `reach`. Leading axes hold two twins, of which the second is pushed by round-off."""

    def __init__(self, queue: Queue, reach: int) -> None:
        spend(f"counting up to {reach:,} arrivals in {queue.phases} phases", *_cost(queue, reach))
        circle = Circle(queue.arrivals, reach, real=True)
        work, repair = queue.tails(circle.points)
        service_loss, repair_loss = queue.losses(circle.points, (work, repair))
        functions = [-service_loss, work, queue.fail_rate * work * repair, -repair_loss, repair]
        blocks, noise, self.complete = circle.counts(
            np.array(functions if queue.idle_fail_rate else functions[:3])
        )
        stiffness = np.abs(circle.points).max() * queue.holding_time
        self.precision = 4 * EPSILON * circle.condition * (2 + stiffness)
        push = noise + self.precision * np.abs(blocks).max(axis=(2, 3))
        push[:, 0] *= -1
        twins = np.stack([blocks, blocks], axis=1)
        twins[:, 1] += push[..., None, None] * np.random.default_rng(0).uniform(0.5, 2, blocks.shape)
        twins[::3, :, 0] += np.eye(queue.phases)
        self.service, self.working, self.interrupted, *idle = twins
        self.repair: Array | None = idle[0] if idle else None
        self.in_repair: Array = idle[1] if idle else 0 * self.working
        self.queue, self.reach = queue, reach
        self.chain = IdleChain(queue, self.service, self.repair)
        none = np.zeros((2, queue.phases))
        self.levels = Levels(lambda level: (*self.chain.rates(queue.attempts(level)), none))

    @classmethod
    def first(cls, queue: Queue) -> "Counted":
        """The counts in full if they are short, and otherwise their beginning."""
        counted = cls(queue, 64)
        return counted if counted.complete else counted.wider() or counted

    def wider(self) -> "Counted | None":
        """Counts that reach further, if those are within the limits."""
        for reach in (4 * self.reach, 2 * self.reach):
            seconds, memory = _cost(self.queue, reach)
            if reach <= MAX_REACH and can_afford(3 * seconds, memory):
                return Counted(self.queue, reach)
        return None

    def starts_when_saturated(self, attempts: float) -> float:
        """The rate of arrivals at an idle server, if the orbit is never empty and retries at one rate."""
        return float(stationary(np.maximum(self._jumps(attempts).sum(axis=0), 0)) @ self.queue.batch_rates)

    def drains(self, level: int) -> bool:
        """Whether the orbit shrinks on average at the slowest rate of retrials from `level` up."""
        queue, attempts = self.queue, self.queue.least_attempts(level)
        starts = attempts + self.starts_when_saturated(attempts)
        return bool(queue.job_rate * queue.cycle(starts) < starts)

    def beyond(self, idle: Array, order: int) -> Beyond:
        """What a chain leaves out whose levels have the probabilities `idle`, for moments up to `order`.

        The rates are linear in that of the retrials, so a drift at the least and at an infinite one is
        a drift at every level further up.
        """
        queue, depth = self.queue, len(idle) - 1
        least = queue.least_attempts(depth)
        fresh = self._jumps(0.0)
        retried = np.zeros_like(fresh)
        retried[: self.service.shape[1]] = self.service[0]
        # Per unit of all time, and not of idle time alone.
        options = [(fresh + least * retried) / queue.cycle(least + queue.batch_rates)[:, None]]
        if queue.retrial_rate or depth < len(queue.orbit_rates):
            options.append(retried / queue.holding_time)
        jumps, steps = np.array(options), np.arange(-1, len(fresh) - 1)

        def generators(s: float) -> Array:
            folded = jumps.sum(axis=1)
            folded -= folded.sum(axis=2, keepdims=True) * np.eye(queue.phases)
            return folded + np.tensordot(jumps, np.expm1(s * steps), axes=(1, 0))

        if not (found := lyapunov(generators, 2 * (order + 1) / (depth + len(fresh)))):
            return UNBOUNDED
        growth, v = found
        below = np.arange(1, min(depth, len(fresh) - 2) + 1)
        flow = 0.0
        for blocks, rates in ((fresh, 1.0), (retried, queue.attempts(depth - below))):
            weighted = np.maximum(blocks, 0) @ v * np.exp(growth * steps)[:, None]
            far_enough = tail_sums(weighted)[below + 1]
            flow += np.sum(rates * np.exp(-growth * below) * (idle[depth - below] * far_enough).sum(axis=1))
        return Beyond(float(flow), growth, depth + len(fresh))

    def unseen(self, order: int) -> Array:
        """What was cut off as round-off from E[C(N, j)] for j = 1 … `order`, with N the counts, per job.

        A time can be too rare for the counts to show it, and yet so long that it matters. Under Poisson
        arrivals the moments of the counts follow from those of the durations, so it shows here.
        """
        counted, queue = self._under_poisson, self.queue
        missed = np.full(order + 1, 0.0 if counted.complete else math.inf)
        spells = zip((counted.service, counted.repair), poisson_counts(queue, order + 1), strict=True)
        for (blocks, exact), per_job in zip(spells, (1, queue.idle_fail_rate / queue.job_rate), strict=True):
            if blocks is not None:
                missed += per_job * np.abs(exact - binomials(blocks.shape[1], order + 1) @ blocks[0, :, 0, 0])
        return missed[1:]

    @cached_property
    def _under_poisson(self) -> "Counted":
        if len(self.queue.arrivals) == 2 and self.queue.phases == 1:
            return self
        poisson = np.array([[[-1.0]], [[1.0]]]) * self.queue.job_rate
        counted = Counted(replace(self.queue, arrivals=poisson), self.reach)
        return counted if counted.complete else counted.wider() or counted

    def _jumps(self, attempts: float) -> Array:
        """The blocks of the first twin for a change of the orbit by −1, 0, 1, …."""
        down, row = self.chain.rates(attempts)
        return np.concatenate([down[:1], row[0].reshape(len(down[0]), -1, len(down[0])).swapaxes(0, 1)])


def _cost(queue: Queue, reach: int) -> tuple[float, float]:
    """Seconds and bytes, for transforms and an eigensystem at each of 2·`reach` points."""
    size, batches = queue.phases, len(queue.arrivals)
    at_point = 2 * size * queue.transform_seconds + 1e-8 * size**2 * (100 + size + batches * (1 + size / 50))
    return 2 * reach * at_point, 1000.0 * (reach + batches / 8) * size**2

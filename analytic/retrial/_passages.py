"""The transforms of some times: to the first failure, of a busy period, and of a job's stay and its parts.

Each is the idle chain once more, with every jump discounted by exp(−s·time) and a way out of the chain
(Theorems 7 and 9 of Li, Ying and Zhao 2006). The leading axis of every array runs over s.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from analytic._arrays import Array, Complex, poisson_probs
from analytic._transforms import laplace, laplace_of_tail
from analytic.markov._counting import Circle, counting_probabilities
from analytic.markov._levels import Levels, Numbers, side_by_side
from analytic.retrial._model import IdleChain, Queue
from analytic.retrial._stationary import State, Steady
from scenarios import Deterministic, Duration, Empirical, Pareto, Uniform

_ATOMS = 500


class Discounted(NamedTuple):
    levels: Levels
    tail: Callable[[Complex], Complex]
    """∫ exp(−st)·P(T > t) dt, from the `occupancy` of the levels."""


@dataclass
class Passage:
    """A random time T of the queue."""

    queue: Queue

    def discounted(self, s: Complex, circle: Circle, depth: int) -> Discounted:
        raise NotImplementedError

    def stake(self, depth: int, time: float) -> float:
        """How much P(T > `time`) can be off for a passage that has got to the top level."""
        return 1.0

    @property
    def shortest(self) -> float:
        """Up to this time, T takes no values but its atoms."""
        return 0.0

    def atoms(self) -> tuple[Array, Array]:
        """The values that T takes with a probability of their own, and those probabilities."""
        return np.zeros(0), np.zeros(0)

    def _levels(
        self, chain: IdleChain, start: Complex, leaks: Complex, lost: Complex, end: int = -1
    ) -> Levels:
        """A chain that is left at the rates `leaks`, and in a share `lost` of its services.

        The step down from level `end` leaves it too.
        """
        leaks, lost = leaks[:, None] + lost[:, None] * self.queue.batch_rates, lost[:, None]

        def rates_from(level: int) -> tuple[Complex, Complex, Complex]:
            attempts, ending = self._attempts(level)
            down, row = chain.rates(attempts)
            if level == end:
                return 0 * down, row, leaks + attempts * lost + down.sum(axis=-1)
            return down, row, leaks + attempts * lost + ending

        return Levels(rates_from, side_by_side(start))

    def _attempts(self, level: Any) -> tuple[Any, Any]:
        """The rates of the retrials that stay in the chain and of those that leave it, by level."""
        return self.queue.attempts(level), 0.0


class FirstFailure(Passage):
    """From an empty system."""

    def discounted(self, s: Complex, circle: Circle, depth: int) -> Discounted:
        queue = self.queue
        rates = circle.points + (s + queue.fail_rate)[:, None, None]
        work = laplace_of_tail(queue.service, rates)
        chain = IdleChain(queue, _counts(circle, circle.apply(rates * work)))
        working = laplace_of_tail(queue.service, s + queue.fail_rate)
        start = np.tile(queue.initial_phase.astype(complex), (len(s), 1, 1, 1))

        def tail(idle: Complex) -> Complex:
            starts = (
                queue.attempts(np.arange(len(idle))) @ idle.sum(axis=2) + idle.sum(axis=0) @ queue.batch_rates
            )
            return idle.sum(axis=(0, 2)) + starts * working

        lost = (s + queue.fail_rate) * working
        return Discounted(self._levels(chain, start, s + queue.idle_fail_rate, lost), tail)

    def error_of_mean(self, mean: float, idle: Array, chance_of_top: float) -> float:
        """A bound on what the top level does to the `mean`, given the mean time in each `idle` state.

        A run that gets there has no longer to go than one that serves only new arrivals, from the worst
        phase. And the balance of jobs tells how many the top has swallowed.
        """
        queue, orbit = self.queue, np.arange(len(idle))
        gap = float(np.linalg.solve(-queue.arrivals[0], np.ones(queue.phases)).max())
        working = float(laplace_of_tail(queue.service, queue.fail_rate).real)
        fails = queue.fail_rate * working
        by_chance = chance_of_top * (gap + working) / fails if fails else math.inf
        starts = queue.attempts(orbit) * idle.sum(axis=1) + idle @ queue.batch_rates
        ends = fails * starts + queue.idle_fail_rate * idle.sum(axis=1)
        # The excess of the phase makes the arrivals up to a stopping time `job_rate` times that time.
        last = (
            queue.idle_fail_rate * idle.sum(axis=0) @ queue.excess + fails * starts.sum() * queue.excess.min()
        )
        arrived = queue.job_rate * mean + queue.initial_phase @ queue.excess - last
        swallowed = abs(arrived - (1 - fails) * starts.sum() - orbit @ ends)
        return min(by_chance, float(swallowed) * (gap + queue.holding_time / (1 - queue.load)))


class _Spells:
    """Services with their repairs, and repairs of an idle server, discounted at each s."""

    def __init__(self, queue: Queue, s: Complex, circle: Circle) -> None:
        self.rates = circle.points + s[:, None, None]
        self.service_loss, self.repair_loss = queue.losses(self.rates)
        self.service = _counts(circle, circle.apply(self.service_loss))
        repair = _counts(circle, circle.apply(self.repair_loss)) if queue.idle_fail_rate else None
        self.chain = IdleChain(queue, self.service, repair)
        self.lost, repair_lost = queue.losses(s)
        self.leaks = s + queue.idle_fail_rate * repair_lost


@dataclass
class BusyPeriod(Passage):
    """From an arrival at an empty system until it is empty again, over all busy periods."""

    steady: Steady
    state: State

    def discounted(self, s: Complex, circle: Circle, depth: int) -> Discounted:
        spells = _Spells(self.queue, s, circle)
        empty = self.state.empty[None] / self.state.openings
        start: Numbers = empty @ spells.chain.after_arrival
        if self.queue.idle_fail_rate:
            start[:, : circle.reach + 1] += self._after_repair(spells, circle, empty)
        # After a repair the jobs are all in the orbit, so only a service can end with none left.
        over = start[:, 0].sum(axis=(1, 2))
        start[:, 0] = 0
        last_service = self.queue.attempts(1) * spells.service[:, 0].sum(axis=-1)
        levels = self._levels(spells.chain, start, spells.leaks, spells.lost, end=1)
        return Discounted(levels, lambda idle: (1 - over - np.sum(idle[1] * last_service, axis=1)) / s)

    def _after_repair(self, spells: _Spells, circle: Circle, empty: Array) -> Numbers:
        """The orbit at the end of a repair during which the busy period began.

        Y = E ∫ exp(D₀u)·D₊(z)·exp((D(z) − s)(R − u)) du solves D₀Y − Y(D(z) − s) = V₀D₊ − D₊V(z, s).
        """
        queue, counts = self.queue, self.steady.counted.repair
        assert counts is not None
        shifted = queue.arrivals[0].T + spells.rates[..., None, None] * np.eye(queue.phases)
        rows = empty @ counts[0, 0] - (1 - spells.repair_loss)[..., None] * empty
        rows = np.linalg.solve(shifted, rows[..., None])[..., 0]
        entering = (circle.polynomial(queue.arrivals) - queue.arrivals[0]) @ circle.right
        values = np.einsum("szbi,zib->szb", rows, entering)[..., None, :] @ circle.left
        return queue.idle_fail_rate * circle.coefficients(values)

    @property
    def shortest(self) -> float:
        return _shortest(self.queue.service)

    def atoms(self) -> tuple[Array, Array]:
        """Those of one job that is served while no other arrives."""
        from scipy.linalg import expm

        times, probs = _holding_atoms(self.queue)
        alone = self.state.empty @ self.queue.arrivals[1] / self.state.openings
        return times, probs * [(alone @ expm(self.queue.arrivals[0] * time)).sum() for time in times]


@dataclass
class Delay(Passage):
    """The time until a job's service starts.

    The level counts the others in the orbit, and its own retrial leaves the chain. Each job in the orbit is
    as likely as any other to make an attempt.
    """

    steady: Steady
    state: State

    def __post_init__(self) -> None:
        scale = self.state.scale / self.queue.job_rate
        self._idle, self._starts = scale * self.steady.idle[:, 0], scale * self.steady.starts()
        self._at_once = self._idle.sum(axis=0) @ self.queue.batch_rates

    def discounted(self, s: Complex, circle: Circle, depth: int) -> Discounted:
        queue, spells = self.queue, _Spells(self.queue, s, circle)
        sizes = np.arange(len(queue.arrivals))[:, None, None]
        joining = circle.left @ circle.polynomial((sizes * queue.arrivals)[1:]) @ circle.right  # D′(z)

        def rest_of_spell(loss: Complex, undiscounted: Complex) -> Complex:
            """E ∫ exp(D(z)u)·D′(z)·exp((D(z) − s)(T − u)) du, by divided differences."""
            slopes = (loss[..., None, :] - undiscounted[..., None]) / (
                spells.rates[..., None, :] - circle.points[..., None]
            )
            return circle.coefficients(circle.right @ (joining * slopes) @ circle.left)

        service_loss, repair_loss = queue.losses(circle.points)
        followers = np.zeros((len(self._idle) + len(sizes), queue.phases))  # a batch's other jobs
        for others, block in enumerate(queue.arrivals[2:]):
            followers[others : others + len(self._idle)] += (others + 1) * self._idle @ block
        start = _spread(self._starts, rest_of_spell(spells.service_loss, service_loss), depth)
        start += _spread(followers, spells.service, depth)
        if queue.idle_fail_rate:
            start += _spread(
                queue.idle_fail_rate * self._idle, rest_of_spell(spells.repair_loss, repair_loss), depth
            )

        def tail(idle: Complex) -> Complex:
            retried = self._attempts(np.arange(len(idle)))[1] @ idle.sum(axis=2)
            return (1 - (self._at_once + retried) * self._after_start(s)) / s

        return Discounted(self._levels(spells.chain, start, spells.leaks, spells.lost), tail)

    def _attempts(self, level: Any) -> tuple[Any, Any]:
        each = self.queue.attempts(level + 1) / (level + 1)
        return level * each, each

    def _after_start(self, s: Complex) -> Complex:
        """The transform of the part of T that follows the start of the service."""
        return np.ones_like(s)

    def stake(self, depth: int, time: float) -> float:
        return self.queue.chance_of_turn(depth, time)

    def atoms(self) -> tuple[Array, Array]:
        """Those of a job that is served on arrival."""
        return np.zeros(1), np.array([self._at_once])


class Wait(Delay):
    """A job's time in the orbit, and at its server during repairs."""

    def _after_start(self, s: Complex) -> Complex:
        return laplace(self.queue.service, self.queue.fail_rate * self.queue.losses(s)[1])

    def atoms(self) -> tuple[Array, Array]:
        """Those of no failure, and with fixed repair times of any number."""
        queue = self.queue
        if isinstance(queue.repair, Deterministic) and queue.fail_rate:
            failures = np.array([[[-1.0]], [[1.0]]]) * queue.fail_rate
            probs = counting_probabilities(failures, queue.service, _ATOMS).ravel()[:-1]
            return _heaviest(queue.mean_repair * np.arange(_ATOMS, dtype=float), probs * self._at_once)
        lasting = np.mean(np.array(queue.repair.values) > 0) if isinstance(queue.repair, Empirical) else 1
        return np.zeros(1), self._at_once * laplace(queue.service, [queue.fail_rate * lasting]).real


class Sojourn(Delay):
    """A job's whole stay."""

    def _after_start(self, s: Complex) -> Complex:
        return 1 - self.queue.losses(s)[0]

    @property
    def shortest(self) -> float:
        return _shortest(self.queue.service)

    def atoms(self) -> tuple[Array, Array]:
        times, probs = _holding_atoms(self.queue)
        return times, probs * self._at_once


def _counts(circle: Circle, loss: Complex) -> Complex:
    """The coefficients of I − loss."""
    blocks = -circle.coefficients(loss)
    blocks[:, 0] += np.eye(blocks.shape[-1])
    return blocks


def _spread(measure: Array, counts: Complex, depth: int) -> Complex:
    """Where a measure over the levels ends up after jumps by `counts`, with all above `depth` at `depth`."""
    from scipy.fft import fft, ifft, next_fast_len

    measure = np.vstack([measure[:depth], measure[depth:].sum(axis=0)])
    size = next_fast_len(depth + counts.shape[1])
    ends = ifft(fft(measure, size, axis=0)[:, None, :] @ fft(counts, size, axis=1), axis=1)
    ends[:, depth] = ends[:, depth:].sum(axis=1)
    return ends[:, : depth + 1]


def _shortest(duration: Duration) -> float:
    match duration:
        case Deterministic():
            return duration.mean
        case Empirical():
            return min(duration.values)
        case Uniform():
            return duration.low
        case Pareto():
            return duration.minimum
    return 0.0


def _holding_atoms(queue: Queue) -> tuple[Array, Array]:
    """The heaviest atoms of a service with its repairs. With random repairs, those with no failure."""
    if not isinstance(queue.service, Deterministic | Empirical):
        return np.zeros(0), np.zeros(0)
    values = queue.service.values if isinstance(queue.service, Empirical) else [queue.service.mean]
    times, probs = _heaviest(*np.unique(values, return_counts=True))
    failures = np.arange(_ATOMS if isinstance(queue.repair, Deterministic) else 1)[:, None]
    probs = probs / len(values) * poisson_probs(failures, queue.fail_rate * times)
    return _heaviest((times + failures * queue.mean_repair).ravel(), probs.ravel())


def _heaviest(times: Array, weights: Numbers) -> tuple[Array, Array]:
    kept = np.argsort(-weights)[: min(_ATOMS, np.count_nonzero(weights > 1e-16))]
    return times[kept], weights[kept]

"""The steady state, from a chain that is made deeper until what it leaves out is too small to matter.

Each metric is found in two ways, and the one with the smaller error is kept.

- By summing over the chain (Theorem 8 of Li, Ying and Zhao 2006). The drift above the top level bounds what
  lies there, and the durations' exact moments show what the counts have missed.
- From the generating function, whose balance of flows and moments covers a tail too long for the chain. Its
  error spans what the balance leaves open: how far out that tail lies, and in which phase.

Both errors also hold the change from the last depths, and the round-off of a twin chain whose counts are
pushed by more than their own error.
"""

import contextlib
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from analytic._arrays import EPSILON, Array
from analytic._budget import can_afford, spend
from analytic._metrics import TAILS, order_of
from analytic.markov._drift import Beyond
from analytic.retrial._counts import Counted
from analytic.retrial._moments import Expansion, Moments
from analytic.retrial._settling import UNKNOWN, Estimate, settle
from scenarios import Metric

PASSAGES = ("p_busy_period_over", *TAILS)
SERVER_STATES = {"working": np.array([0, 1, 0, 0]), "down": np.array([0, 0, 1, 1])}
"""Over the states idle, working, under repair with a job and under repair without."""
_HOLDS_JOB = np.array([0, 1, 1, 0])
_HEAVY = 1e-5
"""The accuracy that will do under a heavy tail."""


class State(NamedTuple):
    """The steady state as one depth and one method see it."""

    joint: Array
    """By the state of the server and the size of the orbit."""
    empty: Array
    """By phase: no job is present and the server is up."""
    openings: float
    """The rate of arrivals at an empty system."""
    scale: float
    """What turns the idle chain's distribution into probabilities."""
    moments: Moments
    occupied: float
    """The probability that a job is present."""
    known: int
    """The orbit sizes from this on feel the truncation."""
    beyond: float
    """Their probability."""


class Steady:
    """The estimates of some metrics, from a chain as deep as they need."""

    def __init__(self, counted: Counted, metrics: list[Metric], accuracy: float) -> None:
        self._queue, self.counted, self._accuracy = counted.queue, counted, accuracy
        self._order = max(2, *map(order_of, metrics))
        self._history: dict[tuple[Metric, bool], list[float]] = {}
        self.estimates = dict.fromkeys(metrics, UNKNOWN)
        self.by_sum = dict.fromkeys(metrics, True)
        spare = 0
        for depth in self._depths():
            self.depth, self.idle = depth, self.counted.levels.stationary(depth)
            vars(self).pop("_beyond", None)
            with np.errstate(all="ignore"):  # a shallow chain can give nonsense, which never settles
                self.states = self._states()
                for metric in metrics:
                    self._update(metric)
                if all(self.estimates[metric].is_settled(self._tolerance(metric)) for metric in metrics):
                    return
                spare += self.counted.complete and self._known_beyond() < 1e-60
                if spare == 3:  # no depth changes what these three could not settle
                    return

    def state(self, metric: Metric) -> State:
        """The state that gave a metric's estimate."""
        return self.states[self.by_sum[metric]][0]

    def _known_beyond(self) -> float:
        return self.states[True][0].beyond + self._beyond.moment(0)

    @cached_property
    def _beyond(self) -> Beyond:
        return self.counted.beyond(self.states[True][0].scale * self.idle[:, 0], self._order)

    def _tolerance(self, metric: Metric) -> float:
        if metric.name in PASSAGES:
            return attainable(metric, self.counted, self._accuracy) / (4 * self._queue.phases)
        # Far out in a heavy tail, a digit more of the bound costs a hundred times the work.
        accuracy = max(self._accuracy, _HEAVY * (self.depth > 4000 and not self.counted.complete))
        # No chain is made deeper for a probability that is as good as 0.
        return max(accuracy * abs(self.estimates[metric].value), 1e-30 * (metric.kind == "probability"))

    def _depths(self) -> Iterator[int]:
        """Ever deeper, while a step leaves as much of the budget as it takes."""
        size, step, done = self._queue.phases, 8, 0
        while True:
            depth = round(2 ** (step / 2)) - 2
            if not self.counted.complete and depth > self.counted.reach - 2:
                if not (wider := self.counted.wider()):
                    return
                self.counted, done = wider, 0
            row = self.counted.chain.width * size
            seconds = (depth - done) * (6e-5 + row * size * (4 + size / 5) / 1e9) + depth * (8e-6 + row / 1e9)
            memory = depth * (1000 + 16 * size**2 + 200 * size)
            if done and not can_afford(2 * seconds, memory):
                return
            spend(f"a chain of {depth:,} levels in {size} phases", seconds + 0.005, memory)
            yield (done := depth)
            step += 1

    def _update(self, metric: Metric) -> None:
        values = {
            by_sum: [_read(metric, state) for state in states] for by_sum, states in self.states.items()
        }
        found = {by_sum: self._settled(metric, by_sum, *values[by_sum]) for by_sum in values}
        summed, balanced = found[True], found.get(False, UNKNOWN)
        gap = abs(summed.value - balanced.value)
        if balanced.error < math.inf:
            # Until the chain is much deeper than a phase's burst, it does not show the phase of the tail.
            memory = min(1.0, float(np.ptp(self._queue.excess)) / (3 * self.depth // 4))
            balanced = balanced.widened(memory * gap)
        if not self.counted.complete:
            summed = UNKNOWN
        elif summed.error < math.inf:
            by_drift, unseen = self._left_out(metric, summed.value)
            by_balance = gap + balanced.error if balanced.error < math.inf else math.inf
            summed = summed.widened(
                *((by_drift, unseen) if by_drift + unseen < by_balance else (by_balance,))
            )
        self.by_sum[metric] = not balanced.error < summed.error
        self.estimates[metric] = summed if self.by_sum[metric] else balanced
        if metric.counts and metric.counts[0] >= self.state(metric).known:
            above = [self._known_beyond()] if self.counted.complete else []
            above += [state.beyond for state in self.states.get(False, [])[:1]]
            self.estimates[metric] = Estimate(0.0, min(above, default=math.inf), 0.0)
        elif metric.name in TAILS:
            self.estimates[metric] = self.estimates[metric].widened(self.late(metric, metric.time))

    def late(self, metric: Metric, time: float) -> float:
        """A bound on the share of jobs that find an orbit too long for the chain, and start within `time`."""
        state = self.state(metric)
        return state.beyond * self._queue.chance_of_turn(state.known, time)

    def _settled(self, metric: Metric, by_sum: bool, value: float, twin: float, *far: float) -> Estimate:
        round_off = 4 * abs(twin - value) + self.counted.precision * abs(value)
        middle = float(np.mean([value, *far]))
        (history := self._history.setdefault((metric, by_sum), [])).append(middle)
        # Changes within what the balance leaves open need not shrink yet.
        found = settle(history, round_off + (spread := abs(value - middle)), heavy=not self.counted.complete)
        return found._replace(round_off=round_off).widened(spread)

    def _left_out(self, metric: Metric, value: float) -> tuple[float, float]:
        """Bounds on what a sum lacks: the levels above the top, and the counts that were cut off."""
        order, size = order_of(metric), 1.0 if metric.name in PASSAGES else abs(value)
        if metric.name == "busy_period":  # which may be mostly made of the time above the top
            size += 1 / self.states[True][0].openings
        above = self._beyond.moment(0) * size + (2 * self._beyond.moment(order) if order else 0.0)
        # Moment j + 1 of the counts enters moment k of the jobs with the weight of their moment k − j.
        lower = self.states[True][0].moments.raw[len(metric.places) * (order > 0), :order][::-1]
        weights = np.append(size, lower * [math.perm(order, j + 1) for j in range(order)])
        return above, 2 * float(weights @ self.counted.unseen(order + 1)) / (1 - self._queue.load)

    def _states(self) -> dict[bool, list[State]]:
        """Each twin's state by sums (True), and by the balance (False) with a far tail as a third."""
        queue, known = self._queue, 3 * self.depth // 4
        joints = [self._joint(twin) for twin in (0, 1)]
        states = {True: [self._summed(twin, joints[twin]) for twin in (0, 1)]}
        # Where the retrials have slowed down, a second peak may lie ahead that no flow has reached yet.
        slows = queue.least_attempts(known) < queue.attempts(np.arange(known + 1)).max()
        if known + 2 >= len(queue.orbit_rates) and (not slows or self.counted.drains(known)):
            with contextlib.suppress(np.linalg.LinAlgError):
                (near, *far), (twin, *_) = (self._completed(twin, joints[twin]) for twin in (0, 1))
                states[False] = [near, twin, *far]
        return states

    def starts(self, twin: int = 0) -> Array:
        """P_W,k(0) of eq. (6), by orbit and phase, on the scale of `idle`."""
        idle, batches = self.idle[:, twin], self._queue.arrivals[1:]
        starts = np.zeros((len(idle) + len(batches) - 1, idle.shape[1]))
        starts[: len(idle) - 1] = idle[1:] * self._queue.attempts(np.arange(1, len(idle)))[:, None]
        for others, block in enumerate(batches):
            starts[others : others + len(idle)] += idle @ block
        return starts

    def _joint(self, twin: int) -> Array:
        """Theorem 4, on the scale of `idle`."""
        idle, starts, counted = self.idle[:, twin], self.starts(twin), self.counted
        rows = [
            idle.sum(axis=1),
            _spread(starts, counted.working[twin]),
            _spread(starts, counted.interrupted[twin]),
            _spread(self._queue.idle_fail_rate * idle, counted.in_repair[twin]),
        ]
        return np.array([np.pad(row, (0, len(rows[1]) - len(row))) for row in rows])

    def _state(self, twin: int, joint: Array, scale: float, moments: Moments) -> State:
        queue, known = self._queue, 3 * self.depth // 4
        joint, empty = scale * joint, scale * self.idle[0, twin]
        down = queue.idle_fail_rate * empty @ self.counted.in_repair[twin, 0]
        occupied = joint[:, 1:].sum() + joint[:, 0] @ _HOLDS_JOB
        openings = (empty + down) @ queue.batch_rates
        return State(joint, empty, openings, scale, moments, occupied, known, joint[:, known:].sum())

    def _summed(self, twin: int, joint: Array) -> State:
        orbit, shares = np.arange(joint.shape[1] + 1.0), joint / joint.sum()
        laws = np.zeros((2, len(orbit)))
        laws[0, :-1], laws[1, :-1] = (1 - _HOLDS_JOB) @ shares, shares.sum(axis=0)
        laws[0, 1:] += _HOLDS_JOB @ shares
        raw = laws @ orbit[:, None] ** np.arange(self._order + 1)
        variances = np.sum((orbit - raw[:, 1:2]) ** 2 * laws, axis=1)
        return self._state(twin, joint, 1 / joint.sum(), Moments(raw, variances))

    def _completed(self, twin: int, joint: Array) -> Iterator[State]:
        expansion = Expansion(self._queue, self._order, self.counted.in_repair[twin], 1 + twin * 8 * EPSILON)
        for scale, series in expansion.complete(self.idle[:, twin], 3 * self.depth // 4):
            state = self._state(twin, joint, scale, expansion.moments(series))
            yield state._replace(
                occupied=1 - state.joint[:, 0] @ (1 - _HOLDS_JOB),
                beyond=2 * abs(1 - state.joint[:, : state.known].sum()) + 1e-13,
            )


def attainable(metric: Metric, counted: Counted, accuracy: float) -> float:
    """The accuracy to aim for. A stay depends on the whole of a heavy tail, so each digit costs dearly."""
    return max(accuracy, _HEAVY) if metric.name in TAILS and not counted.complete else accuracy


def _spread(rates: Array, times: Array) -> Array:
    """The time at each size of the orbit, in spells that begin at `rates`."""
    if not times.any() or not rates.any():
        return np.zeros(len(rates) + len(times) - 1)
    by_phase = times.sum(axis=2)
    return np.sum([np.convolve(rates[:, i], by_phase[:, i]) for i in range(rates.shape[1])], axis=0)


def _read(metric: Metric, state: State) -> float:
    """The metric's value. For the `PASSAGES`, a figure that settles with the state they start from."""
    match metric.name:
        case "jobs" | "jobs_moment":
            return float(state.moments.raw[len(metric.places), order_of(metric)])
        case "jobs_var":
            return float(state.moments.variances[len(metric.places)])
        case "busy_period":
            return float(state.occupied / state.openings) if state.openings > 1e-290 else math.nan
        case "p_busy_period_over":
            return float(state.empty @ np.linspace(1, 2, len(state.empty)) / state.empty.sum())
        case name if name in TAILS:
            return float(np.log(state.joint.sum(axis=0) @ np.arange(1.0, state.joint.shape[1] + 1) ** -4))
    sizes = metric.counts[0] - (0 if metric.places else 1) * _HOLDS_JOB
    chosen = server_states(metric) & (sizes >= 0) & (sizes < state.joint.shape[1])
    return float(state.joint[chosen, sizes[chosen]].sum())


def server_states(metric: Metric) -> Array:
    """Which states of the server fit the counts that a probability names."""
    chosen = np.ones(4, dtype=bool)
    for place, count in zip(metric.places, metric.counts, strict=False):
        if place in SERVER_STATES:
            chosen &= SERVER_STATES[place] == count
    return chosen

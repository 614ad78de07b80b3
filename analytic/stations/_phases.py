"""PH/PH/c and PH/PH/c/K: gaps and services of phase type.

The state is the number of jobs, the phase of the gap, and how many servers are in each phase of service.
From c jobs on the levels are alike, and without a capacity π(c + j) = π(c)·Rʲ.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from analytic._arrays import Array, Complex, tail_sums
from analytic._budget import spend
from analytic._transforms import laplace
from analytic.markov import r_matrix, stationary
from analytic.markov._distribution import power_sum
from analytic.markov._finite import occupancy
from analytic.stations._laws.counts import Count
from analytic.stations._laws.inversion import Inversion
from analytic.stations._laws.phases import phases_of
from analytic.stations._laws.times import AT_ONCE, Time, followed, phase_type, stages, time_of
from analytic.stations._model import Model
from analytic.stations._station import Station


class Busy(NamedTuple):
    """The moves of some number of busy servers, between the ways to spread them over the phases."""

    changes: Array
    ends: Array
    """To the ways of one server fewer."""
    starts: Array
    """From those ways, as probabilities."""


def _cost_of(station: Station, gap_phases: int, service_phases: int) -> tuple[float, float]:
    """The seconds and bytes that the station's chain would take with these numbers of phases."""
    if station.servers * (service_phases - 1) > 1e5:
        return math.inf, math.inf
    servers = np.arange(1.0, station.servers + 1)
    with np.errstate(over="ignore"):
        sizes = np.minimum(gap_phases * np.cumprod(1 + (service_phases - 1) / servers), 1e30)
    each = 1e-4 + sizes * (1.5e-5 + 2e-6 * service_phases) + sizes**2 / 2e7 + sizes**3 / 3e9
    room = station.capacity - station.servers
    repeats, kept = (25, 20) if math.isinf(room) else (room, room + 8)
    return float(each.sum() + repeats * each[-1]), 8 * float((sizes**2).sum() + kept * sizes[-1] ** 2)


class MatrixGeometric(Model):
    method = "matrix-geometric"

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        gaps, service = phases_of(station.gaps), phases_of(station.service)
        assert gaps is not None
        assert service is not None
        self._gaps, self._service, self._servers = gaps, service, int(station.servers)

    @staticmethod
    def applies(station: Station) -> bool:
        times = (station.gaps, station.service)
        return station.is_plain and station.servers < math.inf and all(time.phase_type() for time in times)

    @property
    def cost(self) -> float:
        seconds = _cost_of(self.station, len(self._gaps[0]), len(self._service[0]))[0]
        room = self.station.capacity
        return seconds + min(self._line_costs(room - self._servers)) if max(seconds, room) < 1e9 else seconds

    @property
    def _pace(self) -> float:
        """The highest rate at which the servers move."""
        return self._servers * float((self._service[1].sum(axis=1) + self._service[2]).max())

    def _line_costs(self, places: float) -> tuple[float, float]:
        """The seconds that the distribution of a wait takes with a capacity: by ticks, and by inversion."""
        _, rates, exits = self._service
        ways = math.comb(self._servers + len(exits) - 1, self._servers)
        longest = occupancy(rates, exits).sum(axis=1)
        ticks = self._pace * (
            2 * places * self.station.service_law.mean / self._servers + 70 * float(longest.max())
        )
        return ticks * (2e-5 + (places + 10) * ways**2 / 3e9), _inversion_cost(places, ways, 5000)

    def _busy(self, servers: int) -> Busy:
        initial, rates, exits = self._service
        if len(exits) == 1:
            return Busy(np.zeros((1, 1)), servers * exits[None], np.ones((1, 1)))
        ways, fewer = (
            {way: i for i, way in enumerate(combinations_with_replacement(range(len(exits)), count))}
            for count in (servers, servers - 1)
        )
        # joined[w, p] is the way w with one more server in phase p.
        joined = np.array([[ways[tuple(sorted((*way, p)))] for p in range(len(exits))] for way in fewer])
        counts = 1 + np.array([np.bincount(way, minlength=len(exits)) if way else 0 * exits for way in fewer])
        rows = np.arange(len(fewer))[:, None]
        busy = Busy(*(np.zeros((len(a), len(b))) for a, b in ((ways, ways), (ways, fewer), (fewer, ways))))
        busy.starts[rows, joined], busy.ends[joined, rows] = initial, counts * exits
        for old, new in zip(*np.nonzero(rates), strict=True):
            busy.changes[joined[:, old], joined[:, new]] = counts[:, old] * rates[old, new]
        return busy

    @cached_property
    def _full(self) -> tuple[Array, Array]:
        """With jobs waiting: the changes of phase, and the ends of service that start the next."""
        busy = self._busy(self._servers)
        return busy.changes, busy.ends @ busy.starts

    def _local(self, changes: Array) -> Array:
        rates = self._gaps[1]
        return _kron(rates, np.eye(len(changes))) + _kron(np.eye(len(rates)), changes)

    @cached_property
    def _repeating(self) -> tuple[Array, Array, Array]:
        """The blocks up, within a level and down."""
        (initial, _, exits), (changes, handovers) = self._gaps, self._full
        up = _kron(np.outer(exits, initial), np.eye(len(changes)))
        return up, self._local(changes), _kron(np.eye(len(exits)), handovers)

    @cached_property
    def _ratio(self) -> Array:
        up, local, down = self._repeating
        return r_matrix([up, local - np.diag((up + local + down).sum(axis=1)), down])

    def _ratios(self) -> Iterator[Array]:
        """Each R(n) in π(n) = π(n − 1)·R(n), from the top level down, and last the rates within level 0."""
        (initial, _, exits), (up, local, down) = self._gaps, self._repeating
        # The rates at which the chain leaves the level upward and comes back, by the phase it comes back in.
        returns = self._ratio @ down if math.isinf(self.station.capacity) else up
        if self.station.capacity < math.inf:
            for _ in range(int(self.station.capacity) - self._servers):
                yield (ratio := up @ occupancy(local + returns, down.sum(axis=1)))
                returns = ratio @ down
        for servers in range(self._servers, 0, -1):
            busy = self._busy(servers)
            down = _kron(np.eye(len(exits)), busy.ends)
            times = occupancy(self._local(busy.changes) + returns, down.sum(axis=1))
            yield (ratio := _kron(np.outer(exits, initial), busy.starts) @ times)
            returns = ratio @ down
        yield self._gaps[1] + returns

    @cached_property
    def _levels(self) -> list[Array]:
        """π(0), π(1), … up to a factor, as far as the capacity, or as c without one."""
        sizes = len(self._gaps[0]), len(self._service[0])
        spend(
            f"the chain of {sizes[0]} and {sizes[1]} phases at {self._servers:,} servers",
            *_cost_of(self.station, *sizes),
        )
        *ratios, lowest = self._ratios()
        levels, logs = [stationary(lowest)], [0.0]
        for ratio in reversed(ratios):
            total = float((level := levels[-1] @ ratio).sum()) + 1e-300
            levels.append(level / total)
            logs.append(logs[-1] + math.log(total))
        self.error = 1e-13 + 1e-15 * len(levels) + 1e-15 * math.sqrt(len(levels)) * max(map(abs, logs))
        return [
            level * weight for level, weight in zip(levels, np.exp(np.array(logs) - max(logs)), strict=True)
        ]

    @cached_property
    def jobs(self) -> Count:
        totals = np.array([level.sum() for level in self._levels])
        if self.station.capacity < math.inf:
            return Count(totals)
        jobs = Count(totals[:-1], self._levels[-1], self._ratio)
        self.error += 4e-15 * float(jobs.repeats.trace())
        return jobs

    @cached_property
    def _found(self) -> list[Array]:
        """The chance that an arrival finds each number of jobs, by the way of the servers."""
        exits, scale = self._gaps[2], self.jobs.total * self.station.arrival_rate
        return [exits @ level.reshape(len(exits), -1) / scale for level in self._levels]

    @cached_property
    def door(self) -> tuple[float, float]:
        if math.isinf(self.station.capacity):
            return 1.0, 0.0
        return float(sum(way.sum() for way in self._found[:-1])), float(self._found[-1].sum())

    @cached_property
    def _delay(self) -> tuple[Array, Array, Array]:
        """The wait is of phase type, with a phase for each way of the servers.

        An arrival finds c + j jobs with probability y·Sʲ. With D0 and D1 for `_full`, the wait has the
        density y·exp((D0 + S·D1)·t)·D1·1, and scaling by h = Σ Sʲ·1 makes that matrix a generator.
        """
        found, exits, (changes, handovers) = self._found[-1], self._gaps[2], self._full
        phase, size = int(exits.argmax()), len(changes)
        ratio = exits @ self._ratio[phase * size : (phase + 1) * size].reshape(size, -1, size) / exits[phase]
        lengths = power_sum(ratio, np.ones((size, 1)))[:, 0]
        rates = (changes + ratio @ handovers) * lengths / lengths[:, None]
        return found * lengths, rates, handovers.sum(axis=1) / lengths

    @cached_property
    def wait(self) -> Time:
        return phase_type(*self._delay) if math.isinf(self.station.capacity) else self._in_line(served=False)

    @cached_property
    def sojourn(self) -> Time:
        if math.isinf(self.station.capacity):
            return followed(self._delay, self._service)
        return self._in_line(served=True)

    def _in_line(self, *, served: bool) -> Time:
        """With a capacity, a job that finds j others waiting waits for j + 1 ends of service.

        Following it tick by tick keeps the digits of a far tail, but a rare long phase takes too many ticks.
        """
        line = np.reshape(self._found[self._servers : -1], (-1, len(self._full[0]))) / self.door[0]
        if not line.size:
            return time_of(self.station.service_law) if served else AT_ONCE
        line = line[: max(np.count_nonzero(tail_sums(line.sum(axis=1)) > 1e-30), 1)]
        by_ticks, by_inversion = self._line_costs(len(line))
        if by_ticks > by_inversion:
            return self._inverted(line, served=served)
        spend("following a job through the line", by_ticks)
        return self._ticked(line, self._pace, served=served)

    def _ticked(self, line: Array, pace: float, *, served: bool) -> Time:
        (initial, rates, exits), (changes, handovers) = self._service, self._full
        stay, own = (
            moves / pace + np.diag(np.maximum(1 - (moves.sum(axis=1) + ends) / pace, 0))
            for moves, ends in ((changes, handovers.sum(axis=1)), (rates, exits))
        )
        serving, more = max(1 - line.sum(), 0) * initial * served, [1.0]
        while more[-1] > 1e-26:
            more.append(line.sum() + serving.sum())
            moved, line = line @ handovers / pace, line @ stay
            line[:-1] += moved[1:]
            serving = serving @ own + moved[0].sum() * initial * served
        self.noise = 1e-26
        return stages(pace, np.array([*more[1:], 0]))

    def _inverted(self, line: Array, *, served: bool) -> Time:
        changes, handovers = self._full
        delayed, size = float(line.sum()), len(changes)
        holding = np.diag((changes + handovers).sum(axis=1)) - changes

        def waits(s: Complex) -> Complex:
            step = np.linalg.solve(s[:, None, None] * np.eye(size) + holding, handovers[None])
            total = np.zeros((len(s), 1, size), dtype=complex)
            for way in reversed(line):
                total = (total + way) @ step
            return total.sum(axis=(1, 2))

        def transform(s: Complex) -> tuple[Complex, float]:
            wait = np.concatenate(
                [waits(piece) for piece in np.array_split(s, len(s) * size**2 // 10**6 + 1)]
            )
            value = (wait + 1 - delayed) * laplace(self.station.service, s) if served else wait
            return value, 4e-16 * math.sqrt(len(line) + size) * (1 if served else delayed)

        cost = partial(_inversion_cost, len(line), size)
        return Time(
            Inversion(transform, 1.0 if served else delayed, self.station.service_law.mean, cost).over
        )


def _inversion_cost(places: float, ways: int, points: int) -> float:
    return points * (5e-6 + ways**3 / 1e9 + (places + 10) * (2e-7 + ways**2 / 5e8))


def _kron(outer: Array, inner: Array) -> Array:
    """Rates of the gap's phase and the servers' way together, with the gap's as the outer index."""
    return (outer[:, None, :, None] * inner[None, :, None, :]).reshape(len(outer) * len(inner), -1)

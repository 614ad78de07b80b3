"""The retrial queue with batch arrivals and breakdowns: its rules, in SimPy."""

import math
from typing import ClassVar

import simpy

from scenarios import Retrial
from sim._engine import CLOCK_ERROR, Sums
from sim._simpy.model import Job, Model, Process
from sim.retrial._spans import BusyPeriods, Lives
from sim.retrial._sums import (
    arrival_moves,
    crowd,
    memoryless_rate,
    queue_seen,
    queue_sums,
)


class _Server:
    __slots__ = ("called", "ends", "idle_failure", "uptime")

    def __init__(self, uptime: float) -> None:
        self.uptime = uptime
        """The work that it does before it fails. One draw lasts over services, which suits the controls."""
        self.called: simpy.Event
        """Wakes it from idling: with a job, or with None if it has failed."""
        self.ends = math.inf
        """When its present work or repair ends."""
        self.idle_failure: simpy.Timeout | None = None


class RetrialModel(Model[Retrial]):
    """A process for the arrivals and one for each server, beside an orbit of jobs that try again."""

    simulates_every_attempt: ClassVar[bool] = False
    """Set this if you change `retrial_time` or `gives_up`. Each orbiting job then has its own timer.

    Otherwise exponential retrials share one clock, which stops while an attempt could change nothing.
    """

    _is_terminating = False
    """Whether this is a run up to the first failure."""

    def start(self) -> None:
        scenario = self.scenario
        self.orbit: list[Job] = []
        """The orbiting jobs, in no order."""
        self.draw_service = self.durations(scenario.service)
        self.draw_retrial = self.durations(scenario.retrial)
        self.draw_repair = self.durations(scenario.repair)
        self._draw_uptime = self.poisson(scenario.fail_rate)
        self._draw_idle_uptime = self.poisson(scenario.idle_fail_rate)
        self._exponential, self._pick, self._patience = self.poisson(1), self.uniforms(), self.coins()

        rate = None if self.simulates_every_attempt and scenario.retrial else memoryless_rate(scenario)
        self._has_timers, self._rate_per_job = rate is None, rate or 0.0
        self._failed_attempts_matter = self.simulates_every_attempt or scenario.give_up_prob > 0
        self._orbit_rates = scenario.facts.orbit_rates.tolist()
        self._shared_rate = 0.0
        self._shared_clock: simpy.Timeout | None = None
        self._positions: dict[Job, int] = {}

        self._orbiting, self._working, self._down = (self.tallies[place] for place in scenario.places)
        self._counts = self.meter.counts
        self._busy, self._lives = BusyPeriods(self), Lives(self, lambda twin: twin._down.count)

        self._servers = [_Server(self._draw_uptime()) for _ in range(scenario.servers)]
        self._idle: dict[_Server, None] = {}
        for server in self._servers:
            self.env.process(self._server(server))
        self.env.process(self._arrivals())

    def start_loaded(self, jobs: int) -> None:
        for _ in range(crowd(self.scenario, jobs, self._has_timers or self._failed_attempts_matter)):
            self._enter(self.new_job())
        self._counts.clear()  # they are no evidence of what the arrivals do

    # The rules that a subclass is most likely to change.

    def service_time(self, job: Job) -> float:
        return self.draw_service()

    def work_after_repair(self, job: Job, left: float) -> float:
        """The work that remains for a job whose server failed with `left` to do. Service resumes."""
        return left

    def repair_time(self) -> float:
        return self.draw_repair()

    def retrial_time(self, job: Job) -> float:
        """The time until an orbiting job's next attempt. See `simulates_every_attempt`."""
        return self.draw_retrial()

    def gives_up(self, job: Job) -> bool:
        """Whether a job leaves after a failed attempt from the orbit. See `simulates_every_attempt`."""
        return self._patience(self.scenario.give_up_prob)

    def next_to_retry(self) -> Job:
        """The job of `orbit` that makes an attempt when the shared clock rings."""
        return self.orbit[int(self._pick() * len(self.orbit))]

    # Arrivals.

    def _arrivals(self) -> Process:
        phases = [self._race(moves) for moves in arrival_moves(self.scenario)]
        first = (
            self.scenario.facts.initial_phase if self._is_terminating else self.scenario.facts.phase_shares
        )
        phase = self.choices(dict(enumerate(first)))() or 0
        while True:
            draw_stay, draw_move = phases[phase]
            yield self.env.timeout(draw_stay())
            move = draw_move()
            self._counts[move] += 1
            phase = move.next_phase
            self.record("arrival" if move.size else "phase")
            for _ in range(move.size):
                self._enter(self.new_job())
            self._set_shared_clock()

    def _enter(self, job: Job) -> None:
        self._busy.before_arrival()
        self.meter.joins(job)
        if self._idle:
            self._seize(job)
        else:
            self._join_orbit(job)

    # Servers.

    def _seize(self, job: Job) -> None:
        server, _ = self._idle.popitem()
        server.ends = self.env.now
        server.called.succeed(job)

    def _server(self, server: _Server) -> Process:
        while True:
            job = yield self._idle_until_called(server)
            if job is None:
                yield from self._break_down(server, None)
                continue
            self.note("start", "working", job)
            work = self.service_time(job)
            while (uptime := server.uptime) < work:
                yield from self._work(server, job, uptime)
                self.meter.stops(job)
                server.uptime = self._draw_uptime()
                yield from self._break_down(server, job)
                work = self.work_after_repair(job, work - uptime)
            server.uptime -= work
            yield from self._work(server, job, work)
            self.record("completion", "working", job)
            self.meter.leaves(job)
            self._busy.after_departure()

    def _work(self, server: _Server, job: Job, time: float) -> Process:
        self.meter.starts(job)
        self._working.add(1)
        server.ends = self.env.now + time
        yield self.env.timeout(time)
        self._working.add(-1)

    def _break_down(self, server: _Server, job: Job | None) -> Process:
        self.record("failure", "down", job)
        self._counts["failures" if job else "idle_failures"] += 1
        self._down.add(1)
        time = self.repair_time()
        server.ends = self.env.now + time
        yield self.env.timeout(time)
        self.record("repair", "down", job)
        self._down.add(-1)

    def _idle_until_called(self, server: _Server) -> simpy.Event:
        server.called = self.env.event()
        self._idle[server] = None
        self._set_shared_clock()
        # Failures have no memory, so a timeout that is left from an earlier idle spell serves for this one.
        if self.scenario.idle_fail_rate and server.idle_failure is None:
            server.idle_failure = self.env.timeout(self._draw_idle_uptime(), server)
            server.idle_failure.callbacks.append(self._fail_if_idle)
        return server.called

    def _fail_if_idle(self, timeout: simpy.Event) -> None:
        server = timeout.value
        assert isinstance(server, _Server)
        server.idle_failure = None
        if server in self._idle:
            del self._idle[server]
            server.called.succeed(None)
            self._set_shared_clock()

    # The orbit.

    def _join_orbit(self, job: Job) -> None:
        self.note("join", "orbit", job)
        self._counts["orbited"] += 1
        self._positions[job] = len(self.orbit)
        self.orbit.append(job)
        self._orbiting.add(1)
        if self._has_timers:
            self.env.process(self._retry(job))

    def _leave_orbit(self, job: Job) -> None:
        position, last = self._positions.pop(job), self.orbit.pop()
        if last is not job:
            self.orbit[position], self._positions[last] = last, position
        self._orbiting.add(-1)

    def _attempt(self, job: Job) -> None:
        self.record("retrial", "orbit", job)
        if self._idle:
            self._leave_orbit(job)
            self._seize(job)
        elif self.gives_up(job):
            self.note("loss", "orbit", job)
            self._leave_orbit(job)
            self.meter.is_removed(job, gave_up=True)
            self._busy.after_departure()
        self._set_shared_clock()

    def _retry(self, job: Job) -> Process:
        """A job's own timer. A server that comes free at the very moment of an attempt is free for it."""
        env = self.env
        while job in self._positions:
            yield env.timeout(self.retrial_time(job))
            while not self._idle and (soon := min(s.ends for s in self._servers) - env.now) <= (
                CLOCK_ERROR * env.now
            ):
                yield env.timeout(max(soon, 0))
            if job in self._positions:
                self._attempt(job)

    def _set_shared_clock(self) -> None:
        """Time the next of the attempts that have no memory, if their total rate has changed."""
        rate, jobs, added = 0.0, len(self.orbit), self._orbit_rates
        if jobs and (self._idle or self._failed_attempts_matter):
            rate = jobs * self._rate_per_job + added[jobs if jobs < len(added) else -1]
        if rate != self._shared_rate:
            self._shared_rate, self._shared_clock = rate, None
            if rate:
                self._shared_clock = self.env.timeout(self._exponential() / rate)
                self._shared_clock.callbacks.append(self._ring)

    def _ring(self, clock: simpy.Event) -> None:
        if clock is self._shared_clock:
            self._shared_rate, self._shared_clock = 0.0, None
            self._attempt(self.next_to_retry())

    # Results.

    def advance(self, events: int) -> None:
        """Run for this many more events, a third of them in terminating runs if a metric needs those."""
        super().advance(events - self._lives.take_share(events))

    def sums(self) -> Sums:
        return (
            queue_sums(self.scenario, super().sums(), self._counts) | self._busy.sums() | self._lives.sums()
        )

    def seen(self) -> dict[str, float]:
        return queue_seen(self.scenario, self.metrics, self.sums(), self._counts, self._counts)

"""The Jackson network with infinite supply and unreliable nodes: its rules, in SimPy."""

from collections.abc import Callable
from functools import partial

import simpy

from scenarios import Jackson
from sim._engine import CLOCK_ERROR, Sums
from sim._simpy.clock import Clock
from sim._simpy.model import Job, Model, Process
from sim.jackson._station import Server, Station, hold
from sim.jackson._sums import Outages, crowds, head_start, network_seen, network_sums


class JacksonModel(Model[Jackson]):
    """A process for each stream of arrivals, cause of failure and supply. A service is a timeout."""

    def start(self) -> None:
        scenario, counted = self.scenario, self.scenario.facts.counted(self.metrics)
        self.stations = {name: Station(self, name, name in counted) for name in scenario.nodes}
        self._rerouting, self._can_fail = scenario.rerouting, scenario.facts.network.unreliable.any()
        self._blocks = scenario.rerouting == "blocking"
        self._admitted = self._refused = 0
        for station, backlog in zip(self.stations.values(), head_start(scenario), strict=True):
            station._backlog = int(backlog)
            self.env.process(self._arrivals(station))
            self.env.process(self._failures(station))
            if station._has_supply:
                station._idle += [self._new_server(station) for _ in range(int(station._room))]
        self.env.process(self._group_outages())
        self.env.timeout(0).callbacks.append(self._open)  # once a subclass has finished its own start

    def start_loaded(self, jobs: int) -> None:
        for station, crowd in zip(self.stations.values(), crowds(self.scenario, jobs), strict=True):
            for _ in range(crowd):
                self._send(self.new_job(), station, is_new=True)

    # The rules that a subclass is most likely to change.

    def next_job(self, station: Station) -> Job:
        """Take the job to serve next out of the queue."""
        return station.queue.popleft()

    def service_time(self, station: Station, job: Job) -> float:
        return station.draw_service()

    def route(self, station: Station, job: Job) -> Station | None:
        """Where a job goes from `station`; None is out of the network."""
        name = station.draw_target()
        return None if name is None else self.stations[name]

    def admits(self, station: Station, job: Job) -> bool:
        """Whether there is room. A service that ends at this very moment frees its place."""
        capacity = station._capacity
        if capacity is None or station.jobs < capacity:
            return True
        now = self.env.now * (1 + CLOCK_ERROR)
        if self.env.peek() > now or (self._blocks and self.meter.nodes_down):
            return False
        return station.jobs - sum(server.clock.ends <= now for server in station._servers) < capacity

    # Jobs on the move.

    def _arrivals(self, station: Station) -> Process:
        node = station.node
        gap = self.durations(node.interarrival) if node.interarrival else self.poisson(node.arrival_rate)
        wait, has_arrivals = self._timer(station, station._door), node.outside_rate > 0
        while has_arrivals:
            yield wait(gap())
            job = self.new_job()
            self.record("arrival", station.name, job)
            if not (station.is_down and self._blocks):
                self._send(job, station, is_new=True)

    def _send(self, job: Job, target: Station | None, is_new: bool) -> None:
        while target and target.is_down and self._rerouting == "skipping":
            self.note("skip", target.name, job)
            target = self.route(target, job)
        if target and self.admits(target, job):
            if is_new:
                self._admitted += 1
                self.meter.enters()
            self._join(job, target)
            return
        if target:
            self.note("loss", target.name, job)
            self.meter.turns_away(target.name)
            self._refused += is_new
        if not is_new:
            if self.trace:
                self.note("exit", "", job)
            self.meter.exits(job)

    def _join(self, job: Job, station: Station) -> None:
        if self.trace:
            self.note("join", station.name, job)
        if station._is_counted:
            station._backlog += 1
            self.tallies[None].add(-1)  # it is followed no further
        else:
            station.queue.append(job)
            self.meter.joins(job, station.name)
        if station.serving < station._room:
            self._take_jobs(station)

    # Servers.

    def _take_jobs(self, station: Station) -> None:
        """Give waiting jobs to the servers that are free, unless an outage stops the node."""
        while (
            (station.queue or station._backlog) and station.serving < station._room and not station._is_frozen
        ):
            server = station._idle.pop() if station._idle else self._new_server(station)
            server.job = self.next_job(station) if station.queue else self._from_backlog(station)
            station.serving += 1
            if station._has_supply:
                server.supply_clock.hold()
            self._begin(station, server, server.job)
        if station._can_rest:
            station._update_wear()

    def _open(self, _: simpy.Event) -> None:
        for station in self.stations.values():
            self._take_jobs(station)

    def _begin(self, station: Station, server: Server, job: Job) -> None:
        if self.trace:
            self.note("start", station.name, job)
        self.meter.starts(job, station.name)
        server.wait(self.service_time(station, job)).callbacks.append(server.finish)

    def _finish(self, station: Station, server: Server, _: simpy.Event) -> None:
        job = server.job
        assert job is not None
        self.record("completion", station.name, job)
        target = self.route(station, job)
        self.meter.leaves(job, station.name)
        if target and target.is_down and self._blocks:  # it keeps its server, for another visit
            self.meter.joins(job, station.name)
            self._begin(station, server, job)
            return
        if station._has_supply:
            server.supply_clock.release()
        server.job = None
        station.serving -= 1
        station._idle.append(server)
        self._send(job, target, is_new=False)
        if station.queue or station._backlog or station._can_rest:
            self._take_jobs(station)

    def _new_server(self, station: Station) -> Server:
        station._servers.append(server := Server(self.env))
        server.wait, server.finish = (
            self._timer(station, server.clock),
            partial(self._finish, station, server),
        )
        if station._has_supply:
            self.env.process(self._supply(station, server.supply_clock))
        return server

    def _from_backlog(self, station: Station) -> Job:
        station._backlog -= 1
        self.meter.enters()
        self.meter.joins(job := self.new_job(), station.name)
        return job

    def _supply(self, station: Station, clock: Clock) -> Process:
        """The low-priority work of one server, whose clock is held while it has a standard job."""
        while True:
            yield clock.wait(station.draw_service())
            job = self.new_job()
            self.record("supply", station.name, job)
            station._supplied += 1
            target = self.route(station, job)
            self._send(job, station if target and target.is_down and self._blocks else target, is_new=True)

    def _timer(self, station: Station, clock: Clock) -> Callable[[float], simpy.Event]:
        """A plain timeout is faster, where no failure can hold the clock and `admits` does not read it."""
        return clock.wait if self._can_fail or station._capacity else self.env.timeout

    # Failures.

    def _failures(self, station: Station) -> Process:
        uptime, repair = self.durations(station.node.uptime), self.durations(station.node.repair)
        while station.node.uptime:
            yield station._wear.wait(uptime())
            self.record("failure", station.name)
            self._set_down(station, True)
            yield self.env.timeout(repair())
            self.record("repair", station.name)
            self._set_down(station, False)

    def _group_outages(self) -> Process:
        outages, now = Outages(self.scenario), 0
        ways_out = [self._race(outages.moves(i)) for i in range(len(outages.sets))]
        while len(ways_out) > 1:
            stay, move = ways_out[now]
            yield self.env.timeout(stay())
            then = move()
            changed = sorted(outages.sets[now] ^ outages.sets[then])
            is_failure = outages.sets[then] > outages.sets[now]
            self.record("failure" if is_failure else "repair", ",".join(changed))
            for name in changed:
                self._set_down(self.stations[name], is_failure)
            self.meter.counts["outages", now := then] += 1

    def _set_down(self, station: Station, is_down: bool) -> None:
        station.is_down = is_down
        self.meter.sets_down(station.name, is_down)
        if self._rerouting != "stalling":
            self._freeze(station, is_down)
        elif self.meter.nodes_down == is_down:  # the first to fail, or the last to be repaired
            for other in self.stations.values():
                self._freeze(other, is_down)
                hold(other._door, is_down)

    def _freeze(self, station: Station, is_frozen: bool) -> None:
        station._freeze(is_frozen)
        self._take_jobs(station)

    # Results.

    def sums(self) -> Sums:
        supplied, jobs = zip(*((at._supplied, at.jobs) for at in self.stations.values()), strict=True)
        return network_sums(self.scenario, super().sums(), self._admitted, self._refused, supplied, jobs)

    def seen(self) -> dict[str, float]:
        failures = [self.meter.counts["failures", name] for name in self.stations]
        outages = [self.meter.counts["outages", i] for i in range(len(Outages(self.scenario).sets))]
        return network_seen(self.scenario, self.metrics, self.sums()["output"], failures, outages)

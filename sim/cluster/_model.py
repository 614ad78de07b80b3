"""The failure-prone cluster: its rules, in SimPy."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import simpy

from scenarios import Cluster
from sim._engine import Sums
from sim._simpy.model import Job, Model, Process
from sim._simpy.tally import Tally
from sim.cluster._sums import bulk_scale, cluster_seen, cluster_sums


@dataclass(eq=False)
class Server:
    """Where a job can run: one half, or the whole cluster."""

    name: str
    draw_service: Callable[[], float]
    job: Job | None = None
    started: float = 0.0
    """When its job last started."""
    is_down: bool = False
    """For a half, that it has failed; for the whole cluster, that it is rebooting."""
    _end: simpy.Event | None = field(default=None, init=False, repr=False)
    """When its service, or the reboot, will end."""

    def _cancel(self) -> None:
        if self._end and self._end.callbacks:
            self._end.callbacks.clear()  # SimPy cannot cancel a timeout, so it will ring for nobody


class ClusterModel(Model[Cluster]):
    """A process for the arrivals and one for each half's failures. A service is a timeout."""

    def start(self) -> None:
        scenario, env = self.scenario, self.env
        self.queue = deque[Job]()
        self.halves = [Server(f"half {i}", self.durations(scenario.half_service)) for i in (1, 2)]
        self.whole = Server("whole", self.durations(scenario.whole_service))
        self._exponential, self._bulk_scale = self.poisson(1), bulk_scale(scenario)
        self._time_to_crash = self.poisson(scenario.software_fail_rate)
        self._crash_in = self._time_to_crash()
        """The time on the whole cluster until a crash. One draw lasts over jobs, which suits the controls."""
        self._reboot_time = self.durations(scenario.reboot)
        self._crews = simpy.Resource(env, scenario.repair_crews)
        self._jobs, self._counts = self.tallies[None], self.meter.counts
        self._on_whole, self._halves_down, self._rebooting = Tally(env), Tally(env), Tally(env)
        env.process(self._arrivals())
        for half in self.halves:
            env.process(self._hardware(half))

    def start_loaded(self, jobs: int) -> None:
        self._admit(jobs)

    # The rules that a subclass is most likely to change.

    def bulk_size(self) -> int:
        return 1 + int(self._bulk_scale * self._exponential())

    def admits(self) -> bool:
        """Whether a bulk that arrives now is let in."""
        return not self.whole.is_down and self._halves_down.count < 2

    def splits(self, size: int) -> bool:
        """Whether a bulk of this size stops the job on the whole cluster."""
        return size > 1

    def takes_whole(self) -> bool:
        """Whether the next job gets the whole cluster, given that both halves are up and idle."""
        return len(self.queue) == 1

    def next_job(self) -> Job:
        """Take the job to run next out of the queue."""
        return self.queue.popleft()

    def service_time(self, server: Server, job: Job) -> float:
        """The time that the job needs from now. A displaced job draws a fresh one."""
        return server.draw_service()

    def requeue(self, job: Job) -> None:
        """Put a displaced job back."""
        self.queue.appendleft(job)

    def flush(self) -> list[Job]:
        """Take the jobs that a crash destroys out of the queue, which the job that was running now heads."""
        lost = list(self.queue)
        self.queue.clear()
        return lost

    # Jobs.

    def _arrivals(self) -> Process:
        interarrival = self.poisson(self.scenario.arrival_rate)
        while True:
            yield simpy.Timeout(self.env, interarrival())
            size = self.bulk_size()
            if self.admits():
                self.record("arrival")
                self._admit(size)
            else:
                self.record("refusal")
                self.meter.turns_away(jobs=size)

    def _admit(self, size: int) -> None:
        for _ in range(size):
            self.queue.append(job := self.new_job())
            self.note("join", "", job)
            self.meter.joins(job)
        if self.splits(size):
            self._displace(self.whole)
        self._schedule()

    def _schedule(self) -> None:
        """Start what can start. Every event ends with this."""
        queue, whole, (first, second) = self.queue, self.whole, self.halves
        if change := len(queue) - self._jobs.waiting:  # a subclass has added to the queue, or taken from it
            self._jobs.add(change, change)
        if not queue or whole.job or whole.is_down:
            return
        if not (first.job or second.job or first.is_down or second.is_down) and self.takes_whole():
            self._start(whole, self.next_job())
            return
        for half in self.halves:
            if queue and not (half.job or half.is_down):
                self._start(half, self.next_job())

    def _start(self, server: Server, job: Job) -> None:
        self.note("start", server.name, job)
        self.meter.starts(job)
        server.job, server.started = job, self.env._now
        delay, then = self.service_time(server, job), self._complete
        if server is self.whole:
            self._on_whole.set(1)
            if self._crash_in < delay:
                delay, then = self._crash_in, self._crash
        server._end = simpy.Timeout(self.env, delay, server)
        server._end.callbacks.append(then)

    def _vacate(self, server: Server) -> Job:
        job, server.job = server.job, None
        assert job is not None
        if server is self.whole:
            self._on_whole.set(0)
            self._crash_in = max(self._crash_in - (self.env._now - server.started), 0.0)
        return job

    def _displace(self, server: Server) -> None:
        if server.job:
            self.note("stop", server.name, server.job)
            self.meter.stops(server.job)
            server._cancel()
            self.requeue(self._vacate(server))

    def _complete(self, end: simpy.Event) -> None:
        server: Server = end._value
        job = self._vacate(server)
        self.record("completion", server.name, job)
        self.meter.leaves(job)
        self._schedule()

    # Failures.

    def _hardware(self, half: Server) -> Process:
        uptime = self.poisson(self.scenario.hardware_fail_rate)
        repair_time = self.durations(self.scenario.hardware_repair)
        while self.scenario.hardware_fail_rate:
            yield self.env.timeout(uptime())
            if self.whole.is_down and not self.scenario.fails_during_reboot:
                yield self.whole._end or self.env.event()  # an uptime has no memory, so it can begin anew
                continue
            self.record("failure", half.name)
            self._counts.update(failures=1, blackouts=self._halves_down.count)
            self._displace(self.whole)
            self._displace(half)
            self._set_down(half, True)
            if self.whole.is_down:
                self.whole._cancel()
                self._set_down(self.whole, False)
            with self._crews.request() as crew:
                yield crew
                yield self.env.timeout(repair_time())
            self.record("repair", half.name)
            self._set_down(half, False)

    def _crash(self, end: simpy.Event) -> None:
        self.record("crash", self.whole.name)
        self.queue.appendleft(running := self._vacate(self.whole))
        self._crash_in = self._time_to_crash()
        self.meter.stops(running)
        lost = list(self.flush())
        for job in lost:
            self.note("loss", "", job)
            self.meter.is_removed(job)
        self._counts.update(crashes=1, flushed=len(lost))
        self._set_down(self.whole, True)
        self.whole._end = self.env.timeout(self._reboot_time())
        self.whole._end.callbacks.append(self._end_reboot)

    def _end_reboot(self, _: simpy.Event) -> None:
        self.record("reboot", self.whole.name)
        self._set_down(self.whole, False)

    def _set_down(self, server: Server, is_down: bool) -> None:
        server.is_down = is_down
        (self._rebooting if server is self.whole else self._halves_down).add(1 if is_down else -1)
        self._schedule()

    # Results.

    def sums(self) -> Sums:
        self._halves_down.add(0)
        finished = self._jobs.visits - self._counts["flushed"]
        own: Sums = {
            "p_whole": self._on_whole.area(),
            "p_reboot": self._rebooting.area(),
            "p_one_failed": self._halves_down.time_at[1],
            "p_both_failed": self._halves_down.time_at[2],
            "throughput": finished,
            "completions": finished,
            "loss_rate": self._counts["flushed"],
        }
        return cluster_sums(super().sums() | own)

    def seen(self) -> dict[str, float]:
        counts = {name: self._counts[name] for name in ("failures", "blackouts", "crashes")}
        return cluster_seen(self.scenario, self.metrics, finished=self.sums()["completions"], **counts)

"""The Bernoulli network in slotted time: its rules, in SimPy.

The slot from t − 1 to t takes effect at time t: first the queues move, then availability changes. Towards the
length of a run, a slot counts as one event for each job in service, and as one if there is none.
"""

from collections import deque
from dataclasses import dataclass
from itertools import islice
from operator import attrgetter

from simpy import Timeout

from scenarios import Bernoulli
from sim._engine import Sums
from sim._simpy.model import Job, Model, Process
from sim.bernoulli._meter import SlotMeter
from sim.bernoulli._starts import crowd, other_corner
from sim.bernoulli._sums import hazard

_IN_ORDER = attrgetter("_number")


@dataclass(eq=False)
class BernoulliJob(Job):
    job_type: str = ""
    stage: int = 0
    """How many stations of its route it has joined or skipped."""
    slots: int = 0
    """The slots of service that it has had in this visit."""


class Station:
    """A node while the model runs."""

    def __init__(self, model: "BernoulliModel", name: str, number: int) -> None:
        self.name = name
        self.node = model.scenario.nodes[name]
        """Its fields in the scenario."""
        self.queue = deque[BernoulliJob]()
        """Its jobs by position, those in service first."""
        self.is_down = False
        self.draw_uniform, self._happens = model.uniforms(), model.coins()

        self._number, self._tally, self._busy = number, model.tallies[name], 0


class BernoulliModel(Model[Bernoulli]):
    """A process that moves the jobs slot by slot, and one for each station that fails."""

    def start(self) -> None:
        scenario = self.scenario
        self._arrival_probs, self._happens = scenario.arrival_probs, self.coins()
        self._routes = {name: job_type.route for name, job_type in scenario.types.items()}
        self._closed, self._aloha = scenario.facts.population > 0, scenario.simultaneous == "collide"
        self._draw_type = self.choices(shares := dict(zip(scenario.types, scenario.shares, strict=True)))
        self.stations = {name: Station(self, name, i) for i, name in enumerate(scenario.nodes)}
        self._working = set[Station]()
        self.env.process(self._slots())
        for station in self.stations.values():
            self.env.process(self._failures(station))
        self._meter = SlotMeter(scenario, self.metrics, self.meter, self.choices(shares))
        for name, job_type in scenario.types.items():
            for _ in range(job_type.population or 0):
                self._enter(self._new_job(name))

    def start_loaded(self, jobs: int) -> None:
        if not self._closed:
            for _ in range(crowd(self.scenario, jobs)):
                self._enter(self._new_job())
            return
        stage = other_corner(self.scenario)
        first = next(station for station in self.stations.values() if station.queue)
        moved, first.queue = first.queue, deque()
        self._update(first)
        for job in moved:
            job.stage = stage
            self._move_on(job, first)

    # The rules that a subclass is most likely to change.

    def arrives(self, population: int) -> bool:
        """Whether a job arrives in a slot that began with this many in the network."""
        probs = self._arrival_probs
        return self._happens(probs[population if population < len(probs) else -1])

    def busy_positions(self, station: Station) -> int:
        """How many jobs from the head of the queue are in service. Asked whenever the station changes."""
        return 0 if station.is_down else station.node.busy_positions(len(station.queue))

    def service_ends(self, station: Station, job: BernoulliJob) -> bool:
        """Whether a job in service finishes in this slot, which `job.slots` already counts."""
        return station._happens(station.node.service_prob)

    def collides(self, services: int, arrivals: int) -> bool:
        """Whether the events of one slot cancel each other: the ALOHA rule."""
        return services + arrivals > 1 and self._aloha

    def route(self, job: BernoulliJob) -> Station | None:
        """Move a job's stage on to the next station that is up; None is the end of its route."""
        route = self._routes[job.job_type]
        while job.stage < len(route):
            station = self.stations[route[job.stage]]
            job.stage += 1
            if not station.is_down:
                return station
            self.note("skip", station.name, job)
        return None

    # Jobs.

    def _slots(self) -> Process:
        env, network = self.env, self.tallies[None]
        while True:
            yield Timeout(env, 1)
            finished = self._serve()
            arrives = self.arrives(network.count)
            if self.collides(len(finished), arrives):
                self.note("collision")
                self._meter.collides(arrives)
                continue
            for station, job in finished:
                self._complete(station, job)
            for station, job in finished:
                self._move_on(job, station)
            if arrives:
                self._enter(self._new_job())

    def _serve(self) -> list[tuple[Station, BernoulliJob]]:
        """Give a slot to each job in service. Returns those that finish, by station and position."""
        finished, in_service, works = [], 0, self._meter.works
        for station in sorted(self._working, key=_IN_ORDER) if len(self._working) > 1 else self._working:
            in_service += station._busy
            for job in islice(station.queue, station._busy):
                job.slots += 1
                if works:
                    works(job, station.name)
                if self.service_ends(station, job):
                    finished.append((station, job))
        self._events += in_service or 1
        return finished

    def _complete(self, station: Station, job: BernoulliJob) -> None:
        self.note("completion", station.name, job)
        station.queue.remove(job)
        station._tally.end_visit(job.arrived, job.slots)
        job.served += job.slots
        self._update(station)

    def _move_on(self, job: BernoulliJob, left: Station) -> None:
        if station := self.route(job):
            self._join(station, job)
        elif self._closed:
            self._meter.comes_round(job)
            job.stage = 0
            self._join(self.route(job) or left, job)
        else:
            self.note("exit", "", job)
            self._meter.exits(job)

    def _new_job(self, job_type: str | None = None) -> BernoulliJob:
        now = self.env._now
        return BernoulliJob(next(self._numbers), now, now, job_type=job_type or self._draw_type() or "")

    def _enter(self, job: BernoulliJob) -> None:
        self.note("arrival", job.job_type, job)
        if station := self.route(job):
            self._meter.enters(job)
            self._join(station, job)
        else:
            self._meter.loses(job.job_type)

    def _join(self, station: Station, job: BernoulliJob) -> None:
        self.note("join", station.name, job)
        job.arrived, job.slots = self.env._now, 0
        station.queue.append(job)
        self._update(station)

    def _update(self, station: Station) -> None:
        jobs, station._busy = len(station.queue), self.busy_positions(station)
        station._tally.set(jobs, jobs - station._busy)
        if station._busy:
            self._working.add(station)
        else:
            self._working.discard(station)

    # Failures.

    def _failures(self, station: Station) -> Process:
        node = station.node
        uptime, repair = (self.poisson(1 if node.fail_prob else 0) for _ in range(2))
        while prob := node.repair_prob if station.is_down else node.fail_prob:
            exponential = repair() if station.is_down else uptime()
            yield self.env.timeout(exponential / hazard(prob) // 1 + 1)  # a geometric number of slots
            yield self.env.timeout(0)  # the queues move first
            station.is_down = not station.is_down
            self.record("failure" if station.is_down else "repair", station.name)
            self.meter.sets_down(station.name, station.is_down)
            self._update(station)

    # Results.

    def sums(self) -> Sums:
        return self._meter.sums(super().sums())

    def seen(self) -> dict[str, float]:
        return self._meter.seen(self.sums())

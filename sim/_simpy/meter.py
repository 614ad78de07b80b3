"""The measuring of a SimPy model. A rule tells the meter what happens, and keeps no sums itself."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import simpy

from scenarios import Metric, Scenario
from sim._engine import CLOCK_ERROR, MOST_JOBS, Sums, runaway
from sim._simpy.tally import Tally

Place = str | None
"""A place's name, or None for the whole system."""


@dataclass(eq=False)
class Job:
    """A customer. A subclass of a model may give it more attributes."""

    number: int
    entered: float
    """When it came into the system."""
    arrived: float
    """When its present visit began."""
    served: float = 0.0
    """For how long it has been worked on in all."""

    # The meter's own: the work in the visits before this one, and since when it has been worked on.
    _served_before = 0.0
    _since = 0.0
    _has_started = False


@dataclass(slots=True)
class _Share:
    """A condition, and for how long it has held."""

    condition: Callable[[], Any]
    time: float = 0.0


class Meter:
    """Times the jobs at each place, and the nodes that are down.

    A visit goes `joins`, `starts`, perhaps `stops` and `starts` again, and then `leaves` or `is_removed`.
    In a network, `enters` and `exits` stand around all of a job's visits.
    """

    def __init__(self, env: simpy.Environment, scenario: Scenario, metrics: Sequence[Metric]) -> None:
        self._env, self._metrics = env, metrics
        self.tallies = {place: Tally(env) for place in [*scenario.places, None]}
        self.counts = Counter[Any]()
        """Any events that a model counts for its own sums."""
        self._down = defaultdict[Place, Tally](partial(Tally, env))
        self._own = {m: read for m in metrics if (read := self.tallies[m.place]._watch(m))}
        self.conditions: dict[Metric, _Share] = {}
        for metric in metrics:
            if metric.name == "p_state" or (metric.name == "availability" and len(metric.places) > 1):
                self.watch(metric, self._condition(metric))
            elif metric.name == "availability" and scenario.facts.has_failing_nodes:
                self._own[metric] = partial(self._down[metric.place]._time_with, 0)

    def nest(self, place: str, within: Place) -> None:
        """Have all that happens at `place` count for `within` too, as a class's jobs do for their queue."""
        self.tallies[place]._within = self.tallies[within]

    # Visits. The first three repeat `Tally.add`, as calling it would cost a tenth of a model's time.

    def joins(self, job: Job, place: Place = None) -> None:
        """A visit begins, with waiting."""
        job.arrived = now = self._env._now
        job._served_before, job._has_started = job.served, False
        tally: Tally | None = self.tallies[place]
        while tally:
            if span := now - tally._since:
                tally.time_at[tally.count] += span
                tally.waiting_area += span * tally.waiting
                tally._since = now
            tally.count += 1
            tally.waiting += 1
            if tally.count > MOST_JOBS:
                raise runaway()
            tally = tally._within

    def starts(self, job: Job, place: Place = None) -> None:
        """Work on the job begins, or goes on after a stop."""
        job._since = now = self._env._now
        tally: Tally | None = self.tallies[place]
        while tally:
            if span := now - tally._since:
                tally.time_at[tally.count] += span
                tally.waiting_area += span * tally.waiting
                tally._since = now
            tally.waiting -= 1
            if tally._started_within and not job._has_started:
                for limit in tally._started_within:
                    tally._started_within[limit] += now - job.arrived <= limit + CLOCK_ERROR * now
            tally = tally._within
        job._has_started = True

    def leaves(self, job: Job, place: Place = None) -> None:
        """The visit ends while the job is being worked on."""
        now = self._env._now
        job.served += now - job._since
        tally: Tally | None = self.tallies[place]
        while tally:
            if span := now - tally._since:
                tally.time_at[tally.count] += span
                tally.waiting_area += span * tally.waiting
                tally._since = now
            tally.count -= 1
            tally.end_visit(job.arrived, job.served - job._served_before)
            tally = tally._within

    def stops(self, job: Job, place: Place = None) -> None:
        """Work on the job stops, and it waits again."""
        job.served += self._env._now - job._since
        tally: Tally | None = self.tallies[place]
        while tally:
            tally.set(tally.count, tally.waiting + 1)
            tally = tally._within

    def is_removed(self, job: Job, place: Place = None, gave_up: bool = False) -> None:
        """The visit ends while the job waits."""
        for tally in self._around(place):
            tally.add(-1, -1)
            tally.end_visit(job.arrived, job.served - job._served_before)
            tally._abandoned += gave_up

    def turns_away(self, place: Place = None, jobs: int = 1) -> None:
        """Jobs find no room, and make no visit."""
        for tally in self._around(place):
            tally._lost += jobs

    def enters(self, place: Place = None) -> None:
        """A job comes into a network."""
        tally: Tally | None = self.tallies[place]
        while tally:
            tally.set(tally.count + 1)
            tally = tally._within

    def exits(self, job: Job, place: Place = None) -> None:
        tally: Tally | None = self.tallies[place]
        while tally:
            tally.set(tally.count - 1)
            tally.end_visit(job.entered, job.served)
            tally = tally._within

    def _around(self, place: Place) -> list[Tally]:
        tallies = [self.tallies[place]]
        while wider := tallies[-1]._within:
            tallies.append(wider)
        return tallies

    # Failures.

    def sets_down(self, place: str, is_down: bool) -> None:
        """A node fails or is repaired. Its failures are in `counts`, under ("failures", place)."""
        self._down[place].set(is_down)
        self._down[None].add(1 if is_down else -1)
        self.counts["failures", place] += is_down

    @property
    def nodes_down(self) -> int:
        return self._down[None].count

    # Shares of time.

    def watch(self, metric: Metric, condition: Callable[[], Any]) -> None:
        """Measure `metric` as the mean of `condition()` over time."""
        self.conditions[metric] = _Share(condition)

    def pass_time(self, span: float) -> None:
        for share in self.conditions.values():
            share.time += span * share.condition()

    def _condition(self, metric: Metric) -> Callable[[], bool]:
        up = metric.up if metric.name == "p_state" else metric.places
        wanted = [(self.tallies[at], n) for at, n in zip(metric.places, metric.counts, strict=False)]
        wanted += [(self._down[at], 0) for at in up] + [(self._down[at], 1) for at in metric.down]

        def holds() -> bool:
            for tally, count in wanted:  # noqa: SIM110 (it is asked at every event, and `all` is slower)
                if tally.count != count:
                    return False
            return True

        return holds

    def sums(self) -> Sums:
        tallies = self.tallies.values()
        sums: Sums = {
            "time": self._env.now,
            "jobs": np.array([tally.area() for tally in tallies]),
            "jobs_squared": np.array([tally.area(2) for tally in tallies]),
        }
        for name, field in _COLUMNS.items():
            sums[name] = np.array([getattr(tally, field) for tally in tallies], dtype=float)
        sums["arrivals"] = sums["visits"] + sums["lost"]
        sums.update((metric, read()) for metric, read in self._own.items())
        sums.update((metric, share.time) for metric, share in self.conditions.items())
        return sums


_COLUMNS = {"waiting": "waiting_area", "lost": "_lost", "abandoned": "_abandoned"} | {
    name: name for name in ("visits", "stayed", "waited")
}

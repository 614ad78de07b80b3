"""The states of one node, numbered as they are found, and what can happen in each."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from analytic._arrays import Array, Indices
from analytic._numerical.phases import Phases
from scenarios.internal import Site

UNDRAWN = -1


class Job(NamedTuple):
    stop: int
    has_started: bool = False
    phase: int = UNDRAWN
    """That of its service once this has started, and before then that of its patience."""
    is_tagged: bool = False


Runs = tuple[tuple[Job, int], ...]
"""Jobs in order, with like neighbours counted together."""


class Local(NamedTuple):
    serving: Runs = ()
    """Under lcfs from the oldest to the newest; otherwise sorted, since their order has no effect."""
    line: Runs = ()
    """The next to be served is first."""
    held: Runs = ()
    """Those that are blocked."""


def _merged(runs: Iterable[tuple[Job, int]]) -> Runs:
    result: list[tuple[Job, int]] = []
    for job, count in runs:
        if result and result[-1][0] == job:
            count += result.pop()[1]
        if count:
            result.append((job, count))
    return tuple(result)


def count_of(runs: Runs) -> int:
    return sum(count for _, count in runs)


def _split(runs: Runs, count: float) -> tuple[Runs, Runs]:
    """The first `count` jobs, and the others."""
    for i, (job, length) in enumerate(runs):
        if count < length:
            first = max(int(count), 0)
            return _merged([*runs[:i], (job, first)]), ((job, length - first), *runs[i + 1 :])
        count -= length
    return runs, ()


def _changed(runs: Runs, i: int, position: int, new: Job | None) -> Runs:
    job, count = runs[i]
    middle = [(job, position), *([(new, 1)] if new else []), (job, count - position - 1)]
    return (*runs[:i], *middle, *runs[i + 1 :])


def _start(runs: Runs) -> Runs:
    return tuple(
        (job if job.has_started else Job(job.stop, True, UNDRAWN, job.is_tagged), n) for job, n in runs
    )


class Event(NamedTuple):
    rate: float
    after: int
    """The node's state, without a job that has ended."""
    ended: Job | None = None
    """Its service if it has started, and otherwise its patience."""


class Node:
    """Its methods take and give the numbers of states. Only those that `settled` gives last any time."""

    def __init__(self, site: Site) -> None:
        self.site, self._is_lcfs = site, site.discipline == "lcfs"
        self.states: list[Local] = []
        self.jobs: list[int] = []
        self._numbers: dict[Local, int] = {}
        self._rank = {s.index: (s.priority or 0) * (site.discipline == "priority") for s in site.stops}
        self.times = {
            (s.index, True): Phases.of(s.service, f"the service at '{s.place}'") for s in site.stops
        }
        for stop in site.stops:
            patience, field = stop.patience if stop.is_impatient else None, f"the patience at '{stop.place}'"
            self.times[stop.index, False] = Phases.of(patience, field) if patience else Phases.exponential(0)
        self.joined, self.holding = cache(self._joined), cache(self._holding)
        self.settled, self.events = cache(self._settled), cache(self._events)
        self.empty = self._number(Local())

    def _number(self, local: Local) -> int:
        serving = _merged(local.serving if self._is_lcfs else sorted(local.serving))
        local = Local(serving, _merged(local.line), _merged(sorted(local.held)))
        if local not in self._numbers:
            self._numbers[local] = len(self.states)
            self.states.append(local)
            self.jobs.append(sum(map(count_of, local)))
        return self._numbers[local]

    def _joined(self, state: int, job: Job, count: int = 1) -> int:
        serving, line, held = self.states[state]
        new = ((job, count),)
        if self.site.discipline == "ps" or (self._is_lcfs and count_of(held) < self.site.servers):
            return self._number(Local(serving + _start(new), line, held))
        if self._is_lcfs:
            return self._number(Local(serving, new + line, held))
        ranked = sorted(line + new, key=lambda run: self._rank[run[0].stop])
        return self._number(Local(serving, tuple(ranked), held))

    def _holding(self, state: int, job: Job, count: int) -> int:
        """With one more blocked job, or with −1 one fewer."""
        local = self.states[state]
        return self._number(local._replace(held=(*local.held, (job, count))))

    def _settled(self, state: int) -> list[tuple[float, int]]:
        """Share out the servers and draw the new phases. Returns each outcome with its probability."""
        serving, line, held = self.states[state]
        free = self.site.servers - count_of(held) - count_of(serving)
        if free < 0 and self._is_lcfs:
            preempted, serving = _split(serving, -free)
            line = preempted[::-1] + line
        elif free > 0:
            called, line = _split(line, free)
            serving = _start(called)[::-1] + serving
        outcomes, pending = defaultdict[int, float](float), {self._number(Local(serving, line, held)): 1.0}
        while pending:
            drawn, pending = pending, defaultdict(float)
            for number, prob in drawn.items():
                steps = list(self._draws(self.states[number]))
                for share, after in steps:
                    pending[self._number(after)] += prob * share
                outcomes[number] += prob * (not steps)
        return [(prob, number) for number, prob in outcomes.items() if prob]

    def _draws(self, local: Local) -> Iterator[tuple[float, Local]]:
        """The phases in which the first job without one can begin."""
        for part, runs in zip(Local._fields, local[:2], strict=False):
            for i, (job, count) in enumerate(runs):
                if job.phase == UNDRAWN:
                    initial = self.times[job.stop, job.has_started].initial
                    for phase in (phases := np.flatnonzero(initial).tolist()):
                        new = job._replace(phase=phase)
                        after = (
                            _changed(runs, i, 0, new)
                            if phases[1:]
                            else (*runs[:i], (new, count), *runs[i + 1 :])
                        )
                        yield float(initial[phase]), local._replace(**{part: after})
                    return

    def pace(self, state: int) -> float:
        """The speed at which each job in service is worked on."""
        jobs, site = self.jobs[state], self.site
        if site.discipline == "ps":
            return site.speed(jobs) / max(jobs, 1)
        return site.speed(jobs) if site.speeds else 1.0

    def _events(self, state: int) -> list[Event]:
        local, events = self.states[state], []
        for part, runs in zip(Local._fields, local[:2], strict=False):
            pace, is_ordered = (self.pace(state), self._is_lcfs) if part == "serving" else (1.0, True)
            for i, (job, count) in enumerate(runs):
                if part == "line" and job.has_started:  # it was preempted
                    continue
                time = self.times[job.stop, job.has_started]
                if rate := float(time.ends[job.phase]) * pace * count:
                    after = local._replace(**{part: _changed(runs, i, 0, None)})
                    events.append(Event(rate, self._number(after), job._replace(phase=UNDRAWN)))
                for phase in np.flatnonzero(time.moves[job.phase]).tolist():
                    rate = float(time.moves[job.phase, phase]) * pace * (1 if is_ordered else count)
                    for position in range(count if is_ordered else 1):
                        after = local._replace(
                            **{part: _changed(runs, i, position, job._replace(phase=phase))}
                        )
                        events.append(Event(rate, self._number(after)))
        return events

    def up_to_tag(self, state: int) -> int:
        """The state without the jobs that wait behind the tagged one."""
        serving, line, held = self.states[state]
        end = next((i + 1 for i, (job, _) in enumerate(line) if job.is_tagged), 0)
        return self._number(
            Local(serving if end else tuple(r for r in serving if r[0].is_tagged), line[:end], held)
        )

    def ways(self, stops: Iterable[int], jobs: Indices) -> Array:
        """About how many states have each number of `jobs`, all of them at these stops."""
        stops, site = list(stops), self.site
        phases = sum(len(self.times[stop, True]) for stop in stops)
        serving = jobs if site.discipline == "ps" else np.minimum(jobs, site.servers)
        ranks = Counter[int]()
        for stop in stops:
            ranks[self._rank[stop]] += len(self.times[stop, self._is_lcfs])
        line = jobs - serving
        orders = np.exp(np.minimum(line * math.log(max(ranks.values())), 100))
        ways = comb(serving + phases + site.holds - 1, serving) * comb(line + len(ranks) - 1, line) * orders
        return np.minimum(ways, 1e40) * (jobs <= site.capacity)

"""The states of a whole network, and the moves between them."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from analytic._numerical.phases import Phases
from analytic.network._markov.node import Job, Node
from scenarios.internal import Site, Stop

JOINS, IS_LOST, IS_SERVED, GIVES_UP, LEAVES = range(5)


class Entry(NamedTuple):
    """Something that happens to a job in a move. `source` is the stop that it comes from, if any."""

    kind: int
    stop: Stop
    source: Stop | None = None
    is_tagged: bool = False


State = tuple[tuple[int, ...], tuple[int, ...], tuple[tuple[int, Job, Stop], ...]]
"""Each node's state, each stream's phase, and the blocked jobs in order as (awaited node, job, next stop)."""
Log = tuple[Entry, ...]
Step = Callable[[State], Iterator[tuple[float, State, Log]]]


class _Move:
    """The changes that follow from one event. The job that joins a node as number `tag` is tagged."""

    __slots__ = ("blocked", "joins", "locals", "log", "network", "tag")

    def __init__(self, network: "Moves", state: State, tag: int) -> None:
        self.network, self.tag, self.joins = network, tag, 0
        self.locals, self.blocked = list(state[0]), state[2]
        self.log: list[Entry] = []

    def has_room(self, i: int) -> bool:
        node = self.network.nodes[i]
        return node.jobs[self.locals[i]] < node.site.capacity

    def come(self, to: Stop, source: Stop | None, is_tagged: bool = False) -> None:
        if (i := self.network.row.get(to.site)) is None:  # that node has no effect on these
            return
        if not self.has_room(i):
            self.log.append(Entry(IS_LOST, to, source))
            return
        self.joins += 1
        self.log.append(Entry(JOINS, to, source, is_tagged))
        job = Job(to.index, is_tagged=is_tagged or self.joins == self.tag)
        self.locals[i] = self.network.nodes[i].joined(self.locals[i], job)

    def go_on(self, job: Job, source: Stop, to: Stop | None) -> None:
        """A job whose service has ended goes to `to`, or is blocked."""
        row = self.network.row
        i = row[source.site]
        if to and to.site.stalls(source.site) and not self.has_room(row[to.site]):
            self.locals[i] = self.network.nodes[i].holding(self.locals[i], job, 1)
            self.blocked = tuple(sorted([*self.blocked, (row[to.site], job, to)], key=lambda one: one[0]))
        else:
            self.leave(job, source, to)

    def leave(self, job: Job, source: Stop, to: Stop | None) -> None:
        """The job has left its node's state. Its place goes to the one that has been blocked longest."""
        network = self.network
        if job.is_tagged:
            self.log.append(Entry(LEAVES, source, None, True))
        if to:
            self.come(to, source, job.is_tagged)
        i = network.row[source.site]
        for position, (awaited, other, bound) in enumerate(self.blocked):
            if awaited == i and self.has_room(i):
                self.blocked = self.blocked[:position] + self.blocked[position + 1 :]
                k = network.row[(held_at := network.stops[other.stop]).site]
                self.locals[k] = network.nodes[k].holding(self.locals[k], other, -1)
                self.leave(other, held_at, bound)
                return

    def outcomes(self, before: State, phases: tuple[int, ...]) -> list[tuple[float, State]]:
        found, now = [(1.0, self.locals)], self.locals
        for i, local in enumerate(before[0]):
            if now[i] != local:
                if len(ways := self.network.nodes[i].settled(now[i])) == 1:
                    for _, each in found:
                        each[i] = ways[0][1]
                else:
                    found = [
                        (p * q, [*each[:i], new, *each[i + 1 :]]) for p, each in found for q, new in ways
                    ]
        return [(prob, (tuple(each), phases, self.blocked)) for prob, each in found]


class Moves:
    """The rules of some sites, among which are all that affect any of them.

    Raises:
        SolverError: A time is not of phase type.
    """

    def __init__(self, sites: Sequence[Site]) -> None:
        self.nodes = [Node(site) for site in sites]
        self.row = {site: i for i, site in enumerate(sites)}
        self.stops = {stop.index: stop for site in sites for stop in site.stops}
        self._routes = {
            index: [*stop.routes.items(), *([(None, stop.leaving)] if stop.leaving else [])]
            for index, stop in self.stops.items()
        }
        self.streams = [
            (stop, Phases.of(stop.gaps, f"the time between arrivals at '{stop.place}'"))
            for stop in self.stops.values()
            if stop.gaps
        ]
        self._ticks = [
            [_ticks(stop, gaps, phase) for phase in range(len(gaps))] for stop, gaps in self.streams
        ]

    def start(self) -> State:
        states = []
        for node in self.nodes:
            state = node.empty
            for stop in node.site.stops:
                state = node.joined(state, Job(stop.index), stop.population)
            states.append(node.settled(state)[0][1])
        return tuple(states), tuple(int(gaps.initial.argmax()) for _, gaps in self.streams), ()

    def of(self, state: State, tag: int = 0) -> Iterator[tuple[float, State, Log]]:
        """Each move's rate, the state that it leads to, and what happens in it."""
        for rate, move, phases in self._events(state, tag):
            log = tuple(move.log)
            for prob, after in move.outcomes(state, phases):
                yield rate * prob, after, log

    def _events(self, state: State, tag: int) -> Iterator[tuple[float, _Move, tuple[int, ...]]]:
        phases = state[1]
        for i, (stop, _) in enumerate(self.streams):
            for rate, phase, size in self._ticks[i][phases[i]]:
                move = _Move(self, state, tag)
                for _ in range(size):
                    move.come(stop, None)
                yield rate, move, (*phases[:i], phase, *phases[i + 1 :])
        for i, node in enumerate(self.nodes):
            for rate, after, job in node.events(state[0][i]):
                for to, prob in self._routes[job.stop] if job and job.has_started else [(None, 1.0)]:
                    move = _Move(self, state, tag)
                    move.locals[i] = after
                    if job:
                        stop = self.stops[job.stop]
                        move.log.append(
                            Entry(IS_SERVED if job.has_started else GIVES_UP, stop, None, job.is_tagged)
                        )
                        move.go_on(job, stop, to)
                    yield rate * prob, move, phases

    def of_line(self, state: State) -> Iterator[tuple[float, State, Log]]:
        """The moves of a node with a tagged job, where that is affected only by the jobs ahead of it."""
        for i, node in enumerate(self.nodes):
            for rate, after, job in node.events(state[0][i]):
                if job and job.is_tagged:
                    stop = self.stops[job.stop]
                    kinds = [IS_SERVED if job.has_started else GIVES_UP, LEAVES]
                    yield rate, state, tuple(Entry(kind, stop, None, True) for kind in kinds)
                    continue
                for prob, local in node.settled(after):
                    yield rate * prob, self.line_alone(i, local), ()

    def line_alone(self, row: int, local: int) -> State:
        return tuple(n.up_to_tag(local) if i == row else n.empty for i, n in enumerate(self.nodes)), (), ()


def _ticks(stop: Stop, gaps: Phases, phase: int) -> list[tuple[float, int, int]]:
    """What a stream of arrivals can do in a phase: the rate, the next phase, and the jobs that come."""
    ticks = [(gaps.moves[phase, new], new, 0) for new in np.flatnonzero(gaps.moves[phase])]
    for new in np.flatnonzero(gaps.ends[phase] * gaps.initial):
        ticks += [
            (gaps.ends[phase] * gaps.initial[new] * p, new, n) for n, p in enumerate(stop.batch, 1) if p
        ]
    return [(float(rate), int(new), size) for rate, new, size in ticks]

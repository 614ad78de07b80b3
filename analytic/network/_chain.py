"""A small network with phase-type times, for the numerical solver."""

import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from analytic._arrays import Array, Indices, Sparse, sums_by
from analytic._budget import can_afford, spend
from analytic._derived import quantile
from analytic._numerical.rules import Chain, Rules, require_few
from analytic._numerical.space import Part, Space, TooLargeError
from analytic._solution import SolverError, Value
from analytic.jackson._chain import JacksonRules
from analytic.network._conditions import affecting
from analytic.network._markov.moves import GIVES_UP, IS_LOST, IS_SERVED, JOINS, Entry, Moves
from analytic.network._markov.node import Node
from analytic.network._markov.search import (
    BYTES_PER_STATE,
    SECONDS_PER_ARC,
    SECONDS_PER_LOCAL,
    SECONDS_PER_STATE,
    Search,
)
from analytic.network._markov.tagged import Clock, Tagged, TaggedChain
from analytic.network._means import begins_visit, visited
from analytic.network._relatives import as_jackson, shared_with
from scenarios import Metric, Network
from scenarios.internal import Stop

_CLOCKS = {
    **dict.fromkeys(("p_sojourn_over", "sojourn_quantile"), "sojourn"),
    **dict.fromkeys(("p_wait_over", "wait_quantile"), "wait"),
    "service_level": "start",
}


class NetworkRules(Rules):
    """A part for each node that affects the metrics, whose level is its number of open jobs."""

    @staticmethod
    def covers(scenario: Network, metric: Metric) -> bool:
        return True

    @classmethod
    def for_metrics(cls, scenario: Network, metrics: Sequence[Metric]) -> Rules:
        twin = as_jackson(scenario)  # its chain is built several times as fast
        if twin and all(shared_with(twin, [m]) and JacksonRules.covers(twin, m) for m in metrics):
            return JacksonRules.for_metrics(twin, metrics)
        return cls(scenario, metrics)

    def __init__(self, scenario: Network, metrics: Sequence[Metric] = (Metric("jobs"),)) -> None:
        self.scenario, self.places = scenario, {at for metric in metrics for at in metric.places or [None]}
        sites = affecting(stop.site for place in self.places for stop in scenario.facts.stops_at(place))
        require_few(len(sites))
        self.moves = Moves(sites)
        self.search = Search(self.moves, self.moves.of)
        self.tagged: dict[str | None, Tagged] = {}
        self.parts = [_part(node) for node in self.moves.nodes]
        self._per_open_state = self._closed_states() * math.prod(len(gaps) for _, gaps in self.moves.streams)
        """At first an estimate, and later what the last search found."""

    def _closed_states(self) -> float:
        """About the least number of ways in which the closed jobs can lie, in their phases and orders."""
        ways, orders = 1.0, 0.0
        for loop in filter(None, dict.fromkeys(stop.loop for stop in self.moves.stops.values())):
            if loop.population > 20_000:
                return math.inf
            spend("counting the states of its chain", len(loop.stops) * loop.population**2 / 4e9)
            jobs, count = np.arange(loop.population + 1), np.ones(1)
            for node in self.moves.nodes:
                if stops := [stop.index for stop in node.site.stops if stop.loop is loop]:
                    count = np.minimum(np.convolve(count, node.ways(stops, jobs))[: len(jobs)], 1e100)
            ways = min(ways * count[-1], 1e100)
        for site in (node.site for node in self.moves.nodes):
            sizes = [loop.population for loop in {stop.loop for stop in site.stops} if loop]
            if site.has_line and site.discipline == "fcfs" and not site.can_refuse:
                mixed = math.lgamma(sum(sizes) + 1) - sum(math.lgamma(size + 1) for size in sizes)
                shorter = -sum(math.log1p(-size / (sum(sizes) + 1)) for size in sizes)  # lines that lack some
                orders = max(orders, mixed + shorter - math.lgamma(site.servers + 1))
        lines = math.exp(min(orders, 200))  # each is a state of its node too, which costs more to list
        return max(ways, lines) if can_afford(2 * lines * SECONDS_PER_LOCAL) else math.inf

    def space(self, limits: Sequence[int], most_states: float = math.inf) -> "_States":
        open_states = Space(self.parts, limits, most_states=most_states / self._per_open_state + 1).size
        size = open_states * self._per_open_state
        each = SECONDS_PER_STATE + SECONDS_PER_ARC * (1 + len(self.moves.stops))
        seconds = (size - len(self.search.states)) * each
        if size > most_states or not can_afford(seconds, size * BYTES_PER_STATE):
            raise TooLargeError
        return _States(self, limits, open_states, int(size) + 1)

    def chain(self, space: "_States") -> Chain:
        space.find()
        self._per_open_state = space.size / space.open_states
        return _NetworkChain(self, space)


def _part(node: Node) -> Part:
    site = node.site
    if not (stops := [stop for stop in site.stops if not stop.loop]):
        return Part(most=0)
    slows = any(later < earlier for earlier, later in zip(site.speeds, site.speeds[1:], strict=False))
    batch = max(len(stop.batch) for stop in stops)
    reach = max(len(site.speeds) * slows, batch * (batch > 3))
    return Part(partial(node.ways, [stop.index for stop in stops]), site.capacity, reach)


def _numbered(keys: Iterable[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


class _States:
    """The states within some limits. Until `find` has listed them, only an estimate of `size` is known."""

    depth: Array

    def __init__(self, rules: NetworkRules, limits: Sequence[int], open_states: int, size: int) -> None:
        self._rules, self.open_states = rules, open_states
        self.size, self.memory = size, size * BYTES_PER_STATE
        self.prices = [1 / n if n < part.most else 0.0 for n, part in zip(limits, rules.parts, strict=True)]

    def find(self) -> None:
        search = self._rules.search
        self.found = search.within([search.number(self._rules.moves.start())], self.prices)
        self.states = [search.states[number] for number in self.found.numbers]
        self.size, self.memory = len(self.states), len(self.states) * BYTES_PER_STATE
        self.locals = np.array([state[0] for state in self.states]).T
        self._streams = np.array([state[1] for state in self.states], dtype=np.intp).T
        self.depth = np.dot(self.prices, self.levels[:, :-1])

    def count(self, stop: Stop, part: int) -> Array:
        """By state, the stop's jobs that are in service (part 0), in the line (1) or blocked (2)."""
        row = self._rules.moves.row[stop.site]
        used, where = np.unique(self.locals[row], return_inverse=True)
        states = (self._rules.moves.nodes[row].states[local] for local in used)
        counts = [sum(n for job, n in state[part] if job.stop == stop.index) for state in states]
        return np.array(counts, float)[where]

    @cached_property
    def levels(self) -> NDArray[np.int32]:
        levels = np.array(
            [self._rules.search.levels(number) for number in self.found.numbers], dtype=np.int32
        )
        return np.pad(levels.T, ((0, 0), (0, 1)))

    @cached_property
    def _closed(self) -> list[Array]:
        nodes = self._rules.moves.nodes
        return [np.array(node.jobs)[self.locals[i]] - self.levels[i, :-1] for i, node in enumerate(nodes)]

    @cached_property
    def phases(self) -> Indices:
        closed = self._closed if any(self.prices) else [np.zeros(self.size)]
        return _numbered(zip(*closed, *self._streams, strict=True))

    def kinds(self, part: int) -> Indices:
        """What the node's servers are at, with its closed jobs and the phases of its arrivals."""
        node, streams = self._rules.moves.nodes[part], self._rules.moves.streams
        is_shared = node.site.discipline == "ps" or node.site.servers == math.inf
        kinds = _numbered(
            frozenset(job for job, _ in serving) if is_shared else (serving, held)
            for serving, _, held in node.states
        )
        own = [
            phases for phases, (stop, _) in zip(self._streams, streams, strict=True) if stop.site is node.site
        ]
        return _numbered(zip(kinds[self.locals[part]], self._closed[part], *own, strict=True))

    def carried(self, probs: Array, wider: Self) -> Array:
        return sums_by(self.found.numbers, probs, len(self._rules.search.states))[wider.found.numbers]


class _NetworkChain(Chain):
    def __init__(self, rules: NetworkRules, space: _States) -> None:
        self._rules, self._space, found = rules, space, space.found
        self._followed: dict[str | None, TaggedChain | None] = {}
        self._clocks: dict[tuple[str | None, str, int], tuple[Array, Clock]] = {}
        self._counts = {s: [space.count(s, part) for part in range(3)] for s in rules.moves.stops.values()}
        nodes = {node.site.name: self._table(node.site.name) for node in rules.moves.nodes}
        others = {place: self._table(place) for place in rules.places - nodes.keys() if place}
        rates = sparse.csr_array((found.rates, (found.starts, found.ends)), (space.size + 1,) * 2)
        super().__init__(rates, nodes, self._table(None) if None in rules.places else {}, groups=others)

    def _table(self, place: str | None) -> dict[str, Array]:
        scenario, space, moves = self._rules.scenario, self._space, self._rules.moves
        stops, visit = scenario.facts.stops_at(place), set(visited(scenario, place))

        def rate(kind: int, only_new: bool = False) -> Array:
            def weight(entry: Entry) -> float:
                if entry.kind != kind or entry.stop not in visit:
                    return 0.0
                source = entry.source if only_new else None
                return begins_visit(scenario, place, source, entry.stop) if source else 1.0

            weights = np.array([sum(map(weight, log)) for log in self._rules.search.logs])
            return sums_by(space.found.starts, space.found.rates * weights[space.found.logs], space.size)

        def total(some: Iterable[Stop], *parts: int) -> Array:
            return sum((self._counts[stop][part] for stop in some for part in parts), np.zeros(space.size))

        work = np.zeros(space.size)
        for stop in stops:
            if stop.site.servers < math.inf:
                node = moves.nodes[row := moves.row[stop.site]]
                work += self._counts[stop][0] * np.vectorize(node.pace, [float])(space.locals[row])
        table = {
            "jobs": total(stops, 0, 1, 2),
            "waiting": total(stops, 1, 2),
            "blocked": total(stops, 2),
            "staying": total(visit, 0, 1, 2),
            "delayed": total(visit, 1, 2),
            "utilization": work / (scenario.facts.full_speed(place) or 1),
            "visits": (visits := rate(JOINS, only_new=True)),
            "arrivals": visits + rate(IS_LOST, only_new=True),
            "throughput": rate(IS_SERVED) if scenario.facts.site_of(place) else visits,
            "loss_rate": rate(IS_LOST),
            "abandon_rate": rate(GIVES_UP),
        }
        return {name: np.append(values, 0) for name, values in table.items()}

    def measure(self, metric: Metric, probs: Array, rates: Sparse) -> tuple[float, float] | None:
        def mean(name: str) -> float:
            return float(probs @ self.by_state(name, metric.place))

        if metric.name not in ("sojourn", "wait", *_CLOCKS):
            return super().measure(metric, probs, rates)
        if not mean("visits"):
            return None
        if metric.name in ("sojourn", "wait"):
            if self._starves(metric.place, probs):
                return None
            return mean("staying" if metric.name == "sojourn" else "delayed") / mean("visits"), 0.0
        try:
            if not (clock := self._clock(metric, probs)):
                return None
            if metric.share:
                value = quantile(metric, partial(_tail, clock), mean("staying") / mean("visits"), 1e-10)
                return None if value.value is None else (value.value, value.error or 0.0)
            over, error = clock.outlasts(metric.time)
        except SolverError:
            return None
        if metric.name == "service_level":
            return (1 - over) * mean("visits") / mean("arrivals"), error
        return over, error

    def _starves(self, place: str | None, probs: Array) -> bool:
        """Whether a job there waits for ever. It then ends no visit, and Little's law would count it."""
        for stop in visited(self._rules.scenario, place):
            serving, waiting, _ = self._counts[stop]
            if probs @ waiting and not probs @ serving:
                return True
            line = sum(self._counts[other][1] for other in stop.site.stops)
            if stop.site.discipline == "lcfs" and not probs @ (line == 0):
                return True
        return False

    def _clock(self, metric: Metric, probs: Array) -> Clock | None:
        rules, place = self._rules, metric.place
        if place not in self._followed:
            self._followed[place] = None  # if it costs too much, once is enough
            tagged = rules.tagged.setdefault(place, Tagged(rules.scenario, rules.moves, place))
            jobs = float(self.by_state("jobs", place).mean())
            if not can_afford(2 * tagged.seconds(self._space.size, jobs)):
                return None
            self._followed[place] = tagged.chain(self._space.states, self._space.prices)
        if not (chain := self._followed[place]):
            return None
        if (key := (place, _CLOCKS[metric.name], id(probs))) not in self._clocks:
            self._clocks[key] = probs, chain.clock(key[1], probs)
        return self._clocks[key][1]


def _tail(clock: Clock, metric: Metric) -> Value:
    over, error = clock.outlasts(metric.time)
    return Value(over, True, "", error)

"""A Bernoulli network that has no product form, as a chain from one slot boundary to the next."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from analytic._arrays import Array, Indices, Sparse
from analytic._metrics import TIME_LAWS
from analytic._numerical.rules import Chain, Rules, require_few
from analytic._numerical.space import Part, Space, weighted
from analytic._solution import SolverError
from scenarios import Bernoulli, Metric

_MOST_STAGES = 200
_BY_TYPE = ("jobs", "waiting", "wait", "sojourn", "throughput", "p_lost")

Job = tuple[str, tuple[str, ...]]
"""A type, or "" where types are not told apart, and the stations that are left on its route."""
Future = frozenset[tuple[Job, float]]
"""What a job may be, with the probabilities. This is its class: a type is drawn only where routes part, and
jobs with like futures are not told apart, which saves most states."""


def _future(jobs: Iterable[tuple[Job, float]]) -> Future:
    shares: dict[Job, float] = defaultdict(float)
    for job, share in jobs:
        shares[job] += share
    total = math.fsum(shares.values())
    return frozenset((job, share / total) for job, share in shares.items())


def _orders(classes: int, jobs: Indices) -> Array:
    """How many queues of each length there are. Past 2^40 it only matters that they are too many."""
    return float(classes) ** np.minimum(jobs, 40)


def _reach(scenario: Bernoulli) -> int:
    """The length of the longest table, if arrivals rise or busy positions fall anywhere in one."""
    tables = [scenario.nodes[name].servers for name in scenario.facts.visits]
    rising = [np.array(scenario.arrival_probs[: scenario.facts.door])]
    rising += [-np.array(table) for table in tables if isinstance(table, tuple)]
    if not any((np.diff(table) > 0).any() for table in rising):
        return 0
    most_servers = [table for table in tables if isinstance(table, int)]
    return max([*map(len, rising), *most_servers]) + 1


class BernoulliRules(Rules):
    """The parts are the queues, then whether each station is down.

    A queue is the number whose digits, from 1 to the station's number of classes, are its jobs from the head.
    """

    @staticmethod
    def covers(scenario: Bernoulli, metric: Metric) -> bool:
        facts = scenario.facts
        if metric.name in TIME_LAWS or (metric.places and not any(map(facts.has_jobs, metric.places))):
            return False
        if facts.is_type(metric.place) and metric.name not in _BY_TYPE:
            return False
        return scenario.simultaneous == "allow" or facts.population > 0

    @classmethod
    def for_metrics(cls, scenario: Bernoulli, metrics: Sequence[Metric]) -> Rules:
        return cls(scenario, [metric.places[0] for metric in metrics if scenario.facts.is_type(metric.place)])

    def __init__(self, scenario: Bernoulli, apart: Collection[str] = ()) -> None:
        """`apart` are the types that the states tell from all others."""
        require_few(len(scenario.nodes))
        facts = scenario.facts
        if sum(len(route) for _, route in facts.routes) > _MOST_STAGES:
            raise SolverError(f"the routes have more than {_MOST_STAGES} stages in all")
        self.scenario, self.closed = scenario, facts.population > 0
        self.apart = list(facts.occurring if self.closed else dict.fromkeys(apart))
        jobs = [((kind * (kind in self.apart), way), share) for kind, (share, way) in facts.occurring.items()]
        self.entries = [_future([job]) for job in jobs] if self.closed else [_future(jobs)]
        self.classes: dict[str, list[Future]] = {name: [] for name in scenario.nodes}
        futures = list(self.entries)
        for future in futures:  # the list grows as classes are found
            for _, name, rest in self.branches(future):
                if name and rest not in self.classes[name]:
                    self.classes[name].append(rest)
                    futures.append(rest)
        self.total = facts.door or math.inf
        queue = partial(Part, most=self.total, reach=_reach(scenario), conserved=self.closed, phased=False)
        self.parts = [
            queue(partial(_orders, len(classes))) if classes else Part.phase(1)
            for classes in self.classes.values()
        ]
        self.parts += [Part.phase(2 if station.fail_prob else 1) for station in scenario.nodes.values()]

    def branches(self, future: Future) -> Iterator[tuple[float, str | None, Future]]:
        """Each station that can come next, or None for the exit, with its probability and the class there."""
        groups = defaultdict(list)
        for (kind, route), share in sorted(future):
            route = route or (self.scenario.types[kind].route if self.closed else ())
            groups[route[0] if route else None].append(((kind, route[1:]), share))
        for name, rests in groups.items():
            yield math.fsum(share for _, share in rests), name, _future(rests)

    def start(self) -> list[int]:
        """The state of a closed network in which each type stands at its first station."""
        queues = dict.fromkeys(self.classes, 0)
        for job_type, entry in zip(self.scenario.types.values(), self.entries, strict=True):
            classes, future = self.classes[name := job_type.route[0]], next(self.branches(entry))[2]
            for _ in range(job_type.population or 0):
                queues[name] = queues[name] * len(classes) + classes.index(future) + 1
        return [*queues.values(), *[0] * len(queues)]

    def chain(self, space: Space) -> Chain:
        return _Slot(self, space).chain()


class _Slot:
    def __init__(self, rules: BernoulliRules, space: Space) -> None:
        self._rules, self._space, self._scenario = rules, space, rules.scenario
        self._index = {name: i for i, name in enumerate(rules.scenario.nodes)}
        self._up = {name: space.values[len(self._index) + i] == 0 for name, i in self._index.items()}
        self._onwards: dict[tuple[Future, int], Sparse] = {}
        self._busy: dict[str, Indices] = {}
        for (name, station), jobs in zip(rules.scenario.nodes.items(), space.levels, strict=False):
            positions = np.array([station.busy_positions(n) for n in range(jobs.max() + 1)])
            self._busy[name] = positions[jobs] * self._up[name]
        self._ends = {name: self._end_prob(name) for name in self._index}
        probs = np.array(rules.scenario.arrival_probs)
        self._arrives = probs[np.minimum(space.levels.sum(axis=0), len(probs) - 1)]

    def _end_prob(self, name: str) -> Array:
        """The probability that a given job in service at a station leaves it."""
        nodes = self._scenario.nodes
        prob = np.full(self._space.size + 1, nodes[name].service_prob)
        if self._scenario.simultaneous == "collide":
            for other, busy in self._busy.items():
                prob *= (1 - nodes[other].service_prob) ** np.maximum(busy - (other == name), 0)
        return prob

    def chain(self) -> Chain:
        scenario, space, rules = self._scenario, self._space, self._rules
        slot = self._all_moves() if scenario.simultaneous == "allow" else self._lone_moves()
        for i, station in enumerate(scenario.nodes.values(), len(self._index)):
            if fail := station.fail_prob:
                repair = station.repair_prob or 0.0
                slot = space.then(slot, space.lift(i, np.array([[1 - fail, fail], [repair, 1 - repair]])))
        if rules.closed:
            slot += space.begin(rules.start())

        places = {}
        for (name, station), jobs in zip(scenario.nodes.items(), space.levels, strict=False):
            busy, done = self._busy[name], self._busy[name] * self._ends[name]
            places[name] = {"jobs": jobs, "waiting": jobs - busy, "throughput": done, "visits": done}
            places[name]["utilization"] = busy / (station.most_servers or math.inf)
        groups = {kind: self._type(kind) for kind in rules.apart}
        servers = sum(station.most_servers or 0 for station in scenario.nodes.values())
        whole = {"utilization": np.sum(list(self._busy.values()), axis=0) / (servers or math.inf)}
        if rules.closed:
            whole["throughput"] = whole["visits"] = sum(table["visits"] for table in groups.values())
            quiet = math.prod((1 - scenario.nodes[name].service_prob) ** n for name, n in self._busy.items())
            whole["p_collision"] = 1 - quiet - sum(table["throughput"] for table in places.values())
        else:
            whole |= self._admission(scenario.facts.routes)
        return Chain(slot, places, whole, self._up, groups)

    def _all_down(self, route: Iterable[str]) -> Array:
        return math.prod((~self._up[name] for name in route), start=np.ones(self._space.size + 1))

    def _admission(self, routes: list[tuple[float, tuple[str, ...]]]) -> dict[str, Array]:
        offered = self._arrives * sum(share for share, _ in routes)
        lost = self._arrives * sum(share * self._all_down(route) for share, route in routes)
        return {
            "throughput": offered - lost,
            "visits": offered - lost,
            "arrivals": offered,
            "loss_rate": lost,
        }

    def _type(self, kind: str) -> dict[str, Array]:
        """A type's means. In a closed network its visits are the rounds of its route."""
        jobs, working, rounds = np.zeros((3, self._space.size + 1))
        for name, classes in self._rules.classes.items():
            level = self._space.levels[self._index[name]]
            for digit, future in enumerate(classes):
                present = level if len(classes) == 1 else self._count(name, digit, level)
                served = self._busy[name] if len(classes) == 1 else self._count(name, digit, self._busy[name])
                for (label, route), share in future:
                    if label == kind:
                        jobs, working = jobs + share * present, working + share * served
                        rounds = rounds + served * self._ends[name] * self._all_down(route)
        table = {"jobs": jobs, "waiting": jobs - working, "throughput": rounds, "visits": rounds}
        return (
            table if self._rules.closed else table | self._admission([self._scenario.facts.occurring[kind]])
        )

    def _count(self, name: str, digit: int, first: Indices) -> Indices:
        """The jobs of one class among the `first` of a queue."""
        base = len(self._rules.classes[name])
        found = [(self._split(name, k)[0] % base == digit) & (k < first) for k in range(first.max())]
        return np.sum(found, axis=0)

    def _lone_moves(self) -> Sparse:
        """The queues' moves in a closed network under the ALOHA rule."""
        moves: Sparse = sum(
            weighted((busy > position) * self._ends[name], self._departure(name, position))
            for name, busy in self._busy.items()
            for position in range(busy.max())
        )
        return moves + weighted(np.maximum(1 - moves.sum(axis=1), 0), self._space.stay())

    def _all_moves(self) -> Sparse:
        slot = self._space.stay()
        for name, busy in self._busy.items():
            slot = self._serve(slot, name, busy)
        if self._rules.closed:
            return slot
        arrival = self._space.then(weighted(self._arrives, slot), self._onward(self._rules.entries[0]))
        return weighted(1 - self._arrives, slot) + arrival

    def _serve(self, slot: Sparse, name: str, busy: Indices) -> Sparse:
        """Extend `slot` by the services at one station, where `busy` counts them at the slot's start.

        Jobs join at tails, so each may move on before the next position is looked at.
        """
        p, ordered = self._scenario.nodes[name].service_prob, len(self._rules.classes[name]) > 1
        departures: list[Sparse] = []
        by_stayers = {0: slot}  # by the jobs ahead that did not finish, if order matters
        for position in range(busy.max()):
            if ordered or not departures:
                departures.append(self._departure(name, position))
            served = busy > position
            after: dict[int, Sparse] = defaultdict(int)
            for ahead, paths in by_stayers.items():
                after[ahead] += self._space.then(weighted(served * p, paths), departures[ahead])
                after[ahead + ordered] += weighted(1 - served * p, paths)
            by_stayers = after
        return sum(by_stayers.values())

    def _split(self, name: str, position: int) -> tuple[Indices, Indices]:
        """A queue of several classes: its digits from 0 up to `position`, and the queue without that job."""
        i, base = self._index[name], len(self._rules.classes[name])
        jobs = self._space.levels[i].astype(int)
        shortest = (base**jobs - 1) // (base - 1)  # the first queue of each length
        place = base ** np.maximum(jobs - 1 - position, 0)
        front, back = np.divmod(self._space.values[i] - shortest, place)
        return front, np.maximum(shortest - 1, 0) // base + front // base * place + back

    def _departure(self, name: str, position: int) -> Sparse:
        """The job at `position` leaves the station and goes on."""
        space, i, classes = self._space, self._index[name], self._rules.classes[name]
        if len(classes) == 1:
            return space.then(space.change(i, np.maximum(space.values[i] - 1, 0)), self._onward(classes[0]))
        front, shorter = self._split(name, position)
        leave = space.change(i, shorter)
        return sum(
            space.then(weighted(front % len(classes) == digit, leave), self._onward(future))
            for digit, future in enumerate(classes)
        )

    def _onward(self, future: Future, skipped: int = 0) -> Sparse:
        """A job joins the next station on its route that is up, or leaves."""
        key = future, skipped * self._rules.closed
        if key not in self._onwards:
            self._onwards[key] = sum(
                share * (self._enter(name, rest, skipped) if name else self._space.stay())
                for share, name, rest in self._rules.branches(future)
            )
        return self._onwards[key]

    def _enter(self, name: str, future: Future, skipped: int) -> Sparse:
        i, classes, up = self._index[name], self._rules.classes[name], self._up[name]
        join = self._space.change(i, self._space.values[i] * len(classes) + classes.index(future) + 1)
        (kind, _), _ = min(future)
        if up.all() or (self._rules.closed and skipped + 1 == len(self._scenario.types[kind].route)):
            return join  # after a whole round the job is back at the station that it left, which is up
        return weighted(up, join) + weighted(~up, self._onward(future, skipped + 1))

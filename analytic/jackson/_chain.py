"""The Jackson network with phase-type times, finite buffers and any rerouting, as a chain."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Indices, Mask, Sparse
from analytic._metrics import TIME_LAWS
from analytic._numerical.phases import Phases, Pool
from analytic._numerical.rules import Chain, Rules, require_few
from analytic._numerical.space import Part, Space, weighted
from analytic._solution import SolverError
from analytic.jackson._outages import outage_chain
from scenarios import Jackson, Metric, Node

_MANY_SERVERS = 5000, 150
"""The most jobs at a node with infinitely many servers, for a service of one phase and of several."""
_PER_VISIT = ("sojourn", "wait", "p_lost")


class _Queue:
    """A node's standard jobs: how many there are, and the phases of those that have a server.

    A `saturated` queue never runs out, so its jobs are not counted and it has a single level.
    """

    def __init__(self, node: Node, service: Phases, active: bool, saturated: bool) -> None:
        self.saturated, self.capacity = saturated, node.capacity or math.inf
        self._is_unlimited = node.servers == "inf" and not node.capacity
        servers = min(float(node.servers), self.capacity)
        self._servers = _MANY_SERVERS[len(service) > 1] if self._is_unlimited else int(servers)
        pool = Pool(self._servers, len(service) + 1)
        self._sizes = np.bincount(self._servers - pool.counts[:, 0])
        self._firsts = np.cumsum(self._sizes) - self._sizes
        self._advance = pool.each(np.pad(service.moves, ((1, 0), (1, 0))))
        self._finish = pool.each(np.pad(service.ends[:, None], ((1, 0), (0, len(service)))))
        self._start = pool.start(service.initial)
        most = self.capacity if active and not saturated else 0
        self.part = Part(lambda levels: self._sizes[self.busy(levels)], most)

    def busy(self, levels: Indices) -> Indices:
        return np.full_like(levels, self._servers) if self.saturated else np.minimum(levels, self._servers)

    def matrices(self, top: int) -> tuple[Sparse, Sparse, Sparse]:
        """Up to level `top`: the rates of a change of phase and of a service's end, and a job's joining."""
        if self._is_unlimited and top >= self._servers:
            raise SolverError(f"a node with infinitely many servers may hold more than {top - 1:,} jobs")
        sizes = self._sizes[self.busy(np.arange(top + 2))]
        firsts = np.cumsum(sizes) - sizes
        shift = self._firsts[self.busy(np.arange(top + 2))] - firsts  # from a value to the pool's state
        level = np.repeat(np.arange(top + 1), sizes[:-1])

        def step(where: Mask | bool, in_pool: Sparse, change: int) -> Sparse:
            rows = np.flatnonzero(np.broadcast_to(where, level.shape))
            moves = in_pool[rows + shift[level[rows]]].tocoo()
            rows = rows[moves.row]
            columns = moves.col - shift[level[rows] + change]
            return sparse.csr_array((moves.data, (rows, columns)), shape=(len(level), sizes.sum()))

        advance, take_next = step(True, self._advance, 0), self._finish @ self._start
        stay = sparse.eye_array(self._start.shape[0], format="csr")
        if self.saturated:
            return advance, step(True, take_next, 0), step(True, stay, 0)
        free, full, line = level < self._servers, level >= self.capacity, level > self._servers
        finish = step(~line, self._finish, -1) + step(line, take_next, -1)
        join = step(free, self._start, 1) + step(~free & ~full, stay, 1) + step(full, stay, 0)
        return advance, finish, join


class _Node:
    """A node's four parts: its queue, and the phases of its arrivals, its supply job and its breakdowns."""

    def __init__(self, name: str, node: Node, active: bool, saturated: bool) -> None:
        def phases(field: str) -> Phases:
            return Phases.of(getattr(node, field), f"nodes.{name}.{field}")

        self.name, self.fields, never = name, node, Phases.exponential(0.0)
        service = phases("service") if active else never
        self.queue = _Queue(node, service, active, saturated)
        self.arrivals = phases("interarrival") if node.interarrival else Phases.exponential(node.arrival_rate)
        self.supply = service if node.infinite_supply and not saturated else never
        if len(self.supply) > 1 and node.servers != 1:
            raise SolverError(f"nodes.{name} has an infinite supply, several servers and a service in phases")
        self.health, self.up_phases = np.zeros((1, 1)), 1
        if node.uptime:
            up, down = phases("uptime"), phases("repair")
            self.health = np.block([[up.moves, up.into(down)], [down.into(up), down.moves]])
            self.up_phases = len(up)
        counts = len(self.arrivals), len(self.supply), len(self.health)
        self.parts = [self.queue.part, *map(Part.phase, counts)]


class JacksonRules(Rules):
    """The parts are the queues, then the nodes' other parts kind by kind, and last the outage."""

    @staticmethod
    def covers(scenario: Jackson, metric: Metric) -> bool:
        if metric.name in _PER_VISIT:
            nodes = [scenario.facts.place_index[name] for name in metric.places or scenario.nodes]
            return bool(scenario.facts.traffic.arrivals[nodes].any())
        return metric.name not in TIME_LAWS

    def __init__(self, scenario: Jackson, saturated: frozenset[str] | None = None) -> None:
        require_few(len(scenario.nodes))
        self.scenario = scenario
        self._saturated = scenario.facts.unsettled if saturated is None else saturated
        nodes = zip(scenario.nodes.items(), scenario.facts.network.active, strict=True)
        self.nodes = [_Node(name, node, active, name in self._saturated) for (name, node), active in nodes]
        self.outage_rates, self.down_in = outage_chain(scenario)
        self.parts = [node.parts[kind] for kind in range(4) for node in self.nodes]
        self.parts.append(Part.phase(len(self.down_in)))
        self.needs = tuple(Metric(rate, (name,)) for name in self._saturated for rate in ("inflow", "output"))

    def revised(self, found: Mapping[Metric, tuple[float, float]], metrics: Sequence[Metric]) -> Rules | None:
        """In a variant the traffic equations only estimate which queues grow. The chain has the last word."""
        loads = {}
        for name in self._saturated:
            inflow, output = (found[Metric(rate, (name,))] for rate in ("inflow", "output"))
            if inflow[0] + inflow[1] >= output[0] * (1 - 1e-10) - output[1]:
                loads[name] = inflow[0] / output[0]
        if len(loads) < len(self._saturated):
            return JacksonRules(self.scenario, frozenset(loads))
        for metric in metrics:
            for name in self.scenario.facts.unsettled_under(metric):
                if name in loads and metric.kind != "rate" and metric.name not in ("utilization", "p_lost"):
                    raise self.scenario.facts.refusal(metric, name, loads[name])
        return None

    def chain(self, space: Space) -> Chain:
        return _Network(self, space).chain()


class _Network:
    def __init__(self, rules: JacksonRules, space: Space) -> None:
        self._rules, self._space, self._count = rules, space, len(rules.nodes)
        health = space.values[3 * self._count : -1]
        broken = health >= np.array([[node.up_phases] for node in rules.nodes])
        self._down = broken | rules.down_in[space.values[-1]].T
        self._stalled = self._down.any(axis=0) & (rules.scenario.rerouting == "stalling")

        # Where a job goes depends only on the set of nodes that are down, and there are few such sets.
        codes = (1 << np.arange(self._count, dtype=np.uint64)) @ self._down
        _, examples, self._outage = np.unique(codes, return_index=True, return_inverse=True)
        self._entering, self._leaving = self._rerouted(self._down[:, examples].T)

        local = [node.queue.matrices(space.levels[i].max()) for i, node in enumerate(rules.nodes)]
        self._advance, self._finish, self._join = (
            [space.lift(i, matrix) for i, matrix in enumerate(kind)] for kind in zip(*local, strict=True)
        )
        self._full = [
            jobs >= node.queue.capacity for jobs, node in zip(space.levels, rules.nodes, strict=False)
        ]
        self._inflow, self._lost = np.zeros((2, self._count, space.size + 1))
        self._admitted, self._refused = np.zeros((2, space.size + 1))

    def _rerouted(self, down: Mask) -> tuple[Array, Array]:
        """By set of down nodes: where a job ends up that comes to a node from outside, or leaves one."""
        routing, same = self._rules.scenario.facts.network.routing.toarray(), np.eye(self._count)
        entering = same * (~down | (self._rules.scenario.rerouting == "waiting"))[:, None, :]
        if self._rules.scenario.rerouting == "skipping":
            entering = np.linalg.solve(same - down[:, :, None] * routing, entering)
            entering[entering < 1e-300] = 0
        leaving = routing @ entering
        if self._rules.scenario.rerouting == "blocking":
            leaving += same * (down @ routing.T)[:, :, None]
        return entering, leaving

    def _send(self, events: Sparse, targets: Array, new: bool) -> Sparse:
        """`events` each set a job free, which goes on by `targets`. It is `new` if not yet in the network."""
        gone = 1 - targets.sum(axis=1)
        rates = weighted(np.where(gone > 1e-13, gone, 0)[self._outage], events)
        for j in np.flatnonzero(targets.any(axis=0)):
            sent = weighted(targets[self._outage, j], events)
            joined, lost = sent @ (1.0 - self._full[j]), sent @ (1.0 * self._full[j])
            self._inflow[j] += joined
            self._lost[j] += lost
            self._refused += new * lost
            self._admitted += new * joined
            rates += self._space.then(sent, self._join[j])
        return rates

    def _renewals(self, part: int, time: Phases, pace: Array | Mask, targets: Array) -> tuple[Sparse, Array]:
        """The rates of a stream of new jobs whose clock runs at `pace`, and its jobs per unit of time."""
        events = weighted(pace, self._space.lift(part, time.into(time)))
        moves = weighted(pace, self._space.lift(part, time.moves))
        return moves + self._send(events, targets, new=True), events.sum(axis=1)

    def _node(self, i: int, node: _Node) -> tuple[Sparse, dict[str, Array]]:
        space, count, fields = self._space, self._count, node.fields
        runs, jobs = ~self._down[i] & ~self._stalled, space.levels[i]
        working = runs * node.queue.busy(jobs)
        served = weighted(runs, self._finish[i])
        rates = weighted(runs, self._advance[i]) + self._send(served, self._leaving[:, i], new=False)
        output = done = served.sum(axis=1)
        if fields.outside_rate:
            rates += self._renewals(count + i, node.arrivals, ~self._stalled, self._entering[:, i])[0]
        if fields.infinite_supply:
            spare = runs * float(fields.servers) - working
            supplied, extra = self._renewals(2 * count + i, node.supply, spare, self._leaving[:, i])
            rates, output = rates + supplied, done + extra
        if fields.uptime:
            works = runs if fields.infinite_supply else working > 0
            ages = self._down[i] | works | (not fields.fails_only_when_busy)
            rates += weighted(ages, space.lift(3 * count + i, node.health))
        return rates, {
            "jobs": jobs,
            "waiting": jobs - working,
            "utilization": working / float(fields.servers),
            "throughput": done,
            "visits": done,
            "output": output,
        }

    def chain(self) -> Chain:
        nodes = self._rules.nodes
        rates, places = self._space.lift(4 * self._count, self._rules.outage_rates), {}
        for i, node in enumerate(nodes):
            own, places[node.name] = self._node(i, node)
            rates += own
        for node, inflow, lost in zip(nodes, self._inflow, self._lost, strict=True):
            table = places[node.name]
            growth = node.queue.saturated * (inflow - table["output"])
            table |= {"inflow": inflow, "loss_rate": lost, "growth": growth, "arrivals": inflow + lost}
        shares = [places[node.name]["utilization"] for node in nodes]
        servers = np.minimum(self._rules.scenario.facts.network.servers, 1e9)
        utilization = np.average(shares, axis=0, weights=servers)
        whole = {"throughput": self._admitted, "visits": self._admitted, "utilization": utilization}
        whole["arrivals"] = self._admitted + self._refused
        return Chain(rates, places, whole, dict(zip(places, ~self._down, strict=True)))

"""The values of the product form and of Section 5.3, whether or not their assumptions hold."""

import math
from functools import cached_property, reduce

import numpy as np

from analytic._arrays import Array
from analytic.jackson._product_form.admission import Admission
from analytic.jackson._product_form.queue import Queue, Unlimited, moments_of_sum, total_probability
from scenarios import Jackson, Metric
from scenarios.internal import Traffic, at


class Formulas:
    """A network whose nodes are independent M/M/c queues, each running only while it operates.

    Args:
        scenario: The network.
        traffic: The rates at its nodes.
        one_at_a_time: Whether at most one node is down, as under stalling if all fail only when busy.
    """

    def __init__(self, scenario: Jackson, traffic: Traffic, *, one_at_a_time: bool = False) -> None:
        self.network, self.traffic, self._one_at_a_time = scenario.facts.network, traffic, one_at_a_time
        self._index, self._queues = scenario.facts.place_index, dict[int, Queue | Unlimited]()

    def queue(self, i: int) -> Queue | Unlimited:
        if i not in self._queues:
            rates, servers = (self.traffic.arrivals[i], self.network.rate[i]), self.network.servers[i]
            capacity = self.network.capacity[i]
            self._queues[i] = (
                Unlimited(*rates) if np.isinf(servers) else Queue(*rates, int(servers), capacity)
            )
        return self._queues[i]

    def availability(self, up: list[int], down: list[int]) -> float:
        """The share of time with the nodes `up` up and the nodes `down` down, by eq. (17)."""
        network = self.network
        if self._one_at_a_time:
            stalls = self._stalls / (1 + self._stalls.sum())
            return float(stalls[down].sum() * (len(down) == 1) if down else 1 - stalls[up].sum())
        if len(network.outages):
            sets = np.pad(network.outages[:, up + down], ((1, 0), (0, 0)))
            fits = (sets == (np.arange(sets.shape[1]) >= len(up))).all(axis=1)
            return 1.0 if fits.all() else float(network.outage_probs @ fits)
        return float(np.prod(1 - self._downtime[up]) * np.prod(self._downtime[down]))

    @cached_property
    def _downtime(self) -> Array:
        """Under waiting, a node that fails only when busy is down for a fixed time per unit of its work."""
        network = self.network
        downtime = network.down_ratio * network.availability
        if network.rerouting == "waiting":
            return np.where(network.busy_only, self._stalls * network.availability, downtime)
        return downtime

    @cached_property
    def _stalls(self) -> Array:
        """The time that each node is down, for each unit of time in which it operates."""
        network = self.network
        working = np.minimum(self.traffic.output / network.rate, 1)
        for i in at(network.unreliable & (network.servers > 1) & ~network.supply):
            working[i] = 1 if self.traffic.unsettled[i] else 1 - self.queue(i).probability(0)
        return working * network.down_ratio

    @cached_property
    def operating(self) -> Array:
        """The share of time in which each node can serve."""
        network = self.network
        if network.rerouting != "stalling":
            return network.availability
        running = 1 / (1 + self._stalls.sum()) if self._one_at_a_time else network.all_up(slice(None))
        return np.full(network.size, running)

    @cached_property
    def p_full(self) -> Array:
        return np.array([self.queue(i).p_full if k else 0 for i, k in enumerate(self.network.capacity)])

    @cached_property
    def served(self) -> Array:
        """The rate of standard services at each node while it operates."""
        network = self.network
        served = np.minimum(self.traffic.arrivals, network.limit)
        for i in at(network.capacity > 0):
            served[i] = self.queue(i).at_servers * network.rate[i]
        return served

    @cached_property
    def supplied(self) -> Array:
        """The rate of supply jobs' services at each node while it operates."""
        spare = np.maximum(self.network.limit - self.served, 0)
        return np.where(self.network.supply & ~self.traffic.unsettled, spare, 0.0)

    @cached_property
    def admitted(self) -> float:
        return Admission(self.network).rate(self.supplied, 1 - self.p_full, self.operating)

    def visits(self, metric: Metric, nodes: list[int]) -> float:
        """The rate of visits to a node, or of jobs into the whole network."""
        return self.served[nodes[0]] * self.operating[nodes[0]] if metric.places else self.admitted

    def value(self, metric: Metric, nodes: list[int]) -> float:
        """Any metric but those of the law of a visit. `nodes` are its places, or all nodes if it has none."""
        network, traffic = self.network, self.traffic
        queues = map(self.queue, nodes)
        match metric.name:
            case "availability":
                return self.availability(nodes, [])
            case "jobs":
                return math.fsum(queue.mean for queue in queues)
            case "jobs_var":
                return math.fsum(queue.variance for queue in queues)
            case "p_jobs" if not metric.places:
                return total_probability(list(queues), metric.counts[0])
            case "jobs_moment":
                return reduce(moments_of_sum, (queue.moments(metric.order) for queue in queues))[-1]
            case "p_jobs" | "p_state":  # eq. (13), (14) and (16)
                up, down = ([self._index[name] for name in names] for names in (metric.up, metric.down))
                shares = (
                    queue.probability(count) for count, queue in zip(metric.counts, queues, strict=False)
                )
                return math.prod(shares) * self.availability(up, down)
            case "p_lost" if metric.places:
                return self.p_full[nodes[0]]
            case "p_lost":
                offered = Admission(network).rate(self.supplied, np.ones(network.size), self.operating)
                return self.value(Metric("loss_rate"), nodes) / offered
            case "waiting":
                return self._waiting(nodes)
            case "wait":
                return self._waiting(nodes) / self.visits(metric, nodes)
            case "sojourn":
                return math.fsum(queue.mean for queue in queues) / self.visits(metric, nodes)
            case "throughput":
                return self.visits(metric, nodes)
            case "utilization":
                rates = self.served[nodes] / network.rate[nodes] / network.servers[nodes].sum()
            case "output":
                rates = traffic.output[nodes]
            case "growth":
                rates = np.where(traffic.overloaded[nodes], traffic.arrivals[nodes] - network.limit[nodes], 0)
            case _:  # loss_rate
                rates = traffic.arrivals[nodes] * self.p_full[nodes]
        return rates @ self.operating[nodes]

    def _waiting(self, nodes: list[int]) -> float:
        """The jobs in line, and those frozen at a server."""
        return math.fsum(
            self.queue(i).in_line + (1 - self.operating[i]) * self.queue(i).at_servers for i in nodes
        )

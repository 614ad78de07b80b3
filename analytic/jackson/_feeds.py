"""What comes to each node: a stream that is known to be Poisson or renewal, or else an approximate one."""

from functools import cached_property

import numpy as np

from analytic._approximations import Congestion, open_network
from analytic._solution import SolverError
from scenarios import Deterministic, Duration, Exponential, Gamma, Jackson, PhaseType
from scenarios.internal import TIE, Influence, at


class Feeds:
    """Times are on the clock that stops while a node does not operate, except under waiting."""

    def __init__(self, scenario: Jackson) -> None:
        facts = scenario.facts
        self._network, self._traffic, self._faults = facts.network, facts.traffic, facts.faults
        network, faults = self._network, self._faults
        self.halting = network.unreliable & (network.rerouting == "waiting")
        """The nodes that jobs join while they are down."""
        self._rerouted = (network.unreliable & network.reroutes) | faults.blockable
        self._is_biased = network.rerouting == "stalling" and bool(faults.wearing or faults.in_step)
        """Whether the stalls may not see typical queues."""
        self.notes: list[str] = []

    def gaps(self, i: int) -> Duration | None:
        """The times between the arrivals at node i, if they are known to be independent."""
        network, faults = self._network, self._faults
        is_in_step = self._rerouted[i] and faults.in_step
        if self._is_biased or is_in_step or i in faults.loops or faults.blockable[i]:
            return None
        if i not in faults.uneven:
            rate = self._traffic.arrivals[i] * (network.availability[i] if self.halting[i] else 1)
            return Exponential.model_construct(given_rate=float(rate))
        return None if self._rerouted[i] else self._renewals.get(i)

    @cached_property
    def _renewals(self) -> dict[int, Duration]:
        """Follow each source of independent gaps through the nodes that it alone feeds, while none waits."""
        network, faults, routing = self._network, self._faults, self._network.routing
        senders = np.bincount(routing.indices, minlength=network.size)
        found = {i: gaps for i in at(senders == 0) if (gaps := network.nodes[i].interarrival)}
        is_source = faults.saturated & (network.servers == 1) & (self._traffic.unsettled | ~faults.visited)
        sent = [(i, network.nodes[i].service) for i in at(is_source)]
        sent += [(i, gaps) for i, gaps in found.items() if self._never_waits(i, gaps)]
        for i, gaps in sent:
            if self._rerouted[i] or self.halting[i]:
                continue
            row = slice(*routing.indptr[i : i + 2])
            for j, share in zip(routing.indices[row].tolist(), routing.data[row].tolist(), strict=True):
                if senders[j] > 1 or network.outside[j]:
                    continue
                if kept := gaps if share == 1 else _thinned(gaps, share):
                    found[j] = kept
                    sent += [(j, kept)] if self._never_waits(j, kept) else []
        return found

    def _never_waits(self, i: int, gaps: Duration) -> bool:
        network, service = self._network, self._network.nodes[i].service
        room = min(network.servers[i], network.capacity[i] or np.inf)
        is_on_time = isinstance(gaps, Deterministic) and service.mean <= room * gaps.mean * (1 + TIE)
        is_delay = isinstance(service, Deterministic) and not self._faults.saturated[i]
        return is_delay and (is_on_time or room == np.inf)

    @cached_property
    def approximate(self) -> dict[int, Congestion]:
        """The nodes that miss the product form only by general times, and by repairs that jobs wait for."""
        network, faults, traffic = self._network, self._faults, self._traffic
        others = self._rerouted | (self.halting & (network.down_ratio == 0))
        others |= ((network.capacity > 0) & ~network.supply) | (traffic.unsettled & ~faults.saturated)
        beyond = Influence(network.routing, faults.saturated & ~others).reach(others, others)
        nodes = at(network.active & ~others & (faults.saturated | ~beyond))
        has_slack = traffic.arrivals < network.limit * (1 - TIE)
        wanted = ~beyond & has_slack & faults.visited & (network.capacity == 0)
        times = [
            time for i in nodes for time in (network.nodes[i].service, network.nodes[i].interarrival) if time
        ]
        is_plain = all(time.is_exponential for time in times) and not self.halting[nodes].any()
        if is_plain or self._is_biased or not wanted[nodes].any():
            return {}
        try:
            found = open_network(
                [self._outside(i) for i in nodes],
                [self._with_repairs(i) if self.halting[i] else network.nodes[i].service for i in nodes],
                network.servers[nodes],
                network.routing[nodes][:, nodes],
                faults.saturated[nodes],
            )
        except SolverError as error:
            self.notes.append(f"The product form stands in for a better approximation, because {error}.")
            return {}
        return {i: node for i, node in zip(nodes, found, strict=True) if wanted[i] and i not in faults.loops}

    def _outside(self, i: int) -> Duration | None:
        node = self._network.nodes[i]
        if node.arrival_rate:
            return Exponential.model_construct(given_rate=node.arrival_rate)
        return node.interarrival

    def _with_repairs(self, i: int) -> Duration:
        """A time with the mean and the long-run variance of a service and the repairs that interrupt it."""
        node, up = self._network.nodes[i], self._network.availability[i]
        scv = node.service.scv
        scv += (node.uptime.scv + node.repair.scv) * up * (1 - up) * node.repair.mean / node.service.mean
        if np.isinf(scv):
            raise SolverError(f"a time at '{self._network.names[i]}' has an infinite variance")
        return Gamma.model_construct(given_mean=node.service.mean / up, given_scv=max(scv, 1e-8))


def _thinned(gaps: Duration, share: float) -> Duration | None:
    """The gaps that are left if each arrival is kept with probability `share`, for gaps of phase type."""
    if (phases := gaps.phase_type()) is None:
        return None
    initial, rates = phases
    rates = rates - (1 - share) * np.outer(rates.sum(axis=1), initial)
    return PhaseType.model_construct(initial=tuple(initial), generator=tuple(map(tuple, rates)))

"""Where a Jackson network departs from the product form, and which queues and rates that disturbs."""

from functools import cached_property

import numpy as np

from scenarios._base.arrays import Mask
from scenarios._model.durations import Deterministic, Duration, Empirical
from scenarios._stability.influence import Influence, Reasons, at, marked
from scenarios._stability.jackson_conditions import blockable, rate_stability, reversibility
from scenarios._stability.traffic import TIE, Network, Traffic

_IN_STEP = "nodes.{}.uptime takes fixed values, so its failures can fall in step with other fixed times"


class Faults:
    """Reasons by node. Under stalling they are of the network in its running time, as if nothing failed.

    A supply node with exponential service sends a Poisson stream whatever it gets, so it shields the
    nodes after it. So does an overloaded node, but only if the rates that show it to be overloaded are
    exact, and these in turn can rest on the product form. The two are tightened until they agree.
    """

    uneven: Reasons
    """Where the arrivals are not those of a product form: Poisson, unless the node is on a loop."""
    queues: Reasons
    """Where the number of jobs does not have the formula's distribution."""
    rates: Reasons
    """Where the traffic equations do not give the rates of arrivals and services."""

    def __init__(self, network: Network, traffic: Traffic) -> None:
        self._network, self._traffic = network, traffic
        self._names, self._nodes = network.names, network.nodes
        nowhere = np.zeros(network.size, dtype=bool)
        self._skippable = network.unreliable if network.rerouting == "skipping" else nowhere
        self.blockable = blockable(network) if network.rerouting == "blocking" else nowhere
        self._rerouted = network.unreliable & network.reroutes
        self.visited = traffic.arrivals > 0
        self.wearing = self._explain(
            network.busy_only & network.active & ~network.supply,
            "nodes.{}.fails_only_when_busy makes its failures depend on its queue, unlike the paper's",
        )
        """The nodes whose failures depend on their queues."""
        self.conditions: Reasons = {}
        if network.reroutes:
            check = rate_stability if network.rerouting == "skipping" else reversibility
            if failed := check(network, traffic):
                as_printed = check(network, network.traffic())  # in the figures of equations (4)
                self.conditions = {i: as_printed.get(i, why) for i, why in failed.items()}

        most = network.limit * (network.availability if network.rerouting == "waiting" else 1)
        self._flooded = traffic.overloaded & (network.outside > most * (1 + TIE)) & ~self._rerouted
        self.rates, self.saturated = {}, network.supply | traffic.unsettled
        """The nodes that are known to work all the time."""
        while True:
            self._trace_queues()
            self._trace_rates()
            known = network.supply | self._flooded | (self.saturated & ~marked(self.rates, network.size))
            if np.array_equal(known, self.saturated):
                break
            self.saturated = known

    @cached_property
    def has_sure_load(self) -> Mask:
        """Where it is known whether the queue settles. Elsewhere the traffic equations may be far off."""
        return self._flooded | ~marked(self.rates, self._network.size)

    def _explain(self, mask: Mask, reason: str) -> Reasons:
        return {i: reason.format(self._names[i]) for i in at(mask)}

    @cached_property
    def general(self) -> Reasons:
        general = np.array([not node.service.is_exponential for node in self._nodes])
        reason = "nodes.{}.service is not exponential, as the product form needs it to be"
        return self._explain(general & self._network.active, reason)

    @cached_property
    def _service(self) -> Reasons:
        """Where service breaks the product form. With a server for every job, its law does not matter."""
        network = self._network
        reason = "rerouting: jobs join '{}' while it is down, but the product form needs them not to"
        halting = self._explain(
            network.unreliable & network.active & (network.rerouting == "waiting"), reason
        )
        return {i: why for i, why in self.general.items() if network.servers[i] < np.inf} | halting

    @cached_property
    def _renewal(self) -> Reasons:
        general = np.array([bool(n.interarrival and not n.interarrival.is_exponential) for n in self._nodes])
        reason = "nodes.{}.interarrival is not exponential, but the product form needs Poisson arrivals"
        return self._explain(general, reason)

    @cached_property
    def _capacity(self) -> Reasons:
        reason = "nodes.{}.capacity turns jobs away, but the product form needs room for all"
        return self._explain((self._network.capacity > 0) & self.visited, reason)

    @cached_property
    def fixed_uptimes(self) -> Reasons:
        return self._explain(np.array([_is_discrete(node.uptime) for node in self._nodes]), _IN_STEP)

    @cached_property
    def periodic(self) -> Reasons:
        """The nodes that fail and come back on a grid of times. Two of them need not be independent."""
        return {i: why for i, why in self.fixed_uptimes.items() if _is_discrete(self._nodes[i].repair)}

    @cached_property
    def in_step(self) -> str | None:
        """Why failures may keep meeting the jobs' own clocks at the same point, if they may."""
        clocked = any(_is_discrete(node.service) or _is_discrete(node.interarrival) for node in self._nodes)
        return next(iter(self.fixed_uptimes.values()), None) if clocked or len(self.periodic) > 1 else None

    @cached_property
    def _worn(self) -> Reasons:
        """The nodes at which failures that depend on a queue change the routing."""
        network = self._network
        if not network.reroutes:
            return {}
        start, end = (ends.tolist() for ends in network.routing.nonzero())
        senders = {i: self.wearing[k] for i, k in zip(start, end, strict=True) if k in self.wearing}
        return (senders if network.rerouting == "blocking" else {}) | self.wearing

    def _trace_queues(self) -> None:
        network, traffic = self._network, self._traffic
        influence = Influence(network.routing, self.saturated & ~self._skippable)
        doubtful = {i: self.rates[i] for i in at(traffic.unsettled & ~self.saturated)}
        losses = {i: why for i, why in self._capacity.items() if not network.supply[i]}
        arrivals = {i: why for i, why in self._capacity.items() if self.blockable[i]}
        arrivals |= self._worn | self._renewal
        outputs = doubtful | losses | self._service
        if network.rerouting == "skipping":
            outputs = self.conditions | outputs
        else:
            arrivals = self.conditions | arrivals
        self.uneven = influence.spread(arrivals, outputs)
        self.loops = self._supply_loops(influence)
        self.queues = {
            i: why for i, why in (self.loops | self.uneven | self._service).items() if self.visited[i]
        }

    def _supply_loops(self, influence: Influence) -> Reasons:
        """The stable supply nodes whose arrivals depend on their own service clocks."""
        stable = self._network.supply & self.visited & ~self._traffic.unsettled
        self.feeders = influence.feeders(stable)
        """For each node, the stable supply nodes whose clocks drive its arrivals, as bits."""
        returns = np.array([bool(bits >> i & 1) for i, bits in enumerate(self.feeders)])
        reason = (
            "nodes.{}.routing lets the output of this supply node come back to it, "
            "so its queue is not that of Theorem 2(iii)"
        )
        blocked = "nodes.{}.routing lets blocking turn the output of this supply node back into its own queue"
        return self._explain(stable & self.blockable, blocked) | self._explain(stable & returns, reason)

    def _trace_rates(self) -> None:
        """Flow balance holds for any service times, until jobs are lost or rerouted in unknown numbers."""
        network = self._network
        influence = Influence(network.routing, (network.supply | self._flooded) & ~self._skippable)
        own = {i: self.queues[i] for i in self._capacity if i in self.queues}
        outputs = {i: why for i, why in own.items() if not network.supply[i]}
        if network.reroutes:
            unknown = self._skips(influence) if network.rerouting == "skipping" else self._repeats()
            own |= unknown
            outputs |= {i: why for i, why in unknown.items() if not self._sends_known_flow[i]}
        self.rates = {i: why for i, why in (influence.spread({}, outputs) | own).items() if self.visited[i]}

    def _skips(self, influence: Influence) -> Reasons:
        """The nodes whose arrivals may be bunched into, or out of, their own outages."""
        network = self._network
        tied = influence.on_cycle() | bool(self.in_step)
        if len(network.outages):
            tied |= influence.reach(np.zeros_like(tied), network.unreliable)
        return {i: why for i, why in self.uneven.items() if tied[i] and network.unreliable[i]} | self.wearing

    def _repeats(self) -> Reasons:
        """The nodes that serve, or get, an unknown number of jobs while a node is down."""
        unknown = self.blockable & ~self.saturated
        if self.in_step:
            unknown = self.blockable | self._rerouted
        causes = self.uneven | self._service
        return {i: why for i, why in causes.items() if unknown[i]} | self._worn

    @cached_property
    def _sends_known_flow(self) -> Mask:
        """The nodes that send on a known flow, however many of their jobs are skipped or repeated."""
        network, traffic = self._network, self._traffic
        lossless = ~network.supply & (network.capacity == 0)
        if network.rerouting == "skipping":  # stable even if no job skips it
            return lossless & (traffic.arrivals < network.limit * network.availability)
        one_way = (np.diff(network.routing.indptr) == 1) & (network.leaving == 0)
        return lossless & one_way & ~marked(self._worn, network.size) & (not self.in_step)


def _is_discrete(duration: Duration | None) -> bool:
    return isinstance(duration, Deterministic | Empirical)

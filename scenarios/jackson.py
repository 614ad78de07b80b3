"""A Jackson network with infinite supply and unreliable nodes (Sommer et al. 2017)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from scenarios._base import limits
from scenarios._base.arrays import Array, Mask
from scenarios._base.errors import InputError, UnstableError
from scenarios._model.durations import AnyDuration
from scenarios._model.fields import (
    Flag,
    Folded,
    Frozen,
    FrozenDict,
    Model,
    Name,
    NonNegative,
    Positive,
    PositiveCount,
    Reference,
    Routing,
    Servers,
)
from scenarios._model.metrics import QUEUE_METRICS, WAIT_METRICS, Metric, offer
from scenarios._model.scenario import Facts, Scenario, heaviest_tail

if TYPE_CHECKING:
    from scenarios._stability.jackson_faults import Faults
    from scenarios._stability.traffic import Network, Traffic

__all__ = ["Jackson", "Node", "Outage"]

_RATES = ("throughput", "utilization", "output", "growth", "loss_rate", "p_lost", "availability")
"""The metrics that have a long-run value even where a queue grows."""
_CRITICAL_TAIL = 0.5
"""The tail index of a busy period at a load of 1. It leaves a bias as large as the noise in any run."""


def _is_of_outages(metric: Metric) -> bool:
    return metric.name == "availability" or (metric.name == "p_state" and not metric.places)


class Node(Model):
    """A first-come, first-served station."""

    _systems_with: ClassVar = dict.fromkeys(
        ["patience", "discipline", "batch", "population", "priority", "speeds", "visits", "when_full"],
        "network",
    )
    """Fields that people look for here, and where to find them."""

    service: AnyDuration
    servers: Annotated[
        Annotated[Servers, Tag("<number>")] | Annotated[Literal["inf"], Folded, Tag("<word>")],
        Discriminator(lambda value: "<word>" if isinstance(value, str) else "<number>"),
        BeforeValidator(lambda value: "inf" if value == math.inf else value),
    ] = 1
    """A number, or "inf" for a server for every job."""
    arrival_rate: NonNegative = 0.0
    """The rate of Poisson arrivals from outside."""
    interarrival: AnyDuration | None = None
    """The time between arrivals from outside, in place of arrival_rate."""
    routing: Routing = FrozenDict()
    """Where a served job goes next. The rest leave the network."""
    infinite_supply: Flag = False
    """Whether an idle server takes a low-priority job from an endless supply."""
    capacity: PositiveCount | None = None
    """The most jobs present. One that finds the node full is lost."""
    uptime: AnyDuration | None = None
    repair: AnyDuration | None = None
    fails_only_when_busy: Flag = False
    """Whether the uptime runs only while the node works."""

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.arrival_rate and self.interarrival:
            raise ValueError("give arrival_rate or interarrival, not both")
        if (self.uptime is None) != (self.repair is None):
            raise ValueError("give both uptime and repair, or neither")
        if self.fails_only_when_busy and not self.uptime:
            raise ValueError("fails_only_when_busy needs uptime and repair")
        if self.infinite_supply and self.servers == "inf":
            raise ValueError("infinitely many servers would take supply jobs without end; give a number")
        return self

    @property
    def outside_rate(self) -> float:
        """Arrivals from outside per unit of time, however they were given."""
        return self.interarrival.rate if self.interarrival else self.arrival_rate


class Outage(Model):
    """A set I of nodes that can be down together, with A(I) and B(I) of the paper's eq. (1)."""

    nodes: Annotated[tuple[Reference, ...], Field(min_length=1)]
    fail_rate: NonNegative
    repair_rate: Positive


class Jackson(Scenario):
    """An open network with Markovian routing."""

    _place_fields = ("nodes",)
    _offered = offer(
        either=f"{QUEUE_METRICS} {WAIT_METRICS} jobs_moment availability loss_rate p_lost",
        place="p_state output growth",
    )
    _nodes_fail = True

    system: Annotated[Literal["jackson"], Folded] = "jackson"
    rerouting: Annotated[Literal["stalling", "skipping", "blocking", "waiting"], Folded] = "stalling"
    """What happens while a node is down."""
    nodes: Annotated[dict[Name, Node], Field(min_length=1, max_length=limits.NODES), Frozen]
    outages: Annotated[tuple[Outage, ...], Field(max_length=4096)] = ()

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        nodes = self.nodes.values()
        if not any(node.outside_rate or node.infinite_supply for node in nodes):
            yield "nodes: no job ever enters; give a node an arrival_rate or infinite_supply"
        if sum(node.servers for node in nodes if node.servers != "inf") > limits.TOTAL_SERVERS:
            yield f"nodes: more servers than the limit of {limits.TOTAL_SERVERS:,} in all"
        if self.outages and any(node.uptime for node in nodes):
            yield "outages: give [[outages]] or uptime and repair per node, not both"
        seen: set[frozenset[str]] = set()
        for i, outage in enumerate(self.outages, 1):
            if frozenset(outage.nodes) in seen:
                yield f"outages.{i}.nodes: this set is listed twice; keep one"
            seen.add(frozenset(outage.nodes))
        if self.rerouting == "skipping":
            yield from self._endless_skips()
        if any(node.servers == "inf" for node in nodes):
            for trap in self.facts.network.traps():
                if np.isinf(self.facts.network.servers[trap]).all():
                    yield (
                        f"nodes.{self.places[trap[0]]}.routing: no job can leave, so infinitely many servers "
                        "would work ever faster; give the jobs a way out"
                    )

    def _endless_skips(self) -> Iterator[str]:
        network = self.facts.network
        for trap in network.traps():
            if network.down_ratio[trap].all() or network.outages[:, trap].all(axis=1).any():
                names = ", ".join(self.places[i] for i in trap[:5]) + (", …" if len(trap) > 5 else "")
                yield (
                    f"rerouting: no job can leave the nodes {names}, so it would skip for ever while "
                    "they are all down; give them a way out, or choose another rerouting"
                )

    def _usual_metrics(self) -> Iterator[str]:
        network, traffic = self.facts.network, self.facts.traffic
        for i, (name, node) in enumerate(self.nodes.items()):
            if traffic.overloaded[i]:
                yield f"growth[{name}]"
            elif traffic.arrivals[i] > 0 and not traffic.critical[i]:
                yield from (f"jobs[{name}]", f"sojourn[{name}]", f"throughput[{name}]")
                if node.servers == 1:
                    yield f"p_jobs[{name},0]"
                if node.capacity:
                    yield f"loss_rate[{name}]"
            if node.infinite_supply or name in self.facts.unsettled:
                yield f"output[{name}]"
        if network.unreliable.any():
            yield "availability"

    def metric(self, text: str) -> Metric:
        metric = super().metric(text)
        is_of_lone_node = metric.name == "service_level" and not metric.places
        return replace(metric, places=self.places) if is_of_lone_node else metric

    def _check_metric(self, metric: Metric) -> None:
        if metric.name == "service_level" and not metric.places and len(self.nodes) > 1:
            raise InputError(
                f"metric '{metric}': name a node, as in service_level[{self.places[0]},{metric.time:g}]"
            )
        if metric.name == "utilization":
            for name in metric.places or self.nodes:
                if self.nodes[name].servers == "inf":
                    raise InputError(
                        f"metric '{metric}': '{name}' has infinitely many servers, which have no "
                        f"utilization; ask for jobs[{name}]"
                    )
        for name in self.facts.unsettled_under(metric):
            if self.facts.has_sure_load(name):
                raise self.facts.refusal(metric, name)

    @cached_property
    def facts(self) -> "JacksonFacts":
        return JacksonFacts(self)


class JacksonFacts(Facts[Jackson]):
    """The traffic at each node, and which queues settle."""

    @cached_property
    def network(self) -> "Network":
        from scenarios._stability.traffic import Network

        return Network(self.scenario.nodes, self.scenario.outages, self.scenario.rerouting)

    @cached_property
    def traffic(self) -> "Traffic":
        """The rates that decide which queues settle, with the effect of skipping or blocking."""
        network = self.network
        return network.traffic() if network.rerouting == "stalling" else network.mean_traffic()

    @cached_property
    def unsettled(self) -> frozenset[str]:
        """The nodes whose queues have no steady state, going by the traffic equations."""
        return self._named(self.traffic.unsettled)

    @cached_property
    def faults(self) -> "Faults":
        from scenarios._stability.jackson_faults import Faults

        return Faults(self.network, self.traffic)

    def has_sure_load(self, name: str) -> bool:
        return bool(self.faults.has_sure_load[self.place_index[name]])

    @cached_property
    def borderline(self) -> frozenset[str]:
        """The nodes without a supply that seem to be at a load of exactly 1."""
        return self._named(self.traffic.critical & ~self.network.supply)

    def _named(self, mask: Mask) -> frozenset[str]:
        return frozenset(self.network.names[i] for i in np.flatnonzero(mask))

    def counted(self, metrics: Iterable[Metric]) -> frozenset[str]:
        """The nodes whose jobs a simulator counts without storing them.

        A node whose load is only an estimate is stored if a metric needs its queue, or if it may be at a
        load of 1. The run then shows whether it settles.
        """
        needed = {name for metric in metrics if metric.is_asked for name in self.unsettled_under(metric)}
        stored = needed | self.borderline
        return frozenset(name for name in self.unsettled if name not in stored or self.has_sure_load(name))

    def tail_index(self, metric: Metric) -> float:
        names = (*metric.places, *metric.up, *metric.down) or self.scenario.nodes
        nodes = [self.scenario.nodes[name] for name in names]
        if _is_of_outages(metric) and not any(node.fails_only_when_busy for node in nodes):
            return min(heaviest_tail(node.uptime, node.repair) for node in nodes)
        if not metric.places and (self.traffic.critical & self.network.supply).any():
            return _CRITICAL_TAIL
        return float(min(self.tails[self.place_index[name]] for name in names))

    @cached_property
    def tails(self) -> Array:
        """For each node, the heaviest tail among the times that can affect it."""
        network, nodes = self.network, self.scenario.nodes.values()
        outages = np.array([heaviest_tail(node.uptime, node.repair) for node in nodes])
        sent = np.minimum([heaviest_tail(node.service) for node in nodes], outages)
        own = np.minimum([heaviest_tail(node.interarrival) for node in nodes], sent)
        if network.rerouting == "blocking":
            start, end = network.routing.nonzero()
            np.minimum.at(own, start, outages[end])
        tails = network.least_upstream(own, sent)
        if network.rerouting == "stalling":
            return np.minimum(tails, min([outages.min(), *tails[network.busy_only]]))
        return tails

    def unsettled_under(self, metric: Metric) -> list[str]:
        if metric.name == "output" or _is_of_outages(metric) or not self.unsettled:
            return []
        names = [name for name in metric.places or self.scenario.nodes if name in self.unsettled]
        if metric.name not in _RATES:
            return names
        return [name for name in names if metric.places and self.traffic.critical[self.place_index[name]]]

    def refusal(self, metric: Metric, name: str, load: float | None = None) -> UnstableError:
        i = self.place_index[name]
        load = load or self.traffic.arrivals[i] / self.network.limit[i]
        if math.isclose(load, 1, rel_tol=1e-10):
            state, instead = "is at a load of exactly 1", f"output[{name}]"
        else:
            state, instead = f"is overloaded (load {load:.6g})", f"growth[{name}] or output[{name}]"
        return UnstableError(
            f"metric '{metric}': node '{name}' {state}, so its queue never settles; "
            f"ask for {instead}, or lower its load"
        )

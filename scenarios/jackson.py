"""A Jackson network with infinite supply and unreliable nodes (Sommer et al. 2017)."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from scenarios import _limits
from scenarios._durations import AnyDuration
from scenarios._fields import (
    Flag,
    Folded,
    Frozen,
    FrozenDict,
    Model,
    Name,
    NonNegative,
    Positive,
    PositiveCount,
    Probability,
    Reference,
    Servers,
    summing_to_one,
)
from scenarios._metrics import QUEUE_METRICS, offer
from scenarios._scenario import Scenario

__all__ = ["Jackson", "Node", "Outage"]


class Node(Model):
    """A first-come, first-served station."""

    service: AnyDuration
    servers: Servers = 1
    arrival_rate: NonNegative = 0.0
    """The rate of Poisson arrivals from outside."""
    interarrival: AnyDuration | None = None
    """The time between arrivals from outside, in place of arrival_rate."""
    routing: Annotated[dict[Reference, Probability], Frozen] = FrozenDict()
    """Where a served job goes next. The rest leave the network."""
    infinite_supply: Flag = False
    """Whether an idle server takes a low-priority job from an endless supply."""
    capacity: PositiveCount | None = None
    """The most jobs present. One that finds the node full is lost."""
    uptime: AnyDuration | None = None
    repair: AnyDuration | None = None
    fails_only_when_busy: Flag = False
    """Whether the uptime runs only while the node works."""

    @field_validator("routing")
    @classmethod
    def _check_routing(cls, routing: dict[str, float]) -> dict[str, float]:
        total, slack = math.fsum(routing.values()), _limits.ROUND_OFF * len(routing)
        if total > 1 + slack:
            raise ValueError(f"the probabilities sum to {total:.9g}; make them sum to 1 or less")
        if total > 1:
            return FrozenDict(zip(routing, summing_to_one(list(routing.values())), strict=True))
        return routing

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.arrival_rate and self.interarrival:
            raise ValueError("give arrival_rate or interarrival, not both")
        if (self.uptime is None) != (self.repair is None):
            raise ValueError("give both uptime and repair, or neither")
        if self.fails_only_when_busy and not self.uptime:
            raise ValueError("fails_only_when_busy needs uptime and repair")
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
    _offered = offer(either=f"{QUEUE_METRICS} availability loss_rate", place="p_state output growth")

    system: Annotated[Literal["jackson"], Folded] = "jackson"
    rerouting: Annotated[Literal["stalling", "skipping", "blocking"], Folded] = "stalling"
    """What happens while a node is down."""
    nodes: Annotated[dict[Name, Node], Field(min_length=1, max_length=_limits.NODES), Frozen]
    outages: Annotated[tuple[Outage, ...], Field(max_length=4096)] = ()

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        nodes = self.nodes.values()
        if not any(node.outside_rate or node.infinite_supply for node in nodes):
            yield "nodes: no job ever enters; give a node an arrival_rate or infinite_supply"
        if sum(node.servers for node in nodes) > _limits.TOTAL_SERVERS:
            yield f"nodes: more servers than the limit of {_limits.TOTAL_SERVERS:,} in all"
        if self.outages and any(node.uptime for node in nodes):
            yield "outages: give [[outages]] or uptime and repair per node, not both"
        seen: set[frozenset[str]] = set()
        for i, outage in enumerate(self.outages, 1):
            if frozenset(outage.nodes) in seen:
                yield f"outages.{i}.nodes: this set is listed twice; keep one"
            seen.add(frozenset(outage.nodes))

    @cached_property
    def _unsettled(self) -> frozenset[str]:
        """The nodes whose queues have no steady state. Simulators count their jobs without storing them."""
        return frozenset()

    def _usual_metrics(self) -> Iterator[str]:
        for name in self.nodes:
            yield from (f"jobs[{name}]", f"p_jobs[{name},0]", f"sojourn[{name}]", f"throughput[{name}]")

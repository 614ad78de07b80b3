"""The tables of a `network` scenario."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from scenarios._base import limits
from scenarios._base.names import fold
from scenarios._model.durations import AnyDuration
from scenarios._model.fields import (
    Count,
    Folded,
    FrozenDict,
    Model,
    NonNegative,
    Positive,
    PositiveCount,
    Probabilities,
    Routing,
    Servers,
)

TWINS = (("arrival_rate", "interarrival"), ("routing", "visits"))
"""Two ways to give one thing."""

_OTHER_NAMES = {"fifo": "fcfs", "lifo": "lcfs", "lcfs-pr": "lcfs", "processor sharing": "ps"}


def _discipline(word: Any) -> Any:
    if fold(word) in ("is", "inf", "delay"):
        raise ValueError('a delay station is a node with servers = "inf"; write that instead')
    return _OTHER_NAMES.get(fold(word), fold(word)) if isinstance(word, str) else word


class JobsAtNode(Model):
    """What the jobs of a class do at one node."""

    service: AnyDuration | None = None
    """The work of one visit, at a speed of 1."""
    routing: Routing = FrozenDict()
    """Where a served job goes next: NODE, or CLASS@NODE to change its class. The rest leave the network."""
    visits: NonNegative | None = None
    """In place of routing: the mean number of visits here, per job or per cycle of a closed class."""
    arrival_rate: NonNegative = 0.0
    """The rate of Poisson arrivals from outside."""
    interarrival: AnyDuration | None = None
    """The time between arrivals from outside, in place of arrival_rate."""
    batch: Probabilities = (1.0,)
    """The probabilities that an arrival from outside brings 1, 2, … jobs."""
    population: Count = 0
    """So many jobs start here, and never leave the network."""
    patience: AnyDuration | None = None
    """A job whose service has not started after this time leaves the network."""
    priority: Count | None = None
    """At a priority node, 1 is served first."""

    @model_validator(mode="before")
    @classmethod
    def _check_table(cls, table: Any) -> Any:
        if not isinstance(table, dict | Model):
            raise ValueError(f"must be a table for a node; a field such as this goes under {cls._heading()}")
        return table

    @classmethod
    def _heading(cls) -> str:
        return "[classes.CLASS.NODE]"

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if self.arrival_rate and self.interarrival:
            raise ValueError("give arrival_rate or interarrival, not both")
        if self.routing and self.visits is not None:
            raise ValueError("give routing or visits, not both")
        return self


class NetworkNode(JobsAtNode):
    """A station, with what the jobs of every class do there."""

    servers: Servers | Literal["inf"] = 1
    speeds: Annotated[tuple[Positive, ...], Field(min_length=1, max_length=limits.SERVERS)] | None = None
    """In place of servers: the total speed with 1, 2, … jobs present. The last entry repeats."""
    discipline: Annotated[Literal["fcfs", "ps", "lcfs", "priority"], BeforeValidator(_discipline)] = "fcfs"
    """First come first served, processor sharing, last come first served with preemption, or by priority."""
    capacity: PositiveCount | None = None
    """The most jobs present."""
    when_full: Annotated[Literal["lose", "block"], Folded] = "lose"
    """Whether a job from another node is lost, or keeps its server there until there is room."""

    @classmethod
    def _heading(cls) -> str:
        return "[nodes.NODE]"

    @field_validator("servers", mode="wrap")
    @classmethod
    def _read_servers(cls, value: Any, check: Any) -> Any:
        if fold(value) in ("inf", "infinite", "infinity", math.inf):
            return "inf"
        if isinstance(value, bool) or not isinstance(value, int | float) or value % 1 or value < 1:
            raise ValueError('must be a whole number from 1, or "inf"')
        if value > limits.SERVERS:
            raise ValueError(f'must be {limits.SERVERS:,} or less, or "inf"')
        return check(value)

    @model_validator(mode="after")
    def _check_node(self) -> Self:
        if self.speeds and "servers" in self.model_fields_set:
            raise ValueError("give servers or speeds, not both")
        if self.when_full == "block" and not self.capacity:
            raise ValueError("when_full needs a capacity; add the most jobs that can be present")
        return self

"""A discrete-time network of unreliable geometric servers under the ALOHA rule (Malchin and Daduna 2010)."""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from scenarios._base import limits
from scenarios._base.errors import InputError, UnstableError
from scenarios._model.fields import (
    Folded,
    Frozen,
    Model,
    Name,
    Probability,
    Reference,
    Servers,
    summing_to_one,
)
from scenarios._model.metrics import QUEUE_METRICS, WAIT_METRICS, Metric, offer
from scenarios._model.scenario import Facts, Scenario

__all__ = ["Bernoulli", "JobType", "Station"]

_AS_LIST = Field(min_length=1, max_length=limits.LIST_LENGTH)


def _shape(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<number>"


def _shape_or_word(value: Any) -> str:
    return "<word>" if isinstance(value, str) else _shape(value)


_ArrivalProb = Annotated[
    Annotated[Probability, Tag("<number>")] | Annotated[tuple[Probability, ...], _AS_LIST, Tag("<list>")],
    Discriminator(_shape),
]


class Station(Model):
    service_prob: Annotated[Probability, Field(gt=0)]
    """The probability that a job on a busy position finishes in a slot."""
    servers: Annotated[
        Annotated[Servers, Tag("<number>")]
        | Annotated[Literal["inf"], Folded, Tag("<word>")]
        | Annotated[tuple[Servers, ...], _AS_LIST, Tag("<list>")],
        Discriminator(_shape_or_word),
    ] = 1
    """A number, "inf", or the busy positions C(1), C(2), … by queue length; the last entry repeats."""
    fail_prob: Probability = 0.0
    repair_prob: Probability | None = None

    @field_validator("servers")
    @classmethod
    def _check_capacity(cls, servers: Any) -> Any:
        for jobs, busy in enumerate(servers if isinstance(servers, tuple) else (), 1):
            if busy > jobs:
                raise ValueError(f"entry {jobs} is {busy}, but {jobs} jobs fill at most {jobs} positions")
        return servers

    @model_validator(mode="after")
    def _check_repair(self) -> Self:
        if self.fail_prob and not self.repair_prob:
            raise ValueError("a station that fails needs a repair_prob above 0")
        return self

    def busy_positions(self, jobs: int) -> int:
        """The capacity function C(n)."""
        if isinstance(self.servers, str) or not jobs:
            return jobs
        if isinstance(self.servers, int):
            return min(jobs, self.servers)
        return self.servers[min(jobs, len(self.servers)) - 1]

    @property
    def most_servers(self) -> int | None:
        """The largest value of C(n), or None if it has no bound."""
        if isinstance(self.servers, str):
            return None
        return self.servers if isinstance(self.servers, int) else max(self.servers)


def final_servers(station: Station) -> float:
    """C(n) for a long queue."""
    if isinstance(station.servers, str):
        return math.inf
    return station.servers if isinstance(station.servers, int) else station.servers[-1]


class JobType(Model):
    share: Probability = 1.0
    """This type's share of the arrivals."""
    route: Annotated[tuple[Reference, ...], _AS_LIST]
    population: Annotated[Servers, Field(le=limits.LIST_LENGTH)] | None = None
    """In a closed network, the jobs of this type. They start at the route's first station and go round it."""


class Bernoulli(Scenario):
    """An open or closed network in slotted time, with a fixed route for each type of job."""

    _place_fields = ("nodes", "types")
    _nodes_fail = True
    _offered = offer(
        either=f"{QUEUE_METRICS} {WAIT_METRICS} jobs_moment p_lost availability",
        place="p_state",
        whole="p_collision",
    )

    system: Annotated[Literal["bernoulli"], Folded] = "bernoulli"
    arrival_prob: _ArrivalProb | None = None
    """b, or b(0), b(1), … by total population; the last entry repeats, and a 0 closes the door."""
    simultaneous: Annotated[Literal["collide", "allow"], Folded] = "collide"
    """Whether events in one slot collide (the ALOHA rule) or all take place."""
    nodes: Annotated[dict[Name, Station], Field(min_length=1, max_length=limits.NODES), Frozen]
    types: Annotated[dict[Name, JobType], Field(min_length=1, max_length=limits.NODES), Frozen]

    @field_validator("types")
    @classmethod
    def _check_shares(cls, types: dict[str, JobType]) -> dict[str, JobType]:
        if not any(job_type.population for job_type in types.values()):
            summing_to_one([job_type.share for job_type in types.values()])
        return types

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        for name, job_type in self.types.items():
            for stage, node in enumerate(job_type.route, 1):
                if node not in self.nodes:
                    yield f"types.{name}.route.{stage}: '{node}' is a type; a route lists stations"
        if self.facts.population:
            yield from self._closed_faults()
        elif self.arrival_prob is None:
            yield "arrival_prob: is missing; give it, or give each type a population for a closed network"
        elif not self.arrival_probs[0]:
            yield "arrival_prob: no job ever enters an empty network; start with a probability above 0"
        for name, station in self.nodes.items():
            for field in ("service_prob", "repair_prob"):
                if 0 < (getattr(station, field) or 0) < limits.SMALLEST:
                    yield f"nodes.{name}.{field}: is below {limits.SMALLEST:g}; use longer slots"

    def _closed_faults(self) -> Iterator[str]:
        if self.arrival_prob is not None:
            yield "arrival_prob: a network whose types have a population is closed; remove one or the other"
        for name, job_type in self.types.items():
            if not job_type.population:
                yield f"types.{name}.population: is missing; in a closed network every type has one"
            elif job_type.share != 1:
                yield f"types.{name}.share: a closed network has no arrivals to share; remove it"

    @property
    def arrival_probs(self) -> tuple[float, ...]:
        """b(0), b(1), …, always as a list whose last entry repeats."""
        return self.arrival_prob if isinstance(self.arrival_prob, tuple) else (self.arrival_prob or 0.0,)

    @property
    def shares(self) -> tuple[float, ...]:
        """The types' shares, with round-off taken out of their sum. In a closed network, of its jobs."""
        if total := self.facts.population:
            return tuple((job_type.population or 0) / total for job_type in self.types.values())
        return summing_to_one([job_type.share for job_type in self.types.values()])

    @property
    def loads(self) -> dict[str, float]:
        """Each station's load while its queue is long. A steady state needs all of them below 1.

        With v visits per arrival and the last values b and C of the lists, the load is
        v·b·(1 − p) / (C·p·(1 − b)) under the ALOHA rule and v·b / (C·p) without it. It does not depend on
        failures, since a station that is down takes no jobs. It is 0 if the door closes.
        """
        b = 0.0 if self.facts.door else self.arrival_probs[-1]
        loads = dict.fromkeys(self.nodes, 0.0)
        for name, visits in self.facts.visits.items():
            p = self.nodes[name].service_prob
            loads[name] = visits * b / (final_servers(self.nodes[name]) * p)
            if self.simultaneous == "collide":
                loads[name] = loads[name] * (1 - p) / (1 - b) if b < 1 else math.inf if p < 1 else 0.0
        return loads

    def require_stable(self) -> None:
        if faults := list(self._locks()) or list(self._overloads()):
            raise UnstableError(*faults, source=self.facts.origin)

    def _locks(self) -> Iterator[str]:
        """Probabilities of 1 that stop the network, or make its long run depend on its start."""
        blinking = [name for name, node in self.nodes.items() if node.fail_prob == node.repair_prob == 1]
        if len(blinking) > 1:
            yield (
                f"nodes.{blinking[1]}: this station and '{blinking[0]}' both go up and down in every slot, "
                "so the long run depends on how they start; lower a fail_prob or repair_prob"
            )
        if self.simultaneous == "collide" and (name := self.facts.locks_at_start):
            yield (
                f"types.{name}.route: starts where service_prob is 1, so two services can collide for ever; "
                'start it at another station, lower service_prob, or set simultaneous = "allow"'
            )
        if self.simultaneous == "allow" or not self.facts.fewest_jobs:
            return
        fault = "arrival_prob: an arrival with probability 1 collides with every service that ends"
        mend = 'lower it, or set simultaneous = "allow"'
        if self.arrival_probs[-1] == 1 and not self.facts.door:
            yield f"{fault}, so in the end no job leaves; {mend}"
        elif self.facts.certain:
            yield f"{fault}, and can lock with the service_prob of 1 at '{self.facts.certain[0]}'; {mend}"
        elif all(len(set(route)) < len(route) for _, route in self.facts.routes):
            yield (
                f"{fault}, so the network never empties, and with feedback on every route its long run "
                f"can depend on the first jobs; {mend}"
            )

    def _overloads(self) -> Iterator[str]:
        for name, load in self.loads.items():
            if load > 1 - 1e-14 and not (load < 1 + 1e-14 and self._is_clockwork(name)):
                yield (
                    f"nodes.{name}: the load is {load:.6g}, so its queue grows without end; "
                    "raise its service_prob or servers, or lower arrival_prob"
                )

    def _is_clockwork(self, name: str) -> bool:
        """Whether every slot brings the station the same work, so that it keeps up at a load of 1."""
        certain = self.arrival_probs[-1] == 1 and len(self.facts.certain) == len(self.facts.visits)
        return certain and len({route.count(name) for _, route in self.facts.routes}) == 1

    def _usual_metrics(self) -> Iterator[str]:
        for name, station in self.nodes.items():
            if name in self.facts.visits and len(self.nodes) > 1:
                yield from (f"jobs[{name}]", f"sojourn[{name}]", f"throughput[{name}]")
            if station.fail_prob:
                yield f"availability[{name}]"
        if not self.facts.population:
            yield from ("jobs", "p_jobs[0]")
        yield from ("sojourn", "throughput")
        if self.simultaneous == "collide":
            yield "p_collision"

    def _check_metric(self, metric: Metric) -> None:
        types = [name for name in (*metric.places, *metric.up, *metric.down) if name not in self.nodes]
        if types and metric.name in ("utilization", "availability", "p_state"):
            raise InputError(f"metric '{metric}': '{types[0]}' is a type, and this needs a station")
        if metric.name == "p_lost" and self.facts.population:
            raise InputError(f"metric '{metric}': a closed network has no arrivals to lose")
        if metric.name == "p_lost" and metric.place in self.nodes:
            raise InputError(
                f"metric '{metric}': a station loses no job, as jobs skip it while it is down; "
                "ask for its availability, or for p_lost of a type or of the network"
            )
        if metric.name == "utilization" and any(
            self.nodes[name].most_servers is None for name in metric.places or self.nodes
        ):
            raise InputError(f"metric '{metric}': infinitely many servers have no utilization; ask for jobs")

    @cached_property
    def facts(self) -> "BernoulliFacts":
        return BernoulliFacts(self)


class BernoulliFacts(Facts[Bernoulli]):
    """What follows from the routes and the lists of probabilities."""

    @cached_property
    def population(self) -> int:
        """The jobs of a closed network, and 0 for an open one."""
        return sum(job_type.population or 0 for job_type in self.scenario.types.values())

    @cached_property
    def occurring(self) -> dict[str, tuple[float, tuple[str, ...]]]:
        """The share and route of each type that occurs, by name."""
        pairs = zip(self.scenario.types.items(), self.scenario.shares, strict=True)
        return {name: (share, job_type.route) for (name, job_type), share in pairs if share}

    @cached_property
    def routes(self) -> list[tuple[float, tuple[str, ...]]]:
        return list(self.occurring.values())

    def is_type(self, place: str | None) -> bool:
        """Whether a metric's place is a type. A name that a station has too means the station."""
        return place is not None and place not in self.scenario.nodes

    def has_jobs(self, place: str) -> bool:
        return place in (self.occurring if self.is_type(place) else self.visits)

    @cached_property
    def visits(self) -> dict[str, float]:
        """How often a station is on an arrival's route, on average, for the stations that are on any."""
        visits = dict.fromkeys(self.scenario.nodes, 0.0)
        for share, route in self.routes:
            for name in route:
                visits[name] += share
        return {name: mean for name, mean in visits.items() if mean}

    @cached_property
    def door(self) -> int | None:
        """The population at which arrivals stop, if there is one."""
        if self.population:
            return self.population
        return self.scenario.arrival_probs.index(0) if 0 in self.scenario.arrival_probs else None

    @cached_property
    def certain(self) -> list[str]:
        """The visited stations whose services end in every slot."""
        return [name for name in self.visits if self.scenario.nodes[name].service_prob == 1]

    @cached_property
    def locks_at_start(self) -> str | None:
        """A closed type whose start can put two certain services under way at once."""
        types, nodes = self.scenario.types, self.scenario.nodes
        starting = {
            name: each.population or 0 for name, each in types.items() if each.route[0] in self.certain
        }
        alone = len(self.certain) == 1 and nodes[self.certain[0]].most_servers == 1
        return next(iter(starting)) if sum(starting.values()) > 1 and not alone else None

    @cached_property
    def most_jobs(self) -> int | None:
        """The largest population that an empty network can reach under the ALOHA rule, if there is one."""
        if len(self.certain) < len(self.visits):
            return self.door
        failing = sum(bool(self.scenario.nodes[name].fail_prob) for name in self.certain)
        held = failing + (failing < len(self.certain))
        return min(held, self.door or held)

    @cached_property
    def fewest_jobs(self) -> int:
        """The last population with a certain arrival. Under the ALOHA rule no job leaves it."""
        probs, most = self.scenario.arrival_probs, self.most_jobs
        reached = range(len(probs) + 1 if most is None else most + 1)
        return max((n for n in reached if probs[min(n, len(probs) - 1)] == 1), default=0)

    @property
    def queues(self) -> tuple[str, ...]:
        return tuple(self.visits)

    @cached_property
    def least_crowd(self) -> int:
        """Arrivals that only slow down bring no second regime. Under the ALOHA rule any servers' list can."""
        probs = self.scenario.arrival_probs[: self.door]
        servers = (self.scenario.nodes[name].servers for name in self.visits)
        lists = [len(table) for table in servers if isinstance(table, tuple)]
        rises = any(later > earlier for earlier, later in pairwise(probs))
        return max([len(probs), *lists]) + 1 if rises or lists else 0

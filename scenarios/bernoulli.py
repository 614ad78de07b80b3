"""A discrete-time network of unreliable geometric servers under the ALOHA rule (Malchin and Daduna 2010)."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, Tag, field_validator, model_validator

from scenarios import _limits
from scenarios._errors import InputError
from scenarios._fields import (
    Folded,
    Frozen,
    Model,
    Name,
    Probability,
    Reference,
    Servers,
    summing_to_one,
)
from scenarios._metrics import QUEUE_METRICS, Metric, offer
from scenarios._scenario import Scenario

__all__ = ["Bernoulli", "JobType", "Station"]

_AS_LIST = Field(min_length=1, max_length=_limits.LIST_LENGTH)


def _shape(value: Any) -> str:
    return "<list>" if isinstance(value, list | tuple) else "<number>"


def _shape_or_word(value: Any) -> str:
    return "<word>" if isinstance(value, str) else _shape(value)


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


class JobType(Model):
    share: Probability = 1.0
    """This type's share of the arrivals."""
    route: Annotated[tuple[Reference, ...], _AS_LIST]


class Bernoulli(Scenario):
    """An open network in slotted time, with a fixed route for each type of job."""

    _place_fields = ("nodes",)
    _offered = offer(either=f"{QUEUE_METRICS} availability", place="p_state", whole="p_collision")

    system: Annotated[Literal["bernoulli"], Folded] = "bernoulli"
    arrival_prob: Annotated[
        Annotated[Probability, Tag("<number>")] | Annotated[tuple[Probability, ...], _AS_LIST, Tag("<list>")],
        Discriminator(_shape),
    ]
    """b, or b(0), b(1), … by total population; the last entry repeats, and a 0 closes the door."""
    simultaneous: Annotated[Literal["collide", "allow"], Folded] = "collide"
    """Whether events in one slot collide (the ALOHA rule) or all take place."""
    nodes: Annotated[dict[Name, Station], Field(min_length=1, max_length=_limits.NODES), Frozen]
    types: Annotated[dict[Name, JobType], Field(min_length=1, max_length=_limits.NODES), Frozen]

    @field_validator("types")
    @classmethod
    def _check_shares(cls, types: dict[str, JobType]) -> dict[str, JobType]:
        summing_to_one([job_type.share for job_type in types.values()])
        return types

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if not self.arrival_probs[0]:
            yield "arrival_prob: no job ever enters an empty network; start with a probability above 0"

    @property
    def arrival_probs(self) -> tuple[float, ...]:
        """b(0), b(1), …, always as a list whose last entry repeats."""
        return self.arrival_prob if isinstance(self.arrival_prob, tuple) else (self.arrival_prob,)

    @property
    def shares(self) -> tuple[float, ...]:
        """The types' shares, with round-off taken out of their sum."""
        return summing_to_one([job_type.share for job_type in self.types.values()])

    def _usual_metrics(self) -> Iterator[str]:
        visited = {name for job_type in self.types.values() if job_type.share for name in job_type.route}
        for name, station in self.nodes.items():
            if name in visited and len(self.nodes) > 1:
                yield from (f"jobs[{name}]", f"sojourn[{name}]", f"throughput[{name}]")
            if station.fail_prob:
                yield f"availability[{name}]"
        yield from ("jobs", "p_jobs[0]", "sojourn", "throughput")
        if self.simultaneous == "collide":
            yield "p_collision"

    def _check_metric(self, metric: Metric) -> None:
        if metric.name == "utilization" and any(
            self.nodes[name].most_servers is None for name in metric.places or self.nodes
        ):
            raise InputError(f"metric '{metric}': infinitely many servers have no utilization; ask for jobs")

"""A queue with N priority classes, and its use for spare parts (Sleptchenko, Adan and van Houtum 2004)."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios import _limits
from scenarios._durations import AnyDuration
from scenarios._errors import InputError
from scenarios._fields import (
    Count,
    Folded,
    Frozen,
    Model,
    Name,
    NonNegative,
    PositiveCount,
    Servers,
)
from scenarios._metrics import QUEUE_METRICS, Metric, offer
from scenarios._scenario import Scenario

__all__ = ["JobClass", "Priority"]


class JobClass(Model):
    priority: Count | None = None
    """1 is served first. Classes with equal numbers share one line. Not needed under fcfs."""
    arrival_rate: NonNegative | None = None
    interarrival: AnyDuration | None = None
    """The time between arrivals, in place of arrival_rate."""
    service: AnyDuration
    redundancy: PositiveCount = 1
    """Spare parts: how many parts of this class each machine has, of which it needs one."""
    stock: Count = 0
    """Spare parts: the stock level."""

    @model_validator(mode="after")
    def _check_arrivals(self) -> Self:
        if (self.arrival_rate is None) == (self.interarrival is None):
            raise ValueError(
                "give arrival_rate or interarrival" + (", not both" if self.interarrival else "")
            )
        return self

    @property
    def outside_rate(self) -> float:
        """Arrivals per unit of time, however they were given."""
        return self.interarrival.rate if self.interarrival else self.arrival_rate or 0.0


class Priority(Scenario):
    """Identical servers shared by classes of jobs."""

    _place_fields = ("classes",)
    _offered = offer(either=QUEUE_METRICS, place="p_state", whole="fleet_availability")

    system: Annotated[Literal["priority"], Folded] = "priority"
    discipline: Annotated[Literal["preemptive", "non-preemptive", "fcfs", "restart"], Folded] = "preemptive"
    servers: Servers = 1
    machines: PositiveCount | None = None
    """Spare parts: the size of the fleet."""
    classes: Annotated[dict[Name, JobClass], Field(min_length=1, max_length=_limits.CLASSES), Frozen]

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if not any(job_class.outside_rate for job_class in self.classes.values()):
            yield "classes: no job ever arrives; give a class a positive arrival_rate"
        if self.discipline != "fcfs" and len(self.classes) > 1:
            for name, job_class in self.classes.items():
                if job_class.priority is None:
                    yield f"classes.{name}.priority: is missing; add it (1 is served first)"

    @property
    def lines(self) -> tuple[tuple[str, ...], ...]:
        """The classes that share each waiting line, from the line served first to the last."""
        rank = {name: 0 if self.discipline == "fcfs" else c.priority or 0 for name, c in self.classes.items()}
        return tuple(tuple(name for name in rank if rank[name] == r) for r in sorted(set(rank.values())))

    def _usual_metrics(self) -> Iterator[str]:
        for name, job_class in self.classes.items():
            if job_class.outside_rate:
                yield from (f"jobs[{name}]", f"p_jobs[{name},0]", f"sojourn[{name}]")
        yield from ("jobs", "utilization")
        if self.machines:
            yield "fleet_availability"

    def _check_metric(self, metric: Metric) -> None:
        if metric.name == "fleet_availability" and not self.machines:
            raise InputError(f"metric '{metric}': needs a fleet; add machines, and stock for each class")

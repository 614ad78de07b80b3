"""A queue with N priority classes, and its use for spare parts (Sleptchenko, Adan and van Houtum 2004)."""

import math
from collections.abc import Collection, Iterator
from functools import cached_property
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from scenarios._base import limits
from scenarios._base.errors import InputError, UnstableError, listed
from scenarios._model.durations import AnyDuration
from scenarios._model.fields import (
    Count,
    Flag,
    Folded,
    Frozen,
    Model,
    Name,
    NonNegative,
    PositiveCount,
    Servers,
)
from scenarios._model.metrics import QUEUE_METRICS, WAIT_METRICS, Metric, offer
from scenarios._model.scenario import Facts, Scenario, heaviest_tail
from scenarios._stability.restart import decay_rate, interruption_rate, repeats

__all__ = ["JobClass", "Priority"]

_FULL = 1 - 1e-14
"""A load of 1, as rounding may leave it."""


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

    @property
    def _is_poisson(self) -> bool:
        return self.interarrival is None or self.interarrival.is_exponential


class Priority(Scenario):
    """Identical servers shared by classes of jobs."""

    _place_fields = ("classes",)
    _offered = offer(
        either=f"{QUEUE_METRICS} {WAIT_METRICS} jobs_moment", place="p_state", whole="fleet_availability"
    )

    system: Annotated[Literal["priority"], Folded] = "priority"
    discipline: Annotated[Literal["preemptive", "non-preemptive", "fcfs", "restart"], Folded] = "preemptive"
    servers: Servers = 1
    machines: PositiveCount | None = None
    """Spare parts: the size of the fleet."""
    finite_fleet: Flag = False
    """Spare parts: whether a class's arrival rate falls with the share of its parts that are missing."""
    classes: Annotated[dict[Name, JobClass], Field(min_length=1, max_length=limits.CLASSES), Frozen]

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if not any(job_class.outside_rate for job_class in self.classes.values()):
            yield "classes: no job ever arrives; give a class a positive arrival_rate"
        if self.discipline != "fcfs" and len(self.classes) > 1:
            for name, job_class in self.classes.items():
                if job_class.priority is None:
                    yield f"classes.{name}.priority: is missing; add it (1 is served first)"
        if self.finite_fleet:
            if not self.machines:
                yield "machines: is missing; a finite_fleet needs its size"
            for name, job_class in self.classes.items():
                if not job_class._is_poisson:
                    yield f"classes.{name}.interarrival: a finite_fleet needs arrival_rate in its place"

    @property
    def lines(self) -> tuple[tuple[str, ...], ...]:
        """The classes that share each waiting line, from the line served first to the last."""
        rank = {name: 0 if self.discipline == "fcfs" else c.priority or 0 for name, c in self.classes.items()}
        return tuple(tuple(name for name in rank if rank[name] == r) for r in sorted(set(rank.values())))

    def require_stable(self) -> None:
        loads = self.facts.loads
        total = math.fsum(loads.values())
        if total < _FULL or (self.finite_fleet and total < math.inf):  # a fleet has only so many parts
            return
        arriving = [job_class for job_class in self.classes.values() if job_class.outside_rate]
        times = (time for job_class in arriving for time in (job_class.interarrival, job_class.service))
        if len(arriving) == 1 and total <= 2 - _FULL and all(time and not time.scv for time in times):
            return  # each job ends as the next one needs its server
        served: list[str] = []
        for line in self.facts.used_lines:
            served += line
            if math.fsum(loads[name] for name in served) >= _FULL:
                break
        largest = sorted(served, key=loads.__getitem__, reverse=True)
        shares = listed([f"{name} {loads[name]:.6g}" for name in largest])
        bound = "" if all(map(self.facts.load_is_exact, served)) else "at least "
        fault = f"the load is {bound}{total:.6g}"
        mend = "lower an arrival_rate, shorten a service or add servers"
        if math.isinf(total):
            endless = listed([name for name in loads if math.isinf(loads[name])])
            fault = f"the load is infinite, as the long services of {endless} restart too often"
            mend = "give them a lighter tail or a higher priority, or let them resume"
        elif any(name in self.facts.interrupters for name in served):
            fault += " with the repeated work"
        lines = self.facts.used_lines
        starved = listed([name for rest in lines[lines.index(line) :] for name in rest])
        raise UnstableError(
            f"classes: {fault}, and must be below 1. The servers are filled by {shares}, "
            f"so the queue of {starved} grows for ever; {mend}"
        )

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

    @cached_property
    def facts(self) -> "PriorityFacts":
        return PriorityFacts(self)


class PriorityFacts(Facts[Priority]):
    """Who can delay whom, and the load of each class."""

    @cached_property
    def used_lines(self) -> tuple[tuple[str, ...], ...]:
        """`lines` without the classes that never arrive."""
        lines = (
            tuple(name for name in line if self.scenario.classes[name].outside_rate)
            for line in self.scenario.lines
        )
        return tuple(filter(None, lines))

    @property
    def preempts(self) -> bool:
        return self.scenario.discipline in ("preemptive", "restart")

    def lines_felt_by(self, names: Collection[str]) -> tuple[tuple[str, ...], ...]:
        """The lines that can delay a job of these classes. Under preemption, lower ones cannot."""
        lines = self.used_lines
        if not self.preempts:
            return lines
        return lines[: 1 + max((i for i, line in enumerate(lines) if set(line) & set(names)), default=0)]

    @cached_property
    def interrupters(self) -> dict[str, list[JobClass]]:
        """For each class that may have to restart, the classes that make it."""
        lines = self.used_lines if self.scenario.discipline == "restart" else ()
        return {
            name: [self.scenario.classes[other] for above in lines[:rank] for other in above]
            for rank in range(1, len(lines))
            for name in lines[rank]
        }

    def is_poisson(self, name: str) -> bool:
        return self.scenario.classes[name]._is_poisson

    def load_is_exact(self, name: str) -> bool:
        if self.scenario.finite_fleet:
            return False
        above = self.interrupters.get(name)
        return not above or (self.scenario.servers == 1 and all(other._is_poisson for other in above))

    @cached_property
    def loads(self) -> dict[str, float]:
        """The share of the servers that each class needs: at least, unless `load_is_exact`.

        In a finite fleet this is what it needs while no part is missing.
        """
        return {
            name: job_class.outside_rate * self.work(name) / self.scenario.servers
            for name, job_class in self.scenario.classes.items()
        }

    def work(self, name: str) -> float:
        """The mean server time of a job, with the repeats that are certain."""
        service, above = self.scenario.classes[name].service, self.interrupters.get(name, [])
        rate = sum(other.outside_rate for other in above if other._is_poisson)
        if not rate:
            return service.mean
        if self.scenario.servers == 1:  # it runs only while those above have nothing in the shop
            return repeats(service, rate)[0] / rate
        if self.scenario.finite_fleet:  # those above may have too few parts to take every server
            return service.mean
        # A long job is interrupted whenever the classes above take every server. How often is known
        # if they form an M/M/c queue; and however rarely, it is too often for a heavy tail.
        is_mmc = len({(other.priority, other.service.mean) for other in above}) == 1 and all(
            other._is_poisson and other.service.is_exponential for other in above
        )
        return math.inf if self.restart_index(name) <= (1 if is_mmc else 0) else service.mean

    def restart_index(self, name: str) -> float:
        """The tail index of the server time of a job, taking the classes above as an M/M/c queue."""
        if not (above := self.interrupters.get(name)):
            return math.inf
        rate = sum(other.outside_rate for other in above)
        busy = sum(other.outside_rate * other.service.mean for other in above)
        return decay_rate(self.scenario.classes[name].service) / interruption_rate(
            rate, rate / busy, self.scenario.servers
        )

    def tail_index(self, metric: Metric) -> float:
        names = [name for line in self.lines_felt_by(metric.places or self.scenario.classes) for name in line]
        classes = (self.scenario.classes[name] for name in names)
        times = (time for job_class in classes for time in (job_class.service, job_class.interarrival))
        return min([heaviest_tail(*times), *map(self.restart_index, names)])

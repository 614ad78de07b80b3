"""A scenario cut down to what one question depends on, in the terms that the formulas cover."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Protocol

from analytic._arrays import Complex
from analytic._solution import Value
from scenarios import Duration, Priority

Time = Literal["start", "wait", "sojourn"]
"""A job's time until its service first starts, all its time out of service, and all its time."""
TIME_OF: dict[str, Time] = {"service_level": "start", "p_wait_over": "wait", "p_sojourn_over": "sojourn"}
SECONDS_PER_POINT = 1e-7
"""What one value of a generating function takes, for each unit of its `cost`."""


class Kind(NamedTuple):
    """Jobs that nothing tells apart once they have started."""

    mean: float
    service: Duration | None
    """None for an exponential time."""
    axis: int | None
    """The count that these jobs add to, if any."""


Line = dict[Kind, float]
"""The arrival rate of each kind of job in one waiting line."""


@dataclass(frozen=True)
class Queue:
    """Poisson arrivals, no restarts and, on several servers, exponential service."""

    lines: list[Line]
    servers: int
    preemptive: bool

    @property
    def load(self) -> float:
        return sum(map(busy_servers, self.lines)) / self.servers

    @property
    def rank(self) -> int:
        """The first line that has counted jobs."""
        return next(i for i, line in enumerate(self.lines) if any(kind.axis is not None for kind in line))


class GeneratingFunction(Protocol):
    """E[∏ z[axis]^(count of that axis)], for arrays z that broadcast, with |z| ≤ 1."""

    @property
    def method(self) -> str: ...

    @property
    def noise(self) -> float:
        """The absolute error of the values returned so far."""

    @property
    def cost(self) -> float:
        """The work of one more point of a grid, where 1 is the simplest queue's."""

    def __call__(self, z: Sequence[Complex]) -> Complex: ...


def busy_servers(line: Line) -> float:
    return sum(rate * kind.mean for kind, rate in line.items())


def merged(lines: Sequence[Line]) -> Line:
    rates: Line = {}
    for line in lines:
        for kind, rate in line.items():
            rates[kind] = rates.get(kind, 0.0) + rate
    return rates


def has_common_rate(queue: Queue) -> bool:
    return len({kind.mean for kind in merged(queue.lines)}) == 1


def reduce(scenario: Priority, groups: Sequence[Collection[str]]) -> Queue:
    """The smallest queue that has the same joint distribution of the number of jobs in each group."""
    axes = {name: axis for axis, group in enumerate(groups) for name in group}

    def as_line(name: str) -> Line:
        service = scenario.classes[name].service
        general = scenario.servers == 1 and not service.is_exponential
        kind = Kind(service.mean, service if general else None, axes.get(name))
        return {kind: scenario.classes[name].outside_rate}

    full = [merged([as_line(name) for name in line]) for line in scenario.facts.lines_felt_by(axes)]
    counted = [i for i, line in enumerate(full) if any(kind.axis is not None for kind in line)]
    if scenario.servers == 1 and counted:  # of the lines above and below, only the work matters
        first, end = counted[0], counted[-1] + 1
        full = list(filter(None, [merged(full[:first]), *full[first:end], merged(full[end:])]))
    lines = full[:1]
    for line in full[1:]:
        both = merged([lines[-1], line])
        if len(both) == 1 and next(iter(both)).service is None:  # their order changes no count
            lines[-1] = both
        else:
            lines.append(line)
    return Queue(lines, scenario.servers, scenario.facts.preempts)


def broken_assumption(scenario: Priority, names: Collection[str], *, restart: bool = False) -> str | None:
    """Why `reduce` is not exact for these classes, if so. With `restart`, restarts are no reason."""
    lines = scenario.facts.lines_felt_by(names)
    if scenario.discipline == "restart" and len(lines) > 1 and not restart:
        return "discipline is 'restart', but the formula needs a preempted job to resume"
    for name in (name for line in lines for name in line):
        if not scenario.facts.is_poisson(name):
            return f"classes.{name}.interarrival is not exponential, but the formula needs Poisson arrivals"
        if scenario.servers > 1 and not scenario.classes[name].service.is_exponential:
            return f"classes.{name}.service is not exponential, as the formula for several servers needs"
    return None


def by_priority(scenario: Priority, names: Collection[str]) -> list[str]:
    """The order of axes that is quickest to evaluate, as each line depends only on the z of lower ones."""
    return [name for line in scenario.lines for name in line if name in names]


def weighted(terms: list[tuple[float, Value]]) -> Value:
    """A weighted sum, which is as good as its weakest term."""
    values = [value for _, value in terms]
    weakest = min(values, key=lambda v: (v.value is not None, v.exact, v.reason is None, v.error is None))
    if weakest.value is None:
        return weakest
    total = sum(weight * (value.value or 0.0) for weight, value in terms)
    error = sum(weight * (value.error or 0.0) for weight, value in terms)
    return replace(
        weakest, value=total, error=error if error and weakest.exact and total < math.inf else None
    )

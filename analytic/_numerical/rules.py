"""What a system's rules give the numerical solver, and the metrics that follow from it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from analytic._arrays import Array, Mask, Sparse
from analytic._metrics import order_of
from analytic._numerical.space import Part, Space, States
from analytic._solution import SolverError
from scenarios import Metric

_MOST_NODES = 64

_RATES = ("throughput", "output", "inflow", "growth", "loss_rate", "failure_frequency")
_RATIOS = {
    "sojourn": ("jobs", "visits"),
    "wait": ("waiting", "visits"),
    "p_lost": ("loss_rate", "arrivals"),
    "p_abandon": ("abandon_rate", "arrivals"),
}


@dataclass
class Chain:
    """The rates between the states of a `Space`, and what each state adds to the metrics."""

    rates: Sparse
    """In slotted time, probabilities. The diagonal is not read."""
    places: dict[str, dict[str, Array]]
    """By place and metric, the value in each state. `_RATIOS` says what some are made of."""
    whole: dict[str, Array]
    """The same for the whole system, where that is not the sum over its places."""
    up: Mapping[str, Mask] = field(default_factory=dict)
    groups: dict[str, dict[str, Array]] = field(default_factory=dict)
    """As `places`, for those that share their jobs with others, such as classes."""

    def by_state(self, name: str, place: str | None = None) -> Array:
        if place:
            return (self.places.get(place) or self.groups[place])[name][:-1]
        if name not in self.whole:
            self.whole[name] = np.sum([table[name] for table in self.places.values()], axis=0)
        return self.whole[name][:-1]

    def measure(self, metric: Metric, probs: Array, rates: Sparse) -> tuple[float, float] | None:
        """A metric under the stationary `probs` of the truncated `rates`, and any error of its own."""
        name, place = metric.name, metric.place
        if name in _RATIOS:
            amount, per = (float(probs @ self.by_state(each, place)) for each in _RATIOS[name])
            return (amount / per, 0.0) if per else None
        if name == "jobs_var":
            jobs = self.by_state("jobs", place)
            values = (jobs - probs @ jobs) ** 2
        elif name == "jobs_moment":
            values = self.by_state("jobs", place).astype(float) ** metric.order
        elif name in ("p_jobs", "p_state"):
            pairs = zip(metric.places or [None], metric.counts, strict=False)
            holds = [self.by_state("jobs", each) == count for each, count in pairs]
            holds += [self.up[each][:-1] == (each in metric.up) for each in metric.up + metric.down]
            values = np.all(holds, axis=0)
        elif name == "availability" and self.up:
            values = np.all([self.up[each][:-1] for each in metric.places or self.up], axis=0)
        else:
            values = self.by_state(name, place)
        return float(probs @ values), 0.0

    def unit(self, metric: Metric, probs: Array) -> float:
        """The size beside which a value of this metric counts as small."""
        visits = float(probs @ self.by_state("visits"))
        if metric.name in _RATES:
            return visits
        return 1 / visits if metric.name == "wait" and visits else 1.0

    def effect(self, metric: Metric, probs: Array, moments: Callable[[int], float]) -> float:
        """What it does to a metric if the moments of the number of jobs are off by so much, by order."""
        name, error = metric.name, moments(order_of(metric))
        if name in ("sojourn", "wait"):
            return error / float(probs @ self.by_state("visits", metric.place))
        return error * self.unit(metric, probs)


class Rules(ABC):
    """A system as a Markov chain. Making one raises SolverError, with the reason, if it is not one."""

    parts: list[Part]
    total: float = math.inf
    """The highest sum of the parts' levels."""
    needs: tuple[Metric, ...] = ()
    """The metrics that `revised` reads."""

    @abstractmethod
    def __init__(self, scenario: Any) -> None: ...

    @classmethod
    def for_metrics(cls, scenario: Any, metrics: Sequence[Metric]) -> "Rules":
        """The rules, for a system whose states need to hold more for some metrics than for others."""
        return cls(scenario)

    @staticmethod
    @abstractmethod
    def covers(scenario: Any, metric: Metric) -> bool:
        """Whether the chain can give this metric."""

    def space(self, limits: Sequence[int], most_states: float = math.inf) -> States:
        """The states within these limits. Raises TooLargeError if there are more than `most_states`."""
        return Space(self.parts, limits, self.total, most_states)

    @abstractmethod
    def chain(self, space: Any) -> Chain:
        """The chain on what `space` gave."""

    def revised(
        self, found: Mapping[Metric, tuple[float, float]], metrics: Sequence[Metric]
    ) -> "Rules | None":
        """Other rules to try, if these values and errors refute something that was assumed.

        Raises UnstableError if they show that one of `metrics` never settles.
        """
        return None


def require_few(nodes: int) -> None:
    if nodes > _MOST_NODES:
        raise SolverError(f"the network has more than {_MOST_NODES} nodes")

"""What a lone station is made of."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic._arrays import Array, tail_sums
from analytic.stations._laws.durations import TIE, Law, law_of
from scenarios import Duration


@dataclass(frozen=True)
class Station:
    """Servers that share one line, first come first served, with independent gaps between arrivals."""

    gaps: Duration
    """The time between arrivals; exponential for a Poisson stream."""
    service: Duration
    servers: float = 1
    """A whole number, or infinity."""
    capacity: float = math.inf
    """The most jobs present, waiting or in service. A job that finds no room is lost."""
    batch: tuple[float, ...] = (1.0,)
    """The probabilities that an arrival brings 1, 2, … jobs. As many as fit are admitted."""
    patience: Duration | None = None
    """A job whose service has not started by this time leaves."""

    def __post_init__(self) -> None:
        batch = np.trim_zeros(np.array(self.batch, dtype=float), "b")
        object.__setattr__(self, "batch", tuple((batch / batch.sum()).tolist()))
        object.__setattr__(self, "servers", min(self.servers, self.capacity))
        if self.servers == self.capacity:
            object.__setattr__(self, "patience", None)

    @cached_property
    def gap_law(self) -> Law:
        return law_of(self.gaps)

    @cached_property
    def service_law(self) -> Law:
        return law_of(self.service)

    @cached_property
    def batch_over(self) -> Array:
        """The probabilities that an arrival brings more than 0, 1, … jobs."""
        return tail_sums(np.array(self.batch))

    @cached_property
    def arrival_rate(self) -> float:
        """Jobs per unit of time, lost ones included."""
        return float(self.batch_over.sum()) / self.gap_law.mean

    @property
    def load(self) -> float:
        """The work that is offered to each server per unit of time."""
        return self.arrival_rate * self.service_law.mean / self.servers

    @property
    def is_plain(self) -> bool:
        """Whether jobs come one at a time and never give up."""
        return len(self.batch) == 1 and self.patience is None

    @property
    def always_has_a_server(self) -> bool:
        """Whether the longest service is over before the shortest gaps can bring work for every server."""
        if math.isinf(self.servers):
            return True
        # Without a place to wait, the order of an arrival and a departure at one instant would matter.
        slack = 1 + TIE if self.capacity > self.servers else 1 - TIE
        return self.service_law.longest <= self.servers // len(self.batch) * self.gap_law.shortest * slack

    @property
    def keeps_every_job(self) -> bool:
        return (math.isinf(self.capacity) and self.patience is None) or self.always_has_a_server

    @property
    def is_stable(self) -> bool:
        return self.load < 1 or self.capacity < math.inf or bool(self.patience) or self.always_has_a_server

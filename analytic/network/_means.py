"""From the means at each stop to those of any place."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from analytic._arrays import Array
from scenarios import Metric, Network
from scenarios.internal import Stop, loses

MEANS = (
    *("jobs", "waiting", "blocked", "wait", "sojourn"),
    *("throughput", "utilization", "p_lost", "p_abandon", "loss_rate"),
)


def begins_visit(scenario: Network, place: str | None, source: Stop, to: Stop) -> float:
    """The probability that a job begins a new visit to `place` as it moves to `to`, a stop there."""
    if scenario.facts.site_of(place) or (place and source.job_class != to.job_class):
        return 1.0
    return to.cycles


def visited(scenario: Network, place: str | None) -> list[Stop]:
    """The stops that a visit to a place is made of. Only open jobs visit a mixed network as a whole."""
    stops = scenario.facts.stops_at(place)
    return stops if place or scenario.facts.is_closed else [stop for stop in stops if not stop.loop]


@dataclass(frozen=True)
class Means:
    """Arrays by stop."""

    jobs: Array
    waiting: Array
    blocked: Array
    served: Array
    """Services per unit of time."""
    abandoned: Array
    """Jobs that give up per unit of time."""
    refused: Array
    """The probability that a job which can be lost here is."""

    def value(self, scenario: Network, metric: Metric) -> float:
        name, place = metric.name, metric.place
        stops, visit = scenario.facts.stops_at(place), visited(scenario, place)
        if name in ("jobs", "waiting", "blocked"):
            return _total(getattr(self, name), stops)
        if name == "utilization":
            work = (self.served[s.index] * s.service.mean for s in stops if s.site.servers < math.inf)
            return min(math.fsum(work) / scenario.facts.full_speed(place), 1.0)
        if name == "throughput" and scenario.facts.site_of(place):
            return _total(self.served, stops)
        arrivals = admitted = lost = 0.0
        for to in visit:
            for source, rate in [(None, to.outside_rate), *self._inflows(to)]:
                refused = self.refused[to.index] if source is None or loses(source, to) else 0.0
                new = rate * (begins_visit(scenario, place, source, to) if source else 1.0)
                arrivals += new
                admitted += new * (1 - refused)
                lost += rate * refused
        if name in ("throughput", "loss_rate"):
            return admitted if name == "throughput" else lost
        if name in ("p_lost", "p_abandon"):
            return (lost if name == "p_lost" else _total(self.abandoned, visit)) / arrivals
        return _total(self.jobs if name == "sojourn" else self.waiting, visit) / admitted

    def _inflows(self, to: Stop) -> list[tuple[Stop, float]]:
        return [(source, float(self.served[source.index]) * source.routes[to]) for source in to.sources]


def _total(values: Array, stops: Iterable[Stop]) -> float:
    return math.fsum(values[stop.index] for stop in stops)

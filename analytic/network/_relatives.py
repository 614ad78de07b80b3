"""The parts of a network that other solvers know: lone stations, priority queues and Jackson networks."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from analytic._solution import SolverError, Value
from analytic.network._conditions import in_order_of_arrival, is_isolated, is_unhindered
from analytic.stations import METRICS, Station, solve_station
from scenarios import Exponential, InputError, Jackson, Metric, Network, Priority, UnstableError
from scenarios.internal import Site, parsed

_TIMES = ("sojourn", "p_sojourn_over", "sojourn_quantile")


def by_station(scenario: Network, metrics: Sequence[Metric], accuracy: float) -> dict[Metric, Value]:
    """The values at nodes that stand alone, and the times at those where no job is ever in another's way."""
    asked: dict[Station, list[Metric]] = {}
    for metric in metrics:
        site, stops = scenario.facts.site_of(metric.place), scenario.facts.stops_at(metric.place)
        if not site or len(stops) != 1 or site.speeds or metric.name not in METRICS:
            continue
        stop, is_free = stops[0], is_unhindered(site)
        if stop.gaps and site.stops == stops and is_isolated(site) and (is_free or in_order_of_arrival(site)):
            patience = stop.patience if stop.is_impatient else None
            station = Station(stop.gaps, stop.service, site.servers, site.capacity, stop.batch, patience)
        elif is_free and metric.name in _TIMES:
            station = Station(Exponential.model_validate({"mean": stop.service.mean}), stop.service, math.inf)
        else:
            continue
        asked.setdefault(station, []).append(metric)
    return {m: v for station, own in asked.items() for m, v in solve_station(station, own, accuracy).items()}


def by_priority(scenario: Network, metrics: Sequence[Metric], accuracy: float) -> dict[Metric, Value]:
    """The values at nodes that stand alone with several classes in their line."""
    from analytic.priority._solver import solve

    asked: dict[Site, list[Metric]] = {}
    for metric in metrics:
        if (site := scenario.facts.site_of(metric.place)) and metric.name != "p_state":
            asked.setdefault(site, []).append(metric)
    values: dict[Metric, Value] = {}
    for site, own in asked.items():
        if queue := _as_priority(site):
            twins = {m: renamed(m, m.places[0].rpartition("@")[0]) for m in own}  # its class, if it has one
            twins = {m: twin for m, twin in twins.items() if parsed(queue, twin.text)}
            with suppress(SolverError):
                found = solve(queue, list(dict.fromkeys(twins.values())), accuracy).values
                values |= {metric: found[twin] for metric, twin in twins.items() if twin in found}
    return values


def _as_priority(site: Site) -> Priority | None:
    is_plain = is_isolated(site) and site.most == math.inf > site.servers and not site.speeds
    if not is_plain or len(site.stops) < 2 or site.discipline not in ("fcfs", "priority"):
        return None
    if any(stop.loop or stop.patience or len(stop.batch) > 1 for stop in site.stops):
        return None
    classes = {
        stop.job_class: {"priority": stop.priority, "service": stop.service, "interarrival": stop.gaps}
        for stop in site.stops
    }
    discipline = "fcfs" if site.discipline == "fcfs" else "non-preemptive"
    fields: dict[str, Any] = {"discipline": discipline, "servers": site.servers, "classes": classes}
    queue = Priority(**fields)
    try:
        queue.require_stable()
    except UnstableError:  # fixed times can keep up at a load of 1, but no formula of that solver can
        return None
    return queue


def renamed(metric: Metric, place: str | None) -> Metric:
    """The same metric of another place, or of the whole system."""
    number = metric.counts[0] if metric.counts else metric.order or metric.share or metric.time
    has_number = metric.counts or number or metric.name.endswith("_over") or metric.name == "service_level"
    arguments = ",".join([*filter(None, [place]), *[repr(number)] * bool(has_number)])
    text = f"{metric.name}[{arguments}]" if arguments else metric.name
    return replace(metric, places=(place,) if place else (), text=text)


def as_jackson(scenario: Network) -> Jackson | None:
    """The same network, if it has nothing that a `jackson` one cannot have."""
    nodes: dict[str, Any] = {}
    for site in scenario.facts.sites:
        if scenario.classes or site.speeds or site.blocks or site.discipline not in ("fcfs", "priority"):
            return None
        node = scenario.nodes[site.name]
        fields: dict[str, Any] = {
            "service": node.service or {"mean": 1},
            "servers": node.servers,
            "capacity": node.capacity,
        }
        for stop in site.stops:
            if stop.loop or stop.is_impatient or len(stop.batch) > 1:
                return None
            fields["routing"] = {to.site.name: min(p, 1.0) for to, p in stop.routes.items()}
        nodes[site.name] = fields | {"arrival_rate": node.arrival_rate, "interarrival": node.interarrival}
    try:
        return Jackson(nodes=nodes)
    except InputError:
        return None


def shared_with(twin: Jackson, metrics: Sequence[Metric]) -> list[Metric]:
    """The metrics that mean the same in the `jackson` network."""
    has_delays = any(node.servers in ("inf", math.inf) for node in twin.nodes.values())
    return [m for m in metrics if parsed(twin, m.text) and not (has_delays and m == Metric("utilization"))]


def by_jackson(scenario: Network, metrics: Sequence[Metric], accuracy: float) -> dict[Metric, Value]:
    from analytic.jackson._solver import solve

    if (twin := as_jackson(scenario)) and (shared := shared_with(twin, metrics)):
        with suppress(SolverError):
            return solve(twin, shared, accuracy).values
    return {}

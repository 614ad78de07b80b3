"""What follows from the balance of jobs and of failures alone (Lemma 4 and Theorem 5 of the paper).

These hold for any retrial times and any number of servers, as long as every job is served in the end.
"""

import math

import numpy as np

from analytic.retrial._stationary import SERVER_STATES, server_states
from scenarios import Metric, Retrial


def by_balance(scenario: Retrial, metric: Metric) -> float | None:
    """The metric's value if no job gives up, or None if it takes more than the balance."""
    rate, servers = scenario.arrivals.job_rate, scenario.servers
    working = rate * scenario.service.mean / servers
    idle_repairs = scenario.idle_fail_rate * scenario.facts.mean_repair
    idle = (1 - scenario.load) / (1 + idle_repairs)
    shares = np.array(
        [idle, working, working * scenario.fail_rate * scenario.facts.mean_repair, idle * idle_repairs]
    )
    if metric.places and "orbit" not in metric.places:
        share = float(shares @ SERVER_STATES[metric.places[0]])
        if metric.name == "jobs":
            return servers * share
        if servers > 1:
            return None
        if metric.name == "jobs_moment":
            return share
        return share * (1 - share) if metric.name == "jobs_var" else float(shares @ server_states(metric))
    return {
        "throughput": rate,
        "loss_rate": 0.0,
        "p_abandon": 0.0,
        "utilization": working,
        "p_working": working,
        "p_idle": idle,
        "availability": idle + working,
        "failure_frequency": servers * (working * scenario.fail_rate + idle * scenario.idle_fail_rate),
    }.get(metric.name)


def by_rules(scenario: Retrial, metric: Metric) -> float | None:
    """The value of a metric that does not depend on the queue at all, or None."""
    counts = dict(zip(metric.places, metric.counts, strict=False))
    down = counts.get("down", 0)
    if counts.get("working", 0) + down > scenario.servers or (down and not scenario.can_fail):
        return 0.0
    if not scenario.can_fail:
        if metric.places == ("down",):
            return float(metric.kind == "probability")
        return {"availability": 1.0, "failure_frequency": 0.0}.get(metric.name)
    if scenario.fail_rate != scenario.idle_fail_rate:
        return None
    rate = scenario.servers * scenario.fail_rate
    availability = 1 / (1 + scenario.fail_rate * scenario.facts.mean_repair)
    return {
        "mttf": 1 / rate,
        "reliability": math.exp(-rate * metric.time),
        "availability": availability,
        "failure_frequency": rate * availability,
    }.get(metric.name)

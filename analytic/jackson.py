"""The Jackson network with infinite supply and unreliable nodes (Sommer et al. 2017)."""

import numpy as np

from analytic._solution import Answer, Value, unavailable
from scenarios import Jackson, Metric
from scenarios._traffic import finite_queue

__all__: list[str] = []


def _solve(scenario: Jackson, metrics: list[Metric], accuracy: float) -> Answer:
    return Answer({metric: _value(scenario, metric) for metric in metrics})


def _value(scenario: Jackson, metric: Metric) -> Value:
    network = scenario._network
    traffic = network.traffic()
    nodes = [scenario._place_index[name] for name in metric.places or scenario.nodes]
    reason = _broken_assumption(scenario, nodes)
    if metric.name == "availability":
        return Value(network.all_up(nodes), not network.busy_only.any(), "eq. (17)", reason=reason)
    if len(metric.places) != 1:
        return unavailable("the solver has no formula for this metric")
    i = nodes[0]
    up = network.all_up(slice(None) if network.rerouting == "stalling" else nodes)
    eta, limit = traffic.arrivals[i], network.limit[i]
    known = {"throughput": min(eta, limit) * up, "output": traffic.output[i] * up}
    known["growth"] = max(eta - limit, 0) * up
    if eta > 0 and not traffic.unsettled[i]:
        p = finite_queue(eta / network.rate[i], network.servers[i], network.capacity[i] or 10**6)
        n = np.arange(len(p))
        known |= {"jobs": n @ p, "jobs_var": (n - n @ p) ** 2 @ p, "sojourn": n @ p / (eta * up)}
        known["p_jobs"] = p[n == sum(metric.counts)].sum()
    if metric.name not in known:
        return unavailable("the solver has no formula for this metric")
    return Value(known[metric.name], reason is None, "product form", reason=reason)


def _broken_assumption(scenario: Jackson, nodes: list[int]) -> str | None:
    network = scenario._network
    for name, node in scenario.nodes.items():
        if node.capacity or node.interarrival or node.fails_only_when_busy or not node.service.is_exponential:
            return f"nodes.{name} is a variant"
    traffic, routing = network.traffic(), network.routing.toarray()
    flows = traffic.output[:, None] * routing
    if network.rerouting == "blocking" and not np.allclose(flows, flows.T):
        return "conditions (8) to (10) fail"
    if network.rerouting == "skipping" and not np.allclose(
        traffic.output[network.unreliable], traffic.arrivals[network.unreliable]
    ):
        return "condition (11) fails"
    looped = (np.linalg.matrix_power(np.eye(network.size) + routing, network.size) @ routing).diagonal() > 0
    if (network.supply & looped & ~traffic.unsettled)[nodes].any():
        return "a supply node's output can return to it"
    return None

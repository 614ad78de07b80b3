"""The value of each metric of a `chain` scenario."""

import numpy as np

from analytic._solution import Answer, Value
from analytic.chain._graph import Graph
from analytic.chain._methods import Solved, solve_graph
from scenarios import Chain, Metric
from scenarios.internal import listed


def solve(scenario: Chain, metrics: list[Metric], accuracy: float) -> Answer:
    graph = Graph.of(
        scenario.boundary, scenario.phases, scenario.facts.arcs, start=scenario.facts.closed[0][0]
    )
    highest = max((count for metric in metrics for count in metric.counts), default=0)
    solved = solve_graph(graph, accuracy, highest, max(2, *(metric.order for metric in metrics)))
    notes = solved.notes
    if transient := [name for name in scenario.places if name not in graph.names]:
        notes = [*notes, f"The chain never comes back to {listed(transient)}: the probability there is 0."]
    return Answer({metric: _value(metric, graph, solved) for metric in metrics}, notes)


def _value(metric: Metric, graph: Graph, solved: Solved) -> Value:
    if metric.name == "jobs":
        return solved.value(lambda levels: levels.mean, order=1)
    if metric.name == "jobs_var":
        return solved.value(lambda levels: levels.variance, order=2)
    if metric.name == "jobs_moment":
        return solved.value(lambda levels: levels.moment(metric.order), order=metric.order)
    if metric.name == "p_jobs":
        return solved.value(lambda levels: levels.level(metric.counts[0]).sum(), level=metric.counts[0])
    asked = np.array(graph.names) == metric.place
    if metric.name == "p_state":
        (level,) = metric.counts
        asked = asked[graph.first :] if level else asked[: graph.first]
        return solved.value(lambda levels: levels.level(level) @ asked, level=level)
    return solved.value(lambda levels: np.append(levels.boundary, levels.phases) @ asked)

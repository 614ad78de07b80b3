"""What both engines of the chain read from its scenario, and the events that they must see."""

import math
from collections.abc import Iterable

from scenarios import Arc, Chain


def first_state(scenario: Chain) -> str:
    """A boundary state that the chain comes back to."""
    return next(name for name in scenario.facts.closed[0] if name in scenario.boundary)


def arcs_from(scenario: Chain) -> dict[str, dict[int, Arc]]:
    """The arcs that can be taken from each state or phase, by their position in the scenario."""
    leaving: dict[str, dict[int, Arc]] = {name: {} for name in scenario.places}
    for i, arc in enumerate(scenario.facts.arcs):
        if arc.rate:
            leaving[arc.from_][i] = arc
    return leaving


def leaving_rate(scenario: Chain, total: float) -> float:
    """Of an exponential stay, given the `total` of the arcs. In discrete time it lasts to the step's end."""
    if not scenario.facts.is_discrete:
        return total
    return -math.log1p(-total) if total < 1 else 1000.0  # no such time is as long as a step


def loaded_phases(scenario: Chain) -> list[str]:
    """The phases that the chain comes back to, of which a loaded start takes one at random."""
    return [name for name in scenario.facts.closed[0] if name in scenario.phases]


def climb_scale(arc: Arc) -> float:
    """An exponential time with this mean, rounded down, is the geometric part of the arc's jump."""
    return -1 / math.log(arc.geometric) if arc.geometric else 0.0


def chain_seen(scenario: Chain, taken: Iterable[float]) -> dict[str, float]:
    """Every arc within reach matters, since a rare one may lead to where the chain stays long."""
    leaving, reached, frontier = arcs_from(scenario), set[str](), {first_state(scenario)}
    while frontier:
        reached |= frontier
        ends = {end for name in frontier for arc in leaving[name].values() for end in _ends(scenario, arc)}
        frontier = ends - reached
    return {
        f"moves along arc {i} (from {arc.from_} to {arc.to})": count
        for i, (arc, count) in enumerate(zip(scenario.facts.arcs, taken, strict=True), 1)
        if arc.rate and arc.from_ in reached
    }


def _ends(scenario: Chain, arc: Arc) -> list[str]:
    from_phase = arc.from_ in scenario.phases
    if arc.floor is None or arc.jump + from_phase >= 1:
        return [arc.to]
    return [arc.floor, arc.to] if from_phase or arc.geometric else [arc.floor]

"""Find the upper and lower classes of a chain, and their gates, from its arcs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from analytic._arrays import Array, Mask
from analytic.chain._graph import Graph
from scenarios.internal import listed, reachable

_CLASSES_DESCRIBED = 12


@dataclass(frozen=True)
class Classes:
    """Each class marks its phases among all the states of a graph."""

    upper: list[Mask]
    lower: list[Mask]


def find_classes(graph: Graph) -> Classes | str:
    """The classes of Section 3.1, or else the arcs that rule them out.

    A phase that falls by more than a level must be upper, and then so must all that lead to it. That is
    the smallest upper set, so if a long climb ends in it, no partition exists.
    """
    arcs, first = graph.arcs, graph.first
    among_phases = graph.paths()
    among_phases[:first] = among_phases[:, :first] = 0
    falls = arcs[(arcs["source"] >= first) & ((arcs["target"] < first) | (arcs["jump"] < -1))]
    states = np.arange(len(graph.names))
    upper = reachable(among_phases.T, np.isin(states, falls["source"]))
    climbs = arcs[upper[arcs["target"]] & ((arcs["jump"] > 1) | (arcs["g"] > 0))]
    if len(climbs):
        climb = climbs[0]
        fall = falls[reachable(among_phases, states == climb["target"])[falls["source"]]][0]
        up, down = (f"{graph.names[arc['source']]} → {graph.names[arc['target']]}" for arc in (climb, fall))
        return (
            f"the arc {up} can climb more than one level, and {down} can then fall more than one with no "
            "boundary state between them"
        )
    return Classes(_connected(among_phases, upper), _connected(among_phases, ~upper & (states >= first)))


def _connected(paths: Array, members: Mask) -> list[Mask]:
    links, left, classes = (paths + paths.T) * members, members.copy(), []
    while left.any():
        classes.append(reachable(links, np.arange(len(left)) == left.argmax()))
        left &= ~classes[-1]
    return classes


def describe(graph: Graph, classes: Classes) -> Iterator[str]:
    """A note for each class, with its gate."""
    paths = graph.paths()
    kinds = [
        *(("Upper", "GI/M/1", "entered from", paths, members) for members in classes.upper),
        *(("Lower", "M/G/1", "left for", paths.T, members) for members in classes.lower),
    ]
    for side, pattern, passed, inward, members in kinds[:_CLASSES_DESCRIBED]:
        phases = listed([graph.names[i] for i in np.flatnonzero(members)])
        gates = [graph.names[i] for i in _gates(inward, members, graph.first)]
        gate = f"gate {gates[0]}" if len(gates) == 1 else f"{passed} {listed(gates)}, each taken as a gate"
        yield f"{side} class {{{phases}}} ({pattern}-type): {gate}."
    if len(kinds) > _CLASSES_DESCRIBED:
        yield f"In all there are {len(classes.upper)} upper and {len(classes.lower)} lower classes."


def _gates(paths: Array, members: Mask, first: int) -> list[int]:
    """A boundary state on every path from the other classes into this one, or else all that lead into it."""
    doors = np.flatnonzero(paths[:first, members].any(axis=1)).tolist()
    # The states on every path so far (the dominators), as the bits of an integer.
    passed = {int(state): 0 for state in np.flatnonzero(~members) if state >= first}
    todo = set(passed)
    while todo:
        state = todo.pop()
        for after in np.flatnonzero(paths[state, :first]).tolist():
            common = passed.get(after, -1) & (passed[state] | 1 << after)
            if common != passed.get(after):
                passed[after] = common
                todo.add(after)
    ways = [passed[door] for door in doors if door in passed]
    shared = [state for state in range(first) if ways and all(way >> state & 1 for way in ways)]
    return shared[:1] or doors

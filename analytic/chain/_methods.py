"""Choose between decomposition and truncation, and put an error on what is read from either."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic._arrays import Mask
from analytic._budget import can_afford, spend
from analytic._solution import SolverError, Value, unavailable
from analytic.chain._gates import Classes, describe, find_classes
from analytic.chain._graph import Graph
from analytic.chain._truncation import Truncated, truncate
from analytic.markov._decomposition import Phases, decompose
from analytic.markov._distribution import LevelDistribution


@dataclass(frozen=True)
class Solved:
    levels: LevelDistribution
    method: str
    notes: list[str]
    truncated: Truncated | None = None

    def value(self, read: Callable[[LevelDistribution], float], *, level: int = 0, order: int = 0) -> Value:
        """A quantity with its error. Name its `level` if it is a probability, or a moment's `order`."""
        try:
            value = float(read(self.levels))
            error = value * (max(order, 1) * self.levels.relative_error + level * self.levels._noise)
            if self.truncated:
                error += abs(value - read(self.truncated.coarse)) + self.truncated.error(value, level, order)
        except SolverError as fault:
            return unavailable(str(fault))
        return Value(value, True, self.method, error)


def solve_graph(graph: Graph, accuracy: float, highest: int = 0, order: int = 2) -> Solved:
    """Solve a stable chain, for the probabilities of levels up to `highest` and moments up to `order`."""
    classes, bounded = find_classes(graph), graph.bounded()
    if not isinstance(classes, Classes):
        return _without_classes(bounded, f"The chain has no gate: {classes}.", accuracy, highest, order)
    upper, lower = ([_phases(bounded, each) for each in side] for side in (classes.upper, classes.lower))
    if not can_afford(*(cost := _cost(bounded, [*upper, *lower]))):
        return _without_classes(bounded, "The classes are too large to decompose.", accuracy, highest, order)
    spend("the decomposition", *cost)
    levels = decompose(bounded.blocks(), upper, lower, graph.shown)
    return Solved(levels, "decomposition into upper and lower classes", list(describe(graph, classes)))


def _without_classes(bounded: Graph, why: str, accuracy: float, highest: int, order: int) -> Solved:
    try:
        truncated = truncate(bounded, accuracy, highest, order)
    except SolverError as error:
        stepwise = bounded.stepwise()
        phases = [np.arange(stepwise.size)]
        if not can_afford(*(cost := _cost(stepwise, phases))):
            raise SolverError(
                f"{why} And {error}; use fewer phases, shorter jumps or a lower load, or raise "
                "run.solver_seconds and run.solver_memory"
            ) from None
        spend("the matrix-geometric solution", *cost)
        levels = decompose(stepwise.blocks(), phases, [], bounded.shown)
        how = f"As {error}, its climbs are cut into single steps, which makes it matrix-geometric."
        return Solved(levels, "matrix-geometric, in single steps", [f"{why} {how}"])
    method = f"truncation at {len(truncated.fine._seeds):,} levels"
    note = f"{why} It is solved by {method}, and its drift bounds what lies above them."
    return Solved(truncated.fine, method, [note], truncated)


def _cost(graph: Graph, classes: list[Phases]) -> tuple[float, float]:
    """The seconds and bytes of a decomposition: G or R for each class, then the sums over the levels."""
    arcs, size, span = graph.arcs[graph.arcs["source"] >= graph.first], graph.size, graph.span
    passed = np.zeros(graph.first + size, dtype=int)
    np.maximum.at(passed, arcs["target"], np.abs(arcs["jump"]) - 1)
    seconds = 4e-9 * size**3 + 1e-8 * (graph.first**3 / 3 + span * size * (size + graph.first))
    for phases in classes:
        count, extra = len(phases), int(passed[graph.first + phases].sum())
        if extra <= max(150, 2 * count):  # a dozen steps of logarithmic reduction
            seconds += 12 * (1e-9 * (count + extra) ** 3 + 3e-5 * (count + extra))
        else:  # or of Newton's method
            seconds += 12 * (2e-9 * count**3 * (span + count / 8) + 1e-5 * span + 1e-4 * count)
        seconds += 1e-10 * span * size * count * (count + graph.first)
    return seconds, 100.0 * (span + 10) * size * (size + graph.first)


def _phases(bounded: Graph, members: Mask) -> Phases:
    """A class's phases, with the transit phases that lead to them."""
    return np.flatnonzero(np.append(members, members[list(bounded.carried)])) - bounded.first

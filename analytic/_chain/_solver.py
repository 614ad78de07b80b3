"""Choose between decomposition and truncation, and put an error on what is read from either."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from analytic._chain._gates import Classes, describe, find_classes
from analytic._chain._graph import Graph, Mask
from analytic._chain._truncation import truncate
from analytic._solution import SolverError, Value, unavailable
from analytic.markov._decomposition import Phases, decompose
from analytic.markov._distribution import LevelDistribution

_MOST_OPERATIONS = 3e9


@dataclass(frozen=True)
class Solved:
    levels: LevelDistribution
    notes: list[str]
    coarse: LevelDistribution | None = None
    """If `levels` is truncated, the same on half as many levels."""

    def value(self, read: Callable[[LevelDistribution], float], *, level: int = 0) -> Value:
        """A quantity with its error. `level` is the level that it is the probability of, if any."""
        try:
            value = float(read(self.levels))
        except SolverError as error:
            return unavailable(str(error))
        rounding = value * (self.levels.relative_error + level * self.levels._noise)
        if self.coarse is None:
            return Value(value, True, "decomposition into upper and lower classes", rounding)
        count = len(self.levels._seeds)
        beyond = self.levels._seeds[count // 2 :].sum() if level > count // 2 else 0.0
        error_bar = rounding + abs(value - read(self.coarse)) + beyond
        return Value(value, True, f"truncation at {count:,} levels", error_bar)


def solve_graph(graph: Graph, accuracy: float, highest: int = 0) -> Solved:
    """Solve a stable chain. `highest` is the highest level whose probability is wanted."""
    classes, bounded = find_classes(graph), graph.bounded()
    if not isinstance(classes, Classes):
        why = f"The chain has no gate: {classes}."
    elif bounded.span * bounded.size**2 * max(bounded.size, bounded.first) > _MOST_OPERATIONS:
        why = "The classes have too many phases and too long jumps to be solved as blocks."
    else:
        upper, lower = ([_phases(bounded, each) for each in side] for side in (classes.upper, classes.lower))
        return Solved(decompose(bounded.blocks(), upper, lower, graph.shown), list(describe(graph, classes)))
    try:
        fine, coarse = truncate(bounded, accuracy, highest)
    except SolverError as error:
        raise SolverError(f"{why[0].lower()}{why[1:-1]}; and {error}") from None
    how = f"It is solved by truncation at {len(fine._seeds):,} levels, checked against half as many."
    return Solved(fine, [f"{why} {how}"], coarse)


def _phases(bounded: Graph, members: Mask) -> Phases:
    """A class's phases, with the transit phases that lead to them."""
    return np.flatnonzero(np.append(members, members[list(bounded.carried)])) - bounded.first

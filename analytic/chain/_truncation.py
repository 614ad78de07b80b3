"""Solve a chain that has no gate on finitely many levels."""

import math
from typing import Any, NamedTuple

import numpy as np

from analytic._arrays import EPSILON, Array
from analytic._budget import can_afford, spend
from analytic._solution import SolverError
from analytic.chain._graph import Graph
from analytic.markov._decomposition import WORST_ERROR, boundary_weights
from analytic.markov._distribution import LevelDistribution
from analytic.markov._drift import UNBOUNDED, Beyond, lyapunov

_ACCEPTED = 1e-6
"""The relative error that will do where the accuracy asked for is out of reach."""


class Truncated(NamedTuple):
    fine: LevelDistribution
    coarse: LevelDistribution
    """On half as many levels."""
    beyond: Beyond
    """The stays of the true chain from a jump past the top of `fine` until it is on the boundary."""

    def error(self, value: float, level: int, order: int) -> float:
        """What those stays can do to the probability of a `level`, or to a moment of some `order`."""
        beyond = self.beyond
        own = beyond.moment(order) * math.exp(-beyond.growth * level)
        return 2 * (own + value * beyond.moment(0))


def truncate(graph: Graph, accuracy: float, highest: int, order: int) -> Truncated:
    """The chain on enough levels for moments up to `order`. Level `highest` is among them, if it can be.

    The levels are doubled until the drift shows that what lies above them is under `accuracy` of each moment
    and of each state's probability, and until the top half is as small a part of every phase.
    """
    levels = max(16, 2 * graph.span)
    fill = levels * graph.size**2 * graph.span  # at worst
    if not _fits(graph, 2 * levels, 2 * fill):
        raise SolverError("it is too large to truncate")
    fine, fill = _solve(graph, levels, fill)
    while True:
        coarse, levels = fine, 2 * levels
        fine, fill = _solve(graph, levels, 2 * fill)
        is_last = not _fits(graph, 2 * levels, 2 * fill)
        more_asked = levels < 4 * highest and fine.level(levels // 2).any()
        if is_last or (_top_share(fine, order) <= accuracy and not more_asked):
            found = Truncated(fine, coarse, _beyond(graph, fine._seeds, order))
            if (doubt := _doubt(found, order)) <= accuracy or is_last:
                break
    if not fine.relative_error < WORST_ERROR:
        raise SolverError("its rates are too far apart to truncate")
    if not max(doubt, _top_share(fine, order)) <= max(accuracy, _ACCEPTED):
        raise SolverError(f"a truncation does not converge within its limit of {levels:,} levels")
    return found


def _cost(graph: Graph, levels: int, fill: int) -> tuple[float, float]:
    """The seconds and bytes for so many levels, whose sparse factors have `fill` entries."""
    states, rates = levels * graph.size, levels * len(graph.arcs)
    seconds = 1e-6 * states + 2e-7 * rates + fill * (2e-8 + 2e-9 * graph.first + 2e-10 * fill / states)
    return seconds + 1e-8 * graph.first**3 / 3, 500.0 * states + 100 * rates + 24 * fill


def _fits(graph: Graph, levels: int, fill: int) -> bool:
    """Whether that leaves enough of the budget for another method."""
    seconds, memory = _cost(graph, levels, fill)
    return can_afford(2 * seconds, memory)


def _beyond(graph: Graph, by_level: Array, order: int) -> Beyond:
    """From a V = e^(s·level)·v(phase) that falls on every level. Ending on the boundary only lowers it."""
    first, size, top = graph.first, graph.size, len(by_level)
    arcs = graph.arcs[graph.arcs["source"] >= first]
    moves, crashes = arcs[arcs["target"] >= first], arcs[arcs["target"] < first]
    source, target = moves["source"] - first, moves["target"] - first

    def generators(s: float) -> Array:
        spend("the drift of the chain", 3e-11 * size**3 + 5e-8 * len(arcs))
        rates, gains = np.zeros((2, size, size))
        np.add.at(rates, (source, target), moves["rate"] * (source != target))
        np.add.at(gains, (source, target), moves["rate"] * np.expm1(s * moves["jump"]))
        leaving = rates.sum(axis=1) + np.bincount(crashes["source"] - first, crashes["rate"], size)
        return (rates - np.diag(leaving) + gains)[None]

    if not size:
        return Beyond(0.0)
    if not (found := lyapunov(generators, 2 * (order + 1) / top)):
        return UNBOUNDED
    growth, v = found
    flow = 0.0
    for below in range(int(moves["jump"].max(initial=0))):
        ends = np.exp(growth * (top - below + moves["jump"])) * (moves["jump"] > below)
        flow += float(np.sum(by_level[top - 1 - below, source] * moves["rate"] * ends * v[target]))
    return Beyond(flow, growth)


def _doubt(found: Truncated, order: int) -> float:
    """The largest relative error that the levels above the top can cause."""
    fine = found.fine
    shares = np.append(fine.boundary, fine.phases)
    values = [shares[shares > 0].min(), fine.mean, fine.variance, *map(fine.moment, range(3, order + 1))]
    return max(found.error(value, 0, k) / max(value, 1e-300) for k, value in enumerate(values))


def _top_share(distribution: LevelDistribution, order: int) -> float:
    seeds = distribution._seeds
    moments = seeds * np.linspace(0, 1, len(seeds) + 1)[1:, None] ** order
    return float((moments[len(seeds) // 2 :].sum(axis=0) / np.maximum(moments.sum(axis=0), 1e-300)).max())


def _solve(graph: Graph, levels: int, fill: int) -> tuple[LevelDistribution, int]:
    """The distribution, and the size of the factors that it took, where `fill` was expected."""
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    spend(f"a truncation at {levels:,} levels", *_cost(graph, levels, fill))
    first, rates = graph.first, _rates(graph, levels)
    total = rates[first:].sum(axis=1)
    entries, exits = rates[:first, first:], rates[first:, :first]
    try:  # an M-matrix needs no pivoting, and without it small probabilities keep their digits
        factors = splu((diags_array(total) - rates[first:, first:]).T.tocsc(), diag_pivot_thresh=0)
    except RuntimeError:
        raise SolverError("its rates are too far apart to truncate") from None
    complement = rates[:first, :first].toarray()
    for state in np.flatnonzero(entries.sum(axis=1)):
        complement[state] += factors.solve(entries[[state]].toarray()[0]) @ exits
    weights = boundary_weights(complement)
    times = factors.solve(weights @ entries)
    # Each step on the way back to the boundary can lose the round-off of one diagonal entry.
    steps = np.abs(factors.solve(total, trans="T"))
    by_level = times.reshape(levels, -1)
    weighted = np.abs(by_level) * np.arange(1.0, levels + 1)[:, None] ** 2
    typical = (weighted * steps.reshape(levels, -1)).sum(axis=0) / np.maximum(weighted.sum(axis=0), 1e-300)
    noise = EPSILON * float(typical.max()) if times.min() >= 0 else 1.0
    return LevelDistribution(weights, by_level, np.zeros(0), graph.shown, noise), factors.nnz


def _rates(graph: Graph, levels: int) -> Any:
    """The sparse rates between states, level after level. A jump past the top ends there."""
    from scipy.sparse import csr_array

    first, size = graph.first, graph.size
    rows, columns, rates = [], [], []
    for arcs, level in (
        (graph.arcs[graph.arcs["source"] < first], np.zeros((1, 1), dtype=int)),
        (graph.arcs[graph.arcs["source"] >= first], np.arange(1, levels + 1)[:, None]),
    ):
        end = np.minimum(level + arcs["jump"], levels)
        source = arcs["source"] + np.maximum(level - 1, 0) * size
        target = np.where(end < 1, arcs["floor"], arcs["target"] + (end - 1) * size)
        target = np.where(arcs["target"] < first, arcs["target"], target)
        moves = source != target
        rows.append(source[moves])
        columns.append(target[moves])
        rates.append(np.broadcast_to(arcs["rate"], moves.shape)[moves])
    shape = (first + levels * size,) * 2
    return csr_array((np.concatenate(rates), (np.concatenate(rows), np.concatenate(columns))), shape=shape)

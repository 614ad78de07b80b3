"""The steady state of a finite fleet: a finite chain, solved level by level with nothing cut off.

The level is the number of parts that wait in the last line, if one class has that line to itself, and the
phase is the rest of the state. The level falls only when no other part waits, so it falls into few phases.
The matrix G of first passages from a level to the next lower one therefore has few columns, and each level
takes one sparse factorisation. This is the paper's embedding, with rates that depend on the level.
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Sparse
from analytic._budget import spend
from analytic._solution import SolverError
from analytic.markov._finite import occupancy, stationary
from analytic.markov._sparse import factorise
from analytic.priority._fleet.states import SECONDS_PER_MOVE, Shop, State

_MOST_DENSE = 150
"""Up to this many phases, nothing is subtracted, so that a shop can be overloaded to any degree."""
_STIFF = "some states of its chain are too rare for the solver's precision"


class Levels:
    """The probabilities of all states, by level and phase."""

    def __init__(self, shop: Shop) -> None:
        self.shop, self._last = shop, len(shop.names) - 1
        self._alone = shop.ranks.count(shop.ranks[-1]) == 1
        self._top = shop.parts[-1] if self._alone else 0
        phases = shop.count_states(len(shop.names) - self._alone)
        listing = phases * (SECONDS_PER_MOVE + sum(shop.parts) * 2e-9) * 4 * (len(shop.names) + 1)
        passes = 1 if shop.servers == 1 and shop.preempts else 2
        lines = max(shop.ranks[-1] - 1, 1)
        per_level = 6e-4 + 2e-5 * min(phases, _MOST_DENSE) + 4e-7 * phases ** (1.1 + 0.1 * min(lines, 3))
        spend(
            f"its chain of about {phases * (self._top + 1):.2g} states",
            listing + passes * (self._top + 1) * per_level,
            phases * (2000 + sum(shop.parts) + 8 * (self._top + 1) * (6 + 2 * shop.servers)),
        )
        self.noise = 0.0
        """The relative error, by a test of each factorisation on a sum that is known."""
        self._list_phases()
        with np.errstate(all="ignore"):
            try:
                self.probabilities = self._solve()
            except (ZeroDivisionError, ValueError):
                raise SolverError(_STIFF) from None
        if not (self.noise < 1e-7 and np.isfinite(self.probabilities).all()):
            raise SolverError(_STIFF)

    def in_shop(self, kind: int) -> Array:
        """By level and phase, the number of parts of a class."""
        return self._in_phase[kind] + np.arange(self._top + 1.0)[:, None] * (kind == self._last)

    def in_repair(self, kind: int) -> Array:
        return np.array([phase.count(kind, 0, self.shop.servers) for phase in self.phases], dtype=float)

    def state(self, level: int, phase: int) -> State:
        return self.phases[phase] + bytes([self._last]) * level

    @cached_property
    def _in_phase(self) -> Array:
        return np.array([[phase.count(kind) for phase in self.phases] for kind in range(self._last + 1)])

    def _list_phases(self) -> None:
        """The phases, and the rates between them that do not depend on the level once it is positive."""
        shop, servers, last = self.shop, self.shop.servers, bytes([self._last])
        self.phases: list[State] = [b""]
        index = {b"": 0}
        arcs: dict[tuple[int, int], list[tuple[int, int, float]]] = {
            move: [] for move in [(0, 0), (0, 1), (1, 0), (1, 1), (1, 2)]
        }
        for source, phase in enumerate(self.phases):
            full = self._alone and len(phase) >= servers
            for level in range(1 + (full and phase.count(last) < self._top)):
                for state, rate in shop.moves(phase + last * level, self._last + (not full)):
                    target = state[:servers] + state[servers:].rstrip(last) if self._alone else state
                    if index.setdefault(target, len(self.phases)) == len(self.phases):
                        self.phases.append(target)
                    arcs[level, len(state) - len(target)].append((source, index[target], rate))
        self._full = np.array([self._alone and len(phase) >= servers for phase in self.phases])
        self._rates = {}
        for move, found in arcs.items():
            sources, targets, rates = np.reshape(found, (-1, 3)).T
            places = sources.astype(int), targets.astype(int)
            self._rates[move] = sparse.csr_array((rates, places), shape=(len(index), len(index)))

    def _moves(self, level: int) -> tuple[Sparse, Sparse, Array]:
        """The rates within a level and up from it, and which phases it has."""
        shop, base = self.shop, min(level, 1)
        in_shop = self._in_phase[self._last] + level
        exists = self._full & (in_shop <= self._top) if level else np.ones(len(in_shop), dtype=bool)
        joins = sparse.diags_array(shop.failure_rates(self._last, in_shop) * self._full)
        return self._rates[base, base], self._rates[base, base + 1] + joins, exists

    def _solve(self) -> Array:
        landing = np.union1d(self._rates[1, 0].indices, [] if self._rates[1, 0].nnz else [0]).astype(int)
        down, count = self._rates[1, 0][:, landing].toarray(), len(landing)
        size = len(self.phases)
        spend(
            "the first passages of its chain", 1e-7 * self._top * size * count, 8.0 * self._top * size * count
        )

        def eliminate(level: int, passage: Array) -> tuple[Callable[[Array], Array], Array, Array, Array]:
            """The times within one visit to the level; the rates of returning from above; their repeats."""
            local, up, exists = self._moves(level)
            returns, falls = up @ passage * exists[:, None], down * exists[:, None]
            exits = np.where(exists, returns.sum(axis=1) + falls.sum(axis=1), 1.0)
            times = self._times(sparse.diags_array(exists * 1.0) @ local, exits)
            first = times(_unit_rows(landing, size))
            again = occupancy(first @ returns, (first @ falls).sum(axis=1) + ~exists[landing])
            if count > 1:
                reach = times(np.hstack([falls, returns]), right=True)
                passage = reach[:, :count] + reach[:, count:] @ again @ reach[landing, :count]
            return times, returns, again @ first, passage

        passages = [np.ones((size, count)) / count] * (self._top + 2)
        for level in range(self._top if count > 1 else 0, 0, -1):
            passages[level] = eliminate(level, passages[level + 1])[-1]
        vectors, logs = [self._lowest(landing, passages[1])], [0.0]
        for level in range(1, self._top + 1):
            if not (inflow := vectors[-1] @ self._moves(level - 1)[1]).any():
                break
            times, returns, later, _ = eliminate(level, passages[level + 1])
            vector = times(inflow[None])[0]
            vector = vector + vector @ returns @ later
            vectors.append(vector / vector.sum())
            logs.append(logs[-1] + math.log(vector.sum()))
        weights = np.maximum(vectors, 0) * np.exp(np.array(logs) - max(logs))[:, None]
        return np.pad(weights / weights.sum(), [(0, self._top + 1 - len(weights)), (0, 0)])

    def _lowest(self, landing: Array, passage: Array) -> Array:
        """Level 0, as a chain of visits that begin in the empty state or on a return from above."""
        local, up, _ = self._moves(0)
        size = len(self.phases)
        if size <= _MOST_DENSE:
            rates = local.toarray()
            rates[:, landing] += up @ passage
            return stationary(rates)
        starts = np.union1d(landing, [0])
        ends = np.zeros((size, len(starts)))
        ends[:, np.searchsorted(starts, landing)] = up @ passage
        ends[:, 0] += local[:, [0]].toarray()[:, 0]
        local = local @ sparse.diags_array(1.0 - np.eye(1, size)[0])
        first = self._times(local, ends.sum(axis=1))(_unit_rows(starts, size))
        vector = stationary(first @ ends) @ first
        return vector / vector.sum()

    def _times(self, local: Sparse, exits: Array) -> Callable[..., Array]:
        """Multiplies rows, or with `right` columns, by the mean times in each phase before an exit."""
        if len(exits) <= _MOST_DENSE:
            matrix = occupancy(local.toarray(), exits)
            return lambda vectors, right=False: matrix @ vectors if right else vectors @ matrix
        solve = factorise(sparse.diags_array(local.sum(axis=1) + exits) - local)
        self.noise += float(np.abs(solve(exits) - 1).max())  # some exit is certain
        return lambda vectors, right=False: solve(vectors) if right else solve(vectors.T, "T").T


def _unit_rows(places: Array, size: int) -> Array:
    return (np.arange(size) == places[:, None]).astype(float)

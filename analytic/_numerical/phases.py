"""Phase-type times, and groups of like servers that run through them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Indices, Sparse
from analytic._numerical.space import Part, Space, TooLargeError
from analytic._solution import SolverError
from scenarios import Duration

_MOST_CELLS = 20_000_000
"""The largest table of servers by kind, over a pool's states or its moves."""


@dataclass(frozen=True)
class Phases:
    """A time that starts in a phase drawn from `initial`, `moves` between phases and `ends`, at rates."""

    initial: Array
    moves: Array
    ends: Array

    @classmethod
    def of(cls, duration: Duration, field: str) -> "Phases":
        if duration.is_exponential:
            return cls.exponential(duration.rate)
        if (found := duration.phase_type()) is None:
            raise SolverError(f"{field} is not exponential or of phase type")
        initial, generator = found
        ends = -generator.sum(axis=1)
        ends[ends < -1e-14 * generator.diagonal()] = 0
        return cls(initial, generator - np.diag(generator.diagonal()), ends)

    @classmethod
    def exponential(cls, rate: float) -> "Phases":
        return cls(np.ones(1), np.zeros((1, 1)), np.array([rate]))

    def __len__(self) -> int:
        return len(self.initial)

    def into(self, following: "Phases") -> Array:
        """The rates at which this time ends and the `following` one starts, by their phases."""
        return np.outer(self.ends, following.initial)


class Pool:
    """Like servers, of which only the number in each of some `kinds` of state matters. Kind 0 is free.

    Attributes:
        counts: The servers of each kind (columns) in each state of the pool (rows), most free first.
    """

    def __init__(self, servers: int, kinds: int) -> None:
        others = kinds - 1
        self._space = Space(
            [Part(most=servers)] * others, [servers] * others, servers, _MOST_CELLS // (10 * kinds + kinds**2)
        )
        taken = self._space.levels[:, :-1].T
        order = np.argsort(taken.sum(axis=1), kind="stable")
        self._rank = np.argsort(order)
        self.counts = np.column_stack([servers - taken.sum(axis=1), taken])[order]

    def __len__(self) -> int:
        return len(self.counts)

    def each(self, rates: Array) -> Sparse:
        """The pool's rates, if each server changes its kind at `rates`."""
        states, kinds = self.counts.nonzero()
        moves = sparse.csr_array(rates)[kinds].tocoo()
        states, kinds = states[moves.row], kinds[moves.row]
        return self._matrix(states, kinds, moves.col, moves.data * self.counts[states, kinds])

    def start(self, initial: Array) -> Sparse:
        """One free server, if there is any, takes kind k + 1 with probability `initial[k]`."""
        states, phases = np.outer(self.counts[:, 0], initial).nonzero()
        return self._matrix(states, np.zeros_like(states), phases + 1, initial[phases])

    def _matrix(self, states: Indices, old: Indices, new: Indices, weights: Array) -> Sparse:
        if len(states) * self.counts.shape[1] > _MOST_CELLS:
            raise TooLargeError
        after, moves = self.counts[states].astype(np.int32), np.arange(len(states))
        after[moves, old] -= 1
        after[moves, new] += 1
        columns = self._rank[self._space.find(after.T[1:])]
        return sparse.csr_array((weights, (states, columns)), shape=(len(self),) * 2)

"""A truncated state space of several parts, and sparse matrices that change one part at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from analytic._arrays import Array, Indices, Sparse
from analytic._budget import OverBudgetError, budget, spend


class TooLargeError(OverBudgetError):
    def __init__(self) -> None:
        super().__init__(
            "its chain would pass the limit of time or memory, "
            "which run.solver_seconds and run.solver_memory set"
        )


@dataclass(frozen=True)
class Part:
    """One coordinate of a state, such as a queue or a phase. Its values are numbered by level, from 0."""

    sizes: Callable[[Indices], ArrayLike] = np.ones_like
    """How many values there are at each of some levels."""
    most: float = math.inf
    """The highest level that the rules allow."""
    reach: int = 0
    """The level up to which a table of rates could bring a second regime, or a rare batch could jump.

    Small chains say nothing about what lies there, so every truncation goes past it. A table under which
    jobs only come slower or leave faster as the level rises needs none.
    """
    conserved: bool = False
    """Whether it holds jobs of a closed population. Such a part is never truncated."""
    phased: bool = True
    """Whether the values at a level are phases, which mean the same at the next level of that size."""

    @classmethod
    def phase(cls, count: int) -> "Part":
        return cls(lambda levels: [count], most=0)


class States(Protocol):
    """What the solver reads of a truncated state space. `Space` says what each member means."""

    size: int
    depth: Array
    memory: int

    @property
    def levels(self) -> NDArray[np.int32]: ...
    @property
    def phases(self) -> Indices: ...
    def kinds(self, part: int) -> Indices: ...
    def carried(self, probs: Array, wider: Self) -> Array: ...


class Space:
    """The states with Σ levelᵢ / limitᵢ ≤ 1 and Σ levelᵢ ≤ `total`.

    Where tails are geometric, the states on such a slope are about equally rare, and d queues have d! times
    fewer states under it than in a box. A part whose limit reaches its `most` is not truncated at all.

    One more state comes last, and stands for all that were cut off. It looks like the first state, and
    every matrix made here keeps it where it is.

    Raises:
        TooLargeError: There would be more than `most_states`, or than the budget allows whatever the rules
            are. This is known before they are listed.
    """

    def __init__(
        self,
        parts: Sequence[Part],
        limits: Sequence[int],
        total: float = math.inf,
        most_states: float = math.inf,
    ) -> None:
        self._parts = parts
        most_states = min(most_states, budget().memory / (500 + 30 * len(parts)), budget().seconds / 3e-6)
        self._branches: list[tuple[Indices, Indices]] = []
        """A tree: by part, where the children of each choice of the earlier parts start, and their number."""
        self._ends: list[Array] = []
        depth, room = np.zeros(1), np.array([total])
        for part, limit in zip(parts, limits, strict=True):
            if (top := int(min(limit, part.most))) > most_states:
                raise TooLargeError
            price = 1 / limit if limit < part.most else 0.0
            ends = np.cumsum(part.sizes(np.arange(top + 1)), dtype=float)
            counts = ends[np.minimum(room, (1 - depth) * limit + 1e-7 if price else top).astype(int)]
            if counts.sum() > most_states:
                raise TooLargeError
            counts = counts.astype(np.intp)
            self._branches.append((np.cumsum(counts) - counts, counts))
            self._ends.append(ends)
            if ends[-1] > 1:
                level = np.searchsorted(ends, _children(*self._branches[-1]), "right")
                depth, room = np.repeat(depth, counts) + price * level, np.repeat(room, counts) - level
        self.size = len(depth)
        self.memory = 30 * len(parts) * self.size
        """The bytes that the states and their tables hold."""
        self.depth = depth
        """Σ levelᵢ / limitᵢ over the truncated parts."""

    @cached_property
    def values(self) -> NDArray[np.int32]:
        """Of each part (row) in each state (column)."""
        values, index = np.zeros((len(self._parts), self.size + 1), dtype=np.int32), np.arange(self.size)
        for row, (first, counts) in zip(values[::-1], self._branches[::-1], strict=True):
            row[:-1] = _children(first, counts)[index]
            index = np.repeat(np.arange(len(counts)), counts)[index]
        return values

    @cached_property
    def levels(self) -> NDArray[np.int32]:
        levels = [
            np.searchsorted(ends, row, "right") for ends, row in zip(self._ends, self.values, strict=True)
        ]
        return np.array(levels, dtype=np.int32)

    @cached_property
    def phases(self) -> Indices:
        """For each state but the last, one number for all the parts that have no levels."""
        phases = np.zeros(self.size, dtype=np.intp)
        for part, row in zip(self._parts, self.values, strict=True):
            if not part.most:
                phases = phases * (row.max() + 1) + row[:-1]
        return phases

    def kinds(self, part: int) -> Indices:
        """For each state but the last, a number for the phase that one part is in, whatever its level."""
        ends, level = self._ends[part].astype(np.intp), self.levels[part, :-1]
        sizes = np.diff(ends, prepend=0)
        distinct, which = np.unique(sizes, return_inverse=True)
        return (np.cumsum(distinct)[which] - ends)[level] + self.values[part, :-1]

    def find(self, values: NDArray[np.int32]) -> Indices:
        """The index of each column of `values`, which is `size` for one that was cut off."""
        index, inside = np.zeros(values.shape[1], dtype=np.intp), np.ones(values.shape[1], dtype=bool)
        for value, (first, counts) in zip(values, self._branches, strict=True):
            inside &= value < counts[index]
            index = first[index] + value * inside
        return np.where(inside, index, self.size)

    def carried(self, probs: Array, wider: Self) -> Array:
        """Probabilities of these states, as those of another truncation's."""
        return np.bincount(wider.find(self.values[:, :-1]), probs, wider.size + 1)[:-1].astype(float)

    def lift(self, part: int, matrix: Sparse | Array) -> Sparse:
        """The matrix over all states that changes one part as `matrix` does, and leaves the others."""
        matrix = sparse.csr_array(matrix)
        self._spend(np.diff(matrix.indptr)[self.values[part]].sum())
        moves = matrix[self.values[part]].tocoo()
        return self._moves(part, moves.row, moves.col, moves.data)

    def change(self, part: int, values: ArrayLike) -> Sparse:
        """The matrix that gives one part a new value in each state."""
        return self._moves(part, np.arange(self.size + 1), values, np.ones(self.size + 1))

    def begin(self, values: ArrayLike) -> Sparse:
        """An arc from the first state, which is empty, to the one that a closed population starts in."""
        start = self.find(np.array(values, dtype=np.int32)[:, None])
        return sparse.csr_array(([1.0], ([0], start)), shape=(self.size + 1,) * 2)

    def _moves(self, part: int, rows: Indices, values: ArrayLike, weights: Array) -> Sparse:
        self._spend(len(rows) * len(self._parts) // 3)
        after = self.values.take(rows, axis=1)
        after[part] = values
        columns = np.where(rows < self.size, self.find(after), self.size)
        return sparse.csr_array((weights, (rows, columns)), shape=(self.size + 1,) * 2)

    def then(self, first: Sparse, second: Sparse) -> Sparse:
        """One step after another: the product, unless it is too large to form."""
        self._spend(np.diff(second.indptr)[first.indices].sum())
        return first @ second

    def stay(self) -> Sparse:
        return sparse.eye_array(self.size + 1, format="csr")

    def _spend(self, entries: int) -> None:
        """Book a step of the building that touches so many entries, with the sums and weights around it."""
        seconds = 4e-8 * (entries + self.size / 2)
        spend(f"its chain of {self.size:,} states", seconds, self.memory + 50 * int(entries))


def _children(first: Indices, counts: Indices) -> Indices:
    """0, 1, …, count − 1 for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(first, counts)


def weighted(weights: ArrayLike, matrix: Sparse) -> Sparse:
    """`matrix` with each row multiplied by a weight, such as whether a rule applies in that state."""
    result = matrix.copy()
    result.data *= np.repeat(weights, np.diff(matrix.indptr))
    result.eliminate_zeros()
    return result

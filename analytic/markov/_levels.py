"""Level-dependent chains of M/G/1 type: one level down at a time, any number up.

The RG-factorisation is taken from the bottom up. Only level k + 1 leads down to level k, so censoring
level k out changes a single block row. Time and memory are linear in the depth, and a deeper chain
carries on from a shallower one. Diagonals come from row sums, never from a difference.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic._arrays import Array
from analytic._solution import SolverError
from analytic.markov._fundamental import are_probabilities, as_blocks, as_generator, split_generator
from scenarios import InputError
from scenarios.internal import limits

Numbers = NDArray[Any]
"""Real, or complex for transforms. Leading axes hold several chains that are solved side by side."""


def stationary_levels(blocks: Callable[[int], ArrayLike], depth: int) -> Array:
    """π[level, phase] of a level-dependent M/G/1-type chain, on the levels 0 to `depth`.

    A jump past `depth` ends there. Raise the depth until the top levels hold as little as you can ignore.

    >>> stationary_levels(lambda n: [[[n]], [[-n - 1]], [[1]]], depth=2).ravel()
    array([0.4, 0.4, 0.2])

    Args:
        blocks: For a level, its A₋₁, A₀, A₁, …: the rates one level down, within the level, one up, two up
            and so on. A₋₁ of level 0 is zero. In discrete time they hold probabilities, at every level.
        depth: The top level.

    Raises:
        InputError: The blocks are not those of a chain.
        SolverError: The chain is reducible.
    """

    kinds = set[bool]()

    def rates_from(level: int) -> tuple[Array, Array, Array]:
        given = as_blocks(blocks(level), "blocks")
        kinds.add(are_probabilities(given))
        if len(kinds) > 1:
            raise InputError(
                f"blocks: give rates at every level or probabilities at all; level {level} differs"
            )
        rates, leaks = split_generator(as_generator(given))
        if is_leaky(rates, leaks) or (level == 0 and rates[0].any()):
            raise InputError(
                f"blocks: rates leave the chain from level {level}; make each row sum to 0, or to 1"
            )
        return rates[0], side_by_side(rates[1:]), 0 * leaks

    if depth < 0:
        raise InputError(f"depth: must be 0 or more, not {depth}")
    return Levels(rates_from).stationary(depth)


def is_leaky(rates: Array, leaks: Array) -> bool:
    """Whether some row lacks more than round-off to sum to 0."""
    return bool((leaks > limits.ROUND_OFF * rates.sum(axis=(0, 2))).any())


def side_by_side(blocks: Numbers) -> Numbers:
    """A sequence of blocks as one wide matrix."""
    return np.moveaxis(blocks, -3, -2).reshape(*blocks.shape[:-3], blocks.shape[-2], -1)


class Levels:
    """A chain that is censored level by level, as far as it is asked about. Depths must not decrease.

    Args:
        rates_from: For a level: the block down; a new array of the local block, whose diagonal is not
            read, and those up, `side_by_side`; and the rates of leaving the chain.
        start: The initial measure over the levels, as one row `side_by_side`, for `occupancy`.
    """

    def __init__(
        self, rates_from: Callable[[int], tuple[Numbers, Numbers, Numbers]], start: Numbers | None = None
    ) -> None:
        self._rates_from, self._start = rates_from, start
        _, self._row, self._leaks = rates_from(0)
        self._size = self._row.shape[-2]
        self._below: list[Numbers] = []
        """Time in level k per unit of time in level k + 1."""
        self._first: list[Numbers] = []
        """Time in level k before the chain is first above it."""

    def stationary(self, depth: int) -> Array:
        """π by level, leading axes and phase."""
        matrix = self._top(depth)
        matrix[..., 0] = 1
        shares, growth = [_inverse(matrix)[..., :1, :]], []
        for below in reversed(self._below):
            share = shares[-1] @ below
            growth.append(share.sum(axis=-1, keepdims=True) + 1e-300)
            shares.append(share / growth[-1])
        # The levels can span more than the range of a float, so they are scaled from the heaviest one.
        # The lightest are held at 1e-300, where they keep their split over the phases.
        logs = np.log(np.abs([np.ones_like(shares[0][..., :1]), *growth], dtype=np.longdouble)).cumsum(axis=0)
        levels = np.maximum(shares, 0) * np.exp(np.maximum(logs - logs.max(axis=0), -690)).astype(float)
        return (levels / levels.sum(axis=(0, -1), keepdims=True))[::-1, ..., 0, :]

    def occupancy(self, depth: int) -> Numbers:
        """The mean time in each state before the chain is left, by level, leading axes and phase."""
        inverse = _times(self._top(depth), self._leaks)
        assert self._start is not None
        times = [self._folded(self._start) @ inverse]
        for first, below in zip(reversed(self._first), reversed(self._below), strict=True):
            times.append(first + times[-1] @ below)
        return np.array(times)[::-1, ..., 0, :]

    def arriving(self, depth: int) -> Numbers:
        """The part of the initial measure that gets to `depth` or above before it leaves the chain."""
        self._top(depth)
        assert self._start is not None
        return self._start.sum(axis=(-2, -1))

    def _top(self, depth: int) -> Numbers:
        """−U of the top level, where all jumps up end."""
        while len(self._below) < depth:
            self._censor()
        return _negated(self._folded(self._row), self._leaks)

    def _folded(self, row: Numbers) -> Numbers:
        return row.reshape(*row.shape[:-1], -1, self._size).sum(axis=-2)

    def _censor(self) -> None:
        size, up = self._size, self._row[..., self._size :]
        exits = up.sum(axis=-1) + self._leaks
        times = _times(_negated(self._row[..., :size], exits), exits)
        down, row, leaks = self._rates_from(len(self._below) + 1)
        self._below.append(below := down @ times)
        self._row = _added(row, below @ up)
        self._leaks = leaks + (below @ self._leaks[..., None])[..., 0]
        if self._start is not None:
            self._first.append(first := self._start[..., :size] @ times)
            self._start = _added(self._start[..., size:], first @ up)


def _added(one: Numbers, other: Numbers) -> Numbers:
    """The sum of two rows of blocks, in the place of the longer."""
    short, long = (one, other) if one.shape[-1] <= other.shape[-1] else (other, one)
    long[..., : short.shape[-1]] += short
    return long


def _negated(rates: Numbers, exits: Numbers) -> Numbers:
    """Minus the generator with `rates` off its diagonal and row sums of −`exits`."""
    matrix = -rates
    diagonal = np.einsum("...ii->...i", matrix)
    diagonal[:] = 0
    diagonal[:] = exits - matrix.sum(axis=-1)
    return matrix


def _times(matrix: Numbers, exits: Numbers) -> Numbers:
    """The inverse of a matrix with row sums `exits`, which stand in for a column to keep their digits."""
    matrix[..., 0] = exits
    inverse = _inverse(matrix)
    inverse[..., 1:, :] += inverse[..., :1, :]
    return inverse


def _inverse(matrix: Numbers) -> Numbers:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise SolverError("the chain is reducible: from some state it cannot reach the top level") from None

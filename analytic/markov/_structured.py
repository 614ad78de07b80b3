"""QBD, M/G/1-type and GI/M/1-type chains from their blocks.

Blocks are those of a generator, or all those of a stochastic matrix. Level 0 is the boundary, which can
have any number of states, and every level from 1 on has the same `local` block.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analytic._arrays import Array, tail_sums
from analytic.markov._decomposition import Blocks, decompose
from analytic.markov._distribution import LevelDistribution
from analytic.markov._fundamental import as_blocks
from scenarios import InputError
from scenarios.internal import limits, require_downward_drift


def solve_qbd(
    *,
    down: ArrayLike,
    local: ArrayLike,
    up: ArrayLike,
    boundary_local: ArrayLike,
    boundary_up: ArrayLike | None = None,
    boundary_down: ArrayLike | None = None,
) -> LevelDistribution:
    """The stationary distribution of a quasi-birth-death process: π(n) = π(1)·R^(n − 1).

    >>> queue = solve_qbd(down=[[2]], local=[[-3]], up=[[1]], boundary_local=[[-1]])
    >>> queue.mean, queue.level(2)
    (1.0, array([0.125]))

    Args:
        down: The rates one level down; in discrete time, all blocks hold probabilities.
        local: Within a level, with its diagonal.
        up: One level up.
        boundary_local: Within level 0, with its diagonal.
        boundary_up: From level 0 to level 1. By default, `up`.
        boundary_down: From level 1 to level 0. By default, `down`.

    Raises:
        InputError: The blocks do not fit or the chain is reducible; UnstableError if it drifts upward.
        SolverError: The chain is too close to instability.
    """
    return _stepping_down(_one, down, local, up, boundary_local, boundary_up, boundary_down)


def solve_mg1(
    *,
    down: ArrayLike,
    local: ArrayLike,
    up: ArrayLike,
    boundary_local: ArrayLike,
    boundary_up: ArrayLike | None = None,
    boundary_down: ArrayLike | None = None,
) -> LevelDistribution:
    """The stationary distribution of an M/G/1-type chain, by Ramaswami's recursion.

    The arguments and errors are those of `solve_qbd`, except that `up` and `boundary_up` are lists: the
    blocks for 1, 2, … levels up.

    >>> pairs = solve_mg1(down=[[4]], local=[[-5]], up=[[[0]], [[1]]], boundary_local=[[-1]])
    >>> round(pairs.mean, 12)
    1.5
    """
    return _stepping_down(_several, down, local, up, boundary_local, boundary_up, boundary_down)


def _stepping_down(climbs: Callable[[ArrayLike, str], Array], *blocks: Any) -> LevelDistribution:
    """A chain that falls one level at a time. `climbs` reads its blocks up."""
    down, local, up, boundary_local, boundary_up, boundary_down = blocks
    downs, ups = _one(down, "down"), climbs(up, "up")
    entries = ups if boundary_up is None else climbs(boundary_up, "boundary_up")
    exits = downs if boundary_down is None else _one(boundary_down, "boundary_down")
    return _solve(_assemble(downs, local, ups, boundary_local, entries, exits), upper=False)


def solve_gim1(
    *,
    down: ArrayLike,
    local: ArrayLike,
    up: ArrayLike,
    boundary_local: ArrayLike,
    boundary_up: ArrayLike | None = None,
    boundary_down: ArrayLike | None = None,
    crash: ArrayLike | None = None,
) -> LevelDistribution:
    """The stationary distribution of a GI/M/1-type chain: π(n) = π(1)·R^(n − 1).

    The arguments and errors are those of `solve_qbd`, except for these.

    >>> pairs = solve_gim1(down=[[[0]], [[4]]], local=[[-7]], up=[[3]], boundary_local=[[-3]])
    >>> round(pairs.mean, 12)
    1.0

    Args:
        down: A list: the blocks for 1, 2, … levels down.
        boundary_down: As long a list: from levels 1, 2, … to level 0. By default a jump that does not fit
            ends at level 0, in the phase that it was going to.
        crash: Further rates to level 0, which are the same from every level.
    """
    downs, ups = _several(down, "down"), _one(up, "up")
    entries = ups if boundary_up is None else _one(boundary_up, "boundary_up")
    exits = tail_sums(downs) if boundary_down is None else _several(boundary_down, "boundary_down")
    return _solve(_assemble(downs, local, ups, boundary_local, entries, exits, crash), upper=True)


def _one(block: ArrayLike, name: str) -> Array:
    try:
        return as_blocks([block], name)  # type: ignore[arg-type]
    except InputError:
        raise InputError(f"{name}: give one matrix, with finite real entries") from None


def _several(blocks: ArrayLike, name: str) -> Array:
    try:
        return as_blocks(blocks, name)
    except InputError:
        raise InputError(f"{name}: give a list of matrices of one shape, with finite real entries") from None


def _assemble(
    down: Array,
    local: ArrayLike,
    up: Array,
    boundary_local: ArrayLike,
    entries: Array,
    exits: Array,
    crash: ArrayLike | None = None,
) -> Blocks:
    within, boundary = _one(local, "local")[0], _one(boundary_local, "boundary_local")[0]
    size, first = len(within), len(boundary)
    crashes = np.zeros((size, first)) if crash is None else _one(crash, "crash")[0]
    shapes = {
        "local": (within, size, size),
        "down": (down, size, size),
        "up": (up, size, size),
        "boundary_local": (boundary, first, first),
        "boundary_up": (entries, first, size),
        "boundary_down": (exits, size, first),
        "crash": (crashes, size, first),
    }
    faults = [
        f"{name}: is {block.shape[-2]} by {block.shape[-1]}; give a block of {rows} by {columns}"
        for name, (block, rows, columns) in shapes.items()
        if block.shape[-2:] != (rows, columns)
    ]
    if len(exits) != len(down):
        faults.append(f"boundary_down: has {len(exits)} blocks; give {len(down)}, as many as down has")
    if faults:
        raise InputError(*faults)
    diagonals = np.append(boundary.diagonal(), within.diagonal())
    np.fill_diagonal(within, 0)
    np.fill_diagonal(boundary, 0)
    if negative := [name for name, (block, _, _) in shapes.items() if block.min() < 0]:
        raise InputError(*(f"{name}: a rate is negative; only a diagonal can be" for name in negative))
    blocks = Blocks(boundary, entries, down, within, up, exits, crashes)
    _check_row_sums(blocks, diagonals)
    return blocks


def _check_row_sums(blocks: Blocks, diagonals: Array) -> None:
    first, target = len(blocks.boundary), int(diagonals.min() >= 0)
    steady = blocks.local.sum(axis=1) + blocks.up.sum(axis=(0, 2)) + blocks.crashes.sum(axis=1)
    falls = np.cumsum(blocks.down.sum(axis=2), axis=0)
    leaving = [
        blocks.boundary.sum(axis=1) + blocks.entries.sum(axis=(0, 2)),
        *steady + np.vstack([blocks.floors.sum(axis=2), 0 * steady]) + np.vstack([0 * steady, falls]),
    ]
    for level, rates in enumerate(leaving):
        sums = rates + (diagonals[first:] if level else diagonals[:first])
        if (wrong := np.abs(sums - target) > limits.ROUND_OFF * np.maximum(rates, target)).any():
            raise InputError(
                f"{'local' if level else 'boundary_local'}: row {wrong.argmax()} of level {level} sums to "
                f"{sums[wrong.argmax()]:g} over all its blocks; make it {target}"
            )


def _solve(blocks: Blocks, *, upper: bool) -> LevelDistribution:
    phases = np.arange(len(blocks.local))
    rise, fall = (np.arange(1, len(side) + 1) @ side.sum(axis=2) for side in (blocks.up, blocks.down))
    rates = blocks.local + blocks.up.sum(axis=0) + blocks.down.sum(axis=0)
    names = [str(phase) for phase in phases]
    require_downward_drift("up", names, rates, rise=rise, fall=fall, crashes=blocks.crashes.sum(axis=1))
    return decompose(blocks, [phases], []) if upper else decompose(blocks, [], [phases])

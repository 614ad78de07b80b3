"""The matrices G and R of chains that move one level at a time in one direction.

Short jumps are cut into single steps, which makes the chain a QBD for logarithmic reduction. That
subtracts nothing, so each entry is accurate relative to its own size, however stiff the chain or close
to instability. Long jumps would make the QBD large, and go to Newton's method. Both converge
quadratically, except at a drift of exactly 0.

The private functions take `rates`, the blocks without the diagonal of the local one, and `leaks`, what
each row of the blocks' sum lacks to be 0.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analytic._arrays import EPSILON, Array
from analytic._solution import SolverError
from analytic.markov._finite import occupancy
from scenarios import InputError
from scenarios.internal import limits, reachable

_STEPS = 200
_RESIDUAL = 1e-10
"""The largest residual accepted, relative to the total rate out of a phase."""


def g_matrix(blocks: ArrayLike) -> Array:
    """The least nonnegative G with A₋₁ + A₀G + A₁G² + … = 0, for an M/G/1-type chain.

    G[i, j] is the probability that from phase i the chain first reaches the level below in phase j.

    >>> g_matrix([[[1.0]], [[-3.0]], [[2.0]]])
    array([[0.5]])

    Args:
        blocks: A₋₁, A₀, A₁, …: the rates one level down, within the level, one up, two up and so on.
            Rows of their sum may be below 0, where the chain leaks. Blocks with no negative entry are the
            probabilities of a chain in discrete time, and then the right-hand side is G itself.

    Raises:
        InputError: The blocks are not those of a chain.
        SolverError: The equation is not met to round-off.
    """
    return first_passage(*split_generator(as_generator(blocks)))


def r_matrix(blocks: ArrayLike) -> Array:
    """The least nonnegative R with A₁ + RA₀ + R²A₋₁ + … = 0, for a GI/M/1-type chain.

    R[i, j] is the mean time in phase j of the level above, per unit of time in phase i, before the chain
    is back at or below its level.

    >>> r_matrix([[[1.0]], [[-5.0]], [[4.0]]])
    array([[0.25]])

    Args:
        blocks: A₁, A₀, A₋₁, …: the rates one level up, within the level, one down, two down and so on.
            Rows of their sum may be below 0, where the chain leaks. Blocks with no negative entry are the
            probabilities of a chain in discrete time, and then the right-hand side is R itself.

    Raises:
        InputError: The blocks are not those of a chain.
        SolverError: The equation is not met to round-off.
    """
    return rate_matrix(*split_generator(as_generator(blocks)))


def as_blocks(blocks: ArrayLike, name: str) -> Array:
    """A copy of a list of matrices as one array."""
    try:
        array = np.array(blocks)
        if array.ndim == 3 and array.size and np.isrealobj(array) and np.isfinite(array.astype(float)).all():
            return array.astype(float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name}: give matrices of one shape, with finite real entries")


def as_generator(blocks: ArrayLike) -> Array:
    """Blocks whose second is the local one, less I if they hold probabilities. The levels fare alike."""
    array = as_blocks(blocks, "blocks")
    if len(array) > 1 and are_probabilities(array):
        if (sums := array.sum(axis=(0, 2))).max() > 1 + limits.ROUND_OFF:
            raise InputError(
                f"blocks: row {sums.argmax()} sums to {sums.max():g}; make it 0 with the local block's "
                "diagonal, or 1 in discrete time"
            )
        # The diagonal comes from the other entries, which may be far smaller than its round-off.
        np.fill_diagonal(array[1], 0)
        np.fill_diagonal(array[1], -array.sum(axis=(0, 2)) - (1 - sums) * (1 - sums > 16 * EPSILON))
    return array


def are_probabilities(blocks: Array) -> bool:
    return bool(blocks.min() >= 0 and blocks.any())


def split_generator(blocks: ArrayLike) -> tuple[Array, Array]:
    """The `rates` and `leaks` of blocks whose second is the local one."""
    rates = as_blocks(blocks, "blocks")
    if len(rates) < 2 or rates.shape[1] != rates.shape[2]:
        raise InputError("blocks: give two or more square matrices, with the local one second")
    total = -rates[1].diagonal()
    np.fill_diagonal(rates[1], 0)
    if rates.min() < 0:
        raise InputError("blocks: a rate is negative; only the diagonal of the local block can be")
    leaks = total - rates.sum(axis=(0, 2))
    if (excess := leaks < -limits.ROUND_OFF * total).any():
        row = int(excess.argmax())
        raise InputError(f"blocks: row {row} sums to {-leaks[row]:g}; lower the local block's diagonal")
    return rates, np.where(leaks > 16 * EPSILON * total, leaks, 0.0)


def first_passage(rates: Array, leaks: Array) -> Array:
    """G, from the blocks in the order of `g_matrix`."""
    size, blocks = len(leaks), _with_diagonal(rates, leaks)
    if is_short(rates):
        down, local, up, leaks = _single_steps(rates, leaks)
        g = _logarithmic_reduction(down, local, up, leaks)[:size, :size]
    else:
        g = _newton(blocks)
    _check("G", horner(blocks, g)[0], -blocks[1].diagonal()[:, None])
    return g


def rate_matrix(rates: Array, leaks: Array) -> Array:
    """R, from the blocks in the order of `r_matrix`."""
    size, blocks = len(leaks), _with_diagonal(rates, leaks)
    total, transposed = -blocks[1].diagonal(), blocks.transpose(0, 2, 1)
    if is_short(rates):
        up, local, down, leaks = _single_steps(rates, leaks)
        # R = A₁(−A₀ − A₁G)⁻¹. G gets a last column for never coming down, so that 1 − G·1 is not needed.
        g = _logarithmic_reduction(down, local, up, leaks)
        exits = down.sum(axis=1) + leaks + up @ g[:, -1]
        try:
            r = (up @ occupancy(local + up @ g[:, :-1], exits))[:size, :size]
        except ZeroDivisionError:
            raise SolverError("R is infinite: from some phase the chain stays near its level") from None
    else:
        r = _newton(transposed).T
    _check("R", horner(transposed, r.T)[0].T, (total + r @ total)[:, None])
    return r


def horner(blocks: Array, x: Array) -> Array:
    """The sums Σ_{k ≥ j} blocks[k]·X^(k − j), for each j."""
    sums = blocks.copy()
    for j in range(len(blocks) - 2, -1, -1):
        sums[j] += sums[j + 1] @ x
    return sums


def is_short(rates: Array) -> bool:
    """Whether the jumps are short enough for logarithmic reduction."""
    return int(_extra_steps(rates).sum()) <= max(150, 2 * rates.shape[1])


def _with_diagonal(rates: Array, leaks: Array) -> Array:
    blocks = rates.copy()
    np.fill_diagonal(blocks[1], 0)
    np.fill_diagonal(blocks[1], -blocks.sum(axis=(0, 2)) - leaks)
    return blocks


def _extra_steps(rates: Array) -> NDArray[np.int_]:
    """For each phase, the number of levels that the longest jump into it passes over."""
    return (rates[2:].any(axis=1) * np.arange(len(rates) - 2)[:, None]).max(axis=0, initial=0)


def _single_steps(rates: Array, leaks: Array) -> tuple[Array, Array, Array, Array]:
    """The three blocks and the leaks of a QBD that counts off each long jump in phases of its own."""
    size, extra = len(leaks), _extra_steps(rates)
    blocks = np.zeros((3, size + extra.sum(), size + extra.sum()))
    blocks[: len(rates), :size, :size] = rates[:3]
    start = size
    for phase in np.flatnonzero(extra):
        counters = np.arange(start, start + extra[phase])
        blocks[2, :size, counters] = rates[3 : 3 + len(counters), :, phase]
        blocks[2, counters, [phase, *counters[:-1]]] = 1
        start += len(counters)
    return blocks[0], blocks[1], blocks[2], np.pad(leaks, (0, start - size))


def _logarithmic_reduction(down: Array, local: Array, up: Array, leaks: Array) -> Array:
    """G of a QBD, and in a last column the probability of never coming down.

    Step k watches the chain on every 2^k-th level; `climb` is its chance of having got that high first.
    """
    size = len(leaks)
    g, climb = np.zeros((size, size + 1)), np.eye(size)
    for _ in range(_STEPS):
        exits = down.sum(axis=1) + up.sum(axis=1) + leaks
        try:
            times = occupancy(local, exits)
        except ZeroDivisionError:  # a phase that stays near its level for good never comes down
            trapped = ~reachable(local.T, exits > 0)
            times, leaks = occupancy(local, exits + trapped), leaks + trapped
        down, up, leaks = times @ down, times @ up, times @ leaks
        step = climb @ np.column_stack([down, leaks])
        g += step
        climb = climb @ up
        # What still climbs is negligible, or else has no way back.
        if (step <= EPSILON * g).all() and (climb @ (down.sum(axis=1) + leaks) <= EPSILON).all():
            g[:, -1] += climb.sum(axis=1)
            return g
        down, local, up, leaks = down @ down, down @ up + up @ down, up @ up, leaks + (down + up) @ leaks
    raise SolverError(f"logarithmic reduction did not converge in {_STEPS} steps")


def _newton(blocks: Array) -> Array:
    """The least nonnegative root of Σ blocks[k]·X^k, to which Newton's iterates rise from 0."""
    x, last = np.zeros_like(blocks[0]), np.inf
    for _ in range(_STEPS):
        try:
            step = _newton_step(horner(blocks, x), x)
        except np.linalg.LinAlgError:
            break  # singular at the root if the drift is 0; the residual decides
        x = np.maximum(x + step, 0)
        change = np.abs(step).max() / (x.max() or 1)
        if change <= EPSILON or last <= change < 1e-7:
            break
        last = change
    return x


def _newton_step(sums: Array, x: Array) -> Array:
    """E with Σ_j sums[j + 1]·E·X^j = −sums[0], column by column in the Schur basis of X."""
    from scipy.linalg import schur

    triangle, basis = schur(x, output="complex")
    powers = np.empty((len(sums) - 1, *x.shape), dtype=complex)
    powers[0] = np.eye(len(x))
    for j in range(1, len(powers)):
        powers[j] = powers[j - 1] @ triangle
    factors = sums[1:].transpose(1, 2, 0).astype(complex, order="C")
    step = -sums[0] @ basis
    for c in range(len(x)):
        known = np.tensordot(factors, step[:, :c] @ powers[:, :c, c].T)
        step[:, c] = np.linalg.solve(factors @ powers[:, c, c], step[:, c] - known)
    return (step @ basis.conj().T).real


def _check(name: str, residual: Array, scale: Array) -> None:
    worst = np.abs(residual / np.where(scale > 0, scale, 1)).max()
    if not worst <= _RESIDUAL:
        raise SolverError(f"{name} did not converge: its equation has a relative residual of {worst:.1e}")

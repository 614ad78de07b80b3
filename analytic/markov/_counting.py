"""The number of arrivals of a batch Markovian arrival process (BMAP) during a random time.

With D(z) = Σ D_k·z^k, the counts during a time T have the generating function E[exp(D(z)·T)]: the Laplace
transform of T, taken at the matrix −D(z). It is evaluated at the eigenvalues of that matrix on a circle
just inside |z| = 1, and an FFT gives the coefficients. No distribution is fitted, and the cost does not
grow with the spread of the rates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from analytic._arrays import EPSILON, Array, Complex
from analytic._transforms import laplace
from analytic.markov._fundamental import as_blocks, split_generator
from analytic.markov._levels import Numbers, is_leaky
from scenarios import Duration, InputError

_DAMPING = 24.0
"""−ln(radius^points): counts that wrap around the circle are damped by e^-24."""


class Counts(NamedTuple):
    """The coefficients of several functions of D(z)."""

    blocks: Array
    """By function, count, phase and phase. The last count stands for itself and all above it."""
    noise: Array
    """By function and count: the size of the FFT's round-off."""
    complete: bool
    """Whether the counts that the last one stands for are too rare to tell from round-off."""


def counting_probabilities(matrices: ArrayLike, duration: Duration, count: int) -> Array:
    """P[k, i, j]: the probability of k arrivals during `duration` and phase j at its end, from phase i.

    The last entry, k = `count`, is that of `count` arrivals or more. The error is absolute, about 1e-14
    unless the rates are many orders of magnitude apart.

    >>> from scenarios import Exponential
    >>> counting_probabilities([[[-1.0]], [[1.0]]], Exponential(mean=1.0), 3).ravel().round(12)
    array([0.5  , 0.25 , 0.125, 0.125])

    Args:
        matrices: D0, D1, …: the rates of changes of phase with no arrival, with one, with two and so on.
        duration: A time that is independent of the arrivals.
        count: Where to stop counting.

    Raises:
        InputError: The matrices are not those of a BMAP.
    """
    if count < 0:
        raise InputError(f"count: must be 0 or more, not {count}")
    blocks = as_blocks(matrices, "matrices")
    if is_leaky(*split_generator([np.zeros_like(blocks[0]), *blocks])):
        raise InputError("matrices: a row sums to less than 0 over D0, D1, …; raise the diagonal of D0")
    blocks[0] -= np.diag(blocks.sum(axis=(0, 2)))
    circle = Circle(blocks, max(count, 16), real=True)
    blocks = circle.coefficients(circle.apply(laplace(duration, circle.points)))
    return np.maximum(lump(blocks, count), 0)


def lump(blocks: Array, count: int) -> Array:
    """Fold all counts from `count` up into one."""
    rest = blocks[..., count:, :, :].sum(axis=-3, keepdims=True)
    return np.concatenate([blocks[..., :count, :, :], rest], axis=-3)


class Circle:
    """The eigensystems of −D(z) on a circle with enough points for `reach` counts, and last at z = 1.

    Functions with `real` coefficients need only the upper half.
    """

    def __init__(self, matrices: Array, reach: int, *, real: bool) -> None:
        self.reach, self._real, self._size = reach, real, 4 * reach
        turns = np.arange(self._size // 2 + 1 if real else self._size)
        self._logs = np.append((-_DAMPING - 2j * np.pi * turns) / self._size, 0)
        # As D(1) + Σ D_k·(z^k − 1), which keeps its digits near z = 1.
        at_z = -matrices.sum(axis=0) - self.polynomial(matrices, np.expm1)
        self.points, self.right, self.left = _eigensystems(at_z)
        self.condition = _condition(self.right, self.left)
        if self.condition > 1e5:
            self._split_eigenvalues(at_z, -matrices[0].diagonal().max())

    def polynomial(self, blocks: Array, power: np.ufunc = np.exp) -> Complex:
        """Σ blocks[k]·z^k at each point."""
        total = np.zeros((len(self._logs), *blocks.shape[1:]), dtype=complex)
        for first in range(0, len(blocks), 32):
            orders = np.arange(first, min(first + 32, len(blocks)))
            total += np.tensordot(power(np.outer(self._logs, orders)), blocks[orders], axes=1)
        return total

    def _split_eigenvalues(self, at_z: Complex, slowest: float) -> None:
        """Near a Jordan block, extrapolate to D(z) from four processes with slightly other rates."""
        push = np.random.default_rng(0).random(at_z.shape[1:])
        push = (np.diag(push.sum(axis=1)) - push) * 2e-4 * slowest / len(push)
        points, right, left = zip(*(_eigensystems(at_z + k * push) for k in (1, 2, 3, 4)), strict=True)
        rights = np.concatenate([w * r for w, r in zip((4, -6, 4, -1), right, strict=True)], axis=-1)
        lefts = np.concatenate(left, axis=-2)
        if (condition := _condition(rights, lefts)) < self.condition:
            self.points, self.right, self.left = np.concatenate(points, axis=-1), rights, lefts
            self.condition = condition

    def apply(self, values: Complex) -> Complex:
        """f(−D(z)) at each point, from the values of f at `points`. Leading axes are kept."""
        return (self.right * values[..., None, :]) @ self.left

    def coefficients(self, matrices: Complex) -> Numbers:
        """The first `reach` coefficients of a function that is given at each point, then the rest's sum."""
        return self._undamped(self._damped(matrices), matrices)

    def counts(self, values: Complex) -> Counts:
        """The real coefficients of several functions, cut off where all have sunk into round-off."""
        matrices = self.apply(values)
        damped = self._damped(matrices)
        blocks = self._undamped(damped, matrices)
        scale = np.abs(matrices).max(axis=(1, 2, 3))
        floor = np.abs(damped[:, -self._size // 16 :]).max(axis=(1, 2, 3))  # damped to nothing but round-off
        floor = np.maximum(floor, EPSILON * scale / math.sqrt(self._size))
        noise = np.outer(floor, np.exp(_DAMPING * np.arange(self.reach + 1) / self._size))
        noise[:, -1] = np.linalg.norm(noise, axis=1) + 20 * EPSILON * self.condition * scale
        last = int(np.flatnonzero((np.abs(blocks).max(axis=(2, 3)) > 3 * noise).any(axis=0)).max(initial=0))
        if last >= self.reach // 2:
            return Counts(blocks, noise, complete=False)
        end = last + last // 8 + 3
        return Counts(blocks[:, :end], noise[:, :end], complete=True)

    def _damped(self, matrices: Complex) -> Numbers:
        inverse = np.fft.irfft if self._real else np.fft.ifft
        return inverse(matrices[..., :-1, :, :], axis=-3)

    def _undamped(self, damped: Numbers, matrices: Complex) -> Numbers:
        growth = np.exp(_DAMPING * np.arange(self.reach) / self._size)
        blocks = damped[..., : self.reach, :, :] * growth[:, None, None]
        rest = matrices[..., -1:, :, :] - blocks.sum(axis=-3, keepdims=True)
        return np.concatenate([blocks, rest.real if self._real else rest], axis=-3)


def _eigensystems(matrices: Complex) -> tuple[Complex, Complex, Complex]:
    values, right = np.linalg.eig(matrices)
    values.real = np.maximum(values.real, 0)
    values[-1, np.abs(values[-1]).argmin()] = 0  # at z = 1 exactly: a heavy tail's transform is steep there
    try:
        return values, right, np.linalg.inv(right)
    except np.linalg.LinAlgError:
        return values, right, np.full_like(right, 1e100)


def _condition(right: Complex, left: Complex) -> float:
    """How much larger the terms of f(−D(z)) can be than the values of f."""
    return float((np.abs(right) @ np.abs(left).sum(axis=-1, keepdims=True)).max())

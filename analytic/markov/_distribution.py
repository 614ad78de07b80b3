"""The stationary distribution of a chain with a boundary and infinitely many levels."""

from functools import cached_property
from numbers import Integral

import numpy as np

from analytic._solution import SolverError
from analytic.markov._finite import Array
from analytic.markov._fundamental import EPSILON
from scenarios import InputError

TOO_DEEP = "the chain is too close to instability, or its rates are too far apart"
_DOUBLINGS = 56
_LARGEST_COMPANION = 400
_MOST_OPERATIONS = 2e10


class LevelDistribution:
    """Stationary probabilities by level and phase, as `solve_qbd`, `solve_mg1` and `solve_gim1` return them.

    The levels obey π(n) = s(n) + Σⱼ π(n − j)·K(j), with finitely many s and K: Ramaswami's recursion, of
    which π(n) = π(n − 1)·R is the simplest case. Sums over all levels come from it in closed form.

    Attributes:
        boundary: The probability of each state of level 0.
        phases: The probability of each phase, over all higher levels.
        mean: The mean level.
        variance: The variance of the level.
        relative_error: An estimate of the round-off in these, from the conditioning of the sums.
    """

    def __init__(self, boundary: Array, seeds: Array, kernel: Array, shown: int, noise: float) -> None:
        """Normalise a recursion whose terms have the relative error `noise`.

        Phases from `shown` on only carry the recursion, and take no time.
        """
        size = seeds.shape[1]
        s0, s1, s2 = (np.arange(len(seeds), dtype=float) ** power @ seeds for power in range(3))
        moments, condition = np.array([s0, s1, s2]), 1.0
        if len(kernel):
            lags = np.arange(1.0, len(kernel) + 1)
            k0, k1, k2 = (np.tensordot(lags**power, kernel, axes=1) for power in range(3))
            repeats = power_sum(k0, np.eye(size))
            moments[0] = s0 @ repeats
            moments[1] = (s1 + moments[0] @ k1) @ repeats
            moments[2] = (s2 + 2 * moments[1] @ k1 + moments[0] @ k2) @ repeats
            condition = float(repeats.trace()) + len(kernel)
        total = boundary.sum() + moments[0, :shown].sum()
        self._seeds, self._kernel, self._shown = seeds / total, kernel, shown
        self._noise = noise + 16 * EPSILON
        self._moments: Array = moments[:, :shown] / total
        """Σ (n − 1)^k·π(n) for k = 0, 1, 2. Counting from level 1 keeps the digits of a light load."""

        self.boundary: Array = boundary / total
        self.phases: Array = self._moments[0]
        self.mean = float(self._moments[:2].sum())
        self.variance = self._variance(np.zeros(len(boundary)), 1)
        self.relative_error = 4 * self._noise * condition

    def __repr__(self) -> str:
        return (
            f"<LevelDistribution of {len(self.boundary)} boundary states and {self._shown} phases: "
            f"mean {self.mean:.6g}, variance {self.variance:.6g}>"
        )

    def level(self, number: int) -> Array:
        """The probability of each phase at one level; at level 0, of each boundary state."""
        if not isinstance(number, Integral) or number < 0:
            raise InputError(f"level: must be a whole number from 0, not {number!r}")
        if number == 0:
            return self.boundary.copy()
        if not self._kernel.size:
            return self._seeds[number - 1 : number, : self._shown].sum(axis=0)
        if self._pending().size <= min(number, _LARGEST_COMPANION):
            start, step = self._companion
            return (start @ np.linalg.matrix_power(step, int(number) - 1))[: self._shown]
        return self._recur(number)[: self._shown]

    def _variance(self, at_boundary: Array, at_first: float) -> float:
        """Of a count with given values on the boundary and at level 1, which then rises with the level."""
        mass, first, second = self._moments.sum(axis=1)
        offsets = at_boundary - at_first
        below = offsets - (self.boundary @ offsets + first)
        # Between and within the two parts, so that a rare part is not lost in a difference.
        within = max(second - first**2 / mass, 0) if mass else 0.0
        above = self.boundary @ (first / mass - offsets) if mass else 0.0
        return float(self.boundary @ below**2 + mass * above**2 + within)

    def _pending(self) -> Array:
        """What is owed to levels 1, 2, … before the recursion starts."""
        return np.pad(self._seeds, ((0, max(len(self._kernel) - len(self._seeds), 0)), (0, 0)))

    @cached_property
    def _companion(self) -> tuple[Array, Array]:
        """z and T, such that π(n) is the head of z·T^(n − 1)."""
        start, size = self._pending().ravel(), self._seeds.shape[1]
        step = np.eye(len(start), k=-size)
        step[:size, : len(self._kernel) * size] = np.hstack(list(self._kernel))
        return start, step

    def _recur(self, number: int) -> Array:
        pending, kernel = self._pending().ravel(), np.hstack(list(self._kernel))
        size, width = kernel.shape
        for done in range(number - 1):
            if done % 64 == 0 and pending.max() < 1e-300:
                return np.zeros(size)
            if done * max(kernel.size, 10_000) > _MOST_OPERATIONS:
                raise SolverError(f"level {number:,} is too high for a chain this wide; {done:,} is in reach")
            owed = pending[:size] @ kernel
            pending[:-size] = pending[size:]
            pending[-size:] = 0
            pending[:width] += owed
        return pending[:size]


def power_sum(left: Array, middle: Array, right: Array | None = None) -> Array:
    """Σₖ leftᵏ·middle·rightᵏ over k ≥ 0, for nonnegative matrices.

    Each step doubles the number of terms and subtracts nothing, so small entries keep their digits.
    """
    total = middle
    for _ in range(_DOUBLINGS):
        more = left @ total if right is None else left @ total @ right
        if (more <= EPSILON * total).all():
            return total
        if more.max() > 1e100:
            break
        total, left = total + more, left @ left
        right = None if right is None else right @ right
    raise SolverError(f"{TOO_DEEP}: its sums over the levels do not converge")

"""The stationary distribution of a chain with a boundary and infinitely many levels."""

from functools import cached_property
from numbers import Integral

import numpy as np

from analytic._arrays import EPSILON, Array, binomial_row
from analytic._solution import SolverError
from scenarios import InputError

TOO_DEEP = "the chain is too close to instability, or its rates are too far apart"
_DOUBLINGS = 56
_HIGHEST_ORDER = 1023
"""2 to any higher power is beyond the range of a float."""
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
        self._repeats, condition = np.eye(seeds.shape[1]), 1.0
        if len(kernel):
            self._repeats = power_sum(kernel.sum(axis=0), self._repeats)
            condition = float(self._repeats.trace()) + len(kernel)
        total = boundary.sum() + (seeds.sum(axis=0) @ self._repeats)[:shown].sum()
        self._seeds, self._kernel, self._shown = seeds / total, kernel, shown
        self._noise = noise + 16 * EPSILON
        self._moments = self._sums(2)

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

    def moment(self, order: int) -> float:
        """The mean of the level to the power `order`. Its round-off is `order` times that of the mean."""
        if not isinstance(order, Integral) or order < 0:
            raise InputError(f"order: must be a whole number from 0, not {order!r}")
        return self._moment(int(order), np.zeros(len(self.boundary)), 1)

    def _moment(self, order: int, at_boundary: Array, at_first: float) -> float:
        """Of a count with given values on the boundary and at level 1, which then rises with the level."""
        if order <= _HIGHEST_ORDER:
            with np.errstate(over="ignore", invalid="ignore"):
                weights = binomial_row(order) * float(at_first) ** np.arange(order, -1, -1.0)
                total = self.boundary @ np.asarray(at_boundary, dtype=float) ** order
                if np.isfinite(total := total + weights @ self._sums(order).sum(axis=1)):
                    return float(total)
        raise SolverError(f"the moment of order {order:,} is beyond the range of a float")

    def _sums(self, order: int) -> Array:
        """Mₖ = Σ (n − 1)^k·π(n) by phase, for k up to `order`. Counting from 1 keeps a light load's digits.

        The recursion gives Mₖ = Σ (n − 1)^k·s(n) + Σᵢ C(k, i)·Mᵢ·Σⱼ j^(k − i)·K(j).
        """
        powers = np.arange(order + 1.0)[:, None]
        sums = np.arange(len(self._seeds)) ** powers @ self._seeds
        if len(self._kernel):
            lags = np.arange(1, len(self._kernel) + 1) ** powers
            for k in range(order + 1):
                by_lag = (binomial_row(k)[:k, None] * lags[k:0:-1]).T @ sums[:k]
                sums[k] = (sums[k] + np.tensordot(by_lag, self._kernel)) @ self._repeats
        return sums[:, : self._shown]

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

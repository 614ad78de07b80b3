"""The time until a Markov chain leaves its transient states."""

import math

import numpy as np
from numpy.typing import ArrayLike

from analytic._arrays import Array
from analytic._budget import spend
from scenarios import Duration
from scenarios.internal import reachable

_TERMS = 18


def phases_of(duration: Duration) -> tuple[Array, Array, Array] | None:
    """The initial law, the rates between phases and the rates of ending, for the phases that can occur."""
    if duration.is_exponential:
        return np.ones(1), np.zeros((1, 1)), np.array([duration.rate])
    if (phases := duration.phase_type()) is None:
        return None
    initial, generator = phases
    exits = np.array([max(-math.fsum(row), 0.0) for row in generator])
    rates = generator - np.diag(generator.diagonal())
    used = reachable(rates, initial > 0)
    return initial[used] / initial.sum(), rates[np.ix_(used, used)], exits[used]


class Absorption:
    """The law of that time. What `initial` lacks to sum to 1 is an atom at 0.

    exp(Qt) comes from repeated squaring. A diagonal entry near 1 is taken from the rest of its row each
    time, so that a slow phase keeps its digits however fast the others are.
    """

    def __init__(self, initial: Array, rates: Array, exits: Array) -> None:
        moves = np.pad(np.column_stack([rates, exits]), ((0, 1), (0, 0)))
        np.fill_diagonal(moves, 0)
        totals = moves.sum(axis=1)
        self._initial = np.append(initial, max(1 - initial.sum(), 0.0))
        self._step = 0.5 / totals.max()
        self._jump = (moves + np.diag(totals.max() - totals)) / totals.max()
        self._powers: list[Array] = []

    def split(self, times: ArrayLike) -> tuple[Array, Array]:
        """P(T ≤ t) and P(T > t)."""
        steps = np.ravel(times) / self._step
        whole, size = np.floor(steps), len(self._jump)
        bits = math.ceil(math.log2(whole.max(initial=0) + 2))
        products = len(steps) * (bits + _TERMS) + size * (max(bits - len(self._powers), 0) + _TERMS)
        spend(
            f"a time with {size:,} phases", products * size**2 / 1e10, 8 * size * (size * bits + len(steps))
        )
        rows = self._within_step(np.tile(self._initial, (len(steps), 1)), (steps - whole)[:, None])
        for bit in range(bits):
            whole, odd = np.divmod(whole, 2)
            rows[odd > 0] = rows[odd > 0] @ self._power(bit)
        return rows[:, -1].reshape(np.shape(times)), rows[:, :-1].sum(axis=1).reshape(np.shape(times))

    def _within_step(self, rows: Array, part: Array | float) -> Array:
        total = rows.copy()
        for k in range(1, _TERMS):
            rows = rows @ self._jump * (part / (2 * k))
            total += rows
        return total * np.exp(-part / 2)

    def _power(self, bit: int) -> Array:
        while len(self._powers) <= bit:
            last = self._powers[-1] if self._powers else None
            power = self._within_step(np.eye(len(self._jump)), 1.0) if last is None else last @ last
            stays = power.diagonal().copy()
            np.fill_diagonal(power, 0)
            np.fill_diagonal(power, np.where(stays > 0.5, 1 - power.sum(axis=1), stays))
            self._powers.append(power / power.sum(axis=1, keepdims=True))
        return self._powers[bit]

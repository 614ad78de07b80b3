"""A bound on what lies beyond the top of a truncated chain, from its drift there (Foster and Lyapunov).

Let V(n, i) = e^(s·n)·v(i) fall at a mean rate of e^(s·n) or more in every state of some levels. Then a stay
on those levels that begins in a state x gathers no more than V(x) of e^(s·level) on average. So the rates at
which a truncated chain enters them, weighted by V, bound every moment of what the truncation leaves out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from analytic._arrays import Array

_LEAST_GROWTH = 1e-11


class Beyond(NamedTuple):
    """A bound on the time that a truncation leaves out, with level `start` + x weighted by e^(s·x)."""

    weight: float
    growth: float = 1.0
    """s."""
    start: float = 0.0

    def moment(self, order: int) -> float:
        """The most that this time can add to a moment of the level; at order 0, to a probability."""
        worst = max(order / self.growth - self.start, 0)
        return self.weight * (self.start + worst) ** order * math.exp(-self.growth * worst)


UNBOUNDED = Beyond(math.inf)


def lyapunov(generators: Callable[[float], Array], growth: float) -> tuple[float, Array] | None:
    """An s up to `growth` and a positive v with A(s)·v ≤ −1, or None if the level does not drift down.

    `generators(s)` stacks one or more A(s) = Σ A_j·e^(s·j), over the jumps j. One v serves for all of them.
    """
    while growth > _LEAST_GROWTH:
        # Next to the largest s that will do, v is huge. Half of it is safe.
        if _weights(generators(growth)) is not None and (v := _weights(generators(growth / 2))) is not None:
            return growth / 2, v
        growth /= 4
    return None


def _weights(generators: Array) -> Array | None:
    """By policy iteration: each phase takes the generator under which V falls most slowly."""
    phases = np.arange(generators.shape[1])
    chosen = np.zeros_like(phases)
    for _ in range(8):
        try:
            v = np.linalg.solve(generators[chosen, phases], np.full(len(phases), -2.0))
        except np.linalg.LinAlgError:
            return None
        if not (v > 0).all():
            return None
        if (drifts := generators @ v).max() <= -1:
            return v
        chosen = drifts.argmax(axis=0)
    return None

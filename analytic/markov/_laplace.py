"""Numerical inversion of Laplace transforms."""

import math
from collections.abc import Callable

import numpy as np

from analytic._arrays import Complex

_DAMPING = 30.0
"""A of Abate and Whitt: the series adds e^-A·f(5t) to f(t), and magnifies round-off by e^(A/4)."""


def invert_laplace(
    transform: Callable[[Complex], Complex],
    t: float,
    *,
    accuracy: float = 1e-10,
    min_terms: int = 192,
    max_terms: int = 12_288,
) -> tuple[float, float]:
    """f(t) and an estimate of its absolute error, from F(s) = ∫ e^(-st) f(t) dt.

    The trapezoidal rule turns Bromwich's integral into the Fourier series

        f(t) ≈ e^(A/4) / (2t) · Re Σ' i^k F((A + 2πik) / 4t),

    which is summed with Euler's binomial weights in their normal limit. The terms are doubled until the
    last doubling adds less than `accuracy`. The error is taken from the modulus of what it added, not the
    real part, so it also shows a kink or jump at t, where the series settles on the jump's midpoint.

    >>> value, error = invert_laplace(lambda s: 1 / (s + 1), 2.0)
    >>> round(value, 9), error < 1e-10
    (0.135335283, True)

    Args:
        transform: F, for a one-dimensional array of s with Re s > 0.
        t: A positive time. Beyond it, |f| should not be far above max(1, |f(t)|).
        accuracy: The absolute error to aim for. The error returned may be larger.
        min_terms: Raise it to 10·t/p if f has a ripple of period p, which fewer terms cannot see.
        max_terms: The most values of F to ask for.
    """
    if not 0 < t < math.inf:
        raise ValueError(f"t must be a positive time, not {t}")
    return FourierSeries(transform, t, min_terms, max_terms).at(t, accuracy)


class FourierSeries:
    """The series of `invert_laplace` for one time, `horizon`. Its terms serve for earlier ones too."""

    def __init__(
        self, transform: Callable[[Complex], Complex], horizon: float, min_terms: int, max_terms: int
    ) -> None:
        self._transform, self.horizon, self._max_terms = transform, horizon, max_terms
        self._values = np.zeros(0, dtype=complex)
        self._extend(max(min(min_terms, max_terms), 32))

    def at(self, t: float, accuracy: float) -> tuple[float, float]:
        """f(t) and an estimate of its absolute error."""
        share = t / self.horizon
        while True:
            k = np.arange(count := len(self._values))
            turns = np.exp(0.5j * np.pi * (k * share % 4)) * np.where(k, 1, 0.5)
            terms = turns * self._values * math.exp(_DAMPING * share / 4) / (2 * self.horizon)
            fine, coarse = _smoothed_sum(terms), _smoothed_sum(terms[: count // 2])
            floor = 1e-15 * float(np.abs(terms).sum()) + 2 * math.exp(-_DAMPING) * max(1, abs(fine.real))
            rest = 5 * abs(fine - coarse)  # at a jump J, each doubling adds J·ln(2)/π
            if rest <= max(accuracy, floor) or 2 * count > self._max_terms:
                return fine.real, rest + floor
            self._extend(2 * count)

    def _extend(self, count: int) -> None:
        k = np.arange(len(self._values), count)
        points = np.asarray((_DAMPING + 2j * np.pi * k) / (4 * self.horizon), dtype=complex)
        if not np.isfinite(values := np.asarray(self._transform(points))).all():
            raise ValueError("the transform is not finite everywhere in Re s > 0")
        self._values = np.concatenate([self._values, values])


def _smoothed_sum(terms: Complex) -> complex:
    from scipy.special import erfc

    return complex(terms @ erfc(np.linspace(-6, 6, len(terms))) / 2)

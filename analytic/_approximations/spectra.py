"""How much more a stream of jobs varies than a Poisson stream, at each scale of time.

A stream of rate λ has another job a time u after each job at the rate λ + c(u). Its *excess* at s is
2∫ exp(−su) c(u) du. That is 0 for a Poisson stream. For a renewal stream it runs from scv − 1 at s = 0 to 0
at s = ∞. On the imaginary axis its real part is the stream's spectrum, over λ, less 1.
"""

import math

import numpy as np

from analytic._arrays import Array, Complex
from analytic._transforms import laplace, laplace_of_tail
from scenarios import Duration

_ANGLE = math.radians(80)
"""Spectra are taken on this ray, a little off the imaginary axis, where those of fixed times have spikes."""
_STEP = 0.25


class Frequencies:
    """A logarithmic grid. An array over it has a row per frequency and a column per node."""

    def __init__(self, low: float, high: float) -> None:
        self.column = np.exp(np.arange(math.log(low), math.log(high), _STEP))[:, None]

    def __len__(self) -> int:
        return len(self.column)

    def renewal(self, gaps: Duration | None) -> Array:
        """The spectrum of the excess of a stream with these independent gaps."""
        if gaps is None or gaps.is_exponential:
            return np.zeros(len(self))
        s = np.maximum(self.column[:, 0], 1e-9 * gaps.rate) * np.exp(1j * _ANGLE)
        return (2 * (laplace(gaps, s) / laplace_of_tail(gaps, s) - gaps.rate) / s).real

    def excess(self, spectra: Array, s: Array) -> Array:
        """Each column's excess at its own real s, by Poisson's formula for a function harmonic in a wedge."""
        weights = 1 / np.cosh(np.pi / (2 * _ANGLE) * np.log(self.column / s))
        return (spectra * weights).sum(axis=0) / weights.sum(axis=0)


def response(load: Array, s: Complex) -> Complex:
    """The transform of the delay until one more arrival at an M/M/1 queue shows as one more departure.

    That is when the queue would next have been empty: after N + 1 busy periods, with N geometric. Time is in
    mean services.
    """
    root = np.sqrt(load)
    busy_period = 2 / (1 + load + s + np.sqrt(s + (1 - root) ** 2) * np.sqrt(s + (1 + root) ** 2))
    return (1 - load) * busy_period / (1 - load * busy_period)


def gamma_scv(excess: Array, s: Array) -> Array:
    """The scv of the gamma gaps of mean 1 that have this excess at s, from 1e-4 to 1e4."""
    low, high = np.full_like(s, 1e-4), np.full_like(s, 1e4)
    for _ in range(40):
        scv = np.sqrt(low * high)
        log_transform = -np.log1p(s * scv) / scv
        is_over = 2 * (np.exp(log_transform) / -np.expm1(log_transform) - 1 / s) > excess
        low, high = np.where(is_over, low, scv), np.where(is_over, scv, high)
    return np.where(excess == 0, 1.0, low)

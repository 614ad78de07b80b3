"""Laplace-Stieltjes transforms of durations."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scenarios import (
    Deterministic,
    Duration,
    Empirical,
    Erlang,
    Gamma,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)

Complex = NDArray[np.complex128]


def laplace(duration: Duration, s: ArrayLike) -> Complex:
    """E[exp(-sT)] for each s with Re s ≥ 0, to an absolute error of a few times 1e-15.

    The result is complex and has the shape of s.

    >>> from scenarios import Erlang
    >>> laplace(Erlang(phases=2, mean=2.0), [1, 1j]).round(12) + 0
    array([0.25+0.j , 0.  -0.5j])
    """
    from scipy.special import log1p  # NumPy's loses digits for small complex numbers

    s = np.asarray(s, dtype=complex)
    match duration:
        case Deterministic():
            return np.exp(-s * duration.mean)
        case Erlang() | Gamma():
            shape = duration.phases if isinstance(duration, Erlang) else duration.shape
            return np.exp(-shape * log1p(s * duration.mean / shape))
        case Uniform():
            width = s * (duration.high - duration.low)
            spread = np.divide(-np.expm1(-width), width, out=np.ones_like(s), where=abs(width) > 1e-100)
            return np.exp(-s * duration.low) * spread
        case Empirical():
            times, counts = np.unique(duration.values, return_counts=True)
            return _in_pieces(lambda s: np.exp(-s * times) @ counts / counts.sum(), s, len(times))
        case Lognormal():
            return _lognormal(duration, s)
        case Weibull():
            return _weibull(duration, s)
        case Pareto():
            return _pareto(duration, s)
    return _phase_type(duration, s)


def _in_pieces(function: Callable[[Complex], Complex], s: Complex, width: int) -> Complex:
    """Apply a function that spreads a column of s over `width` nodes, in bounded memory."""
    pieces = np.array_split(s.reshape(-1, 1), max(1, min(s.size, s.size * width // 100_000)))
    return np.concatenate([function(piece) for piece in pieces]).reshape(s.shape)


# The next three integrate over log T by the trapezoidal rule, whose error is exp(-2πd/step) for an
# integrand that is analytic within d of the path. The path is turned against arg s, as far as the density
# allows, so that exp(-sT) decays before it oscillates.


def _lognormal(duration: Lognormal, s: Complex) -> Complex:
    sd = duration.log_sd
    step = min(0.25, 0.2 / sd)
    nodes = step * np.arange(-math.ceil(9 / step), math.ceil(9 / step) + 1)

    def integral(s: Complex) -> Complex:
        z = nodes - 1j * np.clip(np.angle(s) / sd, -2, 2)
        return np.exp(-z * z / 2 - s * np.exp(duration.log_mean + sd * z)).sum(axis=1)

    return _in_pieces(integral, s, len(nodes)) * step / math.sqrt(2 * math.pi)


def _weibull(duration: Weibull, s: Complex) -> Complex:
    shape = duration.shape
    step = min(0.11, 0.2 * shape)
    nodes = step * np.arange(-math.ceil(38 / step), math.ceil(4.2 / step))

    def integral(s: Complex) -> Complex:
        u = nodes - 1j * np.clip(np.angle(s) * shape, -np.pi / 4, np.pi / 4)  # log of an exponential time
        return np.exp(u - np.exp(u) - s * duration.scale * np.exp(u / shape)).sum(axis=1)

    return _in_pieces(integral, s, len(nodes)) * step


def _pareto(duration: Pareto, s: Complex) -> Complex:
    from scipy.special import log1p

    shape, step = duration.shape, 0.11
    last = math.log(shape * math.expm1(max(38 / shape, min(56 / shape, 4))))
    nodes = step * np.arange(-math.ceil(38 / step), math.ceil(last / step) + 1)

    def integral(s: Complex) -> Complex:
        x = np.exp(nodes - 0.5j * np.angle(s)) / shape  # T / minimum - 1
        return (shape * x * np.exp(-(shape + 1) * log1p(x) - s * duration.minimum * x)).sum(axis=1)

    return _in_pieces(integral, s, len(nodes)) * step * np.exp(-s * duration.minimum)


def _phase_type(duration: Duration, s: Complex) -> Complex:
    """α(sI - S)⁻¹(-S·1), by back substitution in the Schur form of S."""
    from scipy.linalg import schur

    phases = duration.phase_type()
    if phases is None:
        raise TypeError(f"no transform is known for {duration!r}")
    initial, rates = phases
    upper, basis = schur(rates, output="complex")
    exits = basis.conj().T @ -rates.sum(axis=1)

    def solve(s: Complex) -> Complex:
        x = np.zeros((len(exits), len(s)), dtype=complex)
        for i in reversed(range(len(exits))):
            x[i] = (exits[i] + upper[i, i + 1 :] @ x[i + 1 :]) / (s[:, 0] - upper[i, i])
        return initial @ basis @ x

    return _in_pieces(solve, s, len(exits))

"""Laplace-Stieltjes transforms of durations."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from analytic._arrays import Complex
from scenarios import Deterministic, Duration, Empirical, Erlang, Gamma, Lognormal, Pareto, Uniform, Weibull


def laplace(duration: Duration, s: ArrayLike) -> Complex:
    """E[exp(-sT)] for each s with Re s ≥ 0, to an absolute error of a few times 1e-15.

    The result is complex and has the shape of s.

    >>> from scenarios import Erlang
    >>> laplace(Erlang(phases=2, mean=2.0), [1, 1j]).round(12) + 0
    array([0.25+0.j , 0.  -0.5j])
    """
    return _expect(duration, np.asarray(s, dtype=complex), np.exp)


def laplace_of_tail(duration: Duration, s: ArrayLike) -> Complex:
    """∫ exp(-st) P(T > t) dt = (1 - E[exp(-sT)]) / s, without the cancellation of that formula near 0.

    >>> from scenarios import Erlang
    >>> laplace_of_tail(Erlang(phases=2, mean=2.0), [0, 1e-20, 1]).real.round(12)
    array([2.  , 2.  , 0.75])
    """
    s = np.asarray(s, dtype=complex)
    at_zero = np.full_like(s, duration.mean)
    return np.divide(-_expect(duration, s, np.expm1), s, out=at_zero, where=s != 0)


def _expect(duration: Duration, s: Complex, kernel: np.ufunc) -> Complex:
    """E[kernel(-sT)], where the kernel is exp or expm1."""
    from scipy.special import log1p  # NumPy's loses digits for small complex numbers

    match duration:
        case Deterministic():
            return kernel(-s * duration.mean)
        case Erlang() | Gamma():
            shape = duration.phases if isinstance(duration, Erlang) else duration.shape
            return kernel(-shape * log1p(s * duration.mean / shape))
        case Uniform():
            return _uniform(duration, s, kernel)
        case Empirical():
            return _empirical(duration, s, kernel)
        case Lognormal():
            return _lognormal(duration, s, kernel)
        case Weibull():
            return _weibull(duration, s, kernel)
        case Pareto():
            return _pareto(duration, s, kernel)
    return _phase_type(duration, s, kernel)


def _uniform(duration: Uniform, s: Complex, kernel: np.ufunc) -> Complex:
    width = s * (duration.high - duration.low)
    near = abs(width) < 1
    series = np.polyval([1 / math.factorial(k) for k in range(20, 1, -1)] + [0], -width * near)
    excess = np.where(near, series, -np.expm1(-width) / np.where(near, 1, width) - 1)
    return kernel(-s * duration.low) + np.exp(-s * duration.low) * excess


def _empirical(duration: Empirical, s: Complex, kernel: np.ufunc) -> Complex:
    """A large sample is cut into cells of width 8/|s| or less, and each cell into 24 Chebyshev points.

    On such a cell exp(-st) equals its interpolant to round-off, so the points can stand for all its values.
    """
    longest = 40 / max(s.real.min(initial=np.inf), 1e-300)  # from here on exp(-st) is as good as 0
    times, counts = np.unique(np.minimum(duration.values, longest), return_counts=True)
    weights, order = counts / counts.sum(), 24
    width = 8 / max(np.abs(s).max(initial=0), 1 / duration.mean)
    cells, firsts, cell = np.unique(times // width, return_index=True, return_inverse=True)
    if 2 * (len(cells) + order) >= len(times):
        return _in_pieces(lambda s: kernel(-s * times) @ weights, s, len(times))
    angles = np.arccos(np.clip(2 * (times / width - cells[cell]) - 1, -1, 1))
    moments = np.array([np.add.reduceat(weights * np.cos(k * angles), firsts) for k in range(order)])
    moments[1:] *= 2
    nodes = np.pi * (np.arange(order) + 0.5) / order
    shares = moments.T @ np.cos(np.outer(np.arange(order), nodes)) / order

    def total(s: Complex) -> Complex:
        within = -s * width * (1 + np.cos(nodes)) / 2
        value = (kernel(-s * width * cells) @ shares * np.exp(within)).sum(axis=1)
        return value if kernel is np.exp else value + np.expm1(within) @ shares.sum(axis=0)

    return _in_pieces(total, s, len(cells) + order)


def _in_pieces(function: Callable[[Complex], Complex], s: Complex, width: int) -> Complex:
    """Apply a function that spreads a column of s over `width` nodes, in bounded memory."""
    pieces = np.array_split(s.reshape(-1, 1), max(1, min(s.size, s.size * width // 100_000)))
    return np.concatenate([function(piece) for piece in pieces]).reshape(s.shape)


# The next three integrate over log T by the trapezoidal rule, whose error is exp(-2πd/step) for an
# integrand that is analytic within d of the path. The path is turned against arg s, as far as the density
# allows, so that exp(-sT) decays before it oscillates.


def _lognormal(duration: Lognormal, s: Complex, kernel: np.ufunc) -> Complex:
    sd = duration.log_sd
    step = min(0.25, 0.2 / sd)
    nodes = step * np.arange(-math.ceil(9 / step), math.ceil((9 + sd) / step) + 1)

    def integral(s: Complex) -> Complex:
        z = nodes - 1j * np.clip(np.angle(s) / sd, -2, 2)
        return (np.exp(-z * z / 2) * kernel(-s * np.exp(duration.log_mean + sd * z))).sum(axis=1)

    return _in_pieces(integral, s, len(nodes)) * step / math.sqrt(2 * math.pi)


def _weibull(duration: Weibull, s: Complex, kernel: np.ufunc) -> Complex:
    shape = duration.shape
    step = min(0.11, 0.2 * shape)
    nodes = step * np.arange(-math.ceil(38 / step), math.ceil(math.log(67 + 6 / shape) / step))

    def integral(s: Complex) -> Complex:
        u = nodes - 1j * np.clip(np.angle(s) * shape, -np.pi / 4, np.pi / 4)  # log of an exponential time
        return (np.exp(u - np.exp(u)) * kernel(-s * duration.scale * np.exp(u / shape))).sum(axis=1)

    return _in_pieces(integral, s, len(nodes)) * step


def _pareto(duration: Pareto, s: Complex, kernel: np.ufunc) -> Complex:
    from scipy.special import log1p

    shape, step = duration.shape, 0.11
    # Near s = 0 the result is about s·mean, so the tail has to be followed that much further.
    depth = max(56, 38 - math.log(np.abs(s[s != 0]).min(initial=duration.rate) * duration.mean))
    last = math.log(shape * math.expm1(min(depth, 600) / shape))
    nodes = step * np.arange(-math.ceil(38 / step), math.ceil(last / step) + 1)

    x = np.exp(nodes - 0.25j * np.pi) / shape  # T / minimum - 1, on one path for the upper half plane
    weights = step * shape * x * np.exp(-(shape + 1) * log1p(x))
    beyond = _in_pieces(
        lambda s: kernel(-s * duration.minimum * x) @ weights, s.real + 1j * abs(s.imag), len(x)
    )
    beyond = (beyond.real + 1j * np.sign(s.imag) * beyond.imag) * np.exp(-s * duration.minimum)
    return beyond if kernel is np.exp else beyond + np.expm1(-s * duration.minimum)


def _phase_type(duration: Duration, s: Complex, kernel: np.ufunc) -> Complex:
    """α(sI - S)⁻¹(-S·1), or -sα(sI - S)⁻¹·1 for expm1, by back substitution in the Schur form of S."""
    from scipy.linalg import schur

    phases = duration.phase_type()
    if phases is None:
        raise TypeError(f"no transform is known for {duration!r}")
    initial, rates = phases
    upper, basis = schur(rates, output="complex")
    exits = basis.conj().T @ (-rates.sum(axis=1) if kernel is np.exp else np.ones(len(rates)))

    def solve(s: Complex) -> Complex:
        x = np.zeros((len(exits), len(s)), dtype=complex)
        for i in reversed(range(len(exits))):
            x[i] = (exits[i] + upper[i, i + 1 :] @ x[i + 1 :]) / (s[:, 0] - upper[i, i])
        return initial @ basis @ x

    return _in_pieces(solve, s, len(exits)) * (1 if kernel is np.exp else -s)

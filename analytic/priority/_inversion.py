"""From a generating function to probabilities, by the trapezoidal rule on circles.

K points on a circle of radius r add r^K·p(n + K) + … to each p(n), and magnify round-off by r^−n. So a count
with a short tail is taken on the unit circle with more points than it has likely values, and a count with
a long tail on a smaller circle.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from analytic._arrays import Array, Complex
from analytic._budget import spend
from analytic._solution import SolverError
from analytic.priority._queue import SECONDS_PER_POINT, GeneratingFunction

_MOST_AXES = 30
_CHEAP = 3e4
_PIECE = 100_000


def marginal(
    function: GeneratingFunction, axes: int, axis: int, tail: float, most: float = math.inf
) -> Array:
    """The probabilities of one count, so many that the second half of them holds less than `tail`."""
    size = 32
    while size <= most:
        what = f"a queue that often passes {size // 4:,} jobs"
        spend(what, 3 * size * function.cost * SECONDS_PER_POINT, 100.0 * size)
        circles = [_circle(size if other == axis else 1) for other in range(axes)]
        circles[axis] = circles[axis][: size // 2 + 1]
        values = np.concatenate([piece for _, piece in _pieces(function, circles, axis)], axis=axis)
        probs = np.fft.irfft(values.ravel(), size)
        if abs(probs[size // 2 :].sum()) <= max(tail, min(function.noise / 4, 1e-11)):
            return probs
        size *= 2
    raise SolverError(f"a queue passes {size // 4:,} jobs too often")


def tails(probs: Array) -> Array:
    """P(count ≥ n) for n up to and with the length of `probs`, never rising."""
    return np.append(np.maximum.accumulate(np.abs(probs[::-1].cumsum()))[::-1], 0.0)


def joint(function: GeneratingFunction, shape: Sequence[int], grid: Sequence[int]) -> Array:
    """The probabilities within `shape`, from a grid of points at least as large."""
    from scipy import fft

    _check_axes(len(grid))
    _check_work(function, grid)
    last = len(grid) - 1
    circles = [_circle(size) for size in grid]
    circles[last] = circles[last][: grid[last] // 2 + 1]  # the other half is its conjugate
    spectrum = np.empty((*shape[:last], len(circles[last])), dtype=complex)
    for where, piece in _pieces(function, circles, last):
        for axis in range(last):
            piece = fft.ifft(piece, axis=axis)[(slice(None),) * axis + (slice(shape[axis]),)]
        spectrum[..., where] = piece
    probs = np.empty(shape)
    rows, waves = probs.reshape(-1, shape[last]), spectrum.reshape(-1, spectrum.shape[last])
    step = 1 + _PIECE // grid[last]
    for start in range(0, len(rows), step):
        rows[start : start + step] = fft.irfft(waves[start : start + step], grid[last])[:, : shape[last]]
    return np.maximum(probs, 0, out=probs)


def expectations(
    function: GeneratingFunction, weights: Sequence[Array], accuracy: float
) -> tuple[Array, float]:
    """E[∏ weights[axis][row, count of that axis]] for each choice of rows, and the absolute error.

    A weight is from 0 to 1, and 0 past the last column. The distribution itself is never stored.
    """
    _check_axes(len(weights))
    tops, last = [matrix.shape[1] - 1 for matrix in weights], len(weights) - 1
    gain, alias = 10.0, 1e-17
    sizes = _sizes(tops, gain, alias, [None] * len(tops))
    if _points(sizes) * function.cost > _CHEAP:  # give up the digits that nobody asked for
        alias = max(accuracy / 100, 1e-14) / len(tops)
        most = _points(sizes) / 50  # more points than this would not pay
        known = [_tails_if_short(function, len(tops), axis, alias, most) for axis in range(len(tops))]
        for gain in (1.0, 10.0, min(max(accuracy / function.noise, 10), 1e8)):
            sizes = _sizes(tops, gain, alias, known)
            if _points(sizes) * function.cost <= 10 * _CHEAP:
                break
    _check_work(function, sizes)

    radii = [_radius(top, gain, tops) for top in tops]
    circles = [radius * _circle(size) for radius, size in zip(radii, sizes, strict=True)]
    rules = [
        np.fft.ifft(matrix / radius ** np.arange(matrix.shape[1]), size)
        for matrix, radius, size in zip(weights, radii, sizes, strict=True)
    ]
    rules[last][:, 1 : (sizes[last] + 1) // 2] *= 2  # for the conjugate points, which are left out
    circles[last] = circles[last][: sizes[last] // 2 + 1]
    total = np.zeros([len(matrix) for matrix in weights])
    for where, piece in _pieces(function, circles, last):
        for rule in (*rules[:last], rules[last][:, where]):
            piece = np.tensordot(piece, rule, axes=(0, 1))
        total += piece.real
    return np.clip(total, 0, 1), 2 * alias * len(tops) + 2 * gain * function.noise


def _tails_if_short(
    function: GeneratingFunction, axes: int, axis: int, tail: float, most: float
) -> Array | None:
    try:
        return tails(marginal(function, axes, axis, tail, most))
    except SolverError:
        return None


def _radius(top: int, gain: float, tops: Sequence[int]) -> float:
    """The radius at which all axes together magnify round-off by `gain`."""
    return gain ** (-1 / (top * np.count_nonzero(tops))) if top else 0.0


def _sizes(tops: Sequence[int], gain: float, alias: float, known: Sequence[Array | None]) -> list[int]:
    """For each axis, the least K above its top count with r^K·P(count ≥ K) ≤ alias."""
    sizes = []
    for top, tail in zip(tops, known, strict=True):
        radius = _radius(top, gain, tops)
        if not top:
            sizes.append(1)
        elif tail is not None:
            sizes.append(max(top + 1, int((radius ** np.arange(len(tail)) * tail <= alias).argmax())))
        else:
            sizes.append(math.ceil(math.log(alias) / math.log(radius)) if radius < 1 else 2**62)
    return sizes


def _points(sizes: Sequence[int]) -> float:
    return math.prod(map(float, sizes))


def _check_axes(count: int) -> None:
    if count > _MOST_AXES:
        raise SolverError(f"{count} classes at once are past the solver's limit of {_MOST_AXES}")


def _check_work(function: GeneratingFunction, sizes: Sequence[int]) -> None:
    points = _points(sizes) / 2
    what = f"the generating function at {points:.2g} points"
    spend(what, points * function.cost * SECONDS_PER_POINT, 100 * _points(sizes[:-1]))


def _circle(size: int) -> Complex:
    return np.exp(-2j * np.pi * np.fft.fftfreq(size))


def _pieces(
    function: GeneratingFunction, circles: Sequence[Complex], axis: int
) -> Iterator[tuple[slice, Complex]]:
    """The values on the grid of these points, in slices along one axis."""
    layer = math.prod(map(len, circles)) // len(circles[axis])
    step = max(1, int(min(_PIECE, 10 * _PIECE / function.cost) / layer))
    for start in range(0, len(circles[axis]), step):
        where = slice(start, min(start + step, len(circles[axis])))
        z = np.ix_(*(points[where] if i == axis else points for i, points in enumerate(circles)))
        yield where, np.broadcast_to(function(z), [points.size for points in z])

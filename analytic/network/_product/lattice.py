"""Laws on the vectors of closed jobs n ≤ N, and their convolution by sums of positive terms."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import lapack, toeplitz
from scipy.special import gammaln, xlogy

from analytic._arrays import Array, Indices, poisson_probs, sums_by

FLOOR = 1e-140
"""Added to every probability, so that no product is a subnormal number, which would be slow."""
NEGLIGIBLE = 1e-60
"""The floor leaves probabilities above this their digits."""


def geometric(rows: Array, ratio: float) -> Array:
    """y(n) = rows(n) + ratio·y(n − 1), along each row."""
    band = np.full((2, rows.shape[1]), -ratio, order="F")
    return lapack.dtbtrs(band, rows.T, uplo="L", diag="U")[0].T


@dataclass(frozen=True)
class Factor:
    """The law of the closed jobs at one node: their number, and each one's class by `shares`."""

    logs: Array
    """The logarithm of the probability of each number."""
    shares: Array
    head: int
    """From this number on, the probabilities fall by `ratio`."""
    ratio: float = 0.0
    mean: float | None = None
    """If the law is Poisson, its mean. The classes are then independent."""


@dataclass(frozen=True)
class Marginal:
    """The closed jobs at one node."""

    total: Array
    """The law of their number."""
    by_total: dict[int, Array]
    """For each loop, E[its jobs; the number is k]."""
    by_loop: dict[int, Array]
    """For each loop, the law of its jobs."""


class Lattice:
    """Laws on the vectors n ≤ N, as arrays with an axis for each loop, the longest last."""

    def __init__(self, populations: Sequence[int]) -> None:
        self.shape = tuple(n + 1 for n in populations)
        self.size = math.prod(self.shape)

    def nobody(self) -> Array:
        law = np.full(self.shape, FLOOR)
        law.flat[0] = 1
        return law

    def seconds(self, head: int, loops: Sequence[int], is_poisson: bool) -> float:
        """About how long `times` takes for a factor that these loops have a share in."""
        size, axes = float(min(self.size, 10**30)), len(self.shape)
        if is_poisson:
            return (
                sum(size * (1e-8 + min(self.shape[r], 50 * self.shape[r] ** 0.5) / 5e9) for r in loops) + 1e-4
            )
        steps = size * head / 5e9 if len(loops) == 1 else head * len(loops) * (3e-9 * size + 5e-6)
        return steps + size * (8e-9 + 2e-9 * axes) + (sum(self.shape[:-1]) + 1) * axes * 2e-5

    def times(self, law: Array, factor: Factor) -> Array:
        """The law of the sum of two independent vectors."""
        loops = np.flatnonzero(factor.shares).tolist()
        if factor.mean is not None:
            for axis in loops:
                mean = factor.mean * factor.shares[axis]
                law = _along(law, poisson_probs(np.arange(self.shape[axis]), mean), axis)
            return law
        probs = np.exp(factor.logs[: factor.head + 1])
        tail = self.geometric(law, factor.ratio * factor.shares) if factor.ratio else law
        if len(loops) == 1 and factor.head:
            last = _along(tail, probs * (np.arange(len(probs)) == factor.head), loops[0])
            return last + _along(law, probs[:-1], loops[0])
        result = probs[-1] * tail
        result += FLOOR
        for prob in probs[-2::-1]:  # Horner's rule in x = Σ shareᵣ·zᵣ
            before, result = result, max(prob, FLOOR) * law + FLOOR
            for axis in loops:
                np.moveaxis(result, axis, 0)[1:] += factor.shares[axis] * np.moveaxis(before, axis, 0)[:-1]
        return result

    @cached_property
    def _levels(self) -> list[tuple[Indices, Indices]]:
        """The rows of the flattened array by their number of jobs, each with the rows of one job fewer."""
        shape = self.shape[:-1]
        count = math.prod(shape)
        jobs = np.indices(shape).reshape(len(shape), count)
        strides = np.array([math.prod(shape[axis + 1 :]) for axis in range(len(shape))], dtype=np.intp)
        before = np.where(jobs > 0, np.arange(count) - strides[:, None], count)
        level = jobs.sum(axis=0)
        levels = np.split(np.argsort(level, kind="stable"), np.cumsum(np.bincount(level))[:-1])
        return [(rows, before[:, rows]) for rows in levels]

    def geometric(self, law: Array, ratios: Array) -> Array:
        """y(n) = law(n) + Σᵣ ratioᵣ·y(n − eᵣ). The last row of the working array stays 0."""
        if law.ndim == 1:
            return geometric(law[None], ratios[0])[0]
        result = np.pad(law.reshape(-1, self.shape[-1]), ((0, 1), (0, 0)))
        for rows, before in self._levels:
            block = result[rows]
            for axis in np.flatnonzero(ratios[:-1]):
                block += ratios[axis] * result[before[axis]]
            result[rows] = geometric(block, ratios[-1])
        return result[:-1].reshape(self.shape)

    def complements(self, law: Array, factors: Sequence[Factor]) -> Iterator[Array]:
        """For each factor in turn, `law` times all the others."""
        if len(factors) == 1:
            yield law
            return
        half = len(factors) // 2
        yield from self.complements(reduce(self.times, factors[half:], law), factors[:half])
        yield from self.complements(reduce(self.times, factors[:half], law), factors[half:])

    def marginal(self, factor: Factor, others: Array) -> Marginal:
        """P(k) ∝ factor(k)·others(N − k)."""
        loops = np.flatnonzero(factor.shares).tolist()
        rest = others[tuple(slice(None, None, -1) if share else -1 for share in factor.shares)]
        counts = np.ogrid[tuple(slice(length) for length in rest.shape)]
        total = reduce(np.add, counts)
        logs = factor.logs[total]
        if len(loops) > 1:
            terms = (xlogy(k, factor.shares[r]) - gammaln(k + 1) for r, k in zip(loops, counts, strict=True))
            logs += gammaln(np.arange(len(factor.logs)) + 1)[total] + reduce(np.add, terms)
        probs = np.exp(np.maximum(logs, math.log(FLOOR))) * rest
        probs /= probs.sum()
        by_total = {r: sums_by(total, probs * k) for r, k in zip(loops, counts, strict=True)}
        by_loop = {
            r: sums_by(np.broadcast_to(k, probs.shape), probs) for r, k in zip(loops, counts, strict=True)
        }
        return Marginal(sums_by(total, probs), by_total, by_loop)


def _along(law: Array, probs: Array, axis: int) -> Array:
    """Add an independent number with the law `probs` to one coordinate."""
    rows, result = np.moveaxis(law, axis, -1), np.full(law.shape, FLOOR)
    kept = np.flatnonzero(probs[: (length := rows.shape[-1])] > FLOOR)
    if not len(kept):
        return result
    probs = np.maximum(probs[kept[0] : kept[-1] + 1], FLOOR)
    rows = rows[..., : (length := length - kept[0])]
    if len(probs) == 1:
        rows = probs[0] * rows
    elif length <= 1000 and law.ndim > 1:
        rows = rows @ toeplitz(np.eye(1, length)[0] * probs[0], np.pad(probs, (0, length - len(probs))))
    else:
        rows = np.apply_along_axis(lambda row: np.convolve(row, probs)[:length], -1, rows)
    np.moveaxis(result, axis, -1)[..., kept[0] :] += rows
    return result

"""Laplace inversion that stays accurate at kinks, and serves many times from one set of terms."""

import math
from collections.abc import Callable

import numpy as np

from analytic._arrays import Array, Complex
from analytic._budget import can_afford, spend
from analytic._transforms import laplace_of_tail
from analytic.stations._laws.durations import Atoms, Law
from scenarios import Duration

_DAMPING, _PERIODS = 33.0, 6
_FIRST_TERMS, _MOST_TERMS = 384, 400_000


class Inversion:
    """The tail of a measure with no atoms, from its transform Q(s) = ∫ exp(−st) dQ(t).

    As in `analytic.markov.invert_laplace`, the trapezoidal rule turns Bromwich's integral into a Fourier
    series, which is summed with smooth weights. At a kink, which fixed times put just where users ask, n
    terms leave an error of a/n + b/n³ + …, and Richardson's extrapolation removes it. One series serves
    all times within a factor of 2.

    Args:
        transform: Q(s), and the size of its round-off.
        mass: Q(0).
        scale: The spacing of any ripple in the tail, such as the mean service time.
        cost: The seconds that the transform takes at a number of points.
    """

    def __init__(
        self,
        transform: Callable[[Complex], tuple[Complex, Array | float]],
        mass: float,
        scale: float,
        cost: Callable[[int], float],
    ) -> None:
        self._transform, self._mass, self._scale, self._cost = transform, mass, scale, cost
        self._series: dict[int, tuple[Complex, Array]] = {}

    def over(self, time: float) -> tuple[float, float]:
        """The mass beyond `time`, and an estimate of its absolute error."""
        from scipy.special import erfc

        if time == 0 or self._mass == 0:
            return self._mass, 0.0
        octave = math.ceil(math.log2(time / self._scale))
        period = _PERIODS * self._scale * 2.0**octave
        part, count = time / period, _FIRST_TERMS
        least = 100 * time / self._scale if octave < 7 else 0  # terms to see a ripple, while one can last
        table: list[list[float]] = []
        while True:
            terms, noise = self._terms(octave, period, count)
            k = np.arange(count)
            weights = erfc(12 * k / count - 6) * np.where(k, 1, 0.5) * math.exp(_DAMPING * part) / period
            row = [float((terms * np.exp(2j * np.pi * k * part)).real @ weights)]
            for gain, before in zip((2, 8, 32), table[-1] if table else [], strict=False):
                row.append((gain * row[-1] - before) / (gain - 1))
            table.append(row)
            floor = 2 * float(np.linalg.norm(noise * weights)) + math.exp(-_DAMPING) * self._mass
            is_last = 2 * count > _MOST_TERMS or (
                len(self._series[octave][0]) < 2 * count and not can_afford(8 * self._cost(count))
            )
            if len(table) > 1 and (count >= least or is_last):
                change, value = _best(table)
                # A sample's many small kinks fade slowly, so a long series may stop at a larger change.
                if is_last or change <= floor + abs(value) * min(1e-11 * (count / 1536) ** 2, 5e-8):
                    return min(max(value, 0.0), self._mass), 2 * change + floor
            count *= 2

    def _terms(self, octave: int, period: float, count: int) -> tuple[Complex, Array]:
        terms, noise = self._series.get(octave, (np.zeros(0, dtype=complex), np.zeros(0)))
        if len(terms) < count:
            spend("inverting the transform", self._cost(count - len(terms)))
            s = (_DAMPING + 2j * np.pi * np.arange(len(terms), count, dtype=complex)) / period
            values, errors = self._transform(s)
            terms = np.append(terms, (self._mass - values) / s)
            noise = np.append(noise, (errors + 4e-16 * self._mass) / np.abs(s))
            self._series[octave] = terms, noise
        return terms[:count], noise[:count]


def _best(table: list[list[float]]) -> tuple[float, float]:
    """The change and the last value of the column that has settled best.

    Two sums can agree by chance, so a part of the change before counts too.
    """
    columns = ([row[j] for row in table[-3:] if j < len(row)] for j in range(len(table[-2])))
    return min((max(abs(x[-1] - x[-2]), abs(x[-2] - x[0]) / 16), x[-1]) for x in columns)


def tail_transform(duration: Duration, law: Law, s: Complex) -> Complex:
    """∫ exp(−st)·P(T > t) dt at the points of an Inversion.

    For a large sample, exp(−st) is expanded within each cell of a grid, and an FFT sums over the cells. The
    grid ends with the period, as a longer time cannot change what happens within it.
    """
    if not isinstance(law, Atoms) or len(law.jumps) <= 20:
        return laplace_of_tail(duration, s)
    period = _DAMPING / s[0].real
    k = np.rint(s.imag * period / (2 * np.pi)).astype(int)
    size = 4 * (int(k[-1]) + 1)
    cells, parts = np.divmod(np.minimum(law.jumps, period) / (period / size), 1)
    cells, weights = cells.astype(int), law.weights
    passing = np.cumsum(np.bincount(cells, weights, size + 1)[:0:-1])[::-1]
    damping = np.exp(-_DAMPING * np.arange(size) / size)
    total, factor = np.zeros_like(s), np.full_like(s, period / size)
    for order in range(1, 22):
        weights = weights * parts
        total += factor * np.fft.rfft((passing + np.bincount(cells, weights, size + 1)[:-1]) * damping)[k]
        factor *= -s * period / size / (order + 1)
    return total


def transform_cost(duration: Duration, law: Law, points: int) -> float:
    if isinstance(law, Atoms):
        return len(law.jumps) * 2e-7 + points * 3e-6
    if phases := duration.phase_type():
        return points * (1e-6 + len(phases[0]) ** 2 / 1e9)
    kind = getattr(duration, "kind", "")
    return points * {"gamma": 1e-6, "uniform": 1e-6, "lognormal": 1.5e-5}.get(kind, 1e-4)

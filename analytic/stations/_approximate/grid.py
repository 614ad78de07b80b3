"""G/G/1 and G/D/c with their times rounded to a fine grid.

With one server, or a fixed service time, a job follows the one that came c places before it. Its wait is
W' = max(W + U, 0), where U is a service less c gaps. That walk is solved as the line of M/D/c is.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from analytic._arrays import Array, Complex, tail_sums
from analytic._budget import spend
from analytic.stations._laws.counts import maximum
from analytic.stations._laws.durations import Law
from analytic.stations._laws.times import Time
from analytic.stations._model import Model, UnsolvedError
from analytic.stations._station import Station

_STEPS = 64
"""In a standard deviation of U."""
_MOST_CELLS = 2**19


class Grid(Model):
    method = "Lindley's equation on a grid"

    @staticmethod
    def applies(station: Station) -> bool:
        in_turn = station.servers == 1 or station.service_law.shortest == station.service_law.longest
        return in_turn and station.is_plain and station.servers < station.capacity == math.inf

    @cached_property
    def _step(self) -> float:
        station = self.station
        gaps, service = (min(time.scv, 4) * time.mean**2 for time in (station.gaps, station.service))
        return math.sqrt(gaps + service / station.servers) / _STEPS

    def _rounded(self, law: Law, end: float) -> tuple[int, Array]:
        """The first cell, and the chance of each. A time is split between two cells, to keep its mean."""
        start = law.edges[max(int(np.argmax(law.at(law.edges).ended > 1e-12)) - 1, 0)]
        first = math.floor(start / self._step)
        cells = min(math.ceil(end / self._step) - first + 1, _MOST_CELLS // 2)
        spend(f"a grid of {cells:,} cells", cells * 1e-6)
        lasting = -np.diff(law.at((first + np.arange(cells)) * self._step).left) / self._step
        return first, -np.diff(np.minimum.accumulate(np.concatenate([[1], np.maximum(lasting, 0), [0]])))

    @cached_property
    def _service(self) -> tuple[int, Array]:
        law = self.station.service_law
        is_short = law.edges * law.at(law.edges).left < (self._step / 10) ** 2  # what is cut off the variance
        end = law.edges[np.argmax(is_short & (law.edges >= law.mean)) or -1]
        if not end - law.mean < self._step * _MOST_CELLS / 4:
            raise UnsolvedError
        return self._rounded(law, end)

    @cached_property
    def _waits(self) -> Array:
        """The chance of each cell. They fall at a rate γ with E[exp(γU)] = 1, so the FFT is taken at γ/2."""
        from scipy.optimize import brentq
        from scipy.special import logsumexp

        law, servers = self.station.gap_law, int(self.station.servers)
        (start, service), (first, gaps) = self._service, self._rounded(law, law.edges[-1])
        shift, up, down = start - servers * first, np.arange(len(service)), -np.arange(len(gaps))

        def growth(rate: float) -> float:
            return rate * shift + logsumexp(rate * up, b=service) + servers * logsumexp(rate * down, b=gaps)

        if growth(slowest := 80 / _MOST_CELLS) >= 0:
            raise UnsolvedError
        rate = (brentq(growth, slowest, 1, rtol=1e-3) if growth(1) > 0 else 1) / 2
        size = 2 ** math.ceil(math.log2(40 / rate))
        spend(f"a transform of {size:,} points", size * 4e-7)

        def spectrum(cells: NDArray[np.int_], chances: Array) -> Complex:
            logs = rate * cells[chances > 0] + np.log(chances[chances > 0])
            return np.fft.rfft(np.bincount(cells[chances > 0] % size, np.exp(logs - logsumexp(logs)), size))

        walk = spectrum(up + shift, service) * spectrum(down, gaps) ** servers * math.exp(growth(rate))
        return maximum(np.log(1 - walk), rate)[0]

    @cached_property
    def waiting(self) -> float:
        return self.station.arrival_rate * self._step * float(np.arange(len(self._waits)) @ self._waits)

    @cached_property
    def wait(self) -> Time:
        over = np.append(tail_sums(self._waits[1:]), 0)
        over = np.append(min(over[0] + self._waits[1] / 2, 1), over)  # cell 0 holds the shortest waits too
        times = np.append(0, np.arange(len(self._waits)) + 0.5) * self._step
        return Time(lambda time: (float(np.interp(time, times, over)), 0.0))

    @cached_property
    def sojourn(self) -> Time:
        law, (start, service), delayed = self.station.service_law, self._service, self.wait.over(0)[0]
        waits = np.append(delayed - self._waits[1:].sum(), self._waits[1:])
        size = 2 ** math.ceil(math.log2(len(waits) + len(service)))
        sums = np.fft.irfft(np.fft.rfft(waits, size) * np.fft.rfft(service, size))
        over, times = np.maximum(tail_sums(sums), 0), (start - 0.5 + np.arange(size)) * self._step

        def lasting(time: float) -> tuple[float, float]:
            return float((1 - delayed) * law.at(time).lasting + np.interp(time, times, over, right=0)), 0.0

        return Time(lasting, law.jumps)

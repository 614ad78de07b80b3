"""M/D/c: Poisson arrivals and a fixed service time D.

Whoever is in service at one moment is gone D later. So the line Q, watched every D, is a random walk that
stops at 0: Q' = max(Q + A − c, 0), with A the arrivals in between.
"""

import math
from functools import cached_property

import numpy as np

from analytic._arrays import Array, tail_sums
from analytic._budget import spend
from analytic.stations._laws.counts import Count, maximum, poisson
from analytic.stations._laws.durations import TIE
from analytic.stations._laws.times import Estimate, Time
from analytic.stations._model import Model
from analytic.stations._station import Station


class FixedService(Model):
    method = "Wiener–Hopf factorisation for M/D/c"
    _round_off = 0.0
    """That of P(Q = n), over ρⁿ."""

    @staticmethod
    def applies(station: Station) -> bool:
        law, unlimited = station.service_law, station.servers < station.capacity == math.inf
        return law.shortest == law.longest and unlimited and station.is_plain and station.gaps.is_exponential

    @cached_property
    def _line(self) -> Array:
        """P(Q = n), by an FFT on |z| = 1/ρ, where E[z^(A − c)] is least.

        The terms fall faster than ρⁿ, which bounds both the aliasing and what is left out.
        """
        from scipy.special import log1p

        load, servers = self.station.load, self.station.servers
        log_radius = -math.log(load)
        size = 2 ** math.ceil(math.log2(max(90 / log_radius, 40 * math.sqrt(servers), 128)))
        spend(f"a transform of {size:,} points", size * 2.5e-7, 100 * size)
        angles = 2 * np.pi * np.arange(size // 2 + 1) / size
        turn = -2 * np.sin(angles / 2) ** 2 + 1j * (np.sin(angles) - angles)
        exponent = servers * (turn + (1 - load) - log_radius)
        small = exponent.real < -1
        logs = np.where(small, log1p(-np.exp(exponent) * small), np.log(-np.expm1(exponent)))
        self.error = 1e-12 + 2e-15 * math.sqrt(servers) / (1 - load) + 1e-16 / (1 - load) ** 2
        line, self._round_off = maximum(logs.conj(), log_radius)
        return line

    @cached_property
    def waiting(self) -> float:
        return float(np.arange(len(self._line)) @ self._line)

    @cached_property
    def jobs(self) -> Count:
        """Those who waited D ago, and those who have come since."""
        first, arrivals = poisson(self.station.load * self.station.servers)
        kept = np.flatnonzero(arrivals > 1e-40)
        spend("the distribution of the jobs", len(self._line) * len(kept) / 2e9)
        self.noise = 1e-20
        return Count(np.append(np.zeros(first + kept[0]), np.convolve(self._line, arrivals[kept])))

    @cached_property
    def wait(self) -> Time:
        """For t in the k-th service time, P(W > t) = P(Q + the arrivals in kD − t ≥ kc)."""
        station, at_least = self.station, np.append(tail_sums(self._line), 0)

        def over(time: float) -> Estimate:
            rounds, part = divmod(time / station.service_law.mean, 1)
            first, arrivals = poisson(station.load * station.servers * (1 - part))
            needed = np.maximum((rounds + 1) * station.servers - first - np.arange(len(arrivals)), 0)
            damping = float(arrivals @ np.where(needed, station.load**needed, 0))
            noise = self._round_off * damping / (1 - station.load)
            return float(arrivals @ at_least[np.minimum(needed, len(self._line)).astype(int)]), noise

        return Time(over)

    @cached_property
    def sojourn(self) -> Time:
        service = self.station.service_law.mean

        def over(time: float) -> Estimate:
            return self.wait.over(max(time - service, 0)) if time * (1 + TIE) >= service else (1.0, 0.0)

        return Time(over, np.array([service]))

"""M/M/c/K+G: jobs that give up after any time of patience.

Let V be the wait of a job that would never give up, and H(x) = E[min(patience, x)]. The chance that j jobs
wait and V is x has the density λ·p(c − 1)·(λH(x))ʲ/j!·exp(−cμx).
"""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from analytic._arrays import Array
from analytic._budget import spend
from analytic.stations._laws.counts import Count
from analytic.stations._laws.durations import At, between, gauss, law_of, refine
from analytic.stations._laws.times import Estimate, Time
from analytic.stations._model import Model
from analytic.stations._station import Station

_DEPTH = 110.0
"""The density is followed until its logarithm is this far below its peak. Being concave, it falls on."""


class Impatient(Model):
    method = "offered wait of M/M/c+G"
    noise = 1e-40

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        assert station.patience
        self._patience, self._rate = law_of(station.patience), 1 / station.service_law.mean
        self._full, self._room = station.servers * self._rate, station.capacity - station.servers

    @staticmethod
    def applies(station: Station) -> bool:
        markovian = station.gaps.is_exponential and station.service.is_exponential
        return markovian and len(station.batch) == 1 and station.patience is not None

    def _log_density(self, times: Array, at: At | None = None) -> Array:
        """Of V for the admitted jobs, over λ·p(c − 1)."""
        expected = self.station.arrival_rate * (at or self._patience.at(times)).spent
        return _log_partial_exp(self._room, expected) - self._full * times

    @cached_property
    def _edges(self) -> Array:
        times = np.append(0, 2.0 ** np.arange(-4, 130) / self._full)
        logs = self._log_density(times)
        end = times[logs.argmax() + np.argmax(logs[logs.argmax() :] < logs.max() - _DEPTH)]
        for _ in range(12):  # close in on the peak
            best = int(logs.argmax())
            times = np.linspace(times[max(best - 1, 0)], times[min(best + 1, len(times) - 1)], 17)
            logs = self._log_density(times)

        def height(times: Array) -> Array:
            return np.maximum(self._log_density(times) - logs.max() + _DEPTH, 0) / 4

        edges = refine(between(0, end, times[8:9], self._patience.edges), height)
        live = np.flatnonzero(height(edges))
        edges = edges[max(live[0] - 1, 0) : live[-1] + 2]
        self.error = 1e-12 + 1e-15 * self._full * edges[-1]
        return refine(edges, lambda x: np.sqrt(self.station.arrival_rate * self._patience.at(x).spent))

    def _nodes(self, edges: Array) -> tuple[Array, Array, At]:
        spend(f"an integral over {len(edges):,} pieces", len(edges) * 2e-6, 1500 * len(edges))
        times, weights = gauss(edges)
        return times, weights, self._patience.at(times)

    @cached_property
    def _scale(self) -> tuple[Array, float, float]:
        """p(0) to p(c − 1), the logarithm of λ·p(c − 1), and p(K)."""
        from scipy.special import gammaln, logsumexp, xlogy

        rate, servers = self.station.arrival_rate, int(self.station.servers)
        free = np.append(np.cumsum(np.log(np.arange(servers - 1, 0, -1) * self._rate / rate))[::-1], 0)
        times, weights, at = self._nodes(self._edges)
        parts = [logsumexp(free), logsumexp(self._log_density(times, at), b=rate * weights), -math.inf]
        if self._room < math.inf:
            logs = xlogy(self._room, rate * at.spent) - gammaln(self._room + 1) - self._full * times
            parts[2] = logsumexp(logs, b=rate * weights)
        total = logsumexp(parts)
        return np.exp(free - total), math.log(rate) - total, math.exp(parts[2] - total)

    def _mean(
        self,
        function: Callable[[Array, At], Array | float],
        low: float = 0,
        high: float = math.inf,
        *cuts: Array,
    ) -> float:
        """E[function(V); low < V ≤ high], over all arrivals that are admitted."""
        low, high = max(low, self._edges[0]), min(high, self._edges[-1])
        if low >= high:
            return 0.0
        times, weights, at = self._nodes(between(low, high, self._edges, *cuts))
        return float(weights @ (np.exp(self._log_density(times, at) + self._scale[1]) * function(times, at)))

    @cached_property
    def _free(self) -> float:
        return float(self._scale[0].sum())

    @cached_property
    def door(self) -> tuple[float, float]:
        if math.isinf(self._room):
            return 1.0, 0.0
        return self._free + self._mean(lambda _, __: 1.0), self._scale[2]

    @cached_property
    def abandoning(self) -> float:
        return self._mean(lambda _, at: at.ended)

    @property
    def throughput(self) -> float:
        return self.station.arrival_rate * self.door[0] * self.started_within(math.inf)[0]

    @cached_property
    def waiting(self) -> float:
        return self.station.arrival_rate * self._mean(lambda _, at: at.spent)

    @cached_property
    def jobs(self) -> Count:
        from scipy.special import gammaln

        times, weights, at = self._nodes(self._edges)
        expected = np.maximum(self.station.arrival_rate * at.spent, 1e-300)
        places = np.arange(min(self._room + 1, (math.sqrt(expected[-1]) + 10) ** 2) // 1)
        spend(f"a line of {len(places):,} places", len(places) * len(times) / 8e7)
        logs, base = np.log(expected), self._scale[1] - self._full * times
        line = [
            np.exp(np.outer(j, logs) - gammaln(j + 1)[:, None] + base) @ weights
            for j in np.array_split(places, len(places) * len(times) // 10**6 + 1)
        ]
        return Count(np.concatenate([self._scale[0], *line]))

    def started_within(self, time: float) -> Estimate:
        return (self._free + self._mean(lambda _, at: at.lasting, high=time)) / self.door[0], 0.0

    @cached_property
    def wait(self) -> Time:
        def over(time: float) -> Estimate:
            later = self._mean(lambda _, __: 1.0, time)
            return float(self._patience.at(time).lasting) * later / self.door[0], 0.0

        return Time(over, self._patience.jumps)

    @cached_property
    def sojourn(self) -> Time:
        def over(time: float) -> Estimate:
            cuts = time - np.arange(0, _DEPTH, 4) / self._rate
            serving = self._mean(lambda x, at: at.lasting * np.exp(self._rate * (x - time)), 0, time, cuts)
            serving += self._free * math.exp(-self._rate * time)
            return self.wait.over(time)[0] + serving / self.door[0], 0.0

        return Time(over, self._patience.jumps)


def _log_partial_exp(terms: float, x: Array) -> Array:
    """The logarithm of Σ xʲ/j! over j below `terms`."""
    from scipy.special import gammaincc, gammaln

    if math.isinf(terms):
        return x
    share = gammaincc(terms, x)
    logs = x + np.log(np.maximum(share, 1e-250))
    if (far := share < 1e-250).any():  # there the last terms are the largest, and fall fast from the end
        term, total, j = np.ones(far.sum()), np.ones(far.sum()), terms - 1
        while j and term.max() > 1e-17:
            term, j = term * j / x[far], j - 1
            total += term
        logs[far] = (terms - 1) * np.log(x[far]) - gammaln(terms) + np.log(total)
    return logs

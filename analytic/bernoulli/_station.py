"""One station's factor of Theorem 1, summed over the order of its classes."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import gammaln, xlogy

from analytic._arrays import Array, log_sum
from analytic.bernoulli._series import Series
from scenarios import Station
from scenarios.internal import final_servers


def log(number: float) -> float:
    return math.log(number) if number else -math.inf


def up_and_down(station: Station) -> tuple[float, float]:
    """The shares of slots in which a station is up and down."""
    fail, repair = station.fail_prob, station.repair_prob or 1.0
    return repair / (fail + repair), fail / (fail + repair)


class Factor:
    """f(n) = (x/p)ⁿ·q^(n − C(n)) / (C(1)…C(n)), up to a constant, where x is `flow`.

    A station with p = 1 lets nothing else happen while it serves, and takes no job while it is down,
    so from an empty start it holds one job at most.

    Attributes:
        weights: f(n), spelled out up to `length` at least, with the rest summed in closed form. If the
            population is `bounded` below `length`, the rest is left out.
        busy: The mean of C(n) in each entry of `weights`.
        quiet: f(n)·q^C(n), the part where no service would end, lumped from `length` on.
    """

    def __init__(self, station: Station, flow: float, length: int, bounded: bool) -> None:
        self.station, self.flow, self._bounded = station, flow, bounded
        p = station.service_prob
        if p == 1:
            logs = np.full(max(length, 2) + 1, -math.inf)
            logs[:2] = 0.0, math.log(flow)
            self.weights = Series(logs)
            self.busy = self.weights.counts
            self.quiet = Series(np.where(np.arange(len(logs)), -math.inf, 0.0)).lumped(length).logs
        elif station.most_servers is None and not bounded:
            self.weights = _poisson(flow / p, length)
            self.busy = self.weights.counts
            self.quiet = _poisson(flow / p * (1 - p), length).lumped(length).logs - flow
        else:
            listed = len(station.servers) if isinstance(station.servers, tuple) else station.most_servers
            jobs = np.arange((length if bounded else max(length, listed or 0)) + 1)
            self.busy = _busy_positions(station, jobs)
            logs = jobs * (math.log(flow) - math.log(p)) + (jobs - self.busy) * math.log1p(-p)
            logs[1:] -= np.cumsum(np.log(self.busy[1:]))
            if bounded:
                logs[-1] = -math.inf
                self.weights = Series(logs)
            else:
                load = self._load
                logs[-1] -= math.log1p(-load)
                self.weights = Series(logs, jobs[-1] + load / (1 - load), load / (1 - load) ** 2)
            self.quiet = self.weights.times(self.busy * math.log1p(-p)).lumped(length).logs

    def marked(self, marks: int, share: float, rest: float, length: int) -> Array:
        """f(n)·binom(n, marks)·share^marks·rest^(n − marks), lumped from `length` on.

        Let each job have a mark with probability `share`. With `rest` = 1 − `share` these are the weights
        of exactly so many marks, and with `rest` = 1 they give the binomial moment of their number.
        """
        p, logs = self.station.service_prob, self.weights.logs
        if self.station.most_servers is None and not self._bounded and p < 1:
            mean = self.flow / p  # the jobs with a mark and the others are independent Poisson counts
            scale = xlogy(marks, share * mean) - math.lgamma(marks + 1) - mean * (1 - rest)
            others = _poisson(mean * rest, length).logs
            terms = np.append(np.full(marks, -math.inf), others + scale)
            return np.append(terms[:length], log_sum(terms[length:]))
        terms = logs + _log_binomial(np.arange(len(logs)), marks, rest) + xlogy(marks, share)
        if logs[-1] > -math.inf:  # a geometric tail, whose marks are split between its start and the rest
            later, load = np.arange(marks + 1), self._load
            splits = _log_binomial(len(logs) - 1, marks - later, rest) + xlogy(later, load)
            tail = log_sum(splits - (later + 1) * math.log1p(-load * rest))
            terms[-1] = logs[-1] + math.log1p(-load) + tail + xlogy(marks, share)
        return np.append(terms[:length], log_sum(terms[length:]))

    @property
    def _load(self) -> float:
        """f(n + 1) / f(n) for a long queue."""
        p = self.station.service_prob
        return self.flow * (1 - p) / (p * final_servers(self.station))

    def at(self, jobs: int) -> float:
        """log f(jobs)."""
        logs, p = self.weights.logs, self.station.service_prob
        if jobs < len(logs) - 1:
            return float(logs[jobs])
        if self._bounded or p == 1:
            return -math.inf
        if self.station.most_servers is None:
            return jobs * math.log(self.flow / p) - math.lgamma(jobs + 1) - self.flow / p
        beyond = jobs - len(logs) + 1
        return logs[-1] + math.log1p(-self._load) + (beyond * log(self._load) if beyond else 0.0)


def _log_binomial(jobs: ArrayLike, marks: ArrayLike, rest: float) -> Array:
    """Of binom(jobs, marks)·rest^(jobs − marks)."""
    others = np.subtract(jobs, marks)
    some = np.maximum(others, 0)
    logs = gammaln(np.add(jobs, 1)) - gammaln(np.add(marks, 1)) - gammaln(some + 1) + xlogy(some, rest)
    return np.where(others < 0, -math.inf, logs)


def _busy_positions(station: Station, jobs: NDArray[np.int_]) -> Array:
    if isinstance(station.servers, tuple):
        return np.array([0.0, *station.servers])[np.minimum(jobs, len(station.servers))]
    return np.minimum(jobs, final_servers(station)).astype(float)


def _poisson(mean: float, length: int) -> Series:
    """Poisson probabilities, spelled out as far as `length` and as far as rounding can tell."""
    far = mean > 4 * length + 5000  # then the entries below `length` take nothing from the tail's moments
    reach = max(length, mean)
    jobs = np.arange((length if far else int(reach + 40 * math.sqrt(reach)) + 50) + 1)
    logs = jobs * math.log(max(mean, 5e-324)) - gammaln(jobs + 1) - mean
    logs[-1] = 0.0 if far else -math.inf
    return Series(logs, mean, mean)

"""The single-server queue that the paper solves, and its chain.

The chain is that of Li, Ying and Zhao (2006), eq. (20), watched only while the server is idle and up. A
service with its repairs is then one jump, by the number of jobs that arrive meanwhile.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from analytic._arrays import Array, Complex
from analytic._transforms import laplace_of_tail
from analytic.markov._finite import stationary
from analytic.markov._levels import Numbers, side_by_side
from scenarios import Duration, Empirical, Hyperexponential, Lognormal, Pareto, PhaseType, Retrial, Weibull

_NODES: dict[type, int] = {Lognormal: 120, Pareto: 500, Weibull: 500}
"""About how many terms one value of a duration's transform takes."""


@dataclass(frozen=True, eq=False)
class Queue:
    """One server, exponential retrials and no job that gives up."""

    arrivals: Array
    service: Duration
    repair: Duration | None
    """None if the server never fails."""
    fail_rate: float
    idle_fail_rate: float
    retrial_rate: float
    orbit_rates: Array
    """Added to the total rate of retrials with 0, 1, … jobs in the orbit. The last entry repeats."""
    initial_phase: Array

    @classmethod
    def nearest(cls, scenario: Retrial) -> "Queue":
        """The scenario itself if the paper covers it. Of c servers, one with a c-th of every rate."""
        share = 1 / scenario.servers
        return cls(
            arrivals=scenario.arrivals.to_array() * share,
            service=scenario.service,
            repair=scenario.repair if scenario.can_fail else None,
            fail_rate=scenario.fail_rate,
            idle_fail_rate=scenario.idle_fail_rate,
            retrial_rate=scenario.retrial.rate * share if scenario.retrial else 0.0,
            orbit_rates=scenario.facts.orbit_rates * share,
            initial_phase=scenario.facts.initial_phase,
        )

    @property
    def phases(self) -> int:
        return self.arrivals.shape[1]

    @cached_property
    def switching(self) -> Array:
        """D(1). Its diagonal comes from the other rates, as the sum of the D_k may be all round-off there."""
        rates = self.arrivals.sum(axis=0) * (1 - np.eye(self.phases))
        return rates - np.diag(rates.sum(axis=1))

    @cached_property
    def phase_shares(self) -> Array:
        return stationary(self.switching)

    @cached_property
    def deviation(self) -> Array:
        """From phase to phase, the time spent there beyond its stationary share, over the whole future."""
        scale = np.abs(self.switching).max() or 1.0
        return np.linalg.inv(scale * self.phase_shares - self.switching) - self.phase_shares / scale

    @cached_property
    def job_rates(self) -> Array:
        """The rate of jobs in each phase."""
        return np.arange(len(self.arrivals)) @ self.arrivals.sum(axis=2)

    @cached_property
    def excess(self) -> Array:
        """By phase, how many more jobs arrive over the whole future than from a stationary start."""
        return self.deviation @ (self.job_rates - self.job_rate)

    @cached_property
    def batch_rates(self) -> Array:
        """The rate of batches in each phase."""
        return self.arrivals[1:].sum(axis=(0, 2))

    @cached_property
    def job_rate(self) -> float:
        return float(self.job_rates @ self.phase_shares)

    @cached_property
    def mean_repair(self) -> float:
        return self.repair.mean if self.repair else 0.0

    @cached_property
    def holding_time(self) -> float:
        """The mean of the paper's generalised service time: a service with its repairs."""
        return self.service.mean * (1 + self.fail_rate * self.mean_repair)

    @property
    def load(self) -> float:
        return self.job_rate * self.holding_time

    def attempts(self, orbit: Any) -> Any:
        """The total rate of retrials (Remark 5), for one size of the orbit or an array of them."""
        return self.retrial_rate * orbit + self.orbit_rates.take(orbit, mode="clip")

    def least_attempts(self, orbit: int) -> float:
        """The lowest total rate of retrials from this size of the orbit up."""
        return float(self.attempts(np.arange(orbit, max(orbit + 1, len(self.orbit_rates)))).min())

    def cycle(self, starts: Any) -> Any:
        """All time per unit of idle time, if services start at this rate while the server is idle."""
        return 1 + self.idle_fail_rate * self.mean_repair + starts * self.holding_time

    @cached_property
    def transform_seconds(self) -> float:
        """The cost of one value of `tails`."""
        return 4e-8 * sum(_nodes(time) for time in (self.service, self.repair) if time)

    def chance_of_turn(self, others: int, time: float) -> float:
        """A bound on the probability that a job with so many `others` in the orbit starts within `time`.

        All have the same chance, and no more than e / (1 − E[exp(−S/time)]) services start on average.
        """
        ending = laplace_of_tail(self.service, 1 / time).real / time if time else 1.0
        return min(1.0, float(np.e / ending / (others + 1)))

    def tails(self, s: Complex) -> tuple[Complex, Complex]:
        """The mean discounted time at work during one service, and that of one repair.

        At s = −D(z) these are Σ F_k·z^k and Σ H_k·z^k of eq. (23).
        """
        repair = laplace_of_tail(self.repair, s) if self.repair else np.zeros_like(s)
        return laplace_of_tail(self.service, s * (1 + self.fail_rate * repair)), repair

    def losses(self, s: Complex, tails: tuple[Complex, Complex] | None = None) -> tuple[Complex, Complex]:
        """1 − E[exp(−sT)] for a service with its repairs, and for a repair."""
        work, repair = tails or self.tails(s)
        return s * work * (1 + self.fail_rate * repair), s * repair


def _nodes(duration: Duration) -> int:
    if isinstance(duration, Empirical):
        return min(len(duration.values), 500)
    if isinstance(duration, Hyperexponential | PhaseType):
        return 5 + len(duration.phase_type()[0]) ** 2 // 16
    return _NODES.get(type(duration), 5)


def convolved(first: Numbers, second: Numbers) -> Numbers:
    """The product of two series of matrices, of which the first is short and has no leading axes."""
    *lead, length, _, columns = second.shape
    product = np.zeros((*lead, len(first) + length - 1, first.shape[1], columns), dtype=second.dtype)
    for k in np.flatnonzero(first.any(axis=(1, 2))):
        product[..., k : k + length, :, :] += first[k] @ second
    return product


class IdleChain:
    """The rates out of an idle server's states, which are linear in the rate of retrials.

    Args:
        queue: The queue.
        service: C_k, the counts of arrivals during a service with its repairs.
        repair: The same for a repair, if one can begin while the server is idle.
    """

    def __init__(self, queue: Queue, service: Numbers, repair: Numbers | None = None) -> None:
        fresh = convolved(np.concatenate([queue.arrivals[1:], 0 * queue.arrivals[:1]]), service)
        self.after_arrival = fresh.copy()
        """By the change in the orbit: the rates of an arrival and the service that it begins."""
        fresh[..., 0, :, :] += queue.arrivals[0]
        if repair is not None:
            fresh[..., : repair.shape[-3], :, :] += queue.idle_fail_rate * repair
        retried = np.zeros_like(fresh)
        retried[..., : service.shape[-3] - 1, :, :] = service[..., 1:, :, :]
        self._fresh = side_by_side(fresh[..., :-1, :, :])
        self._retried = side_by_side(retried[..., :-1, :, :])
        self._down = service[..., 0, :, :]

    def rates(self, attempts: float) -> tuple[Numbers, Numbers]:
        """The block down, and those of the same level and up."""
        row = attempts * self._retried
        row += self._fresh
        return attempts * self._down, row

    @property
    def width(self) -> int:
        """The number of blocks in a row."""
        return self._fresh.shape[-1] // self._fresh.shape[-2]

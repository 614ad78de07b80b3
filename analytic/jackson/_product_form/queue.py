"""One factor of the product form: the M/M/c queue, with or without a capacity, or the M/G/∞ queue."""

from collections.abc import Sequence

import numpy as np

from analytic._arrays import Array, binomial_row, poisson_probs
from analytic._budget import spend
from analytic._solution import SolverError
from scenarios.internal import TIE, finite_queue


class Queue:
    """The jobs at a node: `head` has p(0) to p(m), and each later term is `ratio` times the one before."""

    def __init__(self, arrival_rate: float, service_rate: float, servers: int, capacity: int) -> None:
        if not capacity and arrival_rate >= service_rate * servers * (1 - TIE):
            raise SolverError("the product form has no value at a load of 1")
        self.rate, self.servers, self.capacity = service_rate, servers, capacity
        head = finite_queue(arrival_rate / service_rate, servers, capacity or servers)
        self.ratio = 0.0 if capacity else arrival_rate / (service_rate * servers)
        excess = self.ratio / (1 - self.ratio)
        self.head = head / (1 + head[-1] * excess)
        self.p_full = float(self.head[-1]) if capacity else 0.0

        # Past the head, n - m is geometric on 1, 2, … with mean 1 + excess.
        n, tail = np.arange(len(head)), self.head[-1] * excess
        tail_mean = n[-1] + 1 + excess
        self.mean = n @ self.head + tail * tail_mean
        spread = (tail_mean - self.mean) ** 2 + excess * (1 + excess)
        self.variance = (n - self.mean) ** 2 @ self.head + tail * spread
        self.in_line = np.maximum(n - servers, 0) @ self.head + tail * (1 + excess)
        self.at_servers = np.minimum(n, servers) @ self.head + tail * servers

    def probability(self, jobs: int) -> float:
        last = len(self.head) - 1
        return float(self.head[jobs] if jobs <= last else self.head[last] * self.ratio ** (jobs - last))

    def moments(self, order: int) -> Array:
        """E[jobs^k] for k = 0 to `order`."""
        excess, powers = self.ratio / (1 - self.ratio), np.arange(order + 1)
        geometric = np.ones(order + 1)
        for k in range(1, order + 1):
            geometric[k] = 1 + excess * binomial_row(k)[:k] @ geometric[:k]
        n = np.arange(len(self.head), dtype=float)
        tail = self.head[-1] * excess * moments_of_sum(n[-1] ** powers, geometric)
        return np.array([n**k @ self.head for k in powers]) + tail

    def stages(self) -> tuple[Array, Array]:
        """A visit as exponential stages in a row, the service last: where it starts, and their rates.

        An arrival sees the stationary distribution. Without a capacity, it waits for a geometric number
        of departures, which together take an exponential time.
        """
        free, limit = self.head[: self.servers], self.rate * self.servers
        if not self.capacity:
            delayed = self.probability(self.servers) / (1 - self.ratio)
            return np.array([delayed, free.sum()]), np.array([limit * (1 - self.ratio), self.rate])
        seen = np.append(self.head[self.servers : -1][::-1], free.sum())
        seen = seen[np.cumsum(seen) > 1e-18 * seen.sum()]
        return seen / seen.sum(), np.append(np.full(len(seen) - 1, limit), self.rate)


class Unlimited:
    """A node with a server for every job. Their number is Poisson, whatever the law of the services."""

    in_line = p_full = 0.0

    def __init__(self, arrival_rate: float, service_rate: float) -> None:
        self.rate = service_rate
        self.mean = self.variance = self.at_servers = arrival_rate / service_rate

    def probability(self, jobs: int) -> float:
        return float(poisson_probs(jobs, self.mean))

    def moments(self, order: int) -> Array:
        moments = np.ones(order + 1)
        for k in range(order):
            moments[k + 1] = self.mean * binomial_row(k) @ moments[: k + 1]
        return moments

    def stages(self) -> tuple[Array, Array]:
        return np.ones(1), np.array([self.rate])


def moments_of_sum(first: Array, second: Array) -> Array:
    """The raw moments of the sum of two independent numbers, from theirs."""
    return np.array([binomial_row(k) * first[: k + 1] @ second[k::-1] for k in range(len(first))])


def total_probability(queues: Sequence[Queue | Unlimited], jobs: int) -> float:
    """The probability that independent queues hold `jobs` in all."""
    from scipy.signal import lfilter

    if len(queues) == 1:
        return queues[0].probability(jobs)
    limited = [queue for queue in queues if isinstance(queue, Queue)]
    terms = sum(min(len(queue.head), jobs) + 10 for queue in limited) * jobs
    spend(f"a convolution of {terms:.1e} terms", terms / 5e8)
    unlimited = sum(queue.mean for queue in queues if isinstance(queue, Unlimited))
    total = poisson_probs(np.arange(jobs + 1), unlimited)
    for queue in limited:
        head = queue.head[: jobs + 1]
        before, total = total, np.convolve(total, head)[: jobs + 1]
        if queue.ratio and len(head) <= jobs:
            tail = lfilter([head[-1] * queue.ratio], [1, -queue.ratio], before)
            total[len(head) :] += tail[: -len(head)]
    return float(total[jobs])

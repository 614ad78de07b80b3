"""One node's factor in a product form, in logarithms.

With speeds s(n), its generating function is F(y) = Σ aₙ·yⁿ, where aₙ = 1/(s(1)···s(n)) and y sums the work
of each class. The open classes bring a known load o, which leaves the closed ones F(o + x) = Σ bₖ·xᵏ.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, xlogy

from analytic._arrays import Array, log_sum
from analytic._budget import spend
from scenarios.internal import Site


def log_choose(n: ArrayLike, k: ArrayLike) -> Array:
    return gammaln(np.add(n, 1)) - gammaln(np.subtract(n, k) + 1) - gammaln(np.add(k, 1))


class Weights:
    """The aₙ and bₖ of a node whose open classes bring `load`. With a capacity, it has no closed ones."""

    def __init__(self, site: Site, load: float) -> None:
        self.site, self.load = site, load
        self.capacity = site.capacity if site.can_refuse else math.inf
        self.is_delay = not site.speeds and site.most <= site.servers
        count = 1 if self.is_delay else int(min(len(site.speeds) or site.servers, site.most))
        self._speeds = np.array(site.speeds[:count]) if site.speeds else np.arange(1.0, count + 1)
        self.last_speed = math.inf if self.is_delay else float(self._speeds[-1])
        self.head = count - 1
        """From this n on, the weights are geometric."""
        self._head = -np.cumsum(np.log(np.append(1, self._speeds[:-1])))

    def speeds(self, jobs: Array) -> Array:
        """The total speed with each of these numbers of jobs, which are 1 or more."""
        return jobs if self.is_delay else self._speeds[np.minimum(jobs - 1, self.head).astype(np.intp)]

    def log_all(self, jobs: ArrayLike) -> Array:
        """log aₙ."""
        n = np.asarray(jobs)
        if self.is_delay:
            logs = -gammaln(n + 1)
        else:
            beyond = np.maximum(n - self.head, 0)
            logs = self._head[np.minimum(n, self.head)] - beyond * np.log(self.last_speed)
        return np.where(n <= self.capacity, logs, -np.inf)

    def log_closed(self, count: int) -> Array:
        """log bₖ for k below `count`, where bₖ = Σⱼ a(k + j)·C(k + j, k)·oʲ. Nothing is subtracted."""
        k, load, head = np.arange(count), self.load, self.head
        if not load:
            return self.log_all(k)
        if self.capacity < math.inf:
            return np.array([self._finite_sum(i, int(self.capacity) + 1) for i in range(count)])
        if self.is_delay:
            return load - gammaln(k + 1)
        # The geometric part of F is a(m)·(o + x)ᵐ / (1 − (o + x)/s).
        early, spare = k[: head + 1], math.log(self.last_speed - load)
        sums = np.logaddexp.accumulate(log_choose(head, early) + xlogy(head - early, load) + early * spare)
        logs = self._head[-1] + math.log(self.last_speed) + sums[np.minimum(k, head)] - (k + 1) * spare
        spend(f"the weights of '{self.site.name}'", min(head, count) * head / 1e7)
        logs[:head] = np.logaddexp(logs[:head], [self._finite_sum(i, head) for i in k[:head]])
        return logs

    def _finite_sum(self, closed: int, end: int) -> float:
        return log_sum(self.log_joint(closed, np.arange(end - closed))) if end > closed else -math.inf

    def log_joint(self, closed: int, others: ArrayLike) -> Array:
        """The term of bₖ for k `closed` jobs and each number of open ones."""
        jobs = np.add(closed, others)
        return self.log_all(jobs) + log_choose(jobs, closed) + xlogy(others, self.load)

    def reach(self, closed: int) -> float:
        """A number of open jobs beyond which there is less than 1e-40 of the probability."""
        if not self.load or self.capacity < math.inf:
            return self.capacity if self.load else 0
        if self.is_delay:
            return self.load + 15 * math.sqrt(self.load) + 120
        mean = (closed + 1) * (ratio := self.load / self.last_speed)
        return self.head + (mean + 15 * math.sqrt(mean) + 120) / (1 - ratio)

    @cached_property
    def _closed_head(self) -> Array:
        return self.log_closed(self.head + 1)

    def tilted(self, work: float) -> tuple[float, float, float]:
        """log F(o + x) at x = `work`, and the mean and variance of the law bₖ·xᵏ/F."""
        if self.is_delay:
            return self.load + work, work, work
        if (ratio := work / (self.last_speed - self.load)) >= 1:
            return math.inf, math.inf, math.inf
        if not self.head:
            total = -math.log1p(-(self.load + work) / self.last_speed)
            return total, ratio / (1 - ratio), ratio / (1 - ratio) ** 2
        k = np.arange(self.head + 1.0)
        logs = self._closed_head + xlogy(k, work)
        logs[-1] -= math.log1p(-ratio)
        probs = np.exp(logs - (total := log_sum(logs)))
        k[-1] += ratio / (1 - ratio)
        mean = float(probs @ k)
        return total, mean, float(probs @ (k - mean) ** 2 + probs[-1] * ratio / (1 - ratio) ** 2)

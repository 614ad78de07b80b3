"""Services that stop for repairs: the tails of a visit, and M/G/1 with jobs that wait while it is down.

The uptime is exponential at rate f, so each unit of work brings a Poisson number of repairs R. A stretch of
work then takes a real time whose transform at s is that of the work at s + f·(1 − E exp(−sR)).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from analytic._arrays import Array, Complex, series_product
from analytic._budget import spend
from analytic._derived import quantile
from analytic._solution import Value, finite_moment, unavailable
from analytic._transforms import laplace, laplace_of_tail
from analytic.markov._laplace import invert_laplace
from scenarios import Deterministic, Duration, Empirical, Metric
from scenarios.internal import heaviest_tail

_METHOD = "M/G/1 with breakdowns"
_MOST_TERMS = 12_288
_ROUGHEST = 1e-6


def transform_at_server(name: str, s: Complex, pause: Complex) -> Complex:
    """Where to take the transform of a visit's work, for the part of it that the metric `name` counts."""
    return {"p_sojourn_over": s + pause, "p_wait_over": pause, "service_level": 0 * s}[name]


def tail(
    transform: Callable[[Complex], Complex], time: float, accuracy: float, method: str, *steps: Duration
) -> Value:
    """P(T > time) from E exp(−sT). Any fixed times among the `steps` that make up T put ripples in it."""
    fixed = [step.mean for step in steps if isinstance(step, Deterministic | Empirical)]
    terms = int(min(max(192, 10 * time / min(fixed, default=math.inf)), _MOST_TERMS))

    def of_tail(s: Complex) -> Complex:
        spend("inverting the transform of a time", 3e-5 * len(s))
        return (1 - transform(s)) / s

    value, error = invert_laplace(of_tail, time, accuracy=accuracy, min_terms=terms, max_terms=_MOST_TERMS)
    is_exact = error <= max(accuracy, _ROUGHEST)
    reason = None if is_exact else "the tail has a jump or a corner too near this time"
    return Value(np.clip(value, 0, 1), is_exact, method, error, reason)


@dataclass(frozen=True)
class Breakdowns:
    """One server with Poisson arrivals that go on while it is down.

    A service and its repairs make one longer service C. A job waits as in M/C/1 and, if the server can fail
    while idle, for the rest of a repair as often as the server is down. The jobs present are distributed as
    the arrivals during a sojourn.
    """

    arrival_rate: float
    service: Duration
    fail_rate: float
    repair: Duration
    fails_when_idle: bool

    @property
    def _stretch(self) -> float:
        return 1 + self.fail_rate * self.repair.mean

    @property
    def _load(self) -> float:
        return self.arrival_rate * self.service.mean * self._stretch

    def value(self, metric: Metric, accuracy: float) -> Value:
        rate = self.arrival_rate
        match metric.name:
            case "jobs" | "sojourn" | "waiting" | "wait":
                jobs = self._moment(1) - rate * self.service.mean * metric.name.startswith("wait")
                value = jobs if metric.name in ("jobs", "waiting") else jobs / rate
            case "jobs_var":
                value = second if math.isinf(second := self._moment(2)) else second - self._moment(1) ** 2
            case "jobs_moment":
                value = self._moment(metric.order)
            case "p_jobs":
                return self._probability(metric.counts[0])
            case "p_sojourn_over" | "p_wait_over":
                return self._tail(metric, accuracy)
            case "service_level":
                late = self._tail(metric, accuracy)
                return replace(late, value=1 - float(late))
            case "wait_quantile" | "sojourn_quantile":
                scale = self.service.mean * self._stretch / (1 - self._load)
                return quantile(metric, lambda over: self._tail(over, accuracy), scale, accuracy)
            case _:
                return unavailable("it follows from the traffic equations")
        return Value(value, True, _METHOD)

    def _transform(self, name: str, s: Complex) -> Complex:
        stretch = 1 + self.fail_rate * laplace_of_tail(self.repair, s)
        work = self.arrival_rate * stretch * laplace_of_tail(self.service, s * stretch)
        line = (1 - self._load) / (1 - work)
        rest_of_repair = stretch / self._stretch if self.fails_when_idle else 1
        return line * rest_of_repair * laplace(self.service, transform_at_server(name, s, s * (stretch - 1)))

    def _tail(self, metric: Metric, accuracy: float) -> Value:
        if metric.time:
            transform = partial(self._transform, metric.name)
            return tail(transform, metric.time, accuracy, _METHOD, self.service, self.repair)
        prompt = (1 - self._load) / (self._stretch if self.fails_when_idle else 1)
        unbroken = float(laplace(self.service, self.fail_rate).real)
        share = {"p_sojourn_over": 0, "p_wait_over": unbroken, "service_level": 1}[metric.name]
        return Value(1 - prompt * share, True, _METHOD)

    def _probability(self, jobs: int) -> Value:
        """By Cauchy's formula, on a circle so small that the higher terms add less than 1e-14."""
        points = 8 * (jobs + 1)
        spend(f"the probability of {jobs:,} jobs", 3e-5 * points)
        turns, radius = np.arange(points) / points, 1e-14 ** (1 / points)
        values = self._transform(
            "p_sojourn_over", self.arrival_rate * (1 - radius * np.exp(2j * np.pi * turns))
        )
        value = (values * np.exp(-2j * np.pi * jobs * turns)).mean().real / radius**jobs
        return Value(max(value, 0), True, _METHOD, 1e-13 / (1 - self._load))

    @np.errstate(over="ignore", invalid="ignore")
    def _moment(self, order: int) -> float:
        """E[jobs^order], by power series in −s/λ. Their terms are all positive."""
        if heaviest_tail(self.service, self.repair) <= order + 1:
            return math.inf
        k = np.arange(order + 2)
        factorials, rate = np.cumprod(np.maximum(k, 1.0)), self.arrival_rate
        work, repair = (
            np.array([1, *(time.moment(int(j)) * rate**j for j in k[1:])]) / factorials
            for time in (self.service, self.repair)
        )
        stretched = (k == 1) + self.fail_rate / rate * repair * (k > 0)
        whole = _composed(work, stretched)
        wait = _composed(np.ones(len(k)), np.r_[0, whole[2:], 0] / (1 - self._load))
        sojourn = series_product(whole, wait)
        if self.fails_when_idle:
            sojourn = series_product(sojourn, stretched[1:] / self._stretch)
        return finite_moment(_composed(sojourn, (k > 0) / factorials)[order] * factorials[order])


def _composed(outer: Array, inner: Array) -> Array:
    """The series of outer(inner(x)), where inner(0) = 0."""
    result = np.zeros(len(inner))
    for term in outer[::-1]:
        result = series_product(result, inner)
        result[0] += term
    return result

"""The wait and sojourn time of one tagged job, from a finite chain that follows it until it leaves."""

from functools import cached_property

import numpy as np

from analytic._arrays import EPSILON, Array, Complex, Mask, Sparse, poisson_bound, poisson_probs
from analytic._budget import can_afford, spend
from analytic._solution import Value
from analytic.markov._laplace import invert_laplace
from scenarios import Metric

ROUGH = 1e-6
"""A probability is not called exact with a larger error than this, unless `accuracy` is larger still."""
TOO_LONG = "the time is too long beside the shortest times for the solver's precision"


class TaggedChain:
    """A job that is still present at t with probability start·exp(generator·t)·weights.

    `runs` marks the states in which it is in service, which must be few enough for a dense inverse.
    """

    def __init__(self, start: Array, generator: Sparse, weights: Array, runs: Mask) -> None:
        self._start, self._generator, self._weights, self._runs = start, generator, weights, runs

    def value(self, metric: Metric, error: float, accuracy: float) -> Value:
        """`p_sojourn_over`, `p_wait_over` or `service_level`, where the chain itself has this `error`."""
        if self._runs.all() and metric.name != "p_sojourn_over":
            return Value(float(metric.name == "service_level"), True, "no job ever waits")
        if metric.name == "service_level":
            later, own, method = self._start_tail.at(metric.time)
            value = self._start[self._runs].sum() + self._start_tail.at(0)[0] - later
        else:
            tail = self._wait_tail if metric.name == "p_wait_over" else self._sojourn_tail
            value, own, method = tail.at(metric.time)
        reason = TOO_LONG if error + own > max(ROUGH, accuracy) else None
        return Value(min(max(value, 0), 1), not reason, f"tagged job, by {method}", error + own, reason)

    @cached_property
    def _sojourn_tail(self) -> "_Tail":
        return _Tail(self._start, self._generator, self._weights)

    @cached_property
    def _wait_tail(self) -> "_Tail":
        """The chain with the time in which the job runs cut out."""
        from scipy.sparse import csr_array

        runs, waits = self._runs, ~self._runs
        spend("the tagged job's wait", float(runs.sum()) ** 3 / 5e9, 50 * float(runs.sum()) ** 2)
        running, waiting = self._generator[runs], self._generator[waits]
        stops = csr_array(np.linalg.inv(-running[:, runs].toarray()).clip(0)) @ running[:, waits]
        generator = waiting[:, waits] + waiting[:, runs] @ stops
        return _Tail(self._start[waits] + self._start[runs] @ stops, generator, self._weights[waits])

    @cached_property
    def _start_tail(self) -> "_Tail":
        """The chance that the job starts later than t. One that is lost while it waits never starts."""
        from scipy.sparse.linalg import spsolve

        waits = ~self._runs
        waiting = self._generator[waits]
        spend("the tagged job's start", len(self._start) * 1e-5)
        will_start = spsolve(-waiting[:, waits].tocsc(), waiting[:, self._runs].sum(axis=1))
        return _Tail(self._start[waits], waiting[:, waits], np.atleast_1d(will_start))


class _Tail:
    """start·exp(generator·t)·weights, by whichever of two methods is cheaper at t."""

    def __init__(self, start: Array, generator: Sparse, weights: Array) -> None:
        from scipy.sparse import eye_array

        self._start, self._generator, self._weights = start, generator.tocsc(), weights
        self._pace = float(-generator.diagonal().min())
        self._step = (eye_array(len(start)) + generator / self._pace).tocsr()
        self._after_steps: list[float] = []
        self._left = weights
        self._seconds_per_step = 8e-6 + generator.nnz / 1e9
        self._seconds_per_point = 5e-4 + len(start) * 7e-6 + generator.nnz / 1e7

    def at(self, time: float) -> tuple[float, float, str]:
        """The value, its error and the method."""
        mean = self._pace * time
        steps, stiffness = int(poisson_bound(mean)), 4 * EPSILON * mean
        seconds = max(steps - len(self._after_steps), 0) * self._seconds_per_step
        if seconds <= 400 * self._seconds_per_point and can_afford(seconds):
            spend("the tagged job's journey", seconds)
            method, value, error = "uniformisation", self._uniformised(mean, steps), 1e-20
        else:
            method = "Laplace inversion"
            value, error = invert_laplace(self._transform, time, accuracy=1e-10 + stiffness, max_terms=768)
        return value, error + stiffness * abs(value), method

    def _uniformised(self, mean: float, steps: int) -> float:
        """A Poisson mixture over the number of steps of length 1/pace, of which under 1e-20 is left out."""
        while len(self._after_steps) < steps:
            self._after_steps.append(float(self._start @ self._left))
            self._left = self._step @ self._left
        poisson = poisson_probs(np.arange(steps), mean)
        return float(poisson @ self._after_steps[:steps] / poisson.sum())

    def _transform(self, points: Complex) -> Complex:
        """∫ exp(−st)·tail(t) dt at each s."""
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        spend("the tagged job's journey", len(points) * self._seconds_per_point)
        identity = eye_array(len(self._start), format="csc")
        solves = (splu(s * identity - self._generator).solve(self._weights + 0j) for s in points)
        return np.array([self._start @ solved for solved in solves])

"""Laws of counts and of times, and the metrics that are read off them."""

from dataclasses import dataclass

import numpy as np

from analytic._arrays import Array, poisson_bound, poisson_probs
from scenarios import Metric

COUNT_LAWS = ("p_jobs", "p_state", "jobs_var", "jobs_moment")
"""The metrics that need the law of a number of jobs."""


def of_law(metric: Metric, probs: Array) -> float:
    """`p_jobs`, `jobs_var` or `jobs_moment`."""
    jobs = np.arange(len(probs), dtype=float)
    if metric.name == "p_jobs":
        return float(probs[metric.counts[0]]) if metric.counts[0] < len(probs) else 0.0
    return float(probs @ (jobs**metric.order if metric.order else (jobs - probs @ jobs) ** 2))


@dataclass(frozen=True)
class Steps:
    """A time that is a random number of exponential steps, each at `rate`."""

    rate: float
    beyond: Array
    """P(more than j steps), which is 0 past the end."""

    def outlasts(self, time: float) -> float:
        mean = self.rate * time
        steps = np.arange(int(min(len(self.beyond), poisson_bound(mean))))
        return min(float(poisson_probs(steps, mean) @ self.beyond[: len(steps)]), 1.0)

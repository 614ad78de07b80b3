"""The groups of metrics that the solvers treat alike."""

from scenarios import Metric

TAILS = ("p_sojourn_over", "p_wait_over", "service_level")
"""The probabilities that one job's time passes a limit, or stays within it."""
TIME_LAWS = (*TAILS, "sojourn_quantile", "wait_quantile")
"""The metrics that need the distribution of such a time."""

_ORDERS = {"jobs": 1, "waiting": 1, "sojourn": 1, "wait": 1, "jobs_var": 2}


def order_of(metric: Metric) -> int:
    """The power of the number of jobs by which a state counts in a metric."""
    return metric.order or _ORDERS.get(metric.name, 0)

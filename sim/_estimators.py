"""From raw sums to metrics, for every system and engine."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios import Metric, Scenario
from sim._engine import Sums

Array = NDArray[np.float64]

OWN = "own"
"""The metric's own sum: the one under the metric itself, or else under its name."""


def _ratio(top: Array, bottom: Array) -> Array:
    return top / bottom


def _variance(area: Array, time: Array, squared: Array) -> Array:
    return np.maximum(squared / time - (area / time) ** 2, 0)


def _power(finished: Array, time: Array, stayed: Array, visits: Array) -> Array:
    return (finished / time) / (stayed / visits)


_PER_TIME = _ratio, (OWN, "time")
_ESTIMATORS: dict[str, tuple[Callable[..., Array], tuple[str, ...]]] = {
    "jobs_var": (_variance, ("jobs", "time", "jobs_squared")),
    "sojourn": (_ratio, ("stayed", "visits")),
    "wait": (_ratio, ("waited", "visits")),
    "p_sojourn_over": (_ratio, (OWN, "visits")),
    "utilization": (_ratio, ("busy", "capacity")),
    "power": (_power, ("throughput", "time", "stayed", "visits")),
    "busy_period": (_ratio, ("busy_time", "busy_periods")),
    "p_busy_period_over": (_ratio, (OWN, "busy_periods")),
    "mttf": (_ratio, ("lifetime", "lives")),
    "reliability": (_ratio, (OWN, "lives")),
}
"""Every other metric is its own sum per unit of time."""


def read(sums: Sums, scenario: Scenario, metrics: Sequence[Metric]) -> Array:
    """A row for each metric, with the sums that it needs."""
    rows = np.zeros((len(metrics), 4))
    for row, metric in zip(rows, metrics, strict=True):
        place = scenario._place_index[metric.place] if metric.place else -1
        for i, key in enumerate(_ESTIMATORS.get(metric.name, _PER_TIME)[1]):
            value: Any = sums[key] if key != OWN else sums[metric if metric in sums else metric.name]
            row[i] = value[place] if isinstance(value, np.ndarray) else value
    return rows


def estimate(metric: Metric, sums: Array) -> Array:
    """The metric from rows of `read`, along the last axis. It is NaN where nothing was observed."""
    function, keys = _ESTIMATORS.get(metric.name, _PER_TIME)
    with np.errstate(all="ignore"):
        values = function(*np.moveaxis(sums, -1, 0)[: len(keys)])
    return np.where(np.isfinite(values), values, np.nan)

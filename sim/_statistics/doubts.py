"""The reasons for which a standard error cannot be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scenarios import Metric, Scenario
from sim._engine import Only
from sim._statistics.estimators import Array, estimate

ENOUGH_SEEN = 400
"""How often each kind of event that matters must occur in a run, for times with moderate tails."""

_FINITE_VARIANCE_ABOVE = {"probability": 2, "rate": 2, "mean": 4, "variance": 6}
"""The moments that the times need. Over a long time T a queue builds an area like T², and T³ when squared."""


@dataclass(frozen=True)
class Doubt:
    """Why a standard error cannot be trusted."""

    reason: str
    factor: float
    """About how many times as many events would remove the doubt; infinite if none would."""
    is_own: bool = False
    """Whether the run is sound, and only this metric varied too little."""
    bounds: tuple[float, float] | None = None
    """Where the metric then lies all the same."""


def has_settled(values: Array, correlation: float, drift: float) -> bool:
    """Whether segments look alike and independent, for values by metric, replication and segment.

    Neighbours must be correlated less than `correlation`, and the first segments must be within `drift`
    standard errors of the rest. Ranks keep one wild segment from deciding either.
    """
    for series in values:
        if (scores := _scores(series)) is None:
            continue
        if np.mean(scores[:, 1:] * scores[:, :-1]) > correlation:
            return False
        if abs(scores[:, 0].mean()) * math.sqrt(len(scores)) > drift:
            return False
    return True


def _scores(series: Array) -> Array | None:
    """Ranks with a mean of 0 and a variance of 1. None if a value is missing or most are the same."""
    rounded = np.round(series / (np.max(np.abs(series)) or 1), 9)
    levels, level, counts = np.unique(rounded, return_inverse=True, return_counts=True)
    if np.isnan(levels).any() or counts.max() > 0.8 * series.size:
        return None
    if series.ndim > 1 and counts.max() > series.size / 2:
        return None
    ranks = (np.cumsum(counts) - counts / 2)[level].reshape(series.shape)
    return (ranks - ranks.mean()) / ranks.std()


def starts_apart(values: Array, is_loaded: NDArray[np.bool_]) -> Doubt | None:
    """Whether the loaded replications still differ from the others, for values by metric and replication."""
    loaded, empty = int(is_loaded.sum()), int((~is_loaded).sum())
    for series in values if loaded and empty else ():
        scores = _scores(series)
        if scores is not None and abs(scores[is_loaded].mean()) * math.sqrt(loaded * len(series) / empty) > 4:
            reason = (
                "replications that start empty and loaded do not meet, so the system may have two regimes"
            )
            return Doubt(reason, 4)
    return None


def kind_of(metric: Metric) -> str:
    """A quantile is as well behaved as the share of visits beyond it."""
    return "probability" if metric.share else metric.kind


def few_beyond(metric: Metric, visits: float) -> Doubt | None:
    """A quantile needs enough visits on either side."""
    count = visits * min(metric.share, 1 - metric.share)
    reason = f"the run saw {count:,.0f} visits beyond this quantile, and needs {ENOUGH_SEEN}"
    return Doubt(reason, 1.5 * ENOUGH_SEEN / max(count, 1)) if count < ENOUGH_SEEN else None


def turnover(scenario: Scenario, jobs: float) -> float:
    """The events that a warm-up needs, for the jobs present to be replaced several times over.

    Where many jobs are served at once, the start fades too smoothly for any test of drift to see it.
    """
    scv = max((time.scv for time in scenario.facts.durations), default=1.0)
    return 15 * max(jobs, 1) * (1 + min(scv, 10))


def unsettled(jobs: Array) -> Doubt:
    reason = "the replications are too short to reach a steady state"
    if np.mean(np.diff(jobs) > 0) > 0.95:
        reason += ", if there is one: the jobs kept piling up"
    return Doubt(reason, 4)


def heavy_tail(scenario: Scenario, metric: Metric) -> Doubt | None:
    if metric.terms:
        return next(filter(None, (heavy_tail(scenario, term) for term, _ in metric.terms)), None)
    index = scenario.facts.tail_index(metric)
    needed = 2 * metric.order + 2 if metric.order else _FINITE_VARIANCE_ABOVE[kind_of(metric)]
    if index > needed:
        return None
    return Doubt(
        f"it rests on times with a tail index of {index:.3g}, so it has no finite variance", math.inf
    )


def shortage(scenario: Scenario, counts: Mapping[str, float], name: str, kind: str) -> Doubt | None:
    """Too few of some event that matters to the metrics of this name and kind.

    A time whose moments come from rare, long values takes more draws.
    """
    seen = {what: n for what, n in counts.items() if not isinstance(what, Only) or name in what.names}
    if not seen:
        return None
    order = 2 if kind in ("mean", "variance") else 1
    spreads = (time.moment(2 * order) / time.moment(order) ** 2 for time in scenario.facts.durations)
    needed = max([ENOUGH_SEEN, *(10 * spread for spread in spreads if spread < math.inf)])
    what, count = min(seen.items(), key=lambda item: item[1])
    if count >= needed:
        return None
    reason = f"the run saw {count:,.0f} {what}, and needs {needed:,.0f}"
    if scenario.system == "cluster" and not scenario.run.rare_events:
        reason += "; for rare failures set rare_events = true under [run]"
    return Doubt(reason, 1.5 * needed / max(count, 1))


def rarity(metric: Metric, sums: Array, chances: float) -> Doubt | None:
    """The metric's own event must show in nearly every replication, and so must its opposite.

    If it doesn't, it is surely rare. The bound is the rule of three with much to spare for clusters: ten
    times what was seen, and 100 in as many `chances` as the run had of its rarest kind of event.
    """
    values = estimate(metric, sums)
    is_informative = np.isfinite(values) & (values != 0)
    if metric.kind == "probability":
        # A service level that is really 1 scatters to both sides of it, by the jobs present at the ends.
        is_informative &= values < 1 - 1e-12
    if (count := int(is_informative.sum())) >= 0.95 * len(values):
        return None
    reason = f"its event showed in only {count} of {len(values)} replications"
    if not count:
        reason = "it never varied, so it is certain or its event is too rare for this run"
    bounds, mean = None, float(values.mean())
    if metric.kind == "probability" and not math.isnan(mean):
        reach = min(10 * min(mean, abs(1 - mean)) + 100 / chances, 1)
        bounds = (0.0, reach) if mean < 0.5 else (1 - reach, 1.0)
    elif metric.kind == "rate" and mean >= 0:
        bounds = 0.0, 10 * mean + 1000 / float(sums[:, 1].sum())
    return Doubt(reason, max(2, 5 * len(values) / max(count, 1)), True, bounds)

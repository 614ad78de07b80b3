"""What independent replications say about each metric."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

import numpy as np

from scenarios import Metric, Scenario
from scenarios.internal import parts
from sim._statistics import doubts
from sim._statistics.doubts import Doubt
from sim._statistics.estimators import Array, estimate
from sim._statistics.quantiles import Distribution, Times
from sim._statistics.weights import Regressors, Trace, Weights, fit

SEGMENTS = 10
"""A replication reports its sums in this many parts, to cut off the warm-up and see whether it was enough."""

LOAD = Metric("jobs", is_asked=False)
"""Always measured, since it shows a slow start that a rate would hide."""


@dataclass(frozen=True)
class Outcome:
    sums: Array
    """By stretch, metric and sum. A segment is one stretch, or several where many controls are fitted."""
    seen: dict[str, float]
    completions: float
    time: float
    is_loaded: bool = False
    times: Mapping[tuple[str, str | None], Times] = field(default_factory=dict)
    """The histograms, by the name and place of a quantile."""
    controls: Trace | None = None


@dataclass(frozen=True)
class Statistic:
    value: float
    std_error: float
    freedom: float
    doubt: Doubt | None = None


@dataclass(frozen=True)
class Sample:
    statistics: dict[Metric, Statistic]
    events: int
    is_settled: bool = True
    """Whether the replications were long enough to forget their start."""
    completions: int = 0
    time: float = math.nan
    """The simulated time in all."""
    seconds: float = field(default=0.0, compare=False)
    notes: tuple[str, ...] = ()
    """What could not be tested."""
    weights: Weights | None = field(default=None, compare=False)
    """Fitted to this run, for the next."""
    variance_left: Mapping[Metric, float] = field(default_factory=dict, compare=False)
    """About how the next run's variance will compare with this one's at the same length, by those weights."""


def summarise(
    scenario: Scenario,
    metrics: Sequence[Metric],
    outcomes: Sequence[Outcome],
    events: int,
    weights: Weights | None = None,
) -> Sample:
    """The outcomes have the sums of `parts(metrics)`. `weights` come from another run."""
    run = _Run(scenario, parts(metrics), outcomes, events / len(outcomes) / SEGMENTS, weights)
    seen = Counter[str]()
    for outcome in outcomes:
        seen.update(outcome.seen)
    shortage = cache(partial(doubts.shortage, scenario, seen))

    statistics, without = {}, {}
    for i, metric in enumerate(run.metrics):
        value, error, without[metric] = run.estimate(i)
        doubt = (
            doubts.heavy_tail(scenario, metric) or shortage(metric.name, doubts.kind_of(metric)) or run.doubt
        )
        if metric.share:
            doubt = doubt or doubts.few_beyond(metric, run.distributions[metric].visits)
        else:
            doubt = doubt or doubts.rarity(metric, run.plain[:, i], min(seen.values(), default=events))
        statistics[metric] = Statistic(value, error, len(outcomes) - 1, doubt)
    for metric in metrics:
        if metric.terms:
            statistics[metric] = _reward(metric, statistics, without)

    completions = round(sum(outcome.completions for outcome in outcomes))
    time = sum(outcome.time for outcome in outcomes)
    return Sample(statistics, events, not run.doubt, completions, time, **run.refit())


def _reward(
    metric: Metric, statistics: Mapping[Metric, Statistic], without: Mapping[Metric, Array]
) -> Statistic:
    terms = [(statistics[term], weight) for term, weight in metric.terms]
    doubt = max((found.doubt for found, _ in terms if found.doubt), key=lambda d: d.factor, default=None)
    return Statistic(
        sum(weight * found.value for found, weight in terms),
        _spread(np.sum([weight * without[term] for term, weight in metric.terms], axis=0)),
        terms[0][0].freedom,
        doubt and Doubt(doubt.reason, doubt.factor),
    )


def _spread(without: Array) -> float:
    """The jackknife's standard error, from the estimates that leave out each replication in turn."""
    return float(np.std(without) * math.sqrt(len(without) - 1))


def _jackknife(metric: Metric, sums: Array) -> tuple[float, Array]:
    total = sums.sum(axis=0)
    return float(estimate(metric, total)), estimate(metric, total - sums)


class _Run:
    """The sums of a run without their warm-up, plain and with the controls subtracted."""

    def __init__(
        self,
        scenario: Scenario,
        metrics: list[Metric],
        outcomes: Sequence[Outcome],
        segment: float,
        weights: Weights | None,
    ) -> None:
        """`segment` is the events of one."""
        self.metrics, self._outcomes = metrics, outcomes
        self._sums = np.array([outcome.sums for outcome in outcomes])
        traces = [outcome.controls for outcome in outcomes if outcome.controls]
        self._regressors = Regressors(traces) if traces else None
        self.distributions: dict[Metric, Distribution] = {}
        for self._warm_up, correlation, drift in (1, 0.2, 4), (3, 0.4, 5):
            self._place_quantiles()
            corrections = weights.corrections(self._regressors) if weights and self._regressors else None
            versions = [self._sums] if corrections is None else [self._sums, self._sums - corrections]
            segments = [
                sums.reshape(len(sums), SEGMENTS, -1, *sums.shape[2:]).sum(axis=2) for sums in versions
            ]
            values = np.concatenate(list(map(self._values, segments)))
            jobs = float(np.nan_to_num(values[metrics.index(LOAD), :, -1]).mean())
            is_long_enough = self._warm_up * segment >= doubts.turnover(scenario, jobs)
            if is_settled := is_long_enough and doubts.has_settled(
                values[:, :, self._warm_up :], correlation, drift
            ):
                break
        self.plain, self._controlled = (segments[i][:, self._warm_up :].sum(axis=1) for i in (0, -1))
        is_loaded = np.array([outcome.is_loaded for outcome in outcomes])
        self.doubt = doubts.starts_apart(self._values(self.plain), is_loaded)
        if not (self.doubt or is_settled):
            self.doubt = doubts.unsettled(values[metrics.index(LOAD)])

    def _values(self, sums: Array) -> Array:
        return np.array([estimate(metric, sums[..., i, :]) for i, metric in enumerate(self.metrics)])

    def _place_quantiles(self) -> None:
        each = self._sums.shape[1] // SEGMENTS
        pooled = {
            key: Distribution([outcome.times[key] for outcome in self._outcomes], each * self._warm_up)
            for key in self._outcomes[0].times
        }
        for i, metric in enumerate(self.metrics):
            if metric.share:
                times = self.distributions[metric] = pooled[metric.name, metric.place]
                self._sums[:, :, i, :2] = times.sums(times.quantile(metric.share), each * SEGMENTS)

    def estimate(self, i: int) -> tuple[float, float, Array]:
        """The value of metric i, its standard error, and the values that leave out each replication."""
        metric = self.metrics[i]
        plain, plain_without = _jackknife(metric, self.plain[:, i])
        value, without = _jackknife(metric, self._controlled[:, i])
        # The plain estimate is tested too: the controls may only take out what can be noise.
        if self.doubt or not abs(value - plain) <= 5 * _spread(without - plain_without):
            value, without = plain, plain_without
        if metric.kind == "rate" and value > 0 and _spread(without) < 1e-9 * value:
            # Without chance, every replication can gain or lose the same event at its ends.
            return value, len(without) / self.plain[:, i, 1].sum(), without
        if metric.kind == "probability":
            value = float(np.clip(value, 0, 1))
        if not metric.share:
            return value, _spread(without), without
        times, share, error = self.distributions[metric], metric.share + value - plain, _spread(without)
        time_error = times.error(share, error)
        return times.quantile(share), time_error, without * (time_error / error if error else 0.0)

    def refit(self) -> dict[str, Any]:
        if not self._regressors:
            return {}
        total = self.plain.sum(axis=0)
        steps = total[:, None] * (1 + 1e-6 * np.eye(total.shape[1]))  # by metric, the sum that moves, and sum
        changes = self._values(steps.swapaxes(0, 1)) - self._values(total)[:, None]
        slopes = np.nan_to_num(changes / np.where(total, 1e-6 * total, np.inf))
        is_variance = np.array([metric.kind == "variance" for metric in self.metrics])
        fitted = fit(self._regressors, self._sums, slopes, is_variance, self._sums.shape[1] // SEGMENTS)
        if (
            self.doubt or not fitted
        ):  # before a run settles, nothing tells what the controls will do in the end
            return {
                "weights": fitted and fitted[0],
                "variance_left": dict.fromkeys(self.metrics, 0.0 if self.doubt else 1.0),
            }
        left = {}
        for i, metric in enumerate(self.metrics):
            plain, now = (
                _spread(_jackknife(metric, sums[:, i])[1]) for sums in (self.plain, self._controlled)
            )
            left[metric] = min(fitted[1][i] * (plain / now) ** 2, 1.0) if now > 0 else 1.0
        return {"weights": fitted[0], "variance_left": left}

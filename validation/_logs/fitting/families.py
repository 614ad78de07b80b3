"""The simplest family of distributions that fits a sample of durations."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy import stats

from scenarios import Duration, InputError
from scenarios.internal import AnyDuration
from validation._logs.laws import law_of
from validation._logs.log import Floats, Mask
from validation._logs.samples import FEWEST, Scores, means_over_time

_FITS = 0.01
"""The least p-value of a family that fits."""
_ALARM = 1e-4
"""The p-value below which drift or correlation is remarked on."""
_MOST_VALUES = 30_000
"""More would only refuse families for differences that no queue feels."""
_SLICES = 100
_DURATIONS: TypeAdapter[Duration] = TypeAdapter(AnyDuration)


class Fitted(NamedTuple):
    table: dict[str, Any]
    """As a scenario file has it."""
    comment: str
    """On the goodness of fit."""
    size: int
    distance: float | None = None
    p_value: float | None = None


def rounded(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def fit_duration(values: Floats, tick: float) -> Fitted:
    """Families with one parameter are tried first, then those with two, then the values themselves.

    Each keeps the sample's mean, which sets the load.
    """
    count, mean = len(values), rounded(max(float(values.mean()), tick / 2, 1e-12))
    if count < FEWEST:
        return Fitted({"mean": mean}, f"only {count} values, so the family is a guess", count)
    if np.ptp(values) <= 2.04 * tick + 1e-9 * mean and (mean > 5 * tick or not np.ptp(values) > tick / 2):
        return Fitted({"kind": "deterministic", "mean": mean}, f"all {count:,} values are alike", count)
    rng = np.random.default_rng(0)
    sample = np.sort(rng.choice(values, _MOST_VALUES, replace=False) if count > _MOST_VALUES else values)
    smooth = np.abs(sample + tick * (rng.random(len(sample)) - 0.5))  # undo the ties and zeros of rounding
    closest = (math.inf, "")
    for tables in _candidates(np.maximum(smooth / mean, 1e-12), mean):
        tried = [(*result, table) for table in tables if (result := _test(smooth, table))]
        if not tried:
            continue
        distance, p_value, table = min(tried, key=lambda one: one[0])
        kind = table.get("kind", "exponential")
        if p_value >= _FITS:
            comment = (
                f"{kind} fits {count:,} values: Kolmogorov-Smirnov distance {distance:.2g}, p = {p_value:.2g}"
            )
            return Fitted(table, comment, count, distance, p_value)
        closest = min(closest, (distance, kind))
    slices = [rounded(max(part, 0)) for part in means_over_time(np.sort(values), _SLICES)]
    comment = (
        f"no family fits {count:,} values (the closest is {closest[1]}, at a Kolmogorov-Smirnov distance of "
        f"{closest[0]:.2g}), so these are the means of {len(slices)} equal slices"
    )
    return Fitted({"kind": "empirical", "values": slices}, comment, count)


def _candidates(units: Floats, mean: float) -> Iterator[list[dict[str, Any]]]:
    """Groups of equally simple laws, fitted to a sample that was scaled to a mean of 1."""
    yield [{"mean": mean}]
    shape = float(stats.gamma.fit(units, floc=0)[0])
    if round(shape) > 1 and abs(round(shape) / shape - 1) < 4 / math.sqrt(len(units)):
        yield [{"kind": "erlang", "phases": round(shape), "mean": mean}]
    weibull = max(float(stats.weibull_min.fit(units[:: 1 + len(units) // 5000], floc=0)[0]), 0.05)
    spreads = {
        "gamma": 1 / shape,
        "lognormal": math.expm1(min(stats.lognorm.fit(units, floc=0)[0], 5) ** 2),
        "weibull": math.gamma(1 + 2 / weibull) / math.gamma(1 + 1 / weibull) ** 2 - 1,
        "hyperexponential": float(units.var()),
    }
    half = mean * float(np.ptp(units)) / 2
    low = max(mean - half, 0)
    yield [
        *({"kind": kind, "mean": mean, "scv": rounded(scv, 4)} for kind, scv in spreads.items()),
        {"kind": "uniform", "low": rounded(low), "high": rounded(2 * mean - low)},
        {"kind": "pareto", "mean": mean, "shape": rounded(1 / max(1 - float(units.min()), 1e-9), 4)},
    ]
    if units.var() > 1:
        share, short, long = _two_exponentials(units / units.mean())
        rates = [rounded(1 / short / mean), rounded(1 / long / mean)]
        yield [{"kind": "hyperexponential", "probs": [share, rounded(1 - share, 9)], "rates": rates}]


def _two_exponentials(units: Floats) -> tuple[float, float, float]:
    """The share of the shorter one, and both means, by the EM algorithm."""
    share, short, long = 0.7, 0.4, 2.4
    for _ in range(200):
        odds = (1 - share) / share * short / long * np.exp(np.minimum(units * (1 / short - 1 / long), 600))
        weights = 1 / (1 + odds)
        share = min(max(float(weights.mean()), 1e-6), 1 - 1e-6)
        short = max(float(weights @ units) / len(units) / share, 1e-9)
        long = max((1 - share * short) / (1 - share), short)
    return rounded(share, 6), short, long


def _test(values: Floats, table: dict[str, Any]) -> tuple[float, float] | None:
    """Kolmogorov and Smirnov's distance and its p-value, or None for a law that cannot be."""
    try:
        law = law_of(_DURATIONS.validate_python(table))
    except (InputError, ValueError):
        return None
    result = stats.ks_1samp(values, law.up_to, method="asymp")
    return float(result.statistic), float(result.pvalue)


def fit_patience(waits: Floats, has_left: Mask, tick: float) -> Fitted:
    """A job that was served shows only that its patience was longer than its wait."""
    left, stayed = np.maximum(waits[has_left], tick / 2), waits[~has_left & (waits > 0)]
    mean = float(left.sum() + stayed.sum()) / len(left)
    basis = f"{len(left):,} jobs that gave up and {len(stayed):,} that waited and were served"
    if len(left) >= FEWEST and np.ptp(left) <= 2.04 * tick + 1e-9 * mean:
        return Fitted({"kind": "deterministic", "mean": rounded(left.mean())}, f"from {basis}", len(left))
    if len(left) < FEWEST:
        return Fitted({"mean": rounded(mean)}, f"from {basis}, so the family is a guess", len(left))
    step = 1 + (len(left) + len(stayed)) // _MOST_VALUES
    left, stayed = left[::step] / mean, stayed[::step] / mean
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(left, right=stayed), 1, floc=0, scale=1)

    def likelihood(law: Any) -> float:
        return float(law.logpdf(left).sum() + law.logsf(stayed).sum())

    weibull = stats.weibull_min(shape, scale=scale)
    gain = likelihood(weibull) - likelihood(stats.expon(scale=(left.sum() + stayed.sum()) / len(left)))
    p_value = float(stats.chi2.sf(2 * gain, 1))
    scv = min(max(weibull.var() / weibull.mean() ** 2, 1e-6), 1e5)
    table = {"kind": "weibull", "mean": rounded(mean * weibull.mean()), "scv": rounded(scv, 4)}
    comment = f"from {basis}; exponential against Weibull has p = {p_value:.2g}"
    return Fitted({"mean": rounded(mean)} if p_value >= _FITS else table, comment, len(left), None, p_value)


def doubts(values: Floats, tick: float, subject: str, are_gaps: bool) -> Iterator[str]:
    """What a scenario, whose times are independent and alike, leaves out."""
    if not (scores := Scores.of(values, tick)):
        return
    first = scores.correlation(1)
    is_correlated = scores.chance_of(first) < _ALARM
    if scores.chance_of_drift() < _ALARM and (not is_correlated or scores.correlation(10) > first / 2):
        means = means_over_time(values, max(min(20, len(values) // FEWEST), 2))
        low, high = (1 / max(means), 1 / max(min(means), 1e-300)) if are_gaps else (min(means), max(means))
        what = f"The arrival rate {subject}" if are_gaps else f"The mean service time {subject}"
        yield f"{what} drifts, from {low:.3g} to {high:.3g} over {len(means)} parts of the log."
    elif is_correlated:
        what = "gaps between arrivals" if are_gaps else "service times"
        yield f"The {what} {subject} are correlated: {first:.2f} between one and the next, by rank."

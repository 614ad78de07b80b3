"""Evidence on one kind of duration: its mean, its law and its independence."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from scenarios import Duration
from validation._logs.auditing.evidence import TOO_SHORT, Evidence, apart, untested
from validation._logs.findings import Curves
from validation._logs.laws import Law, law_of
from validation._logs.log import Floats, Ints
from validation._logs.samples import FEWEST, Scores, mean_test, means_over_time, shape_test

_SURELY_OFF = 1e-6
_UNITS = {
    24: "hours and days",
    60: "seconds and minutes, or minutes and hours",
    1000: "milliseconds and seconds",
    1440: "minutes and days",
    3600: "seconds and hours",
    86_400: "seconds and days",
}


@dataclass(frozen=True)
class Sample:
    """Durations in the order in which they were drawn."""

    place: str | None
    name: str
    subject: str
    """As in "services at `desk`"."""
    values: Floats
    slack: Floats
    rows: Ints
    allowance: float
    """How far rounding can have moved the mean."""

    def evidence(self, test: str, chance: float, message: str) -> Evidence:
        message = f"{self.subject} {message}"
        return Evidence("input", self.place, f"{self.name}_{test}", len(self.values), chance, message)


def judge(sample: Sample, duration: Duration, partners: dict[str, Floats]) -> Iterator[Evidence]:
    """`partners` are other durations, by what they are, that should have no bearing on these."""
    if len(sample.values) < FEWEST:
        yield untested("input", sample.place, sample.name, TOO_SHORT)
        return
    law = law_of(duration)
    yield (mean := _mean(sample, law))
    # A wrong mean is one fault. What is left to ask is whether the shape is wrong too.
    scale = sample.values.mean() / duration.mean if (mean.chance or 0) < _SURELY_OFF else 1.0
    yield _shape(sample, law, scale if scale > 0 else 1.0)
    if duration.scv:
        yield _independence(sample, partners)


def units_apart(ratio: float) -> str | None:
    """The two units whose mix-up would make a mean so many times too large or too small."""
    size = abs(math.log(ratio)) if ratio > 0 else 0
    return next((units for factor, units in _UNITS.items() if abs(size - math.log(factor)) < 0.3), None)


def _mean(sample: Sample, law: Law) -> Evidence:
    test = mean_test(sample.values, law, sample.allowance)
    observed, expected = float(sample.values.mean()), law.duration.mean
    message = f"have mean {apart(observed, expected)}"
    if (observed / expected - 1) * test.shift < test.shift**2 / 2:
        message = f"are {test.shift:+.1%} off their law on average, if the few longest are capped"
    elif abs(observed * expected - 1) < 4 * test.error + 0.02 < abs(expected - 1) / 3:
        message += "; was a rate taken for a mean?"
    elif units := units_apart(observed / expected):
        message += f"; were {units} mixed up?"
    picture = _course(means_over_time(sample.values), expected)
    evidence = sample.evidence("mean", test.chance, message)
    evidence = replace(evidence, observed=observed, expected=expected, picture=picture)
    return replace(evidence, error=test.error, allowance=sample.allowance / expected)


def _course(means: list[float], level: float) -> Curves:
    title, parts = "The mean in each part of the log", range(1, len(means) + 1)
    return Curves(title, "part", parts, means, [level] * len(means), has_bars=False)


def _shape(sample: Sample, law: Law, scale: float) -> Evidence:
    values, duration, count = sample.values / scale, law.duration, len(sample.values)
    margin = 0.0 if scale == 1 else 4 * math.sqrt(min(duration.scv, 100) / count)  # the scale is an estimate
    test = shape_test(values, sample.slack / scale + margin * np.abs(values), law)
    side, row = "at most" if test.is_short else "at least", None
    if test.many == 1:
        index = values.argmin() if test.is_short else values.argmax()
        row = int(sample.rows[index])
        what = (
            f"row {row} has {sample.values[index]:.6g}, far {'below' if test.is_short else 'above'} the law"
        )
    else:
        what = f"{test.many / count:.1%} are {side} {test.time * scale:.4g}, where it gives {test.share:.1%}"
    scv = float(values.var() / max(values.mean() ** 2, 1e-300))
    if math.isfinite(duration.scv) and abs(scv - duration.scv) > 0.05 * duration.scv + 1e-4:
        what += f". Their scv is {scv:.3g}, not {duration.scv:.3g}"
    kind = getattr(duration, "kind", "").replace("_", "-")
    message = f"do not follow their {kind} law{'' if scale == 1 else ', even at that mean'}: {what}"
    middle, slack = law.quantile(0.5), float(np.median(sample.slack))
    blur = float(law.up_to(middle + slack) - law.up_to(middle)) if duration.scv else 0.0
    evidence = replace(
        sample.evidence("law", test.chance, message), row=row, measure="share", parts=test.parts
    )
    picture = _histogram(sample.values, law, scale, float(sample.slack.min()) / 1.02)
    return replace(evidence, error=0.5 / math.sqrt(count), allowance=blur, picture=picture)


def _histogram(values: Floats, law: Law, scale: float, tick: float) -> Curves:
    top = 1.02 * max(float(np.quantile(values, 0.98)), scale * float(law.quantile(0.98)))
    is_rounded = tick > top / 1e6  # then a bar spans whole ticks, or the chart looks ragged
    width = math.ceil(top / 25 / tick) * tick if is_rounded else top / 25
    bounds = np.arange(math.ceil(top / width) + 2) * width - tick / 2 * is_rounded
    shares = np.histogram(values, bounds)[0] / len(values)
    expected = np.diff(law.up_to(bounds / scale))
    middles = (bounds[1:] + bounds[:-1]) / 2
    return Curves("The share of each length", "length", middles.tolist(), shares.tolist(), expected.tolist())


def _independence(sample: Sample, partners: dict[str, Floats]) -> Evidence:
    slack = float(sample.slack.mean())
    if not (scores := Scores.of(sample.values, slack)):
        reason = TOO_SHORT if np.ptp(sample.values) > 3 * slack else "the times are rounded too coarsely"
        return untested("input", sample.place, f"{sample.name}_independence", reason)
    lags = range(1, 11)
    correlations = [scores.correlation(lag) for lag in lags]
    picture = Curves(
        "Rank correlation with a later one", "how many later", lags, correlations, [0] * len(lags)
    )
    found = [
        (
            scores.chance_of(value),
            f"are correlated: {value:.2f} between one and the {which}, by rank",
            picture,
        )
        for which, value in zip(("next", "next but one"), correlations, strict=False)
    ]
    for what, values in partners.items():
        is_known = ~np.isnan(values)
        own = scores if is_known.all() else Scores.of(sample.values[is_known], slack)
        if own and (other := Scores.of(values[is_known], slack)):
            value = float(own.values @ other.values) / len(own.values)
            chance = own._replace(allowance=own.allowance + other.allowance).chance_of(value)
            means = means_over_time(sample.values[is_known][np.argsort(other.values, kind="stable")], 10)
            level = [float(np.mean(means))] * len(means)
            curves = Curves(f"The mean, by {what}", "tenth, from the shortest", range(1, 11), means, level)
            found.append(
                (chance, f"are correlated with {what}: {value:.2f} by rank; is a seed shared?", curves)
            )
    means = means_over_time(sample.values)
    drift = (
        f"drift: their mean runs from {min(means):.4g} to {max(means):.4g} over {len(means)} parts of the log"
    )
    found.append((scores.chance_of_drift(), drift, _course(means, float(sample.values.mean()))))
    chance = min(one[0] for one in found)
    is_drift = found[-1][0] == chance and abs(correlations[-1]) > abs(correlations[0]) / 2
    is_clear = [one for one in found[:-1] if one[0] <= max(chance, _SURELY_OFF)]
    _, message, picture = found[-1] if is_drift or not is_clear else min(is_clear, key=lambda one: one[0])
    evidence = sample.evidence("independence", min(chance * len(found), 1.0), message)
    evidence = replace(evidence, observed=correlations[0], expected=0.0, picture=picture, parts=len(found))
    error = 1 / math.sqrt(len(sample.values))
    return replace(evidence, measure="correlation", error=error, allowance=scores.allowance)

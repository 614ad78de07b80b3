"""Run one simulator for as long as it takes to judge its targets. `docs/statistics.md` has the reasoning."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Literal, Protocol

from scipy.special import stdtrit

from scenarios import Metric, Run
from sim.internal import Sample, Statistic
from validation._sources.replications import stretches

_HEADROOM = 2.5
"""A run is sized so that an estimate this many standard errors off still agrees."""
_CONFIRMATION = 3
"""How many times as long the run is that must exclude a value again."""
_REACH_OF_PILOT, _REACH = 10, 30
"""A short run knows its error and its controls poorly. One over this many times as long gets a lead-in."""
_LEAD_IN_SHARE, _SHARE = 0.05, 0.5
"""How much of the error rate that is still unspent a lead-in takes, and how much any other run."""
_HOPELESS_SHARE = 20
"""A target that the budget cannot settle still gets a run of this fraction of it, to catch a gross error."""


class Source(Protocol):
    """Something that gives independent samples of any length."""

    name: str
    pilot: int
    """The events of the first run, which only sizes the next."""
    budget: int

    def sample(self, run: int, events: int) -> Sample: ...


@dataclass(frozen=True, eq=False)
class Target:
    """A value to hold a metric against. Without one, the metric is estimated just as precisely."""

    metric: Metric
    value: float | None = None
    scale: float = 1.0
    """A multiple of the usual margin."""
    slack: float = 0.0
    """How far the value may be off, as by a solver's error or a claim's last digit."""
    std_error: float = 0.0
    """That of the value, if it is itself an estimate."""
    is_certain: bool = False
    """Whether the metric is known never to vary. Otherwise an event that a run never saw proves nothing."""
    is_required: bool = True
    """Whether to go on looking for an event that has not shown at all."""


@dataclass(frozen=True)
class Finding:
    state: Literal["agrees", "estimated", "unseen", "disagrees", "suspect", "open"]
    statistic: Statistic
    low: float
    high: float
    margin: float
    events: int
    needed: float = 0.0
    """The length of the run that should settle it."""
    reason: str | None = None

    @property
    def is_final(self) -> bool:
        return self.state not in ("suspect", "open")

    @property
    def is_sound(self) -> bool:
        """Whether the estimate and its error can be trusted."""
        return self.statistic.doubt is None or self.state in ("agrees", "disagrees")


def margin(metric: Metric, x: float, run: Run) -> float:
    if metric.kind != "probability":
        return run.tolerance * abs(x) * (4 if metric.kind == "variance" else 1)
    x = min(max(x, 0), 1)
    return run.tolerance * (min(x, 1 - x) if run.rare_events else math.sqrt(x * (1 - x)))


def judge(source: Source, targets: Sequence[Target], run: Run, alpha: float) -> tuple[list[Finding], int]:
    """A finding for each target, and the events spent. The intervals share the error rate `alpha`."""
    latest, unspent = source.sample(0, min(source.pilot, source.budget // 4)), alpha / len(targets)
    findings = [assess(target, latest, run, _SHARE * unspent) for target in targets]
    # A lead-in can raise the pilot's suspicion again, and the run that is needed anyway then confirms it.
    reach = _CONFIRMATION if any(finding.state == "suspect" for finding in findings) else _REACH_OF_PILOT
    findings = [replace(finding, state="open") for finding in findings]  # the pilot gives no verdict
    spent = latest.events
    for look in count(1):
        events = _next_length(findings, latest.events, source.budget, source.budget - spent, look == 1)
        if not events:
            break
        is_lead_in = events > reach * latest.events
        latest = source.sample(look, math.isqrt(events * latest.events) if is_lead_in else events)
        share = unspent * (_LEAD_IN_SHARE if is_lead_in else _SHARE)
        spent, unspent, reach = spent + latest.events, unspent - share, _REACH
        findings = [
            _update(target, old, assess(target, latest, run, share, _SHARE * unspent))
            for target, old in zip(targets, findings, strict=True)
        ]
    before = max(spent, source.pilot)  # a larger budget spends more on the pilot
    return [replace(finding, needed=before + finding.needed) for finding in findings], spent


def assess(
    target: Target, sample: Sample, run: Run, alpha: float, next_alpha: float | None = None
) -> Finding:
    """What one sample says about a target. A value that it excludes is only a suspect.

    The next run is sized for an error rate of `next_alpha`, by default the same.
    """
    found = sample.statistics[target.metric]
    x = found.value if target.value is None else target.value
    allowed = target.scale * margin(target.metric, x, run)
    slack = target.slack + 1e-9 * abs(x)
    quantile = float(-stdtrit(found.freedom, alpha / 2))
    half = quantile * math.hypot(found.std_error, target.std_error)
    down, up = (
        math.hypot(t * found.std_error, quantile * target.std_error) for t in stretches(found, quantile)
    )
    low, high = (found.doubt and found.doubt.bounds) or (found.value - down, found.value + up)
    finding = Finding("open", found, low, high, allowed, sample.events)

    next_quantile = float(-stdtrit(found.freedom, (next_alpha or alpha) / 2))
    spare = (allowed / (next_quantile + _HEADROOM)) ** 2 - target.std_error**2
    variance = found.std_error**2 * sample.variance_left.get(target.metric, 1.0)
    needed = sample.events * variance / spare if spare > 0 else math.inf

    if found.doubt:
        is_constant = found.std_error <= 1e-12 * abs(found.value)
        if found.doubt.is_own and is_constant and abs(found.value - x) <= slack:
            if target.is_certain:  # such as the availability of what cannot fail
                return replace(finding, state="agrees", low=min(x, found.value), high=max(x, found.value))
            if not target.is_required:
                return replace(finding, state="unseen", reason=found.doubt.reason)
        if found.doubt.bounds and not low - slack - half <= x <= high + slack + half:
            return _suspect(finding)
        needed = max(sample.events * found.doubt.factor, needed if needed < math.inf else 0)
        return replace(finding, needed=needed, reason=found.doubt.reason)

    if target.value is None and max(down, up) <= 0.75 * allowed:
        return replace(finding, state="estimated", needed=needed if needed < math.inf else 0)
    if not low - slack <= x <= high + slack:
        return _suspect(finding)
    if target.value is not None and x - allowed - slack <= low and high <= x + allowed + slack:
        return replace(finding, state="agrees", needed=needed if needed < math.inf else 0)
    reason = "its interval does not fit within the margin"
    if spare <= 0 < target.std_error:
        reason = "the estimate that it is held against is too rough for this tolerance"
    return replace(finding, needed=needed, reason=reason)


def _suspect(finding: Finding) -> Finding:
    reason = "its interval excludes the value, but only a longer run can confirm that"
    return replace(finding, state="suspect", needed=_CONFIRMATION * finding.events, reason=reason)


def _update(target: Target, old: Finding, new: Finding) -> Finding:
    """The longer run speaks, since it can see a smaller error. It cannot undo a verdict by being unsure."""
    if old.state == new.state == "suspect" and target.value is not None:
        is_same_side = (old.low > target.value) == (new.low > target.value)
        if is_same_side and new.events >= 0.99 * old.needed:
            return replace(new, state="disagrees", reason=None)
    return old if old.state == "disagrees" or (old.is_final and new.state == "open") else new


def _next_length(findings: Sequence[Finding], last: int, budget: int, left: int, is_first: bool) -> int:
    """The events of the next run, or 0 if no run that the budget allows would settle anything."""
    lengths = [last] if is_first else []
    for finding in findings:
        if finding.is_final:
            continue
        if finding.state == "suspect":
            lengths += [math.ceil(finding.needed)] if finding.needed <= left else []
        elif finding.needed <= 1.5 * left and left > last:  # without its headroom it may still fit
            lengths.append(math.ceil(max(1.1 * finding.needed, 1.5 * last)))
        elif finding.needed < math.inf and 2 * last < budget // _HOPELESS_SHARE:
            lengths.append(budget // _HOPELESS_SHARE)
    length = max(min(max(lengths, default=0), left), 0)
    is_last = length > left / 3 > 0  # what it would leave over is too little for a longer run
    return left if is_last and not any(finding.state == "suspect" for finding in findings) else length

"""Judge the output of another program."""

import math
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from analytic import SolverError, solve
from scenarios import InputError, Scenario, load
from scenarios.internal import PathLike, Source, fold, parsed, with_run
from validation._outcomes import Validation
from validation._results import Check, Report, worst
from validation._sources.results.reading import Reading, read
from validation._sources.results.source import TableSource
from validation._suite import as_names, changed, loaded, run_plans
from validation._units import SECONDS
from validation._verdicts.plan import Plan

if TYPE_CHECKING:
    import pandas as pd

_SLIPS = {
    24: "hours and days",
    60: "minutes and seconds or hours",
    100: "shares and percentages",
    1000: "seconds and milliseconds",
    3600: "hours and seconds",
}


def compare(
    scenario: Source,
    results: "PathLike | pd.DataFrame",
    metrics: str | Iterable[str] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    time_unit: str | None = None,
    engines: str | Iterable[str] | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    max_events: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Validation:
    """Judge a file or DataFrame with a row for each independent replication and a column for each metric.

    A column of results that names no metric is `inconclusive`, unless `metrics` names the ones to judge.
    `time_unit` is the scenario's ("s", "min", "h" or "d"), to which columns that name a unit are converted.
    Where there is no exact value, one of queuecheck's engines stands in for it. The other arguments are those
    of `validate`.
    """
    one, notes = changed(loaded(load, scenario, values), values)
    one = with_run(
        one,
        engines=as_names(engines) or None,
        seed=seed,
        tolerance=tolerance,
        confidence=confidence,
        max_events=max_events,
    )
    one.require_stable()
    names = as_names(metrics)
    reading = read(one, results, one.metrics(names) if names else (), time_unit)
    plan = Plan(one, names, table=reading.rows, notes=notes + reading.notes)
    (report,) = run_plans([plan], workers, executor, None)
    _refuse_misreadings(one, reading, report, bool(names))
    return Validation((_with_unjudged(replace(report, notes=(*report.notes, *_advice(report))), reading),))


def _refuse_misreadings(scenario: Scenario, reading: Reading, report: Report, is_named: bool) -> None:
    """A column that disagrees, and would fit if its header meant something else, gets no verdict."""
    for check in _disagreeing(report):
        metric = scenario.metric(check.metric)
        header, fault = reading.headers[metric], None
        if (meant := reading.unsure_units.get(metric)) and meant.seconds:
            for unit in "ms", "s", "min", "h", "d":
                if _fits(check, (check.analytic or 0) * (SECONDS[unit] / meant.seconds) ** meant.power):
                    fault = f"would fit if the scenario's unit of time were {unit}; give it with --time-unit"
        other = parsed(scenario, metric.text.replace("waiting", "wait", 1))
        if metric.name == "waiting" and fold(header).startswith("waiting") and other and not is_named:
            with suppress(SolverError):
                if other not in reading.headers and _fits(
                    check, float(solve(scenario, other.text)[other.text])
                ):
                    fault = (
                        f"would fit '{other}', the time that a job waits, but '{metric}' is the number of "
                        f"jobs that wait; head it '{other}', or insist with --metric {metric}"
                    )
        if fault:
            raise InputError(f"the column '{header}' {fault}", source=reading.source)


def _disagreeing(report: Report) -> list[Check]:
    checks = report.checks + report.cross_checks
    return [check for check in checks if check.engine == TableSource.name and check.verdict == "disagree"]


def _fits(check: Check, value: float) -> bool:
    """Whether the estimate is near another value than the one that it was held against."""
    assert check.low is not None and check.high is not None and check.analytic is not None  # noqa: PT018
    slack = min(0.1 * abs(value), abs(value - check.analytic) / 4)
    return value != check.analytic and check.low - slack <= value <= check.high + slack


def _with_unjudged(report: Report, reading: Reading) -> Report:
    """Results that nobody asked to ignore must not be dropped beside an `agree`."""
    mend = "head it with a metric's name, or name the metrics to judge with --metric"
    checks = tuple(
        Check(
            metric=header,
            engine=TableSource.name,
            verdict="inconclusive",
            reason=f"the column was not judged ({why}); {mend}",
        )
        for header, why in reading.unjudged.items()
    )
    verdict = worst([report.verdict, *(check.verdict for check in checks)])
    return replace(report, verdict=verdict, checks=report.checks + checks)


def _advice(report: Report) -> Iterator[str]:
    for check in _disagreeing(report):
        for times, cause in _SLIPS.items():
            if check.analytic and (
                _fits(check, check.analytic * times) or _fits(check, check.analytic / times)
            ):
                yield f"{check.metric} is off by a factor of about {times}, as if {cause} were mixed up."
    # How much more simulation would make the wide intervals half as wide as their margins.
    factors = [
        ((check.high - check.low) / check.margin) ** 2
        for check in report.checks + report.cross_checks
        if check.engine == TableSource.name and check.verdict == "inconclusive" and check.reliable
        if check.margin and check.low is not None and check.high is not None
    ]
    if factors and math.isfinite(factor := max(2, *factors)):
        yield f"About {float(f'{factor:.2g}'):,.0f} times as much simulated time should settle it."

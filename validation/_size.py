"""Find the least or greatest value of a field that meets some goals."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from typing import Any

from scenarios import InputError, Scenario, UnstableError, load
from scenarios.internal import PathLike, Source, shown, with_run
from sim.internal import Workers
from validation._reports import sizing
from validation._reports.layout import as_html, plain_text
from validation._sizing.answer import Answer
from validation._sizing.goals import Goal, Trial, try_out
from validation._sizing.search import first_met, is_simulated
from validation._suite import as_names


@dataclass(frozen=True, repr=False, kw_only=True)
class Sizing(Answer):
    """The answer of `size`. It is true if the goals are met."""

    def save_plot(self, path: PathLike) -> None:
        """Draw each goal's metric over the range, with the goal and the answer, as PNG, SVG or PDF."""
        from validation._reports.plots import save_panels

        save_panels(self.scenario, sizing.panels(self), path)

    def __repr__(self) -> str:
        return plain_text(sizing.show(self))

    def _repr_html_(self) -> str:
        return as_html(sizing.show(self))


def size(
    scenario: Source,
    vary: Mapping[str, Sequence[float]],
    goals: str | Iterable[str],
    metrics: str | Iterable[str] | None = None,
    *,
    largest: bool = False,
    values: Mapping[str, Any] | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    max_events: float | None = None,
    workers: int | None = None,
) -> Sizing:
    """The least value of a field that meets every goal: a whole number for a count, and else a root.

    A value with no steady state misses the goals. Where the solver has no exact value, simulation decides.

    Args:
        scenario: A Scenario, the path of a file or the name of a bundled one.
        vary: One path with the ends of its range, as in `{"nodes.agents.servers": (1, 50)}`.
        goals: Such as "service_level[20]>=0.8" or "wait<=5".
        metrics: More metrics to report.
        largest: Whether to find the greatest value instead.
        values: Other fields to change, by path.
        seed: As in `[run]`, which this and the next three options override.
        tolerance: Simulation gives up on a value whose metric is within a quarter of this from a goal.
        confidence: The probability that all decisions by simulation are right.
        max_events: The budget for each value that is tried; by default 2e8.
        workers: How many cores to use; by default all.
    """
    path, low, high = _span(vary)
    if not (wanted := list(map(Goal.of, as_names(goals)))):
        raise InputError("goals: give at least one, such as 'service_level[20]>=0.8'")
    if path in (values or {}):
        raise InputError(f"{path}: is both set and varied; do one or the other")
    options = {"seed": seed, "tolerance": tolerance, "confidence": confidence, "max_events": max_events}
    base = with_run(load(scenario, values), **options)
    with suppress(UnstableError):
        base.metrics([*(goal.metric for goal in wanted), *as_names(metrics)])
        for goal in wanted:
            if base.metric(goal.metric).kind == "probability" and goal.value > 1:
                raise InputError(f"goal '{goal}': a share cannot pass 1; did you mean {goal.value:g}%?")
    if is_count := _is_count(base, path, low, high):
        low, high = math.ceil(low), math.floor(high)
        if low > high:
            raise InputError(f"vary: {path} is a count, and its range holds no whole number; widen it")

    trials, faults = dict[float, Trial](), list[InputError]()
    with Workers(workers) as pool:

        def trial(value: float) -> Trial:
            if value not in trials:
                try:
                    turn = 1 + sum(map(is_simulated, trials.values()))
                    alpha = (1 - base.run.confidence) / (turn * (turn + 1))  # these sum to the whole
                    variant = base.with_values({path: value})
                    trials[value] = try_out(value, variant, wanted, as_names(metrics), alpha, pool)
                except InputError as error:
                    if not isinstance(error, UnstableError):
                        faults.append(error)
                    trials[value] = Trial(value, reason=error.faults[0])
            return trials[value]

        best = first_met(trial, *((high, low) if largest else (low, high)), is_count)
        if len(faults) == len(trials):
            raise faults[0]
        if best and not any(map(is_simulated, trials.values())):
            step = 1 if is_count else abs(best.value) / 20
            for value in (best.value + i * step for i in range(-3, 5)):  # the curve around the answer
                if low <= value <= high:
                    trial(value)
    return _answer(
        base, path, wanted, largest, is_count, best, sorted(trials.values(), key=lambda t: t.value)
    )


def _span(vary: Mapping[str, Sequence[float]]) -> tuple[str, float, float]:
    if not isinstance(vary, Mapping) or len(vary) != 1:
        raise InputError("vary: give one path and the ends of its range, as in {'nodes.a.servers': (1, 50)}")
    ((path, ends),) = vary.items()
    if isinstance(ends, range) and ends:
        ends = ends[0], ends[-1]
    is_pair = isinstance(ends, Sequence) and len(ends) == 2
    if not (
        is_pair and all(isinstance(end, Real) and abs(end) < 1e300 for end in ends) and ends[0] <= ends[1]
    ):
        raise InputError(f"vary: {path} needs the low and the high end of a range, not {shown(ends)}")
    return path, float(ends[0]), float(ends[1])


def _is_count(scenario: Scenario, path: str, low: float, high: float) -> bool:
    try:
        scenario.with_values({path: math.floor((low + high) / 2) + 0.5})
    except InputError as error:
        return "whole number" in str(error)
    return False


def _answer(
    base: Scenario,
    path: str,
    goals: list[Goal],
    largest: bool,
    is_count: bool,
    best: Trial | None,
    tried: list[Trial],
) -> Sizing:
    ordered = tried[::-1] if largest else tried
    before = ordered[: ordered.index(best)] if best else ordered
    misses, unsure = [one for one in before if one.misses], [one for one in before if not one.misses]
    is_exact = not any(map(is_simulated, tried))
    is_unsure, notes = bool(unsure) and (is_count or not best), []
    if is_unsure:
        notes.append(f"Simulation could not tell about {unsure[0].value:g}, as {unsure[0].reason}.")
    if best and not before:
        notes.append("The goals are met at the very end of the range, so they may be met beyond it too.")
        if not largest:
            notes.append("For the greatest value that meets them, give --largest.")
    if not any(one.metrics for one in tried):
        notes.append(
            f"No value that was tried has a steady state. At {ordered[-1].value:g}: {ordered[-1].reason}"
        )
    return Sizing(
        scenario=base.name,
        goals=tuple(map(str, goals)),
        largest=largest,
        verdict="inconclusive" if is_unsure else "met" if best else "unmet",
        values={path: best.value if best else None},
        metrics=best.metrics if best else {},
        exact=is_exact,
        confidence=None if is_exact else base.run.confidence,
        nearest_miss=misses[-1].value if best and misses else None,
        points=tuple(
            {
                "value": one.value,
                "meets": one.meets or (False if one.misses else None),
                "metrics": one.metrics,
            }
            for one in tried
        ),
        notes=tuple(notes),
    )

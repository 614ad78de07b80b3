"""The value of each metric of a `priority` scenario."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from analytic._solution import Answer, SolverError, Value, unavailable
from analytic.priority._queue import TIME_OF
from analytic.priority._values import Solver
from scenarios import Metric, Priority, UnstableError

_NO_ARRIVALS = "no job of this class arrives"
_FINITE = "the fleet is finite, but the formula needs failures at a constant rate"


def solve(scenario: Priority, metrics: list[Metric], accuracy: float) -> Answer:
    arriving = [name for line in scenario.facts.used_lines for name in line]
    values: dict[Metric, Value] = {}
    asked: dict[Metric, list[str]] = {}
    for metric in metrics:
        names = [name for name in metric.places or arriving if scenario.classes[name].outside_rate]
        counts = dict(zip(metric.places, metric.counts, strict=False))
        if not names and (metric.share or metric.name in ("sojourn", "wait", *TIME_OF)):
            values[metric] = unavailable(_NO_ARRIVALS)
        elif not names or any(count and name not in names for name, count in counts.items()):
            values[metric] = Value(float(bool(counts) and not any(counts.values())), True, _NO_ARRIVALS)
        else:
            asked[metric] = names
    values |= (_of_finite_fleet if scenario.finite_fleet else _of_open_queue)(scenario, asked, accuracy)
    return Answer(values, list(_notes(scenario)))


def _of_open_queue(
    scenario: Priority, asked: Mapping[Metric, list[str]], accuracy: float
) -> dict[Metric, Value]:
    solver = Solver(scenario, accuracy)
    return {metric: solver.value(metric, names) for metric, names in asked.items()}


def _of_finite_fleet(
    scenario: Priority, asked: Mapping[Metric, list[str]], accuracy: float
) -> dict[Metric, Value]:
    """The chain's values, with the paper's Poisson approximation as their formula or in their place."""
    from analytic.priority._fleet.values import Fleet  # slow to import

    fleet, values = Fleet(scenario, accuracy), {}
    for metric, names in asked.items():
        try:
            values[metric] = fleet.value(metric, names)
        except SolverError as error:
            values[metric] = unavailable(f"the fleet is finite, and {error}")
    endless = scenario.with_values({"finite_fleet": False})
    try:
        endless.require_stable()
    except UnstableError:
        return values
    for metric, formula in _of_open_queue(endless, asked, accuracy).items():
        if (value := values[metric]).value is not None:
            values[metric] = replace(value, reason=value.reason or _FINITE, formula=formula.value)
        elif formula.value is not None:
            method = f"{formula.method}, with Poisson failures"
            values[metric] = Value(formula.value, False, method, reason=value.reason)
    return values


def _notes(scenario: Priority) -> Iterator[str]:
    if not scenario.facts.interrupters or scenario.finite_fleet:
        return
    total = sum(scenario.facts.loads.values())
    if all(map(scenario.facts.load_is_exact, scenario.classes)):
        yield f"With the repeated work, the load is {total:.6g}."
    else:
        yield (
            f"The load is at least {total:.6g}. The repeated work is known only on one server with Poisson "
            "arrivals, so this queue may have no steady state."
        )

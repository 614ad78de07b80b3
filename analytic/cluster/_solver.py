"""The value of each metric of a `cluster` scenario."""

from dataclasses import replace
from functools import cache

from analytic._derived import quantile
from analytic._metrics import TAILS
from analytic._solution import Answer, SolverError, Value, doubted, unavailable
from analytic.cluster._general import exact_values, finish_rate
from analytic.cluster._model import Model, Rates
from analytic.cluster._sojourn import Journey
from scenarios import Cluster, Metric, UnstableError


def solve(scenario: Cluster, metrics: list[Metric], accuracy: float) -> Answer:
    if not (general := scenario.facts.general_times):
        return _exponential(scenario, metrics, accuracy)
    scenario.facts.require_drift(finish_rate)  # the scenario itself knows only a bound
    exact = exact_values(scenario)
    rest = [metric for metric in metrics if metric.name not in exact]
    reason = f"the chain needs exponential times, but these are not: {', '.join(general)}"
    exponential = {field: {"mean": getattr(scenario, field).mean} for field in general}
    try:
        scenario.with_values(exponential).require_stable()
    except UnstableError:
        missing = unavailable(f"{reason}; and with exponential times there is no steady state")
        answer = Answer(dict.fromkeys(rest, missing))
    else:
        answer = _exponential(scenario, rest, accuracy)
        for metric, value in answer.values.items():
            if value.value is not None:
                value = replace(value, method="the chain with exponential times")
                answer.values[metric] = doubted(value, reason)
    answer.values |= {metric: exact[metric.name] for metric in metrics if metric.name in exact}
    return answer


def _exponential(scenario: Cluster, metrics: list[Metric], accuracy: float) -> Answer:
    model = Model(Rates.of(scenario), accuracy)
    journey = cache(lambda: Journey(model, accuracy))

    def value_of(metric: Metric) -> Value:
        if metric.share:
            return quantile(metric, value_of, scenario.half_service.mean, accuracy)
        try:
            return journey().value(metric) if metric.name in TAILS else model.value(metric)
        except SolverError as error:
            return unavailable(str(error))

    return Answer({metric: value_of(metric) for metric in metrics}, model.solved.notes)

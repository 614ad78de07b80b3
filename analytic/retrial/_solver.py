"""The value of each metric of a `retrial` scenario."""

from dataclasses import replace

from analytic._budget import OverBudgetError
from analytic._solution import Answer, Value, unavailable
from analytic.retrial._balance import by_balance, by_rules
from analytic.retrial._counts import Counted
from analytic.retrial._exact import solve_chain
from analytic.retrial._model import Queue
from scenarios import Metric, Retrial, UnstableError

_ORBIT = Metric("jobs", ("orbit",))
_MEANS = (Metric("jobs"), Metric("waiting"), Metric("wait"), Metric("sojourn"))


def solve(scenario: Retrial, metrics: list[Metric], accuracy: float) -> Answer:
    direct = {metric: value for metric in metrics if (value := _closed_form(scenario, metric))}
    rest = [metric for metric in metrics if metric not in direct]
    answer = _by_chain(scenario, list(dict.fromkeys(_ORBIT if m in _MEANS else m for m in rest)), accuracy)
    for metric in rest:
        if metric in _MEANS:
            answer.values[metric] = _from_orbit(scenario, metric, answer.values[_ORBIT])
    if broken := "; ".join(_broken_assumptions(scenario)):
        answer.values = {metric: _inexact(value, broken) for metric, value in answer.values.items()}
    answer.values |= direct
    return answer


def _broken_assumptions(scenario: Retrial) -> list[str]:
    broken = []
    if scenario.give_up_prob:
        broken.append("the formula takes every job to retry until it is served, but give_up_prob is above 0")
    if scenario.retrial and not scenario.retrial.is_exponential:
        broken.append(f"the formula takes retrial to be exponential, but it is {scenario.retrial.kind}")
    if scenario.servers > 1:
        broken.append(
            f"the formula is for one server that is as fast as all, but servers is {scenario.servers}"
        )
    return broken


def _inexact(value: Value, reason: str) -> Value:
    return replace(value, exact=False, reason=f"{reason}; {value.reason}" if value.reason else reason)


def _closed_form(scenario: Retrial, metric: Metric) -> Value | None:
    if (number := by_rules(scenario, metric)) is not None:
        return Value(number, exact=True, method="the rules alone")
    if scenario.load >= 1 or (number := by_balance(scenario, metric)) is None:
        return None
    value = Value(number, exact=True, method="Lemma 4 and Theorem 5, balance of flows")
    return _inexact(value, _broken_assumptions(scenario)[0]) if scenario.give_up_prob else value


def _by_chain(scenario: Retrial, metrics: list[Metric], accuracy: float) -> Answer:
    def refused(reason: str) -> Answer:
        return Answer(dict.fromkeys(metrics, unavailable(reason)))

    if not metrics and scenario.retrial:
        return Answer({})
    queue = Queue.nearest(scenario)
    if scenario.load >= 1:
        return refused(f"its load is {scenario.load:.4g}, at which it has no steady state")
    try:
        counted = Counted.first(queue)
    except OverBudgetError as error:
        return refused(str(error))
    if not queue.retrial_rate:
        try:
            rate = queue.orbit_rates[-1]
            field = {"orbit_rates": (rate,)} if scenario.orbit_rates else {"constant_retrial_rate": rate}
            paper = scenario.model_copy(update={"servers": 1, "give_up_prob": 0.0} | field)
            paper.facts.require_drain(queue.job_rate, counted.starts_when_saturated(rate))
        except UnstableError:
            if not _broken_assumptions(scenario):
                raise
            return refused("at this rate of retrials it has no steady state")
    # One fast server stands in for several only as to the size of the orbit.
    solvable = [m for m in metrics if scenario.servers == 1 or m.places == ("orbit",)]
    answer = solve_chain(counted, solvable, accuracy)
    answer.values = refused("it says nothing about this metric").values | answer.values
    return answer


def _from_orbit(scenario: Retrial, metric: Metric, orbit: Value) -> Value:
    """Add the jobs that hold a server, or those that wait there for its repair. Times are by Little's law."""
    if orbit.value is None:
        return orbit
    rate = scenario.arrivals.job_rate
    repairs = scenario.fail_rate * scenario.facts.mean_repair
    held = rate * scenario.service.mean * (repairs + (metric.name in ("jobs", "sojourn")))
    per = rate if metric.name in ("wait", "sojourn") else 1
    error = None if orbit.error is None else (orbit.error + 1e-15 * held) / per
    return replace(orbit, value=(orbit.value + held) / per, error=error)

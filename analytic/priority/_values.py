"""The value of each metric, with whether it is exact."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from analytic._arrays import Array, poisson_probs, raw_moment
from analytic._derived import quantile
from analytic._solution import SolverError, Value, doubted, scaled, unavailable
from analytic.priority import _inversion, _means
from analytic.priority._models import Models
from analytic.priority._one_server.moments import taylor_series
from analytic.priority._queue import (
    TIME_OF,
    Queue,
    broken_assumption,
    by_priority,
    has_common_rate,
    reduce,
    weighted,
)
from analytic.priority._spares import working_share
from analytic.priority._station import lone_station
from analytic.priority._times import Times
from analytic.stations import solve_station
from scenarios import Metric, Priority

_BALANCE = "flow balance"
_ROUGH = 1e-6
"""A moment is not called exact with a larger relative error than this, unless `accuracy` is larger still."""
_RARELY = 0.01
"""With every server busy less often than this, endless servers are a fair approximation."""


class Solver:
    """The metrics of a queue whose arrivals do not depend on its state."""

    def __init__(self, scenario: Priority, accuracy: float) -> None:
        self._scenario, self._accuracy, self._models = scenario, accuracy, Models()
        self._rates = {name: c.outside_rate for name, c in scenario.classes.items() if c.outside_rate}
        self._waits: dict[str, Value] = {}
        self._times: dict[str, Times] = {}

    def value(self, metric: Metric, names: list[str]) -> Value:
        """A metric of some classes, all of which arrive. A lone station's value comes first."""
        if metric.name == "p_state" and len(metric.places) == 1:
            metric = replace(metric, name="p_jobs")
        station = lone_station(self._scenario, names, metric)
        if station is None:
            if metric.name in ("jobs", "waiting"):  # of one class among several like ones
                time = Metric("sojourn" if metric.name == "jobs" else "wait")
                if lone_station(self._scenario, names, time):
                    return scaled(self.value(time, names), sum(map(self._rates.__getitem__, names)))
            return self._formula(metric, names)
        value = solve_station(station, [metric], self._accuracy)[metric]
        reason = broken_assumption(self._scenario, names)
        is_full = station.load >= 1 - 1e-14  # fixed times can keep up at this load, but no formula can
        if is_full or (value.exact and not reason):
            return value
        formula = self._formula(metric, names)
        if value.value is None or formula.exact:
            return formula
        return replace(value, reason=value.reason or reason, formula=formula.value) if reason else value

    def _formula(self, metric: Metric, names: list[str]) -> Value:
        try:
            return self._value(metric, names)
        except SolverError as error:
            return self._with_endless_servers(metric, names, str(error)) or unavailable(str(error))

    def _value(self, metric: Metric, names: list[str]) -> Value:
        total = sum(self._rates[name] for name in names)
        if metric.share:
            scale = self._scenario.classes[names[0]].service.mean
            return quantile(metric, lambda tail: self._value(tail, names), scale, self._accuracy)
        match metric.name:
            case "fleet_availability":
                return self._labelled(self._fleet_availability(names), names)
            case "throughput":
                return Value(total, True, _BALANCE)
            case "utilization":
                return weighted([(1.0, self._utilization(name)) for name in names])
            case "jobs" | "waiting" | "sojourn" | "wait":
                time = self._sojourn if metric.name in ("jobs", "sojourn") else self._wait
                per = total if metric.name in ("sojourn", "wait") else 1.0
                return weighted([(self._rates[name] / per, time(name)) for name in names])
            case "p_sojourn_over" | "p_wait_over" | "service_level":
                return weighted([(self._rates[name] / total, self._tail(name, metric)) for name in names])
            case "jobs_moment" if metric.order == 1:
                return self._value(Metric("jobs"), names)
            case "jobs_var" | "jobs_moment":
                return self._labelled(self._moment(reduce(self._scenario, [names]), metric), names)
        if not any(metric.counts) and (empty := self._p_empty(names)):
            return empty
        if metric.name == "p_jobs":
            return self._labelled(self._probability([names], list(metric.counts)), names)
        counts = dict(zip(metric.places, metric.counts, strict=True))
        present = by_priority(self._scenario, [name for name in names if counts[name]])
        absent = [name for name in names if not counts[name]]  # each is 0 if their sum is
        groups = [absent, *([name] for name in present)]
        return self._labelled(self._probability(groups, [0, *map(counts.__getitem__, present)]), names)

    def _with_endless_servers(self, metric: Metric, names: list[str], why: str) -> Value | None:
        """Where hardly any job waits, the numbers present are nearly independent and Poisson."""
        queue = reduce(self._scenario, [names])
        if _means.erlang_c(queue.servers, queue.load) > _RARELY:
            return None
        means = {name: self._rates[name] * self._scenario.classes[name].service.mean for name in names}
        total = sum(means.values())
        if metric.counts:
            each = [means.get(name, 0.0) for name in metric.places] or [total]
            value = float(poisson_probs(metric.counts, each).prod())
        elif metric.name in ("jobs_var", "jobs_moment"):
            value = _from_series(np.cumprod([1, *(total / np.arange(1, (metric.order or 2) + 1))]), metric)
        else:
            return None
        return Value(value, False, "endless servers", reason=f"no job is taken to wait, since {why}")

    def _labelled(self, value: Value, names: Collection[str]) -> Value:
        return doubted(value, broken_assumption(self._scenario, names))

    def _utilization(self, name: str) -> Value:
        value = Value(self._scenario.facts.loads[name], True, _BALANCE)
        return value if self._scenario.facts.load_is_exact(name) else self._labelled(value, [name])

    def _p_empty(self, names: Collection[str]) -> Value | None:
        """Classes that nothing else delays are absent whenever the one server does not work on them."""
        scenario = self._scenario
        if scenario.servers > 1 or sum(map(len, scenario.facts.lines_felt_by(names))) > len(names):
            return None
        if not all(map(scenario.facts.load_is_exact, names)):
            return None
        return Value(1 - math.fsum(scenario.facts.loads[name] for name in names), True, _BALANCE)

    def _sojourn(self, name: str) -> Value:
        wait, mean = self._wait(name), self._scenario.classes[name].service.mean
        assert wait.value is not None
        work = self._scenario.facts.work(name) if wait.exact else mean
        return replace(wait, value=wait.value + work)

    def _wait(self, name: str) -> Value:
        if name not in self._waits:
            wait = self._labelled(self._resume_wait(reduce(self._scenario, [[name]]), name), [name])
            if self._has_restart_formula(name):
                value, error = _means.restart_wait(self._scenario, name)
                wait = _mean(value, "completion times (Gaver)", error, "a service time with its repeats")
            self._waits[name] = wait
        return self._waits[name]

    def _has_restart_formula(self, name: str) -> bool:
        scenario = self._scenario
        restarts = scenario.servers == 1 and name in scenario.facts.interrupters
        return restarts and not broken_assumption(scenario, [name], restart=True)

    def _resume_wait(self, queue: Queue, name: str) -> Value:
        if queue.servers == 1:
            return _mean(_means.one_server_wait(queue), "mean residual work (Cobham)", None, "a service time")
        if has_common_rate(queue):
            wait = _means.common_rate_wait(queue)
            return Value(wait, True, "Erlang C", wait * 1e-9)
        try:
            model = self._models.many_servers(queue)
            waiting, error = model.waiting()
        except SolverError as failure:
            reason = f"the classes differ in service rate, and {failure}"
            return Value(_means.scaled_wait(queue), False, "Erlang C, scaled", reason=reason)
        return scaled(self._if_precise(waiting, error, model.method), 1 / self._rates[name])

    def _moment(self, queue: Queue, metric: Metric) -> Value:
        order = metric.order or 2
        if queue.servers == 1:
            series = taylor_series(queue, order)
            if math.isinf(series[-1]):
                reason = f"a service time has no finite moment of order {order + 1}"
                return Value(math.inf, True, "generating function", reason=reason)
            return Value(_from_series(series, metric), True, "generating function")
        model = self._models.many_servers(queue)
        series = model.taylor_series(order)
        error = model.moment_error(_from_series(series, Metric("jobs_moment", order=order)), order)
        return self._if_precise(_from_series(series, metric), error, model.method)

    def _if_precise(self, value: float, error: float, method: str) -> Value:
        if error <= max(_ROUGH, self._accuracy) * value:
            return Value(value, True, method, error)
        reason = "the rates are too far apart, or the load too near 1, for the solver's precision"
        return Value(value, False, method, error, reason)

    def _probability(self, groups: list[list[str]], counts: list[int]) -> Value:
        model = self._models.of(reduce(self._scenario, groups))
        weights = [np.eye(1, count + 1, count) for count in counts]
        value, error = _inversion.expectations(model, weights, self._accuracy)
        return Value(value.item(), True, model.method, error)

    def _fleet_availability(self, names: Collection[str]) -> Value:
        def jointly(names: list[str]) -> Value:
            model = self._models.of(reduce(self._scenario, [[name] for name in names]))
            stocks = [[self._scenario.classes[name].stock] for name in names]
            weights = [working_share(self._scenario, *pair) for pair in zip(names, stocks, strict=True)]
            value, error = _inversion.expectations(model, weights, self._accuracy)
            return Value(value.item(), True, f"eq. (30), {model.method}", error)

        try:
            return jointly(by_priority(self._scenario, names))
        except SolverError as failure:
            product = math.prod(jointly([name]).value or 0.0 for name in names)
            reason = f"the parts are taken as independent, since for their joint distribution {failure}"
            return Value(product, False, "eq. (30) on the marginals", reason=reason)

    def _tail(self, name: str, metric: Metric) -> Value:
        if metric.name == "p_sojourn_over" and not metric.time and self._scenario.servers > 1:
            return self._labelled(Value(1.0, True, "a service takes time"), [name])
        if name not in self._times:
            self._times[name] = Times(self._scenario, name, self._models, self._accuracy)
        value = self._times[name].longer_than(TIME_OF[metric.name], metric.time)
        if metric.name == "service_level":
            value = replace(value, value=1 - float(value))
        return self._labelled(value, [name])


def _from_series(series: Array, metric: Metric) -> float:
    """The variance or a raw moment of a count N, from the coefficients E[C(N, j)] of E[(1 + ε)^N]."""
    if metric.name == "jobs_var":
        return float(2 * series[2] + series[1] - series[1] ** 2)
    return raw_moment(series)


def _mean(value: float, method: str, error: float | None, time: str) -> Value:
    if math.isinf(value):
        return Value(value, True, method, reason=f"{time} has no finite variance")
    return Value(value, True, method, error)

"""The values that need the chain, for the queue that the paper solves."""

import math
from dataclasses import replace
from functools import cached_property

from analytic._budget import OverBudgetError
from analytic._derived import quantile
from analytic._metrics import TAILS, order_of
from analytic._solution import Answer, Value, unavailable
from analytic.retrial._counts import Counted
from analytic.retrial._inversion import Tail, mean_time
from analytic.retrial._model import Queue
from analytic.retrial._passages import BusyPeriod, Delay, FirstFailure, Sojourn, Wait
from analytic.retrial._settling import UNKNOWN, Estimate
from analytic.retrial._stationary import PASSAGES, Steady, attainable
from scenarios import Metric, Pareto
from scenarios.internal import tail_of

_RESOLVED = 1e-4
"""The largest relative error of a value that is called exact."""
_INVERTED = "transform of the level-dependent chain, inverted numerically"
_FAILURES = ("mttf", "reliability")
_TIMES = dict(zip(PASSAGES, (BusyPeriod, Sojourn, Wait, Delay), strict=True))


def solve_chain(counted: Counted, metrics: list[Metric], accuracy: float) -> Answer:
    """Values for the moments, the probabilities of states and the passage times."""
    values = {metric: value for metric in metrics if (value := _without_solving(counted.queue, metric))}
    rest = [metric for metric in metrics if metric not in values]
    solver = _Solver(counted, rest, accuracy)
    for metric in sorted(rest, key=lambda metric: (metric.share, -metric.time)):
        try:
            values[metric] = solver.value(metric)
        except OverBudgetError as error:
            values[metric] = unavailable(str(error))
    return Answer(values, solver.notes)


def _without_solving(queue: Queue, metric: Metric) -> Value | None:
    # The k-th moment of the orbit needs moment k + 1 of the time for which the server is taken.
    order = order_of(metric) + 1
    for field, time in (("service", queue.service), ("repair", queue.repair)):
        if isinstance(time, Pareto) and time.shape <= order:
            moment = {2: "variance", 3: "third moment"}.get(least := math.ceil(time.shape), f"moment {least}")
            reason = (
                f"{field} has a heavy tail: at shape {time.shape:g} its {moment} is infinite, and so is this"
            )
            return Value(math.inf, exact=True, method="moments of the generating function", reason=reason)
        if time and time.moment(order) == math.inf:
            return unavailable(f"moment {order} of {field} is beyond the range of a float")
    return None


class _Solver:
    """Shares the steady state, and each passage's inversions, between the metrics that need them."""

    def __init__(self, counted: Counted, metrics: list[Metric], accuracy: float) -> None:
        self._queue, self._counted, self._accuracy = counted.queue, counted, accuracy
        self._starts = {metric: self._start_of(metric) for metric in metrics if metric.name not in _FAILURES}
        self._first_failure = Tail(FirstFailure(self._queue), counted, accuracy)
        self._tails: dict[tuple[str, bool], Tail] = {}
        self.notes: list[str] = []

    @cached_property
    def _steady(self) -> Steady:
        steady = Steady(self._counted, list(dict.fromkeys(self._starts.values())), self._accuracy)
        self._counted = steady.counted
        self.notes.append(f"The chain was solved up to {steady.depth:,} jobs in the orbit.")
        return steady

    def _start_of(self, metric: Metric) -> Metric:
        """What the steady state must settle for. A quantile's first guess is taken generously."""
        return tail_of(metric, 30 * self._typical_time) if metric.share else metric

    @property
    def _typical_time(self) -> float:
        queue = self._queue
        return (queue.holding_time + 1 / queue.attempts(len(queue.orbit_rates))) / (1 - queue.load)

    def value(self, metric: Metric) -> Value:
        if metric.share:
            start, accuracy = self._starts[metric], self._accuracy
            guess = self._typical_time * max(-math.log1p(-metric.share), 0.3)
            return quantile(metric, lambda tail: self._passage(tail, start), guess, accuracy)
        if metric.name in PASSAGES:
            return self._passage(metric, metric)
        if metric.name == "mttf":
            found = mean_time(FirstFailure(self._queue), self._counted, self._accuracy)
            return self._judged(metric, found, "Theorem 7, level-dependent chain")
        if metric.name == "reliability":
            return self._judged(metric, self._first_failure.over(metric.time), f"Theorem 7, {_INVERTED}")
        balance = "" if self._steady.by_sum[metric] else " and generating function"
        return self._judged(
            metric, self._steady.estimates[metric], f"Theorem 8, level-dependent chain{balance}"
        )

    def _passage(self, metric: Metric, start: Metric) -> Value:
        """The tail of a time that begins in the steady state which was settled for `start`."""
        queue, steady = self._queue, self._steady
        if not (error := queue.phases * steady.estimates[start].error) < 0.01 * queue.phases:
            return self._judged(metric, UNKNOWN, _INVERTED)
        if (key := (metric.name, steady.by_sum[start])) not in self._tails:
            passage = _TIMES[metric.name](queue, steady, steady.state(start))
            self._tails[key] = Tail(
                passage, steady.counted, attainable(metric, steady.counted, self._accuracy)
            )
        if metric.name in TAILS and metric.time > start.time:
            error += steady.late(start, metric.time)
        found = self._tails[key].over(metric.time).widened(error)
        if metric.name == "service_level":
            found = found._replace(value=1 - found.value)
        return self._judged(metric, found, _INVERTED)

    def _judged(self, metric: Metric, estimate: Estimate, method: str) -> Value:
        """A value that is exact only if the method resolved it."""
        number, error = estimate.value, estimate.error
        accuracy, obstacle = self._accuracy, _obstacle(self._counted, metric)
        if metric.kind == "probability":
            is_zero = number <= error < 1e-20
            number, error = (0.0, 2 * error) if is_zero else (min(max(number, 0.0), 1.0), error)
            scale = max(math.sqrt(number * (1 - number)), 1e-3)
        else:
            scale = abs(number)
        if not error <= max(0.2, 2 * accuracy) * scale:
            return unavailable(f"not resolved: {obstacle}")
        value = Value(number, exact=True, method=method, error=error)
        if error <= max(_RESOLVED * scale, 2 * accuracy * max(scale, metric.kind == "probability")):
            return value
        return replace(value, exact=False, reason=f"resolved only to within {error:.1e}: {obstacle}")


def _obstacle(counted: Counted, metric: Metric) -> str:
    """The likely reason for a large error."""
    queue = counted.queue
    if counted.precision > 1e-8:
        return "the rates are so far apart that round-off takes over"
    if not counted.complete:
        fields = "service or repair" if queue.repair else "service"
        return f"{fields} has a long or heavy tail, in which more jobs arrive than the solver can count"
    if metric.time:
        return "the distribution has a jump or a kink near this time, or the orbit grows too long by then"
    if metric.name == "busy_period":
        return "the system is empty too rarely to compute with"
    return (
        f"at a load of {queue.load:.6g} and these retrial rates the orbit can be longer than the deepest "
        "chain; run.solver_seconds allows a deeper one"
    )

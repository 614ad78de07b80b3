"""The log's metrics against the solver's, by batch means after the warm-up."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from analytic import SolverError, Value, solve
from scenarios import InputError, Scenario
from scenarios.internal import parsed
from validation._logs.auditing.case import Case, Node
from validation._logs.auditing.evidence import TOO_SHORT, Evidence, apart, untested
from validation._logs.findings import Curves
from validation._logs.log import ABANDONED, LOST, SERVED, Floats, Ints, Visits
from validation._logs.steps import Steps
from validation._logs.window import Window

_BATCHES = 20
_MEMORIES_IN_A_BATCH = 5
"""A batch must last this many times as long as the queues remember, or the batches are not independent."""
_MEMORIES_OF_WARM_UP = 3
_FEWEST_EVENTS = 400
_MOST_PLACES = 30


class Batches:
    """Equal shares of a window's time, across its replications."""

    def __init__(self, window: Window, count: int) -> None:
        self.window, self.count, self.length = window, count, window.length / count
        self._before = np.cumsum(window.lengths) - window.lengths

    def sums(self, run: Ints, times: Floats, values: Floats | None = None) -> Floats:
        """Of the values whose times fall in each batch; without values, how many times do."""
        is_inside = self.window.holds(run, times)
        run, times = run[is_inside], times[is_inside]
        batch = ((self._before[run] + times - self.window.low[run]) / self.length).astype(np.intp)
        weights = None if values is None else values[is_inside]
        return np.bincount(np.minimum(batch, self.count - 1), weights, self.count).astype(float)

    def averages(self, steps: Steps) -> Floats:
        low, lengths = self.window.low, self.window.lengths
        marks = np.arange(self.count + 1) * self.length
        run = self._before.searchsorted(marks, "right") - 1
        whole = steps.area(low + lengths) - steps.area(low)
        ends = low[run] + np.minimum(marks - self._before[run], lengths[run])
        part = steps.area(ends) - steps.area(low[run])
        return np.diff((np.cumsum(whole) - whole)[run] + part) / self.length


class Series(NamedTuple):
    """A metric as a ratio of sums in each batch."""

    top: Floats
    bottom: Floats
    events: float
    """How many things happened that it is made of."""
    allowance: float = 0.0
    steady: float = 0.0
    """The share of it that is service and not queueing, and so varies little."""


class Place(NamedTuple):
    name: str | None
    visits: Visits
    nodes: list[Node]
    is_network: bool = False
    """Whether its visits are whole stays."""


def outputs(scenario: Scenario, case: Case) -> tuple[list[Evidence], list[str]]:
    """The evidence, and notes."""

    def nothing(reason: str) -> tuple[list[Evidence], list[str]]:
        return [untested("output", None, "metrics", reason)], []

    if not {"arrival", "end"} <= case.log.has or not case.plan.metrics:
        return nothing("the log does not show whole visits")
    window, warm_up = _after_warm_up(case)
    if not window.length or window.length < _FEWEST_EVENTS / case.plan.rarest:
        return nothing(f"{TOO_SHORT} to average out its queues")
    batches, places = Batches(window, _BATCHES), list(_places(case))
    wanted = {
        (place.name, name, text): series
        for place in places[:_MOST_PLACES]
        for name, series in _series(case, place, batches)
        if parsed(scenario, text := f"{name}[{place.name}]" if place.name else name)
    }
    try:
        values = solve(scenario, [text for _, _, text in wanted]) if wanted else {}
    except (InputError, SolverError) as error:
        return nothing(f"the solver has no values: {str(error).split(';')[0]}")
    each = " in each replication" if case.log.runs > 1 else ""
    notes = [f"The metrics leave out a warm-up of {warm_up:.4g}{each}."]
    if len(places) > _MOST_PLACES:
        notes.append(f"Only the metrics of the first {_MOST_PLACES} places were tested.")
    needs = {k: _time_needed(scenario, k) for k in (1, 2)}
    found = []
    for (place, name, text), series in wanted.items():
        is_rough = window.length < needs[2 if name in ("jobs", "sojourn", "wait") else 1]
        if not values[text].exact or not math.isfinite(float(values[text])):
            found.append(untested("output", place, name, "the solver has no exact value"))
        elif series.events < _FEWEST_EVENTS or is_rough:
            found.append(untested("output", place, name, f"{TOO_SHORT} for its rare events or long times"))
        else:
            found.append(_judge(place, name, text, series, values[text]))
    return found, notes


def _after_warm_up(case: Case) -> tuple[Window, float]:
    """The time to measure, which is empty if the queues remember for too long, and the warm-up before it."""
    window, nothing = case.usual, Window(np.zeros(1), np.zeros(1))
    counts = [node.present for node in case.nodes if len(node.visits) >= _FEWEST_EVENTS]
    if not window.length or not counts:
        return nothing, 0.0
    first = case.log.earliest(case.log.visits, case.log.visits.arrival)
    settling = max(_settling_time(steps, window) for steps in counts)
    batches = Batches(window._replace(low=window.low + settling), _BATCHES)
    if not batches.length:
        return nothing, 0.0
    memory = max(_memory(steps, batches) for steps in counts)
    window = window._replace(low=np.maximum(window.low + settling, first + _MEMORIES_OF_WARM_UP * memory))
    if window.length < _BATCHES * _MEMORIES_IN_A_BATCH * memory or not window.length:
        return nothing, 0.0
    return window, float(np.median((window.low - first)[window.lengths > 0]))


def _settling_time(steps: Steps, window: Window, slices: int = 400) -> float:
    """When the count, averaged over the replications, first crosses the level of their later halves.

    A rule that seeks the cut with the least variance, as MSER does, would seek out a low mean too.
    """
    is_used = window.lengths >= window.lengths.max() / 2
    marks = np.linspace(0, window.lengths[is_used].min(), slices + 1)
    means = np.diff(steps.area(window.low[is_used, None] + marks), axis=1).mean(axis=0)
    is_above = means > means[slices // 2 :].mean()
    return float(marks[np.argmax(is_above != is_above[0])])


def _memory(steps: Steps, batches: Batches) -> float:
    """The time over which a count gives as much as one independent observation."""
    means = batches.averages(steps)
    variance = batches.averages(steps.having(steps.values**2)).mean() - means.mean() ** 2
    return batches.length * float(means.var(ddof=1) / variance) if variance > 1e-9 else 0.0


def _time_needed(scenario: Scenario, order: int) -> float:
    """For a log to show the moment of this order of every duration, rare long ones included."""
    needs = [0.0]
    for time in scenario.facts.durations:
        square = time.moment(2 * order)
        needs.append(
            100 * time.mean * square / time.moment(order) ** 2 if math.isfinite(square) else math.inf
        )
    return max(needs)


def _places(case: Case) -> Iterator[Place]:
    visits, classes = case.log.visits, case.plan.classes
    if case.is_linked and not any(flow.is_closed for flow in case.flows):
        firsts, lasts = visits[case.log.paths.firsts], case.log.paths.lasts
        stays = replace(firsts, end=visits.exit[lasts], exit=visits.exit[lasts])
        yield Place(None, stays, case.nodes, is_network=True)
    for node in case.nodes:
        yield Place(node.station.name, node.visits, [node])
    for node in case.nodes:
        for flow in node.station.flows if len(node.station.flows) > 1 and node.knows_classes else ():
            yield Place(
                flow.place, node.visits[node.visits.job_class == classes.index(flow.job_class or "")], [node]
            )


def _series(case: Case, place: Place, batches: Batches) -> Iterator[tuple[str, Series]]:
    visits, admitted, served = place.visits, place.visits.admitted, place.visits.served
    station, tick, has = place.nodes[0].station, case.log.clock.tick, case.log.has
    time = np.full(batches.count, batches.length)
    visited = batches.sums(admitted.run, admitted.arrival)
    rate = visited.sum() / time.sum()

    def per_visit(values: Floats) -> Series:
        top = batches.sums(admitted.run, admitted.arrival, values)
        return Series(top, visited, min(visited.sum(), int((values > tick).sum())), tick / 2)

    def share_of(outcome: int) -> Series:
        top = batches.sums(visits.run, visits.arrival, visits.outcome == outcome)
        return Series(top, batches.sums(visits.run, visits.arrival), top.sum())

    def over_time(begins: Floats, ends: Floats, servers: float = 1) -> Series:
        means = batches.averages(Steps.counting(begins, ends)) / servers
        return Series(means, np.ones(batches.count), visited.sum(), rate * tick / 2 / servers)

    makers: dict[str, Callable[[], Series]] = {}
    sees_all = not any(node.hides_leavers for node in place.nodes)
    sees_exits = "exit" in has or case.is_linked or not any(node.station.holds for node in place.nodes)
    if sees_all and sees_exits and "sojourn" in case.plan.metrics:
        makers["sojourn"] = lambda: per_visit(admitted.exit - admitted.arrival)
    if sees_all and sees_exits and not place.is_network:
        makers["jobs"] = lambda: over_time(admitted.arrival, admitted.exit)
    if not place.is_network:
        ended = batches.sums(served.run, served.end)
        makers["throughput"] = lambda: Series(ended, time, ended.sum())
        is_plain = station.discipline in ("fcfs", "priority") and "service" not in station.untested
        if is_plain and "start" in has and not (station.holds or station.speeds):
            if sees_all:
                makers["wait"] = lambda: per_visit(admitted.wait_end - admitted.arrival)
            if station.servers < math.inf:
                makers["utilization"] = lambda: over_time(served.start, served.end, station.servers)
        if sees_all and not place.nodes[0].hides_losses and (visits.outcome != SERVED).any():
            if station.capacity < math.inf and not station.blocks:
                makers["p_lost"] = lambda: share_of(LOST)
            if station.is_impatient:
                makers["p_abandon"] = lambda: share_of(ABANDONED)
    for name in filter(makers.__contains__, case.plan.metrics):
        series = makers[name]()
        if name in ("jobs", "sojourn"):
            series = series._replace(steady=_steady(case, place, series))
        yield name, series


def _steady(case: Case, place: Place, series: Series) -> float:
    served = (case.log.visits if place.is_network else place.visits).served
    if "start" in case.log.has and all(node.station.has_lines for node in place.nodes):
        part, whole = (served.end - served.start).sum(), (served.exit - served.arrival).sum()
    else:  # the quietest batch has little queueing
        means = series.top / np.maximum(series.bottom, 1)
        part, whole = 0.9 * means.min(), means.mean()
    return min(float(part / whole), 0.99) if whole > 0 else 0.0


def _judge(place: str | None, name: str, text: str, series: Series, value: Value) -> Evidence:
    """Student's test of the batches, widened for their skew.

    A log that happens to miss its long queues has a low mean and a low spread at once. The spread of a
    queue's mean grows as its square, so a low mean is tested by the reciprocal of the part that is queueing.
    """
    top, bottom, exact = series.top, series.bottom, float(value)
    mean, count = float(top.sum() / bottom.sum()), len(top)
    error = float(np.std(top - mean * bottom, ddof=1) / bottom.mean()) / math.sqrt(count)
    ratio = max((exact / mean - series.steady) / (1 - series.steady), 1.0) if mean > 0 else 1.0
    allowance = series.allowance + (value.error or 0) + abs(exact) * count / series.events / 10
    scale = max(abs(exact), 1e-300)
    distance = max(abs(mean - exact) - allowance, 0) / (error * ratio + 1e-12 * scale)
    chance = 2 * float(special.stdtr(count - 1, -distance))
    means = (top / np.where(bottom > 0, bottom, np.nan)).tolist()
    picture = Curves(
        "The mean in each batch", "batch", range(1, count + 1), means, [exact] * count, has_bars=False
    )
    message = f"`{text}` is {apart(mean, exact)} as the solver has it; the standard error is {error:.2g}"
    evidence = Evidence("output", place, name, int(series.events), chance, message, picture=picture)
    relative = error / max(mean, 1e-300)
    return replace(
        evidence,
        observed=mean,
        expected=exact,
        error=relative,
        allowance=allowance / scale,
        degrees=count - 1,
    )

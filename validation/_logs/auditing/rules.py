"""The rules that single rows can break.

Rounding never reverses two times, so every tie is read in the log's favour and the rest is certain. A row
that is missing cannot make a crowd larger or an order wrong. It can make a server look idle or a node look
as if it had room, so those rules are tested only where no row can be missing.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from validation._logs.auditing.case import Case, Node
from validation._logs.auditing.evidence import TOO_SHORT, Evidence, at, untested
from validation._logs.findings import Bar, Timeline
from validation._logs.log import ABANDONED, LOST, Floats, Mask, Visits
from validation._logs.steps import Steps, crowd

_BARS, _NEIGHBOURS = 12, 3

Telling = Callable[[int], tuple[str, list[int]]]
"""Gives what is wrong with the visit at an index, and the other rows that it concerns."""


def verdict_on(node: Node, name: str, visits: Visits, wrong: Mask, when: Floats, tell: Telling) -> Evidence:
    """The evidence on a rule, with the first of the visits that break it."""
    if not wrong.any():
        return Evidence("rule", node.station.name, name, len(visits), chance=1.0)
    culprits = np.flatnonzero(wrong)
    first = int(culprits[np.argmin(when[culprits])])
    what, others = tell(first)
    row, place, broken = int(visits.row[first]), node.name_for(visits, first), len(culprits)
    moment = node.case.log.clock.show(when[first], visits.run[first])
    more = f"{broken:,} of {len(visits):,} rows break" if broken > 1 else "No other row breaks"
    message = f"{at(place, is_class=not node.station.name)}row {row} {what} (at {moment}). {more} this rule"
    picture = Timeline(_bars(node, visits[[first]], when[first], others), moment)
    return Evidence("rule", place, name, len(visits), 0.0, message, row, broken, picture=picture)


def _bars(node: Node, culprit: Visits, moment: float, others: list[int]) -> list[Bar]:
    """The rows concerned, then those in service at the moment, then those nearest to it."""
    visits = node.visits[node.visits.run == culprit.run[0]]
    is_marked = np.isin(visits.row, [culprit.row[0], *others[:3]])
    distance = np.maximum(np.maximum(visits.arrival - moment, moment - visits.exit), 0)
    is_at_work = (visits.start <= moment) & (distance == 0)
    count = min(int((distance == 0).sum()) + _NEIGHBOURS, _BARS)
    shown = visits[np.sort(np.lexsort((distance, ~is_at_work, ~is_marked))[:count])]
    bars = []
    for some in (shown, culprit[~np.isin(culprit.row, shown.row)]):
        times = np.array([some.arrival, some.start, np.fmax(some.end, some.arrival), some.exit]).T - moment
        for row, (arrival, start, end, left) in zip(some.row.tolist(), times.tolist(), strict=True):
            began = None if math.isnan(start) else start
            bars.append(
                Bar(row, arrival, began, end, end if math.isnan(left) else left, row == culprit.row[0])
            )
    return sorted(bars, key=lambda bar: bar.arrival)


def times_in_order(node: Node) -> Iterator[Evidence]:
    visits, log = node.visits, node.case.log
    slack = log.clock.slack
    faults = {
        "starts before it arrives": visits.start < visits.arrival - slack,
        "ends before it starts": visits.end < visits.start - slack,
        "ends before it arrives": visits.end < visits.arrival - slack,
        "leaves before it ends": visits.exit < visits.end - slack,
    }
    if "exit" in log.has and not node.station.holds and node.station.discipline != "unknown":
        faults["stays after its service, though nothing can block it"] = visits.exit > visits.end + slack

    def tell(i: int) -> tuple[str, list[int]]:
        return next(fault for fault, wrong in faults.items() if wrong[i]), []

    yield verdict_on(node, "times", visits, np.logical_or.reduce(list(faults.values())), visits.arrival, tell)

    open_ = log.unfinished[log.unfinished.node == node.case.nodes.index(node)]
    if len(open_) and len(visits) >= 20 and "unfinished" not in node.station.untested:
        longest = 3 * node.case.longest_stay + node.longest_service
        is_old = open_.arrival < log.latest(log.visits, log.visits.arrival)[open_.run] - longest
        fault = "has no end, though the log goes on for far longer than any other job stays"
        yield verdict_on(node, "unfinished", open_, is_old, open_.arrival, lambda _: (fault, []))


def capacity(node: Node) -> Iterator[Evidence]:
    station, visits, slack = node.station, node.visits, node.case.log.clock.slack
    if station.sheds or station.discipline == "unknown":
        return
    if not station.is_impatient and (has_left := visits.outcome == ABANDONED).any():
        fault = "leaves without service, though the scenario gives no patience"
        yield verdict_on(node, "patience", visits, has_left, visits.end, lambda _: (fault, []))
    is_lost, room = visits.outcome == LOST, station.capacity
    if room == math.inf and not is_lost.any():
        return
    admitted = visits.admitted
    counts = np.zeros(len(visits), dtype=np.intp)
    counts[~is_lost] = crowd(admitted.arrival + slack, admitted.exit - slack)
    wrong = counts > room
    if is_lost.any():
        most = Steps.counting(admitted.arrival - slack, admitted.exit + slack).at(visits.arrival)
        is_known = node.case.complete.holds(visits.run, visits.arrival) & (not node.hides_leavers)
        wrong |= is_lost & (most < room) & (is_known | (room == math.inf))
        counts[is_lost] = most[is_lost]

    def tell(i: int) -> tuple[str, list[int]]:
        if not is_lost[i]:
            return f"makes {counts[i]} jobs present, where the capacity is {room:g}", []
        limit = f"the capacity is {room:g}" if room < math.inf else "the scenario gives no capacity"
        return f"is turned away with {counts[i]} present, though {limit}", []

    yield verdict_on(node, "capacity", visits, wrong, visits.arrival, tell)


def continuity(case: Case) -> Iterator[Evidence]:
    """A job is at one node at a time, and at some node from its entry to its exit."""
    if not case.is_linked or case.plan.is_opaque:
        return
    visits, paths, slack = case.log.visits, case.log.paths, case.log.clock.slack
    for node in case.nodes:
        following = paths.next[node.index]
        delay = np.where(following >= 0, visits.arrival[following] - node.visits.exit, 0)
        wrong = (delay < -slack) | ((delay > slack) & ("unfinished" not in node.station.untested))

        def tell(
            i: int, delay: Floats = delay, rows: Floats = visits.row[following]
        ) -> tuple[str, list[int]]:
            side = "before" if delay[i] > 0 else "after"
            return f"leaves {abs(delay[i]):.4g} {side} its job arrives at the next node, in row {rows[i]}", []

        if (following >= 0).any():
            yield verdict_on(node, "continuity", node.visits, wrong, node.visits.exit, tell)


def population(case: Case) -> Iterator[Evidence]:
    """The jobs of the closed classes are all present all the time."""
    if not (total := sum(flow.population for flow in case.flows)):
        return
    is_closed = np.array([*(flow.is_closed for flow in case.flows), False, False])[case.flow]
    closed, slack = case.log.visits[is_closed], case.log.clock.slack
    is_inside = case.complete.holds(closed.run, closed.arrival)
    if (case.flow == -1).any() or not all(len(node.visits) for node in case.nodes if node.station.flows):
        yield untested("rule", None, "population", "the log lacks classes or nodes")
    elif not is_inside.any():
        yield untested("rule", None, "population", TOO_SHORT)
    elif any(one.holds for one in case.plan.stations) and not case.is_linked:
        yield untested("rule", None, "population", "the log has no column of jobs")
    else:
        counts = Steps.counting(closed.arrival - slack, closed.exit + slack).at(closed.arrival + 2 * slack)
        fewest = crowd(closed.arrival + slack, closed.exit - slack)
        is_short = is_inside & (counts < total)
        wrong = is_short | (fewest > total)

        def tell(i: int) -> tuple[str, list[int]]:
            count = counts[i] if is_short[i] else fewest[i]
            return f"arrives with {count} jobs in the network, where the population is {total}", []

        node = case.nodes[closed.node[wrong.argmax()]]
        yield verdict_on(node, "population", closed, wrong, closed.arrival, tell)

"""A scenario file for a log, with a comment on each value."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from scenarios import InputError
from scenarios.internal import limits, printable
from validation._logs.auditing.case import Case, Node
from validation._logs.auditing.plan import Flow, Plan, Station
from validation._logs.auditing.work import work_at
from validation._logs.fitting.families import Fitted, doubts, fit_duration, fit_patience, rounded
from validation._logs.fitting.stations import shape_station
from validation._logs.log import ABANDONED, LOST, SERVED, Floats, Ints, Log, Mask, Visits, split_places
from validation._logs.reading.roles import words
from validation._logs.samples import FEWEST, in_order_of
from validation._logs.window import Window, edges

_MOST_FLOWS = 500


@dataclass
class Section:
    """A table of the file: each field with its comment."""

    path: tuple[str, ...]
    fields: dict[str, tuple[Any, str]] = field(default_factory=dict)


@dataclass
class Draft:
    sections: list[Section] = field(default_factory=list)
    durations: list[dict[str, Any]] = field(default_factory=list)
    """The goodness of each fit."""
    warnings: list[str] = field(default_factory=list)

    def add_duration(self, section: Section, name: str, place: str | None, fitted: Fitted) -> None:
        kind = fitted.table.get("kind", "exponential")
        if name == "interarrival" and kind == "exponential":
            section.fields["arrival_rate"] = (rounded(1 / fitted.table["mean"]), fitted.comment)
        else:
            section.fields[name] = (fitted.table, fitted.comment)
        figures = {"count": fitted.size, "distance": fitted.distance, "p_value": fitted.p_value}
        self.durations.append({"place": place, "name": name, "family": kind} | figures)


def draft(log: Log) -> Draft:
    if lacking := [role for role in ("arrival", "end") if role not in log.has]:
        options = " ".join(f"--column {role}=HEADER" for role in lacking)
        raise InputError(f"needs {' and '.join(lacking)} times to be fitted; give {options}. {log.notes[0]}")
    visits, slack = log.visits, log.clock.slack
    is_reversed = (visits.start < visits.arrival - slack) | (
        visits.end < np.fmax(visits.arrival, visits.start) - slack
    )
    if is_reversed.any():
        row = visits.row[is_reversed].min()
        raise InputError(
            f"line {row}: its arrival, start and end are out of order; correct it or delete the row"
        )
    log = _named(log)
    case = Case(_outline(log), log)
    comments = [shape_station(node) for node in case.nodes]
    case = Case(case.plan, log)  # without what was worked out before the stations had their shapes
    result, system = Draft(), _system(case)
    root = Section((), {"system": (system, "")})
    result.sections.append(root)
    for node, remarks in zip(case.nodes, comments, strict=True):
        station, work = node.station, work_at(node)
        here = root if system == "priority" else Section(("nodes", station.name or ""))
        if here is not root:
            result.sections.append(here)
        _add_station(result, here, station, remarks, system)
        for flow in station.flows:
            section, own = here, node.of(flow)
            if flow.job_class:
                section = Section(("classes", flow.job_class, *[station.name or ""] * (system == "network")))
                result.sections.append(section)
                if station.discipline != "fcfs":
                    section.fields["priority"] = (flow.priority, "")
            where = f"at `{flow.place}`"
            _add_arrivals(result, section, node, flow, own)
            index = np.flatnonzero(own & ~np.isnan(work.amount))
            values = work.amount[index[in_order_of(work.began[index])]]
            if len(values) < FEWEST:
                values = _rough_services(result, node, own, where, work.reason)
            result.add_duration(section, "service", flow.place, fit_duration(values, log.clock.tick))
            result.warnings += doubts(values, log.clock.tick, where, are_gaps=False)
            _add_patience(result, section, node, flow, own)
            _add_routing(section, node, flow, own)
    if case.is_linked and _population(case) is None and (staying := int(_are_staying(case).sum())):
        result.warnings.append(
            f"{staying:,} jobs stay all through the log. Give them a closed class yourself."
        )
    if len(case.nodes) > 1 and not case.is_linked:
        result.warnings.append("No job is seen at two nodes, so each node is fitted alone, with no routing.")
    return result


def _named(log: Log) -> Log:
    """With names that a scenario can have, and with a node where the log has none."""
    if log.nodes and not log.classes and any("@" in label for label in log.nodes):  # our own traces
        log = split_places(log)
    nodes, node_of = _names(log.nodes or ["queue"], np.maximum(log.visits.node, 0), "node")
    classes, class_of = list[str](), np.full(len(log.classes), -1)
    if len(log.classes) > 1 and (log.visits.job_class >= 0).all():
        classes, class_of = _names(log.classes, log.visits.job_class, "class")
    if len(nodes) * max(len(classes), 1) > _MOST_FLOWS or len(classes) > limits.CLASSES:
        raise InputError(
            f"has {len(nodes):,} nodes and {len(classes):,} classes, more than the limit of {_MOST_FLOWS} "
            "pairs; if the wrong columns were taken for them, mend that with --column"
        )

    def renamed(visits: Visits) -> Visits:
        node, job_class = node_of[np.maximum(visits.node, 0)], np.append(class_of, -1)[visits.job_class]
        return replace(visits, node=np.maximum(node, 0), job_class=job_class)

    classes = [f"{name}_jobs" if name in nodes else name for name in classes] if len(classes) > 1 else []
    log = replace(log, visits=renamed(log.visits), unfinished=renamed(log.unfinished))
    return replace(log, nodes=nodes, classes=classes, spells=log.spells and renamed(log.spells))


def _names(labels: list[str], codes: Ints, prefix: str) -> tuple[list[str], Ints]:
    """The names of the labels in use, and each label's place among them. "Lab" and "lab." are one."""
    names: list[str] = []
    places: dict[tuple[str, ...], int] = {}
    place_of, counts = np.full(len(labels), -1), np.bincount(codes, minlength=len(labels))
    for code in np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)].tolist():
        name = re.sub(r"[\[\],=@.\s]+", "_", printable(labels[code]))[:100].strip("_") or prefix
        name = f"{prefix}{name}" if name.isdigit() else name
        place_of[code] = places.setdefault(tuple(words(name.casefold())) or (name,), len(names))
        names += [name] * (len(places) > len(names))
    return names, place_of


def _outline(log: Log) -> Plan:
    """The stations and flows that the log has, and the routes among them, with no shares yet."""
    visits, classes = log.visits, list[str | None](log.classes) or [None]
    pair = visits.node * len(classes) + (visits.job_class if log.classes else 0)
    flows = {}
    for code in np.unique(pair).tolist():
        node, job_class = log.nodes[code // len(classes)], classes[code % len(classes)]
        flows[code] = Flow(f"{job_class}@{node}" if job_class else node, job_class)
    if {"job", "identity"} <= log.has:
        here = np.flatnonzero(log.paths.next >= 0)
        delays = visits.arrival[log.paths.next[here]] - visits.exit[here]
        # At a lone node a job that comes back much later is a new arrival, as a patient on another day is.
        if len(log.nodes) > 1 or (len(here) and np.median(delays) <= log.clock.tick):
            for code in np.unique(pair[here] * _MOST_FLOWS + pair[log.paths.next[here]]).tolist():
                flows[code // _MOST_FLOWS].routes[flows[code % _MOST_FLOWS]] = 0.0
    stations = [
        Station(log.nodes[number], [flows[code] for code in flows if code // len(classes) == number])
        for number in sorted(set(visits.node.tolist()), key=lambda number: _in_order(log, number))
    ]
    return Plan(stations, sorted(log.classes))


def _in_order(log: Log, node: int) -> tuple[int, int]:
    """Entrances come first. Nodes with numbers keep their order, so that an audit reads them the same."""
    number = re.fullmatch(r"node([0-9]+)", log.nodes[node])
    return int(number[1]) if number else 0, -int((log.visits.node[log.paths.firsts] == node).sum())


def _system(case: Case) -> str:
    outcomes, stations = case.log.visits.outcome, case.plan.stations
    has_batches = any(_batch_sizes(node, node.of(flow)) for node in case.nodes for flow in node.station.flows)
    if (outcomes == ABANDONED).any() or has_batches or _population(case) is not None:
        return "network"
    if not case.plan.classes:
        return "jackson"
    is_alone = len(stations) == 1 and not case.plan.has_routes and not (outcomes == LOST).any()
    return "priority" if is_alone else "network"


def _are_staying(case: Case) -> Mask:
    """By job, whether it goes round and round for most of its replication."""
    visits, paths = case.log.visits, case.log.paths
    firsts, lasts = visits[paths.firsts], visits[paths.lasts]
    is_long = lasts.exit - firsts.arrival > 0.6 * edges(case.log, 0.0).lengths[firsts.run]
    return is_long & (np.unique(visits.job, return_counts=True)[1] >= 10)


def _population(case: Case) -> Ints | None:
    """If every job stays, the flow in which each begins."""
    if not case.is_linked or not _are_staying(case).all():
        return None
    firsts = case.log.paths.firsts
    return case.flow[firsts[case.log.visits.run[firsts] == case.log.visits.run[firsts[0]]]]


def _add_station(
    result: Draft, section: Section, station: Station, remarks: dict[str, str], system: str
) -> None:
    section.fields["servers"] = (min(int(station.servers), limits.SERVERS), remarks["servers"])
    if system == "priority":
        section.fields["discipline"] = (station.discipline.replace("priority", "non-preemptive"), "")
    elif station.discipline != "fcfs":
        section.fields["discipline"] = ("priority", "")
    if station.capacity < math.inf:
        section.fields["capacity"] = (int(max(station.capacity, station.servers)), remarks["capacity"])
    if "order" in remarks:
        result.warnings.append(f"At `{station.name}`, {remarks['order']}. The scenario serves them in order.")
    if "idle" in remarks:
        result.warnings.append(f"At `{station.name}`, {remarks['idle']}. The scenario has no such pauses.")
    if station.preempts and system != "priority":
        result.warnings.append(f"Jobs are preempted at `{station.name}`, which a network cannot express.")
    if station.holds:
        result.warnings.append(
            f"Jobs stay at `{station.name}` after their service, which the scenario leaves out."
        )


def _widest(case: Case, window: Window) -> Window:
    """A short log is better used whole than not at all."""
    whole = edges(case.log, 0.0)
    return window if window.length > whole.length / 3 else whole._replace(low=whole.low - np.inf)


def _batch_sizes(node: Node, own: Mask) -> list[float] | None:
    """The share of each size, if far more jobs arrive together than rounding can explain."""
    case = node.case
    new = node.visits[own & case.log.paths.is_first[node.index] if case.is_linked else own]
    times = new.arrival[case.usual.holds(new.run, new.arrival)]
    sizes = np.unique(times, return_counts=True)[1]
    if (
        len(sizes) < FEWEST
        or np.mean(sizes > 1) < 0.01 + 20 * case.log.clock.tick * len(sizes) / case.usual.length
    ):
        return None
    shares = np.round(np.bincount(sizes)[1:] / len(sizes), 6)
    shares[shares.argmax()] = round(shares.max() + 1 - shares.sum(), 6)
    return shares.tolist()


def _add_arrivals(result: Draft, section: Section, node: Node, flow: Flow, own: Mask) -> None:
    case, visits, tick = node.case, node.visits, node.case.log.clock.tick
    if (homes := _population(case)) is not None:
        if count := int((homes == case.flows.index(flow)).sum()):
            section.fields["population"] = (count, "these jobs never leave")
        return
    window, paths = _widest(case, case.usual), case.log.paths
    is_new = own & paths.is_first[node.index] if case.is_linked else own
    new = visits[is_new]
    if sizes := _batch_sizes(node, own):
        section.fields["batch"] = (sizes, "jobs that arrive at one instant")
        new = new[np.diff(new.arrival, prepend=-np.inf) > 0]
    is_used = (np.diff(new.run) == 0) & window.holds(new.run, new.arrival)[:-1]
    is_sure = (
        is_new & ~paths.is_tied[node.index] & _widest(case, case.complete).holds(visits.run, visits.arrival)
    )
    if is_used.sum() < 2 or is_sure.sum() < max(2, 0.001 * own.sum()):
        if len(section.path) == 2 and flow.job_class:  # a class of a priority queue must have a rate
            section.fields["arrival_rate"] = (0, "too few jobs to fit")
        return
    gaps = np.diff(new.arrival)[is_used]
    result.add_duration(section, "interarrival", flow.place, fit_duration(gaps, tick))
    result.warnings += doubts(gaps, tick, f"at `{flow.place}`", are_gaps=True)


def _rough_services(result: Draft, node: Node, own: Mask, where: str, reason: str) -> Floats:
    visits = node.visits[own].served
    if not len(visits):
        raise InputError(f"no job is served {where}; give a log of a longer run")
    if len(visits) >= 3 * FEWEST and reason:
        result.warnings.append(f"The services {where} include time spent otherwise, as {reason}.")
    return visits.end - np.fmax(visits.start, visits.arrival)


def _add_patience(result: Draft, section: Section, node: Node, flow: Flow, own: Mask) -> None:
    visits = node.visits[own].admitted
    if (has_left := visits.outcome == ABANDONED).any():
        waits = np.nan_to_num(visits.wait_end - visits.arrival)
        result.add_duration(
            section, "patience", flow.place, fit_patience(waits, has_left, node.case.log.clock.tick)
        )


def _add_routing(section: Section, node: Node, flow: Flow, own: Mask) -> None:
    case, visits = node.case, node.visits
    if not flow.routes:
        return
    is_inside = _widest(case, case.usual).holds(visits.run, visits.end)
    index = node.index[own & (visits.outcome == SERVED) & is_inside]
    following = case.log.paths.next[index[~case.log.paths.is_unsure[index]]]
    counts = np.bincount(case.flow[following[following >= 0]], minlength=len(case.flows))
    total = int(counts.sum()) if _population(case) is not None else len(following)
    names = {to: node.station.name for node in case.nodes for to in node.station.flows}
    shares = {
        names[to] if to.job_class == flow.job_class else to.place: round(count / total, 6)
        for to, count in zip(case.flows, counts.tolist(), strict=True)
        if count
    }
    if shares:
        if counts.sum() == total:  # rounding must not let a job leave
            largest = max(shares, key=shares.__getitem__)
            shares[largest] = round(shares[largest] + 1 - math.fsum(shares.values()), 6)
        section.fields["routing"] = (shares, f"of {total:,} jobs")

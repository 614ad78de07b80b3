"""A log matched to a plan: each visit with its station and flow."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scenarios import InputError
from scenarios.internal import listed, suggest
from validation._logs.auditing.plan import Flow, Plan, Station
from validation._logs.laws import law_of
from validation._logs.log import ABANDONED, LOST, UNSERVED, Ints, Log, Mask, Visits, split_places
from validation._logs.reading.roles import words
from validation._logs.steps import Steps
from validation._logs.window import Window, edges

_NO_NODES = "if that column holds no nodes, give --column node="


class Case:
    def __init__(self, plan: Plan, log: Log) -> None:
        self.notes = [*log.notes, *plan.notes]
        if not log.nodes and (len(plan.stations) > 1 or (plan.has_routes and log.paths.is_first.all())):
            plan = plan.as_a_whole()
        self.plan = plan
        log = _settle_outcomes(plan, _numbered(plan, log, self.notes))
        self.is_linked = plan.has_routes and {"job", "identity"} <= log.has
        """Whether a job's visits can be followed through a network."""
        if self.is_linked and "exit" not in log.has:
            log = _with_blocked_time(plan, log)
        _refuse_joined_runs(log)
        self.log, self.flows = log, plan.flows
        self.flow = self._flow_of(log.visits)
        """For each visit its place in `flows`: -1 if it is not known, and -2 if the plan has no such flow."""
        order = np.argsort(log.visits.node, kind="stable")
        cuts = log.visits.node[order].searchsorted(np.arange(1, len(plan.stations)))
        self.nodes = [Node(self, *pair) for pair in zip(plan.stations, np.split(order, cuts), strict=True)]

    def _flow_of(self, visits: Visits) -> Ints:
        classes = {name: i for i, name in enumerate(self.plan.classes)}
        table, number = np.full((len(self.plan.stations), len(classes) + 1), -2), 0
        for i, station in enumerate(self.plan.stations):
            table[i, -1] = number if len(station.flows) == 1 else -1 if station.flows else -2
            for flow in station.flows:
                table[i, classes.get(flow.job_class or "", -1)] = number
                number += 1
        return table[visits.node, visits.job_class]

    @cached_property
    def longest_stay(self) -> float:
        """Of a job in the system, or in a closed class of a visit."""
        visits = self.log.visits
        stays = [float((node.visits.exit - node.visits.arrival).max(initial=0)) for node in self.nodes]
        if not self.is_linked:
            return 2 * sum(stays) if self.plan.has_routes else max(stays)
        firsts, lasts = self.log.paths.firsts, self.log.paths.lasts
        is_open = np.array([*(not flow.is_closed for flow in self.flows), False, False])[self.flow[firsts]]
        return max(*stays, float((visits.exit[lasts] - visits.arrival[firsts])[is_open].max(initial=0)))

    @cached_property
    def usual(self) -> Window:
        """Where hardly a visit is missing, which is enough for a mean."""
        return edges(self.log, self.longest_stay)

    @cached_property
    def complete(self) -> Window:
        """Where no visit is missing, so that one row can be evidence."""
        return edges(self.log, 2 * self.longest_stay if len(self.log.visits) >= 100 else math.inf)


@dataclass(eq=False)
class Node:
    """A station with its visits."""

    case: Case
    station: Station
    index: Ints

    @cached_property
    def visits(self) -> Visits:
        return self.case.log.visits[self.index if len(self.case.plan.stations) > 1 else slice(None)]

    @cached_property
    def flow(self) -> Ints:
        return self.case.flow[self.index]

    def of(self, flow: Flow) -> Mask:
        return self.flow == self.case.flows.index(flow)

    @property
    def knows_classes(self) -> bool:
        return bool((self.flow >= 0).all())

    def lines(self, visits: Visits) -> Ints:
        """The priority of each visit."""
        by_class = np.zeros(len(self.case.plan.classes) + 1, dtype=np.intp)
        for flow in self.station.flows if self.knows_classes else ():
            if flow.priority and flow.job_class:
                by_class[self.case.plan.classes.index(flow.job_class)] = flow.priority
        return by_class[visits.job_class]

    @cached_property
    def spells(self) -> Visits | None:
        """Every stretch of service, if the log shows them all."""
        log, station = self.case.log, self.station
        if log.spells is not None:
            own = log.spells[log.spells.node == self.case.plan.stations.index(station)]
            if len(own) > len(self.visits.served):
                return own
        interrupts = station.preempts or station.discipline in ("lcfs", "ps")
        return self.visits.served if "start" in log.has and not interrupts else None

    @cached_property
    def present(self) -> Steps:
        admitted = self.visits.admitted
        return Steps.counting(admitted.arrival, admitted.exit)

    @cached_property
    def hides_losses(self) -> bool:
        """Whether jobs may have been turned away that the log leaves out."""
        could = self.station.sheds or self.present.values.max() >= self.station.capacity
        return bool(could) and not (self.visits.outcome == LOST).any()

    @cached_property
    def hides_leavers(self) -> bool:
        """Whether jobs may have given up that the log leaves out, or leaves without a time."""
        left = self.visits[self.visits.outcome == ABANDONED]
        return (self.station.is_impatient or self.station.sheds) and not (left.end > left.arrival).any()

    @property
    def omits_leavers(self) -> bool:
        """Whether such jobs have no rows at all."""
        return self.hides_leavers and not (self.visits.outcome == ABANDONED).any()

    @cached_property
    def longest_service(self) -> float:
        """Longer than any that a cut could hide."""
        served, slowest = self.visits.served, min(self.station.speeds, default=1)
        laws = [law_of(flow.service) for flow in self.station.flows if flow.service]
        seen = np.nanmax(served.exit - served.start, initial=0)
        return float(max([2 * seen, *(law.quantile(1 - 1e-7) / min(slowest, 1) for law in laws)]))

    def name_for(self, visits: Visits, index: int) -> str | None:
        """The place that a finding about this visit belongs to."""
        job_class = visits.job_class[index]
        return self.station.name or (self.case.plan.classes[job_class] if job_class >= 0 else None)


def _numbered(plan: Plan, log: Log, notes: list[str]) -> Log:
    """With the scenario's numbers for the nodes and the classes."""
    names = [station.name for station in plan.stations if station.name]
    are_classes = not names and (len(log.nodes) > 1 or set(log.nodes) & set(plan.classes))
    if plan.classes and not log.classes and (are_classes or any("@" in label for label in log.nodes)):
        log = split_places(log)  # as in queuecheck's own traces
    elif not names and len(log.nodes) > 1:
        raise InputError(
            f"has the nodes {listed(log.nodes)}, and the scenario only one; {_NO_NODES}", source=log.source
        )
    node_of = np.zeros(len(log.nodes) + 1, dtype=np.intp)
    if names and log.nodes:
        node_of[:-1] = _match("node", log.nodes, names, log.visits.node, log, notes)
    class_of = np.full(len(log.classes) + 1, 0 if len(plan.classes) == 1 else -1)
    if len(plan.classes) > 1 and (len(log.classes) > 1 or (log.classes and "class" in log.has)):
        ranks = {flow.job_class: flow.priority for flow in plan.flows} if "priority" in log.has else {}
        ranked = sorted(plan.classes, key=lambda name: ranks.get(name, 0))
        found = _match("class", log.classes, ranked, log.visits.job_class, log, notes)
        class_of[:-1] = [plan.classes.index(ranked[i]) for i in found]

    def renumbered(some: Visits) -> Visits:
        return replace(some, node=node_of[some.node], job_class=class_of[some.job_class])

    spells = log.spells and renumbered(log.spells)
    return replace(log, visits=renumbered(log.visits), unfinished=renumbered(log.unfinished), spells=spells)


def _match(
    role: str, labels: list[str], names: Sequence[str], codes: Ints, log: Log, notes: list[str]
) -> list[int]:
    """Each label's place among the names: by its name, or else by its number."""
    known = {tuple(words(name)): i for i, name in enumerate(names)}
    exact = {name: i for i, name in enumerate(names)}
    found = [exact.get(label, known.get(tuple(words(label)), -1)) for label in labels]
    numbers = [re.fullmatch(rf"(?:{role}[ _]?)?([0-9]{{1,9}})", label, re.IGNORECASE) for label in labels]
    if -1 in found and all(numbers):
        found = [int(number[1]) for number in numbers if number]
        first = min(*found, 1)
        found = [number - first if number - first < len(names) else -1 for number in found]
        if len(names) > 1:
            notes.append(f"The log numbers each {role} from {first}, in the order {listed(names)}.")
    if found == [-1] and len(names) == 1:
        notes.append(f"The log's only {role}, '{labels[0][:60]}', was taken for '{names[0]}'.")
        return [0]
    for code in (code for code, place in enumerate(found) if place < 0):
        if len(rows := log.visits.row[codes == code]):
            fault = f"line {rows.min()}: the scenario has no {role} '{labels[code][:60]}'"
            mend = _NO_NODES if role == "node" and len(names) == 1 else suggest(labels[code], names)
            raise InputError(f"{fault}; {mend}", source=log.source)
    return [max(place, 0) for place in found]


def _settle_outcomes(plan: Plan, log: Log) -> Log:
    """Where the log does not say why a job was not served, the scenario may."""
    visits, open_ = log.visits, log.unfinished
    can_lose = np.array([one.capacity < math.inf for one in plan.stations])
    can_leave = np.array([one.is_impatient for one in plan.stations])
    # Some logs give such a job an arrival and nothing else. Near the end it may still be waiting.
    is_old = (
        open_.arrival < log.latest(visits, visits.exit)[open_.run] - 2 * (visits.exit - visits.arrival).max()
    )
    is_gone = is_old & np.isnan(open_.start) & (can_lose | can_leave)[open_.node]
    if is_gone.any():
        gone = open_[is_gone]
        gone = replace(gone, outcome=np.full(len(gone), UNSERVED), end=gone.arrival, exit=gone.arrival)
        visits = Visits(*map(np.concatenate, zip(vars(visits).values(), vars(gone).values(), strict=True)))
        visits, open_ = visits[np.argsort(visits.arrival, kind="stable")], open_[~is_gone]
    is_unsaid, has_waited = visits.outcome == UNSERVED, visits.end > visits.arrival + log.clock.slack
    outcome = np.where(is_unsaid, np.where(has_waited, ABANDONED, LOST), visits.outcome)
    for number in np.flatnonzero(can_leave):  # one that gives up at once is told from a lost one by the room
        own = np.flatnonzero((visits.node == number) & ((outcome != LOST) | is_unsaid))
        slack = log.clock.slack
        most = Steps.counting(visits.arrival[own] - slack, visits.exit[own] + slack)
        has_room = most.at(visits.arrival[own]) <= plan.stations[number].capacity
        outcome[own[is_unsaid[own] & has_room]] = ABANDONED
    return replace(log, visits=replace(visits, outcome=outcome), unfinished=open_)


def _with_blocked_time(plan: Plan, log: Log) -> Log:
    """A job that can be blocked leaves when it arrives at its next node."""
    visits, following = log.visits, log.paths.next
    is_held = np.array([one.holds for one in plan.stations])[visits.node] & (following >= 0)
    if not is_held.any():
        return log
    left = np.where(is_held, np.maximum(visits.arrival[following], visits.exit), visits.exit)
    return replace(log, visits=replace(visits, exit=left))


def _refuse_joined_runs(log: Log) -> None:
    """Replications in one file look like one run with far too many jobs, each in several places at once."""
    if not {"job", "identity"} <= log.has or len(np.unique(log.visits.job)) == len(log.visits):
        return
    visits, paths = log.visits, log.paths
    here = np.flatnonzero(paths.next >= 0)
    overlaps = visits.arrival[paths.next[here]] < visits.exit[here] - log.clock.slack
    apart = visits.arrival[paths.next[here]] > visits.exit[here] + log.clock.slack
    if (
        overlaps.sum() >= 5
        and apart.sum() >= 5
        and (overlaps | apart).mean() > 0.3
        and len(here) > len(visits) / 3
    ):
        row = visits.row[paths.next[here[overlaps.argmax()]]]
        raise InputError(
            f"line {row}: this job is in two places at once, as many are; if the log holds several "
            "replications, give it a column for them, and name that with --column replication=HEADER",
            source=log.source,
        )

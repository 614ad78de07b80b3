"""Put a Log together from a table's columns."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from scenarios import InputError
from scenarios.internal import LOG, Table, listed, naming, read_table, shown
from validation._logs.log import INTERRUPTED, SERVED, UNFINISHED, UNSERVED, Clock, Floats, Ints, Log, Visits
from validation._logs.reading.events import from_counts, from_events, outcome_of
from validation._logs.reading.nodes import Expected, doubts_of_one_node, refuse_columns_by_node, with_nodes
from validation._logs.reading.roles import DURATIONS, INSTANTS, find_roles, is_simmer, role_named, words
from validation._logs.reading.times import Times, read_times


def read_log(
    log: object,
    columns: Mapping[str, str] | None,
    time_unit: str | None,
    date_order: str | None,
    expected: Expected,
) -> Log:
    table = _table(log)
    with naming(table.source):
        named = set(map(role_named, columns or {}))
        roles = find_roles(table, columns or {})
        if not named:
            refuse_columns_by_node(table, roles, expected)
        roles = with_nodes(table, _needed(table, roles), named, expected)
        if expected.is_one_place:
            roles.pop("node", None)
        times = read_times(table, roles, time_unit, date_order)
        rows, nodes, classes = _labels(table, roles)
        has, notes = {*roles, "identity", "own start"}, [_reading(table, roles), *table.notes, *times.notes]
        if "class" in roles and "priority" in words(table.headers[roles["class"]]):
            has.add("priority")
        if "time" not in roles:
            visits, has = _from_rows(table, roles, rows, times.columns, has)
        else:
            if (lacking := np.isnan(times.columns["time"])).any():
                raise table.fault(int(lacking.argmax()), roles["time"], "the time is missing; fill it in")
            rows = replace(rows, arrival=times.columns["time"])
            if "event" in roles:
                visits, given, more = from_events(table, roles["event"], rows, expected.is_one_place)
                has, notes = has | given, notes + more
            else:
                counts = (table.floats(index, allow_blanks=False) for index in _counts(table))
                visits, has = from_counts(rows, *counts), has - {"identity"} | {"arrival", "start", "end"}
        visits, clock = _end_to_end(visits, times, is_derived=any(role in roles for role in DURATIONS))
        visits, spells = _join_spells(visits, expected.interrupts) if "job" in has else (visits, None)
        visits = visits[np.lexsort((visits.node, visits.end, visits.start, visits.arrival))]
        is_over = ~np.isin(visits.outcome, (UNFINISHED, INTERRUPTED))
        if not is_over.any():
            raise InputError("has no visit that is over; give a log of a longer run")
        finished, others = visits[is_over], visits[~is_over]
        read = Log(
            table.source, finished, others, spells, nodes, classes, frozenset(has), clock, tuple(notes)
        )
        if nodes:
            return read
        return replace(read, doubts=doubts_of_one_node(table, roles, read, "node" in named, expected))


def _table(log: object) -> Table:
    if isinstance(log, str | os.PathLike):
        return read_table(log, LOG)
    import pandas as pd

    if not isinstance(log, pd.DataFrame | list):
        raise InputError(
            f"log: must be the path of a file, a DataFrame or a list of records, not {shown(log)}"
        )
    with naming("the DataFrame"):
        LOG.check(len(log), 0)
    return Table.of_frame(pd.DataFrame(log))


def _counts(table: Table) -> list[int]:
    headers = [header.casefold() for header in table.headers]
    return [headers.index(name) for name in ("server", "queue") if name in headers]


def _needed(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """Without the columns that say again what others say."""
    if "time" in roles and "arrival" not in roles and ("event" in roles or len(_counts(table)) == 2):
        unused = {*INSTANTS, *DURATIONS, "outcome"} - {"time"}
        if "event" in roles and "job" not in roles:
            raise InputError("has events but no column of jobs; name it with --column job=HEADER")
    else:
        has_end = "end" in roles or "exit" in roles
        unused = {"time", "event"}
        unused |= {"wait"} if "start" in roles and "arrival" in roles else set()
        unused |= {"service"} if has_end and ("start" in roles or "wait" in roles) else set()
        unused |= {"sojourn"} if has_end and "arrival" in roles else set()
        if not ("arrival" in roles or ("start" in roles and (has_end or "service" in roles))):
            headers = listed([f"'{header[:40]}'" for header in table.headers if header], 12)
            seen = f"the headers are {headers}" if headers else "there is no header"
            raise InputError(f"has no column of arrival times ({seen}); name it with --column arrival=HEADER")
    if not len(table):
        raise InputError("has no rows under its header; give one for each visit or event")
    return {role: index for role, index in roles.items() if role not in unused}


def _reading(table: Table, roles: dict[str, int]) -> str:
    headers = {role: table.headers[index][:40] or str(index + 1) for role, index in roles.items()}
    named = (role if header == role else f"{role} = '{header}'" for role, header in headers.items())
    others = [f"'{one[:40]}'" for i, one in enumerate(table.headers) if one and i not in roles.values()]
    ignored = f" Ignored {listed(others)}; --column gives a column a role." if others else ""
    return f"Read {len(table):,} rows with the columns {', '.join(named)}.{ignored}"


def _labels(table: Table, roles: dict[str, int]) -> tuple[Visits, list[str], list[str]]:
    """The rows without their times, and the names of the nodes and classes."""
    nothing = (np.full(len(table), -1), list[str]())
    found = {role: table.labels(roles[role]) for role in ("replication", "node", "class") if role in roles}
    run, node, job_class = (found.get(role, nothing) for role in ("replication", "node", "class"))
    job = np.arange(len(table))
    if "job" in roles:
        column = table.columns[roles["job"]]
        if column.dtype.kind in "iu":
            job = np.unique(column, return_inverse=True)[1]
        else:
            job, names = table.labels(roles["job"])
            if "class" not in roles and is_simmer(table):
                job_class = _generators(job, names)
    if "event" not in roles:
        for role, (codes, names) in [*found.items(), ("job", (job, ["any"]))]:
            if (codes < 0).any() and names and role != "class":
                raise table.fault(int(codes.argmin()), roles[role], f"the {role} is missing; fill it in")
    runs = np.maximum(run[0], 0)
    job = np.where(job < 0, -1, job + runs * (job.max() + 1))
    never = np.full(len(table), np.nan)
    rows = Visits(table.lines, runs, job, node[0], job_class[0], np.full(len(table), SERVED), *[never] * 4)
    return rows, node[1], job_class[1]


def _generators(job: Ints, names: list[str]) -> tuple[Ints, list[str]]:
    """simmer names each job by its generator and a number, as in urgent12."""
    kinds: dict[str, int] = {}
    codes = [kinds.setdefault(re.sub(r"[ _]?\d+$", "", name), len(kinds)) for name in names]
    return np.array([*codes, -1])[job], list(kinds)


def _from_rows(
    table: Table, roles: dict[str, int], rows: Visits, given: dict[str, Floats], has: set[str]
) -> tuple[Visits, set[str]]:
    """A row for each visit. Times that it lacks follow from its durations."""
    never = np.full(len(table), np.nan)
    if "arrival" in given and "start" in given and np.isnan(given["start"]).all():
        given, has = {role: times for role, times in given.items() if role != "start"}, has - {"start"}
    arrival, start, end, left = (given.get(role, never) for role in ("arrival", "start", "end", "exit"))
    wait, service, sojourn = (given.get(role, never) for role in DURATIONS)
    end = end if "end" in given else left if "exit" in given else arrival + sojourn
    if "arrival" not in given:
        arrival = start - wait if "wait" in given else end - sojourn if "sojourn" in given else start
    if "start" not in given:
        start = arrival + wait if "wait" in given else end - service
        if "wait" not in given and is_simmer(table):  # it gives a job that was never served an activity of 0
            start = np.where(service == 0, np.nan, start)
        has = has - {"own start"}
    if not {"end", "exit", "sojourn"} & given.keys():
        end = start + service if "service" in given else np.fmax(arrival, start)
    has |= {"arrival"} if {"wait", "sojourn"} & has else set()
    has |= {"start"} if {"wait", "service"} & has and not np.isnan(start).all() else set()
    has |= {"end"} if {"exit", "sojourn"} & has or {"start", "service"} <= has else set()
    has -= set() if {"end", "exit"} <= given.keys() else {"exit"}

    end = np.where(np.isnan(end), left, end)
    outcome = np.where(
        np.isnan(end), UNFINISHED, np.where(np.isnan(start) & ("start" in has), UNSERVED, SERVED)
    )
    if "outcome" in roles:
        codes, labels = table.labels(roles["outcome"])
        meanings = [UNSERVED if label.casefold() == "false" else outcome_of(label) for label in labels]
        said = np.array([-1 if meaning is None else meaning for meaning in [*meanings, None]])[codes]
        outcome = np.where((said < 0) | ((said == UNSERVED) & np.isnan(end)), outcome, said)
    is_blank = np.isnan(arrival) & np.isnan(start) & np.isnan(end) | (arrival == -1) & np.isnan(end)
    if (lacking := np.isnan(arrival) & ~is_blank).any():
        role = "arrival" if "arrival" in roles else "start"
        raise table.fault(int(lacking.argmax()), roles[role], f"the {role} is missing; fill it in")
    start = np.where(np.isin(outcome, (SERVED, INTERRUPTED, UNFINISHED)), start, np.nan)
    left = np.where(np.isnan(left), end, left)
    return replace(rows, outcome=outcome, arrival=arrival, start=start, end=end, exit=left)[~is_blank], has


def _end_to_end(visits: Visits, times: Times, is_derived: bool) -> tuple[Visits, Clock]:
    """Shift each replication to begin well after the one before it has ended."""
    present, run = np.unique(visits.run, return_inverse=True)
    moments = (visits.arrival, visits.start, visits.end, visits.exit)
    first, last = np.full(len(present), np.inf), np.full(len(present), -np.inf)
    for values in moments:
        np.fmin.at(first, run, values)
        np.fmax.at(last, run, values)
    room = 1.5 * (last - first) + 10 * times.tick
    shifts = np.cumsum(room) - room + first[:1] - first
    round_off = max(times.round_off, 1e-15 * float(room.sum()))
    slack = round_off + 1.5 * times.tick * is_derived
    arrival, start, end, left = (values + shifts[run] for values in moments)
    clock = Clock(times.tick + round_off, slack, shifts, times.origin, times.seconds)
    return replace(visits, run=run, arrival=arrival, start=start, end=end, exit=left), clock


def _join_spells(rows: Visits, may_be_unmarked: bool) -> tuple[Visits, Visits | None]:
    """One visit for the rows of a service that was interrupted, and the spells of all finished services."""
    if not (may_be_unmarked or (rows.outcome == INTERRUPTED).any()):
        return rows, None
    keys = (rows.outcome != INTERRUPTED, rows.end, rows.start, rows.arrival, rows.node, rows.job)
    rows = rows[np.lexsort(keys)]
    goes_on = (np.diff(rows.job) == 0) & (np.diff(rows.node) == 0) & (np.diff(rows.arrival) == 0)
    goes_on &= (rows.outcome[:-1] == INTERRUPTED) | (may_be_unmarked & (rows.end[:-1] > rows.arrival[:-1]))
    if not goes_on.any():
        return rows, None
    is_first, is_last = np.append(True, ~goes_on), np.append(~goes_on, True)
    visits = replace(rows[is_last], start=rows.start[is_first])
    ready = np.where(is_first, rows.arrival, np.roll(rows.end, 1))
    outcome = visits.outcome[np.cumsum(is_first) - 1]
    spells = replace(rows, arrival=ready, outcome=np.where(is_last, outcome, INTERRUPTED))
    return visits, spells[(outcome == SERVED) & ~np.isnan(rows.start)]

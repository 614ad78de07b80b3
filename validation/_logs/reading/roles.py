"""Which column of a log holds what."""

import re
import unicodedata
from collections.abc import Mapping

from scenarios import InputError
from scenarios.internal import Table, listed, shown, suggest
from validation._units import SECONDS

INSTANTS = ("arrival", "start", "end", "exit", "time")
DURATIONS = ("wait", "service", "sojourn")

_JOBS = (
    "job customer patient entity case client call caller request task order ticket packet part person item"
)
_USUAL = {
    "job": f"{_JOBS} cust pid visit encounter id name",
    "node": "node station resource place stage step department dept location activity "
    "queue_name facility room ward workstation work_center work_centre queue",
    "class": "class customer_class job_class patient_class job_type customer_type patient_type cls klass "
    "category type kind group priority",
    "arrival": "arrival arrive arrived arr enter entered entry joined join queued enqueued enqueue "
    "queue_entry check_in checked_in checkin signed_in received registered requested created "
    "submit submitted in",
    "start": "start started begin began begun service_start start_service service_begin begin_service "
    "service_started called called_in seen seen_by answered picked_up work_start processing_start "
    "treatment_start consultation_start",
    "end": "end ended finish finished done completion completed complete service_end end_service stop "
    "service_finish service_completion service_ended work_end processing_end treatment_end "
    "consultation_end",
    "exit": "exit exited departure depart departed dep leave left check_out checked_out checkout "
    "signed_out discharge discharged out",
    "outcome": "outcome record_type status result disposition",
    "replication": "replication rep run trial seed replicate iteration",
    "time": "time timestamp datetime now clock t sim simulation",
    "event": "event event_type event_name action",
    "date": "date day visit_date",
    "wait": "wait waiting waited queueing queuing in_queue queue_wait delay",
    "service": "service service_duration activity_time duration processing",
    "sojourn": "sojourn in_system response flow system_time length_stay",
}
"""For each role its usual headers, the likeliest first."""
_FILLERS = {"time", "date", "datetime", "timestamp", "ts", "t", "at", "of", "id", "number", "no", "nr", "idx"}
_ABSENT = {"", "nan", "na", "n/a", "none", "null", "nat", "-"}


def words(text: str) -> list[str]:
    """The words of a header or a label, as in "ArrivalTime (min)"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", text[:200]))
    return re.findall(r"[^\W_]+", spaced.casefold())


def seconds_in(unit: str) -> float | None:
    return SECONDS.get("".join(words(unit)))


def unit_of(table: Table, index: int) -> float | None:
    """The seconds in the unit that a column's header or the row of units gives."""
    named = words(table.headers[index])[1:][-1:]
    return seconds_in(table.units[index]) or (SECONDS.get(named[0]) if named else None)


def is_simmer(table: Table) -> bool:
    return "activity_time" in table.headers


def find_roles(table: Table, given: Mapping[str, str]) -> dict[str, int]:
    """The column of each role that the log has. A role that is `given` no header has none."""
    given = {role_named(role): header for role, header in given.items()}
    roles = {role: _column(table, role, header) for role, header in given.items() if header}
    spellings = [_spellings(header) for header in table.headers]
    for role, usual in _USUAL.items():
        free = [i for i in range(len(spellings)) if i not in roles.values()]
        found = [i for word in usual.split() for i in free if word in spellings[i]]
        found = [i for i in dict.fromkeys(found) if _suits(table, i, role)]
        if role in given or role in roles or not found:
            continue
        if role in INSTANTS and len(found) == 2:
            days = [i for i in found if "date" in words(table.headers[i])]
            if len(days) == 1:  # "Arrival date" beside "Arrival time"
                roles.setdefault("date", days[0])
                found.remove(days[0])
        if role in INSTANTS and len(found) > 1:
            names = [table.headers[i] for i in found]
            raise InputError(f"{listed(names)} could each be the {role}; choose with --column {role}=HEADER")
        roles[role] = found[0]
    headers = [header.casefold() for header in table.headers]
    if "activity_time" in headers and "arrival" not in roles and "start" in roles and "start" not in given:
        roles["arrival"] = roles.pop("start")  # simmer's start_time is when the wait starts
    if "finished" in headers and not _suits(table, headers.index("finished"), "end"):
        roles.setdefault("outcome", headers.index("finished"))
    return roles


def staged_headers(table: Table) -> list[str]:
    """Those such as "doctor_start" and "lab_end", if the table has columns of times for several nodes."""
    moments = {word for role in ("arrival", "start", "end", "exit") for word in _USUAL[role].split()}
    stages: dict[tuple[str, ...], list[str]] = {}
    for header in table.headers:
        core = [word for word in words(header) if word not in _FILLERS]
        if (stage := tuple(word for word in core if word not in moments)) and len(stage) < len(core):
            stages.setdefault(stage, []).append(header)
    found = [headers for headers in stages.values() if len(headers) > 1]
    return [header for headers in found for header in headers] if len(found) > 1 else []


def role_named(role: str) -> str:
    if (name := str(role).strip().casefold()) not in _USUAL:
        raise InputError(f"--column: there is no role {shown(role)}; {suggest(name, _USUAL)}")
    return name


def _column(table: Table, role: str, header: str) -> int:
    found = [i for i, own in enumerate(table.headers) if own == header]
    found = found or [i for i, own in enumerate(table.headers) if words(own) == words(str(header))]
    if not found and str(header).isdecimal() and 1 <= int(header) <= len(table.headers):
        return int(header) - 1
    if len(found) != 1:
        mend = "give its number from 1" if found else suggest(str(header), filter(None, table.headers))
        raise InputError(f"--column {role}: {len(found) or 'no'} columns are headed {shown(header)}; {mend}")
    return found[0]


def _spellings(header: str) -> set[str]:
    """A header whole, and without its unit and the words that add nothing, as in "patient_arrival_time"."""
    whole = words(header)
    if len(whole) > 1 and whole[-1] in SECONDS:
        whole = whole[:-1]
    if len(whole) == 1 and (joined := re.fullmatch(r"(.{3,}?)(?:time|id)", whole[0])):
        return {whole[0], joined[1]}
    core = [word for word in whole if word not in _FILLERS]
    bare = core[1:] if len(core) > 1 and core[0] in _JOBS.split() else core
    if not core:
        return {"_".join(whole), "id" if "id" in whole else "time" if "time" in whole else ""}
    return {"_".join(whole), "_".join(core), "_".join(bare)}


def _suits(table: Table, index: int, role: str) -> bool:
    """Whether the first cells are of the role's kind: "finished" may be a time, or true and false."""
    cells = [cell for cell in map(str, table.columns[index][:50].tolist()) if cell.casefold() not in _ABSENT]
    are_times = 2 * sum(any(map(str.isdigit, cell)) for cell in cells) >= len(cells)
    if role in (*INSTANTS, *DURATIONS, "date"):
        return are_times
    if set(words(table.headers[index])) - {"t"} == {"queue"}:  # its name, and not its length or a time
        return not are_times
    return role not in ("node", "job") or "time" not in words(table.headers[index])

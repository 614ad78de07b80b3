"""Find a log's column of nodes by what it holds. Without it, every visit would look like a new job."""

from typing import NamedTuple

import numpy as np

from scenarios import InputError
from scenarios.internal import Table, listed
from validation._logs.log import Log
from validation._logs.reading.roles import is_simmer, staged_headers, words

_SAMPLE, _MOST_NODES = 2000, 50
_ASK = "name the column of nodes with --column node=HEADER"


class Expected(NamedTuple):
    """What a scenario says about how to read its log."""

    interrupts: bool = False
    """Whether several rows with one job, node and arrival are the spells of one service."""
    is_one_place: bool = False
    """Whether a job's events belong together, whatever places they name."""
    nodes: tuple[str, ...] | None = None
    """The names of the nodes, or None if there is no scenario."""
    has_routes: bool = False
    is_closed: bool = False


def with_nodes(table: Table, roles: dict[str, int], given: set[str], expected: Expected) -> dict[str, int]:
    """The roles, with the column that holds the scenario's node names as the node, whatever its header."""
    names = {tuple(words(name)) for name in expected.nodes or () if not name.isdecimal()}
    if "node" in given or len(names) < 2:
        return roles

    def has_names(index: int) -> bool:
        cells = {tuple(words(cell)) for cell in _cells(table, index)}
        return len(cells & names) >= 2 or bool(cells and index == roles.get("node") and cells <= names)

    if "node" in roles and has_names(roles["node"]):
        return roles
    taken = {roles[role] for role in given & roles.keys()}
    found = [i for i in range(len(table.headers)) if i not in taken and has_names(i)]
    if not found:
        return roles
    if len(found) > 1:
        raise InputError(f"{_headers(table, found)} could each be the node; choose with --column node=HEADER")
    roles = {role: index for role, index in roles.items() if index != found[0]}
    if expected.has_routes and "job" in roles and len(table.labels(roles["job"])[1]) == len(table):
        raise InputError(
            f"{_headers(table, found)} holds names of nodes, but no job has a second row; {_ASK}, "
            "or give --column node= if each row is a job's whole stay"
        )
    return roles | {"node": found[0]}


def refuse_columns_by_node(table: Table, roles: dict[str, int], expected: Expected) -> None:
    """A row for each job, with columns for each node, seldom says when a job joined each queue."""
    needs_nodes = len(expected.nodes or ()) > 1 or not {"end", "exit", "sojourn", "service"} & roles.keys()
    if needs_nodes and "node" not in roles and (headers := staged_headers(table)):
        names = listed([f"'{header[:40]}'" for header in headers], 4)
        raise InputError(
            f"has columns for each node ({names}); write a row for each visit of a job to a node instead, "
            "with the columns job, node, arrival, start and end"
        )


def doubts_of_one_node(
    table: Table, roles: dict[str, int], log: Log, is_meant: bool, expected: Expected
) -> tuple[str, ...]:
    """Refuse a log without nodes that seems to need them, or warn. `is_meant` if the user gave none."""
    several = len(expected.nodes or ()) > 1
    moves = "job" in roles and _jobs_move_on(log)
    free = [i for i in range(len(table.headers)) if i not in roles.values()]
    likely = [i for i in free if _could_be_nodes(table, i, may_be_numbers=moves or several)]
    ask = f"{_ASK} (perhaps {_headers(table, likely)})" if likely else _ASK
    moving = "has no column of nodes, but its jobs arrive again as they leave"
    if several:
        if moves and not (is_meant and expected.is_closed):
            raise InputError(f"{moving}; {ask}")
        if not is_meant and not is_simmer(table):  # simmer's rows are known to be whole stays
            raise InputError(
                f"has no column of nodes, and the scenario has {listed(expected.nodes or ())}; {ask}, "
                "or give --column node= if each row is a job's whole stay"
            )
        return ()
    if is_meant or expected.is_one_place:
        return ()
    if moves and (bool(likely) if expected.nodes is None else not expected.has_routes):
        raise InputError(f"{moving}; {ask}, or give --column node= if there is only one node")
    return (f"All rows were taken for one node. If there are several, {ask}.",) if moves or likely else ()


def _jobs_move_on(log: Log) -> bool:
    """Whether many visits begin as the same job's last one ends. One who is back next week does not."""
    visits, following = log.visits, log.paths.next
    here = np.flatnonzero(following >= 0)
    gaps = np.abs(visits.arrival[following[here]] - visits.exit[here])
    count = int((gaps <= log.clock.tick + log.clock.slack).sum())
    return count >= max(len(here) / 2, len(visits) / 50, 1)


def _could_be_nodes(table: Table, index: int, may_be_numbers: bool) -> bool:
    cells = _cells(table, index)
    are_names = all(any(map(str.isalpha, cell)) or (may_be_numbers and cell.isdecimal()) for cell in cells)
    return are_names and 2 <= len(cells) <= min(_MOST_NODES, len(table) / 2)


def _cells(table: Table, index: int) -> set[str]:
    """The distinct texts in rows from all over a column. The step is irregular, as rows may take turns."""
    column = table.columns[index]
    if len(column) > _SAMPLE:
        column = column[np.random.default_rng(0).integers(len(column), size=_SAMPLE)]
    return {str(cell).strip().removesuffix(".0") for cell in column.tolist()} - {"", "nan", "None"}


def _headers(table: Table, indices: list[int]) -> str:
    return listed([f"'{table.headers[i][:40]}'" if table.headers[i] else f"column {i + 1}" for i in indices])

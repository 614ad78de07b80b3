"""A scenario to start from for a queue in Kendall's notation, such as M/D/2 or M/M/c/K."""

import re

from scenarios._base import limits
from scenarios._base.errors import InputError, shown

_TIME = r"m|d|gi?|e[0-9k]*|h[2k]?|ph|u|ln"
_NOTATION = re.compile(
    rf"({_TIME})(\^?x|\[x\])?/({_TIME})/([0-9]{{1,9}}|[csnm]|inf|∞)(?:/([0-9]{{1,9}}|[csnmk]|inf|∞))?"
    rf"(?:\+({_TIME}))?(?:[-/](fcfs|fifo|ps|lcfs|lifo))?"
)
_RUN_TOGETHER = re.compile(r"([mdg])([mdg])([0-9]+|[cs]|inf)([ck])?")
_NAMES = {"erlanga": "m/m/c+m", "erlangb": "m/m/c/c", "erlangc": "m/m/c"}
_SERVERS, _ROOM, _LOAD = 3, 5, 0.8
"""What c and the waiting room of K stand for, and the load of each server."""


def kendall(notation: str) -> str | None:
    """The scenario's text, or None if this is not Kendall's notation."""
    word = re.sub(r"[\s_]", "", notation.casefold())
    word = _NAMES.get(word.replace("-", ""), word)
    if short := _RUN_TOGETHER.fullmatch(word):
        word = "/".join(filter(None, short.groups()))
    if not (match := _NOTATION.fullmatch(word)):
        if "/" in word:
            raise InputError(
                f"{shown(notation)} is no queue that can be written; give gaps/services/servers and perhaps "
                "/capacity, as M/D/2 or E3/G/1/10, with M, D, E, H2, U, LN, PH or G for the times"
            )
        return None
    gaps, batch, service, count, room, patience, order = match.groups()
    is_endless = count in ("inf", "∞")
    servers = int(count) if count.isdigit() else _SERVERS
    capacity = None
    if room not in (None, "inf", "∞"):
        capacity = int(room) if room.isdigit() else servers + _ROOM * (room != count)
    if not 1 <= servers <= limits.SERVERS or (capacity is not None and (is_endless or capacity < servers)):
        raise InputError(
            f"{shown(notation)} needs 1 to {limits.SERVERS:,} servers, and a capacity of no fewer"
        )
    discipline = {"fifo": "fcfs", "lifo": "lcfs"}.get(order, order or "fcfs")
    rate = _LOAD * servers / (2 if batch else 1)
    fields = [
        (f"arrival_rate = {rate:g}", "Poisson arrivals per unit of time")
        if gaps == "m"
        else (f"interarrival = {_duration(gaps, 1 / rate)}", "the time between arrivals"),
        (batch and "batch = [0.25, 0.5, 0.25]", "the probabilities of 1, 2, … jobs in an arrival"),
        (f"service = {_duration(service, 1)}", "the time that a job needs"),
        ('servers = "inf"' if is_endless else f"servers = {servers}", ""),
        (capacity and f"capacity = {capacity}", "the most jobs present; one that finds no room is lost"),
        (patience and f"patience = {_duration(patience, 2)}", "a job leaves if it has waited this long"),
        (discipline != "fcfs" and f'discipline = "{discipline}"', ""),
    ]
    system = "network" if batch or patience or discipline != "fcfs" else "jackson"
    lines = [f"{field}  # {comment}" if comment else field for field, comment in fields if field]
    title = re.sub(r"(?<=/)(INF|[CS])\b", lambda size: size[0].lower(), word.upper())
    return "\n".join([f'system = "{system}"', f'title = "{title}"', "", "[nodes.queue]", *lines, ""])


def _duration(letters: str, mean: float) -> str:
    given = f"mean = {mean:.6g}"
    fields = {
        "m": given,
        "d": f'kind = "deterministic", {given}',
        "e": f'kind = "erlang", phases = {letters[1:] if letters[1:].isdigit() else 2}, {given}',
        "h": f'kind = "hyperexponential", {given}, scv = 4',
        "u": f'kind = "uniform", low = 0, high = {2 * mean:.6g}',
        "l": f'kind = "lognormal", {given}, scv = 1',
        "g": f'kind = "gamma", {given}, scv = 0.7',
        "p": f'kind = "phase_type", initial = [1, 0], generator = [[{-2 / mean:.6g}, {1 / mean:.6g}], '
        f"[0, {-1 / mean:.6g}]]",
    }
    return f"{{ {fields[letters[0]]} }}"

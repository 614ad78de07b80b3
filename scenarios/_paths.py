"""Set a field by its path, as `--set` and `--vary` do."""

from typing import Any

from scenarios import _limits
from scenarios._durations import KINDS
from scenarios._errors import InputError, suggest
from scenarios._fields import fold, normal

_TWINS = {"mean": "rate", "rate": "mean", "scv": "sd", "sd": "scv"}
_NAMED = ("nodes", "classes", "types", "routing")
"""Tables whose keys are the user's names, not keywords."""


def assign(fields: dict[str, Any], path: str, value: Any) -> None:
    """Put `value` at `path` in a scenario's plain fields. Entries of a list count from 1."""
    steps = [step.strip() for step in normal(path).split(".")]
    if "" in steps or len(steps) > _limits.NESTING:
        raise InputError(f"'{path[:200]}' is not a path; write it as nodes.a.service.rate")
    table: Any = fields
    named = False
    while True:
        key = _take_key(table, steps, named, path)
        if not steps:
            break
        if isinstance(table, dict) and table.get(key) is None:
            if named:
                raise InputError(f"{path}: '{key}' is not declared; {suggest(str(key), table)}")
            table[key] = {}
        table, named = table[key], not named and key in _NAMED
    if isinstance(table, dict) and not named:
        _make_room(table, str(key), value)
    table[key] = value


def _take_key(table: Any, steps: list[str], named: bool, path: str) -> str | int:
    if isinstance(table, list):
        step = steps.pop(0)
        if not (step.isascii() and step.isdigit() and len(step) < 9 and 1 <= int(step) <= len(table)):
            raise InputError(f"{path}: '{step}' must be the number of an entry, from 1 to {len(table)}")
        return int(step) - 1
    if not isinstance(table, dict):
        raise InputError(f"{path}: the field before '{steps[0]}' is a single value; end the path there")
    if not named:
        return fold(steps.pop(0))
    length = next((n for n in range(len(steps), 1, -1) if ".".join(steps[:n]) in table), 1)  # a.b is a name
    return ".".join(steps.pop(0) for _ in range(length))


def _make_room(table: dict[str, Any], key: str, value: Any) -> None:
    """Drop what the new value replaces: the mean for a rate, or the fields of another kind of duration."""
    table.pop(_TWINS.get(key, ""), None)
    if key == "kind" and isinstance(value, str) and (kind := KINDS.get(fold(value))):
        for other in set(table) - set(kind._keywords()):
            del table[other]

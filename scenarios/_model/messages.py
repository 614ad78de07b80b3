"""Pydantic's errors in the words of a scenario file."""

import re
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Annotated, Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from scenarios._base import limits
from scenarios._base.errors import printable, shown, suggest
from scenarios._base.names import fold

_WORDS = {
    "missing": "is missing; add it",
    "float_type": "must be a number",
    "int_type": "must be a whole number",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotes",
    "tuple_type": "must be a list in [brackets]",
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "finite_number": "must be finite",
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be {ge:g} or more",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be {le:.13g} or less",
    "too_short": "is empty; give at least one entry",
    "too_long": "has more entries than the limit of {max_length:,}",
    "string_too_long": "is longer than the limit of {max_length:,} characters",
    "string_unicode": "must be valid text",
    "invalid_key": "must be named by text",
    "literal_error": "must be {expected}",
}
_WITHOUT_VALUE = ("missing", "too_short", "too_long", "string_too_long")


@cache
def keywords(model: type[BaseModel]) -> tuple[str, ...]:
    """A table's fields, as a file spells them."""
    return tuple(field.alias or name for name, field in model.model_fields.items())


def kind_of(table: Any) -> Any:
    fields = table.items() if isinstance(table, Mapping) else table
    return next((fold(value) for key, value in fields if fold(key) == "kind"), "exponential")


def describe(error: ValidationError, model: type[BaseModel], fields: dict[str, Any]) -> list[str]:
    """A line for each fault: the path of the field, what is wrong and the mend."""
    details = error.errors(include_url=False)
    # A list whose entries were all refused is not empty as well.
    details = [d for d in details if not (d["type"] == "too_short" and d["input"])]
    lines = [printable(_line(detail, model, fields)) for detail in details[: limits.FAULTS]]
    if len(details) > limits.FAULTS:
        lines.append(f"and {len(details) - limits.FAULTS} more")
    return lines


def _line(detail: ErrorDetails, model: type[BaseModel], fields: dict[str, Any]) -> str:
    path, owner = _locate(detail["loc"], model, fields)
    kind, context = detail["type"], detail.get("ctx", {})
    if kind == "extra_forbidden":
        key = str(detail["loc"][-1])
        if owner is not model and fold(key) in keywords(model):
            return f"{path}: unknown field here; move it above the first [table] of the file"
        if "kind" in owner.model_fields and fold(key) in ("scv", "sd"):
            return f'{path}: this kind of duration has a fixed spread; to choose it, set kind = "gamma"'
        if system := getattr(owner, "_systems_with", {}).get(fold(key)):
            return f'{path}: this system has no such field; system = "{system}" has it'
        advice = suggest(key, keywords(owner))
        if owner is model and not advice.startswith("did") and (deeper := _deeper(fold(key), model, fields)):
            advice = f"did you mean '{deeper}'?"
        return f"{path}: unknown field; {advice}"
    if kind == "value_error":
        return f"{path}: {context['error']}" if path else str(context["error"])
    if kind == "tuple_type" and isinstance(detail["input"], dict) and "." not in path:
        return f"{path}: is a list of tables; write [[{path}]] above each"
    words = _WORDS[kind].format(**context) if kind in _WORDS else detail["msg"]
    if kind not in _WITHOUT_VALUE:
        words += f", not {shown(detail['input'])}"
    if kind in ("float_type", "int_type") and isinstance(detail["input"], str):
        if re.fullmatch(r"[0-9]+,[0-9]+", detail["input"]):
            words += "; use a decimal point"
        elif re.fullmatch(r"[0-9][0-9.eE+-]*", detail["input"]):
            words += "; drop the quotes"
    if kind == "less_than_equal" and context["le"] <= 1 < detail["input"] <= 100:
        words += f"; for {detail['input']:g}% write {detail['input'] / 100:g}"
    if kind == "literal_error" and isinstance(detail["input"], str):
        advice = suggest(detail["input"], context["expected"].split("'")[1::2])
        if path.startswith("run.engines") and re.fullmatch(r"both|all|.*,.*", fold(detail["input"])):
            words += "; name each by itself, or leave it out"
        elif advice.startswith("did"):
            words += f"; {advice}"
    return f"{path}: {words}"


def _deeper(key: str, model: type[BaseModel], fields: dict[str, Any]) -> str | None:
    """The path of a field that belongs in one of the model's tables, such as nodes.a.servers for servers."""
    for name, field in model.model_fields.items():
        table = fields.get(name)
        if isinstance(table, dict) and any(key in keywords(inner) for inner in _models_in(field.annotation)):
            steps = [name]
            for _ in range(_dict_depth(field.annotation)):
                first, table = next(iter(table.items() if isinstance(table, dict) else ()), ("NAME", None))
                steps.append(str(first)[: limits.NAME_LENGTH])
            return ".".join([*steps, key])
    return None


def _locate(steps: tuple[int | str, ...], owner: type[BaseModel], value: Any) -> tuple[str, type[BaseModel]]:
    """The path as `--set` spells it, counting from 1, and the model that holds the last step."""
    path: list[str] = []
    inner: list[type[BaseModel]] = [owner]
    naming = 0  # how many of the next steps are names that the user chose
    for step in steps:
        if isinstance(step, str) and (step == "[key]" or step.startswith("<")) and not naming:
            continue
        if len(inner) > 1 and isinstance(value, dict) and step == kind_of(value):
            inner = [kind for kind in inner if kind.model_fields["kind"].default == step]
            continue
        path.append(str(step + 1) if isinstance(step, int) else step[: limits.NAME_LENGTH])
        if isinstance(value, dict):
            value = value.get(step, next((item for key, item in value.items() if fold(key) == step), None))
        elif isinstance(value, list) and isinstance(step, int):
            value = value[step] if step < len(value) else None
        if naming or isinstance(step, int) or not inner:
            naming = max(naming - 1, 0)
            continue
        owner = inner[0]
        field = next((f for name, f in owner.model_fields.items() if (f.alias or name) == step), None)
        inner = list(_models_in(field.annotation)) if field else []
        naming = _dict_depth(field.annotation) if field else 0
    return ".".join(path), owner


def _dict_depth(annotation: Any) -> int:
    if get_origin(annotation) is Annotated:
        return _dict_depth(get_args(annotation)[0])
    return 1 + _dict_depth(get_args(annotation)[1]) if get_origin(annotation) is dict else 0


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and not get_args(annotation) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)

"""The values of `--set` and `--vary`: TOML, in which quotes and leading zeros may be left out."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from scenarios._base import limits
from scenarios._base.errors import InputError, printable
from scenarios._files.numbers import WrittenFloat
from scenarios._files.toml import parse_toml, ratio

_WHOLE = re.compile(r"[+-]?[0-9]{1,30}(?:_[0-9]{3}){0,9}")
_NUMBER = r"[+-]?(?:[0-9]++(?:_[0-9]++)*+(?:\.(?!\.)[0-9]*+)?|\.[0-9]++)(?:[eE][+-]?[0-9]++)?"
_RANGE = re.compile(rf"({_NUMBER})\s*\.\.(?!\.)\s*({_NUMBER})(?:\s*:\s*([0-9]{{1,30}}))?")
_RATIO = re.compile(rf"({_NUMBER})\s*/\s*({_NUMBER})")
_MEANT_AS_RANGE = re.compile(r"[-+0-9.eE\s]*+(?::.*)?")
# A quote inside a word, as in Erlang's, opens nothing.
_TOKEN = re.compile(r"""(?<!\w)(?:"(?:[^"\\]++|\\.)*+"?|'[^']*+'?)|[\[\]{},=]""")
_CLOSING = {"[": "]", "{": "}"}


def parse_set(text: str) -> tuple[str, Any]:
    """The path and the value of `PATH=VALUE`."""
    with _quoting("--set", text):
        path, value = _path_and_rest(text, "PATH=VALUE, such as nodes.a.service.rate=2")
        return path, _value(value)


def parse_vary(text: str) -> tuple[str, list[Any]]:
    """The path and the values of `PATH=V1,V2` or `PATH=LOW..HIGH:COUNT`. Values and ranges can be mixed."""
    with _quoting("--vary", text):
        path, rest = _path_and_rest(text, "PATH=V1,V2 or PATH=LOW..HIGH:COUNT")
        values: list[Any] = []
        for item in _split(rest, ","):
            is_range = ".." in item and _MEANT_AS_RANGE.fullmatch(item)
            values += _range(item) if is_range else [_value(item)]
            _check_points(len(values))
        return path, values


def parse_span(text: str) -> tuple[str, tuple[float, float]]:
    """The path and the ends of `PATH=LOW..HIGH`."""
    with _quoting("--vary", text):
        path, rest = _path_and_rest(text, usage := "PATH=LOW..HIGH, such as nodes.a.servers=1..50")
        ends = [_value(end.strip()) for end in re.split(r"\.\.(?!\.)", rest)]
        if len(ends) != 2 or not all(type(end) in (int, float, WrittenFloat) for end in ends):
            raise ValueError(f"write it as {usage}")
        return path, (ends[0], ends[1])


@contextmanager
def _quoting(option: str, text: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(printable(f"{option} '{text[:200]}': {error}")) from None


def _path_and_rest(text: str, usage: str) -> tuple[str, str]:
    path, _, rest = (part.strip() for part in text.partition("="))
    if not path or not rest:
        raise ValueError(f"write it as {usage}")
    return path, rest


def _check_points(count: int) -> None:
    if count > limits.SWEEP_POINTS:
        raise ValueError(f"more points than the limit of {limits.SWEEP_POINTS:,}")


def _range(text: str) -> list[float]:
    """Evenly spaced values with both ends, worked out in fractions so that 0.3 is 0.3."""
    match = _RANGE.fullmatch(text)
    ends = [_value(match[1]), _value(match[2])] if match else []
    if match and not match[3] and all(isinstance(end, int) for end in ends):
        _check_points(abs(ends[1] - ends[0]) + 1)
        step = 1 if ends[0] <= ends[1] else -1
        return list(range(ends[0], ends[1] + step, step))
    if not match or int(match[3] or 0) < 2:
        raise ValueError(
            "write a range as LOW..HIGH:COUNT with a count of 2 or more, such as 0.1..0.9:5, "
            "or whole numbers as 11..15"
        )
    _check_points(count := int(match[3]))
    low, high = (Fraction(str(end)) for end in ends)
    points = [low + (high - low) * i / (count - 1) for i in range(count)]
    whole = all(isinstance(end, int) for end in ends) and points[1].denominator == 1
    return [int(point) if whole else float(point) for point in points]


def _value(text: str) -> Any:
    if not text:
        raise ValueError("a value is missing beside a comma or an =")
    if text[0] in _CLOSING:
        _split(text, ",")
        if text[-1] != _CLOSING[text[0]]:
            raise ValueError(f"nothing may follow the closing {_CLOSING[text[0]]}")
        items = _split(text[1:-1], ",")
        items = items if items[-1] else items[:-1]
        return [_value(item) for item in items] if text[0] == "[" else _table(items)
    if text[0] in "\"'":
        return _quoted(text)
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if _WHOLE.fullmatch(text):
        return int(text)
    if re.fullmatch(_NUMBER, text):
        if math.isinf(float(text)):
            raise ValueError(f"{text[:60]} is too large")
        return WrittenFloat(text)
    return ratio(text) if _RATIO.fullmatch(text) else text


def _quoted(text: str) -> str:
    try:
        (value,) = parse_toml(f"value = {text}").values()
    except ValueError:
        raise ValueError("close the quotes, and put nothing after them") from None
    return value


def _table(items: list[str]) -> dict[str, Any]:
    table = {}
    for item in items:
        key, *values = _split(item, "=")
        if not key or len(values) != 1:
            raise ValueError("write a table as {name=value,name=value}")
        key = _quoted(key) if key[0] in "\"'" else key
        if key in table:
            raise ValueError(f"'{key[:200]}' is given twice; keep one")
        table[key] = _value(values[0])
    return table


def _split(text: str, separator: str) -> list[str]:
    """The parts between the separators that are outside all brackets and quotes."""
    parts, start, expected = [], 0, []
    for token in _TOKEN.finditer(text):
        if token[0] in _CLOSING:
            expected.append(_CLOSING[token[0]])
            if len(expected) > limits.NESTING:
                raise ValueError(f"nested deeper than the limit of {limits.NESTING} levels")
        elif token[0] in _CLOSING.values():
            if not expected or expected.pop() != token[0]:
                raise ValueError(f"a {token[0]} has no opening bracket")
        elif token[0] == separator and not expected:
            parts.append(text[start : token.start()].strip())
            start = token.end()
    if expected:
        raise ValueError(f"a closing {expected[-1]} is missing; put the whole option in quotes for the shell")
    return [*parts, text[start:].strip()]


def parse_number(text: str) -> float | None:
    """A number as 0.8, 80% or 4/5. None if it is none of these."""
    try:
        value = _value(text.removesuffix("%").strip())
    except ValueError:
        return None
    is_number = type(value) in (int, float, WrittenFloat)
    return (value / 100 if text.endswith("%") else float(value)) if is_number else None

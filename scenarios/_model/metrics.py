"""Metric names: their spelling, their arguments and what kind of quantity each is."""

import difflib
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, Literal

from scenarios._base import limits
from scenarios._base.errors import InputError, printable, shown, suggest
from scenarios._base.names import fold, normal

Kind = Literal["mean", "variance", "probability", "rate"]
Scope = Literal["whole", "place", "either"]
"""Whether a system offers a metric for itself as a whole, for one node or class, or both."""

_KINDS: dict[Kind, str] = {
    "mean": "jobs waiting blocked wait sojourn mttf busy_period power wait_quantile sojourn_quantile reward",
    "variance": "jobs_var jobs_moment",
    "rate": "throughput output growth loss_rate failure_frequency",
    "probability": "p_jobs p_state p_sojourn_over utilization availability fleet_availability p_collision "
    "p_idle p_working reliability p_busy_period_over p_reboot p_one_failed p_both_failed p_whole p_in "
    "p_wait_over service_level p_lost p_abandon",
}
_KIND_OF = {name: kind for kind, names in _KINDS.items() for name in names.split()}
_LAST_ARGUMENT = {
    "p_jobs": "n",
    "jobs_moment": "k",
    **dict.fromkeys(["wait_quantile", "sojourn_quantile"], "q"),
    **dict.fromkeys(
        ["p_wait_over", "p_sojourn_over", "p_busy_period_over", "reliability", "service_level"], "t"
    ),
}
_TEXTBOOK_NAMES = {"l": "jobs", "lq": "waiting", "w": "sojourn", "wq": "wait"}
_EVERYDAY_NAMES = _TEXTBOOK_NAMES | {
    **dict.fromkeys(["waiting_time", "wait_time", "queue_time", "delay", "asa"], "wait"),
    **dict.fromkeys(["sojourn_time", "response_time", "time_system", "latency"], "sojourn"),
    **dict.fromkeys(["queue_length", "number_queue"], "waiting"),
    **dict.fromkeys(["util", "utilisation", "occupancy"], "utilization"),
}
"""These are only suggested, since people mean different things by some of them."""
_FILLERS = {"", "avg", "average", "mean", "expected", "at", "in", "of", "for", "the"}

QUEUE_METRICS = "jobs jobs_var p_jobs waiting wait sojourn p_sojourn_over throughput utilization"
WAIT_METRICS = "p_wait_over wait_quantile sojourn_quantile service_level"


def offer(whole: str = "", place: str = "", either: str = "") -> dict[str, Scope]:
    """A system's table of metrics. A name in a later argument overrides one in an earlier."""
    groups: dict[Scope, str] = {"whole": whole, "place": place, "either": either}
    return {name: scope for scope, names in groups.items() for name in names.split()}


@dataclass(frozen=True)
class Metric:
    """A parsed metric name. Two spellings of one metric are equal; `text` keeps the one asked for."""

    name: str
    places: tuple[str, ...] = ()
    """The nodes or classes, in the scenario's order; none for the whole system."""
    counts: tuple[int, ...] = ()
    """The n of `p_jobs`, or the count at each of `places` for `p_state`."""
    time: float = 0.0
    text: str = field(default="", compare=False)
    _: KW_ONLY
    share: float = 0.0
    """The q of a quantile."""
    order: int = 0
    """The k of `jobs_moment`."""
    up: tuple[str, ...] = ()
    """The nodes that `p_state` needs to be up, beside the counts at `places`."""
    down: tuple[str, ...] = ()
    terms: tuple[tuple["Metric", float], ...] = ()
    """The metrics that a reward adds up, each with its weight."""
    is_asked: bool = field(default=True, compare=False)
    """False for one that a simulator measures only to see whether its run has settled."""

    @property
    def place(self) -> str | None:
        return self.places[0] if self.places else None

    @property
    def kind(self) -> Kind:
        return _KIND_OF[self.name]

    def __str__(self) -> str:
        return self.text


def parts(metrics: Iterable[Metric]) -> list[Metric]:
    """The metrics once each, with the terms of a reward in its place."""
    each = (part for metric in metrics for part in [term for term, _ in metric.terms] or [metric])
    return list(dict.fromkeys(each))


def tail_of(quantile: Metric, time: float) -> Metric:
    """The share of visits that take longer than `time`, for the visits and the time of a quantile."""
    name = f"p_{quantile.name.removesuffix('_quantile')}_over"
    return Metric(
        name, quantile.places, time=time, text=f"{name}[{','.join([*quantile.places, repr(time)])}]"
    )


class Places(dict[str, int]):
    """The position of each name, with a look-up that forgives letter case."""

    @classmethod
    def of(cls, names: Collection[str]) -> "Places":
        return names if isinstance(names, Places) else cls((name, i) for i, name in enumerate(names))

    @cached_property
    def _by_folded(self) -> dict[str, str | None]:
        names: dict[str, str | None] = {}
        for name in self:
            names[fold(name)] = None if fold(name) in names else name
        return names

    def find(self, word: str) -> str:
        word = word.strip()
        if name := word if word in self else self._by_folded.get(fold(word)):
            return name
        raise ValueError(f"'{word[:200]}' is not declared; {suggest(word, self)}")

    def in_order(self, names: Collection[str]) -> tuple[str, ...]:
        return tuple(sorted(names, key=self.__getitem__))


def parse_metric(
    text: str, offered: Mapping[str, Scope], places: Collection[str], rewards: Collection[str] = ()
) -> Metric:
    if not isinstance(text, str):
        raise InputError(f"a metric is named by text, such as 'jobs', not by {shown(text)}")
    try:
        return _parse(text, offered, Places.of(places), rewards)
    except ValueError as error:
        raise InputError(printable(f"metric '{text[:200]}': {error}")) from None


def _parse(text: str, offered: Mapping[str, Scope], known: Places, rewards: Collection[str]) -> Metric:
    match = re.fullmatch(r"([^\[\]]*)(?:\[([^\[\]]*)\])?", normal(text).strip())
    if "," in re.sub(r"\[[^\[\]]*\]", "", text).partition("[")[0] and "(" not in text:
        raise ValueError("name each metric by itself, as in -m jobs -m sojourn")
    if not match or "(" in match[1]:
        raise ValueError("write it as name or name[arguments]")
    name = fold(match[1])
    name = _TEXTBOOK_NAMES.get(name, name)
    if name not in offered:
        meant = _meant(match[1], match[2], offered, known, rewards)
        mend = f"did you mean '{meant}'?" if meant else suggest(name, offered)
        raise ValueError(f"this system has no such metric; {mend}")
    arguments = [word.strip() for word in match[2].split(",")] if match[2] is not None else []
    misuse = ValueError(f"write it as {_usage(name, offered[name])}")
    if "" in arguments:
        raise misuse

    if name == "p_state":
        if not arguments or any("=" not in word for word in arguments):
            raise misuse
        return _state([word.split("=", 1) for word in arguments], known, text)

    numbers: dict[str, Any] = {}
    if last := _LAST_ARGUMENT.get(name):
        if not arguments or (len(arguments) == 1 and arguments[0] in known and not arguments[0].isdigit()):
            raise misuse
        numbers = _number(last, arguments.pop())
    if offered[name] == ("whole" if arguments else "place") or (
        len(arguments) > 1 and name != "availability"
    ):
        raise misuse
    places = known.in_order({known.find(word) for word in arguments})
    return Metric(name, places, text=text, **numbers)


def _meant(
    name: str, arguments: str | None, offered: Mapping[str, Scope], known: Places, rewards: Collection[str]
) -> str | None:
    """The metric behind a name in the user's own style, such as a bare reward or avg_wait_doctor."""

    def joined(text: str) -> str:
        return "_".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200]).casefold()))

    said, by_words = joined(name), {joined(reward): reward for reward in rewards}
    if near := difflib.get_close_matches(said.removeprefix("reward_"), by_words, 1, 0.8):
        return f"reward[{by_words[near[0]]}]"
    said = f"_{said}_"
    for place in ["", *sorted((one for one in known if f"_{joined(one)}_" in said), key=len, reverse=True)]:
        rest = said.replace(f"_{joined(place)}_", "_", 1) if place else said
        core = "_".join(word for word in rest.split("_") if word not in _FILLERS)
        core = _EVERYDAY_NAMES.get(core, core)
        if core in offered:
            last = _LAST_ARGUMENT.get(core, "") if arguments is None else arguments
            inside = ",".join(filter(None, [place, last]))
            is_offered = arguments is not None or offered[core] != ("whole" if place else "place")
            return _usage(core, offered[core]) if not is_offered else f"{core}[{inside}]" if inside else core
    return None


def _state(entries: list[list[str]], known: Places, text: str) -> Metric:
    counts = {known.find(place): _count(word) for place, word in entries if fold(word) not in ("up", "down")}
    states = {known.find(place): fold(word) for place, word in entries if fold(word) in ("up", "down")}
    if len(counts) + len(states) < len(entries):
        raise ValueError("a place is named twice")
    places = known.in_order(counts)
    up, down = (known.in_order([at for at in states if states[at] == word]) for word in ("up", "down"))
    return Metric("p_state", places, tuple(counts[place] for place in places), text=text, up=up, down=down)


def _number(letter: str, word: str) -> dict[str, Any]:
    """A metric's last argument, under the name of its field."""
    if letter == "n":
        return {"counts": (_count(word),)}
    if letter == "k":
        if not re.fullmatch("[0-9]{1,2}", word) or not 1 <= int(word) <= limits.MOMENT:
            raise ValueError(f"'{word[:60]}' must be a whole number from 1 to {limits.MOMENT}")
        return {"order": int(word)}
    if letter == "q":
        if not 0 < (share := _float(word[:-1]) / 100 if word.endswith("%") else _float(word)) < 1:
            raise ValueError(f"'{word[:60]}' must be a share above 0 and below 1, as 0.95 or 95%")
        return {"share": share}
    if not 0 <= (time := _float(word)) <= limits.LARGEST:
        raise ValueError(f"'{word[:60]}' must be a time from 0 to {limits.LARGEST:g}")
    return {"time": abs(time)}  # not -0.0


def _usage(name: str, scope: Scope) -> str:
    if name == "p_state":
        return "p_state[a=1,b=0]"
    last = _LAST_ARGUMENT.get(name)
    whole, place = (f"{name}[{last}]", f"{name}[NAME,{last}]") if last else (name, f"{name}[NAME]")
    return {"whole": whole, "place": place, "either": f"{whole} or {place}"}[scope]


def _count(word: str) -> int:
    if not re.fullmatch(r"[0-9]{1,9}", word.strip()) or int(word) > limits.COUNT:
        raise ValueError(f"'{word[:60]}' must be a whole number from 0 to {limits.COUNT:,}")
    return int(word)


def _float(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        return math.nan

"""What a column's header means. People write `Mean wait (min)`, and R writes `wait.desk.`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from scenarios import InputError, Metric, Scenario
from scenarios.internal import fold, parsed
from validation._units import SECONDS

_PERCENT = "%", "pct", "percent", "percentage"
_COUNTED = "#|-|count|number|jobs|customers|patients|calls|people|requests|packets|parts|items"
_TIMES = "wait", "sojourn", "wait_quantile", "sojourn_quantile", "mttf", "busy_period"

_OTHER_WORDS = {
    phrase: name
    for name, phrases in {
        "wait": "wait_time waiting_time time_in_queue queue_time queueing_time queuing_time time_waiting",
        "sojourn": "sojourn_time time_in_system system_time response_time flow_time",
        "jobs": "number_in_system num_in_system n_in_system customers_in_system jobs_in_system wip",
        "waiting": "number_in_queue num_in_queue n_in_queue number_waiting customers_in_queue jobs_waiting",
        "utilization": "utilisation util server_utilization server_utilisation",
    }.items()
    for phrase in phrases.split()
}
_MEAN = re.compile(r"^(?:mean|average|avg)_|_(?:mean|average|avg)$")
_NUMBERED = r"(?:_?(?:id|no|nr|num|number|index|#))?"
_RUN = re.compile(rf"(?:run|rep|replication|replicate|trial|iteration|(?:random_|rng_)?seed){_NUMBERED}")
_JOB = re.compile(rf"(?:job|customer|patient|call|entity|request){_NUMBERED}|arrival(?:_time|_date)?")
_BOOKKEEPING = re.compile(
    r"|#|x|i|id|n|no|index|row|unnamed:?_0|host|machine|worker|pid|date|time_?stamp|length|(?:run|sim)_length|"
    r"warm_?up|events|(?:n|num)_(?:events|jobs|customers)|(?:run_?time|elapsed|(?:cpu|wall)(?:_?time)?)(?:_\w+)?"
)
_RESULT_WORDS = re.compile("wait|sojourn|delay|queue|utili[sz]|throughput|response|loss|lost")


@dataclass(frozen=True)
class Meaning:
    metric: Metric
    seconds: float | None = None
    """The unit of time that the header names, for a time or a rate."""
    is_percent: bool = False

    @property
    def power(self) -> int:
        """That of time in the metric's dimension."""
        return 1 if self.metric.name in _TIMES else -1 if self.metric.kind == "rate" else 0


def names_a_run(header: str) -> bool:
    return bool(_RUN.fullmatch(_spelled(header)))


def names_a_job(header: str) -> bool:
    return bool(_JOB.fullmatch(_spelled(header)))


def is_bookkeeping(header: str) -> bool:
    return names_a_run(header) or names_a_job(header) or bool(_BOOKKEEPING.fullmatch(_spelled(header)))


def sounds_like_a_result(header: str) -> bool:
    return bool(_RESULT_WORDS.search(fold(header)))


def meaning(scenario: Scenario, header: str, unit: str = "", place: str | None = None) -> Meaning | None:
    """The metric of a column, if the header leaves no doubt. `unit` comes from a row or column of units."""
    for text, own_unit in _without_unit(header[:200]):
        for name in _readings(scenario, text):
            metric = parsed(scenario, _at(name, place))
            if metric and (found := _in_unit(Meaning(replace(metric, text=_tidy(metric))), own_unit)):
                return found if own_unit else _in_unit(found, unit.strip("()[] "), is_sure=True)
    return None


def why_no_metric(scenario: Scenario, header: str) -> str:
    name, bracket, arguments = header.partition("[")
    try:
        scenario.metric(_spelled(name) + bracket + arguments)
    except InputError as error:
        return error.faults[0].split("': ", 1)[-1].split("; choose from")[0]
    return "its unit or its place does not suit the metric"


def _spelled(words: str) -> str:
    return re.sub(r"[\s_.-]+", "_", fold(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", words))).strip("_")


def _without_unit(header: str) -> Iterator[tuple[str, str]]:
    yield header, ""
    endings = (
        r"(.+?)\s*[(\[](?:in )?([^()\[\]]+)[)\]]",
        r"(.+?)\.\.(\w+)\.",  # what R makes of "Wait (min)"
        r"(.+?)[\s_]+(per[\s_]\w+)",
        r"(.+?)(?:[\s_]in[\s_]|\s*[/,]\s*)(\w+|%)",
        r"(.+?)[\s_]*(%)",
        r"(.+)[\s_.](?!min$)(\w+)",  # wait_min may be a minimum
    )
    for pattern in endings:
        if match := re.fullmatch(pattern, header.strip(), re.IGNORECASE):
            yield match[1], match[2]


def _readings(scenario: Scenario, text: str) -> Iterator[str]:
    """The metric names that a header without a unit could stand for, the most literal first."""

    def named(words: str) -> str:
        name = _MEAN.sub("", _spelled(words))
        return _OTHER_WORDS.get(name, name)

    name, bracket, arguments = text.replace("(", "[").replace(")", "]").partition("[")
    yield named(name) + bracket + arguments
    if match := re.fullmatch(r"(\w+)\.(.+)\.", text):  # R writes a dot for each bracket and comma
        first, _, rest = match[2].partition(".")
        yield f"{named(match[1])}[{match[2]}]"
        yield f"{named(match[1])}[{first},{rest}]"
    words = _MEAN.sub("", _spelled(text))
    for place in scenario.places:
        if (own := _spelled(place)) and own in words:
            rests = words.removesuffix(f"_{own}").removesuffix("_at"), words.removeprefix(f"{own}_")
            yield from (f"{named(rest)}[{place}]" for rest in rests if rest != words)


def _at(name: str, place: str | None) -> str:
    if place is None:
        return name
    return name.replace("[", f"[{place},") if "[" in name else f"{name}[{place}]"


def _in_unit(found: Meaning, unit: str, is_sure: bool = False) -> Meaning | None:
    """None if the word is no unit of this metric. Unless it `is_sure` to be one, it may be `max`."""
    if not (unit := fold(unit)):
        return found
    if unit in _PERCENT:
        return replace(found, is_percent=True) if found.metric.kind == "probability" else None
    per = re.fullmatch(r"(?:\w*\s*/\s*|(?:\w+ )?per[\s_])(\w+)", unit)
    if seconds := SECONDS.get(per[1] if per else unit):
        return replace(found, seconds=seconds) if found.power == (-1 if per else 1) else None
    is_count = not found.power and re.fullmatch(_COUNTED, unit)
    return found if is_sure or is_count or unit in ("slots", "time units") else None


def _tidy(metric: Metric) -> str:
    """The metric as queuecheck spells it, without a header's spaces and capitals."""
    arguments = [word.strip() for word in metric.text.partition("[")[2].rstrip("] \t").split(",") if word]
    if metric.name == "p_state":
        arguments = [f"{place}={count}" for place, count in zip(metric.places, metric.counts, strict=True)]
        arguments += [f"{place}=up" for place in metric.up] + [f"{place}=down" for place in metric.down]
    elif metric.places:
        arguments = [*metric.places, *arguments[len(metric.places) :]][: len(arguments)]
    return metric.name + (f"[{','.join(arguments)}]" if arguments else "")

"""The `[run]` and `[[claims]]` tables."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from decimal import Decimal, InvalidOperation
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, model_validator

from scenarios._base.names import fold
from scenarios._files.numbers import WrittenFloat
from scenarios._model.fields import Flag, Folded, Model, Number, Text, Whole

Engine = Literal["simpy", "compiled"]

metric_parser: ContextVar[Callable[[str], object] | None] = ContextVar("metric_parser", default=None)


def _known_metric(text: str) -> str:
    if parse := metric_parser.get():
        parse(text)
    return text


MetricName = Annotated[str, Field(strict=True), AfterValidator(_known_metric)]


class Run(Model):
    """How to judge the scenario. Options on the command line or in Python override these."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63), Whole] = 1
    """Fixes the random numbers, and so the outcome."""
    tolerance: Annotated[Number, Field(ge=1e-9, le=1)] = 0.02
    """The margin, relative to the analytic value. The simpy engine works to 2.5 times this."""
    confidence: Annotated[Number, Field(ge=0.5, le=1 - 1e-12)] = 0.999
    """The probability that all of the scenario's intervals hold at once."""
    max_events: Annotated[int, Field(strict=True, ge=1, le=10**15), Whole] = 2_000_000_000
    """The budget of each engine. Unless it is given, simulators written in Python stop at 1e8."""
    engines: Annotated[tuple[Annotated[Engine, Folded], ...], Field(min_length=1)] = ("simpy", "compiled")
    metrics: Annotated[tuple[MetricName, ...], Field(min_length=1)] | None = None
    """What to check, in place of the system's usual set."""
    rare_events: Flag = False
    """Importance sampling, for the cluster. A probability's margin is then relative to min(x, 1 - x)."""
    plain: Flag = False
    """Whether to simulate without the controls that reduce the variance."""
    solver_seconds: Annotated[Number, Field(gt=0, le=1e7)] = 10.0
    """The most work that the solver may plan, in seconds of an ordinary core."""
    solver_memory: Annotated[Number, Field(ge=1e6, le=1e15)] = 1e9
    """The most bytes that the solver may plan to use."""


class Claim(Model):
    """A number from a paper, a textbook or another program, to be confirmed or refuted."""

    metric: MetricName
    """A metric name, such as "throughput[a]"."""
    value: Number
    within: Annotated[Number, Field(ge=0)] = 0.0
    """How far off the value may be. By default, half a unit of its last digit."""
    source: Text = ""
    """Where the number comes from."""
    expect: Annotated[Literal["confirmed", "refuted"], Folded] = "confirmed"

    @model_validator(mode="before")
    @classmethod
    def _half_a_digit(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or "within" in map(fold, table):
            return table
        value = next((value for key, value in table.items() if fold(key) == "value"), None)
        if not isinstance(value, int | float) or isinstance(value, bool):
            return table
        try:
            digits = Decimal(value.digits if isinstance(value, WrittenFloat) else str(value))
        except (InvalidOperation, ValueError):  # too large to be a number, which its field reports
            return table
        last = digits.as_tuple().exponent
        return {**table, "within": float(f"5e{min(last, 308) - 1}")} if isinstance(last, int) else table

"""What a solver returns."""

import math
from dataclasses import dataclass, field, replace

from scenarios import Metric
from scenarios.internal import MetricResult


class SolverError(RuntimeError):
    """A numerical method did not converge, or the problem is past its stated size."""


def finite_moment(moment: float) -> float:
    """Refuse a moment that exists but has overflowed, which must not pass for an infinite one."""
    if not math.isfinite(moment):
        raise SolverError("a moment of the times is beyond the range of a float")
    return moment


@dataclass(frozen=True)
class Value:
    """An analytic value, and how far it can be trusted."""

    value: float | None
    """None if the solver has none, and infinity if the mean does not exist; `reason` says why."""
    exact: bool
    method: str
    error: float | None = None
    """An estimate of the absolute error, where the method is numerical."""
    reason: str | None = None
    """The assumption of the system's formula that fails here, or why there is no value."""
    formula: float | None = None
    """What that formula gives, where `value` comes from another method."""

    def __post_init__(self) -> None:
        for name in ("value", "error", "formula"):  # plain Python numbers, whatever NumPy gave
            if (number := getattr(self, name)) is not None:
                object.__setattr__(self, name, float(number))
        object.__setattr__(self, "exact", bool(self.exact))

    def __float__(self) -> float:
        return math.nan if self.value is None else self.value


def unavailable(reason: str) -> Value:
    return Value(None, exact=False, method="none", reason=reason)


def doubted(value: Value, reason: str | None) -> Value:
    """The value as one that is not exact, if there is a reason."""
    return replace(value, exact=False, error=None, reason=reason) if reason else value


def scaled(value: Value, factor: float, shift: float = 0.0) -> Value:
    number, formula = (None if x is None else x * factor + shift for x in (value.value, value.formula))
    return replace(value, value=number, formula=formula, error=value.error and value.error * factor)


@dataclass
class Answer:
    """What a system's `solve(scenario, metrics, accuracy)` returns: a value for every metric."""

    values: dict[Metric, Value]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, repr=False)
class Solution(MetricResult[Value]):
    """Analytic values by metric name, as in `solution["jobs[a]"].value`."""

    scenario: str
    metrics: dict[str, Value]
    notes: tuple[str, ...] = ()

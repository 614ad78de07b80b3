"""What `size` finds. The fields are also the JSON format."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

from scenarios.internal import Result


@dataclass(frozen=True, repr=False, kw_only=True)
class Answer(Result):
    scenario: str
    goals: tuple[str, ...]
    largest: bool
    verdict: Literal["met", "unmet", "inconclusive"]
    """It is inconclusive if simulation could not tell about a value that would change the answer."""
    values: dict[str, float | None]
    """The answer by its path, or None if no value was shown to meet the goals."""
    metrics: dict[str, dict[str, Any]]
    """At the answer: each `value`, whether it is `exact`, and the `low` and `high` of a simulated one."""
    exact: bool
    """Whether the solver alone decided."""
    confidence: float | None
    """That all decisions by simulation are right."""
    nearest_miss: float | None
    """The value nearest to the answer that surely misses a goal."""
    points: tuple[dict[str, Any], ...]
    """Each `value` that was tried, in order, with its `metrics` and whether it `meets` the goals."""
    notes: tuple[str, ...] = ()

    @property
    def path(self) -> str:
        return next(iter(self.values))

    @property
    def value(self) -> float | None:
        return self.values[self.path]

    def __bool__(self) -> bool:
        return self.verdict == "met"

    def _fields(self) -> dict[str, Any]:
        return asdict(self)

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {self.path: point["value"], "meets": point["meets"]}
            | {name: found["value"] for name, found in point["metrics"].items()}
            for point in self.points
        ]

"""What an engine is: anything that can go on for some events and tell its raw sums."""

from collections.abc import Callable, Collection, Sequence
from importlib import import_module
from typing import Any, Protocol, Self, TypeVar

import numpy as np

from scenarios import Metric, Scenario, UnstableError

T = TypeVar("T")

Sums = dict[str | Metric, Any]
"""Areas, counts and times since the start. `sim._statistics.estimators` says which ones each metric needs.

Under a name stands a number, or an array with an entry for each of the scenario's places and last the whole
system. Under a metric stands the sum that is particular to it, such as the time with 3 jobs present.
Under a quantile stands its live histogram. An engine gives the same keys from its first event on.
"""

MOST_JOBS = 5_000_000
"""A replication that holds more jobs than this is stopped, before it fills the memory."""

CLOCK_ERROR = 1e-14
"""Two times that differ by less than this share of the clock differ by round-off only."""


class Only(str):
    """A kind of event in `Engine.seen` that matters only to the metrics with some names."""

    names: Collection[str]

    def __new__(cls, kind: str, names: Collection[str] = ()) -> Self:
        self = super().__new__(cls, kind)
        self.names = names
        return self


class Engine(Protocol):
    def __init__(self, scenario: Any, metrics: Sequence[Metric], seed: np.random.SeedSequence) -> None: ...

    def advance(self, events: int) -> None:
        """Go on for this many more events."""

    def start_loaded(self, jobs: int) -> None:
        """Before the first event, put in about this many jobs in all, or as many as fit.

        Some replications start so, to show whether the system has a second regime. Where the population is
        fixed, move it to another corner. Raise NotImplementedError if this run cannot start so.
        """

    def sums(self) -> Sums: ...

    def seen(self) -> dict[str, float]:
        """How often each kind of event that shapes the results has occurred, as {"failures of a": 3}."""


def engine_class(scenario: Scenario, name: str) -> type[Engine]:
    if name == "simpy":
        return getattr(import_module(f"sim.{scenario.system}"), f"{scenario.system.title()}Model")
    return import_module(f"sim.{scenario.system}._kernel").Kernel


def once_per_run(build: Callable[..., T]) -> Callable[..., T]:
    """Keep the last result while the arguments are the very same objects, as in the replications of a run.

    Hashing a large scenario for an ordinary cache would cost as much as building.
    """
    last: tuple[tuple[object, ...], T] | None = None

    def built(*arguments: object) -> T:
        nonlocal last
        known = last  # another thread may replace it meanwhile
        if not known or any(new is not old for new, old in zip(arguments, known[0], strict=True)):
            known = last = arguments, build(*arguments)
        return known[1]

    return built


def runaway() -> UnstableError:
    return UnstableError(
        f"more than {MOST_JOBS:,} jobs were present at once, so a queue seems to grow without end; "
        "lower the load"
    )


def with_total(values: Any) -> Any:
    """An entry for each place, and last their sum."""
    values = np.asarray(values)
    return np.concatenate([values, values.sum(keepdims=True)])

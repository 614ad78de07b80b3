"""Where samples come from: one of our engines, a user's function, or a column of numbers."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from scenarios import Deterministic, InputError, Metric, Scenario
from scenarios._errors import shown
from sim import Model
from sim._sample import REPLICATIONS, Doubt, Sample, Statistic, heavy_tail, sample
from sim._workers import Workers

Simulator = Callable[[int, float], Mapping[str, float]]
"""A function of a seed and a length of simulated time, which returns estimates by metric name."""

FEWEST_REPLICATIONS = 10
_PYTHON_BUDGET = 100_000_000
_PILOT = {"simpy": 40_000, "compiled": 1_000_000}


class SimulatorError(RuntimeError):
    """Your simulator raised an exception, which is this one's cause. The message has the seed and length."""


def _python_budget(scenario: Scenario) -> int:
    is_given = "max_events" in scenario.run.model_fields_set
    return scenario.run.max_events if is_given else _PYTHON_BUDGET


class EngineSource:
    def __init__(
        self,
        scenario: Scenario,
        name: str,
        metrics: Sequence[Metric],
        workers: Workers,
        model: type[Model[Any]] | None = None,
    ) -> None:
        self.name, self.pilot = name, _PILOT[name]
        self.budget = scenario.run.max_events if name == "compiled" else _python_budget(scenario)
        engine = model if model and name == "simpy" else name
        self.sample = partial(sample, scenario, engine, metrics, scenario.run.seed, workers=workers)


class FunctionSource:
    """A user's simulator. A short run of our own tells how long it must run, and how many events that is."""

    name = "simulator"

    def __init__(self, scenario: Scenario, function: Simulator, workers: Workers) -> None:
        if not callable(function):
            raise InputError(f"simulator: must be a function of seed and length, not {shown(function)}")
        self._scenario, self._function, self._workers = scenario, function, workers
        self.budget = _python_budget(scenario)
        self.metrics: Sequence[Metric] = ()
        events = _PILOT["simpy"]
        while True:
            own = sample(scenario, "simpy", (), scenario.run.seed, 0, events, workers)
            if own.is_settled or 64 * events > self.budget:
                break
            events *= 4
        self._time_per_event = own.time / own.events
        (load,) = own.statistics.values()
        self._doubt = load.doubt if load.doubt and not load.doubt.is_own else None
        self._doubted_events = own.events
        self.pilot = 2 * events

    def offered(self) -> list[str]:
        """The metric names that the function returns."""
        length = self.pilot * self._time_per_event / REPLICATIONS
        names = list(_call(self._function, self._scenario.run.seed % 2**31, length))
        try:
            if names:
                self._scenario.metrics(names)
        except InputError as error:
            mend = "to have it ignored, name the others in metrics"
            faults = (f"simulator: it returned the {fault} ({mend})" for fault in error.faults)
            raise InputError(*faults) from None
        return names

    def sample(self, run: int, events: int) -> Sample:
        events = max(events, REPLICATIONS)
        sequence = np.random.SeedSequence(self._scenario.run.seed, spawn_key=(2, run))
        seeds = np.random.default_rng(sequence).choice(2**31, REPLICATIONS, replace=False).tolist()
        length = events * self._time_per_event / REPLICATIONS
        tasks = [partial(_call, self._function, seed, length) for seed in seeds]
        label = f"{self._scenario.name}: your simulator, to time {length:.3g}"
        returned = self._workers.call(tasks, label, own_code=self._function)

        doubt = None
        if self._doubt and events < (enough := self._doubted_events * self._doubt.factor) < math.inf:
            doubt = Doubt(f"in a trial of the same system, {self._doubt.reason}", enough / events)
        statistics = {}
        for metric in self.metrics:
            column = [self._pick(metric, values, seed) for values, seed in zip(returned, seeds, strict=True)]
            statistics[metric] = average(self._scenario, metric, column, doubt)
        return Sample(statistics, events)

    def _pick(self, metric: Metric, values: dict[str, float], seed: int) -> float:
        if metric.text in values:
            return values[metric.text]
        for name, value in values.items():
            if parsed(self._scenario, name) == metric:
                return value
        raise InputError(f"simulator: with seed {seed} it returned no '{metric}', only {shown(list(values))}")


def parsed(scenario: Scenario, name: str) -> Metric | None:
    try:
        return scenario.metric(name)
    except InputError:
        return None


def _call(function: Simulator, seed: int, length: float) -> dict[str, float]:
    try:
        returned = function(seed, length)
    except Exception as error:
        call = f"{getattr(function, '__name__', 'simulator')}({seed}, {length!r})"
        raise SimulatorError(f"with seed {seed}, {call} raised {type(error).__name__}: {error}") from error
    try:
        return {str(name): float(value) for name, value in returned.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"simulator: with seed {seed} it returned {shown(returned)}; "
            "return numbers by metric name, as in {'jobs': 1.5}"
        ) from None


def average(
    scenario: Scenario, metric: Metric, values: Sequence[float], doubt: Doubt | None = None
) -> Statistic:
    """The statistic of one estimate from each of some independent replications."""
    size, finite = len(values), np.array([value for value in values if math.isfinite(value)])
    mean = float(finite.mean()) if len(finite) else math.nan
    error = float(finite.std(ddof=1) / math.sqrt(len(finite))) if len(finite) > 1 else math.nan
    zeros = int(np.isin(finite, (0, 1) if metric.kind == "probability" else 0).sum())
    if size < FEWEST_REPLICATIONS:
        doubt = Doubt(f"too few replications ({size}); give {FEWEST_REPLICATIONS} or more", math.inf)
    elif len(finite) < size:
        # If a trial of the system saw enough of every event, a longer run would not bring the first number.
        factor = 30 if len(finite) or doubt else math.inf
        doubt = Doubt(f"{size - len(finite)} of {size} replications gave no finite number", factor)
    elif not doubt and zeros == size and not np.ptp(finite):
        factor = 30 if metric.kind in ("probability", "rate") else math.inf
        doubt = Doubt(f"it was {mean:g} in all {size} replications", factor, is_own=True)
    elif not doubt and zeros > 0.05 * size:
        doubt = Doubt(f"its event showed in only {size - zeros} of {size} replications", 30, is_own=True)
    elif not doubt and not np.ptp(finite):
        # Only a fixed time can make it certain. Otherwise it is a stub or rounded, and must not pass.
        may_be_certain = any(isinstance(time, Deterministic) for time in scenario._durations)
        reason = "every replication gave the same number; give each its own seed, and do not round"
        doubt = Doubt(reason, math.inf, is_own=may_be_certain)
    return Statistic(mean, error, max(size - 1, 1), heavy_tail(scenario, metric) or doubt)


@dataclass
class TableSource:
    """Replications that have been run already, so there is one look at them and no more."""

    only: Sample
    metrics: Sequence[Metric]
    name: str = "results"

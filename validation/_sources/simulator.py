"""Samples from a user's simulator."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from scenarios import InputError, Metric
from scenarios.internal import parsed, printable, shown
from sim.internal import REPLICATIONS, Sample, Workers
from validation._sources.engine import python_budget
from validation._sources.programs.command import Command
from validation._sources.programs.function import FileFunction
from validation._sources.programs.host import signature_advice
from validation._sources.programs.program import Program, Reply, SimulatorError
from validation._sources.replications import average, repetition
from validation._sources.trial import Trial

Simulator = Callable[[int, float], Mapping[str, float]]
"""A function of a seed and a length of simulated time, which returns estimates by metric name."""

_ECHOES = "seed", "length"
"""A simulator may give these back beside its metrics."""


def choose_simulator(
    simulator: Simulator | str | None, command: str | Sequence[str] | None, timeout: float | None
) -> Simulator | Program | None:
    if command is not None:
        if simulator is not None:
            raise InputError("command: give a simulator or a command, not both")
        return Command(command, timeout)
    if isinstance(simulator, str):
        return FileFunction(simulator, timeout)
    if simulator is not None and not callable(simulator):
        fault = f"must be a function of seed and length, or 'FILE.py:FUNCTION', not {shown(simulator)}"
        raise InputError(f"simulator: {fault}")
    if timeout is not None:
        raise InputError("timeout: only a command or a simulator named as FILE.py:FUNCTION can be stopped")
    return simulator


class SimulatorSource:
    """A user's simulator. A trial of our own tells how long it must run, and how many events that is."""

    name = "simulator"

    def __init__(self, simulator: Simulator | Program, trial: Trial, workers: Workers) -> None:
        self._simulator, self._trial, self._workers = simulator, trial, workers
        self._scenario = trial.scenario
        self.pilot, self.budget = trial.pilot, python_budget(trial.scenario)
        self.metrics: Sequence[Metric] = ()
        self._was_start_doubted = False
        self._first: tuple[Reply, int] | None = None
        """A reply of the first round, and the events of that round."""
        self._ignores_length: bool | None = None

    @property
    def notes(self) -> list[str]:
        notes = list(self._simulator.notes) if isinstance(self._simulator, Program) else []
        if self._was_start_doubted:
            notes.append(
                "Your simulator was not tested in the steady state: in a trial, replications of this length "
                "had not forgotten their start."
            )
        if self._ignores_length:
            notes.append(
                "Your simulator gave the same numbers for a greater length, so no budget makes its intervals "
                "narrower. Let it run for the length that it is given."
            )
        return notes

    def offered(self) -> list[str]:
        """The metric names that the simulator returns."""
        (reply,) = self._call([self._scenario.run.seed % 2**31], min(self.pilot, self.budget))
        names = [name for name in reply.values if name not in _ECHOES]
        if not names:
            raise self._refusal(reply, "returned no metric; return one such as {'jobs': 1.5}")
        try:
            self._scenario.metrics(names)
        except InputError as error:
            mend = "to have it ignored, name the others"
            if isinstance(self._simulator, Program):
                raise reply.error(f"returned the {error.faults[0]} ({mend} with --metric)") from None
            faults = (f"simulator: it returned the {fault} ({mend} in metrics)" for fault in error.faults)
            raise InputError(*faults) from None
        for name in names:
            self._pick(self._scenario.metric(name), reply)
        return names

    def sample(self, run: int, events: int) -> Sample:
        events = max(events, REPLICATIONS)
        sequence = np.random.SeedSequence(self._scenario.run.seed, spawn_key=(2, run))
        seeds = np.random.default_rng(sequence).choice(2**31, REPLICATIONS, replace=False).tolist()
        replies = self._call(seeds, events)
        rows = np.array([[self._pick(metric, reply) for metric in self.metrics] for reply in replies])
        if run == 0 and isinstance(self._simulator, Program):
            self._require_use_of_seed(replies[0], rows, events)
        if not (rows == rows[0]).all():
            self._watch_length(replies[0], events)
        doubt = self._trial.doubt_at(events)
        self._was_start_doubted = doubt is not None and not self._trial.settles_within(events)
        doubt = repetition(rows) or doubt
        statistics = {
            metric: average(self._scenario, metric, column.tolist(), doubt, self._trial.is_fixed)
            for metric, column in zip(self.metrics, rows.T, strict=True)
        }
        return Sample(statistics, events)

    def _call(self, seeds: list[int], events: int) -> list[Reply]:
        length = events * self._trial.time_per_event / REPLICATIONS
        label = f"{self._scenario.name}: your simulator, to time {length:.3g}"
        if isinstance(self._simulator, Program):
            return self._simulator.run(seeds, length, self._workers.count, label)
        tasks = [partial(_call, self._simulator, seed, length) for seed in seeds]
        return [tasks[0]()] if len(tasks) == 1 else self._workers.call(tasks, label, own_code=self._simulator)

    def _require_use_of_seed(self, first: Reply, rows: Any, events: int) -> None:
        (again,) = self._call([first.seed], events)
        for metric, column in zip(self.metrics, rows.T, strict=True):
            if not np.isclose(second := self._pick(metric, again), column[0], 1e-6, 0, equal_nan=True):
                raise again.error(
                    f"gave {metric} = {column[0]:.7g} at first and {second:.7g} when called again, so it "
                    "ignores its seed; take every random number from that seed, and share no file among runs"
                )
        if (rows == rows[0]).all() and any(
            math.isfinite(x)
            and x != 0
            and (x != 1 or m.kind != "probability")
            and not self._trial.is_fixed(m)
            for m, x in zip(self.metrics, rows[0], strict=True)
        ):
            raise first.error(
                f"gave the same numbers as with {len(rows) - 1} other seeds, so it ignores its seed or "
                "rounds too much; take every random number from that seed, and give all digits"
            )

    def _watch_length(self, reply: Reply, events: int) -> None:
        """In the first longer round, call again with a seed of the first round."""
        first, shorter = self._first = self._first or (reply, events)
        if self._ignores_length is None and events >= 2 * shorter:
            (again,) = self._call([first.seed], events)
            self._ignores_length = all(self._pick(m, again) == self._pick(m, first) for m in self.metrics)

    def _pick(self, metric: Metric, reply: Reply) -> float:
        values = reply.values
        names = [metric.text] if metric.text in values else values
        for name in names:
            if name == metric.text or parsed(self._scenario, name) == metric:
                try:
                    return math.nan if values[name] is None else float(values[name])
                except (TypeError, ValueError, OverflowError):
                    fault = f"returned {shown(values[name])} for '{metric}'; return numbers by metric name"
                    raise self._refusal(reply, fault) from None
        raise self._refusal(reply, f"returned no '{metric}', only {shown(list(values))}")

    def _refusal(self, reply: Reply, fault: str) -> Exception:
        if isinstance(self._simulator, Program):
            return reply.error(printable(fault))
        return InputError(f"simulator: with seed {reply.seed} it {fault}")


def _call(function: Simulator, seed: int, length: float) -> Reply:
    call = f"{getattr(function, '__name__', 'simulator')}({seed}, {length!r})"
    try:
        returned = function(seed, length)
    except Exception as error:
        fault = f"raised {type(error).__name__}: {error}{signature_advice(error)}"
        raise SimulatorError(f"with seed {seed}, {call} {fault}") from error
    try:
        return Reply({str(name): float(value) for name, value in returned.items()}, seed, call)
    except (AttributeError, TypeError, ValueError):
        raise InputError(
            f"simulator: with seed {seed} it returned {shown(returned)}; "
            "return numbers by metric name, as in {'jobs': 1.5}"
        ) from None

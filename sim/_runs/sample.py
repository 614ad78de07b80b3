"""Runs: independent replications, summarised."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from scenarios import Metric, Scenario
from scenarios.internal import parts
from sim._controls import request, watched
from sim._runs.replication import Replication
from sim._runs.workers import Workers
from sim._simpy.model import Model
from sim._statistics.summary import LOAD, SEGMENTS, Sample, summarise
from sim._statistics.weights import Weights

REPLICATIONS = 40
_LOADED = range(3, REPLICATIONS, 4)
"""The replications that start with a crowd."""


class Sampler:
    """Runs of one engine. Each fits the weights of the controls that the next one uses."""

    def __init__(
        self,
        scenario: Scenario,
        engine: str | type[Model[Any]],
        metrics: Sequence[Metric],
        seed: int,
        workers: Workers,
        is_plain: bool = False,
    ) -> None:
        self._scenario, self._engine, self._seed, self._workers = scenario, engine, seed, workers
        self._metrics = tuple(dict.fromkeys([*metrics, LOAD]))
        self._request = None if is_plain else request(scenario, parts(metrics))
        self._weights: Weights | None = None

    @property
    def has_controls(self) -> bool:
        return self._request is not None

    def sample(self, run: int, events: int, trace: Callable[..., object] | None = None) -> Sample:
        """About `events` events in all. Each number `run` has random numbers of its own."""
        scenario, engine, length = self._scenario, self._engine, max(events // REPLICATIONS, SEGMENTS)
        measured = (*parts(self._metrics), *filter(None, [self._request]))
        stretches = max(min(len(watched(measured)) // 2, 4, length // 500), 1)
        # A crowd of this size drains within the warm-up of any run that is long enough to settle.
        crowd = 0 if scenario.run.rare_events else max(int(math.sqrt(length) / 3), scenario.facts.least_crowd)
        first = Replication(scenario, engine, measured, self._seed, (), length, stretches=stretches)
        first = replace(first, tries_samplers=self._weights is not None)
        replications = [
            replace(first, key=(engine == "compiled", run, i), crowd=crowd * (i in _LOADED))
            for i in range(REPLICATIONS)
        ]
        label = f"{scenario.name}: {getattr(engine, '__name__', engine)}, {length * REPLICATIONS:.2g} events"
        self._workers.prepare(replications, label)
        started = time.perf_counter()
        if trace:
            outcomes = [replace(task, trace=partial(trace, i))() for i, task in enumerate(replications, 1)]
        else:
            outcomes = self._workers.replicate(replications, label)
        seconds = time.perf_counter() - started

        found = summarise(scenario, self._metrics, outcomes, length * REPLICATIONS, self._weights)
        self._weights = found.weights
        if found.is_settled and not found.weights:
            self._request = None  # the controls help no metric here, and only cost time
        notes = []
        if crowd and not any(outcome.is_loaded for outcome in outcomes):
            notes.append(
                "The model cannot start loaded, so a second regime at long queues was not tested for."
            )
        return replace(found, seconds=seconds, notes=tuple(notes))


def sample(
    scenario: Scenario,
    engine: str | type[Model[Any]],
    metrics: Sequence[Metric],
    seed: int,
    run: int,
    events: int,
    workers: Workers,
) -> Sample:
    """One plain run."""
    return Sampler(scenario, engine, metrics, seed, workers, is_plain=True).sample(run, events)

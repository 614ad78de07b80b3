"""One replication: a pure function of scenario, engine, seed and length."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from scenarios import Metric, Scenario, UnstableError
from sim._controls import NAME, Controls
from sim._engine import Engine, engine_class, once_per_run
from sim._simpy.model import Model
from sim._statistics.estimators import Reader
from sim._statistics.quantiles import Collector
from sim._statistics.summary import SEGMENTS, Outcome
from sim._statistics.weights import Trace

_CHUNK = 500_000
"""The events between two looks at whether to stop."""
_TRIAL = 10_000
"""The least draws that a replication takes from each sampler, to test its controls apart from the run."""


@once_per_run
def _reader_for(scenario: Scenario, metrics: tuple[Metric, ...], engine: object) -> Reader:
    return Reader(scenario, [metric for metric in metrics if metric.name != NAME])


@dataclass(frozen=True)
class Replication:
    scenario: Scenario
    engine: str | type[Model[Any]]
    metrics: tuple[Metric, ...]
    seed: int
    key: tuple[int, ...]
    """Sets this replication's random numbers apart from those of all others with the same seed."""
    events: int
    trace: Callable[[float, str, str, int | None], object] | None = None
    crowd: int = 0
    """The jobs that it starts with."""
    stretches: int = 1
    """Into how many parts each segment is cut."""
    tries_samplers: bool = False
    """Whether to test the controls on extra draws, as a run that subtracts them must."""

    def __call__(self, stop: threading.Event | None = None) -> Outcome:
        try:
            return self._run(stop)
        except UnstableError:
            raise
        except Exception as error:
            # A user's model may be right and yet unable to start loaded. A real bug will show again.
            if self.crowd and (isinstance(error, NotImplementedError) or isinstance(self.engine, type)):
                return replace(self, crowd=0)._run(stop)
            raise

    def _run(self, stop: threading.Event | None) -> Outcome:
        own, for_lengths = np.random.SeedSequence(self.seed, spawn_key=self.key).spawn(2)
        kind = engine_class(self.scenario, self.engine) if isinstance(self.engine, str) else self.engine
        engine: Engine = kind(self.scenario, self.metrics, own)
        if isinstance(engine, Model):
            engine.trace = self.trace
        if self.crowd:
            getattr(engine, "start_loaded", _cannot)(self.crowd)
        # Uneven lengths keep the cuts out of step with any cycle that the system has.
        lengths = np.random.default_rng(for_lengths).uniform(0.9, 1.1, SEGMENTS) * self.events / SEGMENTS
        lengths = np.repeat(np.maximum(np.round(lengths / self.stretches), 1), self.stretches)
        reader, totals, controls = _reader_for(self.scenario, self.metrics, kind), [], list[Controls]()
        collectors = {(m.name, m.place): (m, Collector()) for m in self.metrics if m.share}
        for length in lengths:
            for done in range(0, int(length), _CHUNK):
                if not (stop and stop.is_set()):
                    engine.advance(min(int(length) - done, _CHUNK))
            sums = engine.sums()
            totals.append(reader.read(sums))
            controls += [sums[NAME]] if NAME in sums else []
            for metric, collector in collectors.values():
                collector.take(sums[metric])
        return Outcome(
            np.diff(totals, axis=0, prepend=0),
            engine.seen(),
            float(sums["completions"]),
            float(sums["time"]),
            bool(self.crowd),
            {key: collector.times() for key, (_, collector) in collectors.items()},
            self._trace_of(controls, lengths) if controls else None,
        )

    def _trace_of(self, controls: list[Controls], lengths: Any) -> Trace:
        rows = np.zeros((len(controls), *controls[-1].rows.shape))
        for stretch, found in zip(rows, controls, strict=True):
            stretch[: len(found.rows)] = found.rows
        counts = np.array([found.counts for found in controls[:1] + controls])  # the first is warm-up anyway
        trial = controls[-1].trial(self.tries_samplers * (_TRIAL + self.events // (100 + len(rows[0]) * 10)))
        return Trace(np.diff(rows, axis=0, prepend=0), counts, lengths, trial)


def _cannot(jobs: int) -> None:
    raise NotImplementedError

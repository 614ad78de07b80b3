"""The base of the SimPy models."""

from collections.abc import Callable, Generator, Mapping, Sequence
from itertools import count
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import simpy

from scenarios import Duration, Metric, Scenario
from sim._controls import watched
from sim._engine import Sums
from sim._simpy.meter import Job, Meter
from sim._simpy.streams import Streams

__all__ = ["Job", "Model", "Process"]

S = TypeVar("S", bound=Scenario)
T = TypeVar("T")

Process = Generator[simpy.Event, Any, None]


class Model(Generic[S]):
    """One replication of a system in SimPy. Subclass a system's model to try a rule of your own.

    Draw every random number from `durations`, `poisson`, `choices` or `uniforms`, called in `start`. Each
    gives a stream of its own, so that the seed fixes the run and variants share their random numbers.
    """

    breaks: ClassVar[str | None] = None
    """In a subclass, the rule that it changes. `validate` then reports how far off the formulas are."""

    def __init__(
        self, scenario: S, metrics: Sequence[Metric] = (), seed: np.random.SeedSequence | int = 1
    ) -> None:
        self.scenario = scenario
        self.metrics = metrics
        self.env = simpy.Environment()
        self.trace: Callable[[float, str, str, int | None], object] | None = None
        """If set, it is called with the time, event, place and job number of everything recorded."""
        self.meter = Meter(self.env, scenario, metrics)
        """What the rules tell of each job and failure."""
        self.tallies = self.meter.tallies
        """The jobs at each place, and under None those in the whole system."""
        self._seed = seed if isinstance(seed, np.random.SeedSequence) else np.random.SeedSequence(seed)
        self._streams = Streams(self._seed, [self.tallies[place] for place in watched(metrics)])
        self._numbers = count(1)
        self._events = 0
        self.start()

    def start(self) -> None:
        """Build the state and start the processes."""
        raise NotImplementedError

    def start_loaded(self, jobs: int) -> None:
        """After `start`, put in about this many jobs at once. Some replications start so, and not empty."""
        raise NotImplementedError

    def durations(self, duration: Duration | None) -> Callable[[], float]:
        """A function that draws the next of these durations; for None, infinity."""
        return self._streams.durations(duration)

    def poisson(self, rate: float) -> Callable[[], float]:
        """A function that draws exponential times, which are infinite at a rate of 0."""
        return self._streams.poisson(rate)

    def choices(self, probs: Mapping[T, float]) -> Callable[[], T | None]:
        """A function that draws a key, or None with what the probabilities lack to sum to 1."""
        return self._streams.choices(probs)

    def uniforms(self) -> Callable[[], float]:
        """A function that draws numbers from 0 to below 1."""
        return self._streams.uniforms()

    def coins(self) -> Callable[[float], bool]:
        """A function that tells whether something with the given probability happens."""
        return self._streams.coins()

    def _race(self, rates: Mapping[T, float]) -> tuple[Callable[[], float], Callable[[], T]]:
        """Of exponential clocks with these rates: the time until the first rings, and which one that is."""
        total, last = sum(rates.values()), list(rates)[-1:]
        pick = self.choices({key: rates[key] / total for key in list(rates)[:-1]})
        return self.poisson(total), lambda: last[0] if (key := pick()) is None else key

    def new_job(self) -> Job:
        now = self.env.now
        return Job(next(self._numbers), now, now)

    def record(self, event: str, place: str = "", job: Job | None = None) -> None:
        """Count an event towards the length of the run, and trace it."""
        self._events += 1
        if self.trace:
            self.trace(self.env.now, event, place, job.number if job else None)

    def note(self, event: str, place: str = "", job: Job | None = None) -> None:
        """Trace what follows from an event, without counting it."""
        if self.trace:
            self.trace(self.env.now, event, place, job.number if job else None)

    def watch(self, metric: Metric, condition: Callable[[], object]) -> None:
        """Measure `metric` as the share of time in which `condition()` is true."""
        self.meter.watch(metric, lambda: bool(condition()))

    def advance(self, events: int) -> None:
        """Run until this many more events are recorded."""
        env, step, last = self.env, self.env.step, self._events + events
        conditions = self.meter.conditions
        while self._events < last:
            if conditions and (span := env.peek() - env.now):
                self.meter.pass_time(span)
            step()

    def sums(self) -> Sums:
        """Areas, counts and times since the start, from which the metrics are estimated."""
        return self.meter.sums() | self._streams.sums()

    def seen(self) -> dict[str, float]:
        """How often each kind of event that matters has occurred. Too few make a run inconclusive."""
        return {}

"""The times that a SimPy model of the retrial queue measures beside its visits: busy periods and lives."""

from collections.abc import Callable
from copy import copy
from functools import partial
from itertools import count
from typing import Any

from scenarios import Retrial
from sim._engine import CLOCK_ERROR, Sums
from sim._simpy.model import Model
from sim.retrial._sums import LIFE_METRICS, asks_for, events_for_lives


class _Spans:
    """Spans of time: their number, their total, and how many were longer than each metric's time."""

    def __init__(self, model: Model[Retrial], tail: str) -> None:
        self._count, self._time = 0, 0.0
        self._longer = {metric: 0 for metric in model.metrics if metric.name == tail}

    def _add(self, start: float, end: float) -> None:
        self._count += 1
        self._time += end - start
        for metric in self._longer:
            self._longer[metric] += end - start > metric.time + CLOCK_ERROR * end

    def _sums(self, count: str, time: str, unfinished: float) -> Sums:
        """The time of the unfinished span counts, or else long ones would be missed more often."""
        sums: Sums = {count: self._count, time: self._time + unfinished}
        sums.update(self._longer.items())
        return sums


class BusyPeriods(_Spans):
    """From an arrival at an empty system until it is empty again."""

    def __init__(self, model: Model[Retrial]) -> None:
        super().__init__(model, "p_busy_period_over")
        self._env, self._system, self._since = model.env, model.tallies[None], 0.0

    def before_arrival(self) -> None:
        if not self._system.count:
            self._since = self._env.now

    def after_departure(self) -> None:
        if not self._system.count:
            self._add(self._since, self._env.now)

    def sums(self) -> Sums:
        return self._sums(
            "busy_periods", "busy_time", (self._env.now - self._since) * (self._system.count > 0)
        )


class Lives(_Spans):
    """Terminating runs, from an empty system to the first failure.

    They are made by a twin of the model, started again for each so that a subclass's own state is reset too.
    """

    def __init__(self, model: Model[Retrial], has_ended: Callable[[Any], object]) -> None:
        super().__init__(model, "reliability")
        self._model, self._has_ended, self._events = model, has_ended, 0
        self._twin: Any = None

    def take_share(self, events: int) -> int:
        """Run for a share of the model's next events, if a metric needs that. Returns how many."""
        if not asks_for(self._model.metrics, LIFE_METRICS):
            return 0
        left = share = events_for_lives(self._events, events)
        self._events += events
        twin = self._twin or self._new_twin()
        while left > 0:
            before = twin._events
            twin.env.step()
            left -= twin._events - before
            if self._has_ended(twin):
                self._add(0.0, twin.env.now)
                self._begin()
        return share

    def sums(self) -> Sums:
        return self._sums("lives", "lifetime", self._twin.env.now if self._twin else 0.0)

    def _new_twin(self) -> Any:
        self._twin, maker = copy(self._model), copy(self._model)
        self._twin._is_terminating = True
        maker._streams = self._model._streams.apart()
        # Seeding new streams takes longer than a short life, so each life goes on with those of the last.
        self._streams: list[Callable[..., Any]] = []
        for name in ("durations", "poisson", "choices", "uniforms", "coins"):
            setattr(self._twin, name, partial(self._stream, getattr(maker, name)))
        self._begin()
        return self._twin

    def _begin(self) -> None:
        self._asked = count()
        Model.__init__(self._twin, self._twin.scenario, (), self._twin._seed)

    def _stream(
        self, make: Callable[..., Callable[..., Any]], *args: Any, **kwargs: Any
    ) -> Callable[..., Any]:
        if (index := next(self._asked)) == len(self._streams):
            self._streams.append(make(*args, **kwargs))
        return self._streams[index]

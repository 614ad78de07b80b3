"""The distributions of a job's wait and sojourn time, by numerical inversion of their transforms."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from analytic._arrays import Complex
from analytic._solution import Value
from analytic._tagged import ROUGH, TOO_LONG
from analytic.markov._laplace import invert_laplace
from analytic.priority import _means
from analytic.priority._many_servers.tagged import CommonRate, UnlikeRates
from analytic.priority._models import Models
from analytic.priority._one_server.function import OneServer
from analytic.priority._queue import Queue, Time, has_common_rate, merged, reduce
from scenarios import Empirical, Priority

_GAIN = 500
"""By how much the inversion magnifies an error of the transform."""
_MOST_TERMS = 12_288


class _Transforms(Protocol):
    @property
    def noise(self) -> float: ...

    def transform(self, time: Time, s: Complex) -> Complex:
        """E[exp(−s·time)]."""

    def p_zero(self, time: Time) -> float: ...


class Times:
    """The times of the jobs of one class."""

    def __init__(self, scenario: Priority, name: str, models: Models, accuracy: float) -> None:
        self._accuracy, self._method = accuracy, "Laplace inversion"
        self._queue = queue = reduce(scenario, [[name]])
        mean = scenario.classes[name].service.mean
        self._job: _Transforms
        if queue.servers == 1:
            self._job = OneServer(queue)
            return
        line = next(line for line in scenario.facts.used_lines if name in line)
        queue = reduce(scenario, [line])  # within the line, only the service rates tell jobs apart
        if not has_common_rate(queue):
            job: CommonRate | UnlikeRates = UnlikeRates(models.many_servers(queue), queue.rank, mean)
        elif queue.preemptive:
            job = CommonRate(queue, mean)
        else:
            self._job = _OneFastServer(queue, mean)
            return
        self._job, self._method = job, f"{job.method}, by Laplace inversion"

    def longer_than(self, time: Time, limit: float) -> Value:
        """The share of the jobs for which this time is longer than `limit`."""
        job = self._job
        at_zero = job.p_zero(time)
        if not limit:
            return Value(min(max(1 - at_zero, 0), 1), True, "the share served at once", job.noise)
        noises = []

        def of_tail(s: Complex) -> Complex:
            values = (1 - job.transform(time, s)) / s
            noises.append(job.noise)
            return values

        needs = [(10 * limit / period, height) for period, height in _ripples(self._queue, time)]
        terms = max([192, *(int(need) for need, _ in needs if need <= _MOST_TERMS)])
        value, error = invert_laplace(
            of_tail,
            limit,
            accuracy=self._accuracy / 100,
            min_terms=terms,
            max_terms=max(8 * terms, _MOST_TERMS),
        )
        value, rounding = min(max(value, 0.0), 1.0), _GAIN * max(noises)
        # A staircase too fine to be seen is smoothed, which errs by less than the fall over one step.
        unseen = sum(min(height, 500 * value / need) for need, height in needs if need > _MOST_TERMS)
        reason = None
        if error + unseen + rounding > max(ROUGH, self._accuracy):
            reason = (
                "the distribution has a jump or a kink near this time, where its transform inverts poorly"
            )
            if rounding > error + unseen:
                reason = TOO_LONG
        return Value(value, not reason, self._method, error + unseen + rounding, reason)


def _ripples(queue: Queue, time: Time) -> Iterator[tuple[float, float]]:
    """The period and greatest height of the steps that fixed or nearly fixed services can put in a tail."""
    has_jumps = time == "sojourn" or (time == "wait" and queue.preemptive and len(queue.lines) > 1)
    for kind, rate in merged(queue.lines).items():
        if isinstance(kind.service, Empirical):
            values, counts = np.unique([0.0, *kind.service.values], return_counts=True)
            period, height = float(np.median(np.diff(values))), counts.max() / counts.sum()
        elif kind.service and kind.service.scv < 0.02:
            period, height = kind.mean, 1.0
        else:
            continue
        yield period, height if has_jumps else height * min(rate * period, 1)


class _OneFastServer:
    """With one service rate and no preemption, a job that waits does so as for one fast server."""

    def __init__(self, queue: Queue, mean: float) -> None:
        self._single = OneServer(_means.as_one_server(queue, lambda _: mean / queue.servers))
        self._share = _means.erlang_c(queue.servers, queue.load) / queue.load
        self._mean, self._load, self.noise = mean, queue.load, self._single.noise

    def transform(self, time: Time, s: Complex) -> Complex:
        wait = 1 - self._share * (1 - self._single.transform("wait", s))
        return wait / (1 + s * self._mean) if time == "sojourn" else wait

    def p_zero(self, time: Time) -> float:
        return 0.0 if time == "sojourn" else 1 - self._share * self._load

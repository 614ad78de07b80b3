"""Approximate mean value analysis: the Linearizer of Chandy and Neuse, for any node and with open classes.

A job that comes to a node finds the network as it is with one job fewer of its own loop. Each stop's share of
its loop's jobs is taken to change linearly with the populations. At several servers or `speeds`, the number
found is taken to have the node's own product-form law, tilted to the right mean.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import softmax

from analytic._arrays import Array, sums_by
from analytic._budget import can_afford, spend
from analytic._solution import SolverError
from analytic.network._product.weights import Weights
from scenarios.internal import Site

_ENDLESS = 1e9
"""A queue that passes this many jobs is taken to grow for ever."""
_ROUNDS, _MOST_STEPS = 3, 2000


def _stretch(site: Site) -> Callable[[Array], Array]:
    """The sojourn over the mean service, as a function of the mean number of jobs found."""
    weights = Weights(site, 0.0)
    if weights.is_delay:
        return np.ones_like
    last = weights.last_speed
    jobs = np.arange(1.0, min(site.most, 8 * weights.head + 200) + 1)
    speeds = weights.speeds(jobs)
    rates = np.append(np.linspace(0, 1, 100)[1:], 1 + np.geomspace(1e-3, 1e3, 30)) * last
    rates = np.union1d(rates, np.geomspace(speeds.min() / 1e4, speeds.max() * 10, 50))
    laws = softmax(np.outer(np.log(rates), jobs) - np.cumsum(np.log(np.append(1, speeds[:-1]))), axis=1)
    means, excess = laws @ (jobs - 1), laws @ (jobs / speeds - jobs / last)
    return lambda found: (found + 1) / last + np.interp(found, means, excess)


class Linearizer:
    """The sites with closed jobs. `flows` has each stop's visits per cycle, or if open per unit of time."""

    def __init__(self, sites: Sequence[Site], flows: Array) -> None:
        self.stops = stops = [stop for site in sites for stop in site.stops]
        loops = {loop: r for r, loop in enumerate(filter(None, dict.fromkeys(stop.loop for stop in stops)))}
        self._populations = np.array([*(loop.population for loop in loops), 0.0])
        self._loop = np.array([loops[stop.loop] if stop.loop else len(loops) for stop in stops])
        """The open stops count as one more loop, without a population."""
        self._is_open, self._flows = self._loop == len(loops), flows[[stop.index for stop in stops]]
        self._service = np.array([stop.service.mean for stop in stops])
        spread = np.array([min(stop.service.scv, stop.site.most, 1e3) for stop in stops])
        self._residual = self._service * (1 + spread) / 2
        self._alone = np.array([1 / stop.site.speed(1) for stop in stops])
        self._speed = np.array([stop.site.top_speed for stop in stops])
        self._queues = np.array([stop.site.has_line and stop.site.discipline != "lcfs" for stop in stops])

        ends = np.cumsum([len(site.stops) for site in sites])
        spans = [np.arange(end - len(site.stops), end) for site, end in zip(sites, ends, strict=True)]
        pairs = sum(len(span) ** 2 for span in spans)
        uneven = [
            (site, span) for site, span in zip(sites, spans, strict=True) if site.speeds or site.servers > 1
        ]
        self._seconds = 150 * (5e-8 * pairs + 1e-4 + 1e-5 * len(uneven))
        spend("approximate mean value analysis", self._seconds + 2e-3 * len(uneven), 100 * pairs)
        self._uneven = [(span, _stretch(site)) for site, span in uneven]
        self._me = np.concatenate([np.repeat(span, len(span)) for span in spans])
        self._other = np.concatenate([np.tile(span, len(span)) for span in spans])
        rank = np.array([(stop.priority or 0) * (stop.site.discipline == "priority") for stop in stops])
        self._is_ahead = rank[self._other] <= rank[self._me]
        self._overtakes = rank[self._other] < rank[self._me]

    def solve(self) -> tuple[Array, Array, str]:
        """Each stop's jobs and throughput, and the name of the method."""
        full, count = self._populations, len(self._populations)
        change = np.zeros((len(self.stops), count))
        share = self._flows * self._service / sums_by(self._loop, self._flows * self._service)[self._loop]
        jobs, served = self._core(full, change, share * full[self._loop])
        if not can_afford(seconds := self._seconds * _ROUNDS * count):
            return jobs, served, "Bard and Schweitzer's approximation"
        spend("the Linearizer", seconds)
        for _ in range(_ROUNDS):
            better, share = np.zeros_like(change), self._shares(jobs, full)
            for r, fewer in enumerate(full - np.eye(count)[:-1]):
                start = jobs - share * (self._loop == r)
                better[:, r] = self._shares(self._core(fewer, change, start)[0], fewer) - share
            change = better
            jobs, served = self._core(full, change, jobs)
        return jobs, served, "Linearizer"

    def _shares(self, jobs: Array, populations: Array) -> Array:
        return jobs / np.maximum(populations[self._loop], 1)

    def _core(self, populations: Array, change: Array, jobs: Array) -> tuple[Array, Array]:
        me, other, loop = self._me, self._other, self._loop
        present = np.where(
            self._is_open[other], 1, np.maximum(populations[loop[other]] - (loop[me] == loop[other]), 0)
        )
        fewer = self._shares(np.ones(len(loop)), populations)[other] * present
        shift = present * change[other, loop[me]] * ~self._is_open[other]
        served = np.where(self._is_open, self._flows, 0.0)

        def total(values: Array) -> Array:
            return sums_by(me, values)

        for step in range(_MOST_STEPS):
            found = np.maximum(jobs[other] * fewer + shift, 0)
            busy = np.minimum((served * self._service * self._alone)[other] * fewer, found)
            count = total(found)
            stretch = 1 + count
            for span, function in self._uneven:
                stretch[span] = function(count[span])
            work = total(
                (found - busy) * self._service[other] * self._is_ahead + busy * self._residual[other]
            )
            taken = total((served * self._service)[other] * fewer * self._overtakes) / self._speed
            each = work / np.maximum(count, 1e-300) / np.maximum(1 - taken, 1e-3)
            lined = self._service * self._alone + (stretch - self._alone) * each
            stay = np.where(self._queues & (stretch >= self._alone), lined, self._service * stretch)
            cycles = populations / np.maximum(sums_by(loop, self._flows * stay, len(populations)), 1e-300)
            served = self._flows * np.where(self._is_open, 1, cycles[loop])
            before, jobs = jobs, served * stay
            if jobs.max() > _ENDLESS:
                raise SolverError("the closed classes seem to leave the open ones too little service")
            if (abs(jobs - before) <= 1e-7 * (jobs + 1e-3)).all():
                break
            jobs = (jobs + before) / 2 if step > 20 and self._overtakes.any() else jobs
        return jobs, served

"""Exponential service: M^X/M/c/K, with exponential patience too, and G/M/c/K.

The jobs that an arrival finds ahead of it fix its wait, which is one exponential stage for each that has
to leave first.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from analytic._arrays import Array, Complex, tail_sums
from analytic._budget import spend
from analytic._transforms import laplace_of_tail
from analytic.stations._laws.counts import Count, Events, discounted, events, from_ratios, most_events, recur
from analytic.stations._laws.inversion import Inversion
from analytic.stations._laws.times import AT_ONCE, Estimate, Time, followed, phase_type, stages, time_of
from analytic.stations._model import Model, UnsolvedError
from analytic.stations._station import Station


class ExponentialService(Model):
    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self._rate = 1 / station.service_law.mean
        self._is_geometric = station.is_plain and station.servers < station.capacity == math.inf

    def _leaving(self, jobs: Array) -> Array:
        """The rate at which jobs leave, by the number present."""
        servers, patience = self.station.servers, self.station.patience
        served = np.minimum(jobs, servers) * self._rate
        return served + np.maximum(jobs - servers, 0) * patience.rate if patience else served

    @cached_property
    def _ahead(self) -> Array:
        """The chance that an admitted job is behind c, c + 1, … others: each step up has its step down."""
        flows = self._leaving(np.arange(len(self.jobs.head), dtype=float)) * self.jobs.head
        return flows[int(self.station.servers) + 1 :] / flows.sum()

    @cached_property
    def _delay(self) -> tuple[Array, Array, Array]:
        """A geometric number of stages take an exponential time, which is this one phase."""
        full = self.station.servers * self._rate
        repeats = float(self.jobs.repeats[0, 0])
        delayed = self.jobs.probability(int(self.station.servers) + 1) * repeats / self.station.load
        return np.array([delayed]), np.zeros((1, 1)), np.array([full / repeats])

    @cached_property
    def wait(self) -> Time:
        if self.station.servers == self.station.capacity:
            return AT_ONCE
        if self._is_geometric:
            return phase_type(*self._delay)
        return stages(self.station.servers * self._rate, np.append(tail_sums(self._ahead), 0))

    @cached_property
    def sojourn(self) -> Time:
        if self.station.servers == self.station.capacity:
            return time_of(self.station.service_law)
        if self._is_geometric:
            return followed(self._delay, (np.ones(1), np.zeros((1, 1)), np.array([self._rate])))
        # In service, each stage is the job's own last with probability 1/c.
        stays = 1 - 1 / self.station.servers
        serving = discounted(np.append(max(1 - self._ahead.sum(), 0), self._ahead), stays)
        return stages(
            self.station.servers * self._rate, np.append(tail_sums(self._ahead), 0) + serving, stays
        )


class BirthAndDeath(ExponentialService):
    """Poisson arrivals. The flow down from n + 1 jobs equals that of the batches that pass n."""

    method = "balance of flows"

    @staticmethod
    def applies(station: Station) -> bool:
        times = (station.gaps, station.service, station.patience)
        return all(time is None or time.is_exponential for time in times)

    @cached_property
    def jobs(self) -> Count:
        station = self.station
        if self._is_geometric:
            spend(f"{station.servers:,} servers", station.servers / 3e7, 50 * station.servers)
            head = from_ratios(station.arrival_rate / self._leaving(np.arange(1.0, station.servers + 1)))
            self.error = 1e-13 + 1e-15 / (1 - station.load)
            return Count.geometric(head, station.load, 1 - station.load)
        leaving = self._reachable()
        self.error = 1e-13 + 2e-16 * len(leaving)
        if len(station.batch) == 1:
            return Count(from_ratios(station.arrival_rate / leaving))
        self.noise = 1e-28
        return Count(recur(station.batch_over, leaving * station.gap_law.mean))

    def _reachable(self) -> Array:
        """The rates of leaving with 1, 2, … jobs, as far as the capacity or a proof that no more matter.

        No probability is above arrival_rate/leaving times the largest of the last `longest`.
        """
        station, longest = self.station, len(self.station.batch)
        size, depth = 1024, 70 * longest if longest > 1 else 745
        while True:
            size = int(min(size, station.capacity))
            spend(f"a chain of {size:,} states", size / 3e7, 60 * size)
            leaving = self._leaving(np.arange(1.0, size + 1))
            falls = np.cumsum(np.log(np.maximum(leaving / station.arrival_rate, 1)))
            if size == station.capacity or falls[-1] > depth:
                return leaving[: np.searchsorted(falls, depth) + longest]
            size *= 2

    @cached_property
    def door(self) -> tuple[float, float]:
        station = self.station
        if math.isinf(station.capacity) or len(self.jobs.head) <= station.capacity:
            return 1.0, 0.0
        head, shares = self.jobs.head, station.batch_over / station.batch_over.sum()
        lost = float(head[::-1][: len(shares)] @ tail_sums(shares)[: len(head)])
        return float(self._leaving(np.arange(len(head), dtype=float)) @ head) / station.arrival_rate, lost

    @cached_property
    def abandoning(self) -> float:
        patience = self.station.patience
        return self.waiting * patience.rate / self.station.arrival_rate if patience else 0.0

    @property
    def throughput(self) -> float:
        if not self.station.patience:
            return super().throughput
        busy = np.minimum(np.arange(len(self.jobs.head)), self.station.servers)
        return self._rate * float(busy @ self.jobs.head)

    @cached_property
    def wait(self) -> Time:
        if not (patience := self.station.patience):
            return super().wait
        delayed, rate = float(self._ahead.sum()), patience.rate
        return Time(self._inverse(delayed, lambda s, served: served + (delayed - served) * rate / (s + rate)))

    @cached_property
    def sojourn(self) -> Time:
        if not (patience := self.station.patience):
            return super().sojourn
        delayed, rate = float(self._ahead.sum()), patience.rate

        def transform(s: Complex, served: Complex) -> Complex:
            giving_up = (delayed - served) * rate / (s + rate)
            return (served + 1 - delayed) * self._rate / (s + self._rate) + giving_up

        return Time(self._inverse(1.0, transform))

    def started_within(self, time: float) -> Estimate:
        if not self.station.patience:
            return super().started_within(time)
        later, error = self._served_after(time)
        served = self.throughput / (self.station.arrival_rate * self.door[0])
        return max(served - later, 0.0), error + self.error

    @cached_property
    def _served_after(self) -> Callable[[float], Estimate]:
        return self._inverse(
            float(self._served(np.zeros(1, dtype=complex))[0].real), lambda _, served: served
        )

    @cached_property
    def _line(self) -> Array:
        """`_ahead` without the places that are too rare to show in an inversion."""
        return self._ahead[: np.count_nonzero(tail_sums(self._ahead) > 1e-18 * self._ahead.sum())]

    def _served(self, s: Complex) -> Complex:
        """E[exp(−s·wait)] over the jobs that wait and are then served."""
        assert self.station.patience
        rates = self._leaving(self.station.servers + np.arange(len(self._line), dtype=float))
        shifted, total = s + self.station.patience.rate, np.zeros_like(s)
        for rate, share in zip(rates[::-1], self._line[::-1], strict=True):
            total = (total + share) * rate / (shifted + rate)
        return total

    def _inverse(
        self, mass: float, transform: Callable[[Complex, Complex], Complex]
    ) -> Callable[[float], Estimate]:
        size = len(self._line)
        return Inversion(
            lambda s: (transform(s, self._served(s)), 2e-16 * mass * math.sqrt(size)),
            mass,
            1 / self._rate,
            lambda points: size * (5e-6 + points / 5e7),
        ).over


class RenewalArrivals(ExponentialService):
    """Any gaps. The chain of what arrivals find rises by one at most, so each cut gives one probability."""

    method = "chain embedded at arrivals"

    @staticmethod
    def applies(station: Station) -> bool:
        return station.is_plain and station.service.is_exponential

    @property
    def cost(self) -> float:
        servers = min(self.station.servers, 2 * self.station.arrival_rate / self._rate + 40)
        return (servers + self._steps(servers)) * (1e-5 + servers / 1.5e8)

    def _steps(self, servers: float) -> int:
        """How many ticks at the rate of all servers a gap holds, or suffice to end every service."""
        ticks = most_events(self.station.gap_law, servers * self._rate, neglected=1e-22)
        return int(min(ticks, servers * (math.log(servers) + 45)))

    @cached_property
    def jobs(self) -> Count:
        station = self.station
        if math.isinf(station.servers):
            return self._without_limit()
        self.noise = 2e-15 * math.sqrt(station.servers)  # P(0 jobs) is what the others leave
        found, ratio, rest = self._found
        above = found[:-1] if ratio is None else found
        head = station.arrival_rate * above / self._leaving(np.arange(1.0, len(above) + 1))
        tail = 0.0 if ratio is None else head[-1] * ratio / rest
        head = np.append(max(1 - head.sum() - tail, 0), head)
        return Count(head) if ratio is None else Count.geometric(head, ratio, rest)

    def _without_limit(self) -> Count:
        """Servers that lose a share ε of the jobs hold the same jobs as infinitely many, but for those."""
        offered = self.station.arrival_rate / self._rate
        servers = int(offered + 10 * math.sqrt(offered * (1 + min(self.station.gaps.scv, 10))) + 30)
        while (model := RenewalArrivals(replace(self.station, capacity=servers))).door[1] > 1e-24:
            servers *= 2
        jobs, self.noise, self.error = model.jobs, model.noise, model.error
        return jobs

    @cached_property
    def door(self) -> tuple[float, float]:
        if math.isinf(self.station.capacity):
            return 1.0, 0.0
        return float(self._found[0][:-1].sum()), float(self._found[0][-1])

    @cached_property
    def _found(self) -> tuple[Array, float | None, float]:
        """What an arrival finds. Without a capacity that ends at c − 1, and σ and 1 − σ give the rest."""
        station, servers = self.station, int(self.station.servers)
        steps, full = self._steps(servers), servers * self._rate
        spend(f"the chain of {servers:,} servers", (servers + steps) * (1e-5 + servers / 1.5e8))
        self.error = 1e-12 + 1e-15 * (servers + steps)
        if math.isinf(station.capacity):
            ratio, rest = self._root()
            passing, ticks = self._geometric_passing(ratio, rest, steps)
            found = self._below(np.ones(1), passing, ticks)
            return found / (found.sum() + found[-1] * ratio / rest), ratio, rest
        room = int(station.capacity) - servers
        ticks = events(station.gap_law, full, room + steps + 1)
        top = recur(ticks.over[1:], np.full(room + 1, ticks.exactly[0]), ticks.over)[::-1]
        after = np.append(top[:-2], top[-2:].sum())[: len(ticks.over)]  # c, c + 1, … just after an arrival
        spend(f"a line of {room:,} places", len(after) * steps / 2e9)
        passing = np.correlate(np.pad(ticks.over, (0, len(after) + steps))[: len(after) + steps - 1], after)
        found = self._below(top, passing, ticks)
        self.error += 1e-15 * room * min(room, len(ticks.over)) ** 0.5
        return found / found.sum(), None, 0.0

    def _root(self) -> tuple[float, float]:
        """σ = E[exp(−cμ(1 − σ)·gap)], and 1 − σ."""
        from scipy.optimize import brentq

        station, full = self.station, self.station.servers * self._rate

        def excess(log: float) -> float:
            return full * float(laplace_of_tail(station.gaps, full * math.exp(log)).real) - 1

        low = -1.0
        while excess(low) <= 0:
            if (low := 2 * low) < -100:
                raise UnsolvedError("the load is too close to 1")
        log = brentq(excess, low, 0, xtol=1e-15) if excess(0) < 0 else 0.0
        self.error += 5e-15 * 0.1 / max(excess(log - 0.1), 1e-30) * (log < -1)
        if (ratio := -math.expm1(log)) > 0.3:
            return ratio, math.exp(log)
        exactly = events(station.gap_law, full, 64).exactly[::-1]  # a small σ gets its digits from these
        for _ in range(3):
            ratio += (np.polyval(exactly, ratio) - ratio) / (1 - np.polyval(np.polyder(exactly), ratio))
        return max(ratio, 0.0), 1 - ratio

    def _geometric_passing(self, ratio: float, rest: float, steps: int) -> tuple[Array, Events]:
        """Σ σʲ·P(more than i + j ticks) over j, for each i. It is 1 at i = 0."""
        full = self.station.servers * self._rate
        if rest * steps > 3 or most_events(self.station.gap_law, full) <= 20 * steps:
            ticks = events(self.station.gap_law, full, steps + 45 / rest)
            return discounted(ticks.over[::-1], ratio)[::-1][:steps], ticks
        ticks = events(self.station.gap_law, full, steps)
        return np.maximum(discounted(np.append(1, -ticks.over[:-1] / ratio), 1 / ratio), 0), ticks

    def _below(self, top: Array, passing: Array, ticks: Events) -> Array:
        """Extend `top`, which starts at c − 1 jobs found, down to 0.

        passing[i] is the weight of the gaps that start with every server busy, and last for more than i
        ticks after the line has emptied.
        """
        servers = int(self.station.servers)
        shares = np.arange(servers + 1) / servers
        state = np.append(np.zeros(servers), 1.0)
        crossing, staying = np.zeros((2, servers + 1))
        for weight, exactly in zip(passing, ticks.exactly, strict=False):
            ends = state * shares
            crossing += weight * ends
            staying += exactly * state
            state -= ends
            state[:-1] += ends[1:]
        staying[0] += ticks.over[len(passing) - 1]
        # crossing[n + 1] is the flow from above n to n or below; `staying` is the law of the jobs left of
        # n + 1, which follows from that for n + 2 by leaving one out at random.
        found = np.append(np.zeros(servers - 1), top)
        for n in range(servers - 2, -1, -1):
            out = np.arange(n + 3) / (n + 2)
            staying = (staying * (1 - out))[:-1] + (staying * out)[1:]
            found[n] = crossing[n + 1] / max(staying[-1], 1e-150)
            crossing[1 : n + 1] += found[n] * np.cumsum(staying[:n])
            if found[n] > 1e100:
                crossing /= found[n]
                found /= found[n]
        return found

"""Poisson arrivals at one server, with any service time: M^X/G/1 and M/G/1/K."""

import math
from functools import cached_property

import numpy as np

from analytic._arrays import Array, Complex, raw_moment, tail_sums
from analytic._budget import spend
from analytic._solution import finite_moment
from analytic.stations._any_times import diverges
from analytic.stations._laws.counts import Count, Events, events, recur
from analytic.stations._laws.durations import TIE, Atoms, Law
from analytic.stations._laws.inversion import Inversion, tail_transform, transform_cost
from analytic.stations._laws.times import Estimate, Time
from analytic.stations._model import Model, UnsolvedError
from analytic.stations._station import Station

_MOST_ATOMS = 2_000_000


class OneServer(Model):
    """A time is that of the jobs that find the server free, which has atoms, plus a rest that is inverted."""

    def _delayed(self, s: Complex, service: Complex, tail: Complex) -> tuple[Complex, Array | float]:
        """E[exp(−s·wait)] over the jobs that find the server busy, and its round-off.

        `service` is the transform of a service time, and `tail` that of its tail.
        """
        raise NotImplementedError

    @property
    def _chances(self) -> tuple[float, float]:
        """That an admitted job finds the server free, and busy."""
        raise NotImplementedError

    def _cost(self, points: int) -> float:
        station = self.station
        return (
            transform_cost(station.service, station.service_law, points) + points * len(station.batch) / 1e8
        )

    @cached_property
    def wait(self) -> Time:
        return self._time(0)

    @cached_property
    def sojourn(self) -> Time:
        return self._time(1)

    def _time(self, own: int) -> Time:
        """The wait, and `own` services more."""
        station, (free, busy) = self.station, self._chances
        # By the number of services that it spans, where the job's batch finds the server free.
        weights = np.append(np.zeros(own), free * station.batch_over / station.batch_over.sum())
        sums = self._sums(len(weights) - 1)
        last = sums[-1] if sums else None
        known = 2 * len(sums) if isinstance(last, Atoms) else len(sums)
        others = np.where(np.arange(len(weights)) > known, weights, 0)
        # The inversion splits an atom that is left in. None outweighs the heaviest of the last sum.
        unseen = others.sum() * last.weights.max() if isinstance(last, Atoms) else 0.0

        def transform(s: Complex) -> tuple[Complex, Array | float]:
            tail = tail_transform(station.service, station.service_law, s)
            service = 1 - s * tail
            delayed, noise = self._delayed(s, service, tail)
            return delayed * service**own + np.polyval(others[::-1], service), noise

        rest = Inversion(transform, busy + others.sum(), station.service_law.mean, self._cost)

        def lasting(count: int, time: float) -> float:
            if count <= len(sums):
                return float(sums[count - 1].at(time).lasting)
            first = sums[count - len(sums) - 1]
            assert isinstance(first, Atoms)
            spend("adding up service times", len(first.jumps) / 1e7)
            return float(first.weights @ sums[-1].at(time * (1 + TIE) - first.jumps).lasting)

        def over(time: float) -> Estimate:
            value, error = rest.over(time)
            value += sum(
                weight * lasting(count, time) for count, weight in enumerate(weights[1 : known + 1], 1)
            )
            return value, error + unseen

        return Time(over, np.concatenate([np.zeros(0), *(law.jumps for law in sums)]))

    def _sums(self, most: int) -> list[Law]:
        """The laws of the sums of 1, 2, … services: the first, and those with few enough atoms."""
        law = self.station.service_law
        sums, work = [law][:most], 0
        while len(sums) < most and isinstance(law, Atoms) and isinstance(last := sums[-1], Atoms):
            if (work := work + len(last.jumps) * len(law.jumps) + 200) > _MOST_ATOMS:
                break
            sums.append(last.plus(law))
        spend("adding up service times", work / 4e6)
        return sums


class PollaczekKhinchine(OneServer):
    """With A the arrivals during a service, the jobs have P(z) = (1 − ρ)·A(z) / (1 − Σ P(A > k)·zᵏ)."""

    method = "Pollaczek–Khinchine"

    def __init__(self, station: Station) -> None:
        super().__init__(station)
        self.error = 1e-13 + 2e-15 / (1 - station.load)

    @staticmethod
    def applies(station: Station) -> bool:
        unlimited = math.isinf(station.capacity) and station.patience is None
        return station.servers == 1 and unlimited and station.gaps.is_exponential

    @property
    def _chances(self) -> tuple[float, float]:
        return 1 - self.station.load, self.station.load

    def _delayed(self, s: Complex, service: Complex, tail: Complex) -> tuple[Complex, Array]:
        station = self.station
        mates = np.polyval(station.batch_over[::-1], service) / station.batch_over.sum()
        work = station.arrival_rate * tail * mates
        delayed = (1 - station.load) * work / (1 - work)
        return delayed * mates, 1e-15 * np.abs(delayed / (1 - work))

    def _arrival_moments(self, order: int) -> Array:
        """E[C(A, k)] for k up to `order`."""
        station, sizes = self.station, np.arange(1.0, len(self.station.batch) + 1)
        below = np.arange(order)[:, None]
        batch = np.append(0, np.cumprod((sizes - below) / (below + 1), axis=0) @ station.batch)
        total, power = np.zeros(order + 1), np.eye(order + 1)[0]
        for k in range(order + 1):
            moment = station.service.moment(k) if k else 1.0
            if not 1e-290 < moment < math.inf:
                raise UnsolvedError(f"moment {k} of the service time is beyond the range of a float")
            total += moment / station.gap_law.mean**k / math.factorial(k) * power
            power = np.convolve(power, batch)[: order + 1]
        return total

    def _binomial(self, order: int) -> list[float]:
        """E[C(N, k)] for k up to `order`, from the series of P(1 + u)."""
        arrivals, moments = self._arrival_moments(order + 1), [1.0]
        for k in range(1, order + 1):
            moments.append(float(arrivals[k] + arrivals[2 : k + 2] @ moments[::-1] / (1 - self.station.load)))
        return moments

    @cached_property
    def waiting(self) -> float:
        if diverges(self.station, 1):
            return math.inf
        return float(self._arrival_moments(2)[2]) / (1 - self.station.load)

    @np.errstate(over="ignore", invalid="ignore")
    def moment(self, order: int) -> float:
        return math.inf if diverges(self.station, order) else finite_moment(raw_moment(self._binomial(order)))

    def variance(self) -> float:
        if diverges(self.station, 2):
            return math.inf
        _, mean, pairs = self._binomial(2)
        return 2 * pairs + mean - mean**2

    def probability(self, jobs: int) -> float:
        if jobs == 0:
            return 1 - self.station.load
        exactly, over = self._arrivals(jobs + 1)
        self.noise, self.error = 1e-24, max(self.error, 1e-14 * jobs)
        renewals = recur(over[1:], np.full(jobs, exactly[0]))
        terms = exactly @ renewals[::-1][: len(exactly)] / (renewals[0] * exactly[0])
        return (1 - self.station.load) * float(terms)

    def _arrivals(self, count: int) -> tuple[Array, Array]:
        """P(A = k) and P(A > k), for the k below `count` that matter."""
        station = self.station
        batches = events(station.service_law, 1 / station.gap_law.mean, count)
        if len(station.batch) == 1:
            return batches.exactly, batches.over
        count = min(count, len(batches.over) * len(station.batch))
        spend(
            f"counting to {count:,} in batches", len(batches.over) * (1e-5 + count * len(station.batch) / 3e8)
        )
        exactly, passed, power = np.zeros(count), np.zeros(count), np.eye(1, count)[0]
        for just, more in zip(batches.exactly, batches.over, strict=True):
            exactly += just * power
            passed += more * power
            power = np.convolve(power, [0, *station.batch])[:count]
        return exactly, np.convolve(passed, station.batch_over)[:count]


class FiniteRoom(OneServer):
    """The chain of what departures leave behind falls by one at most, so each cut gives one probability."""

    method = "chain embedded at departures"

    @staticmethod
    def applies(station: Station) -> bool:
        is_limited = station.servers == 1 < station.capacity < math.inf
        return is_limited and station.is_plain and station.gaps.is_exponential

    @cached_property
    def _arrivals(self) -> Events:
        return events(self.station.service_law, self.station.arrival_rate, self.station.capacity)

    @cached_property
    def _left(self) -> Array:
        """What a departure leaves behind, which is also what an admitted job finds."""
        arrivals, size = self._arrivals, int(self.station.capacity)
        self.noise, self.error = 1e-22, 1e-13 + 2e-15 * size * min(size, len(arrivals.over)) ** 0.5
        left = recur(arrivals.over[1:], np.full(size - 1, arrivals.exactly[0]), arrivals.over)
        return left / left.sum()

    @cached_property
    def _starts(self) -> Array:
        """The chance that a service starts with 1, 2, … jobs."""
        return np.append(self._left[:2].sum(), self._left[2:])

    @cached_property
    def door(self) -> tuple[float, float]:
        overflows = (tail_sums(self._arrivals.over) + self._arrivals.rest)[1:]  # by the places that are free
        lost = float(self._starts[::-1][: len(overflows)] @ overflows)
        return 1 / (1 + lost), lost / (1 + lost)

    @cached_property
    def jobs(self) -> Count:
        return Count(np.append(self._left * self.door[0], self.door[1]))

    @property
    def _chances(self) -> tuple[float, float]:
        return float(self._left[0]), float(self._left[1:].sum())

    def _cost(self, points: int) -> float:
        return super()._cost(points) + len(self._likely[1]) * (3e-5 + points / 4e7)

    @cached_property
    def _likely(self) -> tuple[int, Array, Array]:
        """How many of `_starts` are too rare to matter at first; those that matter; and from there on the
        chance that a service would end with each number of jobs, if there were room for all.
        """
        first, last = np.flatnonzero(self._starts > 1e-24 / len(self._starts))[[0, -1]]
        starts = self._starts[first : last + 1]
        exactly = events(self.station.service_law, self.station.arrival_rate, 20 * len(starts)).exactly
        spend(f"a line of {len(starts):,} places", len(exactly) * len(starts) / 2e9)
        return int(first), starts, np.convolve(starts, exactly)[: 20 * len(starts)]

    def _delayed(self, s: Complex, service: Complex, tail: Complex) -> tuple[Complex, Array]:
        """Σ ψₙ·service^(n − 1), with ψₙ the transform of the service that is left where n jobs are found.

        With z = 1 − s/λ, z·ψₙ = ψₙ₋₁ + startsₙ·service − endsₙ. That is stable upward where |z| is large, and
        downward elsewhere.
        """
        z, (skipped, starts, ends) = 1 - s / self.station.arrival_rate, self._likely
        inside = np.abs(z) < math.exp(-2 / len(starts))

        def upward(z: Complex, service: Complex) -> Complex:
            term, total, power = 0 * z, 0 * z, 1 + 0 * z
            for start, end in zip(starts, ends, strict=False):
                term = (term + start * service - end) / z
                total, power = total + term * power, power * service
            return total

        def downward(z: Complex, service: Complex) -> Complex:
            term, total = np.polyval(ends[len(starts) :][::-1], z), 0 * z
            for start, end in zip(starts[::-1], ends[: len(starts)][::-1], strict=True):
                total = total * service + term
                term = z * term - start * service + end
            return total

        delayed = np.empty_like(s)
        for way, chosen in ((downward, inside), (upward, ~inside)):
            if chosen.any():
                delayed[chosen] = way(z[chosen], service[chosen])
        power = service**skipped
        noise = 2e-15 * math.sqrt(len(starts)) + 2e-16 * skipped * np.abs(delayed)
        return delayed * power, np.abs(power) * noise

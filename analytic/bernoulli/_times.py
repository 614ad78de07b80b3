"""The laws of waits and sojourn times, where a job finds a geometric number of jobs at a single server."""

import math
from bisect import bisect_left

import numpy as np

from analytic._arrays import EPSILON, Array
from analytic._budget import spend
from analytic._solution import Value, unavailable
from analytic.bernoulli._conditions import is_line
from analytic.bernoulli._station import up_and_down
from scenarios import Bernoulli, Metric

_METHOD = "geometric sums of services"
_UNKNOWN = "the product form gives the mean times, but not their distributions"
_LONGEST = 10**10
"""The most slots over which products of probabilities keep six digits."""


class _Slots:
    """A number of slots X with P(X > t) = start·stepsᵗ·1."""

    def __init__(self, start: list[float] | Array, steps: list[list[float]] | Array) -> None:
        self._start, self._squares = np.array(start), [np.array(steps)]

    def over(self, slots: int) -> float:
        probs = self._start
        for bit in range(slots.bit_length()):
            if bit == len(self._squares):
                spend("the law of a time", 1e-10 * len(probs) ** 3, 8 * (bit + 1) * len(probs) ** 2)
                self._squares.append(self._squares[-1] @ self._squares[-1])
            probs = probs @ self._squares[bit] if slots >> bit & 1 else probs
        return float(probs.sum())

    def quantile(self, share: float) -> int:
        tail, high = (1 - share) * (1 + 1e-12), 1
        while self.over(high) > tail and high <= _LONGEST:
            high *= 2
        return bisect_left(range(high), True, key=lambda slots: self.over(slots) <= tail)


class Times:
    """For a constant arrival probability b, at one server or in a line without collisions.

    A job finds n others with probability (1 − σ)·σⁿ, where σ = b·(1 − p)/(p·(1 − b)). So it needs a geometric
    number of services, and each slot in which the station is up ends the last of them with one probability.
    In a line that never fails, a job's sojourn times at the stations are independent.
    """

    def __init__(self, scenario: Bernoulli) -> None:
        self._scenario, self._b = scenario, scenario.arrival_probs[0]
        self._route = scenario.facts.routes[0][1]
        self._alone = 1.0 if scenario.simultaneous == "allow" else 1 - self._b
        """The probability that nothing collides with the end of a service."""

    def value(self, metric: Metric) -> Value:
        scenario, name = self._scenario, metric.name
        if scenario.facts.population or len(set(scenario.arrival_probs)) > 1 or not is_line(scenario):
            return unavailable(_UNKNOWN)
        if len(self._route) > 1 and scenario.simultaneous == "collide":
            return unavailable(_UNKNOWN)
        at_station = metric.place in scenario.nodes
        if not (law := self._law(name, metric.places if at_station else self._route)):
            return unavailable(_UNKNOWN)
        slots = law.quantile(metric.share) if metric.share else math.floor(metric.time)
        if slots > _LONGEST and (metric.share or law.over(_LONGEST)):
            return unavailable(f"a time of more than {_LONGEST:.0e} slots is past the precision of a float")
        if metric.share:
            return Value(slots, True, _METHOD, 0.0)
        value = law.over(min(slots, _LONGEST))
        error = 4 * EPSILON * (slots + len(self._route) + 2) * value
        if name == "service_level":
            value, error = (1 - value) * (1.0 if at_station else self._admitted), error + 1e-15
        return Value(value, True, _METHOD, error)

    @property
    def _admitted(self) -> float:
        """The share of arrivals that find the first station up, and collide with nothing there."""
        return up_and_down(self._scenario.nodes[self._route[0]])[0] * self._alone

    def _law(self, name: str, stations: tuple[str, ...]) -> _Slots | None:
        nodes = self._scenario.nodes
        reliable = not any(nodes[each].fail_prob for each in stations)
        if len(stations) == 1 or (name == "service_level" and not nodes[stations[0]].fail_prob):
            return self._at(stations[0], name)
        if "sojourn" not in name or not reliable:
            return None
        spend("the law of a time", memory=24 * len(stations) ** 2)
        last = np.array([(nodes[each].service_prob - self._b) / (1 - self._b) for each in stations])
        return _Slots(np.arange(len(last)) == 0, np.diag(1 - last) + np.diag(last[:-1], 1))

    def _at(self, name: str, metric: str) -> _Slots:
        station, b = self._scenario.nodes[name], self._b
        p, fail, repair = station.service_prob, station.fail_prob, station.repair_prob or 1.0
        ends, empty = p * self._alone, (p - b) / (p * (1 - b))
        last = ends * empty
        if "sojourn" in metric:  # up; down
            return _Slots(
                [1 - fail, fail], [[(1 - last) * (1 - fail), (1 - last) * fail], [repair, 1 - repair]]
            )
        # Behind others and up; behind others and down; at the head and down. Slots in service do not count.
        again = 0.0 if metric == "service_level" else (1 - ends) * fail / (ends + (1 - ends) * fail)
        held, behind = fail + (1 - fail) * again, b * (1 - p) / (p * (1 - b))
        steps = [
            [(1 - last) * (1 - fail), (1 - last) * fail, last * held],
            [repair, 1 - repair, 0],
            [0, 0, 1 - repair + repair * again],
        ]
        return _Slots([behind * (1 - fail), behind * fail, empty * held], steps)

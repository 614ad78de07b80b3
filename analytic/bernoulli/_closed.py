"""The counterpart of Theorem 1 for closed networks, which Section 6 of the paper announces."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property, reduce

import numpy as np
from scipy.special import gammaln, xlogy

from analytic._arrays import EPSILON, Array, Indices, log_sum
from analytic._budget import spend
from analytic.bernoulli._series import convolution_seconds, log_convolve
from analytic.bernoulli._station import Factor, log, up_and_down
from scenarios import Bernoulli


class ClosedNetwork:
    """π(x) = ∏ fⱼ(nⱼ) / G for each order x of the jobs and their stages, whichever stations are up.

    Here fⱼ is the station's factor for a flow of 1. An array holds logarithms of weights by the number of
    jobs of each type, one axis to a type. A station's has length 1 for the types that do not visit it.
    """

    def __init__(self, scenario: Bernoulli) -> None:
        self.scenario, self._total = scenario, scenario.facts.population
        self._axis = {name: i for i, name in enumerate(scenario.types)}
        self._shape = tuple((job_type.population or 0) + 1 for job_type in scenario.types.values())
        routes = [Counter(job_type.route) for job_type in scenario.types.values()]
        self._visits = {name: [route[name] for route in routes] for name in scenario.facts.visits}
        self._rounds = 1 + math.log2(len(self._visits))
        self._spend(self._rounds)
        self._factors = {
            name: Factor(scenario.nodes[name], 1.0, self._total + 1, True) for name in self._visits
        }
        self._counts, self._orders = {}, {}
        for name, visits in self._visits.items():
            counts = np.indices([size if v else 1 for size, v in zip(self._shape, visits, strict=True)])
            orders = sum(xlogy(n, v) - gammaln(n + 1) for n, v in zip(counts, visits, strict=True))
            self._counts[name], self._orders[name] = counts, orders + gammaln(counts.sum(axis=0) + 1)
        self._leaves = {name: self._leaf(name, factor.weights.logs) for name, factor in self._factors.items()}
        self._nothing = np.full(self._shape, -math.inf)
        self._nothing.flat[0] = 0.0
        self._others = dict(self._all_but_each(list(self._leaves.items()), self._nothing))
        first = next(iter(self._leaves))
        self._log_norm = log_sum(self._joined(self._leaves[first], self._others[first]))
        size = len(self._leaves) + abs(self._log_norm) + self._total * math.log(self._total + 1) + 10
        self.rounding = 16 * EPSILON * size * math.sqrt(self._total + 1)
        """An estimate of the relative error."""

    def _spend(self, rounds: float) -> None:
        """Book so many convolutions with each station."""
        cells = min(math.prod(self._shape), 10**100)
        if len(self._shape) == 1:
            seconds = len(self._visits) * convolution_seconds(cells)
        else:
            shapes = (
                [n for n, v in zip(self._shape, each, strict=True) if v] for each in self._visits.values()
            )
            seconds = sum(
                min(math.prod(own), cells) * (1e-5 + 4e-8 * cells / 1.8 ** len(own)) for own in shapes
            )
        what = f"the convolution of {len(self._visits):,} stations over {cells:.3g} populations"
        spend(what, rounds * seconds, 8 * (5 + len(self._shape)) * len(self._visits) * cells)

    def _leaf(self, name: str, by_length: Array) -> Array:
        return self._orders[name] + by_length[self._counts[name].sum(axis=0)]

    def _convolve(self, whole: Array, leaf: Array) -> Array:
        if whole.ndim == 1:
            return log_convolve(whole, leaf, len(whole))
        result = np.full(self._shape, -math.inf)
        for jobs in np.argwhere(leaf > -math.inf).tolist():
            target = result[tuple(slice(n, None) for n in jobs)]
            np.logaddexp(target, whole[tuple(map(slice, target.shape))] + leaf[tuple(jobs)], out=target)
        return result

    def _all_but_each(self, leaves: list[tuple[str, Array]], rest: Array) -> Iterator[tuple[str, Array]]:
        """By station, the product of `rest` and all other leaves."""
        if len(leaves) == 1:
            yield leaves[0][0], rest
            return
        halves = leaves[: len(leaves) // 2], leaves[len(leaves) // 2 :]
        for inside, beside in (halves, halves[::-1]):
            yield from self._all_but_each(inside, reduce(self._convolve, dict(beside).values(), rest))

    def _joined(self, leaf: Array, rest: Array, without: str | None = None) -> Array:
        """The weight of each entry of `leaf` when `rest` holds all other jobs, but one of type `without`."""
        rest = np.flip(rest)[tuple(slice(int(kind == without), None) for kind in self._axis)]
        both = tuple(map(slice, np.minimum(leaf.shape, rest.shape)))
        return leaf[both] + rest[both]

    def _queue(self, name: str) -> tuple[Array, Indices]:
        """The log of the probability of each entry of a station's array, and its number of jobs."""
        logs = self._joined(self._leaves[name], self._others[name])
        return logs - log_sum(logs), self._counts[name].sum(axis=0)

    def _stations(self, place: str | None) -> list[str]:
        if place and self.scenario.facts.is_type(place):
            return list(dict.fromkeys(self.scenario.types[place].route))
        return [place] if place else list(self._leaves)

    def means(self, place: str | None) -> tuple[float, float]:
        """The mean numbers of a place's jobs that are in service, and that are not."""
        working = waiting = 0.0
        for name in self._stations(place):
            (logs, jobs), (up, down) = self._queue(name), up_and_down(self.scenario.nodes[name])
            probs, busy = np.exp(logs), self._factors[name].busy[jobs]
            if place and self.scenario.facts.is_type(place):
                probs = probs * self._counts[name][self._axis[place]] / np.maximum(jobs, 1)
            working += up * float((probs * busy).sum())
            waiting += float((probs * (jobs - busy + down * busy)).sum())
        return working, waiting

    def variance(self, place: str | None) -> float:
        logs, jobs = self._queue(*self._stations(place))
        return float((np.exp(logs) * (jobs - (np.exp(logs) * jobs).sum()) ** 2).sum())

    def log_moment(self, place: str | None, order: int) -> float:
        logs, jobs = self._queue(*self._stations(place))
        return log_sum(logs + xlogy(order, jobs))

    def log_probability(self, counts: Mapping[str, int]) -> float:
        """Of these queue lengths, whatever the others are."""
        if any(count and name not in self._leaves for name, count in counts.items()):
            return -math.inf
        fixed = {
            name: np.where(self._counts[name].sum(axis=0) == count, self._leaves[name], -math.inf)
            for name, count in counts.items()
            if name in self._leaves
        }
        first = next(iter(fixed))
        rest = self._others[first]
        if len(fixed) > 1:
            self._spend(1)
            others = [leaf for name, leaf in (self._leaves | fixed).items() if name != first]
            rest = reduce(self._convolve, others, self._nothing)
        return log_sum(self._joined(fixed[first], rest)) - self._log_norm

    def log_state(self, queues: Mapping[str, Sequence[str]]) -> float:
        """Of one order of jobs at given stages, whose types these are. Other stations are empty."""
        present = Counter(kind for kinds in queues.values() for kind in kinds)
        if tuple(present[kind] + 1 for kind in self._axis) != self._shape:
            return -math.inf
        return (
            sum(self._factors[name].at(len(jobs)) for name, jobs in queues.items() if jobs) - self._log_norm
        )

    def _quiet_parts(self, name: str) -> tuple[Array, Array]:
        """A station's weights where it is down, and where it is up and ends no service."""
        up, down = up_and_down(self.scenario.nodes[name])
        return self._leaves[name] + log(down), self._leaf(name, self._factors[name].quiet) + log(up)

    @cached_property
    def _quiet_others(self) -> dict[str, Array]:
        self._spend(self._rounds)
        leaves = [(name, np.logaddexp(*self._quiet_parts(name))) for name in self._leaves]
        return dict(self._all_but_each(leaves, self._nothing))

    def log_throughput(self, place: str | None) -> float:
        """Of the services that end at a station, or the rounds that a type or all types make, per slot."""
        nodes, kinds = self.scenario.nodes, [place] if place else list(self._axis)
        if self.scenario.simultaneous == "allow":  # a ring of single servers, which all see the same flow
            name, *others = self._stations(place)
            logs = log(self.means(name)[0] * nodes[name].service_prob)
            if place in nodes:
                return logs
            up = [up_and_down(nodes[each])[0] for each in (name, *others)]
            some_up = reduce(lambda some, each: some + (1 - some) * each, up)
            share = sum(self.scenario.facts.occurring[kind][0] for kind in kinds)
            return logs + math.log(share * some_up / up[0])
        if place and place in nodes:  # as in the open network, a job that moves sees the others' quiet law
            leaf, rest = self._quiet_parts(place)[1], self._quiet_others[place]
            pairs = zip(self._axis, self._visits[place], strict=True)
            terms = [math.log(v) + log_sum(self._joined(leaf, rest, kind)) for kind, v in pairs if v]
        else:
            terms = [self._log_rounds(kind) for kind in kinds]
        return log_sum(np.array(terms)) - self._log_norm

    def _log_rounds(self, kind: str) -> float:
        """The weight of the others' quiet states in which some station of this type's route is up."""
        route = dict.fromkeys(self.scenario.types[kind].route)
        if reliable := [name for name in route if not self.scenario.nodes[name].fail_prob]:
            return log_sum(
                self._joined(self._quiet_parts(reliable[0])[1], self._quiet_others[reliable[0]], kind)
            )
        self._spend(1 + 2 * len(route) / len(self._leaves))
        beside = [np.logaddexp(*self._quiet_parts(name)) for name in self._leaves if name not in route]
        none, some = reduce(self._convolve, beside, self._nothing), np.full(self._shape, -math.inf)
        for down, up in map(self._quiet_parts, route):
            some = np.logaddexp(self._convolve(some, np.logaddexp(down, up)), self._convolve(none, up))
            none = self._convolve(none, down)
        return log_sum(self._joined(self._nothing, some, kind))

    @cached_property
    def p_collision(self) -> float:
        """What is left by the slots in which no service ends, and those in which one ends alone."""
        name, rest = next(iter(self._quiet_others.items()))
        quiet = log_sum(self._joined(np.logaddexp(*self._quiet_parts(name)), rest)) - self._log_norm
        lone = math.fsum(math.exp(self.log_throughput(name)) for name in self._leaves)
        return max(-math.expm1(quiet) - lone, 0.0) if self._total > 1 else 0.0

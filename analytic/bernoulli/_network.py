"""Theorem 1 of Malchin and Daduna (2010), normalised by convolution."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from functools import cached_property, reduce

import numpy as np

from analytic._arrays import EPSILON, Array, log_sum, surjections
from analytic._budget import spend
from analytic.bernoulli._series import Series, Tree, convolution_seconds, convolve, correlate
from analytic.bernoulli._station import Factor, log, up_and_down
from scenarios import Bernoulli


class Network:
    """π(n₁, …, n_J) = h(N)·∏ fⱼ(nⱼ) / K for a population N, independent of which stations are up.

    Here h(N) = ∏ b(k − 1) / (r·c(k)) over k ≤ N, and r = b/c at the end of the list of arrival
    probabilities. So h is constant from some L on, and all populations from L on can be lumped.
    Given the lengths, the types in all positions are independent. Without collisions this is the law of
    a line of single servers only.
    """

    def __init__(self, scenario: Bernoulli, spelled_out: int = 0) -> None:
        self.scenario = scenario
        self._collide = scenario.simultaneous == "collide"
        probs = scenario.arrival_probs
        most = scenario.facts.most_jobs if self._collide else scenario.facts.door
        self._bounded = most is not None
        changes = np.flatnonzero(np.array(probs) != probs[-1])
        length = most + 1 if most is not None else max(int(changes.max(initial=-1)) + 1, spelled_out)
        self.length = length
        self._odds = 1.0 if self._bounded else probs[-1] / (1 - probs[-1])
        self._arrival = np.array(probs)[np.minimum(np.arange(length + 1), len(probs) - 1)]

        # Two stations that never fail and have p = 1 are never busy at once, so they share one factor.
        visits = scenario.facts.visits
        shared = {
            name for name in scenario.facts.certain if self._collide and not scenario.nodes[name].fail_prob
        }
        self._groups = [[name] for name in visits if name not in shared]
        self._groups += [[name for name in visits if name in shared]] if shared else []
        self._leaf = {name: i for i, group in enumerate(self._groups) for name in group}
        self._spend(3 * (len(self._groups) - 1))
        flows = [max(self._odds * sum(visits[name] for name in group), 5e-324) for group in self._groups]
        self._factors = [
            Factor(scenario.nodes[group[0]], flow, length, self._bounded)
            for group, flow in zip(self._groups, flows, strict=True)
        ]
        self._leaves = [factor.weights.lumped(length) for factor in self._factors]
        self._outer = self._population_weights()
        self._tree = Tree([leaf.logs for leaf in self._leaves], self._outer)
        self._log_norm = self._tree.total()
        self._counts: dict[str | None, Array] = {}

    def _spend(self, convolutions: float) -> None:
        what = f"the convolution of {len(self._groups):,} stations up to a population of {self.length - 1:,}"
        spend(what, convolutions * convolution_seconds(self.length), 120 * len(self._groups) * self.length)

    def _population_weights(self) -> Array:
        """log h(N). No job leaves at a population whose arrival is certain, so smaller ones do not recur."""
        low, high = self.scenario.facts.fewest_jobs, self.length - self._bounded
        b = self._arrival[low : high + 1]
        logs = np.full(self.length + 1, -math.inf)
        logs[low] = 0.0
        logs[low + 1 : high + 1] = np.cumsum(np.log(b[:-1]) - np.log1p(-b[1:]) - math.log(self._odds))
        return logs

    @cached_property
    def rounding(self) -> float:
        """An estimate of the relative error, from the size of the logarithms and the heaviest load."""
        spans = [np.abs(logs[logs > -math.inf]).max() for logs in (self._outer, np.array([self._log_norm]))]
        longest = max(len(factor.busy) for factor in self._factors)
        size = len(self._factors) + sum(spans) + longest * math.log(longest + 1) + 10
        heaviest = 1 / (1 - max(self.scenario.loads.values()))
        flows = sum(factor.flow for factor in self._factors)
        return 16 * EPSILON * (size * math.sqrt(self.length + 1) + heaviest + flows)

    def _part(self, name: str) -> float:
        """A station's part of the jobs of its factor: 1 unless that is shared."""
        visits = self.scenario.facts.visits
        return visits[name] / sum(visits[other] for other in self._groups[self._leaf[name]])

    def _queue(self, name: str) -> tuple[Series, Array]:
        """The distribution of a station's queue length, and the busy positions in each of its entries."""
        leaf = self._leaf[name]
        factor, outside = self._factors[leaf], self._tree.outside(leaf)
        queue = factor.weights.times(outside[np.minimum(np.arange(len(factor.busy)), self.length)])
        queue = queue.times(-log_sum(queue.logs))
        if len(self._groups[leaf]) > 1:
            part = self._part(name)
            queue.logs[:2] = (
                np.logaddexp(queue.logs[0], queue.logs[1] + log(1 - part)),
                queue.logs[1] + log(part),
            )
        return queue, factor.busy

    @cached_property
    def _population(self) -> Series:
        """The distribution of the number of jobs in the network."""
        self._spend((1 if self._bounded else 2.5) * (len(self._groups) - 1))
        if self._bounded:
            weights = Series(self._tree.product(0, len(self._leaves)))
        else:
            weights = reduce(Series.convolve, self._leaves)
        return weights.times(self._outer - self._log_norm)

    def _shares(self, place: str | None) -> dict[str, float]:
        """By station, the share of its jobs that count for a place."""
        facts = self.scenario.facts
        if not place:
            return dict.fromkeys(facts.visits, 1.0)
        if not facts.is_type(place):
            return {place: 1.0}
        share, route = facts.occurring[place]
        return {name: share * count / facts.visits[name] for name, count in Counter(route).items()}

    def means(self, place: str | None) -> tuple[float, float]:
        """The mean numbers of a place's jobs that are in service, and that are not."""
        working = waiting = 0.0
        for name, share in self._shares(place).items():
            (queue, busy), (up, down) = self._queue(name), up_and_down(self.scenario.nodes[name])
            probs = share * np.exp(queue.logs)
            working += up * float(probs @ busy)
            waiting += float(probs @ (np.maximum(queue.counts - busy, 0) + down * busy))
        return working, waiting

    def variance(self, place: str | None) -> float:
        if self.scenario.facts.is_type(place):
            _, mean, pairs = np.exp(self._marked(place, 2, exactly=False))
            return max(2 * pairs + mean - mean**2, 0.0)
        return (self._queue(place)[0] if place else self._population).moments()[2]

    def log_moment(self, place: str | None, order: int) -> float:
        """From the binomial moments."""
        return log_sum(self._marked(place, order, exactly=False) + list(map(log, surjections(order))))

    def log_count(self, place: str | None, jobs: int) -> float:
        """Of the probability of so many jobs in the network, or of one type."""
        if self._bounded and jobs >= self.length:
            return -math.inf
        if jobs >= len(self._counts.get(place, ())):
            most = min(2 * jobs, jobs + (8 if place else 256))  # the next count is often asked for next
            if place:
                self._counts[place] = self._marked(place, most, exactly=True)
            else:
                network = self if jobs < self.length else Network(self.scenario, most + 1)
                self._counts[place] = network._population.logs[:-1]
        return float(self._counts[place][jobs])

    def _marked(self, place: str | None, most: int, exactly: bool) -> Array:
        """For r up to `most`, log P(n = r) if `exactly`, or else log E binom(n, r), of a place's jobs."""
        shares: dict[int, float] = defaultdict(float)
        for name, share in self._shares(place).items():
            shares[self._leaf[name]] += share * self._part(name)
        others = [logs for leaf, logs in enumerate(self._leaves) if leaf not in shares]
        self._spend((len(shares) - 1) * (most + 1) * (most + 2) / 2 + len(others) * (len(shares) > 1))
        spend(f"a count of {most:,} jobs", len(shares) * (most + 1) * (2e-4 + 1e-7 * (most + self.length)))
        terms: list[Array] = []
        for leaf, share in shares.items():
            rest = max(1 - share, 0.0) if exactly else 1.0
            own = [self._factors[leaf].marked(r, share, rest, self.length) for r in range(most + 1)]
            terms = [
                np.logaddexp.reduce([convolve(terms[r - k], own[k]) for k in range(r + 1)])
                if terms
                else own[r]
                for r in range(most + 1)
            ]
        if len(shares) == 1:
            outside = self._tree.outside(*shares)
        else:
            outside = reduce(correlate, [series.logs for series in others], self._outer)
        return np.array([log_sum(logs + outside) for logs in terms]) - self._log_norm

    def log_probability(self, counts: Mapping[str, int]) -> float:
        """Of these queue lengths, whatever the others are."""
        if any(count and name not in self._leaf for name, count in counts.items()):
            return -math.inf
        changed = {}
        for leaf in {self._leaf[name] for name in counts if name in self._leaf}:
            group, factor = self._groups[leaf], self._factors[leaf]
            jobs = sum(counts.get(name, 0) for name in group)
            logs = changed[leaf] = np.full(self.length + 1, -math.inf)
            part = sum(self._part(name) for name in group if counts.get(name)) if jobs else 1.0
            logs[min(jobs, self.length)] = factor.at(jobs) + log(part)
            if not jobs and (rest := sum(self._part(name) for name in group if name not in counts)):
                one = min(1, self.length)
                logs[one] = np.logaddexp(logs[one], factor.at(1) + log(rest))
        return self._tree.total(changed) - self._log_norm

    def log_state(self, queues: Mapping[str, Sequence[str]]) -> float:
        """Of one order of jobs at given stages, whose types these are. Other stations are empty."""
        facts = self.scenario.facts
        if any(kind not in facts.occurring for kinds in queues.values() for kind in kinds):
            return -math.inf
        logs = self.log_probability({name: len(queues.get(name, ())) for name in self.scenario.nodes})
        shares = (facts.occurring[kind][0] / facts.visits[name] for name in queues for kind in queues[name])
        return logs + sum(map(math.log, shares))

    def _quiet_parts(self, leaf: int) -> tuple[Array, Array]:
        """A station's weights where it is down, and where it is up and nothing there stops an arrival."""
        (up, down), weights = up_and_down(self._factors[leaf].station), self._leaves[leaf].logs
        return weights + log(down), (self._factors[leaf].quiet if self._collide else weights) + log(up)

    @cached_property
    def _lone_arrival(self) -> Tree:
        """The sum for an arrival in a slot where no service ends: b(N)·∏ (A·q^C(n) + 1 − A)."""
        self._spend(3 * (len(self._groups) - 1))
        leaves = [np.logaddexp(*self._quiet_parts(leaf)) for leaf in range(len(self._leaves))]
        return Tree(leaves, self._outer + np.array([log(b) for b in self._arrival]))

    def log_throughput(self, place: str | None) -> float:
        if place and not self.scenario.facts.is_type(place):
            return self._log_completed(place)
        return self._log_admitted(self.scenario.facts.occurring[place]) if place else self._log_all_admitted

    def p_lost(self, place: str | None) -> float:
        offered = log_sum(self._population.logs + [log(b) for b in self._arrival])
        offered += math.log(self.scenario.facts.occurring[place][0]) if place else 0.0
        return max(-math.expm1(self.log_throughput(place) - offered), 0.0)

    def _log_completed(self, name: str) -> float:
        """Of the probability that a service ends at this station and nothing else happens.

        Since f(n)·C(n)·p·q^(C(n) − 1) = v·r·f(n − 1)·q^C(n − 1), with v the station's visits per arrival,
        this is v times the probability of a lone arrival while the station is up.
        """
        leaf = self._leaf[name]
        lone = self._lone_arrival.total({leaf: self._quiet_parts(leaf)[1]})
        return math.log(self.scenario.facts.visits[name]) + lone - self._log_norm

    @cached_property
    def _log_all_admitted(self) -> float:
        return self._log_admitted(*self.scenario.facts.routes)

    def _log_admitted(self, *routes: tuple[float, tuple[str, ...]]) -> float:
        """Of the probability of a lone arrival that finds some station of its route up."""
        shares: dict[frozenset[int], float] = defaultdict(float)
        for share, route in routes:
            can_miss = all(self.scenario.nodes[name].fail_prob for name in route)
            shares[frozenset(self._leaf[name] for name in route if can_miss)] += share
        depth = math.log2(len(self._groups))
        self._spend(
            sum(2 * len(leaves) * (1 + depth - math.log2(len(leaves))) for leaves in shares if leaves)
        )
        terms = [math.log(share) + self._log_lone_entry(sorted(leaves)) for leaves, share in shares.items()]
        return log_sum(np.array(terms)) - self._log_norm

    def _log_lone_entry(self, leaves: Sequence[int]) -> float:
        if not leaves:
            return self._lone_arrival.total()
        down, up = zip(*map(self._quiet_parts, leaves), strict=True)
        return self._lone_arrival.total_of_any(
            dict(zip(leaves, down, strict=True)), dict(zip(leaves, up, strict=True))
        )

    @cached_property
    def p_collision(self) -> float:
        """What is left by the slots in which no service ends, and those in which one ends alone."""
        quiet = log_sum(self._lone_arrival.product(0, len(self._leaves)) + self._outer) - self._log_norm
        rest = -math.expm1(quiet) - math.fsum(math.exp(self._log_completed(name)) for name in self._leaf)
        return max(rest, 0.0) if self.scenario.facts.door != 1 else 0.0

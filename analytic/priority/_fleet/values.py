"""The metrics of a finite fleet, from its chain."""

import math
from collections.abc import Collection, Sequence

import numpy as np
from scipy import sparse

from analytic._arrays import Array
from analytic._budget import spend
from analytic._derived import quantile
from analytic._solution import SolverError, Value
from analytic._tagged import TaggedChain
from analytic.priority._fleet.levels import Levels
from analytic.priority._fleet.states import SECONDS_PER_MOVE, Shop, State
from analytic.priority._queue import TIME_OF, broken_assumption, weighted
from analytic.priority._spares import working_share
from scenarios import Metric, Priority

_TOO_RARE = "these parts are repaired too rarely for the solver's precision"


class Fleet:
    """Remembers each chain that it has solved, or why it could not."""

    def __init__(self, scenario: Priority, accuracy: float) -> None:
        self._scenario, self._accuracy = scenario, accuracy
        self._chains: dict[int, Levels | SolverError] = {}
        self._journeys: dict[str, TaggedChain] = {}

    def chain(self, names: Collection[str]) -> Levels:
        """The smallest chain that these classes feel. Raises SolverError if there is none to be had."""
        scenario, lines = self._scenario, self._scenario.facts.lines_felt_by(names)
        if reason := broken_assumption(scenario, names):
            raise SolverError(reason)
        for name in (name for line in lines for name in line):
            if not scenario.classes[name].service.is_exponential:
                raise SolverError(f"classes.{name}.service is not exponential, as the fleet's chain needs")
        if len(lines) not in self._chains:
            try:
                self._chains[len(lines)] = Levels(Shop(scenario, lines))
            except SolverError as error:
                self._chains[len(lines)] = error
        if isinstance(chain := self._chains[len(lines)], SolverError):
            raise chain
        return chain

    def value(self, metric: Metric, names: Sequence[str]) -> Value:
        """A metric of some classes, all of which fail."""
        chain = self.chain(names)
        kinds = {name: chain.shop.names.index(name) for name in names}
        if metric.share:
            scale = self._scenario.classes[names[0]].service.mean
            return quantile(metric, lambda tail: self.value(tail, names), scale, self._accuracy)
        if metric.name in TIME_OF:
            rates = {name: _mean(chain, _failures(chain, kind)) for name, kind in kinds.items()}
            return weighted(
                [(rate / sum(rates.values()), self._tail(n, metric)) for n, rate in rates.items()]
            )
        value = self._sum(metric, chain, kinds)
        error = abs(value) * (10 * chain.noise + 1e-14 * sum(chain.probabilities.shape))
        return Value(value, True, f"Markov chain of {np.count_nonzero(chain.probabilities):,} states", error)

    def joint(self, names: Sequence[str]) -> tuple[Array, float]:
        """The joint distribution of some classes, all of which fail, and its error."""
        chain = self.chain(names)
        kinds = [chain.shop.names.index(name) for name in names]
        shape = [chain.shop.parts[kind] + 1 for kind in kinds]
        cells = np.ravel_multi_index([chain.in_shop(kind).astype(int) for kind in kinds], shape, mode="clip")
        probabilities = np.bincount(np.ravel(cells), chain.probabilities.ravel(), math.prod(shape))
        return probabilities.reshape(shape).astype(float), 10 * chain.noise + 1e-13

    def _sum(self, metric: Metric, chain: Levels, kinds: dict[str, int]) -> float:
        present = sum(map(chain.in_shop, kinds.values()), np.zeros(1))
        match metric.name:
            case "jobs" | "jobs_moment":
                return _mean(chain, present ** (metric.order or 1))
            case "jobs_var":
                return _mean(chain, (present - _mean(chain, present)) ** 2)
            case "p_jobs":
                return _mean(chain, present == metric.counts[0])
            case "p_state":
                counts = dict(zip(metric.places, metric.counts, strict=True))
                return _mean(chain, np.all([chain.in_shop(k) == counts[n] for n, k in kinds.items()], axis=0))
            case "fleet_availability":
                working = np.ones(1)
                for name, kind in kinds.items():
                    shares = working_share(self._scenario, name, [self._scenario.classes[name].stock])[0]
                    in_shop = chain.in_shop(kind).astype(int)
                    working = working * np.append(shares, 0).take(in_shop, mode="clip")
                return _mean(chain, working)
        served = sum(map(chain.in_repair, kinds.values()), np.zeros(1))
        if metric.name == "utilization":
            return _mean(chain, served) / chain.shop.servers
        if metric.name == "waiting":
            return _mean(chain, present - served)
        throughput = sum(_mean(chain, _failures(chain, kind)) for kind in kinds.values())
        if metric.name == "throughput":
            return throughput
        if not throughput:
            raise SolverError(_TOO_RARE)
        return _mean(chain, present - served * (metric.name == "wait")) / throughput

    def _tail(self, name: str, metric: Metric) -> Value:
        chain = self.chain([name])
        if name not in self._journeys:
            self._journeys[name] = _journey(chain, chain.shop.names.index(name))
        return self._journeys[name].value(metric, 10 * chain.noise + 1e-13, self._accuracy)


def _mean(chain: Levels, by_state: np.ndarray) -> float:
    return float((chain.probabilities * by_state).sum())


def _failures(chain: Levels, kind: int) -> Array:
    return chain.shop.failure_rates(kind, chain.in_shop(kind))


def _journey(chain: Levels, kind: int) -> TaggedChain:
    """The chain of the parts that can delay one that has just failed. Only higher lines still add to them."""
    shop, servers, rank = chain.shop, chain.shop.servers, chain.shop.ranks[kind]
    flows = chain.probabilities * _failures(chain, kind)
    if not flows.any():
        raise SolverError(_TOO_RARE)
    count = int(np.count_nonzero(chain.probabilities))
    spend(
        f"following one part through {count:,} states",
        count * SECONDS_PER_MOVE * 2 * (len(shop.names) + 1),
        count * (1000 + sum(shop.parts)),
    )
    lower = bytes(other for other, line in enumerate(shop.ranks) if line > rank)
    states: list[State] = []
    index: dict[State, int] = {}

    def number(state: State) -> int:
        if len(state) < servers and not shop.preempts:  # it has started, and the others no longer matter
            state = b""
        if index.setdefault(state, len(states)) == len(states):
            states.append(state)
        return index[state]

    found = (chain.state(level, phase) for level, phase in np.argwhere(flows).tolist())
    starts = [number(state[:servers] + state[servers:].translate(None, lower)) for state in found]
    arcs = []
    for source, state in enumerate(states):
        if len(state) < servers:
            arcs.append((source, source, -shop.repair_rates[kind]))
        if len(state) >= servers or shop.preempts:
            for target, rate in shop.moves(state, shop.ranks.index(rank)):
                arcs += (source, number(target), rate), (source, source, -rate)
    sources, targets, rates = zip(*arcs, strict=True)
    return TaggedChain(
        np.bincount(starts, flows[flows != 0], len(states)) / flows.sum(),
        sparse.csr_array((rates, (sources, targets)), shape=(len(states), len(states))),
        np.ones(len(states)),
        np.array([len(state) < servers for state in states]),
    )

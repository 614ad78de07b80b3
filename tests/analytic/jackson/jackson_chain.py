"""A small Jackson network as a truncated Markov chain, written from the rules and not from the theorems."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu


def _stages(duration):
    return getattr(duration, "phases", 1)


def _put(values, i, value):
    return (*values[:i], value, *values[i + 1 :])


class BruteForce:
    """A state is (jobs, service stages, arrival stages, nodes down). Times are exponential or Erlang.

    A node holds at most `depths[i]` jobs, and those beyond count as its growth. An Erlang service needs a
    single server and no supply.
    """

    def __init__(self, scenario, depths):
        self.scenario, self.nodes, self.depths = scenario, list(scenario.nodes.values()), depths
        self.index = {name: i for i, name in enumerate(scenario.nodes)}
        self.servers = [min(float(node.servers), 10**6) for node in self.nodes]
        self._landings, self._row = cache(self._landings), cache(self._row)
        self._outage_moves = cache(lambda down, working: list(self._outages(down, working)))
        zeros = (0,) * len(self.nodes)
        self.states = [(zeros, zeros, zeros, frozenset())]
        numbers, moves, self.events = {self.states[0]: 0}, [], []
        for k, state in enumerate(self.states):
            for rate, after, tags in self._moves(state):
                if after not in numbers:
                    numbers[after] = len(self.states)
                    self.states.append(after)
                moves.append((numbers[after], k, rate))
                self.events += [(tag, k, rate) for tag in tags]
        self.p = _stationary(*zip(*moves, strict=True))
        self.jobs = np.array([state[0] for state in self.states])
        self.rates, probs = Counter(), self.p.tolist()
        for tag, k, rate in self.events:
            self.rates[tag] += probs[k] * rate

    def _operates(self, i, down):
        return not down if self.scenario.rerouting == "stalling" else i not in down

    def _moves(self, state):
        jobs, stages, clocks, down = state
        working = [
            self._operates(i, down) and (jobs[i] > 0 or node.infinite_supply)
            for i, node in enumerate(self.nodes)
        ]
        for rate, after in self._outage_moves(down, tuple(working)):
            yield rate, (jobs, stages, clocks, after), ()
        if down and self.scenario.rerouting == "stalling":
            return
        for i, node in enumerate(self.nodes):
            if node.outside_rate:
                yield from self._arrivals(state, i)
            if working[i]:
                yield from self._services(state, i)

    def _outages(self, down, working):
        sets = {frozenset(): (1, 1)} | {
            frozenset(map(self.index.get, outage.nodes)): (outage.fail_rate, outage.repair_rate)
            for outage in self.scenario.outages
        }
        for other, (fail, repair) in sets.items() if self.scenario.outages else ():
            if other > down:
                yield fail / sets[down][0], other
            elif other < down:
                yield sets[down][1] / repair, other
        for i, node in enumerate(self.nodes):
            if i in down and node.repair:
                yield node.repair.rate, down - {i}
            elif node.uptime and (working[i] or not node.fails_only_when_busy):
                yield node.uptime.rate, down | {i}

    def _arrivals(self, state, i):
        jobs, stages, clocks, down = state
        count = _stages(self.nodes[i].interarrival)
        rate, state = (
            self.nodes[i].outside_rate * count,
            (jobs, stages, _put(clocks, i, (clocks[i] + 1) % count), down),
        )
        if state[2][i]:
            yield rate, state, ()
            return
        for j, share in self._landings(i, down, None):
            yield rate * share, *self._join(state, j, new=True)

    def _services(self, state, i):
        jobs, stages, clocks, down = state
        node, count = self.nodes[i], _stages(self.nodes[i].service)
        if stages[i] + 1 < count:
            yield node.service.rate * count, (jobs, _put(stages, i, stages[i] + 1), clocks, down), ()
            return
        busy = min(jobs[i], self.servers[i])
        done = (_put(jobs, i, jobs[i] - 1), _put(stages, i, 0), clocks, down)
        kinds = [(busy, done, False), ((self.servers[i] - busy) * node.infinite_supply, state, True)]
        for servers, after, new in kinds:
            tags = [("output", i)] + [("throughput", i)] * (not new)
            for target, p in self._row(i) if servers else ():
                for j, share in self._landings(target, down, i):
                    joined, more = self._join(after, j, new, stays=self._blocks(target, down))
                    yield servers * node.service.rate * count * p * share, joined, tags + more

    def _row(self, i):
        row = [(self.index[name], p) for name, p in self.nodes[i].routing.items()]
        return [(j, p) for j, p in [*row, (None, 1 - sum(p for _, p in row))] if p > 1e-14]

    def _blocks(self, target, down):
        return self.scenario.rerouting == "blocking" and target in down

    def _landings(self, target, down, origin):
        """Where a job that is sent to `target` ends up; None is outside."""
        if target not in down or self.scenario.rerouting == "waiting":
            return [(target, 1.0)]
        if self._blocks(target, down):
            return [(origin, 1.0)]
        landed, moving = Counter(), {target: 1.0}
        while sum(moving.values()) > 1e-16:
            hops, moving = moving, Counter()
            for i, share in hops.items():
                for j, p in self._row(i):
                    (moving if j in down else landed)[j] += share * p
        return list(landed.items())

    def _join(self, state, j, new, stays=False):
        jobs, down = state[0], state[3]
        if j is None:
            return state, []
        if jobs[j] == self.nodes[j].capacity:
            return state, [("loss_rate", j), *[("refused",)] * new]
        tags = [("admitted",)] * new
        if jobs[j] == self.depths[j]:
            return state, [*tags, ("growth", j)]
        seen = ("sees", j, 0 if stays else jobs[j], state[1][j], down)
        return (_put(jobs, j, jobs[j] + 1), *state[1:]), [*tags, seen]

    def value(self, metric):
        at = [self.index[name] for name in metric.places or self.index]
        total = self.jobs[:, at].sum(axis=1)
        visits = self.rates[("throughput", at[0]) if metric.places else ("admitted",)]
        match metric.name:
            case "availability":
                return self.p @ [state[3].isdisjoint(at) for state in self.states]
            case "jobs":
                return self.p @ total
            case "jobs_var":
                return self.p @ (total - self.p @ total) ** 2
            case "p_jobs":
                return self.p @ (total == metric.counts[0])
            case "p_state":
                up, down = ({self.index[name] for name in names} for names in (metric.up, metric.down))
                fits = np.array([state[3] >= down and not state[3] & up for state in self.states])
                return self.p @ (fits & (self.jobs[:, at[: len(metric.places)]] == metric.counts).all(axis=1))
            case "jobs_moment":
                return self.p @ total**metric.order
            case "p_lost":
                lost = sum(self.rates["loss_rate", i] for i in at)
                return lost / (visits + (lost if metric.places else self.rates["refused",]))
            case "service_level":
                lost = self.value(replace(metric, name="p_lost"))
                return (1 - lost) * (1 - self._outlasts(at[0], metric.name, metric.time))
            case "waiting":
                return self.p @ total - self._in_service(at)
            case "wait":
                return (self.p @ total - self._in_service(at)) / visits
            case "sojourn":
                return self.p @ total / visits
            case "throughput":
                return visits
            case "utilization":
                return self._in_service(at) / sum(self.servers[i] for i in at)
            case "p_sojourn_over" | "p_wait_over":
                return self._outlasts(at[0], metric.name, metric.time)
        return sum(self.rates[metric.name, i] for i in at)

    def _in_service(self, at):
        return sum(
            self.p
            @ (
                np.minimum(self.jobs[:, i], self.servers[i])
                * [self._operates(i, state[3]) for state in self.states]
            )
            for i in at
        )

    def _outlasts(self, i, name, time):
        """Follow a job through (jobs ahead of it, stage of the service, nodes down).

        Other nodes must not fail only when busy.
        """
        node, sets = self.nodes[i], list({state[3] for state in self.states})
        count, servers = _stages(node.service), self.servers[i]
        shape = self.depths[i], count, len(sets)
        start, rates, serving = np.zeros(shape), np.zeros(shape * 2), np.zeros(shape, dtype=bool)
        for here in np.ndindex(shape):
            ahead, stage, k = here
            start[here] = self.rates["sees", i, ahead, stage, sets[k]]
            operates = self._operates(i, sets[k])
            serving[here] = operates and ahead < servers
            for rate, after in self._outages(sets[k], [operates] * len(self.nodes)):
                if after in sets:
                    rates[here][ahead, stage, sets.index(after)] += rate
            pace = operates * node.service.rate * count * (1 if ahead < servers else servers)
            if stage + 1 < count:
                rates[here][ahead, stage + 1, k] += pace
            elif ahead >= servers:
                stays = sum(p for j, p in self._row(i) if self._blocks(j, sets[k]))
                rates[here][ahead - 1, 0, k] += pace * (1 - stays)
                rates[here][ahead, 0, k] += pace * stays
            rates[here + here] -= rates[here].sum() + pace * (ahead < servers and stage + 1 == count)
        start, rates, serving = start.ravel() / start.sum(), rates.reshape(start.size, -1), serving.ravel()
        for k in np.flatnonzero(serving & (name == "p_wait_over")):  # pass through in no time
            onward = rates[k] / -rates[k, k]
            start, rates = start + start[k] * onward, rates + np.outer(rates[:, k], onward)
        kept = ~serving | (name == "p_sojourn_over")
        return start[kept] @ linalg.expm(rates[kept][:, kept] * time).sum(axis=1)


def _stationary(after, before, rates):
    """By Gauss-Seidel sweeps, as a direct method is slow on three queues."""
    inflow = sparse.csc_array((rates, (after, before)))
    forward = sparse.csc_array(sparse.diags_array(1.01 * inflow.sum(axis=0)) - sparse.tril(inflow))
    backward = sparse.csr_array(sparse.diags_array(0.01 * inflow.sum(axis=0)) + sparse.triu(inflow, 1))
    sweep, p = splu(forward, "NATURAL", diag_pivot_thresh=0).solve, np.eye(1, inflow.shape[0])[0]
    for _ in range(100_000):
        p, last = sweep(backward @ p), p
        p /= p.sum()
        if abs(p - last).sum() < 1e-13:
            return p
    raise AssertionError("the sweeps did not converge")

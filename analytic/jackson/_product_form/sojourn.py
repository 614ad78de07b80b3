"""The distribution of a sojourn or a wait: a phase-type time, on a clock that stops during outages."""

from dataclasses import dataclass
from graphlib import TopologicalSorter
from itertools import product

import numpy as np
from scipy import linalg

from analytic._arrays import EPSILON, Array, Complex, Mask
from analytic._budget import spend
from analytic._solution import SolverError, Value
from analytic._transforms import laplace_of_tail
from analytic.jackson._breakdowns import tail, transform_at_server
from analytic.jackson._outages import outage_chain
from analytic.jackson._product_form.formulas import Formulas
from analytic.markov._finite import stationary
from scenarios import Jackson, Metric, Node
from scenarios.internal import at

_MOST_PHASES = 1000
_METHOD = "arrival theorem, phase-type sojourn"


@dataclass
class Passage:
    """A phase-type time, counted while the nodes that it passes operate."""

    initial: Array
    rates: Array
    started: Mask
    """The phases in which the job has a server."""
    serving: Mask
    """Those of them in which the server works."""

    @classmethod
    def of(cls, formulas: Formulas, nodes: list[int], *, whole: bool, slowed: bool) -> "Passage":
        """A visit to one node, or a path through all. If `slowed`, it is stretched by the mean outage."""
        stages = [formulas.queue(i).stages() for i in nodes]
        sizes = [len(start) for start, _ in stages]
        if sum(sizes) > _MOST_PHASES:
            raise SolverError(f"the sojourn has {sum(sizes):,} phases, past the limit of {_MOST_PHASES:,}")
        speeds = np.concatenate([rates for _, rates in stages])
        if slowed:
            speeds *= np.repeat(formulas.operating[nodes], sizes)
        starts, last = linalg.block_diag(*(start for start, _ in stages)), np.cumsum(sizes) - 1
        moves, entries = np.eye(len(speeds), k=1), np.ones(1)
        moves[last] = 0
        if whole:
            network, room = formulas.network, 1 - formulas.p_full[nodes]
            moves[last] = (network.routing[nodes][:, nodes].toarray() * room) @ starts
            entries = (network.outside + formulas.supplied @ network.routing)[nodes] * room
        rates = speeds[:, None] * (moves - np.eye(len(speeds)))
        serving = np.isin(np.arange(len(speeds)), last)
        return cls(entries @ starts / entries.sum(), rates, serving, serving)

    def outlasts(self, name: str, time: float) -> Value:
        """P(T > time) = α·exp(St)·1, for the part T of the passage that the metric `name` counts."""
        spend(f"a time of {len(self.rates):,} phases", 1e-4 + 2e-9 * len(self.rates) ** 3)
        initial, rates = self._counted(name)
        if not time or not len(initial):
            return Value(min(initial.sum(), 1), True, _METHOD)
        exponent = rates * time
        with np.errstate(all="ignore"):
            value = initial @ linalg.expm(exponent).sum(axis=1)
        error = 10 * EPSILON * (len(exponent) + abs(exponent).max() * abs(value))
        if not error < 1e-6:
            raise SolverError("the rates are too far apart for the matrix exponential")
        return Value(np.clip(value, 0, 1), True, _METHOD, error)

    def _counted(self, name: str) -> tuple[Array, Array]:
        """A wait is the passage watched only outside service. `service_level` counts it up to the first."""
        if name == "p_sojourn_over":
            return self.initial, self.rates
        serving, rates = self.serving, self.rates
        if name == "service_level":
            return self.initial[~self.started], rates[~self.started][:, ~self.started]
        resumes = np.linalg.solve(-rates[serving][:, serving], rates[serving][:, ~serving])
        initial = self.initial[~serving] + self.initial[serving] @ resumes
        return initial, rates[~serving][:, ~serving] + rates[~serving][:, serving] @ resumes

    def interrupted(self, outages: Array, operating: Mask, repeats: Array) -> "Passage":
        """The real time, under a Markov chain of outages. It starts in a state in which the clock runs.

        In each state, the share `repeats` of services is blocked. Such a job keeps its server, so the line
        does not move, and its next visit starts in the last phase.
        """
        start, size = stationary(outages) * operating, len(self.rates)
        service = np.eye(size)[-1]
        initial = np.kron(self.initial, start * (1 - repeats)) + np.kron(service, start * repeats)
        pace = 1 - np.kron(1 - service, repeats)
        rates = pace[:, None] * np.kron(self.rates, np.diag(operating)) + np.kron(np.eye(size), outages)
        started = np.repeat(self.started, len(outages))
        return Passage(initial / start.sum(), rates, started, started & np.tile(operating, size))

    def transform(self, in_line: Complex, at_server: Complex) -> Complex:
        """E exp(−in_line·W − at_server·S), of the wait W and the service S, if no phase comes back."""
        spend(f"a time of {len(self.rates):,} phases", 3e-8 * len(in_line) * len(self.rates))
        order = list(TopologicalSorter({i: at(row > 0) for i, row in enumerate(self.rates)}).static_order())
        onward = np.zeros((len(order), len(in_line)), dtype=complex)
        for i in order:
            row, s = self.rates[i], at_server if self.started[i] else in_line
            onward[i] = (row[row > 0] @ onward[row > 0] - row.sum()) / (s - row[i])
        return np.dot(self.initial, onward)


def outlasts(
    scenario: Jackson, passage: Passage, nodes: list[int], metric: Metric, accuracy: float
) -> Value | None:
    """The tail that `metric` needs, in real time, of a passage through `nodes`. None if no way is exact."""
    name, time = metric.name, metric.time
    network, models = scenario.facts.network, list(scenario.nodes.values())
    stops = np.isin(np.arange(network.size), nodes) | (network.rerouting == "stalling")
    blocks = network.routing[nodes].sum(axis=0) * (network.rerouting == "blocking")
    failing = at(network.unreliable & (stops | (blocks > 0)))
    is_instant = name == "p_sojourn_over" or (name == "service_level" and not blocks[failing].any())
    if not failing or (is_instant and not time):
        return passage.outlasts(name, time)
    if len(failing) > 1 and network.rerouting == "stalling" and network.busy_only[failing].any():
        return None
    room = _MOST_PHASES // len(passage.initial)
    if len(network.outages):
        chain = _group_outages(scenario, failing) if len(network.outages) < room else None
    else:
        chain = _independent_outages([models[i] for i in failing], room)
    if chain:
        outages, down = chain
        in_real_time = passage.interrupted(outages, ~(down @ stops[failing]), down @ blocks[failing])
        return in_real_time.outlasts(name, time)
    uptime, repair = models[failing[0]].uptime, models[failing[0]].repair
    if len(failing) > 1 or not stops[failing[0]] or not (uptime and repair and uptime.is_exponential):
        return None

    if not time:
        never, pause = np.array([1e200 + 0j]), np.array([uptime.rate + 0j])
        prompt = passage.transform(never, transform_at_server(name, never, pause))
        return Value(1 - prompt[0].real, True, "arrival theorem")

    def transform(s: Complex) -> Complex:
        pause = uptime.rate * s * laplace_of_tail(repair, s)
        return passage.transform(s + pause, transform_at_server(name, s, pause))

    return tail(transform, time, accuracy, "arrival theorem, Laplace inversion", repair)


def _group_outages(scenario: Jackson, nodes: list[int]) -> tuple[Array, Mask]:
    """The generator of eq. (1) on the listed sets, and which of `nodes` are down in each."""
    rates, down = outage_chain(scenario)
    return rates.toarray() - np.diag(rates.sum(axis=1)), down[:, nodes]


def _independent_outages(nodes: list[Node], most_states: int) -> tuple[Array, Mask] | None:
    """The same for the phases of uptimes and repairs, if these are phase-type and few enough."""
    generator, is_down = np.zeros((1, 1)), []
    for node in nodes:
        up, down = (time.phase_type() if time else None for time in (node.uptime, node.repair))
        if not up or not down or len(generator) * (len(up[0]) + len(down[0])) > most_states:
            return None
        cycle = np.block(
            [[up[1], np.outer(-up[1].sum(axis=1), down[0])], [np.outer(-down[1].sum(axis=1), up[0]), down[1]]]
        )
        generator = np.kron(generator, np.eye(len(cycle))) + np.kron(np.eye(len(generator)), cycle)
        is_down.append(np.arange(len(cycle)) >= len(up[0]))
    return generator, np.array(list(product(*is_down)))

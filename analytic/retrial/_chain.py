"""The retrial queue with phase-type times, several servers, idle failures and giving up, as a chain."""

from dataclasses import dataclass

import numpy as np

from analytic._arrays import Array, Sparse
from analytic._metrics import TAILS
from analytic._numerical.phases import Phases, Pool
from analytic._numerical.rules import Chain, Rules
from analytic._numerical.space import Part, Space, TooLargeError, weighted
from analytic._solution import SolverError
from analytic.markov._passage import Passage
from analytic.retrial._tagged import TaggedJob
from scenarios import Metric, Retrial

_MOST_KINDS = 600
"""States of one server."""
_MOST_ORBIT_PHASES = 30


@dataclass(kw_only=True)
class _RetrialChain(Chain):
    start: Array
    """An empty system with every server up, in the initial phase of the arrivals."""
    tagged: TaggedJob

    def measure(self, metric: Metric, probs: Array, rates: Sparse) -> tuple[float, float] | None:
        try:
            if metric.name in TAILS or metric.share:
                return self.tagged.measure(metric, probs, rates)
            if metric.name in ("mttf", "reliability"):
                inside = (self.by_state("jobs", "down") == 0) & (rates.sum(axis=1) > 0)
                life = Passage(rates, inside, self.start)
                return life.mean() if metric.name == "mttf" else life.survival(metric.time)
            if metric.name in ("busy_period", "p_busy_period_over"):
                return self._busy_period(metric, probs, rates)
        except SolverError:
            return None
        return super().measure(metric, probs, rates)

    def _busy_period(self, metric: Metric, probs: Array, rates: Sparse) -> tuple[float, float] | None:
        inside = self.by_state("jobs") > 0
        if not (start := (probs * ~inside) @ rates * inside).any():
            return None
        if metric.name == "busy_period":
            return probs @ inside / start.sum(), 0.0
        return Passage(rates, inside, start / start.sum()).survival(metric.time)


class RetrialRules(Rules):
    """The parts are the orbit's jobs in each phase of their wait, the servers and the arrivals' phase.

    A server is free, at work in a phase of service, under repair with a job whose phase is frozen, or under
    repair without one.
    """

    @staticmethod
    def covers(scenario: Retrial, metric: Metric) -> bool:
        is_stay = metric.name in TAILS or metric.share
        return not is_stay or not scenario.retrial or scenario.retrial.is_exponential

    def __init__(self, scenario: Retrial) -> None:
        self._scenario, self._arrivals = scenario, scenario.arrivals.to_array()
        self._service = service = Phases.of(scenario.service, "service")
        never = Phases.exponential(0.0)
        repair = Phases.of(scenario.repair, "repair") if scenario.repair and scenario.can_fail else never
        self._retrial = Phases.of(scenario.retrial, "retrial") if scenario.retrial else never
        if len(self._retrial) > 1 and scenario.facts.orbit_rates.any():
            raise SolverError("with a constant_retrial_rate or orbit_rates, retrial must be exponential")

        holding = len(service) * len(repair) if scenario.fail_rate else 0
        ends = np.cumsum([1, len(service), holding, len(repair) if scenario.idle_fail_rate else 0])
        if ends[-1] > _MOST_KINDS or len(self._retrial) > _MOST_ORBIT_PHASES:
            raise TooLargeError
        self._working, self._holding, self._empty = map(slice, ends[:-1], ends[1:])
        self._pool = Pool(scenario.servers, ends[-1])
        self._server = self._server_rates(repair, ends[-1])
        reach = max(len(scenario.facts.orbit_rates) * scenario.facts.retrials_slow_down, len(self._arrivals))
        self.parts = [Part(reach=reach)] * len(self._retrial)
        self.parts += [Part.phase(len(self._pool)), Part.phase(self._arrivals.shape[1])]

    def _server_rates(self, repair: Phases, kinds: int) -> Array:
        scenario, working, holding, empty = self._scenario, self._working, self._holding, self._empty
        rates, same_phase = np.zeros((kinds, kinds)), np.eye(len(self._service))
        rates[working, working], rates[working, 0] = self._service.moves, self._service.ends
        if scenario.fail_rate:
            rates[working, holding] = np.kron(same_phase, scenario.fail_rate * repair.initial)
            rates[holding, holding] = np.kron(same_phase, repair.moves)
            rates[holding, working] = np.kron(same_phase, repair.ends[:, None])
        if scenario.idle_fail_rate:
            rates[0, empty] = scenario.idle_fail_rate * repair.initial
            rates[empty, empty], rates[empty, 0] = repair.moves, repair.ends
        return rates

    def chain(self, space: Space) -> Chain:
        scenario, retrial, servers = self._scenario, self._retrial, len(self._retrial)
        orbit, full = space.levels[:servers], self._pool.counts[space.values[servers], 0] == 0
        enter = [space.change(k, jobs + 1) for k, jobs in enumerate(orbit)]
        seize = space.lift(servers, self._pool.start(self._service.initial))
        wait = weighted(full, sum(p * step for p, step in zip(retrial.initial, enter, strict=True)))

        arrive, rates = seize + wait, space.lift(servers + 1, self._arrivals[-1])
        for matrix in self._arrivals[-2::-1]:  # Σ Dₖ·arriveᵏ by Horner's rule
            rates = space.then(rates, arrive) + space.lift(servers + 1, np.maximum(matrix, 0))
        arrivals, rates = rates, rates + space.lift(servers, self._pool.each(self._server))

        give_up = scenario.give_up_prob
        attempt = seize + (1 - give_up) * wait + weighted(give_up * full, space.stay())
        attempts = orbit * retrial.ends[:, None] + scenario.facts.orbit_rates.take(orbit, mode="clip")
        for k, jobs in enumerate(orbit):
            leave = space.change(k, np.maximum(jobs - 1, 0))
            rates += space.then(weighted(attempts[k], leave), attempt)
            for to in np.flatnonzero(retrial.moves[k]):
                rates += space.then(weighted(jobs * retrial.moves[k, to], leave), enter[to])

        own = weighted(attempts[-1] / np.maximum(orbit[-1], 1), leave)
        tagged = TaggedJob(
            orbit[-1],
            self._pool.counts[space.values[servers], 0],
            arrivals,
            space.then(own, seize),
            weighted(give_up * full, own),
            self._server[: self._holding.stop, : self._holding.stop],
            self._service.initial,
            scenario.arrivals.job_rate,
        )
        return self._described(space, rates, give_up * full * attempts.sum(axis=0), tagged)

    def _described(self, space: Space, rates: Sparse, lost: Array, tagged: TaggedJob) -> Chain:
        scenario, counts = self._scenario, self._pool.counts
        orbit, (pool, phase) = space.levels.sum(axis=0), space.values[-2:]
        free = counts[pool, 0]
        working, holding, empty = (
            counts[:, kinds].sum(axis=1)[pool] for kinds in (self._working, self._holding, self._empty)
        )
        whole = {
            "jobs": orbit + working + holding,
            "waiting": orbit + holding,
            "arrivals": (np.arange(len(self._arrivals)) @ self._arrivals.sum(axis=2))[phase],
            "throughput": (counts[:, self._working] @ self._service.ends)[pool],
            "loss_rate": lost,
            "abandon_rate": lost,
            "utilization": working / scenario.servers,
            "p_working": working / scenario.servers,
            "p_idle": free / scenario.servers,
            "availability": (free + working) / scenario.servers,
            "failure_frequency": scenario.fail_rate * working + scenario.idle_fail_rate * free,
        }
        whole["visits"] = whole["arrivals"]
        places = {"orbit": {"jobs": orbit}, "working": {"jobs": working}, "down": {"jobs": holding + empty}}
        start = scenario.facts.initial_phase[phase] * (orbit == 0) * (pool == 0)
        return _RetrialChain(rates, places, whole, start=start[:-1], tagged=tagged)

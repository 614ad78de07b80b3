"""The cluster with exponential times, as a GI/G/1-type chain.

The paper's state names count the jobs that wait. States with one job or none follow rules of their own
and form the boundary, so level n has n + 1 jobs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from analytic._arrays import Array
from analytic._solution import Value
from analytic.chain._graph import Graph
from analytic.chain._methods import solve_graph
from analytic.cluster._general import finish_rate
from analytic.markov._distribution import LevelDistribution
from scenarios import Arc, Cluster, Metric

BOUNDARY = {
    "0": ("HH", 0),
    "0S": ("S", 0),
    "0F": ("HF", 0),
    "0FF": ("FF", 0),
    "0W": ("W", 1),
    "0H": ("HH", 1),
    "0HF": ("HF", 1),
    "1FF": ("FF", 1),
}
PHASES = {"kW": ("W", 2), "kHH": ("HH", 2), "kHF": ("HF", 2), "kFF": ("FF", 2)}
"""Each state's mode, and the jobs in it: for a phase, at level 1."""
SLOTS = {"W": 1, "HH": 2, "HF": 1, "FF": 0, "S": 0}
"""How many jobs can run in each mode."""


@dataclass(frozen=True)
class Rates:
    arrival: float
    stop: float
    half: float
    whole: float
    fail: float
    crash: float
    repair: float
    reboot: float
    crews: int
    fail_in_reboot: float

    @classmethod
    def of(cls, cluster: Cluster) -> "Rates":
        fail_in_reboot = 2 * cluster.hardware_fail_rate * cluster.fails_during_reboot
        return cls(
            arrival=cluster.arrival_rate,
            stop=cluster.bulk_stop_prob,
            half=cluster.half_service.rate,
            whole=cluster.whole_service.rate,
            fail=cluster.hardware_fail_rate,
            crash=cluster.software_fail_rate,
            repair=cluster.hardware_repair.rate if cluster.hardware_repair else 0.0,
            reboot=finish_rate(cluster.reboot, fail_in_reboot) if cluster.reboot else 0.0,
            crews=cluster.repair_crews,
            fail_in_reboot=fail_in_reboot,
        )


def _arcs(rates: Rates) -> Iterator[Arc]:
    more = 1 - rates.stop
    lone, bulk = rates.arrival * rates.stop, rates.arrival * more

    def arc(source: str, to: str, rate: float, jump: int = 0, g: float = 0, floor: str | None = None) -> Arc:
        return Arc.model_construct(from_=source, to=to, rate=rate, jump=jump, geometric=g, floor=floor)

    # Arrivals
    yield from (arc("0", "0W", lone), arc("0", "kHH", bulk, 1, more))
    yield from (arc("0F", "0HF", lone), arc("0F", "kHF", bulk, 1, more))
    for source in ("0W", "kW"):
        yield from (arc(source, "kW", lone, 1), arc(source, "kHH", bulk, 2, more))
    for source, to in (("0H", "kHH"), ("kHH", "kHH"), ("0HF", "kHF"), ("kHF", "kHF")):
        yield arc(source, to, rates.arrival, 1, more)
    # Completions
    yield from (arc("0W", "0", rates.whole), arc("kW", "kHH", rates.whole, -1, floor="0W"))
    yield from (arc("0H", "0", rates.half), arc("kHH", "kHH", 2 * rates.half, -1, floor="0H"))
    yield from (arc("0HF", "0F", rates.half), arc("kHF", "kHF", rates.half, -1, floor="0HF"))
    # Hardware failures and repairs
    yield from (arc("0W", "0HF", 2 * rates.fail), arc("kW", "kHF", 2 * rates.fail))
    for none, one, both in (("0", "0F", "0FF"), ("0H", "0HF", "1FF"), ("kHH", "kHF", "kFF")):
        yield from (arc(none, one, 2 * rates.fail), arc(one, both, rates.fail))
        yield from (arc(one, none, rates.repair), arc(both, one, rates.crews * rates.repair))
    # Software failures
    yield from (arc("0W", "0S", rates.crash), arc("kW", "0S", rates.crash), arc("0S", "0", rates.reboot))
    yield arc("0S", "0F", rates.fail_in_reboot)


class Model:
    """The solved chain, and the metrics that are sums over its states."""

    def __init__(self, rates: Rates, accuracy: float) -> None:
        graph = Graph.of(list(BOUNDARY), list(PHASES), list(_arcs(rates)), start="0")
        self.rates, self.solved = rates, solve_graph(graph, accuracy)
        states = [(BOUNDARY | PHASES)[name] for name in graph.names]
        self.modes, self.jobs = (np.array(column) for column in zip(*states, strict=True))
        self._running = np.minimum(self.jobs, [SLOTS[mode] for mode in self.modes])

    def value(self, metric: Metric) -> Value:
        return self.solved.value(partial(self._read, metric), level=sum(metric.counts), order=metric.order)

    def _read(self, metric: Metric, levels: LevelDistribution) -> float:
        first = len(levels.boundary)
        if metric.name == "jobs_var":
            return levels._variance(self.jobs[:first], 2)
        if metric.name == "jobs_moment":
            return levels._moment(metric.order, self.jobs[:first], 2)
        if metric.name == "p_jobs":
            (jobs,) = metric.counts
            return levels.level(jobs - 1).sum() if jobs > 1 else levels.boundary @ (self.jobs[:first] == jobs)
        shares = np.append(levels.boundary, levels.phases)
        return self._sums(shares, np.append(np.zeros(first), levels._moments[1]))[metric.name]

    def _sums(self, shares: Array, above: Array) -> dict[str, float]:
        """From each state's probability, and its part in the mean number of levels above the first."""
        rates, modes, whole = self.rates, self.modes, self.modes == "W"
        present = shares * self.jobs + above
        jobs, waiting = present.sum(), shares @ (self.jobs - self._running) + above.sum()
        availability = shares @ ((modes != "S") & (modes != "FF"))
        admitted = availability * rates.arrival / rates.stop
        throughput = shares @ (self._running * np.where(whole, rates.whole, rates.half))
        return {
            "jobs": jobs,
            "waiting": waiting,
            "sojourn": jobs / admitted,
            "wait": waiting / admitted,
            "throughput": throughput,
            "power": throughput * admitted / jobs,
            "loss_rate": rates.crash * present @ whole,
            "utilization": shares @ np.where(whole, 1, self._running / 2),
            "availability": availability,
            "p_lost": shares @ ((modes == "S") | (modes == "FF")),
            "p_whole": shares @ whole,
            "p_reboot": shares @ (modes == "S"),
            "p_one_failed": shares @ (modes == "HF"),
            "p_both_failed": shares @ (modes == "FF"),
        }

"""The values of single nodes at which the product form fails, each taken as a station of its own."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

from analytic._approximations import METHOD
from analytic._solution import SolverError, Value, scaled, unavailable
from analytic.jackson._breakdowns import Breakdowns
from analytic.jackson._feeds import Feeds
from analytic.jackson._product_form.formulas import Formulas
from analytic.stations import METRICS, Station, solve_station
from scenarios import Duration, Jackson, Metric

_MEANS = ("jobs", "waiting", "sojourn", "wait")
_UNKNOWN = unavailable("no method is known")


class Stations:
    """A metric's places are not read: each call names its node.

    Args:
        scenario: The network.
        formulas: Its traffic, and the share of time in which each node operates.
        accuracy: The relative error to aim for.
        expected: The nodes and metrics that will be asked for, so that each station is solved once.
    """

    def __init__(
        self, scenario: Jackson, formulas: Formulas, accuracy: float, expected: Iterable[tuple[int, Metric]]
    ) -> None:
        self._network, self._formulas, self._accuracy = scenario.facts.network, formulas, accuracy
        self.feeds = Feeds(scenario)
        self._expected, self._solved = defaultdict[int, list[Metric]](list), dict[tuple[int, Metric], Value]()
        for i, metric in expected:
            self._expected[i].append(replace(metric, places=()))

    def value(self, i: int, metric: Metric) -> Value:
        if metric.name not in METRICS:
            return _UNKNOWN
        try:
            gaps = self.feeds.gaps(i)
            known = self._of_known_feed(i, metric, gaps) if gaps else _UNKNOWN
            return self._approximate(i, metric) if known.value is None else known
        except SolverError as error:
            return unavailable(str(error))

    def _of_known_feed(self, i: int, metric: Metric, gaps: Duration) -> Value:
        network, node = self._network, self._network.nodes[i]
        if not self.feeds.halting[i]:
            return self._in_real_time(i, metric, gaps)
        is_plain = gaps.is_exponential and network.servers[i] == 1 and not node.capacity
        if not (is_plain and node.uptime and node.uptime.is_exponential):
            return _UNKNOWN
        fails_when_idle = node.infinite_supply or not node.fails_only_when_busy
        queue = Breakdowns(gaps.rate, node.service, node.uptime.rate, node.repair, fails_when_idle)
        return queue.value(metric, self._accuracy)

    def _in_real_time(self, i: int, metric: Metric, gaps: Duration) -> Value:
        """Outages stop the station's clock. They leave its queue as it is, and slow all else down."""
        up, service = float(self._formulas.operating[i]), self._network.nodes[i].service.mean
        if metric.name == "utilization":  # of all servers, though the capacity may keep some from any use
            servers = self._network.servers[i]
            return scaled(self._station(i, Metric("throughput"), gaps), up * service / servers)
        if up == 1 or metric.name in ("jobs", "jobs_var", "jobs_moment", "p_jobs", "p_lost"):
            return self._station(i, metric, gaps)
        match metric.name:
            case "throughput" | "loss_rate":
                return scaled(self._station(i, metric, gaps), up)
            case "sojourn":
                return scaled(self._station(i, metric, gaps), 1 / up)
            case "wait":
                return scaled(self._station(i, metric, gaps), 1 / up, service * (1 / up - 1))
            case "waiting":
                frozen = float(self._station(i, Metric("throughput"), gaps)) * service * (1 - up)
                return _UNKNOWN if math.isnan(frozen) else scaled(self._station(i, metric, gaps), 1, frozen)
        return _UNKNOWN

    def _station(self, i: int, metric: Metric, gaps: Duration) -> Value:
        if (i, metric := replace(metric, places=())) not in self._solved:
            node, asked = self._network.nodes[i], [metric, *self._expected.pop(i, ())]
            servers = node.servers if node.servers != "inf" else math.inf
            station = Station(gaps, node.service, servers, node.capacity or math.inf)
            found = solve_station(
                station, dict.fromkeys(m for m in asked if m.name in METRICS), self._accuracy
            )
            self._solved |= {(i, each): value for each, value in found.items()}
        return self._solved[i, metric]

    def _approximate(self, i: int, metric: Metric) -> Value:
        found, halts = self.feeds.approximate.get(i), self.feeds.halting[i]
        if not found or not found.gaps or (halts and metric.name not in _MEANS):
            return _UNKNOWN
        if metric.name not in _MEANS:
            value = self._in_real_time(i, metric, found.gaps)
            return _UNKNOWN if value.value is None else Value(value.value, False, METHOD)
        node, up = self._network.nodes[i], self._formulas.operating[i]
        time = found.wait / (1 if halts else up) + node.service.mean / up
        if halts and (node.infinite_supply or not node.fails_only_when_busy):
            time += (1 - up) * node.repair.mean * (1 + node.repair.scv) / 2
        if metric.name.startswith("wait"):
            time -= node.service.mean
        visits = self._formulas.served[i] * up if metric.name in ("jobs", "waiting") else 1
        return Value(time * visits, False, METHOD)

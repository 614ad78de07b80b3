"""The value of each metric of a `bernoulli` scenario."""

import math
import sys
from collections.abc import Iterator
from functools import cached_property

from analytic._arrays import EPSILON
from analytic._budget import OverBudgetError
from analytic._metrics import TIME_LAWS
from analytic._solution import Answer, Value, doubted, unavailable
from analytic.bernoulli._closed import ClosedNetwork
from analytic.bernoulli._conditions import is_line, mixes
from analytic.bernoulli._flows import Flows
from analytic.bernoulli._network import Network
from analytic.bernoulli._station import log, up_and_down
from analytic.bernoulli._times import Times
from scenarios import Bernoulli, Metric, UnstableError
from scenarios.internal import listed

_NO_ALOHA = "simultaneous events take place, but the product form needs them to collide"
_MAY_NOT_MIX = "the product form needs every order of the jobs to be reachable, which is not sure here"
_UNVISITED = "no job visits this station"
_LARGEST_LOG = math.log(sys.float_info.max)


def solve(scenario: Bernoulli, metrics: list[Metric], accuracy: float) -> Answer:
    solver = Solver(scenario)
    return Answer({metric: solver.value(metric) for metric in metrics}, list(_notes(scenario)))


def _notes(scenario: Bernoulli) -> Iterator[str]:
    if scenario.simultaneous == "allow" or scenario.facts.population:
        return
    if scenario.facts.certain:
        yield (
            f"With service_prob = 1 ({listed(scenario.facts.certain)}), two services at once would collide "
            "for ever, or until a station fails. These values are for a network that starts empty, which "
            "never locks: such a station holds one job at most, as all other events collide with its service."
        )
    if fewest := scenario.facts.fewest_jobs:
        yield (
            f"With an arrival_prob of 1 at a population of {fewest}, every service that ends there collides, "
            f"so the population never falls below {fewest} again."
        )


class Solver:
    def __init__(self, scenario: Bernoulli) -> None:
        self._scenario, self._flows, self._times = scenario, Flows(scenario), Times(scenario)
        self._allow = scenario.simultaneous == "allow"
        self._holds = not self._allow or is_line(scenario)
        self._method = "product form (Theorem 1)"
        if scenario.facts.population:
            self._method = "closed product form (Section 6)"
        if self._allow and self._holds:
            self._method = "product form of a line"
        self.without_formula = unavailable(
            "the closed product form takes a service_prob of 1 only at one station among others"
            if not self._allow
            else f"{_NO_ALOHA}, and with collisions there is no steady state"
        )

    @cached_property
    def law(self) -> Network | ClosedNetwork | None:
        """The product form; where it needs collisions, that of the network with them, if there is one."""
        scenario = self._scenario
        if not self._holds:
            scenario = scenario.with_values({"simultaneous": "collide"})
            try:
                scenario.require_stable()
            except UnstableError:
                return None
        if not scenario.facts.population:
            return Network(scenario)
        certain = len(scenario.facts.certain)
        if scenario.facts.population > 1 and certain >= min(2, len(scenario.facts.visits)):
            return None
        return ClosedNetwork(scenario)

    def labelled(self, value: Value, by_order: bool = False) -> Value:
        """A value of `law`, marked if it may not be this network's. `by_order` is for a full state."""
        reason = _NO_ALOHA if not self._holds else None
        if not reason and not (mixes(self._scenario, by_order=True) if by_order else self._mixes):
            reason = _MAY_NOT_MIX
        return doubted(value, reason) if value.exact else value

    @cached_property
    def _mixes(self) -> bool:
        return mixes(self._scenario, by_order=False)

    def probability(self, logs: float) -> Value:
        return self._rounded(min(logs, 0.0))

    def _rounded(self, logs: float) -> Value:
        assert self.law
        if logs > _LARGEST_LOG:
            return unavailable(f"it is about 1e{logs / math.log(10):.0f}, which no float holds")
        value = math.exp(logs)
        error = value * (self.law.rounding + 16 * EPSILON * abs(logs)) if value else 0.0
        return Value(value, True, self._method, error)

    def value(self, metric: Metric) -> Value:
        if value := self._by_rules(metric):
            return value
        if self._allow and (flow := self._flows.value(metric)) is not None:
            return Value(flow, True, "flow balance")
        if metric.name not in TIME_LAWS and self.law is None:
            return self.without_formula
        try:
            return self._times.value(metric) if metric.name in TIME_LAWS else self._from_law(metric)
        except OverBudgetError as error:
            return unavailable(str(error))

    def _share_of_slots(self, up: tuple[str, ...], down: tuple[str, ...] = ()) -> float:
        nodes = self._scenario.nodes
        return math.prod(up_and_down(nodes[name])[name in down] for name in (*up, *down))

    def _by_rules(self, metric: Metric) -> Value | None:
        """The metrics that hold under either rule, and need no law of the queues."""
        scenario, name, place = self._scenario, metric.name, metric.place
        if name == "availability":
            return Value(
                self._share_of_slots(metric.places or tuple(scenario.nodes)), True, "two-state chains"
            )
        if name == "p_state" and not any(map(scenario.facts.has_jobs, metric.places)):
            share = self._share_of_slots(metric.up, metric.down)
            return Value(share * (not any(metric.counts)), True, "two-state chains")
        if place and name != "p_state" and not scenario.facts.has_jobs(place):
            reason = "no job is of this type" if scenario.facts.is_type(place) else _UNVISITED
            if name in ("sojourn", "wait", "p_lost", *TIME_LAWS):
                return unavailable(reason)
            return Value(float(metric.counts == (0,)), True, reason)
        if name == "p_sojourn_over" and metric.time < 1:
            return Value(1.0, True, "a service takes a slot at least")
        if name == "p_collision" and self._allow:
            return Value(0.0, True, "nothing collides")
        if scenario.facts.population and place not in scenario.nodes:
            jobs = float(scenario.types[place].population or 0 if place else scenario.facts.population)
            fixed = {"jobs": jobs, "jobs_var": 0.0, "jobs_moment": jobs**metric.order}
            fixed["p_jobs"] = float(metric.counts == (jobs,))
            return Value(fixed[name], True, "the population is fixed") if name in fixed else None
        return None

    def _from_law(self, metric: Metric) -> Value:
        assert self.law
        return self.labelled(self._product_form(metric, self.law))

    def _product_form(self, metric: Metric, law: Network | ClosedNetwork) -> Value:
        name, place, nodes = metric.name, metric.place, self._scenario.nodes
        if name == "p_collision":
            return Value(law.p_collision, True, self._method, 2 * law.rounding)
        if isinstance(law, Network) and name == "p_lost":
            return Value(law.p_lost(place), True, self._method, 2 * law.rounding)
        if isinstance(law, Network) and metric.counts and place not in nodes:
            return self.probability(law.log_count(place, metric.counts[0]))
        if metric.counts:
            logs = law.log_probability(dict(zip(metric.places, metric.counts, strict=True)))
            return self.probability(logs + log(self._share_of_slots(metric.up, metric.down)))
        if name == "jobs_moment":
            return self._rounded(law.log_moment(place, metric.order))
        if name == "throughput":
            return self._rounded(law.log_throughput(place))
        if name == "jobs_var":
            variance = law.variance(place)
            square = sum(law.means(place)) ** 2 if self._scenario.facts.is_type(place) else 0.0
            return Value(variance, True, self._method, (variance + 3 * square) * law.rounding)

        working, waiting = law.means(place)
        if name == "utilization":
            return self._rounded(
                log(working / sum(nodes[x].most_servers or 0 for x in metric.places or nodes))
            )
        logs = log(waiting if name in ("waiting", "wait") else working + waiting)
        if name in ("sojourn", "wait") and (logs := logs - law.log_throughput(place)) > _LARGEST_LOG:
            return unavailable(f"nearly every event collides: about 1e{logs / math.log(10):.0f} slots")
        return self._rounded(logs)

"""The value of each metric of a `network` scenario: from the first method that is exact, or else the best."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

from analytic._derived import quantile
from analytic._solution import Answer, SolverError, Value, unavailable
from analytic.network._conditions import Conditions, is_lossy, is_unhindered
from analytic.network._means import Means, visited
from analytic.network._product.form import ProductForm
from analytic.network._relatives import by_jackson, by_priority, by_station, renamed
from analytic.network._tails import COUNT_LAWS
from scenarios import Metric, Network
from scenarios.internal import Site, listed

if TYPE_CHECKING:
    from analytic.network._estimates.approximation import Approximation

Method = Callable[[Sequence[Metric]], dict[Metric, Value]]


def solve(scenario: Network, metrics: list[Metric], accuracy: float) -> Answer:
    solver = _Solver(scenario, metrics, accuracy)
    return Answer(solver.values(metrics), [*_notes(scenario), *_throughput_notes(scenario, metrics)])


def _notes(scenario: Network) -> Iterator[str]:
    facts = scenario.facts
    if idle := [site.name for site in facts.sites if not site.stops]:
        yield f"No job ever comes to {listed(idle)}."
    if locked := Conditions(facts.sites).locked:
        why = next(iter(locked.values()))
        yield f"The long run depends on the order in which the jobs start, as {why}."
    for site in facts.sites:
        if site.discipline != "priority" and len({stop.priority for stop in site.stops} - {None}) > 1:
            yield f"The priorities at '{site.name}' have no effect, as its discipline is '{site.discipline}'."
        if any(stop.patience and not stop.is_impatient for stop in site.stops):
            yield f"The patience at '{site.name}' has no effect, as every service there starts at once."


def _throughput_notes(scenario: Network, metrics: list[Metric]) -> Iterator[str]:
    for metric in metrics:
        if metric.name == "throughput" and (metric.place is None or metric.place in scenario.classes):
            stops = scenario.facts.stops_at(metric.place)
            if stop := next((stop for stop in stops if stop.is_impatient and not stop.loop), None):
                yield (
                    f"The throughput of {f'class {metric.place!r}' if metric.place else 'the whole network'} "
                    "counts the jobs that are admitted, also those that give up; "
                    f"throughput[{stop.place if metric.place else stop.site.name}] counts the services."
                )


class _Solver:
    def __init__(self, scenario: Network, metrics: Sequence[Metric], accuracy: float) -> None:
        self._scenario, self._facts = scenario, scenario.facts
        self._metrics, self._accuracy = metrics, accuracy
        self._conditions = Conditions(self._facts.sites)
        self._too_dear: str | None = None
        """Why the product form gave nothing, where it holds."""

    def values(self, metrics: Sequence[Metric]) -> dict[Metric, Value]:
        same = {metric: self._at_node(metric) for metric in metrics}
        found: dict[Metric, Value] = {}
        methods: list[Method] = [self._by_rules, self._by_product_form]
        methods += [
            partial(f, self._scenario, accuracy=self._accuracy) for f in (by_station, by_priority, by_jackson)
        ]
        for method in [*methods, self._by_flows]:
            if wanted := [m for m in dict.fromkeys(same.values()) if m not in found or not found[m].exact]:
                for metric, value in method(wanted).items():
                    if value.exact or (value.value is not None and metric not in found):
                        found[metric] = value
        for metric in dict.fromkeys(same.values()):
            if metric.share and not (metric in found and found[metric].exact):
                value = self._quantile(metric)
                found[metric] = value if value.exact else found.get(metric, value)
            elif metric not in found:
                found[metric] = self._approximate(metric)
        return {metric: found[twin] for metric, twin in same.items()}

    def _at_node(self, metric: Metric) -> Metric:
        """The same metric of a node, if its place is a class or a network that amounts to one visit there."""
        stops = self._facts.stops_at(metric.place)
        if metric.name == "p_state" or self._facts.site_of(metric.place) or not stops:
            return metric
        site = stops[0].site
        if any(
            stop.site is not site or stop.loop or any(to.site is site for to in stop.routes) for stop in stops
        ):
            return metric
        if metric.name == "throughput" and any(stop.is_impatient for stop in stops):
            return metric  # those admitted are more than those served
        if metric.name == "utilization" and self._facts.full_speed(metric.place) != site.top_speed:
            return metric
        return renamed(metric, site.name if stops == site.stops else stops[0].place)

    def _sites(self, metric: Metric) -> list[Site]:
        stops = (stop for place in metric.places or [None] for stop in self._facts.stops_at(place))
        return list(dict.fromkeys(stop.site for stop in stops))

    def _by_rules(self, metrics: Sequence[Metric]) -> dict[Metric, Value]:
        found = {metric: self._plain(metric) for metric in metrics}
        return {m: Value(value, True, "the rules") for m, value in found.items() if value is not None}

    def _plain(self, metric: Metric) -> float | None:
        """A value that the rules fix whatever the times are."""
        name, stops, sites = metric.name, self._facts.stops_at(metric.place), self._sites(metric)
        if name == "p_state":
            return None if sites else float(not any(metric.counts))
        loops = {stop.loop for stop in stops}
        if None not in loops and sum(len(loop.stops) for loop in loops if loop) == len(stops):
            jobs = sum(loop.population for loop in loops if loop)
            fixed = {
                "jobs": jobs,
                "jobs_var": 0,
                "jobs_moment": jobs**metric.order,
                "p_jobs": metric.counts == (jobs,),
            }
            if name in fixed or not stops:
                return float(fixed.get(name, 0))
        if name in ("wait", "p_wait_over", "wait_quantile"):
            sites = [stop.site for stop in visited(self._scenario, metric.place)]
        at_once = all(is_unhindered(site) or (site.discipline == "ps" and not site.holds) for site in sites)
        is_zero = {
            **dict.fromkeys(("waiting", "wait", "p_wait_over", "wait_quantile"), at_once),
            **dict.fromkeys(("p_lost", "loss_rate"), not any(map(is_lossy, sites))),
            "p_abandon": not any(stop.is_impatient for stop in stops),
            "blocked": not any(to.site.stalls(stop.site) for stop in stops for to in stop.routes),
        }
        if name == "service_level" and at_once and is_zero["p_lost"]:
            return 1.0
        return 0.0 if is_zero.get(name) else None

    @cached_property
    def _product_form(self) -> ProductForm | None:
        sites = [site for site in self._facts.sites if site.stops and site not in self._conditions.broken]
        try:
            return ProductForm(self._scenario, sites, self._metrics)
        except SolverError as error:
            self._too_dear = f"the product form holds, but {error}"
            return None

    def _fault(self, metric: Metric) -> str | None:
        """The assumption of the product form that fails for a metric."""
        faults = [self._conditions.broken]
        if metric.name in COUNT_LAWS and not all(place in self._scenario.nodes for place in metric.places):
            faults.append(self._conditions.locked)
        return next((found[site] for found in faults for site in self._sites(metric) if site in found), None)

    def _by_product_form(self, metrics: Sequence[Metric]) -> dict[Metric, Value]:
        values = {}
        for metric in metrics:
            if not self._fault(metric) and self._product_form:
                try:
                    values[metric] = self._product_form.value(metric)
                except SolverError as error:
                    self._too_dear = f"the product form holds, but {error}"
        return {metric: value for metric, value in values.items() if value}

    def _by_flows(self, metrics: Sequence[Metric]) -> dict[Metric, Value]:
        """Where no job is lost further up, the traffic equations give the rates for any times."""
        values, visits = {}, self._facts.visits
        work, none = visits * [stop.service.mean for stop in self._facts.stops], 0 * visits
        means = Means(work, none, none, visits, none, none)
        for metric in metrics:
            sites = self._sites(metric)
            is_free = all(is_unhindered(site) and not site.speeds for site in sites)
            names = ("throughput", "utilization", *(("jobs", "sojourn") if is_free else ()))
            if metric.name in names and self._conditions.unknown_flows.keys().isdisjoint(sites):
                values[metric] = Value(means.value(self._scenario, metric), True, "traffic equations")
        return values

    def _quantile(self, metric: Metric) -> Value:
        def value_of(other: Metric) -> Value:
            return self.values([other])[other]

        mean = float(value_of(renamed(Metric("sojourn"), metric.place)))
        return quantile(metric, value_of, mean if 0 < mean < math.inf else 1.0, self._accuracy)

    @cached_property
    def _approximation(self) -> "Approximation | str":
        from analytic.network._estimates.approximation import Approximation

        try:
            return Approximation(self._scenario)
        except SolverError as error:
            return str(error)

    def _approximate(self, metric: Metric) -> Value:
        # The reason must stay true beside an exact value, which the Markov chain may yet give.
        fault = self._fault(metric)
        reason = f"{fault}, so the product form does not hold" if fault else self._too_dear
        if not reason:
            return unavailable("the product form does not give this metric")
        if isinstance(approximation := self._approximation, str):
            return unavailable(f"{reason}, and {approximation}")
        if (value := approximation.value(metric)) is None:
            return unavailable(reason)
        return Value(value, False, approximation.method(metric), reason=reason)

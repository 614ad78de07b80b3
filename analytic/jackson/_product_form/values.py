"""The value that the product form gives each metric, and whether it is exact."""

from dataclasses import replace
from functools import cached_property

from analytic._derived import quantile
from analytic._metrics import TIME_LAWS
from analytic._solution import SolverError, Value, doubted, unavailable
from analytic.jackson._product_form.exactness import Exactness
from analytic.jackson._product_form.formulas import Formulas
from scenarios import Exponential, Jackson, Metric
from scenarios.internal import at, tail_of

_METHODS = {
    "availability": "outage probabilities, eq. (17)",
    **dict.fromkeys(("throughput", "utilization", "output", "growth"), "traffic equations"),
    **dict.fromkeys(("sojourn", "wait"), "product form, Little's law"),
}
_PER_VISIT = ("sojourn", "wait", "p_lost", *TIME_LAWS)
_NO_CLOCK = (
    "the length of the outages that a visit meets is known only for a few phase-type uptimes and repairs, "
    "or for one node with an exponential uptime"
)


class ProductForm:
    def __init__(self, scenario: Jackson, accuracy: float) -> None:
        self._scenario, self._accuracy = scenario, accuracy
        self._exactness = Exactness(scenario)
        self.actual = Formulas(scenario, scenario.facts.traffic, one_at_a_time=self._exactness.one_at_a_time)
        """With what is known of the effect of outages on the traffic."""

    @cached_property
    def _paper(self) -> Formulas:
        """With the traffic of equations (4), and failures that are independent of the queues."""
        network = self._scenario.facts.network
        return Formulas(self._scenario, network.traffic() if network.reroutes else self.actual.traffic)

    @cached_property
    def _paper_fails(self) -> set[int]:
        """The nodes at which the paper's traffic gives no steady state, or a false one, or no visits."""
        paper, actual = self._paper.traffic, self.actual.traffic
        return set(at(paper.unsettled | actual.unsettled | ((paper.arrivals == 0) & (actual.arrivals > 0))))

    def value(self, metric: Metric) -> Value:
        facts = self._scenario.facts
        nodes = [facts.place_index[name] for name in metric.places or facts.place_index]
        if names := facts.unsettled_under(metric):  # were their loads sure, the scenario would have refused
            doubt = facts.faults.rates.get(facts.place_index[names[0]], "it is overloaded")
            return unavailable(f"the load of '{names[0]}' is estimated at 1 or more: {doubt}")
        reason = self._exactness.reason(tail_of(metric, 0) if metric.share else metric, nodes)
        formulas = self._paper if reason and self._paper_fails.isdisjoint(nodes) else self.actual
        try:
            if metric.name in _PER_VISIT and not formulas.visits(metric, nodes):
                return unavailable("no standard job visits " + ("this node" if metric.places else "any node"))
            if metric.name in TIME_LAWS:
                return self._of_law(metric, nodes, formulas, reason)
            method = _METHODS.get(metric.name, "product form")
            return Value(formulas.value(metric, nodes), reason is None, method, reason=reason)
        except SolverError as error:
            return unavailable(str(error))

    def _of_law(self, metric: Metric, nodes: list[int], formulas: Formulas, reason: str | None) -> Value:
        """A metric of the distribution of a visit, or of a job's path through the network."""
        network, i = formulas.network, nodes[0]
        is_alone = len(nodes) == 1 and (metric.places or not network.routing.nnz)
        is_undisturbed = formulas.operating[i] == 1 and not self._exactness.faults.blockable[i]
        if is_alone and is_undisturbed and network.capacity[i]:
            from analytic.stations import Station, solve_station  # it needs no phase for each place in line

            gaps, service = (
                Exponential.model_construct(given_rate=x[i])
                for x in (formulas.traffic.arrivals, network.rate)
            )
            station = Station(gaps, service, int(network.servers[i]), int(network.capacity[i]))
            value = solve_station(station, [metric], self._accuracy)[metric]
            if value.exact:
                return doubted(value, reason)
        if metric.share:
            mean = formulas.value(Metric("sojourn", metric.places), nodes)
            return quantile(metric, self.value, mean, self._accuracy)
        late = self._tail(metric, nodes, formulas, reason)
        if metric.name == "service_level":
            return replace(late, value=(1 - formulas.p_full[i]) * (1 - float(late)))
        return late

    def _tail(self, metric: Metric, nodes: list[int], formulas: Formulas, reason: str | None) -> Value:
        from analytic.jackson._product_form.sojourn import Passage, outlasts

        whole = not metric.places
        if whole:
            reason = reason or self._exactness.passage(metric, nodes)
            nodes = [i for i in nodes if formulas.traffic.arrivals[i]]
        if reason is None:
            passage = Passage.of(formulas, nodes, whole=whole, slowed=False)
            if value := outlasts(self._scenario, passage, nodes, metric, self._accuracy):
                return value
        value = Passage.of(formulas, nodes, whole=whole, slowed=True).outlasts(metric.name, metric.time)
        return doubted(value, reason or _NO_CLOCK)

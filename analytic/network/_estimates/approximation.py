"""Values for a network that no exact method covers, or at a size where it would cost too much."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from analytic._arrays import Array
from analytic.network._estimates.decomposition import decompose
from analytic.network._estimates.linearizer import Linearizer
from analytic.network._means import MEANS, Means
from analytic.network._product.weights import Weights
from analytic.network._tails import COUNT_LAWS, of_law
from scenarios import Metric, Network
from scenarios.internal import Site

_LONGEST_LAW = 200_000
_WAITS = ("wait", "p_lost", "p_abandon")


class Approximation:
    """The open classes by decomposition, and then the nodes that have closed jobs by the Linearizer.

    Raises:
        SolverError: A queue seems to grow for ever, or the network is too large.
    """

    def __init__(self, scenario: Network) -> None:
        self._scenario, facts = scenario, scenario.facts
        self._means = means = decompose(scenario)
        self._looped = [site for site in facts.sites if any(stop.loop for stop in site.stops)]
        self._closed_method = ""
        if self._looped:
            analysis = Linearizer(
                self._looped, np.where([s.loop is None for s in facts.stops], means.served, facts.visits)
            )
            jobs, served, self._closed_method = analysis.solve()
            for stop, present, rate in zip(analysis.stops, jobs, served, strict=True):
                working = present if stop.site.discipline == "ps" else rate * stop.service.mean
                working /= stop.site.speed(max(present, 1)) if stop.site.speeds and working != present else 1
                means.jobs[stop.index], means.served[stop.index] = present, rate
                means.waiting[stop.index] = max(present - working, 0)
            _hold_back(self._looped, means)

    def method(self, metric: Metric) -> str:
        stops = self._scenario.facts.stops_at(metric.place)
        is_closed = any(stop.site in self._looped for stop in stops)
        return self._closed_method if is_closed else "decomposition into single queues"

    def value(self, metric: Metric) -> float | None:
        scenario = self._scenario
        if metric.name in MEANS:
            return self._means.value(scenario, metric)
        site = scenario.facts.site_of(metric.place)
        if not site or len(metric.places) > 1 or (law := self._law(site)) is None:
            return None
        if metric.name in ("p_wait_over", "service_level") and site.has_line and site.discipline != "lcfs":
            wait, lost, gone = (self._means.value(scenario, Metric(name, metric.places)) for name in _WAITS)
            found = law[:-1] if site.most < math.inf else law
            busy = found[int(site.servers) :].sum() / found.sum()
            over = busy * math.exp(-metric.time * busy / wait) if wait else 0.0
            return over if metric.name == "p_wait_over" else max(1 - lost - max(gone, (1 - lost) * over), 0.0)
        is_whole = len(scenario.facts.stops_at(metric.place)) == len(site.stops)
        if is_whole and metric.name in COUNT_LAWS:
            return of_law(Metric("p_jobs", counts=metric.counts) if metric.counts else metric, law)
        return None

    def _law(self, site: Site) -> Array | None:
        """The node's own product-form law, tilted to the mean that was found."""
        mean = sum(self._means.jobs[stop.index] for stop in site.stops)
        if (length := min(site.most, 40 * mean + 100)) > _LONGEST_LAW or not 1e-100 < mean < length:
            return None
        jobs = np.arange(int(length) + 1)
        logs = Weights(site, 0.0).log_all(jobs)
        tilt = brentq(lambda tilt: softmax(logs + tilt * jobs) @ jobs - mean, -400, 400)
        return softmax(logs + tilt * jobs)


def _hold_back(sites: list[Site], means: Means) -> None:
    """The closed jobs that do not fit in a node wait at those from which they come."""
    for _ in sites:
        over = [(site, sum(means.jobs[s.index] for s in site.stops) / site.capacity) for site in sites]
        if not (over := [(site, fill) for site, fill in over if fill > 1 + 1e-9]):
            return
        for site, fill in over:
            for stop in site.stops:
                moved = means.jobs[stop.index] * (1 - 1 / fill)
                sent = {
                    by: means.served[by.index] * by.routes[stop] for by in stop.sources if by.site is not site
                }
                means.jobs[stop.index] -= moved
                means.waiting[stop.index] = max(means.waiting[stop.index] - moved, 0)
                for by, rate in sent.items():
                    means.jobs[by.index] += (part := moved * rate / sum(sent.values()))
                    means.waiting[by.index] += part

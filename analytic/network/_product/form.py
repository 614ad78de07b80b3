"""The metrics of the part of a network that has a product form (Baskett, Chandy, Muntz and Palacios)."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce

import numpy as np
from scipy.special import gammaln, xlogy

from analytic._arrays import Array, sums_by, tail_sums
from analytic._budget import spend
from analytic._solution import SolverError, Value
from analytic.network._conditions import has_one_rate, in_order_of_arrival
from analytic.network._means import MEANS, Means
from analytic.network._product.convolution import Closed
from analytic.network._product.lattice import NEGLIGIBLE, Marginal, geometric
from analytic.network._product.weights import Weights, log_choose
from analytic.network._tails import COUNT_LAWS, Steps, of_law
from scenarios import Metric, Network
from scenarios.internal import Site, Stop

_NOBODY = Marginal(np.ones(1), {}, {})


class _Node:
    """The law at one node. Given the number of jobs, every order of their classes is as likely as any."""

    def __init__(self, form: "ProductForm", weights: Weights, row: int | None) -> None:
        """`row` is its number among the nodes with closed jobs."""
        self._form, self.weights, self.site, self._row = form, weights, weights.site, row

    @property
    def _closed(self) -> Marginal:
        return _NOBODY if self._row is None else self._form.closed.marginal(self._row)

    @cached_property
    def _closed_jobs(self) -> Array:
        return np.zeros(0) if self._row is None else self._form.closed.jobs(self._row)

    @cached_property
    def _log_closed(self) -> Array:
        return self.weights.log_closed(len(self._closed.total) + 1)

    def _share(self, stop: Stop) -> float:
        """Its part in the jobs of its loop here, or in the open ones."""
        work = self._form.work
        return work[stop.index] / sum(
            work[other.index] for other in self.site.stops if other.loop is stop.loop
        )

    def jobs(self, stop: Stop) -> float:
        weights, work = self.weights, self._form.work[stop.index]
        if stop.loop:
            return self._share(stop) * self._closed_jobs[self._form.axes[stop.loop]]
        if not weights.head and weights.capacity == math.inf:
            spare = weights.last_speed - weights.load
            return work if weights.is_delay else work * (1 + self._closed_jobs.sum()) / spare
        # Beside k closed jobs there are o·(k + 1)·b(k + 1)/b(k) open ones.
        growth = np.arange(1, len(self._log_closed)) * np.exp(np.diff(self._log_closed))
        return work * (self._closed.total @ growth)

    def waiting(self, stop: Stop, jobs: float, served: float) -> float:
        if self.site.discipline == "ps" or self.site.most <= self.site.servers:
            return 0.0
        if not self.site.speeds and (rest := jobs - served * stop.service.mean) > 1e-4 * jobs:
            return rest
        shares = self.shares(stop)
        return np.maximum(np.arange(len(shares)) - self.site.servers, 0) @ shares

    @cached_property
    def _table(self) -> Array:
        """Rows by the number of all jobs: its law, the law of the open jobs, and E[jobs; number] by loop."""
        total, loops = self._closed.total, self._closed.by_total
        likely = np.flatnonzero(total > NEGLIGIBLE)
        width = int(self.weights.reach(likely[-1])) + 1
        if self.weights.load and self.weights.capacity == math.inf:
            width += self._form.furthest
        what = f"the law of the jobs at '{self.site.name}'"
        spend(what, len(likely) * width * 1.5e-7, 8 * (len(loops) + 12) * (width + len(total)))
        table, others = np.zeros((3 + len(loops), len(total) + width - 1)), np.arange(width)
        if not self.weights.load:
            table[0], table[1, 0], table[3:] = total, 1, list(loops.values())
            return table
        for k in likely.tolist():
            given = np.exp(self.weights.log_joint(k, others) - self._log_closed[k])
            table[1, :width] += total[k] * given
            table[2, k : k + width] += total[k] * given * others
            table[[0, *range(3, len(table))], k : k + width] += np.outer(
                [total[k], *(row[k] for row in loops.values())], given
            )
        return table

    def shares(self, stop: Stop) -> Array:
        """By n, the probability that there are n jobs and that a given one of them is at `stop`."""
        row = 3 + list(self._closed.by_total).index(self._form.axes[stop.loop]) if stop.loop else 2
        return self._share(stop) * self._table[row] / np.maximum(np.arange(self._table.shape[1]), 1)

    def law(self, stops: Sequence[Stop]) -> Array | None:
        """That of the jobs at some of its stops, if those are all of them or belong to one loop or none."""
        if len(stops) == len(self.site.stops):
            return self._table[0]
        if len({stop.loop for stop in stops}) > 1:
            return None
        loop = stops[0].loop
        probs = self._closed.by_loop[self._form.axes[loop]] if loop else self._table[1]
        return _thinned(probs, sum(map(self._share, stops)))

    @property
    def refused(self) -> float:
        return self._table[0, -1] if self.weights.capacity < math.inf else 0.0

    def time(self, stops: Sequence[Stop], with_service: bool) -> Steps:
        """The wait or sojourn at exponential servers. A job finds as many others as one leaves behind."""
        shares, servers = sum(map(self.shares, stops), np.zeros(1))[1:], int(self.site.servers)
        found = shares * self.weights.speeds(np.arange(1.0, len(shares) + 1))
        ahead = sums_by(np.maximum(np.arange(len(found)) - servers + 1, 0), found / found.sum())
        if with_service:  # each later end of a service is its own with probability 1/c
            ahead = np.pad(ahead, (1, 120 * servers)) / servers
            ahead = geometric(ahead[None], 1 - 1 / servers)[0]
        return Steps(servers * stops[0].service.rate, tail_sums(ahead)[1:])


def _thinned(probs: Array, share: float) -> Array:
    """The law of the jobs that are kept, each with probability `share`."""
    if share > 1 - 1e-15:
        return probs
    probs = probs[: np.flatnonzero(probs)[-1] + 1]
    spend(f"the law of a class among {len(probs):,} jobs", len(probs) * (len(probs) * 3e-9 + 5e-6))
    kept = np.zeros(0)
    for prob in probs[::-1]:
        kept = np.convolve(kept, [1 - share, share]) if len(kept) else np.zeros(1)
        kept[0] += prob
    return kept


class ProductForm:
    """`sites` has the product form, and so has every node that affects one of them.

    Raises:
        SolverError: The closed classes have too many jobs.
    """

    def __init__(self, scenario: Network, sites: Sequence[Site], metrics: Sequence[Metric]) -> None:
        self._scenario, facts = scenario, scenario.facts
        self.furthest = max((count for metric in metrics for count in metric.counts), default=0)
        self.work = facts.visits * [stop.service.mean for stop in facts.stops]
        """By stop, per unit of time or per cycle."""
        found = dict.fromkeys(stop.loop for site in sites for stop in site.stops)
        loops = sorted(filter(None, found), key=lambda loop: loop.population)
        self.axes: dict[object, int] = {loop: axis for axis, loop in enumerate(loops)}
        weights = {site: Weights(site, self._load(site.stops)) for site in sites}
        if any(w.load >= w.last_speed and w.capacity == math.inf for w in weights.values()):
            raise SolverError("a node has a load of 1")
        looped = [site for site in sites if any(stop.loop for stop in site.stops)]
        self._rows = {site: row for row, site in enumerate(looped)}
        if loops:
            demands = np.array([self._demands(site.stops) for site in looped])
            self.closed = Closed([weights[s] for s in looped], demands, [loop.population for loop in loops])
        self._nodes = {site: _Node(self, weights[site], self._rows.get(site)) for site in sites}
        self._method = "product form, by convolution" if loops else "product form"
        self._times: dict[tuple[str | None, bool], Steps] = {}

    def _load(self, stops: Sequence[Stop]) -> float:
        return math.fsum(self.work[stop.index] for stop in stops if not stop.loop)

    def _demands(self, stops: Sequence[Stop]) -> Array:
        demands = np.zeros(len(self.axes))
        for stop in stops:
            if stop.loop:
                demands[self.axes[stop.loop]] += self.work[stop.index]
        return demands

    @cached_property
    def _means(self) -> Means:
        visits = self._scenario.facts.visits
        means = Means(*np.zeros((6, len(visits))))
        for node in self._nodes.values():
            for stop in node.site.stops:
                i, cycles = stop.index, self.closed.cycles[self.axes[stop.loop]] if stop.loop else 1.0
                means.refused[i] = node.refused
                means.served[i] = visits[i] * cycles * (1 - node.refused)
                means.jobs[i] = node.jobs(stop)
        return means

    def value(self, metric: Metric) -> Value | None:
        """None if the product form does not give this metric."""
        if metric.name in MEANS:
            means = self._means
            stops = self._scenario.facts.stops_at(metric.place)
            for stop in stops if metric.name in ("wait", "waiting") else ():
                i = stop.index
                means.waiting[i] = self._nodes[stop.site].waiting(stop, means.jobs[i], means.served[i])
            found: float | None = means.value(self._scenario, metric)
        elif metric.name == "p_state":
            found = self._state(metric)
        elif metric.name in COUNT_LAWS:
            found = None if (law := self._law(metric.place)) is None else of_law(metric, law)
        else:
            found = self._tail(metric)
        if found is None:
            return None
        return Value(found if abs(found) > NEGLIGIBLE or not self.axes else 0.0, True, self._method)

    def _law(self, place: str | None) -> Array | None:
        """That of the jobs at a place. Nodes are independent of each other unless closed jobs link them."""
        stops = self._scenario.facts.stops_at(place)
        loops = {stop.loop for stop in stops}
        whole = {loop for loop in loops if loop and set(loop.stops) <= set(stops)}
        parts: dict[Site, list[Stop]] = {}
        for stop in stops:
            if stop.loop not in whole:
                parts.setdefault(stop.site, []).append(stop)
        if sum(site in self._rows for site in parts) > 1:
            return None
        laws = [law for site, own in parts.items() if (law := self._nodes[site].law(own)) is not None]
        if len(laws) < len(parts):
            return None
        lengths = list(map(len, laws))
        spend("the law of a sum of queues", (sum(lengths) ** 2 - sum(n * n for n in lengths)) / 2e9)
        law = reduce(np.convolve, laws, np.ones(1))
        return np.pad(law, (sum(loop.population for loop in whole), 0))

    def _tail(self, metric: Metric) -> float | None:
        site, stops = self._scenario.facts.site_of(metric.place), self._scenario.facts.stops_at(metric.place)
        if not site or metric.share:
            return None
        node = self._nodes[site]
        if metric.name == "service_level" and not site.has_line:
            return 1 - node.refused
        if site.speeds or site.servers == math.inf or not (in_order_of_arrival(site) and has_one_rate(site)):
            return None
        if (key := (metric.place, metric.name == "p_sojourn_over")) not in self._times:
            self._times[key] = node.time(stops, with_service=key[1])
        over = self._times[key].outlasts(metric.time)
        return (1 - node.refused) * (1 - over) if metric.name == "service_level" else over

    def _state(self, metric: Metric) -> float | None:
        """Fixing nₛ jobs at some stops, t in all, turns a node's F into Π(ρₛ^nₛ/nₛ!)·F⁽ᵗ⁾(the other work)."""
        facts = self._scenario.facts
        totals: dict[Site, int] = {}
        counts: dict[Stop, int] = {}
        for place, count in zip(metric.places, metric.counts, strict=True):
            if not (stops := facts.stops_at(place)):
                if count:
                    return 0.0
            elif place in self._scenario.nodes:
                totals[stops[0].site] = count
            elif len(stops) > 1:
                return None
            elif counts.setdefault(stops[0], count) != count:
                return 0.0
        log, fixed, replaced = 0.0, [0] * len(self.axes), {}
        for stop, count in counts.items():
            rate = self.closed.rates[self.axes[stop.loop]] if stop.loop else 1.0
            log += count * math.log(rate * self.work[stop.index]) - math.lgamma(count + 1)
            if stop.loop:
                fixed[self.axes[stop.loop]] += count
        for site in {*totals, *(stop.site for stop in counts)}:
            free = [stop for stop in site.stops if stop not in counts]
            taken = sum(counts.get(stop, 0) for stop in site.stops)
            room = sum(loop.population for loop in {stop.loop for stop in free} if loop)
            logs = _derivative(Weights(site, self._load(free)), taken, totals.get(site), room)
            if site in self._rows:
                replaced[self._rows[site]] = logs, self._demands(free) * self.closed.rates
            else:
                log += logs[0] - self._nodes[site].weights.log_closed(1)[0]
        return math.exp(log + (self.closed.log_probability(replaced, fixed) if replaced else 0.0))


def _derivative(weights: Weights, taken: int, total: int | None, room: int) -> Array:
    """The logarithms of the coefficients of F⁽ᵗ⁾(o + x) up to x^room, or of its term with `total` jobs."""
    if total is None:
        k = np.arange(room + 1)
        return weights.log_closed(taken + room + 1)[taken:] + gammaln(k + taken + 1) - gammaln(k + 1)
    if (rest := total - taken) < 0:
        return np.array([-math.inf])
    k = np.arange(min(room, rest) + 1)
    scale = weights.log_all(total) + math.lgamma(total + 1) - math.lgamma(rest + 1)
    return scale + log_choose(rest, k) + xlogy(rest - k, weights.load)

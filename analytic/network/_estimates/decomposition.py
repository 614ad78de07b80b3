"""The open classes by decomposition: each node is a birth-and-death queue, and the flows tie them together.

A job that is blocked counts as waiting at the node that blocks it, which so gains a place for each server
that feeds it. The time that it spends there lengthens the service at the node that it comes from.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from analytic._approximations import open_network
from analytic._arrays import Array
from analytic._budget import spend
from analytic._solution import SolverError
from analytic.network._conditions import is_lossy
from analytic.network._means import Means
from scenarios import Duration, Gamma, Network
from scenarios.internal import Site, Stop, flows, loses

_MOST_STEPS = 300


@dataclass
class _Queue:
    """One node. Rates are those of all its open stops together."""

    site: Site
    stops: list[Stop]
    refused: float = 0.0
    giving_up: float = 0.0
    """The share of the impatient jobs that do."""
    delay: float = 0.0
    """For how long a job that it blocks is held, averaged over all that come from other nodes."""
    push: float = 1.0
    """By how much those jobs must come faster while they can, to make up for the time when they cannot."""
    stay: float = 0.0
    """The mean sojourn over the mean time for which a job has its server."""
    waiting: float = 0.0
    is_overloaded: bool = False

    def update(self, free: float, held: float, work: float, impatience: float, impatient: float) -> float:
        """Jobs come at the rates `free`, which can be lost, and `held`. Returns the size of the change."""
        site, before = self.site, (self.refused, self.giving_up, self.delay / work)
        feeders = {by.site for stop in self.stops for by in stop.sources if site.stalls(by.site)}
        extra = sum(min(feeder.servers, feeder.capacity, 1000) for feeder in feeders)
        load, last = (free + held) * work, site.speed(math.inf)
        length = len(site.speeds) + min(site.servers, load + 10 * math.sqrt(load)) + 50
        if load < last:
            length += 30 / (1 - load / last)
        if impatience:
            bulk = (free + held) / impatience
            length = min(length if load < last else math.inf, length + bulk + 10 * math.sqrt(bulk))
        self.is_overloaded = load >= last and not impatience and site.capacity == math.inf
        room = site.capacity + extra
        length = room if load >= last and not impatience else min(length, room)
        n = np.arange(int(min(length, 2000 if self.is_overloaded else 2e5)) + 1)
        inside = np.minimum(n, site.capacity)
        line = np.maximum(inside - site.servers, 0) * (site.discipline != "ps")
        speeds = np.minimum(inside, site.servers)
        if site.speeds:
            speeds = np.array(site.speeds)[np.clip(inside, 1, len(site.speeds)).astype(int) - 1]
        births = free * (n < site.capacity) + held * self.push
        steps = np.log(np.maximum(births[:-1], 1e-300) / (speeds / work + impatience * line)[1:])
        probs = softmax(np.append(0, np.cumsum(steps)))
        admitted = births[:-1] @ probs[:-1]
        self.waiting, self.stay = line @ probs, inside @ probs / admitted / work
        self.refused += (probs[n >= site.capacity].sum() - self.refused) / 2
        giving_up = min(impatience * self.waiting / (admitted * impatient or 1), 1)
        self.giving_up += (giving_up - self.giving_up) / 2
        if held:
            self.push = min(1 / max(probs[:-1].sum(), 1e-3), 1.5 * self.push)
            self.delay += ((n - inside) @ probs / (held * self.push * probs[:-1].sum()) - self.delay) / 2
        return max(map(abs, np.subtract((self.refused, self.giving_up, self.delay / work), before)))


def decompose(scenario: Network) -> Means:
    """The means at the open stops, as if there were no closed ones.

    Raises:
        SolverError: A queue seems to grow for ever, or there are too many.
    """
    stops = scenario.facts.stops
    open_stops = {site: [stop for stop in site.stops if not stop.loop] for site in scenario.facts.sites}
    queues = {site: _Queue(site, own) for site, own in open_stops.items() if own}
    means = Means(*np.zeros((6, len(stops))))

    def passing(source: Stop, to: Stop) -> float:
        if source.loop:
            return 0.0
        kept = 1 - queues[source.site].giving_up * source.is_impatient
        return kept * (1 - queues[to.site].refused * loses(source, to)) * (1 - 1e-12)

    def holding(stop: Stop) -> float:
        return sum(p * queues[to.site].delay for to, p in stop.routes.items() if to.site.stalls(stop.site))

    outside, joining = np.array([stop.outside_rate for stop in stops]), scenario.facts.visits
    for _ in range(_MOST_STEPS if queues else 0):
        spend("a decomposition into single queues", 2e-4 * len(stops))
        for site, queue in queues.items():
            for stop in queue.stops:
                means.refused[stop.index] = queue.refused * is_lossy(site)
                means.abandoned[stop.index] = queue.giving_up * stop.is_impatient
        joining = flows(stops, outside * (1 - means.refused), passing)
        means.abandoned[:] *= joining
        means.served[:] = joining - means.abandoned
        change = 0.0
        for site, queue in queues.items():
            sent = [
                (by.site, means.served[by.index] * by.routes[to]) for to in queue.stops for by in to.sources
            ]
            held = sum(rate for source, rate in sent if site.stalls(source))
            free = sum(rate for source, rate in sent if not site.stalls(source))
            free += outside[_indices(queue.stops)].sum()
            mix = joining[_indices(queue.stops)] + 1e-300
            mix /= mix.sum()
            work = mix @ [stop.service.mean + holding(stop) for stop in queue.stops]
            rates = np.array(
                [stop.patience.rate if stop.patience and stop.is_impatient else 0 for stop in queue.stops]
            )
            change = max(
                change, queue.update(free + 1e-100, held, float(work), mix @ rates, mix[rates > 0].sum())
            )
        if change < 1e-7:
            break
    if full := [site.name for site, queue in queues.items() if queue.is_overloaded]:
        raise SolverError(f"the load of '{full[0]}' is estimated at 1 or more")
    waits = _general_waits(list(queues), joining)
    for site, queue in queues.items():
        own = _indices(queue.stops)
        means.blocked[own] = means.served[own] * [holding(stop) for stop in queue.stops]
        _share_out(queue, means, joining[own], waits.get(site))
    return means


def _indices(stops: Sequence[Stop]) -> list[int]:
    return [stop.index for stop in stops]


def _share_out(queue: _Queue, means: Means, joining: Array, wait: float | None) -> None:
    """Divide a node's jobs among its stops, as its discipline does at a single server."""
    site, own = queue.site, _indices(queue.stops)
    working = means.served[own] * [stop.service.mean for stop in queue.stops]
    holding = working + means.blocked[own] + 1e-300
    jobs = queue.stay * holding.sum() * joining.sum() / max(means.served[own].sum(), 1e-300)
    waiting = queue.waiting if wait is None else wait * joining.sum()
    weights = holding if site.discipline in ("ps", "lcfs") else joining + 1e-300
    if site.discipline == "priority":
        rank = np.array([stop.priority or 0 for stop in queue.stops])
        loads = holding / max(site.top_speed, holding.sum() * 1.001)
        weights = weights / (1 - (rank < rank[:, None]) @ loads) / (1 - (rank <= rank[:, None]) @ loads)
    line = waiting * weights / weights.sum()
    means.jobs[own] = line + (jobs - queue.waiting) * holding / holding.sum()
    means.waiting[own] = line + means.blocked[own]


def _general_waits(sites: Sequence[Site], joining: Array) -> dict[Site, float]:
    """The mean wait at the ordinary queues, from the variability of the times, with the classes merged."""
    ordinary = [
        site
        for site in sites
        if site.has_line
        and site.most == math.inf
        and not (site.speeds or site.holds or any(stop.loop or stop.is_impatient for stop in site.stops))
    ]
    if not ordinary:
        return {}
    spend("merging the classes", len(sites) ** 2 / 3e8, 8 * len(sites) ** 2)
    index, routing = {site: i for i, site in enumerate(sites)}, np.zeros((len(sites), len(sites)))
    outside, services, servers = [], list[Duration](), []
    for i, site in enumerate(sites):
        stops = [stop for stop in site.stops if not stop.loop]
        mix = joining[_indices(stops)] + 1e-300
        outside.append(_merged_gaps(stops))
        mean, square = (mix @ [stop.service.moment(k) for stop in stops] / mix.sum() for k in (1, 2))
        if site not in ordinary:  # it passes on what it gets, and does not itself queue
            services.append(_gamma(mean, 1))
        else:
            services.append(stops[0].service if len(stops) == 1 else _gamma(mean, square / mean**2 - 1))
        servers.append(site.servers if site in ordinary else math.inf)
        for stop, share in zip(stops, mix / mix.sum(), strict=True):
            for to, p in stop.routes.items():
                routing[i, index[to.site]] += share * p
    # Losses thin the routes, so that the flows are those found before.
    totals = np.array([joining[_indices([s for s in site.stops if not s.loop])].sum() for site in sites])
    inflow = totals @ routing + [gaps.rate if gaps else 0.0 for gaps in outside]
    kept = np.minimum(totals / np.maximum(inflow, 1e-300), 1)
    outside = [
        gaps if not gaps or share > 1 - 1e-9 else _gamma(gaps.mean / max(share, 1e-9), gaps.scv)
        for gaps, share in zip(outside, kept, strict=True)
    ]
    with suppress(SolverError):
        found = open_network(outside, services, servers, routing * kept)
        return {site: found[index[site]].wait for site in ordinary}
    return {}


def _merged_gaps(stops: Sequence[Stop]) -> Duration | None:
    """A renewal stream of single jobs whose counts vary as much as those of all the arrivals together."""
    streams = [stop for stop in stops if stop.gaps]
    if len(streams) == 1 and len(streams[0].batch) == 1:
        return streams[0].gaps
    rate = variance = 0.0
    for stop in streams:
        assert stop.gaps
        sizes = np.arange(1, len(stop.batch) + 1)
        mean, square = float(sizes @ stop.batch), float(sizes**2 @ stop.batch)
        rate += stop.outside_rate
        variance += stop.gaps.rate * (square + mean**2 * (stop.gaps.scv - 1))
    return _gamma(1 / rate, variance / rate) if rate else None


def _gamma(mean: float, scv: float) -> Gamma:
    return Gamma.model_validate({"mean": min(float(mean), 1e15), "scv": float(np.clip(scv, 1e-4, 1e5))})

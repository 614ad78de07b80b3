"""Whether a network can settle: the flows through its stops, its loads, and rings that can deadlock."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from scenarios._base.arrays import Array
from scenarios._base.errors import listed
from scenarios._network.stops import Site, Stop, reached
from scenarios._stability.traffic import TIE, finite_queue, flow


def flows(stops: Sequence[Stop], entering: Array, passing: Callable[[Stop, Stop], float]) -> Array:
    """The jobs per unit of time that join each stop, if a share `passing` of those sent on a route do."""
    links = [(to.index, stop.index, p * passing(stop, to)) for stop in stops for to, p in stop.routes.items()]
    rows, columns, probs = np.array(links).reshape(-1, 3).T
    into = sparse.csr_array((probs, (rows.astype(np.int32), columns.astype(np.int32))), [len(stops)] * 2)
    return flow(into, entering)


def nominal_flows(stops: Sequence[Stop]) -> Array:
    """The visits to each stop if no job is lost: per unit of time, or in a loop per cycle."""
    entering = np.array([1 / stop.cycles if stop.cycles else stop.outside_rate for stop in stops])
    kept = set(trapped(stops))  # only losses take jobs from these, so their visits are merely very many
    return flows(stops, entering, lambda stop, to: 0.0 if to.cycles else 1 - 1e-6 * (to in kept))


def trapped(stops: Sequence[Stop], leaks: Callable[[Stop], object] = lambda stop: False) -> list[Stop]:
    """The open stops from which no route leads out of the network, or to one that `leaks`."""
    free = set(reached([stop for stop in stops if stop.leaving or leaks(stop)], lambda stop: stop.sources))
    return [stop for stop in stops if not stop.loop and stop not in free]


def loses(source: Stop, to: Stop) -> bool:
    """Whether a job on this route can be lost. One that returns to its own node has kept its place."""
    return to.site.can_refuse and not to.site.blocks and to.site is not source.site


def overloads(sites: Sequence[Site], stops: Sequence[Stop]) -> Iterator[str]:
    """The queues that surely grow for ever. Behind losses of an unknown size, no load is sure."""
    if kept := trapped(stops, lambda stop: stop.is_impatient or any(loses(stop, to) for to in stop.routes)):
        yield (
            f"{kept[0].path}.routing: jobs arrive from outside, but none that reaches "
            f"{listed([stop.place for stop in kept])} can leave; let a routing sum to less than 1"
        )
        return
    entering = np.array([stop.outside_rate * _least_admitted(stop) for stop in stops])
    rates = flows(stops, entering, lambda stop, to: not (stop.loop or stop.is_impatient or loses(stop, to)))
    is_regular = all(_is_regular(stop) for stop in stops)
    for site in sites:
        work = {stop: rates[stop.index] * stop.service.mean for stop in site.stops if not stop.is_impatient}
        speed = site.speed(math.inf) if site.most == math.inf else site.top_speed
        load = math.fsum(work.values()) / speed
        if load > 1 + TIE or (load > 1 - TIE and site.most == math.inf and not is_regular):
            largest = sorted((stop for stop in work if work[stop]), key=work.__getitem__, reverse=True)
            shares = listed([f"class '{stop.job_class}' {work[stop] / speed:.6g}" for stop in largest])
            yield (
                f"nodes.{site.name}: the load is {load:.6g}{f' ({shares})' if largest[0].job_class else ''}, "
                "and must be below 1, or a queue grows for ever; "
                "lower an arrival_rate, shorten a service or add servers"
            )


def _least_admitted(stop: Stop) -> float:
    """The share of the arrivals from outside that surely find room. It is known for a lone M/M/c/K queue."""
    site = stop.site
    if not site.can_refuse or not stop.gaps:
        return 1.0
    is_plain = stop.gaps.is_exponential and stop.service.is_exponential and len(stop.batch) == 1
    if not is_plain or site.speeds or site.holds or stop.is_impatient or stop.sources or site.stops != [stop]:
        return 0.0
    servers = int(min(site.servers, site.capacity))
    return float(finite_queue(stop.gaps.rate * stop.service.mean, servers, int(site.capacity))[:-1].sum())


def _is_regular(stop: Stop) -> bool:
    """Whether nothing is random here, so that a load of exactly 1 builds no queue."""
    times = [time for time in (stop.service, stop.gaps) if time]
    return all(time.scv < 1e-14 for time in times) and 1.0 in stop.batch and set(stop.routes.values()) <= {1}


def ring(sites: Sequence[Site]) -> list[Site]:
    """Nodes that can all be full with each blocked by the next, or none.

    A ring needs as many jobs as its nodes hold, and an open class supplies any number.
    With several closed classes, all that visit these parts are taken to be able to fill it.
    """
    needs: dict[tuple[int, int], float] = {}
    for site in filter(_can_stay_full, sites):
        is_open = any(not stop.loop for stop in site.stops)
        for stop in site.stops:
            for to in stop.routes:
                if to.site.stalls(site):
                    closed_jobs = site.capacity if not is_open else 1 if stop.loop else 1e-9
                    key = site.index, to.site.index
                    needs[key] = min(needs.get(key, math.inf), closed_jobs)
    if not needs:
        return []
    starts, ends = np.array(list(needs), dtype=np.int32).T
    graph = sparse.csr_array((np.array(list(needs.values()), float), (starts, ends)), [len(sites)] * 2)
    group = csgraph.connected_components(graph, connection="strong")[1]
    for label in np.flatnonzero(np.bincount(group) > 1):
        members = np.flatnonzero(group == label).tolist()
        loops = {stop.loop for i in members for stop in sites[i].stops}
        jobs = sum(loop.population for loop in loops if loop) + 0.5
        among = sparse.csc_array(graph[members][:, members])
        for k in range(len(members)):
            needed, before = csgraph.dijkstra(among, indices=k, limit=jobs, return_predecessors=True)
            into = slice(among.indptr[k], among.indptr[k + 1])
            totals = needed[among.indices[into]] + among.data[into]
            if totals.min() < jobs:
                path = [among.indices[into][totals.argmin()]]
                while path[-1] != k:
                    path.append(before[path[-1]])
                return [sites[members[i]] for i in reversed(path)]
    return []


def _can_stay_full(site: Site) -> bool:
    """Jobs that give up make room, if every one that can wait has a patience."""
    return site.blocks and site.can_refuse and not all(stop.is_impatient for stop in site.stops)

"""The Bernoulli network, compiled. `sim.bernoulli` has the same rules in SimPy, and counts events alike."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from scenarios import Bernoulli, Metric
from scenarios.internal import final_servers
from sim._compiled.book import Book, Bookkeeper, change, end_visit, first_start, pass_time, set_down
from sim._compiled.calendar import new_calendar, schedule
from sim._compiled.jit import Record, Records, helper, inline, kernel, record
from sim._compiled.jobs import NOBODY, append, grown, is_short, new_pool, release, take
from sim._compiled.random import Chance, choose, exponential, happens
from sim._compiled.sources import Sources
from sim._engine import MOST_JOBS, Sums
from sim.bernoulli._starts import crowd, other_corner
from sim.bernoulli._sums import hazard, slot_seen, slot_sums, types_asked

OUTSIDE = UNMEASURED = -1

_NETWORK = record(
    ints="collide closed door kind lost_kind whole crowd corner observed collisions started", floats="now"
)
_STATION = record(
    ints="first last busy down failures servers first_capacity listed service uptime repair",
    floats="service_prob fail_hazard repair_hazard",
)
_TYPE = record(ints="first_stop population gauge admitted lost worked")
_JOB = record(ints="next stop ended next_ended", floats="entered arrived served slots")


class State(NamedTuple):
    network: Records
    stations: Records
    types: Records
    arrival_probs: NDArray[np.float64]
    capacities: NDArray[np.int64]
    """C(1), C(2), … of the stations that list them. Past its list, a station has up to `servers`."""
    stops: NDArray[np.int64]
    """The stations on each route, then OUTSIDE."""
    kinds: NDArray[np.int64]
    """The type whose route each of the stops is on."""
    working: NDArray[np.uint64]
    """A bit for each station with a job in service, so that a slot spends no time on the others."""
    jobs: Records
    """Entry 0 also heads the chain, by `next_ended`, of the jobs whose service ends in this slot."""
    calendar: Records
    """When each station next fails or is repaired."""
    chance: Chance
    book: Book


class Kernel:
    def __init__(self, scenario: Bernoulli, metrics: Sequence[Metric], seed: np.random.SeedSequence) -> None:
        self._scenario, self._metrics = scenario, metrics
        index, size, sources = scenario.facts.place_index, len(scenario.nodes), Sources()
        network = np.zeros(1, _NETWORK)
        network["collide"] = scenario.simultaneous == "collide"
        network["closed"], network["whole"] = scenario.facts.population > 0, len(index)
        asked = types_asked(scenario, metrics)
        network["observed"] = bool(asked) or any(metric.name == "service_level" for metric in metrics)
        network[["door", "kind"]] = sources.choice(), sources.choice(scenario.shares)

        stations, capacities = np.zeros(size, _STATION), list[int]()
        for station, node in zip(stations, scenario.nodes.values(), strict=True):
            listed = node.servers if isinstance(node.servers, tuple) else ()
            station["first_capacity"], station["listed"] = len(capacities), len(listed)
            capacities += listed
            station["servers"] = min(final_servers(node), 2 * MOST_JOBS)
            station["service"] = sources.choice()
            station["uptime"], station["repair"] = (
                sources.poisson(1 if node.fail_prob else 0) for _ in range(2)
            )
            station["service_prob"], station["fail_hazard"] = node.service_prob, hazard(node.fail_prob)
            station["repair_hazard"] = hazard(node.repair_prob or 0)
        network["lost_kind"] = sources.choice(
            scenario.shares
        )  # apart, as it is drawn only if types are measured

        routes = [[*(index[name] for name in kind.route), OUTSIDE] for kind in scenario.types.values()]
        types = np.zeros(len(routes), _TYPE)
        types["first_stop"][1:] = np.cumsum([len(route) for route in routes[:-1]])
        types["population"] = [kind.population or 0 for kind in scenario.types.values()]
        types["gauge"] = [index[name] if name in asked else UNMEASURED for name in scenario.types]

        self._keeper = Bookkeeper(scenario.places, metrics, nodes_fail=True)
        self._state = State(
            network,
            stations,
            types,
            np.array(scenario.arrival_probs, float),
            np.array(capacities, np.int64),
            np.fromiter(chain.from_iterable(routes), np.int64),
            np.repeat(np.arange(len(routes)), [len(route) for route in routes]),
            np.zeros(size // 64 + 1, np.uint64),
            new_pool(_JOB),
            new_calendar(size),
            sources.chance(seed, self._keeper.watch),
            self._keeper.book,
        )
        self._make_room(scenario.facts.population)

    def _make_room(self, jobs: int) -> None:
        while len(self._state.jobs) <= jobs:
            self._state = self._state._replace(jobs=grown(self._state.jobs))

    def start_loaded(self, jobs: int) -> None:
        if self._scenario.facts.population:
            self._state.network["corner"] = other_corner(self._scenario)
        else:
            self._state.network["crowd"] = jobs = crowd(self._scenario, jobs)
            self._make_room(jobs)

    def advance(self, events: int) -> None:
        while (events := _run(self._state, events)) > 0:
            self._state = self._state._replace(jobs=grown(self._state.jobs))

    def sums(self) -> Sums:
        network, types = self._state.network[0], self._state.types
        sums = self._keeper.sums(network["now"])
        return slot_sums(self._scenario, sums, types["admitted"], types["worked"], network["collisions"])

    def seen(self) -> dict[str, float]:
        types = self._state.types
        arrivals, failures = types["admitted"] + types["lost"], self._state.stations["failures"]
        return slot_seen(self._scenario, self._metrics, self.sums(), arrivals, failures)


@kernel
def _run(s: State, events: int) -> int:
    """Simulate slots until the events are done or the pool of jobs is short. Returns the events left."""
    network = s.network[0]
    if not network.started:
        network.started = True
        _begin(s)
    observed, whole = network.observed, s.book.gauges[network.whole]
    while events > 0 and not is_short(s.jobs):
        pass_time(s.book, 1.0)
        if observed:
            _observe_work(s, network.now)
        network.now += 1
        in_service, ended = _serve(s)
        events -= max(in_service, 1)
        population = min(whole.count, len(s.arrival_probs) - 1)
        arrives = happens(s.chance, network.door, s.arrival_probs[np.uint64(population)])
        collides = network.collide & (ended + arrives > 1)
        network.collisions += collides
        if (ended + arrives > 0) & (not collides):
            _move(s, ended, arrives, network.now)
        whole.lost += collides & arrives
        if observed:
            _observe_loss(s, collides & arrives)
        while s.calendar[1].time <= network.now:
            events -= 1
            _change_availability(s, s.calendar[1].slot, network.now)
    return events


@helper
def _begin(s: State) -> None:
    """Plan the first failures, and put in a closed network's jobs or a loaded start's."""
    network, kind = s.network[0], 0
    for here in range(len(s.stations)):
        _plan_change(s, here, 0.0)
    while network.crowd or (network.closed and kind < len(s.types)):
        if network.closed and s.types[kind].admitted == s.types[kind].population:
            kind += 1
            continue
        network.crowd -= 1 - network.closed
        index = _new_job(s, kind if network.closed else _new_type(s), 0.0)
        s.jobs[index].stop += network.corner
        _move_on(s, index, True, 0.0)


@inline
def _serve(s: State) -> tuple[int, int]:
    """Give each job in service a slot, by station and position. Returns how many, and how many end."""
    in_service, ended, last = 0, 0, NOBODY
    for word in range(len(s.working)):
        bits = s.working[word]
        while bits:
            station = s.stations[np.uint64(64 * word + np.int64(trailing_zeros(bits)))]
            bits &= bits - np.uint64(1)
            in_service += station.busy
            index = station.first
            for _ in range(station.busy):
                job = s.jobs[np.uint64(index)]
                job.slots += 1
                ends = happens(s.chance, station.service, station.service_prob)
                job.ended, s.jobs[np.uint64(last)].next_ended = ends, index
                last += (index - last) * ends  # a branch on a coin would be mispredicted
                ended += ends
                index = job.next
    return in_service, ended


@inline
def _move(s: State, ended: int, arrives: bool, now: float) -> None:
    """All finished jobs leave their stations, then join their next ones in order. The arrival is last."""
    index = NOBODY
    for _ in range(ended):
        index = s.jobs[np.uint64(index)].next_ended
        if s.jobs[np.uint64(index)].ended:
            _remove_finished(s, s.stops[np.uint64(s.jobs[np.uint64(index)].stop)], now)
    index = NOBODY
    for turn in range(ended + arrives):
        index = s.jobs[np.uint64(index)].next_ended if turn < ended else _new_job(s, _new_type(s), now)
        _move_on(s, index, turn == ended, now)


@inline
def _remove_finished(s: State, here: int, now: float) -> None:
    """Close the gaps that finished jobs leave in a queue."""
    station = s.stations[np.uint64(here)]
    index, ahead, removed = station.first, NOBODY, 0
    for _ in range(station.busy):
        job = s.jobs[np.uint64(index)]
        if job.ended:
            end_visit(s.book, here, now, job.arrived, job.slots)
            job.ended, job.served, removed = False, job.served + job.slots, removed + 1
            if ahead == NOBODY:
                station.first = job.next
            else:
                s.jobs[np.uint64(ahead)].next = job.next
            station.last = ahead if job.next == NOBODY else station.last
        else:
            ahead = index
        index = job.next
    _update(s, here, -removed, now)


@inline
def _new_type(s: State) -> int:
    return choose(s.chance, s.network[0].kind) if len(s.types) > 1 else 0


@inline
def _new_job(s: State, kind: int, now: float) -> int:
    index = take(s.jobs)
    job = s.jobs[np.uint64(index)]
    job.stop, job.entered, job.served = s.types[np.uint64(kind)].first_stop - 1, now, 0.0
    return index


@inline
def _move_on(s: State, index: int, is_new: bool, now: float) -> None:
    """Send a job to the next station on its route that is up, or out of an open network."""
    job = s.jobs[np.uint64(index)]
    while True:
        job.stop += 1
        here, kind = s.stops[np.uint64(job.stop)], s.kinds[np.uint64(job.stop)]
        if here != OUTSIDE:
            if not s.stations[np.uint64(here)].down:
                break
        elif is_new:
            _count_loss(s, kind)
            release(s.jobs, index)
            return
        else:
            _count_route_end(s, job, kind, now)
            if not s.network[0].closed:
                release(s.jobs, index)
                return
            job.stop, job.entered, job.served = s.types[np.uint64(kind)].first_stop - 1, now, 0.0
    if is_new:
        _count_entry(s, kind, now)
    job.arrived, job.slots = now, 0.0
    append(s.jobs, s.stations[np.uint64(here)], index)
    _update(s, here, 1, now)


@inline
def _update(s: State, here: int, added: int, now: float) -> None:
    """Count jobs into or out of a station, and find its busy positions."""
    station, gauge = s.stations[np.uint64(here)], s.book.gauges[np.uint64(here)]
    jobs = gauge.count + added
    station.busy = _capacity(s, station, jobs) * (1 - station.down)
    change(s.book, here, now, added, jobs - station.busy - gauge.waiting)
    word, bit = np.uint64(here >> 6), np.uint64(here & 63)
    s.working[word] = s.working[word] & ~(np.uint64(1) << bit) | np.uint64(station.busy > 0) << bit


@inline
def _capacity(s: State, station: Record, jobs: int) -> int:
    if station.listed > jobs > 0:
        return s.capacities[station.first_capacity + jobs - 1]
    return min(jobs, station.servers)


@helper
def _change_availability(s: State, here: int, now: float) -> None:
    station = s.stations[here]
    step = -1 if station.down else 1
    station.down += step
    station.failures += station.down
    set_down(s.book, here, now, step)
    _update(s, here, 0, now)
    _plan_change(s, here, now)


@inline
def _plan_change(s: State, here: int, now: float) -> None:
    """A station stays up or down for a geometric number of slots."""
    station = s.stations[here]
    if rate := station.repair_hazard if station.down else station.fail_hazard:
        time = exponential(s.chance, station.repair if station.down else station.uptime) / rate
        schedule(s.calendar, here, now + np.floor(time) + 1)


# The measuring of the whole network, and of the types that were asked about.


@inline
def _count_entry(s: State, kind: int, now: float) -> None:
    job_type = s.types[np.uint64(kind)]
    job_type.admitted += 1
    change(s.book, s.network[0].whole, now, 1, 0)
    if job_type.gauge != UNMEASURED:
        change(s.book, job_type.gauge, now, 1, 0)


@inline
def _count_loss(s: State, kind: int) -> None:
    job_type = s.types[np.uint64(kind)]
    job_type.lost += 1
    s.book.gauges[np.uint64(s.network[0].whole)].lost += 1
    if job_type.gauge != UNMEASURED:
        s.book.gauges[np.uint64(job_type.gauge)].lost += 1


@inline
def _count_route_end(s: State, job: Record, kind: int, now: float) -> None:
    """A job leaves, or in a closed network ends a round."""
    whole, own, step = s.network[0].whole, s.types[np.uint64(kind)].gauge, s.network[0].closed - 1
    change(s.book, whole, now, step, 0)
    end_visit(s.book, whole, now, job.entered, job.served)
    if own != UNMEASURED:
        change(s.book, own, now, step, 0)
        end_visit(s.book, own, now, job.entered, job.served)


@helper
def _observe_loss(s: State, is_lost: bool) -> None:
    """Give a type to an arrival that has collided."""
    if is_lost:
        kind = choose(s.chance, s.network[0].lost_kind)
        gauge = s.types[np.uint64(kind)].gauge
        if gauge != UNMEASURED:
            s.book.gauges[np.uint64(gauge)].lost += 1


@helper
def _observe_work(s: State, now: float) -> None:
    """Before a slot: which types it will serve, and whose service begins."""
    for here in range(len(s.stations)):
        index = s.stations[here].first
        for _ in range(s.stations[here].busy):
            job, job_type = s.jobs[index], s.types[s.kinds[s.jobs[index].stop]]
            job_type.worked += job_type.gauge != UNMEASURED
            if not job.slots:
                first_start(s.book, here, now, job.arrived)
                for gauge in (s.network[0].whole, job_type.gauge):
                    if gauge != UNMEASURED and not job.served:
                        first_start(s.book, gauge, now, job.entered)
            index = job.next

"""The times of one job, by following it through the chain from the moment at which it comes to a place."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Mask, Sparse, poisson_bound
from analytic._budget import spend
from analytic.markov._sparse import factorise
from analytic.network._conditions import in_order_of_arrival
from analytic.network._markov.moves import GIVES_UP, JOINS, LEAVES, Log, Moves, State
from analytic.network._markov.search import SECONDS_PER_ARC, SECONDS_PER_STATE, Search
from analytic.network._means import begins_visit, visited
from analytic.network._tails import Steps
from scenarios import Network


class Tagged:
    """The chain with one more mark, on a job that is visiting `place`."""

    def __init__(self, scenario: Network, moves: Moves, place: str | None) -> None:
        self._scenario, self._moves, self._place = scenario, moves, place
        self._stops, site = set(visited(scenario, place)), scenario.facts.site_of(place)
        is_simple = site and in_order_of_arrival(site) and not (site.speeds or site.holds)
        self._line = moves.row[site] if site and is_simple else None
        """The node, if nothing matters there but the jobs ahead."""
        self._search = Search(moves, self._step)
        self._entries: dict[State, list[tuple[float, int]]] = {}

    def _step(self, state: State) -> Iterator[tuple[float, State, Log]]:
        """The moves, of which one that ends the visit leads nowhere new."""
        for rate, after, log in (self._moves.of if self._line is None else self._moves.of_line)(state):
            own = tuple(entry for entry in log if entry.is_tagged)
            yield rate, after if self._stays(own) else state, own

    def _new_visits(self, log: Log) -> list[float]:
        """For each job that joins a node in a move, the probability that it begins a visit to the place."""
        return [
            (entry.stop in self._stops)
            * (begins_visit(self._scenario, self._place, entry.source, entry.stop) if entry.source else 1.0)
            for entry in log
            if entry.kind == JOINS
        ]

    def _entered(self, state: State) -> list[tuple[float, int]]:
        """The rate at which a visit begins in a state, by the state with that job tagged."""
        if state not in self._entries:
            found, tag, most, arcs = [], 0, 1, 0
            while (tag := tag + 1) <= most:
                for rate, after, log in self._moves.of(state, tag):
                    shares, arcs = self._new_visits(log), arcs + 1
                    most = max(most, len(shares))
                    if tag <= len(shares) and shares[tag - 1]:
                        if self._line is not None:
                            after = self._moves.line_alone(self._line, after[0][self._line])
                        found.append((rate * shares[tag - 1], self._search.number(after)))
            spend("following a job through its chain", 2 * SECONDS_PER_ARC * arcs)
            self._entries[state] = found
        return self._entries[state]

    def _stays(self, own: Log) -> float:
        """The probability that the tagged job's visit goes on through a move in which this happens to it."""
        if not any(entry.kind == LEAVES for entry in own):
            return 1.0
        joins = [entry for entry in own if entry.kind == JOINS]
        return 1 - self._new_visits(own)[0] if joins and joins[0].stop in self._stops else 0.0

    def _status(self, number: int) -> tuple[bool, bool]:
        """Whether the tagged job is in service, and whether its service has started."""
        for node, local in zip(self._moves.nodes, self._search.states[number][0], strict=True):
            for part, runs in enumerate(node.states[local]):
                for job, _ in runs:
                    if job.is_tagged:
                        return part == 0, job.has_started
        raise AssertionError("the tagged job is gone")

    def seconds(self, states: int, jobs: float) -> float:
        """About what `chain` will take, for so many states with so many jobs at the place on average."""
        each = SECONDS_PER_STATE + SECONDS_PER_ARC * (1 + len(self._moves.stops))
        sites = [stop.site for stop in self._stops]
        is_mixed = all(site.discipline == "ps" or site.most <= site.servers for site in sites)
        marks = 0 if self._line is not None else 2 * len(sites) if is_mixed else max(jobs, 1)
        return each * (2 * (states - len(self._entries)) + max(states * marks - len(self._search.states), 0))

    def chain(self, states: Sequence[State], prices: Sequence[float]) -> "TaggedChain":
        """The visits that begin in one of `states`, followed until they end or pass the edge."""
        entries = [(i, rate, number) for i, s in enumerate(states) for rate, number in self._entered(s)]
        rows, rates, numbers = (np.array(column) for column in zip(*entries, strict=True))
        found = self._search.within(numbers.tolist(), prices if self._line is None else [])
        size = len(found.numbers)
        position = dict(zip(found.numbers.tolist(), range(size), strict=True))
        columns = [position[number] for number in numbers.tolist()]
        logs = list(self._search.logs)
        stays = np.array([self._stays(log) for log in logs])[found.logs]
        quits = np.array([any(e.kind == GIVES_UP for e in log) for log in logs])[found.logs]
        ends = np.column_stack([found.ends, np.where(quits, size + 2, size + 1)]).ravel()
        weights = (found.rates[:, None] * np.column_stack([stays, 1 - stays])).ravel()
        arcs = sparse.csr_array((weights, (found.starts.repeat(2), ends)), (size, size + 3))
        serving, started = np.array([self._status(number) for number in found.numbers]).T
        entering = sparse.csr_array((rates, (rows, columns)), (len(states), size))
        return TaggedChain(entering, arcs, serving, started)


class TaggedChain:
    """`arcs` has three more columns: for passing the edge, for a visit's end, and for giving up."""

    def __init__(self, entering: Sparse, arcs: Sparse, serving: Mask, started: Mask) -> None:
        self._entering, self._arcs, self._serving, self._started = entering, arcs, serving, started

    def clock(self, kind: str, probs: Array) -> "Clock":
        """The "sojourn", the "wait", or the time until the first "start", under the steady state `probs`."""
        start = probs @ self._entering
        timed = {"sojourn": np.ones_like(self._serving), "wait": ~self._serving, "start": ~self._started}
        return Clock(self._arcs, start / start.sum(), timed[kind], kind)


class Clock:
    """The time spent in the `timed` states, by uniformisation, which only adds and multiplies.

    The other states end a time until the "start". A "wait" passes through them in no time.
    """

    def __init__(self, arcs: Sparse, start: Array, timed: Mask, kind: str) -> None:
        out = arcs.sum(axis=1)
        self._rate = 1.02 * float(out[timed].max(initial=0)) or 1.0
        pace = np.where(timed, self._rate, out)
        step = sparse.diags_array(1 / pace) @ arcs + sparse.diags_array(1 - out / pace, shape=arcs.shape)
        self._timed, self._others = np.flatnonzero(timed), np.flatnonzero(~timed)
        self._step, self._through = sparse.csr_array(step[self._timed].T), None
        self._seconds = 2e-5 + 1e-8 * arcs.nnz
        if kind == "wait" and len(self._others):
            rows = step[self._others]
            among = sparse.eye_array(len(self._others)) - rows[:, self._others]
            spend("following a job through its chain", 2e-6 * among.nnz * math.log2(among.nnz + 1))
            self._through = factorise(among.T), sparse.csr_array(rows.T)
            self._seconds = 3 * self._seconds + 2e-7 * among.nnz
        self._fails = kind == "start"
        """Whether a job that gives up outlasts every time."""
        self._gone = np.zeros(3)
        self._beyond: list[float] = []
        self._unknown: list[float] = []
        self._take(np.pad(start, (0, 3)))

    def _take(self, probs: Array) -> None:
        if self._through:
            solve, onward = self._through
            probs = probs + onward @ solve(probs[self._others])
        self._probs = probs[self._timed]
        self._gone += probs[-3:]
        self._beyond.append(self._probs.sum() + self._fails * self._gone[2])
        self._unknown.append(self._gone[0])

    def outlasts(self, time: float) -> tuple[float, float]:
        """The probability, and a bound on what the edge hides of it."""
        needed = poisson_bound(self._rate * time)
        while len(self._beyond) < needed and self._probs.sum() > 1e-20:
            spend("the tail of a time in its chain", 50 * self._seconds)
            for _ in range(50):
                self._take(self._step @ self._probs)
        floor = self._fails * self._gone[2]
        over = floor + Steps(self._rate, np.array(self._beyond) - floor).outlasts(time)
        hidden = self._unknown[int(min(needed, len(self._unknown) - 1))]
        return over, hidden + 1e-15 * len(self._beyond) * over

"""List the states that a chain can reach within a truncation, keeping what was found for the next one."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import getitem

import numpy as np

from analytic._arrays import Array, Indices
from analytic._budget import spend
from analytic.network._markov.moves import Log, Moves, State, Step

SECONDS_PER_ARC = 6e-6
SECONDS_PER_STATE = 1.5e-5
SECONDS_PER_LOCAL = 6e-5
"""For each state of a single node, also one that a move only passes through."""
BYTES_PER_STATE = 1500
_BETWEEN_BOOKINGS = 2000


@dataclass(frozen=True)
class Found:
    """Some states by their numbers in the search, and their arcs by positions among those states."""

    numbers: Indices
    starts: Indices
    ends: Indices
    """`len(numbers)` for an arc that leads beyond the edge."""
    rates: Array
    logs: Indices


class Search:
    def __init__(self, moves: Moves, step: Step) -> None:
        self._moves, self._step = moves, step
        self.states: list[State] = []
        self.logs: dict[Log, int] = {}
        self._numbers: dict[State, int] = {}
        self._arcs: dict[int, slice] = {}
        self._ends, self._rates, self._log_numbers = array("q"), array("d"), array("q")
        self._open: list[list[int]] = [[] for _ in moves.nodes]
        """The open jobs in each state of each node."""
        self._booked = self._booked_arcs = self._booked_locals = 0

    def number(self, state: State) -> int:
        if (number := self._numbers.setdefault(state, len(self.states))) == len(self.states):
            self.states.append(state)
        return number

    def levels(self, number: int) -> list[int]:
        """The open jobs at each node."""
        try:
            return list(map(getitem, self._open, self.states[number][0]))
        except IndexError:
            stops = self._moves.stops
            for known, node in zip(self._open, self._moves.nodes, strict=True):
                for local in node.states[len(known) :]:
                    known.append(sum(n for runs in local for job, n in runs if not stops[job.stop].loop))
            return self.levels(number)

    def within(self, firsts: Iterable[int], prices: Sequence[float]) -> Found:
        """What can be reached from `firsts` through states with Σ levelᵢ·priceᵢ ≤ 1."""
        order = list(dict.fromkeys(firsts))
        seen, is_cut = set(order), any(prices)
        for number in order:
            for end in self._ends[self._arcs.get(number) or self._expand(number)]:
                if end not in seen:
                    seen.add(end)
                    if not is_cut or sum(map(float.__mul__, prices, self.levels(end))) <= 1 + 1e-9:
                        order.append(end)
        self._book()
        spend("the states of its chain", 5e-6 * len(order))
        position = np.full(len(self.states), len(order))
        position[order] = np.arange(len(order))
        first, last = np.array([(self._arcs[n].start, self._arcs[n].stop) for n in order]).reshape(-1, 2).T
        counts = last - first
        arcs = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
        ends, rates, logs = (
            np.array(column)[arcs] for column in (self._ends, self._rates, self._log_numbers)
        )
        return Found(np.array(order), np.repeat(np.arange(len(order)), counts), position[ends], rates, logs)

    def _expand(self, number: int) -> slice:
        first, logs = len(self._ends), self.logs
        for rate, after, log in self._step(self.states[number]):
            self._ends.append(self.number(after))
            self._rates.append(rate)
            self._log_numbers.append(logs.setdefault(log, len(logs)))
        self._arcs[number] = arcs = slice(first, len(self._ends))
        if arcs.stop > self._booked_arcs + _BETWEEN_BOOKINGS:
            self._book()
        return arcs

    def _book(self) -> None:
        """The size was estimated beforehand, but only roughly."""
        states, arcs = len(self.states), len(self._ends)
        local = sum(len(node.states) for node in self._moves.nodes)
        seconds = (states - self._booked) * SECONDS_PER_STATE + (arcs - self._booked_arcs) * SECONDS_PER_ARC
        seconds += (local - self._booked_locals) * SECONDS_PER_LOCAL
        self._booked, self._booked_arcs, self._booked_locals = states, arcs, local
        spend("the search for the states of its chain", seconds, (states + local) * BYTES_PER_STATE)

"""The rules of a finite fleet with exponential repairs, as moves between lists of parts.

A state lists the parts in the shop, one byte for the class of each, in the order in which they get a server.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from analytic._arrays import Array
from analytic._solution import SolverError
from scenarios import Priority

State = bytes
SECONDS_PER_MOVE = 4e-6


class Shop:
    """The repair shop, with the classes of the given lines."""

    def __init__(self, scenario: Priority, lines: Sequence[Sequence[str]]) -> None:
        self.names = [name for line in lines for name in line]
        if len(self.names) > 64:
            raise SolverError(f"{len(self.names)} classes have too many states")
        classes = [scenario.classes[name] for name in self.names]
        self.servers, self.preempts = scenario.servers, scenario.facts.preempts
        self.ranks = [rank for rank, line in enumerate(lines) for _ in line]
        self.repair_rates = [job_class.service.rate for job_class in classes]
        self._full_rates = [job_class.outside_rate for job_class in classes]
        self._places = [job_class.redundancy * (scenario.machines or 0) for job_class in classes]
        self.parts = [c.stock + places for c, places in zip(classes, self._places, strict=True)]
        """How many parts of each class there are in all."""

    def failure_rate(self, kind: int, in_shop: int) -> float:
        """The full rate, times the share of the fleet's places for this part that are filled."""
        return self._full_rates[kind] * min((self.parts[kind] - in_shop) / self._places[kind], 1)

    def failure_rates(self, kind: int, in_shop: Array) -> Array:
        return self._full_rates[kind] * np.clip((self.parts[kind] - in_shop) / self._places[kind], 0, 1)

    def moves(self, state: State, failing: int) -> Iterator[tuple[State, float]]:
        """Where each repair leads, and each failure of the first `failing` classes; and at what rate."""
        for kind in range(failing):
            if (rate := self.failure_rate(kind, state.count(kind))) > 0:
                yield self.joined(state, kind), rate
        for place, kind in enumerate(served := state[: self.servers]):
            if not place or served[place - 1] != kind:  # the first of a run stands for all of it
                run = len(served) - place - len(served[place:].lstrip(bytes([kind])))
                yield self._tidied(state[:place] + state[place + 1 :]), run * self.repair_rates[kind]

    def joined(self, state: State, kind: int) -> State:
        safe = 0 if self.preempts else min(self.servers, len(state))
        place = bisect_right(state, self.ranks[kind], safe, key=self.ranks.__getitem__)
        return self._tidied(state[:place] + bytes([kind]) + state[place:])

    def _tidied(self, state: State) -> State:
        """The order among parts that nothing can take from their servers is of no account."""
        safe = self.servers
        if self.preempts:
            safe = bisect_right(state, 0, 0, min(safe, len(state)), key=self.ranks.__getitem__)
        return bytes(sorted(state[:safe])) + state[safe:] if safe > 1 else state

    def count_states(self, kinds: int) -> float:
        """About how many states there are in which only the first `kinds` classes wait."""
        count = 1.0
        for rank in set(self.ranks[:kinds]):
            parts = [self.parts[kind] for kind in range(kinds) if self.ranks[kind] == rank]
            # In a shared line, the orders of all the parts are a fair share of all orders of some of them.
            orders = math.lgamma(sum(parts) + 1) - sum(math.lgamma(each + 1) for each in parts)
            count *= parts[0] + 1 if len(parts) == 1 else 4 * math.exp(min(orders, 100))
        if not self.preempts:
            count *= math.comb(min(self.servers, sum(self.parts)) + len(self.parts) - 1, len(self.parts) - 1)
        if kinds < len(self.parts):  # the last class can still be in service
            few = min(self.servers, self.parts[-1])
            count += math.comb(few + kinds + 1, kinds + 1) if kinds else few
        return min(count, 1e100)

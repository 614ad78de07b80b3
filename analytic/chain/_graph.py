"""A chain's arcs as arrays, over numbered states."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analytic._arrays import Array, Indices, Mask, tail_sums
from analytic._solution import SolverError
from analytic.markov._decomposition import Blocks
from scenarios import Arc
from scenarios.internal import reachable

_ARC = np.dtype(
    [("source", int), ("target", int), ("rate", float), ("jump", int), ("g", float), ("floor", int)]
)
_MOST_ARCS = 1_000_000
_MOST_PHASES = 2_000


@dataclass(frozen=True)
class Graph:
    """The boundary states come first, and then the phases."""

    names: tuple[str, ...]
    first: int
    """The number of the first phase."""
    arcs: NDArray[Any]
    """Of positive rate. Only an arc that can end below level 1 has a floor; the others have −1."""
    carried: tuple[int, ...] = ()
    """The phase that each transit phase leads to. They are numbered after the named states."""

    @classmethod
    def of(cls, boundary: Sequence[str], phases: Sequence[str], arcs: Sequence[Arc], start: str) -> "Graph":
        """The part of a chain that `start` leads to."""
        names = (*boundary, *phases)
        index = {name: i for i, name in enumerate(names)}
        rows = [
            (index[a.from_], index[a.to], a.rate, a.jump, a.geometric, index[a.floor] if a.floor else -1)
            for a in arcs
            if a.rate
        ]
        table = np.array(rows, dtype=_ARC)
        table["floor"][table["jump"] + (table["source"] >= len(boundary)) >= 1] = -1
        kept = reachable(cls(names, len(boundary), table).paths(), np.arange(len(names)) == index[start])
        table, numbers = table[kept[table["source"]]], np.append(np.cumsum(kept) - 1, -1)
        for column in ("source", "target", "floor"):
            table[column] = numbers[table[column]]
        return cls(tuple(names[i] for i in np.flatnonzero(kept)), int(kept[: len(boundary)].sum()), table)

    @property
    def size(self) -> int:
        """The number of phases."""
        return len(self.names) + len(self.carried) - self.first

    @property
    def shown(self) -> int:
        """The number of phases in which time passes."""
        return len(self.names) - self.first

    @property
    def span(self) -> int:
        """How many levels the longest jumps up and down cover together, with the level they start from."""
        return int(self.arcs["jump"].max(initial=1) - self.arcs["jump"].min(initial=-1)) + 1

    def paths(self) -> Array:
        """1 from each state to those that an arc can take it to."""
        paths = np.zeros((self.first + self.size,) * 2)
        floored = self.arcs[self.arcs["floor"] >= 0]
        paths[self.arcs["source"], self.arcs["target"]] = paths[floored["source"], floored["floor"]] = 1
        return paths

    def bounded(self) -> "Graph":
        """The same chain with no geometric jumps.

        Such a jump lands in a transit phase, which goes on up a level with probability g and otherwise
        stops. Leaving out the time spent there sums the jump exactly: in G, to (1 − g)·(I − gG)⁻¹.
        """
        geometric = self.arcs[self.arcs["g"] > 0]
        kinds = dict.fromkeys(geometric[["target", "g"]].tolist())
        if self.size + len(kinds) > _MOST_PHASES or np.maximum(-geometric["jump"], 0).sum() > _MOST_ARCS:
            raise SolverError("the chain has too many kinds of geometric jumps; let arcs share their g")
        transit = {kind: len(self.names) + i for i, kind in enumerate(kinds)}
        rows = np.array(list(self._in_transit(geometric, transit)), dtype=_ARC)
        arcs = np.concatenate([self.arcs[self.arcs["g"] == 0], rows[rows["rate"] > 0]])
        return replace(self, arcs=arcs, carried=tuple(target for target, _ in transit))

    def _in_transit(
        self, arcs: NDArray[Any], transit: dict[tuple[int, float], int]
    ) -> Iterator[tuple[Any, ...]]:
        pace = self.arcs["rate"].max()
        for (target, g), phase in transit.items():
            yield phase, phase, pace * g, 1, 0, -1
            yield phase, target, pace * (1 - g), 0, 0, -1
        for source, target, rate, jump, g, floor in arcs.tolist():
            safe = max(jump, int(source < self.first))  # from here on the jump cannot end on the floor
            for k in range(safe - jump):
                yield source, target, rate * (1 - g) * g**k, jump + k, 0, floor
            yield source, transit[target, g], rate * g ** (safe - jump), safe, 0, -1

    def stepwise(self) -> "Graph":
        """A bounded graph with each climb cut into single steps, which further transit phases count off."""
        arcs, longest = self.arcs.copy(), np.zeros(self.first + self.size, dtype=int)
        np.maximum.at(longest, arcs["target"], arcs["jump"] - 1)
        # The counter numbered starts[target] + k has k + 1 levels still to go.
        starts = len(longest) + np.cumsum(longest) - longest
        targets = np.repeat(np.arange(len(longest)), longest)
        steps = np.zeros(len(targets), dtype=_ARC)
        steps["source"] = len(longest) + np.arange(len(targets))
        steps["target"] = np.where(steps["source"] == starts[targets], targets, steps["source"] - 1)
        steps["rate"], steps["jump"], steps["floor"] = arcs["rate"].max(), 1, -1
        long = arcs["jump"] > 1
        arcs["target"][long] = starts[arcs["target"][long]] + arcs["jump"][long] - 2
        arcs["jump"][long] = 1
        return replace(self, arcs=np.concatenate([arcs, steps]), carried=(*self.carried, *targets.tolist()))

    def blocks(self) -> Blocks:
        """The blocks of a bounded graph."""
        source, target, rate, jump, floor = (
            self.arcs[c] for c in ("source", "target", "rate", "jump", "floor")
        )
        first, size = self.first, self.size
        from_phase, to_phase = source >= first, target >= first
        drop, rise = -jump[from_phase].min(initial=-1), jump[from_phase].max(initial=1)

        def gather(where: Mask, shape: tuple[int, ...], *index: Indices) -> Array:
            total = np.zeros(shape)
            np.add.at(total, tuple(axis[where] for axis in index), rate[where])
            return total

        i, j = source - first, target - first
        moves = gather(from_phase & to_phase, (drop + 1 + rise, size, size), jump + drop, i, j)
        np.fill_diagonal(moves[drop], 0)
        floors = gather(from_phase & (floor >= 0), (drop, size, first), -jump - 1, i, floor)
        enters = ~from_phase & (jump > 0)
        return Blocks(
            boundary=gather(~from_phase & ~enters, (first, first), source, np.where(to_phase, floor, target)),
            entries=gather(enters, (jump[enters].max(initial=1), first, size), jump - 1, source, j),
            down=moves[drop - 1 :: -1],
            local=moves[drop],
            up=moves[drop + 1 :],
            floors=tail_sums(floors),
            crashes=gather(from_phase & ~to_phase, (size, first), i, target),
        )

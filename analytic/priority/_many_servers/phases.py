"""The finite part of the state on several servers, and its transition rates.

A phase lists the jobs whose kind is known: those in service and then, under preemption, those of a shared
line that were put aside. All other jobs wait in a queue that is a mere count, as the kind of each can be
drawn when it starts. Kinds are numbered by priority, and a phase is sorted by line, oldest job first.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analytic._arrays import Array
from analytic._budget import spend
from analytic.priority._queue import Kind, Queue

Phase = tuple[tuple[int, int], ...]
"""Runs of jobs, as (kind, how many)."""


@dataclass(frozen=True)
class Layout:
    """A queue without the choice of what to count, so that several questions can share one solution."""

    means: tuple[float, ...]
    """The mean service time of each kind."""
    lines: tuple[tuple[tuple[int, float], ...], ...]
    """In each line, the kinds and their arrival rates."""
    servers: int
    preemptive: bool

    def fewest(self, lines: int) -> float:
        """At least so many phases have every server busy with jobs of the first lines."""
        kinds = len({kind for line in self.lines[: lines if self.preemptive else None] for kind, _ in line})
        return float(min(math.comb(kinds - 1 + self.servers, self.servers), 10**30))

    @property
    def seconds_per_phase(self) -> float:
        arrivals = sum(map(len, self.lines))
        return 1.5e-5 * (arrivals + min(len(self.means), self.servers) * 2)

    @property
    def described(self) -> str:
        return f"the chain of {len(self.means)} kinds of job on {self.servers:,} servers"


def layout_of(queue: Queue) -> tuple[Layout, list[Kind]]:
    """The layout, and what each of its kinds stands for. Without preemption, lines can share a kind."""
    numbers: dict[tuple[int, Kind], int] = {}
    lines = tuple(
        tuple(
            (numbers.setdefault((rank * queue.preemptive, k), len(numbers)), rate) for k, rate in line.items()
        )
        for rank, line in enumerate(queue.lines)
    )
    kinds = [kind for _, kind in numbers]
    return Layout(tuple(kind.mean for kind in kinds), lines, queue.servers, queue.preemptive), kinds


class Phases:
    """All phases by their number of busy servers, and the rates of each sort of move between them.

    With every server busy, a move is for some line one of: "join" its queue, "start" a job from its
    queue, or "swap" one of its jobs between a server and the side. The others are "fill" and "free", and
    "fill from above" is the part of "fill" that is not due to the last line.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout, self._servers = layout, layout.servers
        self._rank = {kind: r * layout.preemptive for r, line in enumerate(layout.lines) for kind, _ in line}
        self.levels: list[list[Phase]] = [[] for _ in range(layout.servers + 1)]
        self._moves: dict[tuple[str, int], list[tuple[Phase, Phase, float]]] = defaultdict(list)
        found: set[Phase] = {()}
        pending: list[Phase] = [()]
        for listed, phase in enumerate(pending):
            self.levels[min(_size(phase), layout.servers)].append(phase)
            if listed % 100 == 99:  # the order within shared lines adds phases that `fewest` does not count
                full = float(len(self.levels[-1]))
                spend(layout.described, 100 * layout.seconds_per_phase + full**2 / 2e7, 2000 * full**2)
            for move, number, target, rate in (*self._arrivals(phase), *self._completions(phase)):
                self._moves[move, number].append((phase, target, rate))
                if target not in found:
                    found.add(target)
                    pending.append(target)
        self.levels[-1].sort(key=self._lowest_served)

    def size(self, line: int) -> int:
        """How many of the phases with every server busy can go with a queue in this line; they are first."""
        return sum(self._lowest_served(phase) <= line for phase in self.levels[-1])

    def rates(self, move: str, number: int) -> Array:
        """The matrix of a move: `number` is its line, or the busy servers before "fill" and "free"."""
        if move.startswith(("fill", "free")):
            shape = len(self.levels[number]), len(self.levels[number + (-1 if move == "free" else 1)])
        else:
            shape = self.size(number), self.size(number)
        matrix = np.zeros(shape)
        for source, target, rate in self._moves[move, number]:
            matrix[self._index[source], self._index[target]] += rate
        return matrix

    def counts(self, level: int) -> tuple[Array, Array]:
        """For each phase with so many busy servers, the jobs of each kind in service and put aside."""
        counts = np.zeros((2, len(self.levels[level]), len(self._layout.means)))
        for row, phase in enumerate(self.levels[level]):
            for (kind, jobs), served in zip(phase, self._served(phase), strict=True):
                counts[:, row, kind] += served, jobs - served
        return counts[0], counts[1]

    @cached_property
    def _index(self) -> dict[Phase, int]:
        return {phase: i for level in self.levels for i, phase in enumerate(level)}

    def _arrivals(self, phase: Phase) -> Iterator[tuple[str, int, Phase, float]]:
        for rank, line in enumerate(self._layout.lines):
            for kind, rate in line:
                if _size(phase) < self._servers:
                    yield "fill", _size(phase), self._with(phase, kind), rate
                    if rank < len(self._layout.lines) - 1:
                        yield "fill from above", _size(phase), self._with(phase, kind), rate
                elif rank >= (lowest := self._lowest_served(phase)):
                    yield "join", rank, phase, rate
                elif len(self._layout.lines[lowest]) > 1:
                    yield "swap", lowest, self._with(phase, kind), rate
                else:
                    run = next(i for i, (other, _) in enumerate(phase) if self._rank[other] == lowest)
                    yield "join", lowest, self._with(_without(phase, run), kind), rate

    def _completions(self, phase: Phase) -> Iterator[tuple[str, int, Phase, float]]:
        for run, served in enumerate(filter(None, self._served(phase))):
            rest, rate = _without(phase, run), served / self._layout.means[phase[run][0]]
            aside = len(self._layout.lines)
            if _size(rest) < self._servers:
                yield "free", _size(phase), rest, rate
            else:
                aside = self._lowest_served(rest)
                yield "swap", aside, rest, rate
            if _size(phase) >= self._servers:
                for rank in range(self._lowest_served(phase), aside):
                    line = self._layout.lines[rank]
                    total = sum(share for _, share in line)
                    for kind, share in line:
                        yield "start", rank, self._with(rest, kind), rate * share / total

    def _served(self, phase: Phase) -> Iterator[int]:
        free = self._servers
        for _, jobs in phase:
            yield min(jobs, free)
            free -= min(jobs, free)

    def _lowest_served(self, phase: Phase) -> int:
        """The lowest line that an arrival could preempt, or 0."""
        runs = zip(phase, self._served(phase), strict=True)
        return max(self._rank[kind] for (kind, _), served in runs if served)

    def _with(self, phase: Phase, kind: int) -> Phase:
        # Age matters only in a line that can be preempted.
        runs = sorted(
            (*phase, (kind, 1)), key=lambda run: (self._rank[run[0]], 0 if self._rank[run[0]] else run[0])
        )
        return _joined(runs)


def _size(phase: Phase) -> int:
    return sum(jobs for _, jobs in phase)


def _without(phase: Phase, run: int) -> Phase:
    return _joined([(kind, jobs - (i == run)) for i, (kind, jobs) in enumerate(phase)])


def _joined(runs: list[tuple[int, int]]) -> Phase:
    phase: list[tuple[int, int]] = []
    for kind, jobs in runs:
        if phase and phase[-1][0] == kind:
            phase[-1] = kind, phase[-1][1] + jobs
        elif jobs:
            phase.append((kind, jobs))
    return tuple(phase)

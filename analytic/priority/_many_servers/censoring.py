"""Several servers: take the queues out of the chain one by one, from the highest (Section 5 of the paper).

With the queues above line l taken out, the chain is of M/G/1 type in the queue of line l. Lower queues only
grow meanwhile, by Poisson arrivals, so the paper's nested blocks collapse into power series in one variable
x that counts all their arrivals together. That keeps the work polynomial in the number of lines.

Let U(y) hold the rates of the excursions through higher queues, where y counts the arrivals in or below
line l, of which a share a is in it. With A, C the rates of joining and leaving the queue, and T of any move,

    G = (T − λ_below·x − H)⁻¹·C,    H = A·G + U(aG + (1 − a)x),

and H(x) is the U of the next line.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from analytic._arrays import Array, Complex, tail_sums
from analytic._budget import can_afford, spend
from analytic._solution import SolverError
from analytic.markov._finite import occupancy, stationary
from analytic.priority._many_servers.phases import Layout, Phases

Numbers = TypeVar("Numbers", Array, Complex)

_TAIL = 2e-14
"""A series is long enough once its last quarter holds less than this, or than its round-off."""
_MOST_TERMS = 2**16


def book(products: float, size: int, calls: float, memory: float = 0.0) -> None:
    """Spend the time of so many products of complex matrices, and so many calls of NumPy."""
    spend(f"the chain with {size:,} ways to fill the servers", _seconds(products, size, calls), memory)


def _seconds(products: float, size: float, calls: float) -> float:
    return 1e-9 * (products * (20 + 5 * size**2 + size**3 / 5) + 5000 * calls)


@dataclass
class Stage:
    """The chain in the queue of one line."""

    rate: float
    rate_below: float
    leaving: Array
    """T, as a diagonal matrix."""
    joins: Array
    starts: Array
    swaps: Array
    above: Array
    """The coefficients of U."""
    excursions: Array
    """The coefficients of H."""
    theta: float = 0.0
    """If positive, U is a series in the second variable of `excursion_series`."""

    @property
    def share(self) -> float:
        return self.rate / (self.rate + self.rate_below)

    @property
    def stiffness(self) -> float:
        """The fastest rate over the slowest, by which round-off grows."""
        services = self.starts.sum(axis=1)
        return float(self.leaving.max() / services[services > 0].min())

    def staying(self, x: Complex, h: Complex) -> Complex:
        """T − λ_below·x − H, for x with two last axes of length 1."""
        return self.leaving - self.rate_below * x * np.eye(len(self.joins)) - h

    def mixed(self, x: Complex, g: Complex) -> Complex:
        """aG + (1 − a)x."""
        return self.share * g + (1 - self.share) * x * np.eye(len(self.joins))

    def variable(self, x: Complex, g: Complex) -> Complex:
        """The matrix at which the series of U is to be taken."""
        if not self.theta:
            return self.mixed(x, g)
        same = np.eye(len(self.joins))
        s = self.rate * (same - g) + self.rate_below * (1 - x) * same
        return np.asarray(np.linalg.solve(self.theta * same + s, self.theta * same - s), dtype=complex)


class Censored:
    """The stages of all lines, and the weights of the states without a queue, up to a factor."""

    def __init__(self, layout: Layout) -> None:
        rates = [sum(rate for _, rate in line) for line in layout.lines]
        work = [sum(rate * layout.means[kind] for kind, rate in line) for line in layout.lines]
        loads = (np.cumsum(work) / layout.servers).tolist()
        _require_affordable(layout, rates, loads)
        self.phases = phases = Phases(layout)
        counts = [phases.counts(level) for level in range(layout.servers + 1)]
        self.served, self.aside = counts[-1]
        self.served_when_free = np.concatenate([served for served, _ in counts[:-1]])
        leaving = np.diag(self.served @ (1 / np.array(layout.means)) + sum(rates))

        self.stages: list[Stage] = []
        series = np.zeros((1, 0, 0))
        for rank, (rate, load) in enumerate(zip(rates, loads, strict=True)):
            size, swaps = phases.size(rank), phases.rates("swap", rank)
            book(0, size, 0, 50.0 * len(series) * size**2)
            above = padded(series, size)
            above[0] += swaps
            moves = phases.rates("join", rank), phases.rates("start", rank), swaps
            stage = Stage(rate, sum(rates[rank + 1 :]), leaving[:size, :size], *moves, above, above)
            stage.excursions = series = excursion_series(stage, load)
            self.stages.append(stage)
        self.tail = max(_tail(stage, load) for stage, load in zip(self.stages, loads, strict=True))
        """The largest share of its excursions that a series may have cut short."""
        self.weights_when_free, self.weights = _without_queues(phases, np.maximum(series[0], 0))


def _require_affordable(layout: Layout, rates: list[float], loads: list[float]) -> None:
    """Refuse at once a chain that will not fit. The steps book their own costs as they go."""
    size = layout.fewest(len(rates))
    seconds = size * (1 + layout.servers / len(layout.means)) * layout.seconds_per_phase
    memory, terms = 400 * size**2, 1.0
    for rank, load in enumerate(loads):
        shortest = min(layout.means[kind] for line in layout.lines[: rank + 1] for kind, _ in line)
        decay = layout.servers / shortest * (1 - math.sqrt(load)) ** 2
        below = sum(rates[rank + 1 :])
        size, length = layout.fewest(rank + 1), 1 + 30 / math.log1p(decay / below) if below else 1
        products = 50 if terms == 1 else 6 * (terms / 3 + 4 * math.sqrt(terms) + 70)
        seconds += _seconds(max(length / 2, 1) * products, size, 0)
        memory, terms = max(memory, 50 * max(length, terms) * size**2), length
    if not can_afford(2 * seconds, memory):  # the iterations may take twice as long
        spend(layout.described, 2 * seconds, memory)


def padded(matrices: Numbers, size: int) -> Numbers:
    """Each matrix in the corner of a larger one."""
    return np.pad(matrices, [(0, 0), *[(0, size - matrices.shape[1])] * 2])


def _tail(stage: Stage, load: float) -> float:
    return _TAIL * max(1 / (1 - load), stage.stiffness / 10)


def excursion_series(stage: Stage, load: float, theta: float = 0.0) -> Array:
    """The coefficients of H, from its values at ever more roots of unity.

    The variable is x, or with a `theta` it is (θ − s)/(θ + s), where s = λ_below·(1 − x).
    """
    values = excursions(stage, np.ones(1, dtype=complex))
    if not stage.rate_below:
        return values.real
    scale = values[0].real.sum(axis=1).max()
    count = 1
    while count < _MOST_TERMS:
        count *= 2
        book(0, len(stage.joins), 0, 80.0 * count * stage.joins.size)
        finer = np.empty((count // 2 + 1, *stage.joins.shape), dtype=complex)
        angles = np.pi * np.arange(1, len(finer), 2) / count
        points = 1 - 1j * theta * np.tan(angles) / stage.rate_below if theta else np.exp(-2j * angles)
        finer[::2], finer[1::2] = values, excursions(stage, points)
        values, series = finer, np.fft.irfft(finer, count, axis=0)
        # In the second variable a slow decay shows in the sum of the terms, and a fast one in their swings.
        signs = [np.ones((count, 1)), *([(-1.0) ** np.arange(count)[:, None]] if theta else [])]
        sums = [tail_sums(sign * series.sum(axis=2)) for sign in signs]
        tails = np.abs(sums).max(axis=(0, 2)) / scale
        if count >= 8 and tails[count * 3 // 4 :][:2].max() < _tail(stage, load):
            length = count if theta else max(int(np.append(tails < 2e-16, True).argmax()), 2)
            series[length - 1] += series[length:].sum(axis=0)
            return series[:length]
    raise SolverError(
        f"over {count:,} jobs can arrive in one busy period of higher classes, past the solver's limit"
    )


def excursions(stage: Stage, points: Complex) -> Complex:
    """H at each point. With U held at the last G the chain is a QBD, whose G is the next."""
    size, terms = len(stage.joins), len(stage.above)
    book(0, size, 0, 250.0 * len(points) * size**2)
    x = points[:, None, None]
    if terms == 1:
        local = stage.staying(x, stage.above.astype(complex))
        return stage.joins @ first_passage(stage.starts, local, stage.joins) + stage.above
    floor = 1e-14 * stage.stiffness
    g = np.tile(np.eye(size, dtype=complex), (len(points), 1, 1))
    h, step = np.empty_like(g), np.full_like(g, 9)
    active = np.arange(len(points))
    while len(active):
        book(len(active) * (terms / 3 + 4 * math.sqrt(terms) + 20), size, 40 + 2 * math.sqrt(terms))
        u = _at_matrices(stage.above, stage.variable(x[active], g))
        last, step = step, first_passage(stage.starts, stage.staying(x[active], u), stage.joins) - g
        h[active] = stage.joins @ (g + step) + u
        change = np.abs(step).max(axis=(1, 2))
        # On until round-off takes over.
        going = (change > 4e-16) & ((change > floor) | (change < np.abs(last).max(axis=(1, 2))))
        active, step = active[going], step[going]
        g = _extrapolated(g[going] + step, step, last[going])
    return h


def first_passage(down: Array, staying: Complex, up: Array) -> Complex:
    """The G with down − staying·G + up·G² = 0 for each `staying`, by logarithmic reduction."""
    size = len(up)
    book(5 * len(staying), size, 10, 200.0 * staying.size)
    fall, rise = np.split(np.linalg.solve(staying, np.hstack([down, up])), 2, axis=-1)
    g, climb = fall.astype(complex), rise
    while np.abs(climb @ fall).max() > 1e-17:
        book(14 * len(g), size, 15)
        again = np.eye(size) - fall @ rise - rise @ fall
        fall, rise = np.split(np.linalg.solve(again, np.dstack([fall @ fall, rise @ rise])), 2, axis=-1)
        g += climb @ fall
        climb = climb @ rise
    return g


def _extrapolated(g: Complex, step: Complex, last: Complex) -> Complex:
    """Aitken's limit, where the steps shrink by one ratio and it keeps ‖G‖ ≤ 1, which only one root does."""
    norm = (np.abs(last) ** 2).sum(axis=(1, 2), keepdims=True)
    ratio = (last.conj() * step).sum(axis=(1, 2), keepdims=True) / norm
    misfit, size = (np.abs(m).max(axis=(1, 2), keepdims=True) for m in (step - ratio * last, step))
    steady = (np.abs(ratio) < 1) & (misfit < np.abs(1 - ratio) * size / 2) & (size > 1e-14)
    limit = g + step * ratio / np.where(steady, 1 - ratio, 1)
    bounded = np.abs(limit).sum(axis=2, keepdims=True).max(axis=1, keepdims=True) <= 1 + 1e-12
    return np.where(steady & bounded, limit, g)


def _at_matrices(series: Array, matrices: Complex) -> Complex:
    """Σ series[n]·Mⁿ for each M, with about 2√n small products and one large (Paterson and Stockmeyer)."""
    terms, size, _ = series.shape
    step = math.isqrt(terms - 1) + 1
    filled = np.pad(series, [(0, -terms % step), (0, 0), (0, 0)]).reshape(-1, step, size, size)
    blocks = filled.transpose(0, 2, 1, 3).reshape(-1, step * size)
    results = []
    for piece in np.array_split(matrices, min(len(matrices), 1 + matrices.size * step // 500_000)):
        powers = [np.broadcast_to(np.eye(size, dtype=complex), piece.shape)]
        for _ in range(step):
            powers.append(powers[-1] @ piece)
        columns = np.ascontiguousarray(np.array(powers[:-1]).transpose(0, 2, 1, 3)).reshape(step * size, -1)
        sums = (blocks @ columns.view(float)).view(complex).reshape(-1, size, len(piece), size)
        total = np.zeros_like(piece)
        for part in sums[::-1]:
            total = total @ powers[-1] + part.transpose(1, 0, 2)
        results.append(total)
    return np.concatenate(results)


def _without_queues(phases: Phases, excursions: Array) -> tuple[list[Array], Array]:
    """By block elimination, the weights of the phases with a free server, by level, and with none."""
    returns, descents = np.zeros((1, 1)), []
    for level in range(len(phases.levels) - 1):
        up = phases.rates("fill", level)
        book(2, len(up), 8 * len(up))
        descents.append(phases.rates("free", level + 1) @ occupancy(returns, up.sum(axis=1)))
        returns = descents[-1] @ up
    vectors, logs = [stationary(returns + excursions)], [0.0]
    for descent in reversed(descents):  # scaled, as the levels of a thousand servers differ by e^1000
        vector = vectors[-1] @ descent
        vectors.append(vector / vector.sum())
        logs.append(logs[-1] + math.log(vector.sum()))
    scales = np.exp(np.array(logs) - max(logs))
    weights = [scale * vector for scale, vector in zip(scales, vectors, strict=True)]
    return weights[:0:-1], weights[0]

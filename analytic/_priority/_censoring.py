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

import numpy as np

from analytic._priority._phases import Layout, Phases
from analytic._priority._queue import Array, Complex
from analytic._solution import SolverError
from analytic.markov._finite import occupancy, stationary

_TAIL = 2e-14
"""The chance of more arrivals during one excursion than a series has terms, at most."""
_MOST_NUMBERS = 10_000_000


class Budget:
    """Counts matrix products, so that a hopeless problem is refused in the same way on every machine."""

    def __init__(self) -> None:
        self._left = 3e10  # about a nanosecond each

    def spend(self, products: float, size: int, calls: float = 0) -> None:
        self._left -= products * (5 * size**2 + size**3 / 5) + 4000 * calls
        if self._left < 0:
            raise SolverError(
                f"the queues are too long for the solver's work limit, with {size} ways to fill the servers"
            )


@dataclass
class Stage:
    """The chain in the queue of one line."""

    rate: float
    rate_below: float
    leaving: Array
    """T, as a diagonal matrix."""
    joins: Array
    starts: Array
    above: Array
    """The coefficients of U."""
    excursions: Array
    """The coefficients of H."""

    @property
    def share(self) -> float:
        return self.rate / (self.rate + self.rate_below)

    def staying(self, x: Complex, h: Complex) -> Complex:
        """T − λ_below·x − H, for x with two last axes of length 1."""
        return self.leaving - self.rate_below * x * np.eye(len(self.joins)) - h

    def mixed(self, x: Complex, g: Complex) -> Complex:
        """aG + (1 − a)x."""
        return self.share * g + (1 - self.share) * x * np.eye(len(self.joins))


class Censored:
    """The stages of all lines, and the weights of the states without a queue, up to a factor."""

    def __init__(self, layout: Layout) -> None:
        phases, budget = Phases(layout), Budget()
        counts = [phases.counts(level) for level in range(layout.servers + 1)]
        self.served, self.aside = counts[-1]
        self.served_when_free = np.concatenate([served for served, _ in counts[:-1]])
        rates = [sum(rate for _, rate in line) for line in layout.lines]
        leaving = np.diag(self.served @ (1 / np.array(layout.means)) + sum(rates))

        self.stages: list[Stage] = []
        series = np.zeros((1, 0, 0))
        for rank, rate in enumerate(rates):
            size = phases.size(rank)
            above = np.pad(series, [(0, 0), *[(0, size - series.shape[1])] * 2])
            above[0] += phases.rates("swap", rank)
            moves = phases.rates("join", rank), phases.rates("start", rank)
            stage = Stage(rate, sum(rates[rank + 1 :]), leaving[:size, :size], *moves, above, above)
            stage.excursions = series = _excursion_series(stage, budget)
            self.stages.append(stage)
        self.weights_when_free, self.weights = _without_queues(phases, np.maximum(series[0], 0))


def _excursion_series(stage: Stage, budget: Budget) -> Array:
    """The coefficients of H, from its values at ever more roots of unity."""
    values = _excursions(stage, np.ones(1, dtype=complex), budget)
    if not stage.rate_below:
        return values.real
    scale = values[0].real.sum(axis=1).max()
    count = 1
    while count * stage.joins.size <= _MOST_NUMBERS:
        count *= 2
        finer = np.empty((count // 2 + 1, *stage.joins.shape), dtype=complex)
        finer[::2] = values
        finer[1::2] = _excursions(stage, np.exp(-2j * np.pi * np.arange(1, len(finer), 2) / count), budget)
        values, series = finer, np.fft.irfft(finer, count, axis=0)
        tails = np.abs(series[::-1].cumsum(axis=0)[::-1].sum(axis=2)).max(axis=1) / scale
        if count >= 8 and tails[count * 3 // 4] < _TAIL:
            length = max(int((tails < _TAIL).argmax()), 2)
            series[length - 1] += series[length:].sum(axis=0)
            return series[:length]
    raise SolverError(
        f"over {count:,} jobs can arrive in one busy period of higher classes, past the solver's limit"
    )


def _excursions(stage: Stage, points: Complex, budget: Budget) -> Complex:
    """H at each point, by successive substitution. From a stochastic G, that is quick at x = 1 too."""
    size, terms = len(stage.joins), len(stage.above)
    g = np.tile(np.eye(size, dtype=complex), (len(points), 1, 1))
    h = np.empty_like(g)
    active = np.arange(len(points))
    change = np.full(len(points), np.inf)
    while len(active):
        budget.spend(len(active) * (terms / 2 + 8 * math.sqrt(terms) + 20), size, 10 + 2 * math.sqrt(terms))
        x, old = points[active, None, None], g[active]
        h[active] = stage.joins @ old + _at_matrices(stage.above, stage.mixed(x, old))
        g[active] = np.linalg.solve(stage.staying(x, h[active]), stage.starts[None])
        last, change = change, np.abs(g[active] - old).max(axis=(1, 2))
        going = (change > 2e-16) & ((change > 1e-14) | (change < last))  # on until round-off takes over
        active, change = active[going], change[going]
    return h


def _at_matrices(series: Array, matrices: Complex) -> Complex:
    """Σ series[n]·Mⁿ for each M, with about 2√n small products and one large (Paterson and Stockmeyer)."""
    terms, size, _ = series.shape
    step = math.isqrt(terms - 1) + 1
    blocks = np.pad(series, [(0, -terms % step), (0, 0), (0, 0)]).reshape(-1, step, size, size)
    blocks = blocks.transpose(0, 2, 1, 3).reshape(-1, step * size)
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


def _without_queues(phases: Phases, excursions: Array) -> tuple[Array, Array]:
    """The weights of the phases with a free server and of those with none, by block elimination."""
    returns, descents = np.zeros((1, 1)), []
    for level in range(len(phases.levels) - 1):
        up = phases.rates("fill", level)
        descents.append(phases.rates("free", level + 1) @ occupancy(returns, up.sum(axis=1)))
        returns = descents[-1] @ up
    vectors, logs = [stationary(returns + excursions)], [0.0]
    for descent in reversed(descents):  # scaled, as the levels of a thousand servers differ by e^1000
        vector = vectors[-1] @ descent
        vectors.append(vector / vector.sum())
        logs.append(logs[-1] + math.log(vector.sum()))
    scales = np.exp(np.array(logs) - max(logs))
    weights = [scale * vector for scale, vector in zip(scales, vectors, strict=True)]
    return np.concatenate(weights[:0:-1]), weights[0]

"""Several servers with exponential service: the joint generating function.

This is eq. (29) of the paper with matrices for scalars, in transform. In the terms of `censoring`, the
vector of generating functions of the states whose queues above line l are empty is

    Pₗ(w, x) = Pₗ₊₁(x)·N·(N − w·(A + a·U[aw + (1 − a)x, aG + (1 − a)x]))⁻¹,    N = T − λ_below·x − H(x),

where w counts the queue of line l, and U[·, ·] is a divided difference.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from analytic._arrays import Array, Complex
from analytic._solution import SolverError
from analytic.priority._many_servers.censoring import Censored, Stage, book
from analytic.priority._many_servers.phases import Layout, layout_of
from analytic.priority._queue import Queue, merged

_ONE = np.ones((), dtype=complex)


class ManyServers:
    method = "matrix-analytic (Section 5)"

    def __init__(self, queue: Queue, censor: Callable[[Layout], Censored]) -> None:
        layout, self._kinds = layout_of(queue)
        self.queue, self.chain = queue, censor(layout)
        chain, size = self.chain, len(self.chain.weights)
        self.cost = 3 + size**2 / 4 + chain.served_when_free.size / 30

        busy = self._all_busy([_ONE] * len(queue.lines)).real
        self._total = float(busy.sum() + sum(level.sum() for level in chain.weights_when_free))
        self.when_free = [level / self._total for level in chain.weights_when_free]
        """By the number of busy servers, the probability of each phase in which one is free."""
        self._free = np.concatenate(self.when_free)
        # No step used that each kind is served as fast as it arrives, so that tests them all.
        served = busy @ chain.served / self._total + self._free @ chain.served_when_free
        needed = np.zeros(len(served))
        for kind, rate in (pair for line in layout.lines for pair in line):
            needed[kind] += rate * layout.means[kind]
        self.residual = float(np.abs(served / needed - 1).max())
        self.noise = (10 * self.residual + 2e-14 * len(queue.lines)) / (1 - queue.load)
        if not self.noise < 1e-5:
            raise SolverError(
                "the rates are too far apart, or the load too near 1, for the solver's precision"
            )
        # A series that ends too soon loses the arrivals of rare long excursions, and the balance shows it.
        longest = max(layout.means) / (1 - queue.load)
        cut_short = busy.sum() / self._total * chain.tail * chain.stages[-1].leaving.max() * longest
        self._lost = min(self.residual + 2e-16, cut_short)
        self._longest_queue = longest * sum(r for k, r in merged(queue.lines).items() if k.axis is not None)

    def __call__(self, z: Sequence[Complex]) -> Complex:
        chain = self.chain
        free = self._monomials(z, chain.served_when_free) @ self._free
        return free + self._busy_part(z, chain.served + chain.aside) / self._total

    def waiting(self) -> tuple[float, float]:
        """The mean number of counted jobs that wait, and its error. A complex step gives the derivative."""
        step = 1e-40
        mean = float(self._busy_part([np.array(1 + 1j * step)], self.chain.aside).imag) / step / self._total
        return mean, self.moment_error(mean, 1)

    def moment_error(self, moment: float, order: int) -> float:
        """The error of a moment of the count, with what the arrivals that were lost could add to it."""
        longest = self._longest_queue
        unseen = self._lost * math.factorial(order) * longest * (1 + longest) ** (order - 1)
        return 4 * order**3 * moment * self.noise + unseen

    def taylor_series(self, order: int) -> Array:
        """The coefficients of E[(1 + ε)^count] up to ε^order: the formula, with a matrix for ε."""
        from scipy.special import binom

        chain, powers = self.chain, np.arange(order + 1)
        one, epsilon = np.eye(order + 1), np.eye(order + 1, k=1)
        vector, lower = np.outer(one[0], chain.weights), 0.0
        for stage, line in zip(chain.stages[::-1], self.queue.lines[::-1], strict=True):
            size, terms, a = len(stage.joins), len(stage.above), stage.share
            book(terms + 4, size * (order + 1), 4 * terms, 100.0 * (size * (order + 1)) ** 2)
            counted = sum(rate for kind, rate in line.items() if kind.axis is not None)
            slope = lower / stage.rate_below if stage.rate_below else 0.0
            w, x = (np.kron(one + part * epsilon, np.eye(size)) for part in (counted / stage.rate, slope))
            factors = binom(np.arange(len(stage.excursions)), powers[:, None]) * slope ** powers[:, None]
            h = np.tensordot(factors, stage.excursions, axes=1)
            staying = np.kron(one, stage.leaving) - stage.rate_below * x
            for j, term in enumerate(h):
                staying -= np.kron(np.eye(order + 1, k=j), term)
            mixed = a * np.linalg.solve(staying, np.kron(one, stage.starts)) + (1 - a) * x
            y, tail, difference = a * w + (1 - a) * x, np.zeros_like(w), np.zeros_like(w)
            for coefficient in stage.above[:0:-1]:
                tail = tail @ mixed + np.kron(one, coefficient)
                difference = difference @ y + tail
            rising = w @ (np.kron(one, stage.joins) + a * difference)
            queued = np.linalg.solve((staying - rising).T, vector[:, :size].ravel() @ rising)
            vector[:, :size] += queued.reshape(-1, size)
            lower += counted
        is_counted = [kind.axis is not None for kind in self._kinds]
        in_phase = binom((chain.served + chain.aside) @ is_counted, powers[:, None]) / self._total
        busy = [(vector[: j + 1] * in_phase[j::-1]).sum() for j in powers]
        return busy + binom(chain.served_when_free @ is_counted, powers[:, None]) @ self._free

    def without_queues_up_to(self, rank: int) -> Array:
        """By phase, the probability that every server is busy and nobody waits in or above this line."""
        return self._all_busy([_ONE] * len(self.queue.lines), rank + 1).real / self._total

    def first_line_busy(self, w: Complex) -> Complex:
        """By phase, E[w^(first queue); every server is busy]. It is rational, and so holds for any w.

        The queue that a job leaves behind when it starts arrived during its wait, so this gives the
        transform of the wait at w = 1 − s/λ.
        """
        return self._all_busy([w, *[_ONE] * (len(self.queue.lines) - 1)]) / self._total

    def _busy_part(self, z: Sequence[Complex], counts: Array) -> Complex:
        marks = [
            1
            + sum((r * (z[k.axis] - 1) for k, r in line.items() if k.axis is not None), 0 * _ONE) / stage.rate
            for line, stage in zip(self.queue.lines, self.chain.stages, strict=True)
        ]
        return (self._all_busy(marks) * self._monomials(z, counts)).sum(axis=-1)

    def _monomials(self, z: Sequence[Complex], counts: Array) -> Complex:
        """∏ z^count for each row of counts by kind, along a new last axis."""
        product = np.ones(len(counts), dtype=complex)
        for axis, points in enumerate(z):
            powers = counts @ [kind.axis == axis for kind in self._kinds]
            product = product * _powers(points, int(powers.max()) + 1)[..., powers.astype(int)]
        return product

    def _all_busy(self, marks: Sequence[Complex], empty: int = 0) -> Complex:
        """By phase, the generating function of the queues with every server busy and the first `empty`."""
        vector, lower = self.chain.weights.astype(complex), 0 * _ONE
        for stage, w in zip(self.chain.stages[empty:][::-1], marks[::-1], strict=False):
            x = 1 + lower / stage.rate_below if stage.rate_below else _ONE
            size = len(stage.joins)
            queued = self._with_queue(stage, vector[..., :size], np.asarray(w), np.asarray(x))
            vector = np.broadcast_to(vector, (*queued.shape[:-1], vector.shape[-1])).copy()
            vector[..., :size] += queued
            lower = lower + stage.rate * (w - 1)
        return vector

    def _with_queue(self, stage: Stage, vector: Complex, w: Complex, x: Complex) -> Complex:
        """Pₗ − Pₗ₊₁."""
        size, terms, points = len(stage.joins), len(stage.above), np.broadcast(w, x).size
        book(x.size * (2 * terms + len(stage.excursions) / 4) + points * terms / 4, size, 2 * terms)
        h = at_points(stage.excursions, x)
        w, x = w[..., None, None], x[..., None, None]
        staying = stage.staying(x, h)
        rising = stage.joins + 0j
        if terms > 1:
            g = np.asarray(np.linalg.solve(staying, stage.starts), dtype=complex)
            y = stage.share * w + (1 - stage.share) * x
            rising = rising + stage.share * _divided_difference(stage.above, y, stage.mixed(x, g))
        rising = w * rising
        inflow = (vector[..., None, :] @ rising).swapaxes(-1, -2)
        return np.asarray(np.linalg.solve((staying - rising).swapaxes(-1, -2), inflow)[..., 0], dtype=complex)


def _powers(points: Complex, count: int) -> Complex:
    powers = np.repeat(points[..., None], count, axis=-1)
    powers[..., 0] = 1
    return np.cumprod(powers, axis=-1, out=powers)


def at_points(series: Array, points: Complex) -> Complex:
    """Σ series[n]·xⁿ for each x."""
    pieces = np.array_split(points.ravel(), 1 + points.size * len(series) // 1_000_000)
    values = [_powers(piece, len(series)) @ series.reshape(len(series), -1) for piece in pieces]
    return np.concatenate(values).reshape(points.shape + series.shape[1:])


def _divided_difference(series: Array, y: Complex, matrices: Complex) -> Complex:
    """Σₙ series[n]·Σ_{j < n} yʲ·Mⁿ⁻¹⁻ʲ, by Horner's rule in both."""
    tail = np.zeros_like(matrices)
    total = np.zeros(np.broadcast_shapes(y.shape, matrices.shape), dtype=complex)
    for coefficient in series[:0:-1]:
        tail = tail @ matrices + coefficient
        total *= y
        total += tail
    return total

"""One server with any service times: the joint generating function, and the sojourn times.

Write Bₖ for the transform of a service time, and Dₖ(a, b) = (Bₖ(a) − Bₖ(b))/(b − a). Let σₗ solve

    σₗ = Σ_{k above line l} λₖ(1 − Bₖ(σₗ)) + Σ_{k in or below line l} λₖ(1 − zₖ),

so that e^(−σₗt) counts the arrivals left behind by t of work and the busy periods that it brings about.
Putting these roots into the balance equation Λ·P = Σ μₖ(1/zₖ − 1)·Pₖ, line by line, isolates the
generating function Qₗ of the jobs that are present when one of line l starts:

    Qₗ = Sₗ / (1 − Σ_{k in or above line l} λₖDₖ(σₗ, σₗ₊₁)).

    With preemption:     Sₗ₋₁ = Sₗ + Qₗ·Σ_{k in line l} λₖzₖDₖ(σₗ, 0), from 1 − ρ for the last line to P.
    Without preemption:  Sₗ = 1 − ρ + Σ_{k below line l} λₖQₖDₖ(σₗ, σₗ₊₁),  P = 1 − ρ + Σ λₖzₖQₖDₖ(σ₁, 0).

In this form, with the differences divided out, no denominator is below 1 − ρ anywhere in |z| ≤ 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from analytic._arrays import EPSILON, Complex
from analytic._budget import spend
from analytic._solution import SolverError
from analytic._transforms import laplace, laplace_of_tail
from analytic.priority._queue import SECONDS_PER_POINT, Kind, Line, Queue, Time, busy_servers, merged
from scenarios import Deterministic, Duration, Empirical, Erlang, Gamma, Uniform

_TRANSFORM_ERROR = 4e-15
_CLOSE = 1e-6
"""Arguments this close, in units of the service rate, are too close to divide by their difference."""


class Formula:
    """The formula above, for any numbers in which a subclass can find D and σ."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    def _slope(self, kind: Kind, a: Any, b: Any) -> Any:
        """D(a, b)."""
        raise NotImplementedError

    def _root(self, above: Line, rest: Any) -> Any:
        """The σ with σ = rest + Σ λ(1 − B(σ)) over the jobs `above`."""
        raise NotImplementedError

    def _work(self, line: Line, a: Any, b: Any) -> Any:
        return sum(rate * self._slope(kind, a, b) for kind, rate in line.items())

    def evaluate(self, z: Sequence[Any]) -> Any:
        lines, idle = self._queue.lines, 1 - self._queue.load

        def in_service(line: Line, sigma: Any) -> Any:
            marks = (1.0 if kind.axis is None else z[kind.axis] for kind in line)
            return sum(
                line[k] * mark * self._slope(k, sigma, 0.0) for k, mark in zip(line, marks, strict=True)
            )

        total: Any = idle
        rest: Any = 0.0
        sigma: Any = 0.0
        starts: list[tuple[Line, Any]] = []
        for rank in reversed(range(len(lines))):
            line = lines[rank]
            rest = rest + sum(rate * (1 - z[k.axis]) for k, rate in line.items() if k.axis is not None)
            below, sigma = sigma, self._root(merged(lines[:rank]), rest)
            free = 1 - self._work(merged(lines[: rank + 1]), sigma, below)
            if self._queue.preemptive:
                total = total + total * in_service(line, sigma) / free
            else:
                blocked = sum(start * self._work(lower, sigma, below) for lower, start in starts)
                starts.append((line, (idle + blocked) / free))
        return total + sum(start * in_service(line, sigma) for line, start in starts)


class OneServer(Formula):
    """The formula in complex numbers."""

    method = "generating function"

    def __init__(self, queue: Queue) -> None:
        super().__init__(queue)
        self._slope_error = 4 * EPSILON
        kinds = [kind for line in queue.lines for kind in line]
        self.cost = sum(_cost(kind.service) for kind in kinds) * (1 + len(queue.lines) ** 2 / 100)

    @property
    def noise(self) -> float:
        return (2 + len(self._queue.lines)) * self._slope_error / (1 - self._queue.load)

    def __call__(self, z: Sequence[Complex]) -> Complex:
        return np.asarray(self.evaluate(z), dtype=complex)

    def transform(self, time: Time, s: Complex) -> Complex:
        """E[e^(−s·time)] for the counted jobs, which are of one kind."""
        queue, above = self._queue, self._above
        spend("the transform of a job's time", len(s) * self.cost * (10 if above else 1) * SECONDS_PER_POINT)
        sigma = self._root(above, s)
        blocked = self._work(merged(queue.lines[queue.rank + 1 :]), sigma, 0.0)
        ahead = self._work(merged(queue.lines[: queue.rank + 1]), sigma, 0.0)
        # Each unit of its own service counts in the sojourn time, and may bring interruptions with it.
        own = s * (time == "sojourn")
        if queue.preemptive and time != "start":
            own = own + sigma * self._work(above, sigma, 0.0)
        return (1 - own * self._slope(self._counted, own, 0.0)) * (1 - queue.load + blocked) / (1 - ahead)

    def p_zero(self, time: Time) -> float:
        """The share of the counted jobs for which this time is 0."""
        own, idle = self._counted, 1 - self._queue.load
        if time == "sojourn":
            return idle * _share_of_zeros(own)
        if time == "start" or not self._queue.preemptive:
            return idle
        interrupting = sum(rate * (1 - _share_of_zeros(kind)) for kind, rate in self._above.items())
        return idle * (1 - interrupting * float(np.real(self._slope(own, interrupting, 0.0))))

    @property
    def _above(self) -> Line:
        return merged(self._queue.lines[: self._queue.rank])

    @property
    def _counted(self) -> Kind:
        return next(kind for kind in self._queue.lines[self._queue.rank] if kind.axis is not None)

    def _slope(self, kind: Kind, a: Any, b: Any) -> Any:
        if kind.service is None:
            return kind.mean / (1 + kind.mean * b) / (1 + kind.mean * a)
        if not np.ndim(b) and not b:
            self._slope_error = max(self._slope_error, _TRANSFORM_ERROR)
            return laplace_of_tail(kind.service, a)
        gap = np.asarray((b - a) * kind.mean, dtype=complex)
        close, zero = np.abs(gap) < _CLOSE, np.asarray((a == 0) & (b == 0))
        gap[close] = 1
        slope = np.asarray((laplace(kind.service, a) - laplace(kind.service, b)) / gap)
        self._slope_error = max(self._slope_error, _TRANSFORM_ERROR / float(np.abs(gap).min()))
        if (close := close & ~zero).any():
            slope[close] = self._derivative(kind.service, np.asarray((a + b) / 2)[close])
        slope[zero] = 1
        return slope * kind.mean

    def _derivative(self, service: Duration, s: Complex) -> Complex:
        """−B′(s)/mean by central differences, along the imaginary axis so that Re s stays positive."""
        steps = 1j * _CLOSE * np.array([[1.0], [16.0]])
        shifts = steps * service.rate
        near, far = (laplace(service, s - shifts) - laplace(service, s + shifts)) / (2 * steps)
        error = _TRANSFORM_ERROR / _CLOSE + 4 * float(np.abs(near - far).max())
        self._slope_error = max(self._slope_error, error)
        return near

    def _root(self, above: Line, rest: Any) -> Any:
        """By secants. The right side is a contraction in Re σ ≥ 0, which bounds the slopes to trust."""
        if not above or not np.any(rest):
            return rest
        load = busy_servers(above)
        precision = 16 * EPSILON + 2 * _TRANSFORM_ERROR * any(kind.service for kind in above)

        def excess(sigma: Complex) -> Complex:
            return sigma * (1 - self._work(above, sigma, 0.0)) - rest

        sigma = np.asarray(rest / (1 - load), dtype=complex)
        miss, slope = excess(sigma), np.ones_like(sigma)
        for _ in range(200):
            if (done := np.abs(miss) <= precision * np.abs(sigma)).all():
                return np.where(rest == 0, 0, sigma - miss / slope)
            new = np.where(done, sigma, sigma - miss / slope)
            new = np.maximum(new.real, np.real(rest)) + 1j * new.imag
            step, last, sigma, miss = new - sigma, miss, new, excess(new)
            slope = np.divide(miss - last, step, out=slope, where=step != 0)
            slope = np.where(np.abs(slope - 1) <= (1 + load) / 2, slope, 1)
        raise SolverError("the busy period of the higher classes did not converge")


def _share_of_zeros(kind: Kind) -> float:
    values = kind.service.values if isinstance(kind.service, Empirical) else (1.0,)
    return values.count(0.0) / len(values)


def _cost(service: Duration | None) -> float:
    """Roughly, the work of one transform."""
    if service is None:
        return 1 / 3
    if isinstance(service, Deterministic | Erlang | Gamma | Uniform):
        return 10
    phases = service.phase_type()
    return 10 + (len(phases[0]) ** 2 if phases else 2 * len(getattr(service, "values", range(300))))

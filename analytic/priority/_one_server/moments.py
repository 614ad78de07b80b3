"""The moments of the number of jobs on one server, from the generating function in Taylor series."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from analytic._arrays import Array, raw_moment, series_product, series_quotient
from analytic._budget import spend
from analytic._solution import SolverError, finite_moment
from analytic.priority._one_server.function import Formula
from analytic.priority._queue import Kind, Line, Queue, merged
from scenarios.internal import heaviest_tail


@np.errstate(over="ignore", invalid="ignore")
def taylor_series(queue: Queue, order: int) -> Array:
    """The coefficients of E[(1 + ε)^count] up to ε^order. They are all infinite if the last one is."""
    kinds = merged(queue.lines)
    if heaviest_tail(*(kind.service for kind in kinds)) <= order + 1:
        return np.full(order + 1, math.inf)
    if not all(abs(math.log10(kind.mean)) * (order + 1) < 250 for kind in kinds):
        raise SolverError("the moments of a service time are beyond a float; choose another unit of time")
    spend("the moments of so many lines", len(queue.lines) * (order + 2) ** 2 * (2e-5 + len(kinds) * 2e-7))
    series = _InSeries(queue, order).evaluate([_Taylor(np.eye(1, order + 1, 1)[0]) + 1.0]).terms
    finite_moment(raw_moment(series))
    return series


def moment(kind: Kind, k: int) -> float:
    return kind.service.moment(k) if kind.service else math.factorial(k) * kind.mean**k


class _InSeries(Formula):
    """The formula about z = 1, where D(a, b) = Σⱼ E[Sʲ⁺¹]/(j + 1)! · (−1)ʲ · (aʲ + aʲ⁻¹b + … + bʲ)."""

    def __init__(self, queue: Queue, order: int) -> None:
        super().__init__(queue)
        self._zero = _Taylor(np.zeros(order + 1))
        self._moments = {
            kind: np.array([moment(kind, k) / math.factorial(k) for k in range(1, order + 2)])
            for kind in merged(queue.lines)
        }

    def _slope(self, kind: Kind, a: Any, b: Any) -> Any:
        return self._work({kind: 1.0}, a, b)

    def _work(self, line: Line, a: Any, b: Any) -> Any:
        total, power, homogeneous = self._zero, self._zero + 1.0, self._zero
        for factor in sum((rate * self._moments[kind] for kind, rate in line.items()), self._zero.terms):
            homogeneous = power - homogeneous * a
            total, power = total + homogeneous * factor, power * b * -1.0
        return total

    def _root(self, above: Line, rest: Any) -> Any:
        sigma = self._zero
        for _ in self._zero.terms[1:]:  # each round fixes one more order
            sigma = (self._zero + rest) / (1 - self._work(above, sigma, 0.0))
        return sigma


@dataclass(frozen=True, slots=True)
class _Taylor:
    """Σ terms[j]·εʲ, without the higher powers."""

    terms: Array

    def _terms_of(self, other: "_Taylor | float") -> Array:
        return other.terms if isinstance(other, _Taylor) else other * np.eye(1, len(self.terms))[0]

    def __add__(self, other: "_Taylor | float") -> "_Taylor":
        return _Taylor(self.terms + self._terms_of(other))

    def __sub__(self, other: "_Taylor | float") -> "_Taylor":
        return _Taylor(self.terms - self._terms_of(other))

    def __mul__(self, other: "_Taylor | float") -> "_Taylor":
        return _Taylor(series_product(self.terms, self._terms_of(other)))

    def __truediv__(self, other: "_Taylor") -> "_Taylor":
        return _Taylor(series_quotient(self.terms, other.terms))

    __radd__, __rmul__ = __add__, __mul__

    def __rsub__(self, other: float) -> "_Taylor":
        return _Taylor(self._terms_of(other)) - self

    def __rtruediv__(self, other: float) -> "_Taylor":
        return _Taylor(self._terms_of(other)) / self

"""The moments from the generating function, which needs no long tail of the chain.

Let D(z)·e(z) = χ(z)·e(z) be the eigenvalue that is 0 at z = 1, I(z) the generating function of the orbit
while the server is idle, and c(z) the transform of a service with its repairs at −χ(z). Then, as in
eq. (39) of Li, Ying and Zhao (2006), that of the number of jobs is

    P(z)·e(z) = I(z)·e(z) · (z − 1)·c(z) / (z − c(z)) · (1 + α₀·h(z)),

with α₀ the idle failure rate and h the transform of a repair's tail. Everything is expanded in u = z − 1,
so the durations enter by their exact moments. What the levels beyond the chain's depth add to I(z) follows
from the balance of the idle states, eq. (5).
"""

import math
from typing import NamedTuple

import numpy as np

from analytic._arrays import Array, raw_moment, series_product, series_quotient
from analytic.retrial._model import Queue
from scenarios import Duration


class Moments(NamedTuple):
    raw: Array
    """Of all jobs and of the orbit, by order from 0."""
    variances: Array


class Idle(NamedTuple):
    """Two series of row vectors."""

    time: Array
    """I(z)."""
    attempts: Array
    """The same with each level weighted by its rate of retrials."""


class Expansion:
    """The series in u, for one queue.

    Args:
        queue: The queue.
        order: The highest moment, 2 or more.
        in_repair: H_k: the mean time with k arrivals during a repair, from phase to phase.
        stretch: A factor on the service time and the rates of batches, to see what round-off does.
    """

    def __init__(self, queue: Queue, order: int, in_repair: Array, stretch: float = 1.0) -> None:
        self._queue, self._terms = queue, order + 1
        self._in_repair = np.tensordot(binomials(len(in_repair), order + 1), in_repair, axes=1)
        self._d = np.tensordot(binomials(len(queue.arrivals), order + 2), queue.arrivals, axes=1)
        self._d[0] = queue.switching
        chi, self._e = self._eigenvector()
        c, self._h = _spells(queue, chi, stretch)
        self._ending = -self._e @ queue.arrivals[0].T  # −D₀·e(u)
        self._ending[0] = queue.batch_rates / stretch
        one = np.eye(order + 2)[0]
        top = series_product(c, one + queue.idle_fail_rate * self._h)
        self._factor = series_quotient(top, one[:-1] - c[1:])
        self._returning = series_product(self._factor, chi[1:])
        self._returning += queue.idle_fail_rate * series_product(chi, self._h)[:-1]

    def _eigenvector(self) -> tuple[Array, Array]:
        chi, e = np.zeros(len(self._d)), np.ones(self._d.shape[:2])
        for n in range(1, len(chi)):
            pushed = sum(self._d[j] @ e[n - j] for j in range(1, n + 1))
            chi[n] = self._queue.phase_shares @ pushed
            e[n] = self._queue.deviation @ (pushed - chi[1 : n + 1] @ e[n - 1 :: -1])
        return chi, e

    def _imbalance(self, idle: Idle) -> Array:
        """The rate out of the idle states less the rate into them, as a series."""
        out = _inner(idle.attempts, self._e) + _inner(idle.time, self._ending)
        return out - series_product(_inner(idle.time, self._e), self._returning)

    def complete(self, levels: Array, top: int) -> list[tuple[float, Idle]]:
        """The factor that turns the idle chain's `levels` into probabilities, and the series.

        The levels above `top` are left to the balance. If each job retries on its own, that fixes their
        attempts but not their time. So there are two answers: with that time just above `top`, and with none.
        """
        queue, terms, mass = self._queue, self._terms, levels[top].sum()
        phase = levels[top] / mass if mass > 1e-280 else queue.phase_shares
        known, weights = levels[: top + 1], binomials(top + 1, terms)
        # Unknown: the factor, and each term that the levels above `top` add.
        parts = [Idle(weights @ known, weights * queue.attempts(np.arange(top + 1)) @ known)]
        for n, unit in enumerate(np.eye(terms)):
            slope = n * (unit + np.roll(unit, -1))  # z·I′(z) = (1 + u)·I′
            attempts = queue.retrial_rate * slope + queue.orbit_rates[-1] * unit
            parts.append(Idle(np.outer(unit, phase), np.outer(attempts, phase)))
        total = [part.time[0].sum() * self._factor[0] for part in parts]
        balance = np.array([self._imbalance(part) for part in parts]).T
        if not queue.retrial_rate:
            return [_solved(np.vstack([total, balance]), parts, 2)]
        near, far = np.pad([[0, top + 1, -1], [0, 1, 0]], ((0, 0), (0, terms - 2)))
        return [_solved(np.vstack([total, where, balance[:-1]]), parts, 3) for where in (near, far)]

    def moments(self, idle: Idle) -> Moments:
        queue, terms, own = self._queue, self._terms, _inner(idle.time, self._e)
        down, jobs = np.zeros((2, terms, queue.phases))
        for n, wanted in enumerate(queue.idle_fail_rate * series_product(own, self._h)):
            down[n] = queue.idle_fail_rate * _term(idle.time, self._in_repair, n)
            self._match(down, n, wanted)
        # P(z)·D(z) = (z − 1)·X(z), with X the rate of departures, splits each term of P by phase.
        departures = idle.attempts - idle.time @ queue.arrivals[0]
        departures -= [_term(down, self._d, n) for n in range(terms)]
        for n, wanted in enumerate(series_product(own, self._factor)):
            if 0 < n < terms - 1:
                jobs[n] = (_term(jobs, self._d, n) - departures[n - 1]) @ queue.deviation
            self._match(jobs, n, wanted)
        unserved = (idle.time + down).sum(axis=1)
        orbit = unserved + series_product(jobs.sum(axis=1) - unserved, np.resize([1.0, -1.0], terms))
        both = jobs.sum(axis=1), orbit
        raw = np.array([[raw_moment(binomial[: k + 1]) for k in range(terms)] for binomial in both])
        return Moments(raw, raw[:, 2] - raw[:, 1] ** 2)

    def _match(self, series: Array, n: int, wanted: float) -> None:
        """Add to term n what it lacks for its product with e(z), in the stationary phase."""
        series[n] += (wanted - np.sum(series[: n + 1] * self._e[n::-1])) * self._queue.phase_shares


def _solved(system: Array, parts: list[Idle], first: int) -> tuple[float, Idle]:
    """The `first` unknowns together and the rest one by one, so that a huge moment spoils no lower one."""
    weights = np.zeros(len(system))
    weights[:first] = np.linalg.solve(system[:first, :first], np.eye(first)[0])
    for n in range(first, len(system)):
        weights[n] = -system[n, :n] @ weights[:n] / system[n, n]
    return float(weights[0]), Idle(*np.tensordot(weights, np.array(parts), axes=1))


def poisson_counts(queue: Queue, terms: int) -> tuple[Array, Array]:
    """E[C(N, j)] for the N Poisson arrivals during a service with its repairs, and during a repair."""
    one, u = np.eye(terms)[:2]
    c, h = _spells(queue, queue.job_rate * u)
    return c, one + series_product(queue.job_rate * u, h)


def _spells(queue: Queue, chi: Array, stretch: float = 1.0) -> tuple[Array, Array]:
    """c and h."""
    h = _exponential(queue.repair, chi, skip=1) if queue.repair else 0 * chi
    return _exponential(queue.service, stretch * (chi + queue.fail_rate * series_product(chi, h))), h


def binomials(length: int, terms: int) -> Array:
    """C(k, j) by j and k: what turns coefficients in z into coefficients in u."""
    factors = (np.arange(length) - np.arange(terms - 1)[:, None]) / np.arange(1, terms)[:, None]
    return np.vstack([np.ones(length), factors.cumprod(axis=0)])


def _inner(rows: Array, columns: Array) -> Array:
    """A series of row vectors times one of column vectors."""
    return np.array([np.sum(rows[: n + 1] * columns[n::-1]) for n in range(len(rows))])


def _term(rows: Array, matrices: Array, n: int) -> Array:
    """Term n of a series of row vectors times one of matrices."""
    return np.einsum("ki,kij->j", rows[: n + 1], matrices[n::-1])


def _exponential(duration: Duration, series: Array, skip: int = 0) -> Array:
    """E[exp(xT)] at a series x with no constant term; with `skip`, (E[exp(xT)] − 1) / x.

    An infinite moment counts as 0. It enters only the results that are themselves infinite.
    """
    total, power = np.zeros(len(series)), np.eye(len(series))[0]
    for k in range(skip, len(series)):
        moment = duration.moment(k) if k else 1.0
        total += power * (moment if moment < math.inf else 0) / math.factorial(k)
        power = series_product(power, series)
    return total

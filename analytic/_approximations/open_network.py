"""Mean waits in an open network of first-come, first-served stations with general times.

A stream is described by its excess over a Poisson stream at every scale of time (see `spectra`), which holds
what its index of dispersion does. A station is taken as a linear filter: its departures follow its arrivals
over long times and its services over short ones,

    D = H·A + (1 − H)·S,    A = outside + RᵀD.

Solving that at each frequency follows bursts through light stations and round loops. A station then feels
the excess e of its arrivals at the scale of its own queue, and waits longer than in M/M/c by the factor

    (1 + scv of the service) / 2 + e / (2·load).

The scale depends on the waits, and so does H, so the two steps are repeated until they agree. A station with
many servers is then solved alone, with the gamma gaps that have the same excess.

The result is exact for a Jackson network, and for an M/G/1 queue with or without feedback to itself.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from analytic._approximations.spectra import Frequencies, gamma_scv, response
from analytic._arrays import Array, Complex, Mask, Sparse, poisson_probs
from analytic._budget import spend
from analytic._solution import SolverError
from analytic.stations import Station, solve_station
from scenarios import Duration, Gamma, Metric

METHOD = "spectral decomposition"

_ROUNDS = 30
_SETTLED = 1e-5
_FEW_SERVERS = 4
"""With more, the variability of the times changes how often jobs wait as well as how long."""
_SLOWNESS = 1 / 3
"""A queue feels its arrivals over the time sojourn / (1 − load)^x. For a renewal stream into an exponential
server x = 0 is exact, and for a faintly modulated Poisson stream x = 1. This x is fitted to simulations."""


@dataclass(frozen=True)
class Congestion:
    """What the approximation says of one station."""

    wait: float
    """The mean wait of a visit. It is infinite if the station is overloaded."""
    gaps: Duration | None
    """Independent gaps that vary as the station feels its arrivals to, or None if it has no arrivals."""


def open_network(
    outside: Sequence[Duration | None],
    services: Sequence[Duration],
    servers: ArrayLike,
    routing: ArrayLike | Sparse,
    always_busy: ArrayLike = False,
) -> list[Congestion]:
    """Approximate each station of a network that has room for all its jobs.

    Args:
        outside: The gaps between the arrivals from outside at each station, if it has any.
        services: Each station's service time.
        servers: Whole numbers, or infinity.
        routing: The matrix, dense or sparse, of the probabilities of going from one station to the next.
        always_busy: The stations that never idle, as they are overloaded or have a supply of their own.

    Raises:
        SolverError: A service has an infinite variance, or the work is more than the budget allows.
    """
    size = len(services)
    spend(f"approximating a network of {size:,} nodes", 2e-7 * size**3 + 1e-4 * size**2, 1e4 * size**2)
    if any(np.isinf(service.scv) for service in services):
        raise SolverError("a service time has an infinite variance")
    busy = np.broadcast_to(always_busy, size).astype(bool)
    links = sparse.csr_array(routing, dtype=float).toarray()
    return _Network(outside, services, np.asarray(servers, float), links, busy).solve()


class _Network:
    def __init__(
        self,
        outside: Sequence[Duration | None],
        services: Sequence[Duration],
        servers: Array,
        routing: Array,
        busy: Mask,
    ) -> None:
        self._services, self._servers = services, servers
        self.into, self.busy, self.identity = routing.T, busy, np.eye(len(busy))
        self.service = np.array([service.mean for service in services])
        self.scv = np.array([service.scv for service in services])
        self.step = self.service / np.minimum(servers, 1e9)
        """The mean time between departures while all servers work."""
        entering = np.array([gaps.rate if gaps else 0.0 for gaps in outside])
        sources = entering + self.into @ (busy / self.step)
        self.rate = np.maximum(np.linalg.solve(self.identity - self.into * ~busy, sources), 0)
        self.overloaded = self.rate * self.step >= 1
        self.load = np.where(self.overloaded, 0.5, np.maximum(self.rate * self.step, 1e-100))
        self.p_wait = _erlang_c(np.minimum(servers, 1e9), self.load)

        spread = min(max(time.scv for time in (*services, *outside) if time), 1e6) + 1
        slowest = ((1 - self.load) ** 2 / self.service).min() / spread
        fastest = 1 / np.where(np.isfinite(servers), self.step, self.service).min()
        self.grid = grid = Frequencies(1e-3 * slowest, 100 * fastest)
        self.from_outside = entering * np.column_stack([grid.renewal(gaps) for gaps in outside])
        working = np.where(busy, 1 / self.step, self.rate * self.p_wait)
        self.from_service = working * np.column_stack([grid.renewal(service) for service in services])

    def solve(self) -> list[Congestion]:
        load, rate = self.load, np.maximum(self.rate, 1e-100 / self.step)
        usual = load * self.step / (1 - load)
        factor = np.ones(len(load))
        for done in range(_ROUNDS):
            arrivals, returns = self._spectra(self._filters(factor))
            sojourn = factor * usual + self.service * (1 + self.scv) / 2
            # Jobs that are back before the queue has changed are as one longer service.
            gone = 1 - np.clip(self.grid.excess(returns, (1 - load) / sojourn), 0, 1 - 1e-9)
            s = (1 - load) ** _SLOWNESS / sojourn
            excess = self.grid.excess(arrivals, s * gone) / (rate * gone)
            better = np.maximum(1 + gone * (self.scv - 1) / 2 + excess / (2 * load), 0)
            is_settled = np.allclose(better, factor, rtol=_SETTLED, atol=_SETTLED)
            factor = better if done < 3 or is_settled else 0.7 * better + 0.3 * factor
            if is_settled:
                break
        waits = np.where(self.overloaded, np.inf, factor * self.p_wait * self.step / (1 - load))
        scvs = gamma_scv(excess, s / rate)
        return [
            self._congestion(i, *found)
            for i, found in enumerate(np.column_stack([waits, scvs, gone]).tolist())
        ]

    def _congestion(self, i: int, wait: float, scv: float, gone: float) -> Congestion:
        if self.rate[i] <= 1e-15:
            return Congestion(0.0, None)
        gaps = Gamma.model_construct(given_rate=float(self.rate[i]), given_scv=scv)
        service = self._services[i]
        if _FEW_SERVERS < self._servers[i] < np.inf and not self.overloaded[i]:
            if gone < 0.95:
                service = Gamma.model_construct(
                    given_mean=service.mean, given_scv=1 + gone * (service.scv - 1)
                )
            (found,) = solve_station(Station(gaps, service, int(self._servers[i])), [Metric("wait")]).values()
            wait = wait if found.value is None else found.value
        return Congestion(wait, gaps)

    def _filters(self, factor: Array) -> Complex:
        """H: an M/M/1 queue that is as slow as the station, and then the rest of a service."""
        s, slowness = 1j * self.grid.column, 1 + self.load * (factor - 1)
        filters = response(self.load, s * self.step * slowness) / (1 + s * (self.service - self.step))
        return np.where(self.busy, 0, filters)

    def _spectra(self, filters: Complex) -> tuple[Array, Array]:
        """The excess that others cause in each station's arrivals, and the share of its output that returns.

        A station adds to its output the spectrum |H|²·outside + (1 − Re H)·service + (Re H − |H|²)·A.
        The last term is the noise that a linear filter misses. With it a lone station sends
        Re H·arrivals + (1 − Re H)·service, as reflected Brownian motion does.
        """
        paths = self.into @ np.linalg.inv(self.identity - filters[:, :, None] * self.into)
        gains, loops = abs(paths) ** 2, paths.diagonal(axis1=1, axis2=2)
        power = abs(filters) ** 2
        added = power * self.from_outside + (1 - filters.real) * self.from_service
        noise = filters.real - power
        direct = self.from_outside * (1 + 2 * (loops * filters).real) + _times(gains, added)
        arrivals = np.linalg.solve(self.identity - gains * noise[:, None, :], direct[:, :, None])[:, :, 0]
        from_others = _times(gains * (1 - self.identity), added + noise * arrivals)
        echo = 1 + filters * loops
        return self.from_outside + from_others / abs(echo) ** 2, np.where(self.busy, 0, (loops / echo).real)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[:, :, None])[:, :, 0]


def _erlang_c(servers: Array, load: Array) -> Array:
    """The probability of waiting in M/M/c."""
    from scipy.special import gammaincc

    offered = servers * load
    lost = poisson_probs(servers, offered) / gammaincc(servers + 1, offered)
    return lost / (1 - load * (1 - lost))

"""What it costs to repeat a service time S from its start after each interruption.

With interruptions at rate a, a job needs e^(aS) attempts on average and (e^(aS) − 1)/a of server time.
"""

import math
from collections.abc import Callable

import numpy as np

from scenarios._base.arrays import Array, reachable
from scenarios._model.durations import Deterministic, Duration, Empirical, Erlang, Gamma, Uniform, Weibull


def decay_rate(service: Duration) -> float:
    """The a from which E[e^(aS)] is infinite."""
    match service:
        case Deterministic() | Uniform() | Empirical():
            return math.inf
        case Gamma() | Erlang():
            return service.rate / service.scv
        case Weibull() if not service.is_exponential:
            return math.inf if service.shape > 1 else 0.0
    if (phases := _visited_phases(service)) is None:
        return 0.0
    return float(-np.linalg.eigvals(phases[1]).real.max())


def repeats(service: Duration, a: float) -> tuple[float, float]:
    """E[e^(aS) − 1], the mean number of interrupted attempts, and its derivative E[S·e^(aS)]."""
    if a >= decay_rate(service) * (1 - 1e-12):
        return math.inf, math.inf
    with np.errstate(over="ignore"):
        if isinstance(service, Gamma | Erlang):
            step = a * service.mean * service.scv
            extra = float(np.expm1(-math.log1p(-step) / service.scv))
            return extra, (1 + extra) * service.mean / (1 - step)
        if phases := _visited_phases(service):
            initial, rates = phases
            times = np.linalg.inv(-rates - a * np.eye(len(rates)))
            return a * float((initial @ times).sum()), float(initial @ times @ times @ -rates.sum(axis=1))
        return (
            _tilted_mean(service, a, lambda t: -np.expm1(-a * t)),
            _tilted_mean(service, a, lambda t: t),
        )


def interruption_rate(arrival_rate: float, service_rate: float, servers: int) -> float:
    """The rate at which the chance decays that an M/M/c queue has left a server free all along."""
    if servers == 1:
        return arrival_rate
    from scipy.linalg import eigvalsh_tridiagonal

    departures = service_rate * np.arange(servers)
    coupling = np.sqrt(arrival_rate * departures[1:])
    lowest = eigvalsh_tridiagonal(arrival_rate + departures, coupling, select="i", select_range=(0, 0))
    return max(float(lowest[0]), 1e-15 * arrival_rate)


def _visited_phases(service: Duration) -> tuple[Array, Array] | None:
    if (phases := service.phase_type()) is None:
        return None
    initial, rates = phases
    visited = reachable(rates, initial > 0)
    return initial[visited], rates[np.ix_(visited, visited)]


def _tilted_mean(service: Duration, a: float, function: Callable[[Array], Array]) -> float:
    """E[function(S)·e^(aS)], for the kinds that have no closed form."""
    logs: Array | float
    if isinstance(service, Weibull):  # trapezoids over the logarithm of an exponential time
        step = 0.002
        u = step * np.arange(-20_000, 10_000)
        times, logs = service.scale * np.exp(u / service.shape), u - np.exp(u) + math.log(step)
    elif isinstance(service, Uniform):
        nodes, weights = np.polynomial.legendre.leggauss(64)
        times, logs = service.mean + nodes * (service.high - service.low) / 2, np.log(weights / 2)
    else:
        times = np.array(service.values if isinstance(service, Empirical) else [service.mean])
        logs = -math.log(len(times))
    return float((function(times) * np.exp(logs + a * times)).sum())

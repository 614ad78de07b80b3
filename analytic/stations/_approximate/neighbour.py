"""Where nothing is exact: the nearest station that can be solved quickly stands in.

Its gaps and services are of phase type, with the right means. Where too few phases are affordable to give
them the right variances too, two limits in heavy traffic correct for that. The length of a wait is in
proportion to the sum of the two scv. The chance of a wait depends on the spare servers, in standard
deviations of the number that would be busy if there were infinitely many.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from analytic._arrays import Array
from analytic._metrics import order_of
from analytic._solution import SolverError
from analytic.stations._any_times import diverges
from analytic.stations._approximate.fits import Fit, fits
from analytic.stations._exact import WHOLE
from analytic.stations._laws.counts import Count, from_ratios
from analytic.stations._laws.durations import between, gauss
from analytic.stations._laws.times import AT_ONCE, Estimate, Time, time_of
from analytic.stations._model import Model, UnsolvedError
from analytic.stations._station import Station
from scenarios import Exponential, Metric

_SECONDS = 0.4
"""What the stand-in may cost."""


class StandIn(NamedTuple):
    model: Model
    factor: float
    """What its waits are multiplied by."""
    gaps: Fit
    service: Fit


class Neighbour(Model):
    _name = ""

    @staticmethod
    def applies(station: Station) -> bool:
        return True

    @cached_property
    def _fits(self) -> tuple[list[Fit], list[Fit]]:
        station = self.station
        return fits(station.gaps, station.gap_law), fits(station.service, station.service_law)

    @cached_property
    def _nearest(self) -> StandIn:
        station, (all_gaps, all_services) = self.station, self._fits
        ranked = sorted(product(all_gaps, all_services), key=lambda pair: pair[0].misfit + pair[1].misfit)
        patiences = [station.patience]
        if station.patience and not station.patience.is_exponential:
            patiences.append(Exponential.model_construct(given_mean=station.patience.mean))
        for patience, (gaps, service) in product(patiences, ranked):
            if not gaps.phases and not service.phases and patience is station.patience:
                continue
            room, factor = self._room, 1.0
            if room and not patience:
                factor = self._variability(all_gaps[0], all_services[0]) / self._variability(gaps, service)
            if 0 < room < math.inf:  # a line that varies less needs less room, and so by the same factor
                room = max(round(room / max(factor, 0.25)), 1)
                factor = self._room / room
            most = station.servers + room
            other = Station(gaps.duration, service.duration, station.servers, most, station.batch, patience)
            if model := _quick(other):
                self._name = _describe(model, gaps, service, factor, patience is not station.patience)
                return StandIn(model, factor, gaps, service)
        raise UnsolvedError

    @cached_property
    def _for_waits(self) -> StandIn:
        """The nearest station, at the load that gives it the right chance of a wait."""
        model, factor, gaps, service = nearest = self._nearest
        station, other = self.station, model.station
        if abs(factor - 1) < 0.02 or self._room < math.inf:
            return nearest
        power = math.sqrt(_peakedness(other, gaps.scv) / _peakedness(station, self._fits[0][0].scv))
        ratio = max(station.load ** (power - 1), 0.1)
        if service.phases:
            other = replace(other, service=service.stretched(ratio))
        else:
            other = replace(other, gaps=gaps.stretched(1 / ratio))
        if not (shifted := _quick(other)):
            return nearest
        factor *= (1 - other.load) / (1 - station.load) * station.service_law.mean / other.service_law.mean
        return StandIn(shifted, factor, gaps, service)

    def _variability(self, gaps: Fit, service: Fit) -> float:
        return _dispersion(self.station, gaps.scv) + service.scv + 1e-6

    def estimate(self, metric: Metric) -> Estimate:
        if (order := order_of(metric)) and diverges(self.station, order):
            self.method = "order of the tail"
            return math.inf, 0.0
        estimate = super().estimate(metric)
        self.method = self._name
        return estimate

    @cached_property
    def door(self) -> tuple[float, float]:
        return self._nearest.model.door

    @cached_property
    def abandoning(self) -> float:
        return self._nearest.model.abandoning

    @cached_property
    def waiting(self) -> float:
        model, factor, _, _ = self._for_waits
        waiting = factor * model.waiting * self.station.arrival_rate / model.station.arrival_rate
        return min(waiting, self._room * self._delayed)

    @property
    def _room(self) -> float:
        return self.station.capacity - self.station.servers if self.station.servers < math.inf else 0

    @cached_property
    def _free(self) -> Array:
        """The chances of 0 to c − 1 jobs."""
        return np.array([self._nearest.model.probability(n) for n in range(int(self.station.servers))])

    @property
    def _delayed(self) -> float:
        return max(1 - float(self._free.sum()), 1e-16) if 0 < self._room < math.inf else 1.0

    @cached_property
    def _counted(self) -> Model | None:
        """The stand-in, if its distribution of the jobs needs no scaling."""
        model, factor, _, _ = self._nearest
        return model if not self._room or (abs(factor - 1) < 1e-6 and model.waiting < math.inf) else None

    @cached_property
    def jobs(self) -> Count:
        """The stand-in's while a server is free, and then a geometric line of the right mean."""
        from scipy.optimize import brentq

        full = max(1 - float(self._free.sum()), self.waiting * 1e-12, 1e-300)
        line = self.waiting / full
        if math.isinf(self._room):
            return Count.geometric(
                np.append(self._free, full / (1 + line)), line / (1 + line), 1 / (1 + line)
            )

        def shares(log: float) -> Array:
            terms = from_ratios(np.full(int(self._room), math.exp(log)))
            return terms / terms.sum()

        line = min(max(line, 1e-15), self._room * (1 - 1e-12))
        log = brentq(lambda log: np.arange(self._room + 1) @ shares(log) - line, -40, 40)
        return Count(np.append(self._free, full * shares(log)))

    def probability(self, jobs: int) -> float:
        return self._counted.probability(jobs) if self._counted else super().probability(jobs)

    def moment(self, order: int) -> float:
        return self._counted.moment(order) if self._counted else super().moment(order)

    def variance(self) -> float:
        return self._counted.variance() if self._counted else super().variance()

    def started_within(self, time: float) -> Estimate:
        if self.station.patience:
            return self._nearest.model.started_within(time)
        return super().started_within(time)

    @cached_property
    def wait(self) -> Time:
        model, factor, _, _ = self._for_waits
        if not self._room:
            return AT_ONCE
        return Time(lambda time: model.wait.over(time / factor), model.wait.jumps * factor)

    @cached_property
    def sojourn(self) -> Time:
        """The wait, spread evenly within each of some intervals, and then the true service time."""
        law = self.station.service_law
        if self.station.patience:
            return self._nearest.model.sojourn
        if (delayed := self.wait.over(0)[0]) < 1e-12:
            return time_of(law)
        first, last = (self.wait.quantile(1 - delayed * share, law.mean)[0] for share in (0.95, 1e-3))
        times = np.unique([0, *np.geomspace(first, 8 * last, 60), *np.linspace(first, 3 * last, 60)])
        tails = np.array([self.wait.over(time)[0] for time in times.tolist()])

        def over(time: float) -> Estimate:
            left = law.at(np.maximum(time - times, 0)).left + np.maximum(times - time, 0)
            later = -np.diff(tails) @ (np.diff(left) / np.diff(times))
            later += tails[-1] * (time < times[-1])
            return (1 - delayed) * float(law.at(time).lasting) + float(later), 0.0

        return Time(over, law.jumps)


def _peakedness(station: Station, gap_scv: float) -> float:
    """About the variance over the mean of the number that infinitely many servers would have in service."""
    law = station.service_law
    times, weights = gauss(between(0, law.edges[-1], law.edges[:: len(law.edges) // 1000 + 1]))
    overlap = float(weights @ law.at(times).lasting ** 2) / law.mean
    return max(1 + (_dispersion(station, gap_scv) - 1) * overlap, 1e-3)


def _dispersion(station: Station, gap_scv: float) -> float:
    """The variance over the mean of the number of jobs that arrive in a long time."""
    batch, sizes = np.array(station.batch), np.arange(1, len(station.batch) + 1)
    mean = float(batch @ sizes)
    return mean * gap_scv + float(batch @ (sizes - mean) ** 2) / mean


def _quick(station: Station) -> Model | None:
    """The station's solution, if a method gives one at little cost."""
    for method in WHOLE:
        if method.applies(station) and (model := method(station)).cost <= _SECONDS:
            try:
                if not math.isnan(model.waiting + model.door[0]):
                    return model
            except SolverError:
                continue
    return None


def _describe(model: Model, gaps: Fit, service: Fit, factor: float, other_patience: bool) -> str:
    changes = [
        f"exponential {name}" if fit.phases == 1 else f"{name} fitted by {fit.phases} phases"
        for name, fit in (("gaps", gaps), ("service", service))
        if fit.phases
    ]
    if other_patience:
        changes.append("exponential patience")
    if abs(factor - 1) > 1e-3:
        changes.append("a correction for the variances")
    return f"{model.method}, with {' and '.join(changes)}"

"""A BMAP/G/1 retrial queue with breakdowns (Li, Ying and Zhao 2006)."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scenarios._base import limits
from scenarios._base.arrays import Array, reachable
from scenarios._base.errors import InputError, UnstableError
from scenarios._model.durations import AnyDuration
from scenarios._model.fields import (
    Folded,
    Matrix,
    Model,
    NonNegative,
    Positive,
    Probabilities,
    Probability,
    Servers,
)
from scenarios._model.metrics import QUEUE_METRICS, WAIT_METRICS, Metric, offer
from scenarios._model.scenario import Facts, Scenario, heaviest_tail
from scenarios._stability.drift import time_shares

__all__ = ["Arrivals", "Retrial"]


class Arrivals(Model):
    """A batch Markovian arrival process (BMAP)."""

    rate: Positive | None = None
    """The rate of a Poisson stream of batches."""
    batch: Probabilities | None = None
    """P(1), P(2), … of the size of a batch. By default jobs come singly."""
    matrices: Annotated[tuple[Matrix, ...], Field(max_length=limits.PHASES)] | None = None
    """D0, D1, …, in place of rate and batch. A 0 on the diagonal of D0 stands for minus the row's rates."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.rate is None) == (self.matrices is None) or (self.batch and self.matrices):
            raise ValueError("give rate (with batch, if jobs come in groups) or matrices")
        return self

    def to_array(self) -> Array:
        """D0, D1, … stacked, with round-off taken out of the diagonal of D0."""
        if self.matrices is None:
            return np.array([-1.0, *(self.batch or (1.0,))]).reshape(-1, 1, 1) * (self.rate or 0.0)
        matrices = np.array(self.matrices)
        matrices[0] -= np.diag(matrices.sum(axis=(0, 2)))
        return matrices

    @cached_property
    def _batch_rates(self) -> Array:
        """The rates of batches of 1, 2, … jobs (rows) in each phase (columns)."""
        return self.to_array()[1:].sum(axis=2)

    @cached_property
    def _phase_shares(self) -> Array:
        return time_shares(self.to_array().sum(axis=0))

    @property
    def job_rate(self) -> float:
        """The mean number of jobs that arrive per unit of time."""
        return float(np.arange(1, len(self._batch_rates) + 1) @ self._batch_rates @ self._phase_shares)


def _shape_faults(matrices: tuple[Matrix, ...]) -> Iterator[str]:
    if len(matrices) < 2:
        yield "give D0 and at least D1, the rates at which one job arrives"
        return
    size = len(matrices[0])
    for k, matrix in enumerate(matrices):
        if len(matrix) != size:
            yield f"D{k} has {len(matrix)} rows and D0 has {size}; make every matrix {size} by {size}"
        elif row := next((i for i, entries in enumerate(matrix, 1) if len(entries) != size), 0):
            yield f"row {row} of D{k} has length {len(matrix[row - 1])}; make every matrix {size} by {size}"


def _rate_faults(matrices: tuple[Matrix, ...]) -> Iterator[str]:
    rates = np.array(matrices)
    totals = -rates[0].diagonal()
    np.fill_diagonal(rates[0], 0)
    with np.errstate(over="ignore"):
        totals = np.where(totals, totals, rates.sum(axis=(0, 2)))
    for row, total in enumerate(totals):
        own, name = rates[:, row], f"row {row + 1}"
        if own.min() < 0:
            k = own.min(axis=1).argmin()
            yield f"{name} of D{k} has the rate {own.min():g}; only the diagonal of D0 can be negative"
        elif not own.any() and not total:
            yield f"{name} has no rate, so its phase never ends; give it one"
        elif total < 0:
            yield f"{name} of D0 has {0 - total:g} on the diagonal; make it minus the row's other rates"
        elif max(total, own.max()) > limits.LARGEST or own[own > 0].min(initial=total) < limits.SMALLEST:
            span = f"{limits.SMALLEST:g} to {limits.LARGEST:g}"
            yield f"{name} has a rate outside {span}; use another unit of time"
        elif abs(own.sum() - total) > limits.ROUND_OFF * total:
            yield (
                f"{name} sums to {own.sum() - total:g} over all the matrices, not 0; "
                f"its other rates need {-own.sum():.10g} on the diagonal of D0"
            )


def _structure_faults(matrices: tuple[Matrix, ...]) -> Iterator[str]:
    arcs = np.array(matrices) > 0
    if not arcs[1:].any():
        yield "no job ever arrives; give D1 or a later matrix a positive rate"
    leads = np.asarray(arcs.any(axis=0))
    for graph, fault in (
        (leads, "the phase of row {} is never reached from that of row 1"),
        (leads.T, "the phase of row {} never leads to that of row 1"),
    ):
        found = reachable(graph, np.arange(len(graph)) == 0)
        if not found.all():
            yield fault.format(found.argmin() + 1) + ", so the process is reducible; join them or drop one"
            return


class Retrial(Scenario):
    """A server with no waiting room. A job that finds it taken joins an orbit and tries again later."""

    _offered = offer(
        whole=f"{QUEUE_METRICS} {WAIT_METRICS} p_idle p_working availability failure_frequency "
        "loss_rate p_abandon mttf reliability busy_period p_busy_period_over",
        either="jobs jobs_var jobs_moment p_jobs",
        place="p_state",
    )

    system: Annotated[Literal["retrial"], Folded] = "retrial"
    arrivals: Arrivals
    service: AnyDuration
    servers: Servers = 1
    retrial: AnyDuration | None = None
    """Each orbiting job's own time between attempts."""
    constant_retrial_rate: NonNegative = 0.0
    """Added to the total rate of attempts while the orbit is not empty."""
    give_up_prob: Probability = 0.0
    """The probability that a job leaves after a failed attempt from the orbit."""
    fail_rate: NonNegative = 0.0
    """The rate at which a working server breaks down."""
    idle_fail_rate: NonNegative = 0.0
    repair: AnyDuration | None = None
    orbit_rates: (
        Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=limits.LIST_LENGTH)] | None
    ) = None
    """Added to the total rate of attempts with 1, 2, … jobs in the orbit. The last entry repeats."""
    initial_phase: Probabilities | None = None
    """The law of the arrival phase at time 0, for mttf and reliability. By default, the stationary one."""

    @classmethod
    def _places_in(cls, fields: Mapping[str, Any]) -> dict[str, None]:
        """Jobs in the orbit, servers at work and servers under repair."""
        return dict.fromkeys(("orbit", "working", "down"))

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if (matrices := self.arrivals.matrices) is not None:
            checks = (list(check(matrices)) for check in (_shape_faults, _rate_faults, _structure_faults))
            yield from (f"arrivals.matrices: {fault}" for fault in next(filter(None, checks), ()))
        if self.orbit_rates and self.constant_retrial_rate:
            yield "orbit_rates: take the place of constant_retrial_rate; add that to each, and remove it"
        elif self.retrial is None and self.orbit_rates and not self.orbit_rates[-1]:
            yield "orbit_rates: end in 0, so no job leaves a long orbit; raise the last, or add a retrial"
        elif self.retrial is None and not (self.constant_retrial_rate or self.orbit_rates):
            yield (
                "retrial: is missing, so no job leaves the orbit; add it, or a constant_retrial_rate, or "
                "orbit_rates"
            )
        phases = len(matrices[0]) if matrices else 1
        if self.initial_phase and len(self.initial_phase) != phases:
            yield f"initial_phase: has length {len(self.initial_phase)}; give one entry per phase, {phases}"
        if self.can_fail and self.repair is None:
            yield "repair: is missing; a server that fails needs it"

    @property
    def can_fail(self) -> bool:
        return bool(self.fail_rate or self.idle_fail_rate)

    @property
    def load(self) -> float:
        """The share of time for which a server holds a job, repairs included, if no job gives up."""
        return self.arrivals.job_rate * self.facts.holding_time / self.servers

    def require_stable(self) -> None:
        if not self.give_up_prob and self.load >= 1 - 1e-14:
            raise UnstableError(
                f"the load is {self.load:.4g}{', repairs included' if self.fail_rate else ''}, so the orbit "
                "grows without end; lower the arrival rate or shorten the service until it is below 1"
            )
        if self.retrial is None:
            # The most jobs that can start on arrival: all depends on the phase in which a server is free.
            sizes = np.minimum(np.arange(1, len(self.arrivals._batch_rates) + 1), self.servers)
            starts = sizes @ self.arrivals._batch_rates
            self.facts.require_drain(
                self.arrivals.job_rate, starts.max(), float(starts @ self.arrivals._phase_shares)
            )

    def _usual_metrics(self) -> Iterator[str]:
        yield from ("jobs", "jobs_var", "jobs[orbit]", "p_jobs[0]", "sojourn", "throughput", "p_idle")
        if self.can_fail:
            yield from ("p_working", "availability", "failure_frequency", "mttf")
        if self.give_up_prob:
            yield "loss_rate"

    def _check_metric(self, metric: Metric) -> None:
        if metric.name in ("mttf", "reliability") and not self.can_fail:
            raise InputError(f"metric '{metric}': this server never fails; give it a fail_rate and a repair")
        if metric.name in ("busy_period", "p_busy_period_over") and (least := self.facts.least_orbit):
            raise InputError(
                f"metric '{metric}': no job retries while the orbit holds {least}, so in the long run the "
                "system is never empty; raise that entry of orbit_rates"
            )

    @cached_property
    def facts(self) -> "RetrialFacts":
        return RetrialFacts(self)


class RetrialFacts(Facts[Retrial]):
    """How long a job holds its server, and whether the orbit drains."""

    @property
    def batch_rates(self) -> Array:
        """The rates of batches of 1, 2, … jobs (rows) in each arrival phase (columns)."""
        return self.scenario.arrivals._batch_rates

    @property
    def phase_shares(self) -> Array:
        return self.scenario.arrivals._phase_shares

    @property
    def initial_phase(self) -> Array:
        return np.array(self.scenario.initial_phase or self.phase_shares)

    @cached_property
    def orbit_rates(self) -> Array:
        """What is added to the rate of attempts with 0, 1, … jobs in the orbit. The last entry repeats."""
        rates = np.array([0.0, *(self.scenario.orbit_rates or [self.scenario.constant_retrial_rate])])
        return rates[: np.flatnonzero(rates != rates[-1]).max(initial=-1) + 2]

    @property
    def retrials_slow_down(self) -> bool:
        """Whether a longer orbit can make fewer attempts, which may give the queue a second regime."""
        own = self.scenario.retrial.rate if self.scenario.retrial else 0.0
        return bool((np.diff(self.orbit_rates) < -own).any())

    @property
    def least_crowd(self) -> int:
        return len(self.orbit_rates) if self.retrials_slow_down else 0

    @property
    def least_orbit(self) -> int:
        """The size below which the orbit never shrinks again."""
        return 0 if self.scenario.retrial else int(np.flatnonzero(self.orbit_rates == 0).max())

    @property
    def mean_repair(self) -> float:
        return self.scenario.repair.mean if self.scenario.repair else 0.0

    @property
    def holding_time(self) -> float:
        """The mean time for which a job holds its server, repairs included."""
        return self.scenario.service.mean * (1 + self.scenario.fail_rate * self.mean_repair)

    def require_drain(self, job_rate: float, starts_when_free: float, starts: float = math.inf) -> None:
        """Refuse a rate of retrials that stops growing with the orbit and cannot empty a long one.

        `starts_when_free` and `starts` are the most jobs that start on arrival, per unit of time with a
        free server and per unit of all time.
        """
        scenario, retrials = self.scenario, self.orbit_rates[-1]
        attempts = retrials + starts_when_free
        cycle = 1 + scenario.idle_fail_rate * self.mean_repair + attempts * self.holding_time
        free = min(1, scenario.servers / cycle)
        leaving = attempts * free + retrials * scenario.give_up_prob * (1 - free)
        load = job_rate / min(leaving, retrials + starts)
        if load >= 1 - 1e-14:
            field = "the last of orbit_rates" if scenario.orbit_rates else "constant_retrial_rate"
            raise UnstableError(
                f"the load is {load:.4g} or more once the waits for a retrial are counted, so the orbit "
                f"grows without end; raise {field}, or give each job a retrial time"
            )

    def tail_index(self, metric: Metric) -> float:
        times = [self.scenario.retrial]
        if metric.name not in ("mttf", "reliability"):
            times += [self.scenario.service, self.scenario.repair if self.scenario.can_fail else None]
        elif not self.scenario.fail_rate:  # otherwise a failure cuts a long service short
            times.append(self.scenario.service)
        return heaviest_tail(*times)

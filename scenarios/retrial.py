"""A BMAP/G/1 retrial queue with breakdowns (Li, Ying and Zhao 2006)."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from scenarios import _limits
from scenarios._durations import AnyDuration
from scenarios._errors import InputError
from scenarios._fields import (
    Folded,
    Matrix,
    Model,
    NonNegative,
    Positive,
    Probabilities,
    Probability,
    Servers,
)
from scenarios._metrics import QUEUE_METRICS, Metric, offer
from scenarios._scenario import Scenario

__all__ = ["Arrivals", "Retrial"]


class Arrivals(Model):
    """A batch Markovian arrival process (BMAP)."""

    rate: Positive | None = None
    """The rate of a Poisson stream of batches."""
    batch: Probabilities | None = None
    """P(1), P(2), … of the size of a batch. By default jobs come singly."""
    matrices: Annotated[tuple[Matrix, ...], Field(max_length=_limits.PHASES)] | None = None
    """D0, D1, …, in place of rate and batch."""

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        if (self.rate is None) == (self.matrices is None) or (self.batch and self.matrices):
            raise ValueError("give rate (with batch, if jobs come in groups) or matrices")
        return self

    def to_array(self) -> NDArray[np.float64]:
        """D0, D1, … stacked, with round-off taken out of the diagonal of D0."""
        if self.matrices is None:
            return np.array([-1.0, *(self.batch or (1.0,))]).reshape(-1, 1, 1) * (self.rate or 0.0)
        matrices = np.array(self.matrices)
        matrices[0] -= np.diag(matrices.sum(axis=(0, 2)))
        return matrices


class Retrial(Scenario):
    """A server with no waiting room. A job that finds it taken joins an orbit and tries again later."""

    _offered = offer(
        whole=f"{QUEUE_METRICS} p_idle p_working availability failure_frequency loss_rate "
        "mttf reliability busy_period p_busy_period_over",
        either="jobs jobs_var p_jobs",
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

    @classmethod
    def _places_in(cls, fields: Mapping[str, Any]) -> dict[str, None]:
        """Jobs in the orbit, servers at work and servers under repair."""
        return dict.fromkeys(("orbit", "working", "down"))

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.retrial is None and not self.constant_retrial_rate:
            yield "retrial: is missing, so no job leaves the orbit; add it, or a constant_retrial_rate"
        if self.can_fail and self.repair is None:
            yield "repair: is missing; a server that fails needs it"

    @property
    def can_fail(self) -> bool:
        return bool(self.fail_rate or self.idle_fail_rate)

    def _usual_metrics(self) -> Iterator[str]:
        yield from ("jobs", "jobs_var", "jobs[orbit]", "p_jobs[0]", "sojourn", "throughput", "p_idle")
        if self.can_fail:
            yield from ("p_working", "availability", "failure_frequency", "mttf")
        if self.give_up_prob:
            yield "loss_rate"

    def _check_metric(self, metric: Metric) -> None:
        if metric.name in ("mttf", "reliability") and not self.can_fail:
            raise InputError(f"metric '{metric}': this server never fails; give it a fail_rate and a repair")

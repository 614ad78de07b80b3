"""Two sub-clusters that share jobs and fail (Riska, Smirni and Ciardo)."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from scenarios._base.errors import UnstableError
from scenarios._model.durations import AnyDuration, Duration, Pareto
from scenarios._model.fields import Flag, Folded, NonNegative, Positive, Probability, Whole
from scenarios._model.metrics import QUEUE_METRICS, WAIT_METRICS, Metric, offer
from scenarios._model.scenario import Facts, Scenario, heaviest_tail
from scenarios._stability.drift import FULL_LOAD

__all__ = ["Cluster"]

_SET_BY_HARDWARE = ("availability", "p_one_failed", "p_both_failed", "p_lost", "throughput")
"""The metrics that the jobs have no say in, as long as the software never crashes."""
_OF_ADMITTED_JOBS = ("sojourn", "wait", "p_sojourn_over", "p_wait_over", "sojourn_quantile", "wait_quantile")
"""The metrics that the length of a reboot has no say in."""


class Cluster(Scenario):
    """A lone job gets the whole cluster; under pressure each half runs a job of its own."""

    _offered = offer(
        whole=f"{QUEUE_METRICS} {WAIT_METRICS} jobs_moment p_lost availability loss_rate power "
        "p_reboot p_one_failed p_both_failed p_whole"
    )

    system: Annotated[Literal["cluster"], Folded] = "cluster"
    arrival_rate: Positive
    """The rate of bulks."""
    bulk_stop_prob: Annotated[Probability, Field(ge=1e-4)] = 1.0
    """ρ, where a bulk has j jobs with probability ρ(1 − ρ)^(j − 1)."""
    half_service: AnyDuration
    whole_service: AnyDuration
    hardware_fail_rate: NonNegative = 0.0
    """The rate at which each half fails."""
    software_fail_rate: NonNegative = 0.0
    """The rate of crashes while a job runs on the whole cluster."""
    hardware_repair: AnyDuration | None = None
    reboot: AnyDuration | None = None
    repair_crews: Annotated[int, Field(strict=True, ge=1, le=2), Whole] = 2
    fails_during_reboot: Flag = False
    """Whether a half can fail during a reboot. The reboot then ends, and the other half is ready at once."""

    def _faults(self) -> Iterator[str]:
        yield from super()._faults()
        if self.hardware_fail_rate and self.hardware_repair is None:
            yield "hardware_repair: is missing; halves that fail need it"
        if self.software_fail_rate and self.reboot is None:
            yield "reboot: is missing; software that crashes needs it"

    def _usual_metrics(self) -> Iterator[str]:
        yield from ("jobs", "p_jobs[0]", "sojourn", "throughput", "power", "p_whole", "availability")
        if self.hardware_fail_rate:
            yield from ("p_one_failed", "p_both_failed")
        if self.software_fail_rate:
            yield from ("p_reboot", "loss_rate")

    def require_stable(self) -> None:
        """Raise UnstableError if a long backlog grows. With general times, only if it surely does."""
        self.facts.require_drift(_best_finish_rate)

    @cached_property
    def facts(self) -> "ClusterFacts":
        return ClusterFacts(self)


class ClusterFacts(Facts[Cluster]):
    """What follows from the kinds of the cluster's times."""

    def require_drift(self, finish_rate: Callable[[Duration, float], float]) -> None:
        """Under a backlog each half works whenever it is up, and no job gets the whole cluster or crashes.

        `finish_rate(time, f)` is how often a task gets done that starts afresh at failures of rate f.
        """
        fail, repair = self.scenario.hardware_fail_rate, self.scenario.hardware_repair
        speed, one_up = self.scenario.half_service.rate, 0.0  # one_up is a share of the time with any half up
        if fail and repair:
            speed = finish_rate(self.scenario.half_service, fail)
            # A lone crew takes on the second half only when the first is done.
            mend = repair.rate if self.scenario.repair_crews == 2 else finish_rate(repair, fail)
            one_up = 2 * fail / (2 * fail + mend)
        offered, capacity = self.scenario.arrival_rate / self.scenario.bulk_stop_prob, speed * (2 - one_up)
        if offered >= FULL_LOAD * capacity:
            bound = (
                "at least " if fail and {"half_service", "hardware_repair"} & {*self.general_times} else ""
            )
            load = f"{offered / capacity:.6g}" if capacity > 1e-300 * offered else "1e300"
            raise UnstableError(
                f"arrival_rate: the cluster is unstable at a load of {bound}{load}; while it accepts jobs, a "
                f"backlog has a drift of {bound}{max(offered - capacity, 0):+.6g} jobs per unit of time; "
                f"lower the rate to below {capacity * self.scenario.bulk_stop_prob:.6g}"
            )

    @property
    def general_times(self) -> list[str]:
        """The fields whose times are not exponential, where more than their mean matters.

        No job is present during a reboot, so an exponential time can always stand for it.
        """
        fields = ["half_service", "whole_service"]
        fields += ["hardware_repair"] if self.scenario.hardware_fail_rate else []
        return [field for field in fields if not getattr(self.scenario, field).is_exponential]

    def tail_index(self, metric: Metric) -> float:
        times = [self.scenario.hardware_repair] if self.scenario.hardware_fail_rate else []
        cut_short = self.scenario.fails_during_reboot and self.scenario.hardware_fail_rate
        if self.scenario.software_fail_rate and not cut_short and metric.name not in _OF_ADMITTED_JOBS:
            times.append(self.scenario.reboot)
        # A service that a failure or a bulk can cut short has an exponential tail.
        if not self.scenario.hardware_fail_rate and (
            self.scenario.software_fail_rate or metric.name not in _SET_BY_HARDWARE
        ):
            times.append(self.scenario.half_service)
            if not self.scenario.software_fail_rate and self.scenario.bulk_stop_prob == 1:
                times.append(self.scenario.whole_service)
        return heaviest_tail(*times)


def _best_finish_rate(time: Duration, fail_rate: float) -> float:
    """An upper bound on f·q/(1 − q), where q = E[exp(−fT)] is the chance that an attempt is not cut short.

    This can be above 1/mean: a fresh start ends an attempt that drew a long time.
    """
    if time.is_exponential:
        return time.rate
    if isinstance(time, Pareto):  # round each time down to a grid of quantiles
        tails = np.geomspace(1, 1e-100, 100_000)
        cut = float(np.diff(tails) @ np.expm1(-fail_rate * time.minimum * tails[:-1] ** (-1 / time.shape)))
    else:  # for a given mean and variance, q is largest if T is 0 or one other value
        cut = -math.expm1(-fail_rate * time.mean * (1 + time.scv)) / (1 + time.scv)
    return fail_rate * max(1 - cut, 0) / cut

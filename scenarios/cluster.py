"""Two sub-clusters that share jobs and fail (Riska, Smirni and Ciardo)."""

from collections.abc import Iterator
from typing import Annotated, Literal

from pydantic import Field

from scenarios._durations import AnyDuration
from scenarios._fields import Folded, NonNegative, Positive, Probability, Whole
from scenarios._metrics import QUEUE_METRICS, offer
from scenarios._scenario import Scenario

__all__ = ["Cluster"]


class Cluster(Scenario):
    """A lone job gets the whole cluster; under pressure each half runs a job of its own."""

    _offered = offer(
        whole=f"{QUEUE_METRICS} availability loss_rate power p_reboot p_one_failed p_both_failed p_whole"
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

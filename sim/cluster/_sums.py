"""What both engines of the cluster read from its scenario, and the sums and events that they share."""

import math
from collections.abc import Sequence

import numpy as np

from scenarios import Cluster, Metric
from sim._engine import Only, Sums


def bulk_scale(scenario: Cluster) -> float:
    """An exponential time with this mean, rounded down, is the number of jobs in a bulk after the first."""
    return -1 / math.log1p(-scenario.bulk_stop_prob) if scenario.bulk_stop_prob < 1 else 0.0


def cluster_sums(sums: Sums) -> Sums:
    """Add the sums that follow from the others."""
    running = np.sum(sums["jobs"] - sums["waiting"])
    return sums | {
        "busy": running + sums["p_whole"],  # a job on the whole cluster uses a second half
        "arrivals": sums["visits"] + sums["lost"],
        "capacity": 2 * sums["time"],
        "availability": sums["time"] - sums["p_reboot"] - sums["p_both_failed"],
    }


def cluster_seen(
    scenario: Cluster,
    metrics: Sequence[Metric],
    *,
    finished: float,
    failures: float,
    blackouts: float,
    crashes: float,
) -> dict[str, float]:
    """Failures and crashes always matter. A blackout, with both halves down, matters to few metrics.

    The others owe so much more to single failures that an unseen blackout is within their error.
    """
    seen, asked = {"finished jobs": finished}, {metric.name for metric in metrics}
    if scenario.software_fail_rate:
        seen["software crashes"] = crashes
    if scenario.hardware_fail_rate:
        seen["hardware failures"] = failures
        if "p_both_failed" in asked or (
            asked & {"availability", "p_lost"} and not _reboots_hide_blackouts(scenario, failures, crashes)
        ):
            seen[Only("spells with both halves down", ("p_both_failed", "availability", "p_lost"))] = (
                blackouts
            )
    return seen


def _reboots_hide_blackouts(scenario: Cluster, failures: float, crashes: float) -> bool:
    """Whether blackouts add less than a tenth to the variance that reboots give the downtime."""
    repair, reboot = scenario.hardware_repair, scenario.reboot
    if not (crashes and reboot and repair):
        return False
    # A second failure within a repair of length R has a chance of about fR, and lasts less than R.
    return failures * scenario.hardware_fail_rate * repair.moment(3) / 3 < 0.1 * crashes * reboot.moment(2)

"""What both engines of the retrial queue read from its scenario, and the sums that they share."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from scenarios import Exponential, Metric, Retrial
from sim._engine import Only, Sums, once_per_run

LIFE_METRICS = "mttf", "reliability"
PERIOD_METRICS = "busy_period", "p_busy_period_over"
_LOSS_METRICS = "loss_rate", "p_abandon"


class Move(NamedTuple):
    """A step of the arrival process, which brings `size` jobs: none, if it only changes the phase."""

    phase: int
    size: int
    next_phase: int


@once_per_run  # each terminating run asks again
def arrival_moves(scenario: Retrial) -> list[dict[Move, float]]:
    """For each phase, the rates of the moves out of it."""
    by_phase = scenario.arrivals.to_array().swapaxes(0, 1)
    return [
        {Move(phase, size, to): float(rates[size, to]) for size, to in np.argwhere(rates > 0).tolist()}
        for phase, rates in enumerate(by_phase)
    ]


def memoryless_rate(scenario: Retrial) -> float | None:
    """Each orbiting job's own rate of attempts, or None if it takes a timer to know when they are due."""
    if scenario.retrial is None:
        return 0.0
    return 1 / scenario.retrial.mean if isinstance(scenario.retrial, Exponential) else None


def crowd(scenario: Retrial, jobs: int, every_attempt: bool) -> int:
    """The orbit of a loaded start. If each attempt is an event, n jobs take about n² events to drain."""
    return max(math.isqrt(jobs), scenario.facts.least_crowd) if every_attempt else jobs


def asks_for(metrics: Iterable[Metric], names: Sequence[str]) -> bool:
    return any(metric.name in names for metric in metrics)


def events_for_lives(done: int, events: int) -> int:
    """How many of the next `events` go to the terminating runs, which get every third."""
    return (done + events) // 3 - done // 3


def queue_sums(scenario: Retrial, sums: Sums, counts: Mapping[str, float]) -> Sums:
    """Add the queue's own sums to those of its places."""
    _, working, down, _ = sums["jobs"]
    time, servers, lost = sums["time"], scenario.servers, sums["abandoned"][-1]
    completions = sums["visits"][-1] - lost
    return sums | {
        "busy": working,
        "capacity": servers * time,
        "p_working": working / servers,
        "p_idle": time - (working + down) / servers,
        "availability": time - down / servers,
        "throughput": completions,
        "completions": completions,
        "loss_rate": lost,
        "failure_frequency": counts["failures"] + counts["idle_failures"],
    }


def queue_seen(
    scenario: Retrial,
    metrics: Sequence[Metric],
    sums: Sums,
    counts: Mapping[str, float],
    moves: Mapping[Move, int],
) -> dict[str, float]:
    kinds = {
        "services": (sums["completions"], True),
        "jobs that join the orbit": (counts["orbited"], True),
        "failures of a working server": (counts["failures"], scenario.fail_rate),
        "failures of an idle server": (counts["idle_failures"], scenario.idle_fail_rate),
        Only("jobs that give up", _LOSS_METRICS): (
            sums["loss_rate"],
            scenario.give_up_prob and asks_for(metrics, _LOSS_METRICS),
        ),
        Only("busy periods", PERIOD_METRICS): (sums["busy_periods"], asks_for(metrics, PERIOD_METRICS)),
        Only("runs up to a first failure", LIFE_METRICS): (
            sums.get("lives", 0),
            asks_for(metrics, LIFE_METRICS),
        ),
    }
    seen = {kind: float(count) for kind, (count, matters) in kinds.items() if matters}
    return seen | _arrivals_seen(scenario, moves)


def _arrivals_seen(scenario: Retrial, moves: Mapping[Move, int]) -> dict[str, float]:
    """Every phase matters, and every size of batch that makes up 1% of the mean square."""
    entries, batches = Counter[int](), Counter[int]()
    for move in chain(*arrival_moves(scenario)):
        entries[move.next_phase] += moves[move] * (move.next_phase != move.phase)
        batches[move.size] += moves[move]
    shares = scenario.facts.phase_shares
    rates = scenario.facts.batch_rates @ shares
    squares = rates * np.arange(1, len(rates) + 1) ** 2
    sizes = np.flatnonzero(squares >= 0.01 * squares.sum()) + 1
    seen: dict[str, float] = {f"batches of {size}": batches[size] for size in sizes.tolist() if size > 1}
    if len(shares) > 1:
        seen |= {f"stays in arrival phase {phase + 1}": entries[phase] for phase in range(len(shares))}
    return seen

"""The two workloads of `benchmarks.peers`. Each module here has one simulator's models of them.

A module's `priority` and `tandem` take a simulated time and a seed, and return a Turn.
"""

from typing import NamedTuple

CLASS_RATES, CLASS_SERVICE_RATE = (0.2, 0.3, 0.4), 1.0
"""Three preemptive classes on one server, the most urgent first."""

NODES, ARRIVAL_RATE, NODE_SERVICE_RATE, FEEDBACK = 3, 0.8, 1.25, 0.2
"""A tandem whose last node sends some jobs back to the first."""

VISIT_RATE = ARRIVAL_RATE / (1 - FEEDBACK)


class Turn(NamedTuple):
    completions: float
    seconds: float
    mean: float
    """The mean sojourn: of the middle class, which preempts and is preempted, or of a visit to a node."""

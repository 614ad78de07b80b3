"""Find the first value along a range that meets every goal."""

from collections.abc import Callable
from itertools import pairwise

from validation._sizing.goals import Trial

_CELLS = 16
"""A solved range is first cut into this many parts, since goals need not hold from one value on."""


def first_met(trial: Callable[[float], Trial], start: float, end: float, is_count: bool) -> Trial | None:
    """The trial nearest to `start` that meets every goal, if each goal changes at most once within a cell.

    So a window between two goals is found however narrow it is. `trial` should remember its answers.
    """

    def between(near: Trial, far: Trial) -> Trial | None:
        # Neither end has a steady state, or there is a goal that neither meets.
        is_hopeless = not (near.met or far.met) or not all(map(any, zip(near.met, far.met, strict=False)))
        middle = (near.value + far.value) // 2 if is_count else (near.value + far.value) / 2
        precision = 0 if is_count else 2e-3 if is_simulated(near) or is_simulated(far) else 1e-10
        size = max(abs(near.value), abs(far.value), 1e-6 * abs(end - start))
        if (
            is_hopeless
            or middle in (near.value, far.value)
            or abs(far.value - near.value) <= precision * size
        ):
            return far if far.meets else None
        return between(near, trial(middle)) or between(trial(middle), far)

    if trial(start).meets:
        return trial(start)
    cells = 2 if is_simulated(trial(start)) or is_simulated(trial(end)) else _CELLS
    cuts = [start + (end - start) * i / cells for i in range(cells)] + [end]
    for near, far in pairwise(dict.fromkeys(map(round, cuts) if is_count else cuts)):
        if found := between(trial(near), trial(far)):
            return found
    return None


def is_simulated(trial: Trial) -> bool:
    return any("low" in found for found in trial.metrics.values())

"""Truncate a chain, estimate what the truncation costs, and widen it until that is small enough."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analytic._arrays import sums_by, tail_sums
from analytic._budget import budget
from analytic._metrics import order_of
from analytic._numerical.outside import PileUp, slowest_fall
from analytic._numerical.rules import Rules
from analytic._numerical.space import Part, States, TooLargeError
from analytic._numerical.steady import Steady
from analytic._solution import SolverError
from analytic.markov._sparse import stationary_cost
from scenarios import Metric

ACCEPTED = 1e-6
"""The relative error that will do where the accuracy asked for needs a large chain."""
_SMALL = 1e-5
"""A value below this share of its unit is held to an absolute error."""
_INNER = 0.8
"""The depth of the narrower truncation that each chain is compared with."""
_CHEAP_STATES, _ROOMY_STATES = 12_000, 100_000
_LEAST_LIMIT, _FIRST_LIMIT = 5, 8
_SHORT_TABLE = 3
"""So few levels hold no barrier that the linear solver would overlook, so their cuts need no test."""
_MOST_GROWTH, _MOST_ROUNDS = 5, 14


@dataclass(frozen=True)
class Found:
    value: float
    error: float
    relative_error: float
    states: int


def widen(rules: Rules, metrics: Sequence[Metric], accuracy: float) -> dict[Metric, Found]:
    """The metrics that a chain within the budget gives with `accuracy`, or else with `ACCEPTED`.

    Raises:
        SolverError: It gives none of them, or not those that the rules need.
    """
    accepted, fault = max(accuracy, ACCEPTED), SolverError("its chain does not give these metrics")
    best: dict[Metric, Found] = {}
    limits: list[int] | None = _first_limits(rules)
    trial = None
    try:
        for _ in range(_MOST_ROUNDS):
            if not limits:
                break
            trial = _Trial(rules, limits, trial)
            found = {metric: value for metric in metrics if (value := trial.estimate(metric))}
            best |= {metric: value for metric, value in found.items() if value.relative_error <= accepted}
            errors = sorted((value.relative_error for value in found.values()), reverse=True)
            limits = trial.next_limits(errors, accuracy, accepted)
    except SolverError as error:
        fault = error
    if not best or not all(metric in best for metric in rules.needs):
        raise fault
    return best


def _least(part: Part, limit: int) -> int:
    """`limit`, or more if even the narrower truncation needs more to clear the part's tables."""
    if part.conserved:
        return int(part.most)
    return max(limit, math.ceil((part.reach + 4) / _INNER) if part.reach else 0)


def _first_limits(rules: Rules) -> list[int]:
    """Those of the first chain. If that is large, a tiny one shows what it would cost before it is built."""
    limits = [_least(part, _FIRST_LIMIT) for part in rules.parts]
    if not _fits(rules, limits, 3 * _CHEAP_STATES):
        limits = [_least(part, _LEAST_LIMIT) for part in rules.parts]
    if _fits(rules, limits, _CHEAP_STATES):
        return limits
    size = rules.space(limits).size
    if _fits(rules, tiny := [2] * len(limits), size // 8):
        left, space = budget().seconds, rules.space(tiny)
        arcs = rules.chain(space).rates.nnz
        truncated = any(limit < part.most for limit, part in zip(limits, rules.parts, strict=True))
        most = _affordable(space, arcs, left - budget().seconds, width=size / max(limits))
        if size * (3 if truncated else 1) > most:
            raise TooLargeError
    return limits


def _affordable(space: States, arcs: int, building: float, width: float) -> int:
    """The most states that the budget allows for a chain like this one, which took `building` seconds."""
    seconds, memory = stationary_cost(space.size, arcs, width)
    left = budget()
    return int(
        space.size * min(left.seconds / (building + 1.6 * seconds), left.memory / (memory + space.memory))
    )


def _fits(rules: Rules, limits: list[int], states: int) -> bool:
    try:
        rules.space(limits, states)
    except TooLargeError:
        return False
    return True


class _Trial:
    """One truncation, solved beside a narrower one."""

    def __init__(self, rules: Rules, limits: list[int], last: "_Trial | None") -> None:
        self._rules, self.limits, left = rules, limits, budget().seconds
        self._space = space = rules.space(limits)
        self._chain = chain = rules.chain(space)
        self._building = left - budget().seconds
        self._open = [i for i, part in enumerate(rules.parts) if limits[i] < part.most]
        reach = max(part.reach * (part.reach > _SHORT_TABLE) for part in rules.parts)
        guess = last._space.carried(last._wide.probs, space) if last else np.ones(space.size)
        self._wide: Steady = Steady.of(chain, space.depth < math.inf, space, guess, reach)
        self._narrow = self._wide
        inner = space.depth <= _INNER
        self._rim = float(self._wide.probs @ ~inner)
        """The probability beyond the narrower truncation."""
        past_tables = [
            float(self._wide.probs @ (space.levels[i, :-1] >= rules.parts[i].reach)) for i in self._open
        ]
        self._noise = min(1e-15, 1e-9 * min(past_tables, default=1.0))
        """The probability below which the rim is round-off, and not the start of another regime."""
        self._fall = self._slowest = 1.0
        """The leak of this truncation over that of the narrower, and the same for the slowest tail."""
        if self._open:
            self._narrow = Steady.of(chain, inner, space, self._wide.probs, reach)
            self._fall = self._wide.leak / self._narrow.leak if self._narrow.leak else 0.0
            shares = space.levels[self._open, :-1] / np.array(limits)[self._open, None]
            slowest = slowest_fall(shares, self._wide, self._narrow, _INNER, 10 * self._noise)
            self._slowest = max(self._fall, slowest)
            self._pile_up = PileUp(space, rules.parts, self._open, self._wide, ~inner)

    def _rest(self, order: int) -> float:
        """The error that is left, as a multiple of the change from the narrower truncation.

        An error is the leak times the effect of one crossing, which in a moment of the given order grows
        as a power of the limits. So further steps of this size add a geometric series, which is tripled.
        """
        ratio = self._slowest / _INNER ** max(order + 1, 3)
        rest = 3 * ratio / (1 - ratio) if ratio < 1 else math.inf
        return min(rest, 1.0) if self._rim < self._noise else rest

    def estimate(self, metric: Metric) -> Found | None:
        chain, wide, narrow = self._chain, self._wide, self._narrow
        fine = chain.measure(metric, wide.probs, wide.rates)
        rough = fine and chain.measure(metric, wide.rough, wide.rates)
        coarse = fine and chain.measure(metric, narrow.probs, narrow.rates)
        if not (fine and rough and coarse):
            return None
        value, error = fine
        scale = max(abs(value), _SMALL * chain.unit(metric, wide.probs))
        error += 2 * abs(value - rough[0]) + 1e-13 * abs(value)
        if self._open:
            unseen = not value and 2 * sum(metric.counts) > min(self.limits[i] for i in self._open)
            change = abs(value - coarse[0]) + self._rim * (1.0 if unseen else abs(value))
            rest = self._rest(order_of(metric))
            error += rest * change if rest < math.inf else math.inf
            error += chain.effect(metric, wide.probs, self._pile_up.moment)
        return Found(value, error, error / scale if error else 0.0, self._space.size)

    def next_limits(self, errors: list[float], accuracy: float, accepted: float) -> list[int] | None:
        """Where to truncate next, given the relative errors from the worst down. None if this will do.

        Raises:
            TooLargeError: No metric that is still lacking can be had within the budget.
        """
        size = self._space.size
        if not errors or errors[0] <= accuracy or not self._open or self._rim < self._noise:
            return None
        width = size / max(self.limits) * (1 if len(self._open) == 1 else 5)  # it grows with the limits
        most = int(0.9 * _affordable(self._space, self._chain.rates.nnz, self._building, width))
        lacking = [error for error in errors if error > accepted]
        goals = [(errors[0] / accuracy, min(_ROOMY_STATES, most // 4))]
        goals += [(error / accepted, most) for error in dict.fromkeys(lacking[:1] + lacking[-1:])]
        for excess, states in goals:
            if _fits(self._rules, limits := self._limits_for(excess), states):
                return self._towards(limits)
        if not lacking:
            return None
        # A small chain foretells little of a long tail, and a larger one costs little.
        limits = self._towards(self._limits_for(lacking[0] / accepted))
        if 30 * size < most and _fits(self._rules, limits, most):
            return limits
        # Nor does one that ends before the bulk of a single queue.
        limits = [2 * limit for limit in self.limits]
        needed = [max(limit, int(min(8 * self._pile_up.height, 1e12))) for limit in limits]
        if len(self._open) == 1 and self._fall > 0.6 and _fits(self._rules, needed, most // 2):
            return limits
        raise TooLargeError

    def _towards(self, goal: list[int]) -> list[int]:
        """The `goal`, or a step on the way if that is far, so that a large chain is solved only once."""
        size, far = self._space.size, np.minimum(goal, _MOST_GROWTH * np.array(self.limits))
        if _fits(self._rules, far.tolist(), max(_CHEAP_STATES, 12 * size)):
            return far.tolist()
        least = [_least(part, _LEAST_LIMIT) for part in self._rules.parts]
        for share in 0.93 ** np.arange(1, 20):
            near = np.maximum(share * far, least).astype(int).tolist()
            if _fits(self._rules, near, max(_CHEAP_STATES // 2, 3 * size)):
                return near if not _fits(self._rules, near, 3 * size // 2) else far.tolist()
        return far.tolist()

    def _limits_for(self, excess: float) -> list[int]:
        """The limits that should divide the error by `excess`, with all queues' tails equally thin there."""
        excess = min(excess, 1 / ACCEPTED**2)
        gain = -math.log(min(max(self._fall, 1e-30), 0.9)) / (1 - _INNER)  # of log(leak), per limit
        stretch = 1 + math.log(6 * excess) / gain
        stretch += 3 * math.log(stretch) / gain
        tails = {i: tail for i in self._open if (tail := self._tail(i))}
        target = min((rarity for rarity, _ in tails.values()), default=0.0) * stretch
        limits = list(self.limits)
        for i in self._open:
            rarity, slope = tails.get(i, (target, 1.0))
            wanted = limits[i] + max(target - rarity, 0) / slope if tails else limits[i] * stretch
            limits[i] = math.ceil(min(wanted, 2 * stretch * limits[i]))
        return limits

    def _tail(self, part: int) -> tuple[float, float] | None:
        """−log P(level ≥ n) at the part's limit, and its slope, from levels that the edge disturbs little."""
        limit = self.limits[part]
        probs = sums_by(self._space.levels[part, :-1], self._wide.probs)
        above = tail_sums(probs)[: math.ceil(0.6 * limit) + 1]
        rarity = -np.log(above[above > 1e-14])
        if (far := len(rarity) - 1) < 1:
            return None
        slope = max((rarity[far] - rarity[far // 2]) / (far - far // 2), 1e-3 / limit)
        return max(rarity[far], 0) + slope * (limit - far), slope

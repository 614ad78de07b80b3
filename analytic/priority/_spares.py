"""Spare parts: the share of machines that work, and the cheapest stock for a target."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from analytic._arrays import Array
from analytic._solution import SolverError
from analytic.priority import _inversion
from analytic.priority._models import Models
from analytic.priority._queue import by_priority, reduce
from scenarios import Priority

_ACCURACY = 1e-9
_MOST_NUMBERS = 20_000_000
_MOST_CLASSES_TO_ORDER = 5


@dataclass(frozen=True)
class StockPlan:
    """Stock levels and priorities that reach a target availability."""

    stock: dict[str, int]
    order: tuple[tuple[str, ...], ...]
    """The classes of each waiting line, from the line repaired first to the last."""
    cost: float
    availability: float
    scenario: Priority
    """The scenario with these stock levels and priorities, to validate or simulate."""


def working_share(scenario: Priority, name: str, stocks: Sequence[int], longest: int | None = None) -> Array:
    """By stock level and number in repair, the chance that a machine has a working part: eq. (30).

    The columns end where every part of the fleet is missing, or after `longest`.
    """
    from scipy.special import gammaln

    assert scenario.machines
    parts = scenario.classes[name].redundancy
    places = parts * scenario.machines
    columns = min(max(stocks) + places, longest or _MOST_NUMBERS)
    if len(stocks) * columns >= _MOST_NUMBERS:
        raise SolverError(
            f"the fleet and stock of {name} pass the solver's limit of {_MOST_NUMBERS:,} numbers"
        )
    missing = np.clip(np.arange(columns) - np.array(stocks)[:, None], 0, places)
    if parts <= 100:
        return np.asarray(1 - math.prod(np.maximum(missing - n, 0) / (places - n) for n in range(parts)))
    logs = gammaln(missing + 1) - gammaln(np.maximum(missing - parts, -1) + 1)
    return -np.expm1(logs - gammaln(places + 1) + gammaln(places - parts + 1))


def orders(scenario: Priority) -> Iterator[Priority]:
    """The scenario as it is, and with each other strict order of the classes that arrive."""
    names = [name for line in scenario.facts.used_lines for name in line]
    if len(names) > _MOST_CLASSES_TO_ORDER:
        raise SolverError(
            f"{len(names)} classes have too many orders to try, the limit being {_MOST_CLASSES_TO_ORDER} "
            "classes; pass keep_order=True"
        )
    yield scenario
    for order in itertools.permutations(names):
        if tuple((name,) for name in order) != scenario.facts.used_lines:
            yield scenario.with_values(
                {"classes": _classes(scenario, "priority", dict(zip(order, itertools.count(1))))}
            )


def cheapest(candidates: Sequence[Priority], prices: Mapping[str, float], target: float) -> StockPlan:
    """Branch and bound. The marginals bound each order's cost, and the joint distribution settles it."""
    searches = sorted((_Search(each, prices, target) for each in candidates), key=lambda s: s.least_cost)
    budget = min(search.sure_cost for search in searches)
    plans = []
    for search in searches:
        if plan := search.best_within(budget * (1 + 1e-12)):
            plans.append(plan)
            budget = plan.cost
    return max((plan for plan in plans if plan.cost <= budget * (1 + 1e-12)), key=lambda p: p.availability)


class _Search:
    """The stock levels for one priority order."""

    def __init__(self, scenario: Priority, prices: Mapping[str, float], target: float) -> None:
        self._scenario, self._target, self._models = scenario, target, Models()
        self._names = by_priority(scenario, [name for line in scenario.facts.used_lines for name in line])
        self._prices = np.array([prices[name] for name in self._names])
        self._shortfalls = [self._shortfall(name) for name in self._names]
        # A machine lacks some part at least as often as it lacks one, and at most as often as all together.
        self._least = self._levels_for(1 - target + _ACCURACY)
        self.least_cost = float(self._prices @ self._least)
        shared = (1 - target - 10 * _ACCURACY) / len(self._names)
        self.sure_cost = float(self._prices @ self._levels_for(shared))

    def _shortfall(self, name: str) -> Array:
        """By stock level, the chance that a machine lacks this part."""
        from scipy.signal import convolve

        probs = _inversion.marginal(self._models.of(reduce(self._scenario, [[name]])), 1, 0, _ACCURACY / 100)
        working = working_share(self._scenario, name, [0], len(probs))[0]
        lacking = 1 - np.pad(working, (0, len(probs) - len(working)))
        return convolve(probs, lacking[::-1])[len(probs) - 1 :]

    def _levels_for(self, shortfall: float) -> list[int]:
        return [int((chances <= shortfall).argmax()) for chances in self._shortfalls]

    def best_within(self, budget: float) -> StockPlan | None:
        if self.least_cost > budget:
            return None
        spare = (budget - self.least_cost) / self._prices
        ranges = [
            range(least, int(min(least + extra, enough)) + 1)
            for least, extra, enough in zip(self._least, spare, self._levels_for(_ACCURACY / 10), strict=True)
        ]
        if (count := math.prod(map(len, ranges))) > _MOST_NUMBERS:
            raise SolverError(
                f"{count:,} stock plans are left to compare, past the limit of {_MOST_NUMBERS:,}"
            )
        weights = [
            working_share(self._scenario, name, levels, len(chances))
            for name, levels, chances in zip(self._names, ranges, self._shortfalls, strict=True)
        ]
        model = self._models.of(reduce(self._scenario, [[name] for name in self._names]))
        availability, _ = _inversion.expectations(model, weights, _ACCURACY)
        costs = sum(price * levels for price, levels in zip(self._prices, np.ix_(*ranges), strict=True))
        costs = np.where(availability >= self._target, costs, np.inf)
        if costs.min() > budget:
            return None
        best = np.unravel_index(
            np.where(costs <= costs.min() * (1 + 1e-12), availability, 0).argmax(), costs.shape
        )
        chosen = {name: levels[i] for name, levels, i in zip(self._names, ranges, best, strict=True)}
        stock = {name: chosen.get(name, 0) for name in self._scenario.classes}
        scenario = self._scenario.with_values({"classes": _classes(self._scenario, "stock", stock)})
        return StockPlan(stock, scenario.lines, float(costs[best]), float(availability[best]), scenario)


def _classes(scenario: Priority, field: str, values: Mapping[str, int]) -> dict[str, dict[str, object]]:
    """The table of classes with new values of one field."""
    classes = scenario.to_dict()["classes"]
    return {
        name: table | ({field: values[name]} if name in values else {}) for name, table in classes.items()
    }

"""The joint distribution as an array, sized from the mass that it may miss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from analytic._arrays import Array
from analytic._solution import SolverError
from analytic.priority import _inversion
from analytic.priority._models import Models
from analytic.priority._one_server.recursion import recursion
from analytic.priority._queue import by_priority, reduce
from scenarios import InputError, Priority
from scenarios.internal import suggest

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class JointDistribution:
    """The steady-state probabilities of the numbers of jobs present."""

    classes: tuple[str, ...]
    """The class of each axis."""
    probabilities: Array = field(repr=False)
    """`probabilities[2, 0]` is the chance of two jobs of the first class and none of the second."""
    missing_mass: float
    """1 minus the sum of the array."""
    error: float
    """An estimate of the absolute error of any one probability."""
    method: str

    def marginal(self, *classes: str) -> Array:
        """The array summed over all other classes, with its axes in the order given."""
        if faults := name_faults(classes, self.classes):
            raise InputError(*faults)
        axes = [self.classes.index(name) for name in classes]
        others = tuple(range(len(axes), len(self.classes)))
        return np.moveaxis(self.probabilities, axes, range(len(axes))).sum(axis=others)

    def to_frame(self) -> "pd.DataFrame":
        """A row for each state, indexed by the number of jobs of each class."""
        import pandas as pd

        index = pd.MultiIndex.from_product(map(range, self.probabilities.shape), names=self.classes)
        return pd.DataFrame({"probability": self.probabilities.ravel()}, index=index)


def name_faults(names: Sequence[str], known: Sequence[str], field: str = "classes") -> list[str]:
    unknown = [name for name in names if name not in known]
    faults = [f"{field}: '{name}' is not declared; {suggest(str(name), known)}" for name in unknown]
    if not faults and len(set(names)) < len(names):
        return [f"{field}: a class is named twice; keep one"]
    return faults


def by_transform(scenario: Priority, names: Sequence[str], error: float, memory: float) -> JointDistribution:
    from scipy.fft import next_fast_len

    order, models = by_priority(scenario, names), Models()
    tails = _tails(scenario, order, error, models)
    shape = _shape(tails, error / 2)
    # What lies beyond the grid folds back into the array, so the grid reaches further than the array.
    grid = [next_fast_len(size) for size in _shape(tails, error / 50)]
    _check_memory(shape, 8 * math.prod(shape[:-1]) * (shape[-1] + grid[-1] + 2), memory)
    model = models.of(reduce(scenario, [[name] for name in order]))
    probs = _inversion.joint(model, shape, grid)
    return _result(names, order, probs, error / 50 + model.noise, model.method)


def by_recursion(scenario: Priority, names: Sequence[str], error: float, memory: float) -> JointDistribution:
    order = [name for (name,) in scenario.facts.used_lines]
    tails = _tails(scenario, order, error / 1000, Models())
    arrival_rates = [scenario.classes[name].outside_rate for name in order]
    service_rates = [scenario.classes[name].service.rate for name in order]
    for margin in (3, 100, 10_000):  # the jumps that are cut off take mass from within the array too
        shape = [max(size, 2) for size in _shape(tails, error / margin)]
        _check_memory(shape, 24 * math.prod(shape) + 100 * 2 ** len(shape) * math.prod(shape[1:]), memory)
        probs = recursion(arrival_rates, service_rates, shape)
        if (missing := 1 - probs.sum()) < error:
            idle = [name for name in names if name not in order]
            probs = probs.reshape(probs.shape + (1,) * len(idle))
            return _result(names, order + idle, probs, abs(missing) + 1e-14, "recursion (Section 3.3)")
    raise SolverError(f"the recursion still misses a mass of {missing:.2g}; use method='transform'")


def of_finite_fleet(scenario: Priority, names: Sequence[str], memory: float) -> JointDistribution:
    from analytic.priority._fleet.values import Fleet

    failing = [name for name in names if scenario.classes[name].outside_rate]
    classes, machines = (scenario.classes[name] for name in failing), scenario.machines or 0
    shape = [job_class.stock + job_class.redundancy * machines + 1 for job_class in classes]
    _check_memory(shape, 16 * math.prod(shape), memory)
    probs, error = Fleet(scenario, 1e-8).joint(failing) if failing else (np.ones(()), 0.0)
    order = failing + [name for name in names if name not in failing]
    probs = probs.reshape(shape + [1] * (len(names) - len(failing)))
    return _result(names, order, probs, error, "the finite fleet's Markov chain")


def _tails(scenario: Priority, names: Sequence[str], error: float, models: Models) -> list[Array]:
    functions = (models.of(reduce(scenario, [[name]])) for name in names)
    return [_inversion.tails(_inversion.marginal(f, 1, 0, error / len(names))) for f in functions]


def _shape(tails: list[Array], mass: float) -> list[int]:
    return [int((tail <= mass / len(tails)).argmax()) for tail in tails]


def _check_memory(shape: Sequence[int], needed: int, memory: float) -> None:
    if needed > memory:
        size = " × ".join(map(str, shape[:12])) + " × …" * (len(shape) > 12)
        raise SolverError(
            f"an array of {size} probabilities needs {min(needed, 10**300) / 1e9:.3g} GB to compute, and "
            f"max_memory is {memory / 1e9:.3g} GB; allow a larger error, name fewer classes, "
            "or ask solve() for single states"
        )


def _result(
    names: Sequence[str], order: list[str], probs: Array, error: float, method: str
) -> JointDistribution:
    probs = np.moveaxis(probs, [order.index(name) for name in names], range(len(names)))
    probs = probs.sum(axis=tuple(range(len(names), len(order)))) if len(order) > len(names) else probs
    return JointDistribution(tuple(names), probs, max(1 - float(probs.sum()), 0.0), error, method)

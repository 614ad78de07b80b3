"""The public functions beside `solve`, with the checks of their arguments."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from numbers import Real
from typing import Literal

from analytic._budget import budget_of
from analytic.priority import _joint, _spares
from analytic.priority._joint import JointDistribution
from analytic.priority._queue import broken_assumption
from analytic.priority._spares import StockPlan
from scenarios import InputError, Priority
from scenarios.internal import Source, load_as, shown


def joint_distribution(
    scenario: Source,
    classes: str | Sequence[str] | None = None,
    *,
    error: float = 1e-9,
    method: Literal["transform", "recursion"] = "transform",
    max_memory: float = 2e9,
) -> JointDistribution:
    """The joint distribution of the number of jobs of each class, as an array.

    >>> joint = joint_distribution("priority-three-classes")
    >>> round(float(joint.probabilities[1, 1, 1]), 8), joint.missing_mass < 1e-9
    (0.00530371, True)

    Args:
        scenario: A Priority queue, the path of its file or the name of a bundled one.
        classes: The classes to give an axis, in this order; by default all. The transform sums over the
            others without building their array.
        error: The most probability that may lie outside the array.
        method: "transform" inverts the generating function. "recursion" is the paper's, for one server
            with preemption, exponential service and no shared priorities.
        max_memory: The most bytes to use.

    Raises:
        InputError: An argument is wrong, or no method is exact for this scenario; UnstableError if there
            is no steady state.
        SolverError: The array would not fit in `max_memory`, or the work is past `run.solver_seconds`.
    """
    queue = load_as(Priority, scenario)
    names = [classes] if isinstance(classes, str) else list(classes or queue.classes)
    faults = [
        *_joint.name_faults(names, queue.places),
        *_range_faults("error", error, 1e-12, 0.1),
        *_range_faults("max_memory", max_memory, 1, float("inf")),
    ]
    if method not in ("transform", "recursion"):
        faults.append(f"method: must be 'transform' or 'recursion', not {shown(method)}")
    elif method == "recursion" and not _suits_recursion(queue):
        faults.append(
            "method: the recursion needs one server, preemption, exponential service, no shared "
            "priorities and no finite fleet; use 'transform'"
        )
    _require_exact(queue, names if method == "transform" else queue.places, faults)
    route = _joint.by_transform if method == "transform" else _joint.by_recursion
    with budget_of(queue.run):
        if queue.finite_fleet:
            return _joint.of_finite_fleet(queue, names, max_memory)
        return route(queue, names, error, max_memory)


def cheapest_stock(
    scenario: Source, prices: Mapping[str, float], *, availability: float, keep_order: bool = False
) -> StockPlan:
    """The stock levels and priority order that reach a `fleet_availability` at the least cost.

    The optimum is exact, over the scenario's own order and every strict one. Among plans of equal cost
    it is the one with the highest availability.

    >>> plan = cheapest_stock("spares-90-hml", {"part1": 1, "part2": 2, "part3": 10}, availability=0.99)
    >>> plan.availability >= 0.99
    True

    Args:
        scenario: A Priority queue with `machines`, the path of its file or the name of a bundled one.
            Its own stock levels are ignored.
        prices: By class, the price of one spare part.
        availability: The share of machines that must work.
        keep_order: Choose only the stock levels, as under "fcfs", which has no order.

    Raises:
        InputError: An argument is wrong, or no method is exact for this scenario; UnstableError if there
            is no steady state.
        SolverError: The search is past the solver's limits.
    """
    queue = load_as(Priority, scenario)
    faults = [*_price_faults(queue, prices), *_range_faults("availability", availability, 1e-6, 1 - 1e-7)]
    if not queue.machines:
        faults.append("machines: is missing; add the size of the fleet")
    if queue.finite_fleet:
        faults.append(
            "finite_fleet: the search needs failure rates that the stock does not change; remove it"
        )
    _require_exact(queue, queue.places, faults)
    fixed = keep_order or queue.discipline == "fcfs"
    candidates = [queue] if fixed else list(_spares.orders(queue))
    for candidate in candidates:
        _require_exact(candidate, queue.places, [])
    with budget_of(queue.run):
        return _spares.cheapest(candidates, prices, availability)


def _require_exact(queue: Priority, names: Collection[str], faults: list[str]) -> None:
    """Raise the faults found so far, or else whatever rules out an exact answer."""
    if faults:
        raise InputError(*faults, source=queue.name)
    queue.require_stable()
    if reason := broken_assumption(queue, names):
        raise InputError(f"{reason}; change that, or simulate this scenario", source=queue.name)


def _suits_recursion(queue: Priority) -> bool:
    lines = queue.facts.used_lines
    plain = all(len(line) == 1 and queue.classes[line[0]].service.is_exponential for line in lines)
    return (
        plain and not queue.finite_fleet and queue.servers == 1 and (queue.facts.preempts or len(lines) == 1)
    )


def _range_faults(field: str, value: object, low: float, high: float) -> Iterator[str]:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        yield f"{field}: must be a number from {low:.8g} to {high:.8g}, not {shown(value)}"


def _price_faults(queue: Priority, prices: object) -> Iterator[str]:
    if not isinstance(prices, Mapping):
        yield f"prices: give a price for each class by name, such as {{'{queue.places[0]}': 100}}"
        return
    yield from _joint.name_faults(list(prices), queue.places, "prices")
    for name, job_class in queue.classes.items():
        if name in prices:
            yield from _range_faults(f"prices.{name}", prices[name], 1e-15, 1e15)
        elif job_class.outside_rate:
            yield f"prices.{name}: is missing; add the price of one spare part"

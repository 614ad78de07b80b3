"""The metrics that follow from others: quantiles from tails, and rewards from their terms."""

import math
from collections.abc import Callable, Mapping

from analytic._solution import Value, unavailable
from scenarios import Metric
from scenarios.internal import tail_of

_WIDEST = 1e-6
"""A quantile is exact only if the tail's own error leaves it this sure, relative to its size."""


def quantile(metric: Metric, value_of: Callable[[Metric], Value], scale: float, accuracy: float) -> Value:
    """The least time at which the tail has fallen to 1 − q. `scale` is a first guess, such as the mean."""
    from scipy.optimize import brentq

    tails: dict[float, Value] = {}

    def excess(time: float) -> float:
        if time not in tails:
            tails[time] = value_of(tail_of(metric, time))
        if (tail := tails[time].value) is None:
            raise LookupError(tails[time].reason)
        # A tail is nearly straight on this scale. Where it is level at 1 − q, the search must go left.
        return math.log(max(tail, 1e-300) / (1 - metric.share)) - 1e-13

    try:
        low, root = 0.0, 0.0
        if excess(0.0) > 0:
            high = scale
            while excess(high) > 0:
                if high > 1e30 * scale:
                    return unavailable("the tail of the time does not fall far enough")
                low, high = high, 3 * high
            root = brentq(excess, low, high, xtol=1e-14 * high, rtol=max(accuracy / 100, 1e-15), maxiter=300)
        near = tails[min(tails, key=lambda time: abs(time - root))]
        step = _WIDEST * root
        fall = excess(root - step) - excess(root + step) if root and near.error else math.inf
    except LookupError as missing:
        return unavailable(str(missing))
    blur = (near.error or 0.0) / (1 - metric.share)
    error = max(2 * step * blur / fall if fall > 0 else root, accuracy / 100 * root)
    if inexact := next((tail for tail in tails.values() if not tail.exact), None):
        return Value(root, False, inexact.method, None, inexact.reason)
    if error > max(_WIDEST, 10 * accuracy) * root:
        return Value(root, False, near.method, error, "the tail is known too roughly to place this quantile")
    return Value(root, True, near.method, error, near.reason)


def reward(metric: Metric, values: Mapping[Metric, Value]) -> Value:
    terms = [(values[term], weight) for term, weight in metric.terms if weight]
    if missing := [term for term, weight in metric.terms if weight and values[term].value is None]:
        return unavailable(f"{missing[0]} has no value, as {values[missing[0]].reason}")
    total = sum(weight * float(value) for value, weight in terms)
    if math.isnan(total):
        return unavailable("it is the difference of two infinite values")
    formula = None
    if any(value.formula is not None for value, _ in terms):
        formula = sum(
            weight * float(value if value.formula is None else value.formula) for value, weight in terms
        )
    return Value(
        total,
        all(value.exact for value, _ in terms),
        "weighted sum",
        sum(abs(weight) * (value.error or 0.0) for value, weight in terms) or None,
        next(
            (value.reason for value, _ in sorted(terms, key=lambda term: term[0].exact) if value.reason), None
        ),
        formula,
    )

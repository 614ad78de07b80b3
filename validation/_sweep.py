"""Validate a grid of variants of one scenario."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from itertools import islice, product
from typing import Any

from scenarios import InputError, UnstableError, load
from scenarios.internal import PathLike, Source, fold, limits, shown, with_run
from scenarios.internal import plain as plain_values
from sim import Model
from validation._outcomes import Sweep
from validation._results import Point
from validation._suite import as_names, changed, loaded, run_plans, with_model
from validation._verdicts.plan import Plan, Solver


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    metrics: str | Iterable[str] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    engines: str | Iterable[str] | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    max_events: float | None = None,
    plain: bool | None = None,
    solver: Solver | None = None,
    model: type[Model[Any]] | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Sweep:
    """Validate every combination of the values in `vary`, with the same random numbers at each point.

    `vary` has a list of values for each path, as in `{"nodes.a.service.rate": [1, 2]}`. `engines` is the
    compiled one by default, or simpy for a `model`, and "none" runs the solver alone. The other arguments are
    those of `validate`. A point with no steady state gets the verdict `unstable`, and the sweep goes on.
    """
    grid = _grid(vary)
    base = loaded(load, scenario, {**(values or {}), **grid[0]})
    chosen = tuple(map(fold, as_names(engines)))
    if "none" in chosen and len(chosen) > 1:
        raise InputError("engines: give none or some engines, not both")
    simulates = "none" not in chosen
    if model and not chosen:
        chosen = ("simpy",)
    elif not chosen or not simulates:
        chosen = ("compiled",) if "compiled" in base.run.engines else base.run.engines
    base = with_run(
        base,
        engines=chosen,
        seed=seed,
        tolerance=tolerance,
        confidence=confidence,
        max_events=max_events,
        plain=plain,
    )
    if both := [path for path in vary if path in (values or {})]:
        raise InputError(f"{both[0]}: is both set and varied; do one or the other")
    plans, notes = [], with_model(base, model)
    for point in grid:
        variant, _ = changed(base, {**(values or {}), **point})
        plans.append(
            Plan(
                variant,
                as_names(metrics),
                simulates,
                wants_verdicts=False,
                solver=solver,
                model=model,
                notes=notes,
            )
        )
        with suppress(UnstableError):
            variant.metrics(plans[-1].names)  # a wrong name is refused before any point runs
    reports = run_plans(plans, workers, executor, out, marks_unstable=True)
    points = (Point(**vars(report), values=point) for report, point in zip(reports, grid, strict=True))
    return Sweep(base.name, tuple(vary), tuple(points))


def _grid(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError("vary: give a path and its values, as in {'nodes.a.service.rate': [1, 2]}")
    axes = []
    for path, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        axes.append(plain_values(list(islice(values, limits.SWEEP_POINTS + 1))) if is_list else [])
        if not axes[-1]:
            raise InputError(f"vary: {path} needs a list of values, not {shown(values)}")
    if math.prod(map(len, axes)) > limits.SWEEP_POINTS:
        raise InputError(f"vary: more points than the limit of {limits.SWEEP_POINTS:,}; use fewer values")
    return [dict(zip(vary, point, strict=True)) for point in product(*axes)]

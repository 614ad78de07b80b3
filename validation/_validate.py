"""Hold solvers and simulators against each other."""

import os
import shlex
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from scenarios import InputError, Scenario
from scenarios.internal import PathLike, Source, fold, listed, load_all, shown, with_run
from sim import Model
from validation._outcomes import Validation
from validation._results import OWN_PROGRAM, Report
from validation._sources.programs.program import Program, SimulatorError
from validation._sources.saved import read_results
from validation._sources.simulator import Simulator, choose_simulator
from validation._suite import as_names, changed, loaded, run_plans, with_model
from validation._verdicts.baseline import find_baseline
from validation._verdicts.plan import Plan, Solver

ONE_PER_SYSTEM = (
    "jackson-highway",
    "priority-three-classes",
    "bernoulli-tandem",
    "retrial-batches-breakdowns",
    "cluster-fragile",
    "chain-one-gate",
    "network-mixed",
)


def validate(
    scenario: Source | Iterable[Source] = ONE_PER_SYSTEM,
    metrics: str | Iterable[str] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    engines: str | Iterable[str] | None = None,
    seed: int | None = None,
    tolerance: float | None = None,
    confidence: float | None = None,
    max_events: float | None = None,
    plain: bool | None = None,
    simulator: Simulator | str | None = None,
    command: str | Sequence[str] | None = None,
    timeout: float | None = None,
    solver: Solver | None = None,
    model: type[Model[Any]] | None = None,
    baseline: PathLike | None = None,
    out: PathLike | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
) -> Validation:
    """Run the simulators for as long as it takes to tell whether they agree with the solver.

    Args:
        scenario: A Scenario, a file, a folder of files or the name of a bundled one; or a list of these.
        metrics: Metric names. By default those that `simulator` or `solver` returns, or else those of
            `[run]`, or else the system's usual set.
        values: Fields to change, by path.
        engines: As in `[run]`, which this and the next five options override.
        seed: Fixes the outcome.
        tolerance: The margin, relative to the analytic value.
        confidence: The probability that all of a scenario's intervals hold at once.
        max_events: The budget of each engine.
        plain: Whether to do without variance reduction.
        simulator: Your function `f(seed, length)`, to be judged in place of the engines. It simulates
            `length` units of time and returns its estimates by metric name. If you name it as
            "FILE.py:FUNCTION", it runs in processes of its own.
        command: A program to be judged likewise, such as "Rscript model.R {seed} {length}". It runs without a
            shell, and prints a JSON object, or a header and a row.
        timeout: The seconds that one call of a command or a named simulator may take. By default 30, and more
            as the calls grow longer.
        solver: Your function `g(scenario)`, to be judged in place of the solver. It returns values by
            metric name.
        model: Your subclass of the system's SimPy model, to run as the simpy engine.
        baseline: A file from `Validation.save_baseline`, to hold the results against.
        out: A folder that keeps each finished report, so that the same call goes on where it stopped.
        workers: How many cores to use: by default all, but one for a function or `model`.
        executor: Any `concurrent.futures` executor, to run the replications instead.

    Raises:
        InputError: A scenario or an option is wrong; UnstableError if there is no steady state.
        SimulatorError: Your simulator failed.
    """
    theirs = choose_simulator(simulator, command, timeout)
    if theirs and model:
        raise InputError("model: give a simulator or a model, not both")
    if isinstance(theirs, Program) and executor:
        raise InputError(
            f"{theirs.option[0]}: runs on this machine only; leave out the scheduler or executor"
        )
    chosen = as_names(engines) or (("simpy",) if model else None)
    saved = None if baseline is None else read_results(baseline)
    plans = []
    for given in _load(scenario, values):
        one, notes = changed(given, values)
        one = with_run(
            one,
            engines=chosen,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            plain=plain,
        )
        notes += with_model(one, model)
        if isinstance(theirs, Program):
            notes += (f"{OWN_PROGRAM} {shlex.join(theirs.option)}.",)
        before = find_baseline(saved, one, str(baseline)) if saved is not None else None
        plan = Plan(
            one, as_names(metrics), simulator=theirs, solver=solver, model=model, baseline=before, notes=notes
        )
        plan.check()
        plans.append(plan)
    return Validation(tuple(run_plans(plans, workers, executor, out)))


def assert_agrees(
    scenario: Source | Iterable[Source], metrics: str | Iterable[str] | None = None, **options: Any
) -> Validation:
    """As `validate`, but fail with the table unless all is as expected and was really tested.

    Measuring an approximation's error is no test. Each metric that you name must agree with something, and
    so must at least one metric of each scenario.
    """
    __tracebackhide__ = True
    try:
        result = validate(scenario, metrics, **options)
    except (InputError, SimulatorError) as error:
        raise error.with_traceback(None) from error.__cause__  # our frames would bury the user's own
    untested = [why for report in result.scenarios if (why := _untested(report))]
    if not result.ok or untested:
        seeds = ", ".join(dict.fromkeys(str(report.seed) for report in result.scenarios))
        outcome = "; ".join(untested) if result.ok else result.verdict
        raise AssertionError(f"queuecheck: {outcome} (seed {seeds})\n\n{result!r}")
    return result


def _untested(report: Report) -> str | None:
    def spelled(name: str) -> str:
        return "".join(fold(name).split())

    checks = [check for check in report.checks + report.cross_checks if check.engine != "analytic"]
    tested = {spelled(check.metric) for check in checks if check.verdict == "agree"}
    tested |= {spelled(claim.metric) for claim in report.claims if claim.verdict != "inconclusive"}
    names = list(
        dict.fromkeys(check.metric for check in report.checks if spelled(check.metric) not in tested)
    )
    if not tested or (names and report.inputs.get("run", {}).get("metrics")):
        return f"in {report.scenario}, nothing could be checked for {listed(names)}"
    return None


def _load(given: Source | Iterable[Source], values: Mapping[str, Any] | None) -> list[Scenario]:
    is_one = isinstance(given, Scenario | str | os.PathLike | Mapping) or not isinstance(given, Iterable)
    sources: list[Any] = [given] if is_one else list(given)  # type: ignore[arg-type]
    if not sources:
        raise InputError(f"scenario: name at least one, not {shown(given)}")
    return [scenario for source in sources for scenario in loaded(load_all, source, values)]

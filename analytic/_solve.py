"""Hand a scenario to its system's solver."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from analytic._budget import budget_of
from analytic._derived import reward
from analytic._solution import Answer, Solution
from scenarios import InputError, Metric, Scenario, load
from scenarios.internal import Source, naming, parts


def solve(
    scenario: Source,
    metrics: str | Iterable[str] | None = None,
    *,
    values: Mapping[str, Any] | None = None,
    accuracy: float = 1e-8,
    numerical: bool = True,
) -> Solution:
    """The analytic values of a scenario's metrics.

    Args:
        scenario: A Scenario, the path of a file or the name of a bundled one.
        metrics: Metric names; by default those of `[run]`, or the system's usual set.
        values: Fields to change, by path.
        accuracy: The relative error that numerical methods aim for.
        numerical: Whether a Markovian variant is solved as a truncated chain where its formula is not exact.

    Raises:
        InputError: The scenario or a metric is wrong; UnstableError if there is no steady state.
        SolverError: A numerical method did not converge.
    """
    scenario = load(scenario, values)
    if not 1e-14 <= accuracy <= 0.1:
        raise InputError(f"accuracy: must be from 1e-14 to 0.1, not {accuracy}")
    with naming(scenario.facts.origin):
        scenario.require_stable()
        asked = scenario.metrics(metrics)
        with budget_of(scenario.run):
            answer = _answer(scenario, parts(asked), accuracy, numerical)
    found = {m.text: reward(m, answer.values) if m.terms else answer.values[m] for m in asked}
    return Solution(scenario.name, found, tuple(answer.notes))


def _answer(scenario: Scenario, metrics: list[Metric], accuracy: float, numerical: bool) -> Answer:
    """From the system's solver, and then the numerical one if the system has the rules of a chain for it."""
    answer: Answer = import_module(f"analytic.{scenario.system}._solver").solve(scenario, metrics, accuracy)
    module = f"analytic.{scenario.system}._chain"
    if not numerical or all(value.exact for value in answer.values.values()) or not find_spec(module):
        return answer
    from analytic._numerical.improve import improve  # slow to import, and most scenarios have no need of it

    rules = getattr(import_module(module), f"{scenario.system.title()}Rules")
    return improve(scenario, answer, rules, accuracy)

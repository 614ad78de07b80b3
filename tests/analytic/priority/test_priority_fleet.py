"""Spare parts in a finite fleet."""

import math

import numpy as np
import pytest

from analytic._budget import OverBudgetError
from analytic.priority import cheapest_stock, joint_distribution
from benchmarks.hunts._shared import hold
from benchmarks.hunts.priority import wide_chain
from queuecheck import InputError, Priority, load, solve


def fleet(*parts, **fields):
    """Parts a, b, c from (priority, failure rate, mean repair, redundancy, stock)."""
    classes = {
        name: {"priority": rank, "arrival_rate": rate, "service": {"mean": mean}, "redundancy": z, "stock": s}
        for name, (rank, rate, mean, z, s) in zip("abc", parts, strict=False)
    }
    return Priority(finite_fleet=True, classes=classes, **fields)


@pytest.mark.parametrize("discipline", ["preemptive", "non-preemptive"])
@pytest.mark.parametrize(
    ("servers", "machines", "parts"),
    [
        (1, 3, [(1, 0.5, 1.0, 2, 1), (2, 0.9, 1.5, 1, 2)]),
        (2, 2, [(1, 0.5, 1.0, 1, 0), (2, 0.9, 1.5, 1, 1), (2, 0.4, 0.5, 1, 0)]),
        (3, 2, [(1, 2.0, 1.0, 1, 0), (1, 0.9, 1.5, 1, 1), (2, 0.4, 0.5, 1, 0)]),
        (2, 11, [(1, 0.5, 1.0, 1, 0), (2, 0.4, 1.5, 1, 2), (3, 0.4, 0.5, 1, 0)]),
    ],
)
def test_every_metric_is_that_of_the_whole_chain(discipline, servers, machines, parts):
    if machines > 10 and discipline == "non-preemptive":  # enough phases for sparse factors, and no more
        machines = 5
    scenario = fleet(*parts, servers=servers, machines=machines, discipline=discipline)
    expected = wide_chain(scenario).values([0.0, 1.5] if machines < 5 else [])
    assert hold(scenario, expected) == {"exact": len(expected)}


@pytest.mark.parametrize("rate", [0.5, 400.0])
def test_one_part_without_stock_is_the_machine_repair_model_at_any_load(rate):
    scenario = fleet((1, rate, 1.0, 1, 0), machines=40)
    weights = np.array([math.perm(40, down) * (rate / 40) ** down for down in range(41)])
    shares = weights / weights.sum()
    assert joint_distribution(scenario).probabilities == pytest.approx(shares, rel=1e-12, abs=0)
    working = solve(scenario, "fleet_availability")["fleet_availability"]
    assert (working.exact, working.value) == (True, pytest.approx(1 - shares @ np.arange(41) / 40))
    assert (working.formula is None) == (rate > 1)


def test_the_papers_poisson_approximation_is_the_formula_and_improves_with_the_fleet():
    parts = (1, 0.3, 1.0, 2, 1), (2, 0.2, 1.5, 2, 2)
    small, large = (solve(fleet(*parts, machines=size), "jobs[b]")["jobs[b]"] for size in (3, 30))
    assert small.formula == large.formula == pytest.approx(0.2 * (1.5 + 0.75 / 0.4) / 0.7)
    assert small.value < large.value < large.formula < 1.1 * large.value


@pytest.mark.parametrize(
    ("name", "values", "reason"),
    [
        ("spares-90-mmm", {}, "states would take"),
        (
            "spares-90-hml",
            {"classes.part1.service.kind": "deterministic"},
            "part1.service is not exponential",
        ),
    ],
)
def test_without_a_chain_the_poisson_value_is_given_as_an_approximation(name, values, reason):
    finite, endless = (
        solve(name, "jobs", values=values | {"finite_fleet": flag})["jobs"] for flag in (True, False)
    )
    assert (finite.exact, finite.value) == (False, endless.value)
    assert reason in finite.reason


def test_what_a_finite_fleet_needs_and_rules_out_is_named():
    with pytest.raises(InputError, match="machines: is missing"):
        load("priority-three-classes", {"finite_fleet": True})
    even = {"interarrival": {"kind": "deterministic", "mean": 2.0}, "service": {"mean": 1.0}}
    with pytest.raises(InputError, match=r"classes\.a\.interarrival"):
        Priority(finite_fleet=True, machines=2, classes={"a": even})
    with pytest.raises(InputError, match="finite_fleet"):
        cheapest_stock("spares-finite-fleet", {"pump": 1, "valve": 1}, availability=0.9)


def test_a_fleet_that_passes_the_budget_late_is_not_called_stiff(monkeypatch):
    def spend(what, *cost):
        if "first passages" in what:
            raise OverBudgetError("run.solver_seconds allows more")

    monkeypatch.setattr("analytic.priority._fleet.levels.spend", spend)
    assert "run.solver_seconds" in solve("spares-finite-fleet", "jobs")["jobs"].reason

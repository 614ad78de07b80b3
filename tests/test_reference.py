"""Hold the solvers and both engines against independent values: brute-force chains and closed forms."""

import json
from pathlib import Path

import pytest

from analytic import solve
from scenarios import library, load
from sim import simulate

FILES = {path.stem: path for path in sorted(Path(__file__).parent.glob("reference/*.json"))}
VALUES = {name: json.loads(path.read_text()) for name, path in FILES.items()}
SCENARIOS = {name: name if name in library() else path.with_suffix(".toml") for name, path in FILES.items()}
"""A bundled scenario is tested in the place of its namesake here."""
TOO_SLOW_FOR_A_SHORT_RUN = ("extreme", "rare-failures", "paper-heavy", "cluster-paper", "spares-95")


@pytest.mark.parametrize("name", VALUES)
def test_the_solver_has_the_reference_values(name):
    solution = solve(SCENARIOS[name], VALUES[name])
    assert {metric: found.value for metric, found in solution.items()} == pytest.approx(
        VALUES[name], rel=1e-6
    )
    assert all(found.exact for found in solution.values())


def within_reach(engine):
    quick = [name for name in VALUES if not any(part in name for part in TOO_SLOW_FOR_A_SHORT_RUN)]
    return [name for name in quick if engine in load(SCENARIOS[name]).run.engines]


def assert_found(name, engine, events):
    common = {metric: value for metric, value in VALUES[name].items() if value >= 0.01}
    run = simulate(SCENARIOS[name], common, engine=engine, events=events, workers=1)
    for metric, value in common.items():
        assert run[metric].value == pytest.approx(value, abs=5 * run[metric].std_error + 1e-9), metric
        assert run[metric].std_error < 0.25 * value, metric


@pytest.mark.parametrize("name", within_reach("compiled"))
def test_the_compiled_engine_finds_the_reference_values(name):
    """`benchmarks/long/` does the same in SimPy."""
    assert_found(name, "compiled", 3e6)

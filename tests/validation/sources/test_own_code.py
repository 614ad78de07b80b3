"""A user's simulator or formula, judged by validate."""

import math
import re
import subprocess
import sys
import threading
from functools import partial

import numpy as np
import pytest

from scenarios import InputError
from tests.user import DESK, GAMMA_DESK, write
from tests.validation.inexact import know_only_the_formula
from validation import SimulatorError, assert_agrees, validate


def lindley(seed, length, service_rate=1.0):
    rng, jobs = np.random.default_rng(seed), int(0.5 * length)
    walk = np.cumsum(rng.exponential(1 / service_rate, jobs) - rng.exponential(2, jobs))
    waits = walk - np.minimum.accumulate(np.minimum(walk, 0))
    return {"wait": waits[jobs // 10 :].mean()}


@pytest.fixture
def desk(tmp_path):
    return write(tmp_path / "desk.toml")


def only_check(result):
    (check,) = result.scenarios[0].checks
    return check


def test_a_right_simulator_agrees(desk):
    check = only_check(assert_agrees(desk, simulator=lindley, tolerance=0.02))
    assert (check.metric, check.engine, check.verdict) == ("wait", "simulator", "agree")
    assert 0.98 <= check.low <= 1 <= check.high <= 1.02


@pytest.mark.parametrize("rate", [0.97, 1.03])
def test_a_service_rate_three_percent_off_fails_with_the_table(desk, rate):
    with pytest.raises(
        AssertionError, match=r"(?s)disagree \(seed 1\).*\nwait +1 +[01]\.\d+ ± \S+ +disagree.*audit"
    ):
        assert_agrees(desk, simulator=partial(lindley, service_rate=rate), tolerance=0.02)


def test_each_replication_has_a_seed_of_its_own_that_any_library_takes(desk):
    seeds = []
    validate(desk, "wait", simulator=lambda seed, length: seeds.append(seed) or lindley(seed, length))
    seeds.pop(0)  # the first comes again, to tell whether the length is used
    assert len(set(seeds)) == len(seeds) >= 79
    assert all(type(seed) is int and 0 <= seed < 2**31 for seed in seeds)


def test_a_function_of_a_test_gives_the_same_results_in_other_processes(desk):
    simulator = partial(lindley, service_rate=1.0)
    assert validate(desk, simulator=simulator, workers=2) == validate(desk, simulator=simulator)


def test_a_script_needs_no_main_guard(desk):
    script = f"""
import random
from validation import assert_agrees
def noise(seed, length):
    return {{"jobs": random.Random(seed).gauss(1, length ** -0.5)}}
print(assert_agrees({str(desk)!r}, simulator=noise, solver=lambda scenario: {{"jobs": 1}}, workers=2).verdict)
"""
    path = write(desk.with_name("script.py"), script)
    done = subprocess.run([sys.executable, path], capture_output=True, text=True, timeout=300)
    assert (done.stdout, done.stderr) == ("agree\n", "")


def test_code_that_cannot_travel_is_explained(desk):
    lock = threading.Lock()
    with pytest.raises(InputError, match="workers: your code cannot be sent to another process"):
        validate(desk, "wait", simulator=lambda seed, length: lock, workers=2)


@pytest.mark.parametrize("workers", [None, 2])
def test_an_exception_is_shown_with_the_call_that_repeats_it(desk, workers):
    def fragile(seed, length):
        return {"wait": 1 / (seed % 7)}

    with pytest.raises(SimulatorError, match="raised ZeroDivisionError") as caught:
        assert_agrees(desk, "wait", simulator=fragile, workers=workers)
    seed, length = re.search(r"with seed (\d+), fragile\(\1, (\S+)\)", str(caught.value)).groups()
    with pytest.raises(ZeroDivisionError):
        fragile(int(seed), float(length))
    assert "ZeroDivisionError" in repr(caught.value.__cause__)


@pytest.mark.parametrize(
    ("returned", "metrics", "fault"),
    [
        (None, None, "returned None; return numbers by metric name"),
        (1.5, "wait", "returned 1.5; return numbers"),
        ({"wait": "long"}, None, "return numbers by metric name"),
        ({"wait": [1, 2]}, None, "return numbers by metric name"),
        ({}, None, "returned no metric"),
        ({"wiat": 1}, None, "simulator: it returned the metric 'wiat'.*did you mean 'wait'"),
        ({"jobs": 1}, "wait", "returned no 'wait'"),
    ],
)
def test_a_wrong_return_is_explained(desk, returned, metrics, fault):
    with pytest.raises(InputError, match=fault):
        validate(desk, metrics, simulator=lambda seed, length: returned)


def test_naming_the_metrics_leaves_out_the_rest(desk):
    def chatty(seed, length):
        return {"Wait": lindley(seed, length)["wait"], "runtime": 3}

    assert only_check(assert_agrees(desk, "wait", simulator=chatty)).metric == "wait"


@pytest.mark.parametrize(
    ("simulator", "reason"),
    [
        (lambda seed, length: lindley(1, length), "give each its own seed"),
        (lambda seed, length: {"wait": 1.0}, "every replication gave the same number"),
        (lambda seed, length: {"wait": 0}, "it was 0 in all 40 replications"),
        (lambda seed, length: {"wait": math.nan}, "40 of 40 replications gave no finite number"),
    ],
)
def test_what_no_longer_run_could_mend_is_inconclusive_at_once(desk, simulator, reason):
    result = validate(desk, simulator=simulator)
    assert result.verdict == "inconclusive"
    assert reason in only_check(result).reason
    assert result.scenarios[0].events["simulator"] < 500_000


def test_a_simulator_that_ignores_its_length_is_told_so(desk):
    (report,) = validate(desk, simulator=lambda seed, length: lindley(seed, 480), tolerance=0.02).scenarios
    assert report.verdict == "inconclusive"
    assert "the same numbers for a greater length" in report.notes[-1]


def test_a_function_with_other_arguments_is_told_which_it_needs(desk):
    with pytest.raises(SimulatorError, match="it must take two arguments"):
        validate(desk, simulator=lambda: {"wait": 1})
    with pytest.raises(SimulatorError, match=r"TypeError: [^;]*$"):
        validate(desk, simulator=lambda seed, length: {"wait": len(seed)})


def test_an_occasional_nan_is_not_averaged_away(desk):
    def flaky(seed, length):
        return lindley(seed, length) if seed % 3 else {"wait": math.inf}

    with pytest.raises(AssertionError, match="replications gave no finite number"):
        assert_agrees(desk, simulator=flaky, max_events=1e6)


def test_a_certainty_agrees(desk):
    assert validate(desk, simulator=lambda seed, length: {"availability": 1}).verdict == "agree"


@pytest.mark.parametrize(("jobs", "verdict"), [(0.85, "approximate"), (1.0, "disagree")])
def test_without_an_exact_value_a_simulator_is_held_against_an_engine(tmp_path, jobs, verdict, monkeypatch):
    know_only_the_formula(monkeypatch)

    def noise(seed, length):  # around the Pollaczek-Khinchine mean of 0.85, or the M/M/1 mean
        return {"jobs": np.random.default_rng(seed).normal(jobs, 3 / math.sqrt(length))}

    path = write(tmp_path / "gamma.toml", GAMMA_DESK.replace("servers = 2", "capacity = 200"))
    (report,) = validate(path, simulator=noise).scenarios
    assert report.verdict == verdict
    assert [(check.engine, check.against) for check in report.cross_checks] == [("simulator", "compiled")]


def test_a_formula_is_judged_by_the_engines(desk):
    def formula(scenario):
        node = scenario.nodes["desk"]
        load = node.arrival_rate * node.service.moment(1)
        return {"jobs": load / (1 - load), "waiting": load / (1 - load)}  # the second lacks a factor

    checks = validate(desk, solver=formula).scenarios[0].checks
    assert [(check.metric, check.method, check.verdict) for check in checks] == [
        ("jobs", "your solver", "agree"),
        ("waiting", "your solver", "disagree"),
    ]


@pytest.mark.parametrize("returned", [None, {}, {"jobs": math.nan}, {"jobs": "one"}, np.ones(3)])
def test_a_formula_must_return_finite_numbers_by_name(desk, returned):
    with pytest.raises(InputError, match="solver: must be a function of the scenario"):
        validate(desk, solver=lambda scenario: returned)


def test_a_test_that_checks_nothing_does_not_pass(tmp_path):
    path = write(
        tmp_path / "heavy.toml", DESK.replace("rate = 1.0", 'kind = "pareto", mean = 1.0, shape = 1.5')
    )
    with pytest.raises(AssertionError, match=r"nothing could be checked|inconclusive"):
        assert_agrees(path, "jobs", max_events=1e5)


def test_a_metric_cannot_vanish_since_the_baseline(desk, tmp_path):
    def both(seed, length):
        wait = lindley(seed, length)["wait"]
        return {"wait": wait, "sojourn": wait + 1}

    validate(desk, simulator=both).save_baseline(saved := tmp_path / "baseline.json")
    with pytest.raises(InputError, match="no longer returns sojourn"):
        validate(desk, simulator=lindley, baseline=saved)
    assert validate(desk, "wait", simulator=lindley, baseline=saved).verdict == "agree"


def test_an_exception_in_a_formula_is_shown_with_the_seed(desk):
    with pytest.raises(ZeroDivisionError, match="'desk' with seed 7"):
        validate(desk, solver=lambda scenario: 1 / 0, seed=7)

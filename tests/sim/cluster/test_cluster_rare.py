import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from analytic import solve
from scenarios import load
from sim import simulate
from sim.cluster._rare import choose_boosts
from tests.sim.cluster.test_cluster import METRICS, engine, fixed

RARE = {"run.rare_events": True}


def assert_exact(scenario, metrics, events):
    run, exact = simulate(scenario, metrics, events=events, workers=1), solve(scenario, metrics)
    assert not run.notes
    for metric in metrics:
        assert exact[metric].exact
        assert abs(run[metric].value - exact[metric].value) < 5 * run[metric].std_error, metric
    return run


def test_a_probability_of_a_millionth_is_found_to_a_percent():
    run = assert_exact(load("cluster-rare-failures"), METRICS, 1e7)
    assert run["p_both_failed"].std_error < 1e-8


@pytest.mark.parametrize(
    "values",
    [
        {"repair_crews": 1},  # boosts near 1, where a slip in the weights shows most
        {"fails_during_reboot": True, "reboot.rate": 0.05},
        {"hardware_fail_rate": 0.2, "arrival_rate": 1},  # no boost of the hardware
        {"hardware_fail_rate": 1e-4, "arrival_rate": 3.5},  # a backlog that outlasts the repair
        {"hardware_fail_rate": 1e-10, "software_fail_rate": 1e-10, "bulk_stop_prob": 1},
    ],
)
def test_every_metric_is_unbiased(values):
    assert_exact(load("cluster-frequent-failures", RARE | values), METRICS, 5e6)


def test_a_wait_that_only_a_blackout_explains_is_found():
    values = {"arrival_rate": 0.3, "hardware_repair.rate": 0.02}
    run = assert_exact(load("cluster-rare-failures", values), ["p_sojourn_over[40]"], 1e7)
    assert 10 * run["p_sojourn_over[40]"].std_error < run["p_sojourn_over[40]"].value < 1e-8


@pytest.mark.parametrize("repair", [fixed(50), {"kind": "lognormal", "mean": 50, "scv": 2}])
def test_rare_failures_with_general_repairs_match_renewal_theory(repair):
    values = {"hardware_repair": repair, "repair_crews": 1, "software_fail_rate": 0}
    assert_exact(load("cluster-rare-failures", values), ["p_one_failed", "p_both_failed", "throughput"], 5e6)


def test_with_general_times_the_boosted_run_agrees_with_the_plain_one():
    scenario = load("variant-cluster-general-times", {"hardware_fail_rate": 0.02})
    assert min(choose_boosts(scenario)[:5]) > 1
    plain, boosted = (simulate(scenario, METRICS, values=v, events=6e6, workers=1) for v in ({}, RARE))
    for metric in METRICS:
        error = math.hypot(plain[metric].std_error, boosted[metric].std_error)
        assert abs(plain[metric].value - boosted[metric].value) < 5 * error, metric


@settings(derandomize=True, deadline=None, max_examples=40)
@given(
    seed=st.integers(0, 99),
    fail=st.sampled_from([0, 1e-9, 1e-2, 1]),
    crash=st.sampled_from([0, 1e-9, 10]),
    stop=st.sampled_from([0.005, 0.8, 1]),
)
def test_weights_stay_within_one_and_cycles_count_whole(seed, fail, crash, stop):
    values = {"hardware_fail_rate": fail, "software_fail_rate": crash, "hardware_repair.rate": 1}
    scenario = load("cluster-rare-failures", values | {"bulk_stop_prob": stop, "arrival_rate": stop})
    kernel = engine("compiled", scenario, seed=seed)
    for _ in range(30):
        kernel.advance(97)
        sums, state = kernel.sums(), kernel._state
        paths = state.paths[: state.run["depth"][0] + 1]
        assert paths["weight"].sum() <= 1 + 1e-12
        assert paths["jobs"].sum() == state.run["stored"][0]
        # Only over whole cycles is the area under the queue the time that its jobs stayed.
        assert sums["jobs"] == pytest.approx(sums["stayed"], rel=1e-9)
        assert sums["waiting"] == pytest.approx(sums["waited"], rel=1e-9, abs=1e-9)


def test_a_tail_that_needs_no_failure_but_is_too_rare_to_see_is_in_doubt():
    """Outages alone would give a narrow interval, around a small part of the true value."""
    values = {"hardware_fail_rate": 1e-12, "hardware_repair.rate": 0.01}
    (note,) = simulate(
        "cluster-rare-failures", "p_sojourn_over[7]", values=values, events=4e6, workers=1
    ).notes
    assert "jobs' worth of p_sojourn_over[7]" in note

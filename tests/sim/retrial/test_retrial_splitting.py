import numpy as np
import pytest

from analytic import solve
from scenarios import Retrial, load
from sim import simulate
from sim.retrial._kernel import Kernel

# M/M/1 with retrials is empty with probability (1 − ρ)^(1 + λ/θ).
CROWDED = Retrial(arrivals={"rate": 0.7}, service={"mean": 1}, retrial={"rate": 0.1})
EMPTY = 0.3**8
PERIOD = (1 - EMPTY) / (0.7 * EMPTY)


def kernel(scenario, *metrics):
    return Kernel(scenario, scenario.metrics(["jobs", *metrics]), np.random.SeedSequence(1))


def test_a_busy_period_of_millions_of_events_is_within_reach():
    found = simulate("retrial-paper-heavy", "busy_period", events=2e7, workers=1)["busy_period"]
    assert abs(found.value - 463_721.29) < 5 * found.std_error
    assert found.std_error < 0.15 * found.value


@pytest.mark.parametrize(
    "fields",
    [
        {"fail_rate": 0.2, "repair": {"kind": "deterministic", "mean": 0.5}},
        {"arrivals": {"rate": 0.45, "batch": [0.5, 0.5]}, "retrial": {"rate": 0.07}},
    ],
    ids=["breakdowns", "batches"],
)
def test_split_runs_keep_the_distribution_of_the_busy_period(fields):
    scenario, metrics = (
        load(CROWDED, fields),
        ["busy_period", "p_busy_period_over[3]", "p_busy_period_over[30]"],
    )
    solution, run = solve(scenario, metrics), simulate(scenario, metrics, events=6e6, workers=1)
    for text in metrics:
        assert abs(run[text].value - solution[text].value) < 5 * run[text].std_error < 0.4 * run[text].value


def test_copies_carry_the_timers_of_the_orbit():
    scenario = load(CROWDED, {"retrial": {"kind": "erlang", "phases": 1, "mean": 10}})
    found = simulate(scenario, "busy_period", events=1e7, workers=1)["busy_period"]
    assert abs(found.value - PERIOD) < 5 * found.std_error < 0.4 * PERIOD


def test_copies_leave_the_steady_run_alone_and_take_about_half_of_the_events():
    split, plain = kernel(CROWDED, "busy_period"), kernel(CROWDED)
    split.advance(500_000)
    events = int(split._splitting._control["steady_events"])
    plain.advance(events)
    assert 150_000 < events < 350_000
    for name in ("time", "jobs", "stayed", "completions"):
        assert np.array_equal(split.sums()[name], plain.sums()[name])


def test_split_runs_can_be_advanced_in_pieces():
    whole, parts = kernel(CROWDED, "busy_period"), kernel(CROWDED, "busy_period")
    whole.advance(99_700)
    for _ in range(100):
        parts.advance(997)
    assert parts.sums()["busy_periods"] == whole.sums()["busy_periods"]


def test_splitting_switches_itself_off_where_periods_are_short():
    scenario = load("retrial-general-times")
    split, plain = kernel(scenario, "busy_period"), kernel(scenario)
    split.advance(100_000)
    plain.advance(100_000)
    assert split.sums()["time"] == plain.sums()["time"]
    assert split.sums()["busy_periods"] == plain.sums()["busy_periods"] == split.seen()["busy periods"]


def test_copies_do_not_vouch_for_periods_as_long_as_the_run():
    short, long = (kernel(CROWDED, f"p_busy_period_over[{time}]") for time in (10, 1e5))
    short.advance(1_000_000)
    long.advance(1_000_000)
    assert long.seen()["busy periods"] == long._steady.counts["periods"][0] < short.seen()["busy periods"]

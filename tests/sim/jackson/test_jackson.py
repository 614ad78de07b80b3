"""The Jackson simulators: tiny runs with exact times, invariants, and each against the other."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.random_scenarios import random_scenario
from scenarios import Jackson
from sim import simulate
from sim._engine import engine_class
from sim.jackson import JacksonModel

both_engines = pytest.mark.parametrize("engine", ["simpy", "compiled"])


def fixed(time):
    return {"kind": "deterministic", "mean": time}


def started(engine, scenario, metrics=None):
    return engine_class(scenario, engine)(scenario, scenario.metrics(metrics), np.random.SeedSequence(1))


def event_times(engine, scenario, events):
    run = started(engine, scenario, "availability")
    return [run.advance(1) or run.sums()["time"] for _ in range(events)], run.sums()


def tandem(rerouting, **second):
    first = {"interarrival": fixed(10), "service": fixed(3), "routing": {"b": 1}}
    second = {"service": fixed(2), "uptime": fixed(12), "repair": fixed(5), "routing": {"c": 1}, **second}
    return Jackson(rerouting=rerouting, nodes={"a": first, "b": second, "c": {"service": fixed(0.5)}})


def test_the_trace_of_a_job_that_skips_a_down_node():
    model, log = JacksonModel(tandem("skipping")), []
    model.trace = lambda *row: log.append(row)
    model.advance(5)
    assert log == [
        (10, "arrival", "a", 1),
        (10, "join", "a", 1),
        (10, "start", "a", 1),
        (12, "failure", "b", None),
        (13, "completion", "a", 1),
        (13, "skip", "b", 1),
        (13, "join", "c", 1),
        (13, "start", "c", 1),
        (13.5, "completion", "c", 1),
        (13.5, "exit", "", 1),
        (17, "repair", "b", None),
    ]


def test_a_subclass_can_put_jobs_in_a_line_and_take_them_out():
    class Preloaded(JacksonModel):
        def start(self):
            super().start()
            self.stations["a"].queue.extend(self.new_job() for _ in range(3))
            self.stations["a"].update()

    model = Preloaded(Jackson(nodes={"a": {"interarrival": fixed(100), "service": fixed(2)}}))
    model.advance(1)
    model.stations["a"].queue.pop()
    model.stations["a"].update()
    model.advance(2)
    assert [model.sums()[name][0] for name in ("jobs", "waiting", "visits", "waited")] == [8, 4, 2, 2]


@both_engines
def test_stalling_freezes_services_and_arrivals(engine):
    times, sums = event_times(engine, tandem("stalling"), 7)
    assert times == [10, 12, 17, 18, 20, 20.5, 25]
    assert list(sums["stayed"]) == [8, 2, 0.5, 10.5]
    assert list(sums["waited"]) == list(sums["waiting"]) == [5, 0, 0, 5]


@both_engines
def test_a_blocked_job_is_served_again_and_each_service_is_a_visit(engine):
    times, sums = event_times(engine, tandem("blocking"), 9)
    assert times == [10, 12, 13, 16, 17, 19, 20, 21, 21.5]
    assert list(sums["visits"]) == [3, 1, 1, 1]
    assert list(sums["stayed"]) == [9, 2, 0.5, 11.5]


@both_engines
def test_under_waiting_a_job_joins_a_down_node_and_starts_after_the_repair(engine):
    run = started(engine, tandem("waiting"), ["service_level[b,3.9]", "service_level[b,4]"])
    assert [run.advance(1) or run.sums()["time"] for _ in range(6)] == [10, 12, 13, 17, 19, 19.5]
    sums = run.sums()
    assert list(sums["waited"]) == list(sums["waiting"]) == [0, 4, 0, 4]
    assert [
        sums[metric] for metric in tandem("waiting").metrics(["service_level[b,3.9]", "service_level[b,4]"])
    ] == [0, 1]


@both_engines
@pytest.mark.parametrize(("servers", "wait"), [("inf", 0), (100_000, 0), (100, 50)])
def test_servers_are_opened_as_jobs_need_them(engine, servers, wait):
    """A job comes every unit of time and takes 150, so with 100 servers the second hundred wait for 50."""
    node = {"interarrival": fixed(1), "service": fixed(150), "servers": servers, "capacity": 200_000}
    run = started(engine, Jackson(nodes={"a": node}), "wait")
    while run.sums()["visits"][0] < 200:
        run.advance(1)
    assert run.sums()["waited"][0] == 100 * wait
    assert (len(run.stations["a"]._servers) if engine == "simpy" else len(run._state.clocks)) < 300


@both_engines
def test_jobs_that_came_during_a_repair_all_start_at_its_end(engine):
    node = {"interarrival": fixed(1), "service": fixed(0.1), "uptime": fixed(0.5), "repair": fixed(200)}
    run = started(engine, Jackson(rerouting="waiting", nodes={"a": node | {"servers": "inf"}}), "wait")
    run.advance(402)
    assert (run.sums()["time"], run.sums()["visits"][0]) == (200.6, 200)


@both_engines
def test_a_loaded_start_fills_the_nodes_that_settle_as_far_as_they_have_room(engine):
    nodes = {
        "a": {"arrival_rate": 2, "service": {"rate": 1}, "routing": {"b": 0.4, "c": 0.4}},
        "b": {"service": {"rate": 1}, "capacity": 3},
        "c": {"service": fixed(1e-3), "servers": 45},
    }
    run = started(engine, Jackson(nodes=nodes))
    run.start_loaded(100)
    run.advance(45)
    assert (run.sums()["time"], list(run.sums()["growth"])) == (1e-3, [0, 3, 5])


@both_engines
def test_clockwork_at_a_load_of_1_holds_its_jobs_and_makes_none_wait(engine):
    scenario = Jackson(nodes={"a": {"interarrival": fixed(0.1), "service": fixed(0.3), "servers": 3}})
    found = simulate(scenario, ["jobs", "p_wait_over[0]", "output[a]"], engine=engine, events=2e4, workers=1)
    assert [estimate.value for estimate in found.values()] == pytest.approx([3, 0, 10], rel=1e-3)


@both_engines
def test_a_node_that_fails_only_when_busy_wears_only_while_it_works(engine):
    node = {"interarrival": fixed(10), "service": fixed(3), "uptime": fixed(4), "repair": fixed(5)}
    scenario = Jackson(rerouting="skipping", nodes={"a": node | {"fails_only_when_busy": True}})
    assert event_times(engine, scenario, 6)[0] == [10, 13, 20, 21, 26, 28]


@both_engines
def test_a_standard_job_preempts_a_supply_job_which_resumes(engine):
    scenario = Jackson(nodes={"a": {"interarrival": fixed(10), "service": fixed(3), "infinite_supply": True}})
    times, sums = event_times(engine, scenario, 6)
    assert times == [3, 6, 9, 10, 13, 15]
    assert (sums["output"][0], sums["throughput"][0]) == (5, 1)


@both_engines
def test_a_full_node_loses_a_job_unless_a_service_ends_at_that_moment(engine):
    for service, share_lost in (0.1, 0), (0.15, 0.5), (0.2, 0.5):
        scenario = Jackson(
            nodes={"a": {"interarrival": fixed(0.1), "service": fixed(service), "capacity": 1}}
        )
        found = simulate(scenario, "loss_rate", engine=engine, events=20_000)["loss_rate"]
        assert found.value == pytest.approx(10 * share_lost, abs=0.05)


@both_engines
def test_an_overloaded_node_counts_its_jobs_without_storing_them(engine):
    run = started(engine, Jackson(nodes={"a": {"arrival_rate": 3, "service": {"rate": 1}}}))
    run.advance(40_000)
    assert run.sums()["growth"][0] / run.sums()["time"] == pytest.approx(2, rel=0.05)
    assert (len(run.stations["a"].queue) if engine == "simpy" else len(run._state.jobs)) <= 256


@both_engines
@settings(derandomize=True, deadline=None, max_examples=25)
@given(seed=st.integers(0, 10**6))
def test_invariants(engine, seed):
    scenario = random_scenario("jackson", seed)
    whole, in_pieces = started(engine, scenario), started(engine, scenario)
    whole.advance(900)
    for _ in range(3):
        in_pieces.advance(300)
        in_pieces.sums()
    sums = whole.sums()
    for key, value in in_pieces.sums().items():
        np.testing.assert_allclose(value, sums[key], rtol=1e-9, atol=1e-9, equal_nan=False)
    assert (sums["busy"] <= sums["capacity"] * (1 + 1e-9)).all()
    assert (sums["waited"] <= sums["stayed"] * (1 + 1e-9)).all()
    if not scenario.facts.unsettled:
        assert sums["jobs"][:-1].sum() == pytest.approx(sums["jobs"][-1])
        assert (sums["stayed"] <= sums["jobs"] * (1 + 1e-9)).all()
        assert sums["throughput"][-1] >= sums["visits"][-1]


@pytest.mark.parametrize("rerouting", ["stalling", "skipping", "blocking", "waiting"])
def test_the_engines_agree_with_every_variant_at_once(rerouting):
    gamma, uptime = {"kind": "gamma", "mean": 0.5, "scv": 0.6}, {"kind": "uniform", "low": 1, "high": 9}
    nodes = {
        "a": {"interarrival": gamma | {"mean": 1.5}, "service": gamma, "routing": {"b": 0.6, "c": 0.3}},
        "b": {"service": fixed(2), "servers": 2, "infinite_supply": True, "routing": {"a": 0.2, "c": 0.4}},
        "c": {"service": gamma, "capacity": 2, "routing": {"c": 0.1}, "fails_only_when_busy": True},
    }
    for name in "bc":
        nodes[name] |= {"uptime": uptime, "repair": fixed(0.7)}
    names = [
        "jobs",
        "wait",
        "sojourn",
        "throughput",
        "waiting[c]",
        "utilization[b]",
        "output[b]",
        "loss_rate",
    ]
    names += ["availability[b,c]", "p_state[a=0,c=1]", "p_sojourn_over[b,2]", "p_sojourn_over[3]"]
    names += ["p_lost", "p_lost[c]", "service_level[c,0.2]", "p_wait_over[b,0]", "p_wait_over[1]"]
    names += ["jobs_moment[c,3]", "p_state[b=1,c=down]", "sojourn_quantile[c,0.8]"]
    scenario = Jackson(rerouting=rerouting, nodes=nodes)
    slow = simulate(scenario, names, engine="simpy", events=1e5)
    fast = simulate(scenario, names, engine="compiled", events=2e6)
    for name in names:
        error = np.hypot(slow[name].std_error, fast[name].std_error)
        assert slow[name].value == pytest.approx(fast[name].value, abs=5 * error), name

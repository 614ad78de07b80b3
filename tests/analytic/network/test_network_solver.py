"""The network solver against brute force, arbitrary precision and closed forms."""

import json
import math
from itertools import product
from pathlib import Path

import mpmath
import numpy as np
import pytest

from analytic import solve
from scenarios import Jackson, Network, load
from tests.analytic.network.network_chain import BruteForce
from tests.analytic.network.small_networks import compare

VALUES = json.loads((Path(__file__).parent / "values.json").read_text())
ONE = {"mean": 1.0}


def exact(scenario, *metrics, **options):
    solution = solve(scenario, metrics, **options)
    assert all(value.exact for value in solution.values()), solution
    return [value.value for value in solution.values()]


@pytest.mark.parametrize("name", VALUES)
def test_the_bundled_scenarios_have_their_independent_values(name):
    assert exact(name, *VALUES[name]) == pytest.approx(list(VALUES[name].values()), rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_every_exact_value_of_a_random_network_is_right(seed):
    _, found = compare(np.random.default_rng(seed), most_states=80, seconds=0.3)
    assert len(found) > 5
    assert [(name, value, truth) for name, value, truth, agrees in found if not agrees] == []


def closed(stations, populations):
    """`stations` has the servers and each class's mean service. Every class goes round them all."""
    nodes = {f"n{i}": {"servers": servers, "discipline": "ps"} for i, (servers, _) in enumerate(stations)}
    classes = {
        f"c{r}": {
            node: {"service": {"mean": means[r]}, "visits": 1, "population": population * (node == "n0")}
            for node, (_, means) in zip(nodes, stations, strict=True)
        }
        for r, population in enumerate(populations)
    }
    return Network(nodes=nodes, classes=classes)


@pytest.mark.parametrize(
    ("stations", "populations"),
    [
        ([("inf", [300.0]), (200, [190.0]), (64, [63.0]), (1, [0.5])], [500]),
        ([(1, [1e-6]), (150, [1e6]), (3, [1.0])], [300]),
        ([("inf", [2.0, 9.0]), (12, [6.0, 3.0]), (1, [0.1, 0.7])], [14, 11]),
    ],
)
def test_the_convolution_keeps_its_digits(stations, populations):
    """Against the plain convolution with 60 digits, in the last station's law and the first class's means."""
    points = list(product(*(range(n + 1) for n in populations)))

    def weights(servers, means):
        c, factorial = sum(populations) if servers == "inf" else servers, mpmath.factorial
        return {
            k: factorial(sum(k))
            / (factorial(min(sum(k), c)) * mpmath.mpf(c) ** max(sum(k) - c, 0))
            * mpmath.fprod(mpmath.mpf(mean) ** n / factorial(n) for mean, n in zip(means, k, strict=True))
            for k in points
        }

    def terms(first, second, total):
        below = list(product(*(range(n + 1) for n in total)))
        return [(first[k], second[rest]) for k, rest in zip(below, reversed(below), strict=True)]

    with mpmath.workdps(60):
        others = weights(*stations[0])
        for station in stations[2:]:
            own = weights(*station)
            others = {total: mpmath.fdot(terms(own, others, total)) for total in points}
        own = weights(*stations[1])
        law = [a * b for a, b in terms(own, others, populations)]
        constant, one_fewer = mpmath.fsum(law), [populations[0] - 1, *populations[1:]]
        mode = sum(points[law.index(max(law))])
        expected = [
            mpmath.fdot(terms(own, others, one_fewer)) / constant,
            mpmath.fdot((k[0] for k in points), law) / constant,
            mpmath.fdot((sum(k) ** 2 for k in points), law) / constant,
            mpmath.fdot((sum(k) == mode - 3 for k in points), law) / constant,
        ]
    metrics = "throughput[c0]", "jobs[c0@n1]", "jobs_moment[n1,2]", f"p_jobs[n1,{mode - 3}]"
    assert exact(closed(stations, populations), *metrics) == pytest.approx(
        list(map(float, expected)), rel=1e-11
    )


def test_a_hundred_like_stations_share_ten_thousand_jobs():
    found = exact(closed([(1, [2.0])] * 100, [10_000]), "throughput", "jobs[n7]", "p_jobs[n7,0]", "sojourn")
    assert found == pytest.approx([10_000 / 10_099 / 2, 100, 99 / 10_099, 2 * 10_099], rel=1e-11)


def test_visits_count_per_cycle_as_in_mean_value_analysis():
    visits, means, queues = np.array([121, 70, 50]), np.array([0.005, 0.03, 0.027]), np.zeros(3)
    for jobs in 1, 2, 3:
        stays = visits * means * (1 + queues)
        queues = (throughput := jobs / (15 + stays.sum())) * stays
    nodes = {
        name: {"visits": v, "service": {"mean": s}} for name, v, s in zip("abc", visits, means, strict=True)
    }
    scenario = Network(nodes={"think": {"population": 3, "servers": "inf", "service": {"mean": 15}}} | nodes)
    found = exact(scenario, "throughput", "sojourn", "jobs[b]", "throughput[a]", "utilization[c]")
    assert found == pytest.approx(
        [throughput, 15 + stays.sum(), queues[1], 121 * throughput, 1.35 * throughput]
    )


def test_only_open_jobs_pass_through_a_mixed_network_as_a_whole():
    assert exact("network-mixed", "throughput", "sojourn") == pytest.approx([0.5, 1.203753351])
    assert exact("network-mixed", "jobs") == pytest.approx([2.6018766756])


@pytest.mark.parametrize(
    ("discipline", "nodes", "classes"),
    [
        ("fcfs", "ab", {"x": {"a": {"population": 2}}, "y": {"a": {"population": 2}}}),
        (
            "lcfs",
            "ab",
            {"x": {"a": {"population": 1}}, "y": {"a": {"population": 2, "service": {"mean": 3}}}},
        ),
        ("lcfs", "a", {"x": {"a": {"population": 1}}, "y": {"a": {"arrival_rate": 0.1, "routing": {}}}}),
    ],
)
def test_the_product_form_is_not_used_where_jobs_never_change_their_order(discipline, nodes, classes):
    ring = zip(nodes, reversed(nodes), strict=True)
    tables = {name: {"discipline": discipline, "service": ONE, "routing": {to: 1}} for name, to in ring}
    scenario, metrics = Network(nodes=tables, classes=classes), ["jobs[y@a]", "jobs_var[y@a]", "waiting[x@a]"]
    chain = BruteForce(scenario, most=14)
    assert exact(scenario, *metrics) == pytest.approx([chain.value(m) for m in scenario.metrics(metrics)])
    assert "depends on the order" in solve(scenario, "jobs").notes[0]


@pytest.mark.parametrize("discipline", ["priority", "lcfs"])
def test_littles_law_is_not_applied_to_jobs_that_wait_for_ever(discipline):
    classes = {name: {"a": {"population": 2, "priority": rank}} for rank, name in enumerate("xy")}
    node = {"discipline": discipline, "service": ONE, "routing": {"a": 1}}
    solution = solve(Network(nodes={"a": node}, classes=classes), ["sojourn[a]", "throughput[a]"])
    assert [value.exact for value in solution.values()] == [False, True]


def test_a_fault_reaches_only_the_nodes_after_it():
    fixed = {"kind": "deterministic", "mean": 0.5}
    scenario = Network(
        nodes={
            "a": {"arrival_rate": 1, "service": fixed, "discipline": "ps", "routing": {"b": 1}},
            "b": {"service": fixed, "routing": {"c": 1}},
            "c": {"service": {"mean": 0.5}},
        }
    )
    assert exact(scenario, "jobs[a]", "throughput[c]", "utilization[b]") == pytest.approx([1, 1, 0.5])
    value = solve(scenario, "jobs[b]")["jobs[b]"]
    assert not value.exact
    assert value.reason == (
        "jobs queue at 'b' for a service that is not exponential, so the product form does not hold"
    )
    assert value.value == pytest.approx(0.75, rel=0.02)  # its arrivals are Poisson


def test_a_lone_priority_node_has_cobhams_waits():
    service = {"kind": "uniform", "low": 0, "high": 2}
    classes = {name: {"a": {"priority": rank, "arrival_rate": 0.4}} for rank, name in enumerate("xy", 1)}
    scenario = Network(nodes={"a": {"discipline": "priority", "service": service}}, classes=classes)
    residual = 0.8 * (4 / 3) / 2
    assert exact(scenario, "wait[x]", "wait[y@a]") == pytest.approx([residual / 0.6, residual / 0.6 / 0.2])


@pytest.mark.parametrize(
    "service", [{"kind": "erlang", "phases": 2, "mean": 0.3}, {"kind": "lognormal", "mean": 0.3, "scv": 2}]
)
def test_a_jackson_network_gets_the_same_answers_here(service):
    nodes = {
        "a": {"arrival_rate": 0.5, "service": service, "routing": {"b": 0.8}},
        "b": {"service": {"mean": 0.4}, "routing": {"a": 0.25}},
    }
    ours, theirs = (solve(system(nodes=nodes), ["jobs[b]", "sojourn"]) for system in (Network, Jackson))
    assert [(v.value, v.exact) for v in ours.values()] == [(v.value, v.exact) for v in theirs.values()]


def test_a_convolution_that_costs_too_much_gives_way_to_the_linearizer():
    stations = [("inf", [9.0, 20.0, 5.0]), (1, [0.2, 0.3, 0.1]), (4, [1.0, 0.5, 1.2])]
    metrics = [f"{name}[c{r}@n{i}]" for name in ("jobs", "throughput") for r in range(3) for i in range(3)]
    scenario = closed(stations, [30] * 3)
    near = solve(scenario, metrics, values={"run.solver_memory": 1e6})
    assert {(value.exact, value.method) for value in near.values()} == {(False, "Linearizer")}
    assert "the product form holds, but a convolution" in near[metrics[0]].reason
    assert [value.value for value in near.values()] == pytest.approx(exact(scenario, *metrics), rel=0.05)


@pytest.mark.parametrize(
    ("name", "within"), [("held-line", 0.06), ("repairmen", 0.02), ("unequal-fcfs", 0.25)]
)
def test_without_its_chain_a_network_gets_an_approximation_with_a_reason(name, within):
    truth = {k: v for k, v in VALUES[f"network-{name}"].items() if k.startswith(("jobs[", "throughput["))}
    solution = solve(f"network-{name}", truth, numerical=False)
    assert all(not value.exact and value.reason for value in solution.values())
    assert {name: value.value for name, value in solution.items()} == pytest.approx(truth, rel=within)


def test_a_queue_that_blocking_overloads_has_no_exact_value():
    """Two like machines with no room between them pass on 2/3 of what one could."""
    second = {"service": ONE, "capacity": 1, "when_full": "block"}
    scenario = Network(nodes={"a": {"service": ONE, "arrival_rate": 0.7, "routing": {"b": 1}}, "b": second})
    assert not any(
        v.exact
        for v in solve(scenario, ["jobs[a]", "throughput"], values={"run.solver_seconds": 0.5}).values()
    )


def test_a_second_regime_behind_falling_speeds_is_found():
    speeds = [10.0] * 8 + [0.1] * 9 + [2.0]
    weights = np.cumprod([1, *(1 / speed for speed in speeds), *[0.5] * 200])
    scenario = load("network-shared-processor", {"nodes.cpu.speeds": speeds, "nodes.cpu.arrival_rate": 1})
    patient = scenario.with_values({"nodes.cpu.discipline": "fcfs", "nodes.cpu.patience": {"mean": 1e12}})
    for each in scenario, patient:
        assert exact(each, "jobs") == pytest.approx([np.arange(len(weights)) @ weights / math.fsum(weights)])


@pytest.mark.parametrize("discipline", ["fcfs", "priority"])
def test_classes_with_fixed_times_can_fill_a_server(discipline):
    node = {"discipline": discipline, "service": {"kind": "deterministic", "mean": 1}}
    node["interarrival"] = {"kind": "deterministic", "mean": 2}
    classes = {"x": {"a": {"priority": 1}}, "y": {"a": {"priority": 2}}}
    solution = solve(Network(nodes={"a": node}, classes=classes), ["utilization", "wait[y]"])
    assert (solution["utilization"].value, solution["utilization"].exact) == (1, True)
    assert not solution["wait[y]"].exact

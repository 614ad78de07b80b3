"""The truncated chains against closed forms, the other solvers and chains written out job by job."""

import json
import math
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from analytic import SolverError, solve
from analytic._budget import budget_of
from analytic._numerical.improve import improve
from analytic._numerical.widen import widen
from analytic._solution import Answer, unavailable
from analytic.bernoulli._chain import BernoulliRules
from analytic.jackson._chain import JacksonRules
from analytic.retrial._chain import RetrialRules
from scenarios import Bernoulli, Jackson, Metric, Retrial, UnstableError, load
from scenarios.internal import parsed
from tests.analytic.bernoulli.bernoulli_chain import WrittenOut, small_networks

REFERENCE = Path(__file__).parents[2] / "reference"
FAILS = {"uptime": {"mean": 8.0}, "repair": {"mean": 2.0}}


def erlang(mean, phases=2):
    return {"kind": "erlang", "phases": phases, "mean": mean}


def hyper(mean, scv=3.0):
    return {"kind": "hyperexponential", "mean": mean, "scv": scv}


def line(*nodes, **fields):
    """Nodes a, b, … in a row, with one job per unit of time."""
    names = "abcdefgh"[: len(nodes)]
    routes = [{"routing": {name: 1.0}} for name in names[1:]] + [{}]
    tables = {name: route | node for name, route, node in zip(names, routes, nodes, strict=True)}
    if "interarrival" not in tables["a"]:
        tables["a"].setdefault("arrival_rate", 1.0)
    return Jackson(nodes=tables, **fields)


def by_chain(scenario, names, accuracy=1e-8):
    """The chain's own values, also where a formula is exact."""
    answer = Answer(dict.fromkeys(scenario.metrics(names), unavailable("no formula")))
    rules = {"jackson": JacksonRules, "retrial": RetrialRules, "bernoulli": BernoulliRules}[scenario.system]
    return {m.text: value for m, value in improve(scenario, answer, rules, accuracy).values.items()}


def assert_within_error(scenario, expected, accuracy=1e-8, slack=1e-12):
    for name, found in by_chain(scenario, expected, accuracy).items():
        assert found.exact, name
        assert abs(found.value - expected[name]) <= found.error + slack * max(expected[name], 1), name
        assert found.error <= max(accuracy, 1e-6) * max(found.value, 1e-4), name


@pytest.mark.parametrize("path", sorted(REFERENCE.glob("variant-*.json")), ids=lambda path: path.stem)
def test_the_reference_variants_are_exact(path):
    expected = json.loads(path.read_text())
    solution = solve(path.stem, expected)
    assert all(value.exact for value in solution.values())
    assert {name: value.value for name, value in solution.items()} == pytest.approx(expected, rel=2e-8)


def test_the_formula_and_its_broken_assumption_stand_beside_the_exact_value():
    names = ["jobs[v]", "throughput[v]"]
    formula = solve("variant-jackson-supply-loop", names, numerical=False)
    jobs, throughput = solve("variant-jackson-supply-loop", names).values()
    assert not formula["jobs[v]"].exact
    assert (jobs.exact, jobs.reason) == (True, formula["jobs[v]"].reason)
    assert (jobs.value, jobs.formula) == pytest.approx((1.670238349, 7 / 3))
    assert throughput == formula["throughput[v]"]


@pytest.mark.parametrize("accuracy", [1e-2, 1e-5, 1e-10])
@pytest.mark.parametrize("load_", [1e-6, 0.5, 0.99])
@pytest.mark.parametrize("time", [erlang, hyper])
def test_the_error_covers_the_distance_to_pollaczek_and_khinchine(time, load_, accuracy):
    scenario = line({"service": time(load_)})
    second, third = (scenario.nodes["a"].service.moment(k) for k in (2, 3))
    wait = second / (2 * (1 - load_))
    variance = wait**2 + third / (3 * (1 - load_)) + second - load_**2 + wait + load_
    expected = {"wait": wait, "jobs[a]": wait + load_, "jobs_var": variance, "p_jobs[0]": 1 - load_}
    assert_within_error(scenario, expected | {"utilization": load_}, accuracy)


def test_erlang_arrivals_at_one_server():
    root = brentq(lambda z: (3 / (3 + 1.25 * (1 - z))) ** 3 - z, 0, 0.99, xtol=1e-15)
    expected = {"jobs": 0.8 / (1 - root), "p_jobs[a,30]": 0.8 * (1 - root) * root**29, "throughput": 1}
    assert_within_error(line({"interarrival": erlang(1.0, 3), "service": {"mean": 0.8}}), expected)


@pytest.mark.parametrize("service", [erlang(3.0, 3), hyper(3.0)])
def test_erlangs_loss_formula_holds_for_any_service(service):
    lost = 3**4 / 24 / sum(3**n / math.factorial(n) for n in range(5))
    expected = {"loss_rate": lost, "throughput": 1 - lost, "sojourn": 3, "waiting": 0, "p_jobs[5]": 0}
    assert_within_error(line({"service": service, "servers": 4, "capacity": 4}), expected)


def test_a_swamped_buffer_whose_empty_state_underflows():
    scenario = line({"service": {"mean": 4.0}, "capacity": 1000})
    assert_within_error(scenario, {"jobs": 1000 - 1 / 3, "loss_rate[a]": 0.75})


def test_outages_ten_million_times_shorter_than_a_service():
    """Under stalling they only stretch time, and leave the queue as it is."""
    scenario = line({"service": erlang(0.5), "uptime": {"mean": 1e-6}, "repair": {"mean": 1e-7}})
    assert_within_error(scenario, {"jobs": 0.875, "throughput": 1 / 1.1})


def test_a_supply_job_resumes_its_phase_and_delays_nobody():
    scenario = line({"service": hyper(0.5), "infinite_supply": True})
    assert_within_error(scenario, {"output[a]": 2, "throughput[a]": 1, "wait[a]": 1})


def test_a_node_taken_for_overloaded_is_found_to_settle():
    scenario = line({"service": erlang(0.5)})
    rules, jobs = JacksonRules(scenario, frozenset("a")), scenario.metric("jobs[a]")
    found = widen(rules, rules.needs, 1e-8)
    revised = rules.revised({metric: (each.value, each.error) for metric, each in found.items()}, [jobs])
    assert widen(revised, [jobs], 1e-8)[jobs].value == pytest.approx(0.875)


def test_an_overloaded_node_is_a_source_of_renewals():
    expected = by_chain(line({"interarrival": erlang(2.0), "service": {"mean": 1.0}}), "jobs")["jobs"].value
    scenario = line({"service": erlang(2.0)}, {"service": {"mean": 1.0}})
    assert_within_error(scenario, {"jobs[b]": expected, "growth[a]": 0.5, "growth[b]": 0}, slack=1e-8)


def test_three_queues_are_solved_by_iteration():
    nodes = [{"service": {"mean": 0.4}} | FAILS, {"service": {"mean": 1.0}, "servers": 2}]
    scenario = line(*nodes, {"service": {"mean": 0.5}}, rerouting="skipping")
    expected = {"jobs[a]": 2 / 3, "jobs[b]": 4 / 3, "jobs_var[c]": 2, "p_state[a=0,b=0,c=1]": 0.6 / 3 / 4}
    assert_within_error(scenario, expected)


@st.composite
def pairs_of_nodes(draw):
    def node(other):
        failures = [{}, FAILS, {"uptime": hyper(9.0), "repair": erlang(0.5)}]
        return {
            "arrival_rate": draw(st.sampled_from([0.3, 0.1, 0.0])),
            "service": {"rate": draw(st.sampled_from([2.0, 1.1, 0.1]))},
            "servers": draw(st.integers(1, 2)),
            "infinite_supply": draw(st.sampled_from([False, False, True])),
            "routing": draw(st.sampled_from([{other: 0.3}, {}, {"a": 0.1, "b": 0.2}])),
            "capacity": draw(st.sampled_from([None, None, 3])),
        } | draw(st.sampled_from(failures[:1] if outages else failures))

    sets = draw(st.sampled_from([[], [], ["ab"], ["a", "ab"], ["a", "b", "ab"]]))
    outages = [
        {"nodes": list(s), "fail_rate": 0.1 / i, "repair_rate": 0.4 * i} for i, s in enumerate(sets, 1)
    ]
    nodes = {"a": node("b") | {"arrival_rate": 0.25}, "b": node("a")}
    rerouting = draw(st.sampled_from(["stalling", "skipping", "blocking"]))
    return Jackson(nodes=nodes, outages=outages, rerouting=rerouting)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(pairs_of_nodes())
def test_the_chain_agrees_with_every_jackson_formula_that_is_exact(scenario):
    shared = "jobs", "jobs_var", "waiting", "wait", "sojourn", "throughput", "utilization", "loss_rate"
    names = [name + at for name in (*shared, "availability") for at in ("", "[a]", "[b]")]
    names += "output[a]", "growth[b]", "p_jobs[1]", "p_state[a=1,b=0]"
    formulas = solve(scenario, [name for name in names if parsed(scenario, name)], numerical=False)
    expected = {name: formula.value for name, formula in formulas.items() if formula.exact}
    assume(expected)
    assert_within_error(scenario, expected, accuracy=1e-5)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(small_networks("allow"))
def test_small_bernoulli_networks_agree_with_their_transition_matrix(scenario):
    try:
        scenario.require_stable()
    except UnstableError:
        assume(False)
    assume(len(scenario.facts.certain) < len(scenario.facts.visits))  # clockwork can have several long runs
    expected = WrittenOut(scenario).metrics()
    for name, found in solve(scenario, expected).items():
        assert found.exact, name
        assert found.value == pytest.approx(expected[name], rel=1e-8, abs=1e-11), name


def test_types_that_part_and_meet_again_keep_their_order():
    routes = {"t1": "abc", "t2": "ac", "t3": "ba"}
    stations = {"a": {"servers": 2, "fail_prob": 0.1, "repair_prob": 0.4}, "b": {"servers": "inf"}, "c": {}}
    scenario = Bernoulli(
        arrival_prob=[0.6, 0.5, 0.4, 0.3, 0],
        simultaneous="allow",
        nodes={name: {"service_prob": 0.45} | station for name, station in stations.items()},
        types={name: {"share": 1 / 3, "route": list(route)} for name, route in routes.items()},
    )
    expected = WrittenOut(scenario).metrics()
    del expected["p_collision"]
    assert_within_error(scenario, expected, slack=1e-10)


@pytest.mark.parametrize("name", ["retrial-batches-breakdowns", "retrial-paper-heavy"])
def test_the_retrial_chain_gives_the_reference_values(name):
    expected = json.loads((REFERENCE / f"{name}.json").read_text())
    assert_within_error(load(REFERENCE / f"{name}.toml"), expected, slack=1e-9)


def test_the_retrial_chain_agrees_with_the_embedded_chain():
    changes = {"idle_fail_rate": 0.1, "constant_retrial_rate": 0.7}
    scenario = load(REFERENCE / "retrial-batches-breakdowns.toml", changes)
    names = "jobs_var", "wait", "p_jobs[orbit,3]", "busy_period", "p_busy_period_over[4]", "reliability[30]"
    expected = solve(scenario, [*names, "mttf", "failure_frequency", "jobs[down]"], numerical=False)
    assert all(value.exact for value in expected.values())
    assert_within_error(scenario, {name: value.value for name, value in expected.items()}, slack=1e-8)


def test_an_orbit_of_thousands_is_found():
    scenario = Retrial(arrivals={"rate": 1.0}, service=erlang(0.5, 12), retrial={"mean": 5000.0})
    assert_within_error(scenario, {"jobs[orbit]": 5000 + 0.25 * 13 / 12})


def test_a_failure_a_billion_times_rarer_than_a_service():
    times = dict.fromkeys(("service", "retrial", "repair"), erlang(0.3))
    scenario = Retrial(arrivals={"rate": 1.0}, servers=2, fail_rate=1e-9, idle_fail_rate=1e-9, **times)
    assert_within_error(scenario, {"mttf": 5e8, "reliability[1e9]": math.exp(-2), "reliability[0]": 1})


def two_named_servers(servers, first, second):
    """The moves of the queue in the next test. The orbit has jobs in the first and second half of a wait."""

    def having(i, state):
        return (state, servers[1]) if i == 0 else (servers[0], state)

    changes = {
        "free": {"off": 0.1},
        "busy": {"free": 1.5, "held": 0.2},
        "held": {"busy": 2},
        "off": {"free": 2},
    }
    for i, state in enumerate(servers):
        yield from ((rate, (having(i, to), first, second)) for to, rate in changes[state].items())
    yield 3 * first, (servers, first - 1, second + 1)
    if "free" in servers:
        taken = having(servers.index("free"), "busy")
        yield from ((1, (taken, first, second)), (3 * second, (taken, first, second - 1)))
    else:
        yield 1, (servers, first + 1, second)
        yield from (
            (3 * second * p, (servers, first + back, second - 1)) for back, p in enumerate((0.3, 0.7))
        )


def test_two_servers_with_erlang_retrials_idle_failures_and_giving_up():
    pairs = list(product(("free", "busy", "held", "off"), repeat=2))
    states = [(pair, first, second) for pair in pairs for first in range(18) for second in range(18 - first)]
    index, balance = {state: i for i, state in enumerate(states)}, defaultdict(float)
    for state, i in index.items():
        for rate, after in two_named_servers(*state):
            if after in index:
                balance[index[after], i] += rate
                balance[i, i] -= rate
    matrix = sparse.csc_array((list(balance.values()), tuple(zip(*balance, strict=True))))
    probs = np.append(1, spsolve(matrix[1:, 1:], -matrix[1:, [0]].toarray()))

    def mean(value):
        return probs @ [value(*state) for state in states] / probs.sum()

    expected = {
        "sojourn": mean(lambda pair, *orbit: sum(orbit) + pair.count("busy") + pair.count("held")),
        "waiting": mean(lambda pair, *orbit: sum(orbit) + pair.count("held")),
        "p_idle": mean(lambda pair, *_: pair.count("free") / 2),
        "p_jobs[down,2]": mean(lambda pair, *_: set(pair) <= {"held", "off"}),
        "loss_rate": 1 - mean(lambda pair, *_: 1.5 * pair.count("busy")),
    }
    scenario = Retrial(
        arrivals={"rate": 1.0},
        service={"rate": 1.5},
        servers=2,
        retrial=erlang(2 / 3),
        give_up_prob=0.3,
        fail_rate=0.2,
        idle_fail_rate=0.1,
        repair={"rate": 2.0},
    )
    assert_within_error(scenario, expected, slack=1e-9)


@pytest.mark.parametrize(
    ("scenario", "why"),
    [
        (line(*[{"service": erlang(0.8, 5)}] * 8), "limit"),
        (line({"service": erlang(50.0, 100), "servers": 100}), "limit"),
        (line(*[{"service": {"kind": "deterministic", "mean": 0.5}}] * 2), "nodes.a.service is not"),
        (
            line({"service": erlang(1.0), "servers": 2, "infinite_supply": True}, {"service": erlang(0.2)}),
            "several servers",
        ),
        (load("bernoulli-simon-foley", {"simultaneous": "allow", "arrival_prob": [0.2] * 40 + [0]}), "limit"),
    ],
)
def test_it_gives_way_to_the_formula_and_says_why(scenario, why):
    solution = solve(scenario, "jobs_var")
    assert solution["jobs_var"] == solve(scenario, "jobs_var", numerical=False)["jobs_var"]
    assert not solution["jobs_var"].exact
    assert why in solution.notes[-1]


def test_a_queue_that_does_not_settle_is_never_called_exact():
    scenario = line({"service": erlang(1.01)}, run={"solver_seconds": 0.5})
    with pytest.raises(SolverError, match="limit"), budget_of(scenario.run):
        widen(JacksonRules(scenario, frozenset()), [Metric("jobs"), Metric("p_jobs", counts=(0,))], 1e-2)

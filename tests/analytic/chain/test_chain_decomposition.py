import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from analytic import SolverError, solve
from analytic.chain._graph import Graph
from analytic.chain._truncation import truncate
from scenarios import Chain, InputError, UnstableError, load
from tests.analytic.markov.level_chains import geometric, moments, steady_state


def chain(*arcs, boundary="idle", phases="a"):
    keys = ("from", "to", "rate", "jump", "floor", "geometric")
    tables = [
        {key: value for key, value in zip(keys, arc, strict=False) if value is not None} for arc in arcs
    ]
    return Chain(boundary=boundary.split(), phases=phases.split(), arcs=tables)


def queue(arrival, service, *more, rise=1, fall=1, g=0.0, **places):
    bulks = [(source, "a", arrival, rise, None, g) for source in ("idle", "a")]
    return chain(*bulks, ("a", "a", service, -fall, "idle"), *more, **places)


def brute_force(scenario, top):
    def moves(state):
        level, name = state
        for arc in scenario.arcs:
            if arc.from_ == name and arc.to in scenario.boundary:
                yield arc.rate, (0, arc.to)
            elif arc.from_ == name:
                for extra, share in geometric(arc.geometric):
                    end = min(level + arc.jump + extra, top)
                    yield arc.rate * share, (end, arc.to) if end > 0 else (0, arc.floor)

    shares = steady_state(moves, (0, scenario.boundary[0]))
    values = dict(zip(("jobs", "jobs_var"), moments((n, p) for (n, _), p in shares.items()), strict=True))
    values |= {f"p_jobs[{k}]": sum(p for (n, _), p in shares.items() if n == k) for k in (0, 1, 2, 3, 9)}
    values["jobs_moment[3]"] = sum(n**3 * p for (n, _), p in shares.items())
    values |= {f"p_state[{x}={n}]": shares.get((n, x), 0) for x in scenario.places for n in (0, 2)}
    return values | {f"p_in[{x}]": sum(p for (_, y), p in shares.items() if x == y) for x in scenario.places}


def assert_matches_brute_force(scenario, top=150):
    expected = brute_force(scenario, top)
    solution = solve(scenario, list(expected))
    assert {name: value.value for name, value in solution.items()} == pytest.approx(expected, 1e-7, 1e-13)
    assert all(value.exact for value in solution.values())
    return solution


@st.composite
def chains(draw, gated):
    """Upper phases u and v, lower phases l and m. Unless `gated`, any jump may join any two."""
    rate, floor = st.sampled_from([0.05, 0.2, 0.5]), st.sampled_from(["g", "h"])
    arcs = [("g", "h", 1.0), ("h", "g", 1.0), ("g", "u", 1.0, 1)]
    arcs += [(phase, phase, 5.0, -1, draw(floor)) for phase in "uvlm"]
    arcs += [(phase, draw(floor), draw(rate)) for phase in draw(st.sampled_from(["", "u", "uv"]))]
    for _ in range(draw(st.integers(2, 7))):
        source, to = draw(st.sampled_from("ghuvlm")), draw(st.sampled_from("uvlm"))
        jump, g = draw(st.integers(-3, 3)), draw(st.sampled_from([0, 0, 0.1, 0.3]))
        if gated and source in "lm":
            to, jump = draw(st.sampled_from("lm")), max(jump, -1)
        if gated and to in "uv":
            jump, g = min(jump, 1), 0
        arcs.append((source, to, draw(rate), jump, draw(floor), g))
    assume(sum(arc[2] * max(arc[3], 0) for arc in arcs[7:] if len(arc) > 3) < 2)
    return chain(*arcs, boundary="g h", phases="u v l m")


@settings(derandomize=True, deadline=None, max_examples=40)
@given(chains(gated=True))
def test_a_gated_chain_is_decomposed_and_matches_brute_force(scenario):
    assert "decomposition" in assert_matches_brute_force(scenario)["jobs"].method


@settings(derandomize=True, deadline=None, max_examples=25)
@given(chains(gated=False))
def test_any_chain_matches_brute_force(scenario):
    assert_matches_brute_force(scenario)


def test_the_notes_name_each_class_and_its_gate():
    assert assert_matches_brute_force(load("chain-two-gates")).notes == (
        "Upper class {a} (GI/M/1-type): gate ga.",
        "Upper class {b} (GI/M/1-type): gate gb.",
        "Lower class {c} (M/G/1-type): gate gc.",
        "Lower class {d} (M/G/1-type): gate gd.",
    )


def test_a_class_with_two_ways_in_is_still_decomposed():
    arcs = [(gate, "a", 1.0, 1) for gate in "gh"] + [("a", "a", 1.0, 1), ("a", "a", 1.0, -2, "g")]
    arcs += [("a", "b", 0.5, 2), ("b", "b", 1.0, -1, "h"), ("b", "b", 1.0, -1, "g")]
    notes = assert_matches_brute_force(chain(*arcs, boundary="g h", phases="a b")).notes
    assert "entered from g, h" in notes[0]


def test_a_chain_with_no_gate_says_why_and_is_truncated():
    solution = assert_matches_brute_force(load("chain-no-gate"), top=300)
    assert "no gate: the arc rush → rush can climb" in solution.notes[0]
    assert "truncation" in solution["jobs"].method


def test_where_truncation_gives_out_the_climbs_are_cut_into_single_steps(monkeypatch):
    solution = solve(queue(0.99999, 1.0, rise=3, fall=3), "jobs", values={"run.solver_seconds": 0.1})
    assert abs(solution["jobs"].value - 3 * 99999) <= solution["jobs"].error < 1
    assert "does not converge within its limit" in solution.notes[0]
    bulks = queue(0.1, 2.0, ("a", "b", 0.5, 4), ("b", "a", 3.0, -2, "idle"), rise=3, g=0.3, phases="a b")
    monkeypatch.setattr("analytic.chain._truncation._fits", lambda *sizes: False)
    assert "single steps" in assert_matches_brute_force(bulks, top=300)["jobs"].method


@pytest.mark.parametrize("accuracy", [0.1, 1e-3, 1e-8, 1e-14])
@pytest.mark.parametrize("load_", [1e-6, 0.5, 0.999])
def test_the_error_of_a_truncation_covers_the_truth(load_, accuracy):
    pairs = queue(load_, 1.0, rise=2, fall=2)  # twice an M/M/1 queue
    truth = {"jobs": 2 * load_ / (1 - load_), "jobs_var": 4 * load_ / (1 - load_) ** 2}
    truth |= {"p_jobs[0]": 1 - load_, "p_jobs[600]": (1 - load_) * load_**300}
    for name, value in solve(pairs, list(truth), accuracy=accuracy).items():
        assert abs(value.value - truth[name]) <= value.error <= max(10 * accuracy, 1e-6) * truth[name]


def test_truncation_does_not_overlook_a_rare_long_backlog():
    stall = [("a", "b", 1e-12), ("b", "b", 1.0, 2), ("b", "a", 1e-2)]
    value = solve(queue(1e-3, 1.0, *stall, rise=2, fall=2, phases="a b"), "jobs_var")["jobs_var"]
    plain = 4e-3 / 0.999**2
    assert 1e-6 < value.value / plain - 1 < 1e-4
    assert value.error < 1e-10 * plain


def test_truncation_does_not_overlook_a_rare_long_jump():
    """One arrival in 1e11 brings 1,000 pairs on average. Half the level is a queue with bulk arrivals."""
    pairs = queue(
        0.5, 1.0, ("a", "b", 1e-11), ("b", "b", 1e6 - 1e3, 2), ("b", "a", 1e3), rise=2, fall=2, phases="a b"
    )
    found = solve(pairs, "jobs_var")["jobs_var"]
    exact = solve(
        pairs.with_values({"arcs.1.jump": 1, "arcs.2.jump": 1, "arcs.3.jump": -1, "arcs.5.jump": 1})
    )
    assert "decomposition" in exact["jobs_var"].method
    assert "truncation" in found.method
    assert exact["jobs_var"].value > 2 + 0.01
    assert abs(found.value - 4 * exact["jobs_var"].value) <= found.error + 4 * exact["jobs_var"].error < 1e-7


def test_the_drift_bounds_what_a_short_truncation_leaves_out():
    pairs = queue(0.8, 1.0, rise=2, fall=2)
    graph = Graph.of(pairs.boundary, pairs.phases, pairs.arcs, start="idle")
    short = truncate(graph, 0.1, 0, 2)
    for order, truth in enumerate([0.2, 8, 144]):
        value = short.fine.moment(order) if order else short.fine.boundary[0]
        assert 1e-12 < abs(value - truth) < short.error(value, 0, order) < 0.1 * truth


def test_a_chain_beyond_the_budget_is_refused_before_any_work():
    names = [f"p{i}" for i in range(400)]
    ring = [(name, names[i - 1], 1.0, jump, "idle") for i, name in enumerate(names) for jump in (900, -1000)]
    with pytest.raises(SolverError, match=r"too large to truncate.*run\.solver_seconds"):
        solve(chain(("idle", "p0", 1.0, 1), *ring, phases=" ".join(names)))


def steps(*arcs):
    keys = ("from", "to", "prob", "jump", "floor")
    return Chain(boundary=["idle"], phases=["a"], arcs=[dict(zip(keys, arc, strict=False)) for arc in arcs])


def test_a_chain_in_discrete_time_stays_put_with_the_probability_that_is_left():
    """Geo/Geo/1 with b = 0.3 and p = 0.5 holds b(1 − b)/(p − b) jobs."""
    slots = steps(("idle", "a", 0.3, 1), ("a", "a", 0.15, 1), ("a", "a", 0.35, -1, "idle"))
    assert [value.value for value in solve(slots, ["jobs", "p_in[idle]"]).values()] == pytest.approx(
        [1.05, 0.4]
    )


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"arcs.2.prob": 0.7}, "the probs from 'a' sum to 1.2"),
        ({"arcs.2": {"from": "a", "to": "idle", "rate": 1}}, "arcs.2: has a rate, and arc 1 a prob"),
        ({"arcs.2": {"from": "a", "to": "idle"}}, "arcs.2: give a rate, or"),
        ({"arcs.2": {"from": "a", "to": "idle", "rate": 1, "prob": 1}}, "arcs.2: give a rate, or"),
    ],
)
def test_arcs_that_are_neither_all_rates_nor_all_probabilities_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        steps(("idle", "a", 0.3, 1), ("a", "a", 0.1, 1), ("a", "idle", 0.5)).with_values(values)


@pytest.mark.parametrize("g", [0, 0.5, 0.9999])
@pytest.mark.parametrize("load_", [1e-9, 0.5, 0.999])
def test_geometric_bulks_meet_their_closed_form_within_the_error(load_, g):
    solution = solve(queue(load_ * (1 - g), 1.0, g=g), ["jobs", "p_jobs[0]", "p_jobs[100000]"])
    tail = (1 - load_) * load_ * (1 - g) * np.exp(99999 * np.log1p(-(1 - g) * (1 - load_)))
    for value, truth in zip(solution.values(), [load_ / (1 - load_) / (1 - g), 1 - load_, tail], strict=True):
        assert abs(value.value - truth) <= value.error <= 1e-6 * truth


def test_jumps_of_a_thousand_levels_meet_their_closed_forms():
    bulks = solve(queue(0.0009, 1.0, rise=1000), ["jobs", "p_jobs[1]"])
    assert abs(bulks["jobs"].value - 9 * 1001 / 2) <= bulks["jobs"].error < 1e-4
    assert bulks["p_jobs[1]"].value == pytest.approx(0.1 * 0.0009)
    ratio = 0.999  # of the geometric levels, under batch service
    batches = solve(queue(ratio * (1 - ratio**1000) / (1 - ratio), 1.0, fall=1000), "jobs")["jobs"]
    assert abs(batches.value - 999) <= batches.error < 1e-4


def test_crashes_make_an_overloaded_queue_stable():
    ratio = min(np.roots([1, -3.5, 2]))
    assert solve(queue(2.0, 1.0, ("a", "idle", 0.5)))["jobs"].value == pytest.approx(ratio / (1 - ratio))


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (queue(1.5, 1.0), r"drift of \+0.5 .*load 1.5"),
        (queue(0.1 + 0.2, 0.6, rise=2), r"drift of \+0 .*load 1\)"),
        (queue(1.0, 1.0, g=0.5), r"drift of \+1 "),
        (chain(("idle", "a", 1.0, 1), ("a", "a", 1.0, -2, "idle", 0.75)), r"drift of \+1 "),
        (queue(1.0, 2.0, ("a", "b", 1.0), ("b", "b", 1.0, 1), phases="a b"), "phase b .*nothing lowers"),
    ],
)
def test_an_unstable_chain_is_refused_with_its_drift(scenario, message):
    with pytest.raises(UnstableError, match=message):
        scenario.require_stable()


def test_a_reducible_chain_is_refused():
    with pytest.raises(InputError, match="reducible, as no arc leaves end"):
        queue(1.0, 2.0, ("a", "end", 1.0), boundary="idle end").require_stable()
    with pytest.raises(InputError, match=r"reducible, as no path joins \{idle, a\} and \{x, y\}"):
        queue(1.0, 2.0, ("x", "y", 1.0), ("y", "x", 1.0), boundary="idle x y").require_stable()


def test_a_chain_that_only_its_levels_make_reducible_is_refused():
    arcs = [("g", "a", 1.0, 1), ("a", "a", 1.0, -1, "g"), ("h", "b", 1.0, 1), ("b", "b", 1.0, -1, "h")]
    never_high_enough = [("a", "b", 1.0, -1, "g"), ("b", "a", 1.0, -1, "h")]
    with pytest.raises(InputError, match="reducible"):
        solve(chain(*arcs, *never_high_enough, boundary="g h", phases="a b"))


def test_states_that_a_rate_of_zero_cuts_off_have_no_probability():
    solution = solve(load("chain-one-gate", {"arcs.4.rate": 0}))
    assert solution["p_in[reboot]"].value == 0
    assert "never comes back to reboot" in solution.notes[-1]
    on_boundary = solve(queue(0.0, 1.0, ("idle", "x", 1.0), ("x", "idle", 3.0), boundary="idle x"))
    assert [on_boundary[name].value for name in ("jobs", "p_jobs[1]", "p_in[x]")] == [0, 0, 0.25]


def test_a_chain_too_close_to_instability_is_refused():
    with pytest.raises(SolverError, match="too close to instability"):
        solve(queue(1 - 1e-12, 1.0))

"""The retrial solver against a written-out chain and against closed forms."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from analytic import solve
from analytic._transforms import laplace_of_tail
from scenarios import Retrial, load
from tests.analytic.retrial.retrial_chain import WrittenOut

BURSTY = {"matrices": [[[-1.3, 0.1], [0.2, -0.4]], [[0.8, 0.1], [0, 0.15]], [[0.3, 0], [0.05, 0]]]}
JORDAN = {"matrices": [[[-2, 1, 0], [0, -2, 1], [4, 0, -5]], np.eye(3)]}
RENEWAL = {"matrices": [[[-3, 3, 0], [0, -3, 3], [0, 0, -3]], [[0, 0, 0], [0, 0, 0], [3, 0, 0]]]}
ERLANG = {"kind": "erlang", "phases": 2, "mean": 0.3}
REPAIR = {"repair": {"kind": "hyperexponential", "mean": 0.4, "scv": 1.5}}
MARKOVIAN = {
    "breakdowns": {"arrivals": BURSTY, "retrial": {"rate": 1.5}, "fail_rate": 0.4, **REPAIR},
    "linear": {"arrivals": BURSTY, "retrial": {"rate": 0.3}, "constant_retrial_rate": 2},
    "constant": {"arrivals": BURSTY, "constant_retrial_rate": 9, "fail_rate": 0.2, **REPAIR},
    "idle failures": {
        "arrivals": BURSTY,
        "retrial": {"rate": 2},
        "fail_rate": 0.2,
        "idle_fail_rate": 0.5,
        **REPAIR,
    },
    "constant, idle failures": {
        "arrivals": RENEWAL,
        "constant_retrial_rate": 3,
        "idle_fail_rate": 0.5,
        **REPAIR,
    },
    "defective generator": {"arrivals": JORDAN, "retrial": {"rate": 1}, "fail_rate": 0.3, **REPAIR},
    "orbit rates": {
        "arrivals": BURSTY,
        "initial_phase": [0.1, 0.9],
        "orbit_rates": [6, 0.5, 0.2, 12],
        "fail_rate": 0.4,
        "repair": {"mean": 0.3},
    },
    "orbit rates beside own": {"arrivals": BURSTY, "retrial": {"rate": 0.5}, "orbit_rates": [0, 5, 5, 0]},
    "no retrials from a short orbit": {"arrivals": {"rate": 1}, "orbit_rates": [1, 0, 4]},
    "pairs only": {"arrivals": {"rate": 0.5, "batch": [0, 1]}, "retrial": {"rate": 1}},
}
DURATIONS = [
    {"kind": "deterministic", "mean": 1},
    {"kind": "gamma", "mean": 1, "scv": 3},
    {"kind": "uniform", "low": 0.5, "high": 1.5},
    {"kind": "lognormal", "mean": 1, "scv": 4},
    {"kind": "weibull", "mean": 1, "scv": 5},
    {"kind": "pareto", "mean": 1, "shape": 3.2},
    {"kind": "empirical", "values": [0, 0.5, 0.5, 3]},
]


def assert_within_errors(solution, truths, slack=1e-11):
    for name, truth in truths.items():
        found = solution[name]
        assert found.exact, name
        assert abs(found.value - truth) <= (found.error or 0) + slack * max(abs(truth), 1e-3), name


@pytest.mark.parametrize("case", MARKOVIAN)
def test_every_metric_is_within_its_error_of_the_written_out_chain(case):
    scenario = Retrial(service=ERLANG, **MARKOVIAN[case])
    truths = WrittenOut(scenario, depth=90).values(time=1.5)  # beyond lies under 1e-15 of a fifth moment
    for accuracy in (1e-3, 1e-8):
        solution = solve(scenario, truths, accuracy=accuracy)
        assert_within_errors(solution, truths)
        assert all((found.error or 0) <= 10 * accuracy * max(found.value, 1) for found in solution.values())


@settings(derandomize=True, deadline=None, max_examples=6)
@given(st.integers(0, 10**6), st.integers(1, 3), st.floats(0.05, 0.5), st.sampled_from([1e-3, 1e-7]))
def test_the_error_is_honest_for_random_arrival_processes(seed, phases, load, accuracy):
    random = np.random.default_rng(seed)
    matrices = random.uniform(0.1, 1, (3, phases, phases)) ** 2
    matrices[0] -= np.diag(matrices.sum(axis=(0, 2)))
    retrial = {"rate": 10 ** random.uniform(-0.5, 1)}
    scenario = Retrial(arrivals={"matrices": matrices}, service={"mean": 1}, retrial=retrial)
    scenario = scenario.with_values({"service.mean": load / scenario.load})
    truths = WrittenOut(scenario, depth=150).values(time=0.7)
    assert_within_errors(solve(scenario, truths, accuracy=accuracy), truths, slack=1e-9)


def poisson_closed_forms(scenario):
    """The M/G/1 retrial queue of Falin and Templeton, with the generalised service time."""
    rate, theta, alpha, load = (
        scenario.arrivals.job_rate,
        scenario.retrial.rate,
        scenario.fail_rate,
        scenario.load,
    )
    work, repair = scenario.service.moment, (scenario.repair or scenario.service).moment
    slow, spread = 1 + alpha * repair(1), alpha and alpha * repair(2)
    second = slow**2 * work(2) + work(1) * spread
    third = slow**3 * work(3) + 3 * work(2) * slow * spread + (alpha and alpha * work(1) * repair(3))

    def odds(u):
        s = rate * u
        stretch = 1 + (alpha and alpha * laplace_of_tail(scenario.repair, s).real)
        share = rate * stretch * laplace_of_tail(scenario.service, s * stretch).real
        return share / (1 - share)

    log_empty = math.log1p(-load) - rate / theta * quad(odds, 0, 1, epsabs=1e-13, epsrel=1e-13, limit=200)[0]
    queued = rate**2 * second / (2 * (1 - load))
    orbit = queued + rate * load / (theta * (1 - load))
    orbit_var = queued**2 + rate**3 * third / (3 * (1 - load)) + orbit + rate * queued / (theta * (1 - load))
    return {
        "jobs[orbit]": orbit,
        "jobs_var[orbit]": orbit_var,
        "p_jobs[0]": math.exp(log_empty),
        "busy_period": math.expm1(-log_empty) / rate,
    }


@pytest.mark.parametrize("duration", DURATIONS, ids=lambda duration: duration["kind"])
@pytest.mark.parametrize("field", ["service", "repair"])
def test_any_duration_is_solved_as_it_is(field, duration):
    times = {"service": {"mean": 1}, "repair": {"mean": 1}} | {field: duration}
    scenario = Retrial(arrivals={"rate": 0.5}, retrial={"rate": 0.8}, fail_rate=0.2, **times)
    truths = poisson_closed_forms(scenario)
    solution = solve(scenario, truths, accuracy=1e-7)
    assert_within_errors(solution, truths)
    assert all(found.error < 1e-6 * found.value for found in solution.values())


@pytest.mark.parametrize(
    ("rate", "retrial_rate", "switching"),
    [(1e-6, 1, 1), (0.99, 1, 1), (0.5, 1e6, 1), (0.5, 0.01, 1e6), (0.5, 1, 1e-6)],
)
def test_edge_values_keep_their_digits_when_poisson_arrivals_hide_behind_two_phases(
    rate, retrial_rate, switching
):
    hidden = switching * np.array([[-1, 1], [2, -2]]) - rate * np.eye(2)
    scenario = Retrial(
        arrivals={"matrices": [hidden, rate * np.eye(2)]},
        service=DURATIONS[0],
        retrial={"rate": retrial_rate},
    )
    truths = poisson_closed_forms(scenario)
    solution = solve(scenario, truths)
    assert_within_errors(solution, truths)
    assert all(found.error < 1e-5 * found.value for found in solution.values())


@pytest.mark.parametrize("retrials", [{"retrial": {"rate": 1}}, {"constant_retrial_rate": 8}])
def test_the_error_is_honest_under_a_heavy_tail_and_bursty_arrivals(retrials):
    scenario = Retrial(arrivals=BURSTY, service={"kind": "pareto", "mean": 0.3, "shape": 2.3}, **retrials)
    fine = solve(scenario, ["jobs", "p_jobs[0]", "busy_period"], accuracy=1e-4)
    rough = solve(scenario, list(fine), accuracy=1e-2)
    for name, found in fine.items():
        assert abs(rough[name].value - found.value) + found.error <= rough[name].error


def test_batches_whose_rates_cancel_only_to_round_off_are_solved_under_a_heavy_tail():
    service = {"kind": "pareto", "mean": 1, "shape": 2.5}
    for batch in ([0.1, 0.9], [0.3, 0.3, 0.4], [0.7, 0.2, 0.1]):
        scenario = Retrial(arrivals={"rate": 0.1, "batch": batch}, service=service, retrial={"rate": 1})
        sizes, rho = np.arange(1, len(batch) + 1), scenario.load
        pairs = (sizes * (sizes - 1)) @ batch / (sizes @ batch)
        queued = (rho**2 * scenario.service.moment(2) + rho * pairs) / (2 * (1 - rho))
        assert_within_errors(
            solve(scenario, "jobs[orbit]"), {"jobs[orbit]": queued + (rho / (1 - rho) - 0.1)}
        )


def test_a_mean_that_does_not_exist_is_infinite_and_the_rest_is_solved():
    service = {"kind": "pareto", "mean": 1, "shape": 1.8}
    scenario = Retrial(arrivals={"rate": 0.4}, service=service, retrial={"rate": 1})
    solution = solve(scenario, ["jobs", "jobs_var", "wait", "p_jobs[0]"], accuracy=1e-5)
    assert [solution[name].value for name in ("jobs", "jobs_var", "wait")] == [math.inf] * 3
    assert "service has a heavy tail" in solution["wait"].reason
    assert_within_errors(solution, {"p_jobs[0]": poisson_closed_forms(scenario)["p_jobs[0]"]})


def test_a_tail_that_is_too_heavy_to_resolve_is_reported(monkeypatch):
    monkeypatch.setattr("analytic.retrial._counts.MAX_REACH", 256)
    service = {"kind": "pareto", "mean": 1, "shape": 1.05}
    found = solve(Retrial(arrivals={"rate": 0.8}, service=service, retrial={"rate": 1}), "busy_period")[
        "busy_period"
    ]
    assert not found.exact
    assert "heavy tail" in found.reason


def test_a_rare_long_burst_is_not_missed():
    """A phase that overloads the server takes 1e-9 of the time, and yet shows in the variance."""
    arrivals = {"matrices": [[[-0.1 - 1e-12, 1e-12], [1e-3, -2.001]], [[0.1, 0], [0, 2]]]}
    scenario = Retrial(arrivals=arrivals, service={"mean": 1}, retrial={"rate": 10})
    calm = solve(Retrial(arrivals={"rate": 0.1}, service={"mean": 1}, retrial={"rate": 10}), "jobs_var")
    extra = solve(scenario, "jobs_var", accuracy=1e-4)["jobs_var"].value - calm["jobs_var"].value
    # As a fluid: the orbit grows at rate 1 for a time of mean 1,000, and drains at rate 0.9.
    assert extra == pytest.approx(1e-12 * 2 * 1000**3 * (1 + 1 / 0.9), rel=0.05)


@pytest.mark.parametrize(
    ("orbit_rates", "own"),
    [([50] * 60 + [0.01] * 340 + [50], 0), ([50] * 30 + [0], 3e-4)],
    ids=["within", "beyond"],
)
def test_a_second_peak_behind_a_deep_valley_is_found(orbit_rates, own):
    """The orbit reaches the valley with a probability under 1e-15, and from there is driven on to 400."""
    retrial = {"rate": own} if own else None
    scenario = Retrial(arrivals={"rate": 0.3}, service={"mean": 1}, retrial=retrial, orbit_rates=orbit_rates)
    # With exponential service the orbit is a birth-death process in all but name.
    orbit = np.arange(1000)
    attempts = own * orbit + np.array([0, *orbit_rates]).take(orbit, mode="clip")
    logs = np.append(0, np.log(0.3 * (0.3 + attempts[:-1]) / attempts[1:]).cumsum())
    probs = np.exp(logs - logs.max()) * (1.3 + attempts)
    probs /= probs.sum()
    truths = {
        "jobs[orbit]": probs @ orbit,
        "jobs_moment[orbit,3]": probs @ orbit**3,
        "p_jobs[orbit,400]": probs[400],
    }
    assert truths["jobs[orbit]"] > 390
    assert_within_errors(solve(scenario, truths), truths)


def test_a_valley_that_is_beyond_the_budget_gives_no_exact_value():
    fields = {"orbit_rates": [50] * 9000 + [0.01] * 9000 + [50], "run": {"solver_seconds": 0.2}}
    found = solve(Retrial(arrivals={"rate": 0.3}, service={"mean": 1}, **fields), "jobs", numerical=False)[
        "jobs"
    ]
    assert found.value is None
    assert "run.solver_seconds" in found.reason


RARE_REPAIR = {
    "arrivals": {"rate": 0.5},
    "service": {"mean": 1},
    "fail_rate": 1e-10,
    "repair": {"rate": 1e-5},
}


def test_a_rare_long_repair_counts_in_full():
    scenario = Retrial(**RARE_REPAIR, retrial={"rate": 1})
    assert_within_errors(solve(scenario, "jobs"), {"jobs": 2.000035000350003})
    variant = solve(scenario, "jobs", values={"give_up_prob": 1e-15, "run.solver_seconds": 1})["jobs"]
    assert variant.value == pytest.approx(2.000035, rel=1e-6)


def test_a_service_too_rare_for_the_counts_to_show_still_counts():
    service = {"kind": "hyperexponential", "probs": [1, 1e-22], "rates": [1, 1e-5]}
    scenario = Retrial(arrivals={"rate": 0.5}, service=service, retrial={"rate": 1})
    truths = {"jobs_var[orbit]": poisson_closed_forms(scenario)["jobs_var[orbit]"]}
    assert_within_errors(solve(scenario, truths), truths)


def test_jobs_that_a_rare_long_service_piles_up_put_off_an_idle_failure():
    """Until it fails the server is idle for 1/α₀, and with quick retrials it is idle for a share 1 − ρ."""
    service = {"kind": "hyperexponential", "probs": [1 - 1e-6, 1e-6], "rates": [1, 1e-3]}
    fields = {"retrial": {"rate": 1e9}, "idle_fail_rate": 1, "repair": {"mean": 1}}
    scenario = Retrial(arrivals={"rate": 0.5}, service=service, **fields)
    found = solve(scenario, "mttf", accuracy=1e-4)["mttf"]
    assert abs(found.value - 1 / (1 - scenario.load)) <= found.error + 1e-8 < 1e-3


def test_a_constant_rate_of_retrials_is_a_list_of_one_orbit_rate():
    base = {"arrivals": BURSTY, "service": ERLANG}
    one, many = Retrial(**base, constant_retrial_rate=3), Retrial(**base, orbit_rates=[3] * 100_000)
    assert solve(one, "jobs")["jobs"] == solve(many, "jobs")["jobs"]


def test_quantiles_invert_the_written_out_tails_and_mind_the_atom_at_0():
    scenario = Retrial(service=ERLANG, **MARKOVIAN["constant"])
    chain, found = (
        WrittenOut(scenario, depth=60),
        solve(scenario, ["wait_quantile[0.9]", "wait_quantile[0.3]"]),
    )
    time = found["wait_quantile[0.9]"].value
    assert chain.values(time)[f"p_wait_over[{time}]"] == pytest.approx(0.1, rel=1e-7)
    assert (found["wait_quantile[0.3]"].value, all(value.exact for value in found.values())) == (0, True)


def test_with_fixed_repairs_the_wait_of_a_lone_job_has_atoms():
    fields = {"retrial": {"rate": 1}, "fail_rate": 1, "repair": DURATIONS[0]}
    scenario = Retrial(arrivals={"rate": 1e-12}, service={"mean": 1}, **fields)
    truths = {"p_wait_over[0]": 1 / 2, "p_wait_over[0.99]": 1 / 2, "p_wait_over[1]": 1 / 4}
    assert_within_errors(solve(scenario, truths), truths)


def test_the_times_in_a_variants_chain_are_those_of_the_paper_if_no_job_gives_up():
    scenario = Retrial(service=ERLANG, **MARKOVIAN["idle failures"], give_up_prob=1e-14)
    for found in solve(scenario, ["p_wait_over[1]", "p_sojourn_over[1]", "service_level[0.5]"]).values():
        assert "Markov chain" in found.method
        assert found.value == pytest.approx(found.formula, rel=1e-7)


def test_a_job_that_gives_up_never_starts():
    found = solve("variant-retrial-impatient", ["service_level[500]", "p_abandon"], values={"servers": 2})
    assert found["service_level[500]"].value == pytest.approx(1 - found["p_abandon"].value)


def test_fixed_times_put_atoms_on_the_right_side_of_the_threshold():
    scenario = Retrial(arrivals={"rate": 0.5}, service=DURATIONS[0], retrial={"rate": 1})
    alone = math.exp(-0.5)  # no job arrives during the first service, and any other busy period takes over 2
    truths = {
        "p_busy_period_over[0.99]": 1,
        "p_busy_period_over[1]": 1 - alone,
        "p_busy_period_over[1.5]": 1 - alone,
    }
    truths["p_sojourn_over[1]"] = 0.5
    assert_within_errors(solve(scenario, truths), truths)
    repaired = scenario.with_values({"fail_rate": 0.3, "repair": {"kind": "deterministic", "mean": 0.5}})
    truths = {"p_busy_period_over[1.5]": 1 - math.exp(-0.3) * (alone + 0.3 * math.exp(-0.75))}
    assert_within_errors(solve(repaired, truths), truths)


def test_the_papers_heaviest_example_is_solved_to_eight_digits():
    solution = solve("retrial-paper-extreme", ["jobs", "p_jobs[2]", "busy_period", "p_jobs[1000000]"])
    for name, truth in {
        "jobs": 651.5122813,
        "p_jobs[2]": 1.379489661e-13,
        "busy_period": 5.48727156e13,
    }.items():
        assert solution[name].value == pytest.approx(truth, rel=1e-8, abs=0)
        assert solution[name].error < 1e-8 * truth
    assert solution["p_jobs[1000000]"].value == 0


@pytest.mark.parametrize(
    ("change", "field", "balanced"),
    [
        ({"give_up_prob": 0.2}, "give_up_prob", False),
        ({"retrial": {"kind": "deterministic", "rate": 0.8}}, "retrial", True),
        ({"servers": 2}, "servers", True),
    ],
)
def test_a_variant_keeps_only_the_balance_of_flows_exact(change, field, balanced):
    scenario = load("retrial-general-times", change)
    solution = solve(scenario, ["jobs", "p_jobs[0]", "mttf", "throughput", "availability"], numerical=False)
    assert [found.exact for found in solution.values()] == [False] * 3 + [balanced] * 2
    assert field in solution["jobs"].reason
    assert solution["jobs"].value > 0
    assert solution["availability"].value == pytest.approx(1 - 0.15 / scenario.servers)


def test_an_overload_that_giving_up_makes_stable_has_no_formula():
    scenario = load("variant-retrial-impatient", {"arrivals.rate": 3})
    solution = solve(scenario, ["jobs", "p_idle", "availability"], numerical=False)
    assert [found.value for found in solution.values()] == [None, None, 1]


def test_a_server_that_fails_as_often_idle_as_at_work_has_an_exponential_life():
    scenario = Retrial(service=ERLANG, **MARKOVIAN["breakdowns"], idle_fail_rate=0.4)
    truths = WrittenOut(scenario, depth=100).values(time=2)
    names = ["mttf", "reliability[2]", "availability", "failure_frequency"]
    assert_within_errors(solve(scenario, names), {name: truths[name] for name in names})

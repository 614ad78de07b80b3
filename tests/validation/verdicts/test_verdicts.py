"""Every verdict, end to end on real simulations."""

import pytest

from analytic import SolverError, Value, solve
from scenarios import InputError, UnstableError, from_dict
from sim.jackson import JacksonModel
from tests.validation.inexact import know_only_the_formula
from validation import assert_agrees, sweep, validate

GAMMA = {"kind": "gamma", "mean": 1.0, "scv": 0.4}


def queue(claims=(), **node):
    """One node at load 0.5, so with 1 job on average."""
    nodes = {"a": {"arrival_rate": 0.5, "service": {"rate": 1.0}, **node}}
    return from_dict({"system": "jackson", "nodes": nodes, "claims": list(claims)})


def report(scenario, metrics="jobs[a]", engines="compiled", **options):
    (only,) = validate(scenario, metrics, engines=engines, workers=1, **options).scenarios
    return only


def test_both_engines_agree_each_within_its_margin():
    found = report(queue(), engines=None)
    assert found.verdict == "agree"
    assert [(c.engine, c.margin) for c in found.checks] == [
        ("simpy", pytest.approx(0.05)),
        ("compiled", pytest.approx(0.02)),
    ]
    assert all(1 - c.margin <= c.low <= 1 <= c.high <= 1 + c.margin for c in found.checks)


@pytest.mark.parametrize("factor", [0.95, 1.05])
def test_a_value_five_percent_off_disagrees(factor):
    assert report(queue(), solver=lambda _: {"jobs[a]": factor}).verdict == "disagree"


@pytest.mark.parametrize("budget", [1, 1000, 30_000])
def test_a_starved_budget_is_inconclusive_and_says_what_it_needs(budget):
    (check,) = report(queue(), max_events=budget).checks
    assert check.verdict == "inconclusive"
    assert check.reason
    assert check.events_needed > budget


def test_claims_are_confirmed_or_refuted_by_the_exact_value():
    claims = [{"metric": "jobs[a]", "value": 1.0}, {"metric": "jobs[a]", "value": 1.001, "expect": "refuted"}]
    found = report(queue(claims))
    assert [claim.verdict for claim in found.claims] == ["confirmed", "refuted"]
    assert found.verdict == "agree"


def test_a_claim_that_comes_out_otherwise_fails_the_scenario():
    assert report(queue([{"metric": "jobs[a]", "value": 1.2}])).verdict == "disagree"


def test_a_claim_waits_for_the_simulation_to_agree():
    found = report(queue([{"metric": "jobs[a]", "value": 1.2}]), max_events=1000)
    assert (found.verdict, found.claims[0].verdict) == ("inconclusive", "inconclusive")


def test_a_claim_brings_its_metric_unless_metrics_are_named():
    scenario = queue([{"metric": "jobs_var[a]", "value": 2.0}])
    assert report(scenario, None, tolerance=0.1).claims[0].verdict == "confirmed"
    assert report(scenario, "jobs[a]", tolerance=0.1).claims == ()


def test_claims_are_left_out_once_the_system_is_changed():
    found = report(queue([{"metric": "jobs[a]", "value": 1.0}]), values={"nodes.a.arrival_rate": 0.2})
    assert (found.verdict, found.claims) == ("agree", ())
    assert "claims were left out" in found.notes[0]


def test_a_variant_gets_the_formulas_error_a_cross_check_and_claims_by_simulation(monkeypatch):
    know_only_the_formula(monkeypatch)
    truth = 0.5 + 0.25 * 1.4  # Pollaczek and Khinchine
    claims = [{"metric": "jobs[a]", "value": value, "within": 0} for value in (truth, 1.0)]
    claims[1]["expect"] = "refuted"
    tandem = {
        "a": {"arrival_rate": 0.5, "service": GAMMA, "routing": {"b": 1}},
        "b": {"service": {"rate": 1}},
    }
    scenario = from_dict({"system": "jackson", "nodes": tandem, "claims": claims})
    found = report(scenario, ["jobs[a]", "throughput[a]"], engines=None)
    assert found.verdict == "approximate"
    assert [c.verdict for c in found.checks] == ["approximate", "approximate", "agree", "agree"]
    assert found.checks[1].formula_error_low < 1 / truth - 1 < found.checks[1].formula_error_high
    assert "nodes.a.service" in found.checks[1].assumption
    assert [(c.engine, c.against, c.verdict) for c in found.cross_checks] == [("simpy", "compiled", "agree")]
    assert [claim.verdict for claim in found.claims] == ["confirmed", "refuted"]


def test_engines_that_differ_disagree_where_there_is_no_exact_value(monkeypatch):
    know_only_the_formula(monkeypatch)

    class Slow(JacksonModel):
        def service_time(self, station, job):
            return 1.2 * super().service_time(station, job)

    found = report(queue(service=GAMMA), engines=["simpy", "compiled"], model=Slow)
    assert (found.verdict, found.cross_checks[0].verdict) == ("disagree", "disagree")
    Slow.breaks = "slow servers"
    found = report(queue(), engines=None, model=Slow)
    assert (found.verdict, found.checks[0].assumption) == ("approximate", "slow servers")


def test_a_rare_probability_is_skipped_unless_it_is_asked_for():
    light = queue(arrival_rate=0.0005)
    assert {c.metric: c.verdict for c in report(light, None).checks}["p_jobs[a,0]"] == "skipped"
    assert report(light, "p_jobs[a,0]").verdict == "agree"


def test_an_event_that_never_shows_is_bounded_but_does_not_pass():
    assert report(queue(), "p_jobs[a,60]", max_events=1e7).verdict == "inconclusive"
    assert report(queue(), "p_jobs[a,60]", solver=lambda _: {"p_jobs[a,60]": 0.1}).verdict == "disagree"


def test_certainties_agree():
    assert report(queue(), ["availability", "loss_rate"]).verdict == "agree"


def solved_as(monkeypatch, **values):
    class Solution(dict):
        notes = ()

    monkeypatch.setattr("validation._verdicts.agenda.solve", lambda *_: Solution(values))


@pytest.mark.parametrize(("metric", "value"), [("loss_rate", 0), ("p_jobs[a,36]", 0)])
def test_an_event_that_was_never_seen_proves_no_zero(metric, value):
    found = report(queue(capacity=36), metric, solver=lambda _: {metric: value}, max_events=1e6)
    assert found.verdict == "inconclusive"
    assert found.checks[0].high > 0


def test_a_zero_of_a_users_formula_agrees_where_the_event_cannot_occur():
    assert report(queue(), "loss_rate", solver=lambda _: {"loss_rate": 0}).verdict == "agree"


def test_two_engines_that_saw_nothing_do_not_agree_with_each_other_or_a_claim(monkeypatch):
    solved_as(monkeypatch, loss_rate=Value(1e-9, False, "a guess", reason="none holds"))
    scenario = queue([{"metric": "loss_rate", "value": 0, "within": 0}], capacity=36)
    found = report(scenario, "loss_rate", None, max_events=2e5)
    assert {check.verdict for check in (*found.checks, *found.cross_checks, *found.claims)} == {
        "inconclusive"
    }


@pytest.mark.parametrize("budget", [100, 1e7])
def test_a_metric_that_was_asked_for_and_not_judged_is_inconclusive(monkeypatch, budget):
    solved_as(monkeypatch, jobs=Value(None, False, "none", reason="no formula"))
    found = report(queue(), "jobs", max_events=budget)
    assert (found.verdict, found.checks[0].reliable) == ("inconclusive", budget > 100)
    curve = sweep(queue(), {"nodes.a.arrival_rate": [0.3]}, "jobs", max_events=budget, workers=1)
    assert curve.verdict == ("skipped" if budget > 100 else "inconclusive")


def test_an_infinite_value_that_was_asked_for_is_inconclusive(monkeypatch):
    solved_as(monkeypatch, jobs=Value(float("inf"), True, "a heavy tail"))
    assert report(queue(), "jobs").verdict == "inconclusive"


def test_assert_agrees_needs_a_test_of_each_metric_that_it_names(monkeypatch):
    guess = Value(1.9, False, "a guess", reason="none holds")
    solved_as(monkeypatch, wait=guess, throughput=Value(0.5, True, "flow"))
    options = {"tolerance": 0.1, "workers": 1}
    with pytest.raises(AssertionError, match=r"nothing could be checked for wait \("):
        assert_agrees(queue(), ["wait", "throughput"], engines="compiled", **options)
    assert assert_agrees(queue(), ["wait", "throughput"], **options).verdict == "approximate"


def test_an_approximation_stands_beside_the_formula_and_its_error(monkeypatch):
    solved_as(monkeypatch, jobs=Value(1.1, False, "two moments", reason="none holds", formula=2.0))
    result = validate(queue(), "jobs", engines="compiled", workers=1)
    (check,) = result.scenarios[0].checks
    assert (check.analytic, check.formula, check.method) == (1.1, 2.0, "two moments")
    assert check.formula_error_low < 1 < check.formula_error_high
    assert f"jobs (off by {1.1 / check.estimate - 1:+.1%}): two moments" in repr(result)


def test_plain_reaches_the_run():
    assert report(queue(), tolerance=0.2, plain=True).inputs["run"]["plain"] is True


def test_unseen_failures_are_inconclusive_and_never_disagree():
    scenario = queue(uptime={"mean": 1e9}, repair={"mean": 1e9})
    (check,) = report(scenario, "throughput[a]", max_events=1e7).checks
    assert check.verdict == "inconclusive"
    assert "failures of a" in check.reason


def test_an_event_that_is_seen_too_seldom_holds_back_only_the_metrics_that_rest_on_it():
    values = {"give_up_prob": 1e-9}
    found = report("retrial-general-times", ["jobs", "p_abandon"], values=values, max_events=1e7)
    jobs, abandons = found.checks
    assert (jobs.reliable, abandons.reliable) == (True, False)
    assert "jobs that give up" in abandons.reason


def test_a_service_level_that_is_certain_does_not_scatter_around_1():
    (check,) = report(queue(arrival_rate=5, servers=1000), "service_level[1]", max_events=1e7).checks
    assert check.estimate <= 1
    assert check.low <= 1 <= check.high
    assert not check.reliable


def test_an_estimator_without_finite_variance_is_inconclusive_and_never_disagrees():
    scenario = queue(service={"kind": "pareto", "mean": 1.0, "shape": 2.5})
    (check,) = report(scenario, solver=lambda _: {"jobs[a]": 100}).checks
    assert check.verdict == "inconclusive"
    assert "no finite variance" in check.reason


def test_a_slow_start_is_waited_out():
    crowd = queue(arrival_rate=5000, servers=8000)  # it takes some 50,000 events to fill
    assert report(crowd, ["jobs[a]", "throughput[a]"], tolerance=0.2).verdict == "agree"


def test_the_output_of_a_node_at_a_load_of_exactly_1_agrees():
    assert report(queue(arrival_rate=1), "output[a]", engines=None).verdict == "agree"


def test_rare_failures_need_rare_events():
    assert report("cluster-rare-failures", "p_both_failed", tolerance=0.05).verdict == "agree"
    plain = report(
        "cluster-rare-failures", "p_both_failed", values={"run.rare_events": False}, max_events=1e8
    )
    assert plain.verdict == "inconclusive"
    assert "rare_events = true" in plain.checks[0].reason


def test_rare_events_leave_out_simpy_unless_it_is_named():
    found = report(
        "cluster-rare-failures", "jobs", None, values={"run": {"rare_events": True, "tolerance": 0.1}}
    )
    assert [(check.engine, check.verdict) for check in found.checks] == [("compiled", "agree")]


def test_a_solver_that_fails_is_inconclusive(monkeypatch):
    def fail(*args):
        raise SolverError("no convergence")

    monkeypatch.setattr("validation._verdicts.agenda.solve", fail)
    found = report(queue(), tolerance=0.2)
    assert found.verdict == "inconclusive"
    assert "no convergence" in found.notes[0]


def test_an_unstable_system_is_refused_with_its_load():
    with pytest.raises(UnstableError, match=r"load 1\.5"):
        report(queue(arrival_rate=1.5))


def test_a_fault_in_a_later_scenario_is_found_before_any_run(monkeypatch):
    monkeypatch.setattr("validation._suite.examine", lambda *args: pytest.fail("it ran"))
    with pytest.raises(InputError, match="chain-one-gate"):
        validate([queue(), "chain-one-gate"], "jobs[a]")


def test_results_do_not_depend_on_the_workers():
    one, two = (validate(queue(), "jobs[a]", tolerance=0.03, workers=n).to_dict() for n in (1, 2))
    assert one == two
    assert one["scenarios"][0]["checks"][0]["analytic"] == solve(queue(), "jobs[a]")["jobs[a]"].value

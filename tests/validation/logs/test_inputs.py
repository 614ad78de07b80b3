"""What an audit finds in long logs, and the tests that it uses."""

import numpy as np
import pytest
from scipy import stats

import queuecheck as q
from benchmarks import logs
from benchmarks.audit import FAULTS, JOBS
from validation._logs.laws import law_of
from validation._logs.samples import Scores, mean_test, shape_test


def blamed(scenario, log, **options):
    findings = q.audit(q.from_dict(scenario), log, **options).findings
    return {(one.place, one.name) for one in findings if one.kind != "output"}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_found_and_nothing_else_is_blamed(fault):
    rng, (name, plant) = np.random.default_rng(1), FAULTS[fault]
    log = logs.as_it_comes(logs.clinic(rng, JOBS, **plant(rng)), rng, 1 / 60)
    assert blamed(logs.CLINIC, log) == {("doctor", name)}


def test_a_right_log_passes_whatever_the_order_of_its_rows_and_says_what_it_could_see():
    rng, scenario = np.random.default_rng(2), q.from_dict(logs.CLINIC)
    log = logs.as_it_comes(logs.clinic(rng, JOBS), rng, 1 / 60)
    result = q.audit(scenario, log)
    assert {check.verdict for check in result.checks} == {result.verdict} == {"consistent"}
    assert result
    assert result.checks == q.audit(scenario, log[::-1]).checks
    checks = {(check.place, check.name): check for check in result.checks}
    assert checks["doctor", "service_mean"].visible == pytest.approx((4 + 1.28) / JOBS**0.5, rel=0.1)
    assert checks[None, "sojourn"].expected == pytest.approx(16 / 7 + 4 / 2)


def test_a_short_log_is_inconclusive():
    result = q.audit(q.from_dict(logs.CLINIC), logs.clinic(np.random.default_rng(0), 60))
    assert (result.verdict, result.ok, bool(result)) == ("inconclusive", False, False)


def test_services_and_gaps_from_one_seed():
    services = np.random.default_rng(3).exponential(1, 3000)
    log = logs.desk(np.random.default_rng(3), 3000, 0.5, services)
    assert blamed(logs.desk_scenario(0.5), log) == {("desk", "service_independence")}


@pytest.mark.parametrize(("least", "most"), [(0.15, None), (None, 2.5)])
def test_services_that_are_cut_off_at_one_end(least, most):
    """The scenario has their mean, and the median hardly moves."""
    rng = np.random.default_rng(7)
    services = rng.exponential(1, 3000).clip(least, most)
    scenario = logs.desk_scenario(0.5, {"mean": services.mean()})
    assert blamed(scenario, logs.desk(rng, 3000, 0.5, services)) == {("desk", "service_law")}


def test_an_output_is_found_wrong_where_no_rule_or_input_can_be_tested():
    node = {"arrival_rate": 0.5, "service": {"mean": 1.0}, "uptime": {"mean": 4.0}, "repair": {"mean": 2.0}}
    never_fails = logs.desk(np.random.default_rng(4), 10_000, 0.5)
    result = q.audit(q.from_dict({"system": "jackson", "nodes": {"desk": node}}), never_fails)
    assert {(one.kind, one.name) for one in result.findings} >= {("output", "throughput")}
    assert {check.name for check in result.checks if check.verdict == "untested"} >= {"idle", "service"}


def test_the_work_of_preempted_jobs_is_recovered_without_their_spells():
    log, scenario = (
        logs.two_classes(np.random.default_rng(5), 10_000, 0.7, True),
        logs.two_classes_scenario(0.7, True),
    )
    assert blamed(scenario, log) == blamed(scenario, log.drop(columns="start")) == set()
    assert blamed(scenario, log, values={"classes.routine.service.mean": 0.85}) == {
        ("routine", "service_mean")
    }


LAWS = [
    (q.Erlang(phases=3, mean=1.5), stats.gamma(3, scale=0.5)),
    (q.Lognormal(mean=np.exp(2), scv=np.expm1(4)), stats.lognorm(2)),
    (q.Weibull(mean=2, scv=5), stats.weibull_min(0.5)),
    (q.Pareto(mean=3, shape=1.5), stats.pareto(1.5)),
    (q.Uniform(low=1, high=3), stats.uniform(1, 2)),
    (q.PhaseType(initial=[1, 0], generator=[[-1, 1], [0, -1]]), stats.gamma(2)),
]


@pytest.mark.parametrize(("duration", "truth"), LAWS, ids=lambda one: getattr(one, "kind", ""))
def test_laws_match_scipy_and_their_tests_keep_their_level_under_rounding(duration, truth):
    law, shares, rng = law_of(duration), np.array([0.001, 0.3, 0.9, 0.9999]), np.random.default_rng(6)
    assert law.up_to(truth.ppf(shares)) == pytest.approx(shares, abs=1e-5)
    assert law.quantile(shares) == pytest.approx(truth.ppf(shares), rel=1e-3)
    chances = []
    for draws in truth.rvs((100, 300), random_state=rng):
        values = np.diff(np.round(np.cumsum(draws), 1))
        scores = Scores.of(values, 0.102)
        tests = mean_test(values, law, 0.0), shape_test(values, np.full(299, 0.102), law)
        chances.append([*(one.chance for one in tests), scores.chance_of(scores.correlation(1))])
    assert ((np.array(chances) < 0.1).sum(axis=0) <= stats.binom.ppf(0.999, 100, 0.1)).all()

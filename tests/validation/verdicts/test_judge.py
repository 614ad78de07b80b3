"""The sequential judge, on samples whose truth and noise are known."""

import math

import numpy as np
import pytest
from scipy.stats import t

from scenarios import Metric, Run
from sim._statistics.summary import Doubt, Sample, Statistic
from validation._verdicts.judge import Target, judge, margin

JOBS, CHANCE = Metric("jobs"), Metric("p_jobs", counts=(0,))


class Noise:
    """Estimates of 1 with a standard error of 3/√events, which are `errors[run]` of those off."""

    name = "noise"

    def __init__(self, errors=(), budget=10**9, doubt=lambda events: None, pilot=1000):
        self.pilot = pilot
        self.errors, self.budget, self.doubt, self.lengths = dict(errors), budget, doubt, []

    def sample(self, run, events):
        self.lengths.append(events)
        error = 3 / math.sqrt(events)
        found = Statistic(1 + self.errors.get(run, 0) * error, error, 39, self.doubt(events))
        return Sample({JOBS: found}, events)


def finding(source, value=1.0, **options):
    (found,), spent = judge(source, [Target(JOBS, value, **options)], Run(), alpha=0.001)
    assert spent == sum(source.lengths) <= source.budget
    return found


def test_margins():
    assert margin(JOBS, 5, Run()) == pytest.approx(0.1)
    assert margin(Metric("jobs_var"), 5, Run()) == pytest.approx(0.4)
    assert margin(CHANCE, 0.9, Run()) == pytest.approx(0.006)
    assert margin(CHANCE, 0.9, Run(rare_events=True)) == pytest.approx(0.002)


def test_agreeing_takes_an_interval_that_holds_the_value_and_fits_the_margin():
    found = finding(Noise())
    assert found.state == "agrees"
    assert 0.98 <= found.low < 1 < found.high <= 1.02


def error_rate(found):
    return 2 * t.sf((found.high - found.statistic.value) / found.statistic.std_error, 39)


def test_a_run_takes_half_of_the_error_rate_that_is_left():
    assert error_rate(finding(Noise(pilot=10**7))) == pytest.approx(0.001 / 2)
    assert error_rate(finding(Noise(errors={1: 9}, pilot=10**7))) == pytest.approx(0.001 / 4)


def test_a_run_far_longer_than_the_pilot_gets_a_lead_in_that_takes_little_of_the_error_rate():
    found = finding(source := Noise(pilot=10**4))
    pilot, lead_in, last = source.lengths
    assert lead_in == pytest.approx(math.sqrt(pilot * last), rel=0.05)
    assert error_rate(found) == pytest.approx(0.001 * 0.95 / 2)


def test_a_gross_error_is_confirmed_long_before_a_run_that_could_agree():
    finding(right := Noise())
    assert finding(wrong := Noise(), 2.0).state == "disagrees"
    assert sum(wrong.lengths) < sum(right.lengths) / 10


def test_the_pilot_gives_no_verdict():
    assert finding(source := Noise(pilot=10**7)).state == "agrees"
    assert len(source.lengths) == 2


def test_one_freak_run_is_no_disagreement():
    assert finding(Noise(errors={1: 9})).state == "agrees"


def test_two_freak_runs_on_opposite_sides_are_no_disagreement():
    assert finding(Noise(errors={1: 9, 2: -9})).state == "agrees"


def test_a_disagreement_is_confirmed_by_a_run_three_times_as_long():
    assert finding(source := Noise(), 1.5).state == "disagrees"
    assert source.lengths[-1] >= 3 * source.lengths[-2]


def test_an_exclusion_that_the_budget_cannot_confirm_stays_open():
    assert finding(Noise(budget=5000), 3.0).state == "suspect"


def test_a_wide_interval_never_passes_and_says_what_would_do():
    found = finding(Noise(budget=20_000))
    assert found.state == "open"
    assert finding(Noise(budget=int(1.2 * found.needed))).state == "agrees"


def test_a_budget_that_cannot_settle_a_value_still_catches_a_gross_error():
    (found,), _ = judge(Noise(budget=10**6), [Target(JOBS, 1.5)], Run(tolerance=0.001), alpha=0.001)
    assert found.state == "disagrees"


def test_a_doubtful_run_neither_agrees_nor_disagrees():
    for value in 1.0, 2.0:
        found = finding(Noise(doubt=lambda events: Doubt("heavy tail", math.inf)), value)
        assert (found.state, found.reason) == ("open", "heavy tail")


def test_the_run_grows_until_the_doubt_is_gone():
    found = finding(Noise(doubt=lambda events: Doubt("few failures", 5e6 / events) if events < 5e6 else None))
    assert found.state == "agrees"
    assert found.events >= 5e6


def test_the_error_of_the_value_itself_is_allowed_for():
    assert finding(Noise(), 1.2, slack=0.2).state == "agrees"
    assert finding(Noise(), 1.008, std_error=0.002).state == "agrees"
    assert "too rough" in finding(Noise(), 1.0, std_error=0.01).reason


@pytest.mark.parametrize(
    ("value", "state"), [(1.0, "agrees"), (1 / 1.04, "disagrees"), (1 / 0.96, "disagrees")]
)
def test_over_many_seeds(value, state):
    for seed in range(300):
        errors = enumerate(np.random.default_rng(seed).standard_t(39, 20))
        assert finding(Noise(errors), value).state == state


class Constant(Noise):
    def sample(self, run, events):
        self.lengths.append(events)
        return Sample({JOBS: Statistic(0.0, 0.0, 39, self.doubt(events))}, events)


def test_an_estimate_without_error_or_doubt_is_certain():
    assert finding(Constant(), 0.0).state == "agrees"
    assert finding(Constant(), None).state == "estimated"
    assert finding(Constant(), 0.1).state == "disagrees"


@pytest.mark.parametrize(
    ("known", "state"), [({}, "open"), ({"is_certain": True}, "agrees"), ({"is_required": False}, "unseen")]
)
def test_a_run_that_saw_nothing_agrees_only_with_a_certainty(known, state):
    source = Constant(doubt=lambda events: Doubt("it never varied", 200, is_own=True))
    assert finding(source, 0.0, **known).state == state

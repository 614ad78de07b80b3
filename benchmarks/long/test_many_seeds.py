"""The intervals of splitting and of failure biasing cover over many seeds."""

import numpy as np

from analytic import solve
from scenarios import load
from sim import simulate
from tests.sim.retrial.test_retrial_splitting import CROWDED, PERIOD


def test_the_errors_of_a_split_busy_period_are_honest_over_many_seeds():
    runs = [simulate(CROWDED, "busy_period", events=2e6, seed=seed, workers=1) for seed in range(16)]
    estimates = [run["busy_period"] for run in runs]
    scores = np.array([(e.value - PERIOD) / e.std_error for e in estimates])
    assert abs(scores.mean()) < 3.5 / np.sqrt(len(scores))
    assert 0.55 < scores.std() < 1.6
    assert sum(e.low < PERIOD < e.high for e in estimates) >= 13
    assert np.mean([e.std_error for e in estimates]) < 0.1 * PERIOD  # a plain run has about 16%


def test_the_intervals_of_rare_failures_cover_over_many_seeds():
    scenario = load("cluster-rare-failures", {"hardware_fail_rate": 1e-4, "hardware_repair.rate": 0.1})
    metrics = ["p_both_failed", "p_one_failed", "p_reboot", "jobs"]
    exact = solve(scenario, metrics)
    runs = [simulate(scenario, metrics, events=2e5, seed=seed, workers=1) for seed in range(100)]
    for metric in metrics:
        x, found = exact[metric].value, [run[metric] for run in runs]
        assert sum(one.low <= x <= one.high for one in found) >= 88, metric  # fewer: 1 in 700 at 95%
        scores = [(one.value - x) / one.std_error for one in found]
        assert abs(np.mean(scores)) < 0.4, metric
        assert 0.75 < np.std(scores) < 1.3, metric

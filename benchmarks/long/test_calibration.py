"""A quick form of `benchmarks/calibration.py`, with fixed seeds."""

from collections import Counter

import pytest

from benchmarks import calibration

every_system = pytest.mark.parametrize("system", calibration.CASES)


def total(task, system, seeds):
    return sum((task(system, "moderate", "compiled", 4e5, seed) for seed in seeds), Counter())


def test_95_percent_intervals_cover_about_95_percent_of_the_time():
    found = sum((total(calibration.coverage, system, range(8)) for system in calibration.CASES), Counter())
    # A run's metrics are correlated, so 56 runs give a standard error of about 0.016.
    assert 0.9 < found["covers"] / (found["covers"] + found["misses"]) < 0.995


@every_system
def test_a_value_off_by_twice_its_margin_disagrees(system):
    assert total(calibration.power, system, range(2)) == {"disagree": 2}


@every_system
def test_right_values_agree(system):
    assert total(calibration.alarms, system, range(2)) == {"agree": 2}


@every_system
def test_random_scenarios_bring_no_disagreement_crash_or_nan(system):
    found = sum((calibration.random_case(system, seed) for seed in range(4)), Counter())
    assert found["agree"]
    assert not {"disagree", "crash", "NaN"} & set(found)

"""A quick form of `benchmarks/calibration.py`, with fixed seeds."""

from collections import Counter

import pytest

from benchmarks import calibration

every_system = pytest.mark.parametrize("system", calibration.CASES)


def total(task, system, seeds):
    return sum((task(system, "moderate", "compiled", 4e5, seed) for seed in seeds), Counter())


@every_system
def test_right_values_agree(system):
    assert total(calibration.alarms, system, [0]) == {"agree": 1}


@every_system
def test_random_scenarios_bring_no_disagreement_crash_or_nan(system):
    found = sum((calibration.random_case(system, seed) for seed in range(2)), Counter())
    assert found["agree"]
    assert not {"disagree", "crash", "NaN"} & set(found)

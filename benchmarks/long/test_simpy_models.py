"""The SimPy models find the reference values, and agree wherever a planted bug must disagree."""

import pytest

from tests.test_planted_bugs import every_bug, judged
from tests.test_reference import assert_found, within_reach


@pytest.mark.parametrize("name", within_reach("simpy"))
def test_simpy_finds_the_reference_values(name):
    assert_found(name, "simpy", 1.5e5)


@every_bug
def test_the_sound_model_agrees(model, scenario, values, metrics):
    assert judged(scenario, metrics, values=values).verdict == "agree"

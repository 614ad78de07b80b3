"""The harness must catch realistic bugs in each system's SimPy model."""

from functools import partial
from importlib import import_module

import pytest

from scenarios._catalog.systems import SYSTEMS
from validation import validate

BUGS = {system: import_module(f"tests.planted.{system}").BUGS for system in SYSTEMS}


def test_every_system_has_two_bugs_or_more():
    assert min(map(len, BUGS.values())) >= 2


@pytest.mark.parametrize(
    ("model", "scenario", "values", "metrics"),
    [pytest.param(*bug, id=f"{system}-{bug[0].__name__}") for system in BUGS for bug in BUGS[system]],
)
def test_a_planted_bug_disagrees_where_the_sound_model_agrees(model, scenario, values, metrics):
    """At this tolerance SimPy's margin is 10%."""
    judged = partial(validate, scenario, metrics, values=values, engines="simpy", tolerance=0.04, workers=1)
    assert "disagree" in {check.verdict for check in judged(model=model).scenarios[0].checks}
    assert judged().verdict == "agree"

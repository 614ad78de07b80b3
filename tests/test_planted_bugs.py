"""The harness must catch realistic bugs in each system's SimPy model."""

from functools import partial
from importlib import import_module

import pytest

from scenarios._catalog.systems import SYSTEMS
from validation import validate

BUGS = {system: import_module(f"tests.planted.{system}").BUGS for system in SYSTEMS}
every_bug = pytest.mark.parametrize(
    ("model", "scenario", "values", "metrics"),
    [pytest.param(*bug, id=f"{system}-{bug[0].__name__}") for system in BUGS for bug in BUGS[system]],
)
judged = partial(validate, engines="simpy", tolerance=0.04, workers=1)
"""At this tolerance SimPy's margin is 10%."""


def test_every_system_has_two_bugs_or_more():
    assert min(map(len, BUGS.values())) >= 2


@every_bug
def test_a_planted_bug_disagrees(model, scenario, values, metrics):
    """`benchmarks/long/` shows that the sound model agrees in each of these cases."""
    (report,) = judged(scenario, metrics, values=values, model=model).scenarios
    assert "disagree" in {check.verdict for check in report.checks}

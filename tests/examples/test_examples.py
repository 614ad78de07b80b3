"""The models in examples/, at a tolerance that keeps their runs short."""

from functools import partial

import pytest

from examples.simpy_model import BENCH, bench_in_simpy
from validation import assert_agrees, validate


@pytest.fixture(autouse=True)
def short_trials(monkeypatch):
    monkeypatch.setattr("validation._sources.trial.PILOT", {"simpy": 10_000})


def test_the_ciw_model_agrees():
    pytest.importorskip("ciw")
    from examples.ciw_model import SHOP, shop_in_ciw

    assert len(assert_agrees(SHOP, simulator=shop_in_ciw, tolerance=0.3).scenarios[0].checks) == 4


def test_the_planted_bug_shows_in_the_class_that_it_harms():
    result = validate(BENCH, simulator=partial(bench_in_simpy, forgets_work=True), tolerance=0.3)
    assert [check.verdict for check in result.scenarios[0].checks] == ["agree", "disagree"]

"""--out keeps what is finished, and only what is still true."""

import pytest

from scenarios import InputError
from tests.user import DESK, queuecheck, write
from validation import _suite, sweep, validate


@pytest.fixture
def suite(tmp_path):
    return [write(tmp_path / f"{name}.toml") for name in "abc"]


@pytest.fixture
def examined(monkeypatch):
    """The names of the scenarios that are really run. The third of them meets a Ctrl-C if `stop` is first."""
    names, examine = [], _suite.examine

    def spy(plan, workers):
        if names[:1] == ["stop"] and len(names) == 3:
            raise KeyboardInterrupt
        names.append(plan.scenario.name)
        return examine(plan, workers)

    monkeypatch.setattr(_suite, "examine", spy)
    return names


@pytest.fixture
def counted(monkeypatch):
    """The same names, where it only matters what is run, so nothing is simulated."""
    names = []

    def stand_in(plan, workers):
        names.append(plan.scenario.name)
        return plan.report(verdict="agree")

    monkeypatch.setattr(_suite, "examine", stand_in)
    return names


def test_a_suite_goes_on_after_an_interruption(suite, tmp_path, examined):
    command = "validate", *suite, "--json"
    examined.append("stop")
    assert queuecheck(*command, "--out", tmp_path / "new" / "out").status == 130
    examined.clear()
    resumed = queuecheck(*command, "--out", tmp_path / "new" / "out")
    assert examined == ["c"]
    assert "2 of 3 were finished already" in resumed.err
    assert resumed.out == queuecheck(*command).out


def test_a_sweep_runs_only_its_new_points(suite, tmp_path, examined):
    sweep(suite[0], {"nodes.desk.arrival_rate": [0.3, 0.4]}, out=tmp_path / "out")
    grid = {"nodes.desk.arrival_rate": [0.3, 0.4, 0.5]}
    resumed = sweep(suite[0], grid, out=tmp_path / "out")
    assert len(examined) == 3
    assert resumed == sweep(suite[0], grid)


@pytest.mark.parametrize(
    "change",
    [
        {"seed": 2},
        {"tolerance": 0.1},
        {"confidence": 0.99},
        {"max_events": 1e7},
        {"engines": "simpy"},
        {"metrics": "jobs"},
        {"values": {"nodes.desk.arrival_rate": 0.4}},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_option_runs_again(suite, tmp_path, counted, change):
    validate(suite[0], out=tmp_path / "out", workers=1)
    validate(suite[0], out=tmp_path / "out", workers=1, **change)
    assert counted == ["a", "a"]


def test_an_edited_file_runs_again_but_other_workers_do_not(suite, tmp_path, counted):
    validate(suite, out=tmp_path / "out", workers=1)
    write(suite[1], DESK.replace("0.5", "0.4"))
    validate(suite, out=tmp_path / "out", workers=2)
    assert counted == ["a", "b", "c", "b"]


@pytest.mark.parametrize(
    "damage", [b"", b'{"format": 1, "scen', b"\0\xff", b'{"format": 1, "scenarios": []}']
)
def test_a_damaged_file_is_replaced(suite, tmp_path, counted, damage):
    first = validate(suite[0], out=tmp_path / "out")
    (kept,) = (tmp_path / "out").iterdir()
    kept.write_bytes(damage)
    assert validate(suite[0], out=tmp_path / "out") == first == validate(suite[0], out=tmp_path / "out")
    assert counted == ["a", "a"]


def test_a_file_is_no_folder(suite):
    with pytest.raises(InputError, match="cannot be used as a folder"):
        validate(suite, out=suite[0])


def test_results_of_the_users_own_code_are_not_kept(suite, tmp_path):
    with pytest.raises(InputError, match="a change in your own code would go unnoticed"):
        validate(suite, solver=lambda _: {"jobs": 1}, out=tmp_path / "out")

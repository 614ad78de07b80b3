"""`size` finds the least value that meets the goals, and says how sure it is."""

import math

import pytest

from queuecheck import InputError, size
from tests.user import DESK, queuecheck, write

CENTRE = """\
system = "jackson"

[nodes.agents]
arrival_rate = 100/1800
service = { mean = 180 }
"""
AGENTS = "nodes.agents.servers"


def erlang_c_service_level(agents, load=10, within=20 / 180):
    waiting = load**agents / math.factorial(agents) * agents / (agents - load)
    idle = sum(load**n / math.factorial(n) for n in range(agents))
    return 1 - waiting / (waiting + idle) * math.exp(-(agents - load) * within)


@pytest.fixture
def centre(tmp_path):
    return write(tmp_path / "centre.toml", CENTRE)


@pytest.fixture
def desk(tmp_path):
    return write(tmp_path / "desk.toml", DESK)


@pytest.mark.parametrize("high", [14, 20, 100_000])
def test_the_agents_of_a_call_centre(centre, high):
    assert erlang_c_service_level(13) < 0.8 < erlang_c_service_level(14)
    done = queuecheck(
        "size", centre, "--vary", f"{AGENTS}=0..{high}", "--goal", "service_level[20]>=80%", "--json"
    )
    assert (done.status, done.json["values"], done.json["nearest_miss"]) == (0, {AGENTS: 14}, 13)
    found = done.json["metrics"]["service_level[20]"]
    assert found == {"value": pytest.approx(erlang_c_service_level(14)), "exact": True}


def test_a_rate_is_a_root_even_between_whole_ends(desk):
    assert size(desk, {"nodes.desk.service.rate": (0, 3)}, "sojourn<=4").value == pytest.approx(0.75)
    assert size(desk, {"nodes.desk.arrival_rate": (0, 3)}, "L<=4", largest=True).value == pytest.approx(0.8)


def test_a_narrow_window_between_two_goals_and_beside_instability_is_found(desk):
    goals = ["utilization>=0.9990", "utilization<=0.9991"]
    assert size(desk, {"nodes.desk.arrival_rate": (0.01, 50)}, goals).value == pytest.approx(0.999)


def test_a_goal_on_a_reward_with_a_peak(desk):
    profit = {"rewards": {"profit": {"throughput": 10, "jobs": -1}}}  # 10λ − λ/(1 − λ) is 4 at 1/2 and 4/5
    for largest, root in (False, 0.5), (True, 0.8):
        found = size(
            desk, {"nodes.desk.arrival_rate": (0.1, 2)}, "reward[profit]>=4", values=profit, largest=largest
        )
        assert found.value == pytest.approx(root)


def test_no_value_meets_the_goal(centre):
    done = queuecheck("size", centre, "--vary", f"{AGENTS}=1..10", "--goal", "wait<=1")
    assert done.status == 1
    assert "No value that was tried has a steady state" in done.out
    assert "Try a wider range" in " ".join(done.out.split())
    assert size(centre, {AGENTS: (1, 12)}, "wait<=1").to_dict()["values"] == {AGENTS: None}


def test_a_search_from_the_wrong_end_points_to_the_other(desk):
    assert "--largest" in size(desk, {"nodes.desk.arrival_rate": (0.1, 1)}, "wait<=1").notes[-1]


def test_simulation_decides_where_nothing_is_exact(desk):
    service = {"kind": "lognormal", "mean": 1, "scv": 0.5}
    options = {"values": {"nodes.desk.service": service, "nodes.desk.arrival_rate": 1.5}, "workers": 1}
    found = size(desk, {"nodes.desk.servers": (1, 4)}, "wait<=0.5", **options)
    assert (found.verdict, found.value, found.exact, found.confidence) == ("met", 3, False, 0.999)
    wait = found.metrics["wait"]
    assert wait["low"] < wait["value"] < wait["high"] < 0.5

    close = size(desk, {"nodes.desk.servers": (2, 4)}, f"wait<={wait['value']}", max_events=1e6, **options)
    assert (close.verdict, close.value, bool(close)) == ("inconclusive", 4, False)
    assert "could not tell about 3" in close.notes[0]


@pytest.mark.parametrize(
    ("vary", "goal", "words"),
    [
        (f"{AGENTS}=1..20", "wait", "in quotes for the shell"),
        (f"{AGENTS}=1..20", "wiat<=1", "did you mean 'wait'"),
        (f"{AGENTS}=1..20", "utilization>=80", "did you mean 80%"),
        (f"{AGENTS}=1,2", "wait<=1", "PATH=LOW..HIGH"),
        (f"{AGENTS}=20..1", "wait<=1", "the low and the high end"),
        (f"{AGENTS}=1.2..1.4", "wait<=1", "no whole number"),
        ("nodes.agents.sevrers=1..20", "wait<=1", "did you mean 'servers'"),
    ],
)
def test_bad_input_is_named(centre, vary, goal, words):
    done = queuecheck("size", centre, "--vary", vary, "--goal", goal)
    assert done.status == 2
    assert words in done.err


def test_a_field_cannot_be_set_and_varied(centre):
    with pytest.raises(InputError, match="both set and varied"):
        size(centre, {AGENTS: (1, 20)}, "wait<=1", values={AGENTS: 3})


def test_the_curve_is_drawn(centre, tmp_path):
    size(centre, {AGENTS: (1, 40)}, ["wait<=5", "utilization>=0.5"]).save_plot(tmp_path / "curve.svg")
    picture = (tmp_path / "curve.svg").read_text(encoding="utf-8")
    assert all(f"<!-- {words} -->" in picture for words in ("wait&lt;=5", "goal", "answer"))

"""What a newcomer is told after a slip, or while waiting."""

import logging
import math
from types import SimpleNamespace

import pytest

import queuecheck as q
from queuecheck._cli import session
from scenarios._network.tables import NetworkNode
from scenarios.internal import template
from sim.internal import check_model
from sim.jackson import JacksonModel
from validation._reports import words

NODE = {"arrival_rate": 0.5, "service": {"mean": 1}}
DOCTOR = q.from_dict({"system": "jackson", "nodes": {"doctor": NODE}, "rewards": {"profit": {"jobs": -1}}})


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("profit", "reward[profit]"),
        ("proffit", "reward[profit]"),
        ("avg_wait_doctor", "wait[doctor]"),
        ("DoctorQueueLength", "waiting[doctor]"),
        ("mean_waiting_time[doctor]", "wait[doctor]"),
        ("p_jobs_doctor", "p_jobs[doctor,n]"),
        ("jbos", "jobs"),
        ("ASA", "wait"),
        ("occupancy[doctor]", "utilization[doctor]"),
    ],
)
def test_a_metric_in_the_users_own_style_is_suggested(name, meant):
    with pytest.raises(q.InputError) as asked:
        DOCTOR.metric(name)
    with pytest.raises(q.InputError) as listed:
        DOCTOR.with_values({"run.metrics": [name]})
    assert all(f"did you mean '{meant}'?" in str(error.value) for error in (asked, listed))


@pytest.mark.parametrize(
    ("values", "mend"),
    [
        ({"servers": 2}, "did you mean 'nodes.doctor.servers'?"),
        ({"nodes.doctor.patience.mean": 2}, 'system = "network" has it'),
    ],
)
def test_a_field_in_the_wrong_place_is_told_where_it_belongs(values, mend):
    with pytest.raises(q.InputError) as refused:
        DOCTOR.with_values(values)
    assert mend in str(refused.value)


def test_every_field_of_a_node_that_only_network_has_points_there():
    assert set(q.Node._systems_with) == set(NetworkNode.model_fields) - set(q.Node.model_fields)


def test_new_names_the_bundled_scenarios_that_hold_a_word():
    with pytest.raises(q.InputError, match="bernoulli-tandem"):
        template("Tandem")


@pytest.mark.parametrize("title", ["M/M/c+M", "M/G/1-PS", "M/M/c/K", "E3/H2/inf"])
def test_a_queues_title_is_spelt_as_in_a_textbook(title):
    assert f'title = "{title}"' in template(title.lower())


def test_a_lone_overloaded_node_feeds_nobody():
    (note,) = q.solve(DOCTOR, "growth[doctor]", values={"nodes.doctor.arrival_rate": 24}).notes
    assert "overloaded (load 24) with 1 server" in note
    assert "feeds" not in note


def test_an_exact_value_is_not_said_to_be_missing():
    value = q.solve("network-repairmen", "p_wait_over[0]")["p_wait_over[0]"]
    assert value.exact
    assert value.reason.endswith("so the product form does not hold")


def test_the_two_throughputs_of_impatient_jobs_are_told_apart():
    centre = q.from_dict(
        {"system": "network", "nodes": {"a": NODE | {"patience": {"mean": 1}, "capacity": 3}}}
    )
    assert "also those that give up; throughput[a] counts" in q.solve(centre, "throughput").notes[0]
    assert not q.solve(centre, "throughput[a]").notes


def test_infinity_keeps_its_sign():
    assert (words.number(math.inf), words.number(-math.inf)) == ("infinite", "minus infinity")


def test_a_misspelt_hook_is_warned_of_once(caplog):
    class Slip(JacksonModel):
        def servicetime(self, station, job): ...
        def route(self, *arguments): ...
        def routes(self): ...
        def tally(self): ...

    check_model(DOCTOR, Slip)
    check_model(DOCTOR, Slip)
    (message,) = caplog.messages
    assert message.startswith("Slip.servicetime")
    assert message.endswith("did you mean 'service_time'?")


def test_without_a_terminal_the_status_comes_every_20_seconds(monkeypatch, capsys):
    now = 0
    monkeypatch.setattr(session, "time", SimpleNamespace(monotonic=lambda: now))
    with session.progress():
        for now in range(50):
            logging.getLogger("queuecheck").info("desk, %d%%", 2 * now)
    assert capsys.readouterr() == ("", "desk, 40%, about 30 s left\ndesk, 80%, about 10 s left\n")


@pytest.mark.parametrize("other", ["agree", "disagree", "inconclusive"])
def test_a_simulator_is_said_to_agree_only_if_nothing_is_in_doubt(other):
    report = SimpleNamespace(
        checks=(q.Check(metric="throughput", engine="simulator", verdict=other),),
        cross_checks=(q.Check(metric="wait", engine="simulator", against="compiled", verdict="agree"),),
    )
    assert any("Your simulator agrees" in text for _, text in words.remarks(report)) == (other == "agree")

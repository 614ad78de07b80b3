import html
import json
import re
import shlex
import tomllib
from dataclasses import replace

import pytest
from typer.testing import CliRunner

from analytic import SolverError
from queuecheck._cli.app import app
from scenarios import from_dict, library, load
from sim.jackson import JacksonModel
from tests.validation.inexact import know_only_the_formula
from tests.validation.reports.pages import (
    GAMMA,
    MARKUP,
    QUICK,
    SCV,
    check,
    grid,
    hostile_validation,
    point,
    queue,
)
from validation import Report, Validation, sweep, validate
from validation._reports.pages import distribution as _distribution
from validation._reports.pages.distribution import distributions
from validation._reports.pages.html import page
from validation._reports.pages.repeat import report_recipe
from validation._reports.pages.svg import gauge


@pytest.fixture
def short_runs(monkeypatch):
    """For a test that does not look at the heights of the bars."""
    monkeypatch.setattr(_distribution, "_EVENTS", {"compiled": 60_000, "simpy": 6000})
    monkeypatch.setattr(_distribution, "_LONGER", 1)


def text_of(result):
    body = (result if isinstance(result, str) else page(result)).partition("<body>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def report_of(scenario, *checks):
    options = {"seed": 1, "tolerance": 0.02, "confidence": 0.999, "inputs": scenario.to_dict()}
    return Report(scenario=scenario.name, verdict="agree", checks=checks or (check(),), **options)


def marks(panel):
    return {layer.role: layer.marks for layer in panel.layers}


def repeated(result, folder, monkeypatch):
    """What the command on the page gives for the scenario on the page."""
    made = page(result)
    command, toml = (
        html.unescape(re.search(f'"{k}">(.*?)</pre>', made, re.S)[1]) for k in ("command", "toml")
    )
    _, *arguments = shlex.split(command)
    monkeypatch.chdir(folder)
    (folder / arguments[1]).write_text(toml, encoding="utf-8")
    return json.loads(CliRunner().invoke(app, [*arguments, "--json", "--workers", "1"]).stdout)


@pytest.mark.usefixtures("short_runs")
def test_the_page_has_the_verdict_the_broken_assumption_the_error_and_the_claim():
    text = text_of(validate("variant-jackson-supply-loop", "jobs[v]", **QUICK))
    assert text.startswith("Agree")
    assert "Broken assumption: nodes.v.routing" in text
    assert re.search(r"jobs\[v\] 2.33333 1.67024 1\.\d+ ± 0\.\d+ \+39.7%", text)
    assert "1.67024 refuted as expected" in text
    assert "separate short run of queuecheck's own compiled engine" in text


@pytest.mark.usefixtures("short_runs")
def test_cross_checks_and_the_baseline_are_shown(tmp_path):
    options = QUICK | {"engines": None, "max_events": 4e6}
    validate(GAMMA, "jobs[second]", **options).save_baseline(tmp_path / "old.json")
    text = text_of(validate(GAMMA, "jobs[second]", baseline=tmp_path / "old.json", **options))
    crossed = text.partition("Cross-checks")[2]
    assert re.search(r"jobs\[second\] [\d.]+ compiled [\d.]+ ± [\d.]+ simpy", crossed)
    assert re.search(r"jobs\[second\] [\d.]+ baseline", crossed)
    assert "--baseline BASELINE.json" in text


def test_a_gauge_shows_where_the_interval_lies_against_the_margin():
    inside, across, outside = (gauge(check(estimate=x)) for x in (2.01, 2.03, 9))
    assert 50 - inside.margin < inside.low < 50 < inside.estimate < inside.high < 50 + inside.margin
    assert across.low < 50 + across.margin < across.high
    assert 50 + outside.margin < outside.low < outside.high < 100
    assert gauge(check(exact=False)).margin == 0
    assert gauge(check(value=0, estimate=0, low=0, high=0, margin=0)).estimate == 50


@pytest.mark.usefixtures("short_runs")
def test_the_command_on_the_page_repeats_a_validation(tmp_path, monkeypatch):
    claims = [{"metric": "jobs[it's]", "value": 1, "within": 0.01}, {"metric": "sojourn", "value": 2}]
    result = validate(queue(node="it's", name="-my queue", claims=claims), "jobs[it's]", seed=7, **QUICK)
    (again,), (first,) = repeated(result, tmp_path, monkeypatch)["scenarios"], result.to_dict()["scenarios"]
    assert (again["checks"], again["claims"]) == (first["checks"], first["claims"])


@pytest.mark.parametrize(
    "vary",
    [
        {SCV: [2, 1 / 1.7], "title": ["true", "a, b", "1"], "nodes.second.infinite_supply": [False]},
        {"nodes.first.service": [{"rate": 2}, {"kind": "empirical", "values": [0.5, 1]}]},
        {"nodes.first.service.kind": ["exponential", "gamma"]},
    ],
)
def test_the_command_on_the_page_repeats_a_sweep(tmp_path, monkeypatch, vary):
    result = sweep(GAMMA, vary, "jobs[first]", engines="none")
    runs = repeated(result, tmp_path, monkeypatch), result.to_dict()
    again, first = ([(one["values"], one["checks"]) for one in run["points"]] for run in runs)
    assert again == first


def test_every_bundled_scenario_comes_back_from_its_toml_with_the_digits_of_its_claims():
    for scenario in map(load, library()):
        toml = report_recipe(report_of(scenario), room=100_000).toml
        assert from_dict(tomllib.loads(toml) | {"name": scenario.name}).model_dump() == scenario.model_dump()


@pytest.mark.usefixtures("short_runs")
def test_the_page_says_that_the_command_lacks_your_own_code():
    assert "runs without your solver" in text_of(validate(queue(), solver=lambda _: {"jobs": 1}, **QUICK))
    result = validate(queue(), "jobs", model=JacksonModel, tolerance=0.2, max_events=1e5)
    assert "runs without your model" in text_of(result)


@pytest.mark.usefixtures("short_runs")
def test_users_text_stays_text():
    made = page(hostile_validation())
    assert "<script" not in made
    text = text_of(made)
    assert text.startswith("Disagree A claim came out otherwise than expected for jobs[<b>")
    assert MARKUP in text
    assert "a\\u202eb" in text_of(grid(point({"a\u202eb": 1})))


def test_the_distribution_is_the_geometric_one_over_its_estimate():
    (panel,) = distributions(report_of(queue())).panels
    geometric = [0.5 ** (mark.x + 1) for mark in marks(panel)["exact"]]
    assert sum(geometric) > 0.99
    assert [mark.y for mark in marks(panel)["exact"]] == pytest.approx(geometric)
    assert [mark.y for mark in marks(panel)["bars"]] == pytest.approx(geometric, abs=0.005)
    assert "formula" not in marks(panel)


def test_a_formula_that_is_not_exact_is_not_drawn_as_exact(monkeypatch):
    know_only_the_formula(monkeypatch, "validation._reports.pages.distribution")
    (panel,) = distributions(report_of(load(GAMMA), check(metric="jobs[first]"))).panels
    assert marks(panel)["formula"][1].y == pytest.approx(0.4 * 0.6)
    assert marks(panel)["bars"][1].high < 0.22
    assert [mark.x for mark in marks(panel).get("exact", []) if mark.y > 0] in ([], [0])


def test_a_wide_distribution_is_sampled_and_a_run_that_is_too_short_says_so(monkeypatch):
    report = report_of(queue(0.998, run={"max_events": 1_000_000}))
    found = distributions(report)
    assert len(marks(found.panels[0])["bars"]) <= 30
    assert marks(found.panels[0])["exact"][-1].x > 4 * 499
    assert "in steps of" in found.panels[0].axis.label
    monkeypatch.setattr("validation._reports.pages.html.distributions", lambda _: found)
    assert "The bars are in doubt" in text_of(Validation((report,)))


@pytest.mark.usefixtures("short_runs")
def test_an_overloaded_node_has_no_distribution_and_its_neighbour_has():
    nodes = {
        "a": {"arrival_rate": 2, "service": {"rate": 1}, "routing": {"b": 1}},
        "b": {"service": {"rate": 2}},
    }
    found = distributions(
        report_of(queue(nodes=nodes, run={"engines": ["simpy"]}), check(metric="growth[a]"))
    )
    assert (found.engine, [panel.title for panel in found.panels]) == ("simpy", ["b"])
    assert distributions(report_of(queue(2), check(metric="growth[a]"))) is None


def test_a_large_network_gets_one_short_run_and_a_huge_one_none():
    def network(size):
        nodes = {f"n{i}": {"arrival_rate": 0.5, "service": {"rate": 1}} for i in range(size)}
        checks = [check(metric=f"jobs[{name}]") for name in nodes]
        return report_of(queue(nodes=nodes, run={"max_events": 100_000}), *checks)

    panels = distributions(network(101)).panels
    assert [(panel.title, len(marks(panel)["bars"])) for panel in panels] == [("n0", 8), ("n1", 8), ("n2", 8)]
    assert "too large for a short run" in text_of(Validation((network(2001),)))


@pytest.mark.usefixtures("short_runs")
def test_if_the_solver_fails_the_bars_stand_alone(monkeypatch):
    def fail(*_, **__):
        raise SolverError("no convergence")

    monkeypatch.setattr(_distribution, "solve", fail)
    assert "No analytic value: the solver failed: no convergence" in text_of(
        Validation((report_of(queue()),))
    )


def test_a_sweep_without_an_engine_simulates_nothing_for_its_page(monkeypatch):
    monkeypatch.delattr(_distribution, "sample")
    text = text_of(sweep(queue(), {"nodes.a.arrival_rate": [0.5, 2]}, "jobs", engines="none"))
    assert text.startswith("Skipped")
    assert "1 of 2 points unstable" in text


def test_a_huge_result_makes_a_light_page_that_keeps_what_disagrees(monkeypatch):
    monkeypatch.setattr("validation._reports.pages.html.distributions", lambda _: None)
    times = {"kind": "empirical", "values": [1 / (2 + i) for i in range(5000)]}
    checks = [check(metric=f"p_jobs[{n}]") for n in range(300)]
    fine = report_of(queue(nodes={"a": {"arrival_rate": 0.5, "service": times}}), *checks)
    wrong = replace(fine, verdict="disagree", checks=(*checks, check(metric="wait", verdict="disagree")))
    made = page(Validation((*[fine] * 150, wrong)))
    assert len(made) < 2_500_000
    for expected in (
        ">wait<",
        "disagree for wait.",
        "100 of 151 scenarios",
        "30 of 301 checks",
        "too long for this page",
    ):
        assert expected in made

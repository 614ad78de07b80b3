"""The command, as a person or a script meets it."""

import csv
import math
import os
import signal
import subprocess
import sys
import time
import tomllib
from contextlib import suppress
from importlib.metadata import version

import psutil
import pytest

import analytic
from scenarios import from_dict, library
from tests.user import DESK, WRONG_CLAIM, queuecheck, write
from validation import _suite

CHECK = {"metric", "engine", "analytic", "exact", "estimate", "low", "high", "std_error", "margin", "verdict"}
COMMAND = [sys.executable, "-m", "queuecheck"]
RESULTS = "jobs\n" + "".join(f"{1 + 0.01 * math.sin(i * i):.4f}\n" for i in range(20))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "desk.toml")
    write(tmp_path / "results.csv", RESULTS)
    return tmp_path


def printed_json(*arguments):
    done = queuecheck(*arguments, "--json")
    assert done.status == 0
    assert (done.json["format"], done.json["version"]) == (1, version("queuecheck"))
    return done.json


def test_solve_spells_metrics_as_they_were_asked_for():
    found = printed_json("solve", "desk.toml", "-m", "Jobs[ desk ]", "--set", "nodes.desk.service.rate=2")
    assert found["metrics"]["Jobs[ desk ]"].keys() >= {"value", "exact", "method", "error"}
    assert found["metrics"]["Jobs[ desk ]"]["value"] == pytest.approx(1 / 3)
    assert isinstance(found["notes"], list)


def test_simulate_gives_intervals_and_the_size_of_the_run():
    found = printed_json("simulate", "desk.toml", "-m", "jobs", "--events", "1e5")
    jobs = found["metrics"]["jobs"]
    assert jobs["low"] < jobs["value"] < jobs["high"]
    assert abs(jobs["value"] - 1) < 5 * jobs["std_error"]
    assert found["events"] == 100_000
    assert found["completions"] == pytest.approx(50_000, rel=0.05)
    assert found["seconds"] > 0


@pytest.mark.parametrize(
    "command", [["validate", "claimed.toml"], ["compare", "claimed.toml", "results.csv"]]
)
def test_validate_and_compare_report_checks_and_claims(folder, command):
    write(folder / "claimed.toml", DESK + '[[claims]]\nmetric = "jobs"\nvalue = 1.0')
    found = printed_json(*command, "--seed", 7)
    (report,) = found["scenarios"]
    assert [found["verdict"], report["verdict"], report["scenario"], report["seed"]] == [
        *("agree", "agree", "claimed", 7)
    ]
    assert report["checks"][0].keys() >= CHECK
    assert report["claims"][0].items() >= {"metric": "jobs", "value": 1.0, "verdict": "confirmed"}.items()


def test_sweep_reports_each_point():
    points = printed_json("sweep", "desk.toml", "--vary", "nodes.desk.arrival_rate=0.2..0.4:2")["points"]
    assert [(point["values"], point["verdict"]) for point in points] == [
        ({"nodes.desk.arrival_rate": 0.2}, "agree"),
        ({"nodes.desk.arrival_rate": 0.4}, "agree"),
    ]
    assert points[0]["checks"][0].keys() >= CHECK


def test_list_names_the_library():
    assert [row["name"] for row in printed_json("list")["scenarios"]] == library()


@pytest.mark.parametrize("name", ["jackson", "retrial", "bernoulli-single"])
def test_new_prints_a_scenario(name):
    assert name.startswith(from_dict(tomllib.loads(queuecheck("new", name).out)).system)


EVERY_COMMAND = [
    ["solve", "desk.toml"],
    ["simulate", "desk.toml", "--events", "1e5"],
    ["validate", "desk.toml"],
    ["sweep", "desk.toml", "--vary", "run.seed=1"],
    ["compare", "desk.toml", "results.csv"],
    ["list"],
]
every_command = pytest.mark.parametrize("command", EVERY_COMMAND, ids=lambda command: command[0])


@every_command
def test_an_unwritable_path_is_reported_before_the_run(command, monkeypatch):
    monkeypatch.setattr(_suite, "examine", lambda *_: pytest.fail("it ran"))
    done = queuecheck(*command, "--csv", "missing/table.csv")
    assert (done.status, done.out) == (2, "")
    assert "its folder does not exist" in done.err


@pytest.mark.parametrize("option", ["--junit", "--html", "--save-baseline"])
def test_a_folder_is_no_output_file(option):
    assert queuecheck("validate", "desk.toml", option, ".") == (
        2,
        "",
        "error: .: is a folder; name a file to write\n",
    )


def test_an_input_is_never_overwritten(folder):
    assert queuecheck("compare", "desk.toml", "results.csv", "--csv", "./results.csv").status == 2
    assert (folder / "results.csv").read_text() == RESULTS


@pytest.mark.parametrize("command", EVERY_COMMAND[:-1], ids=lambda command: command[0])
def test_users_text_stays_text_in_the_terminal_and_in_csv(folder, command):
    title = r'title = "=1+1 [/bold] [red] :smile: \u001b[2J"'
    write(folder / "=desk.toml", f"{title}\n{DESK}")
    done = queuecheck(command[0], "=desk.toml", *command[2:], "--csv", "table.csv")
    assert done.status == 0
    assert "=desk" in done.out
    assert "\x1b" not in done.out + done.err
    if command[0] in ("validate", "compare"):
        assert r"=1+1 [/bold] [red] :smile: \x1b[2J" in done.out
    header, *rows = csv.reader((folder / "table.csv").read_text(encoding="utf-8").splitlines())
    assert "metric" in header
    assert rows
    assert not any(cell.startswith("=") for row in rows for cell in row)


def test_a_claim_that_comes_out_otherwise_is_status_1(folder):
    assert queuecheck("validate", write(folder / "claimed.toml", DESK + WRONG_CLAIM)).status == 1


def test_a_starved_budget_is_status_3():
    assert queuecheck("validate", "desk.toml", "--max-events", 100).status == 3


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("solve dsek.toml", "did you mean 'desk.toml'"),
        ("solve desk.toml -m jbos", "did you mean 'jobs'"),
        ("solve desk.toml --set rate", "PATH=VALUE"),
        ("solve priority-three-classes --set classes.low.arrival_rate=9", "load"),
        ("simulate desk.toml --events nan", "events"),
        ("validate desk.toml --engine numba", "engines"),
        ("validate desk.toml --engine both", "engines: must be 'simpy' or 'compiled', not 'both'; name each"),
        ("solve desk.toml --csv -", "--json"),
        ("solve desk.toml --set claims={metric=jobs,value=1}", "[[claims]]"),
        ("validate desk.toml --tolerance -1", "tolerance"),
        ("validate desk.toml --confidence 95", "confidence"),
        ("validate desk.toml --seed x", "--seed"),
        ("validate desk.toml --workers 0", "workers"),
        ("validate desk.toml --baseline none.json", "cannot be read"),
        ("validate results.csv", "results.csv"),
        ("validate desk.toml model.py", "add --simulator model.py:FUNCTION"),
        ("audit results.csv desk.toml", "name it first"),
        ("size desk.toml --vary run.seed=1..2 --vary nodes.desk.servers=1..2 --goal L<=1", "one field"),
        ("sweep desk.toml", "--vary"),
        ("sweep desk.toml --vary run.seed=1 --plot plot.bmp", "plot.bmp"),
        ("compare desk.toml none.csv", "cannot be read"),
        ("new jakson", "did you mean 'jackson'"),
        ("slove", "solve"),
    ],
)
def test_bad_input_is_status_2_with_a_message_and_no_traceback(arguments, words):
    done = queuecheck(*arguments.split())
    assert (done.status, done.out) == (2, "")
    assert words in done.err
    assert "Traceback" not in done.err


def test_a_crash_is_not_taken_for_a_disagreement(monkeypatch):
    monkeypatch.setattr(analytic, "solve", lambda *_, **__: 1 / 0)
    done = queuecheck("solve", "desk.toml")
    assert done.status == 70
    assert "ZeroDivisionError" in done.err


def test_help_imports_nothing_slow():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True)
    assert b"Exit status" in done.stdout
    assert not {b"numpy", b"numba", b"scenarios"} & set(done.stderr.split())


@pytest.mark.parametrize(
    ("package", "file", "words"),
    [
        ("validation", "sim.py", "sim.py shadows queuecheck's package 'sim'; rename it"),
        ("queuecheck", "scenarios/__init__.py", "shadows queuecheck's package 'scenarios'; rename it"),
        ("queuecheck", "queue.py", "queue.py shadows Python's module 'queue'"),
    ],
)
def test_a_users_file_that_hides_a_module_is_named(folder, package, file, words):
    write(folder / file, "")
    command = [sys.executable, "-c", f"from {package} import validate"]
    assert words in subprocess.run(command, capture_output=True, text=True).stderr


def test_neither_files_in_the_current_folder_nor_a_bare_path_disturb_the_workers(folder):
    for name in "queue", "random", "signal", "sim", "numpy":
        write(folder / f"{name}.py", "raise SystemExit(__file__)")
    options = ["--engine", "simpy", "--events", "1.5e5", "--workers", "2"]
    env = os.environ | {"PATH": str(folder)}  # a slim container has no pgrep
    done = subprocess.run(
        [*COMMAND, "simulate", "desk.toml", *options], capture_output=True, env=env, timeout=120
    )
    assert (done.returncode, done.stderr) == (0, b"")


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def wait_for(condition, seconds):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.parametrize(
    ("engine", "number"), [("compiled", signal.SIGINT), ("simpy", signal.SIGINT), ("simpy", signal.SIGTERM)]
)
def test_a_signal_ends_a_run_and_leaves_nothing_behind(folder, engine, number):
    options = ["--engine", engine, "--events", "1e13", "--workers", "2", "--csv", "table.csv"]
    run = psutil.Popen(
        [*COMMAND, "simulate", "desk.toml", *options],
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell starts its background jobs with SIGINT ignored, and their children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        if engine == "compiled":
            wait_for(lambda: run.num_threads() >= 3, 300)
        else:
            wait_for(lambda: sum(child.cpu_times().user > 1 for child in run.children()) >= 2, 300)
        children = run.children(recursive=True)
        # A terminal sends Ctrl-C to the whole group. `kill` and CI systems signal the parent alone.
        (os.killpg if number == signal.SIGINT else os.kill)(run.pid, number)
        errors = run.communicate(timeout=30)[1]
        wait_for(lambda: not any(map(is_running, children)), 30)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(run.pid, signal.SIGKILL)
    assert run.returncode == 128 + number
    assert b"Traceback" not in errors
    assert b"leaked" not in errors
    assert sorted(path.name for path in folder.iterdir()) == ["desk.toml", "results.csv"]


def test_a_closed_pipe_costs_neither_the_files_nor_the_status(folder):
    reader, writer = os.pipe()
    os.close(reader)
    command = [*COMMAND, "validate", "desk.toml", "--junit", "junit.xml"]
    done = subprocess.run(command, stdout=writer, timeout=300)
    os.close(writer)
    assert done.returncode == 0
    assert "<testcase" in (folder / "junit.xml").read_text()


def test_outputs_may_go_into_the_folder_that_out_makes(folder):
    assert queuecheck("validate", "desk.toml", "--out", "kept", "--csv", "kept/checks.csv").status == 0
    assert (folder / "kept/checks.csv").exists()


def test_a_claim_that_is_left_out_is_mentioned(folder):
    write(folder / "desk.toml", DESK + WRONG_CLAIM)
    assert "Claims left out" in queuecheck("validate", "desk.toml", "-m", "wait").out

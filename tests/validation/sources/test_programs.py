"""A user's simulator in processes of its own: --simulator and --command."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
import venv
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from queuecheck import InputError, SimulatorError, validate
from tests.user import queuecheck, write
from validation._reports.pages.repeat import report_recipe
from validation._sources.programs.child import Child
from validation._sources.programs.command import _estimates
from validation._sources.programs.function import FileFunction

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses Perl and POSIX signals")

EXAMPLES = Path(__file__).parents[3] / "examples"
NOISE = """
import random

def run(seed, length):
    print("starting", seed)
    return {"jobs": random.Random(seed).gauss(JOBS, length ** -0.5), "seed": seed}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A project, with no environment active. Its desk is judged on a small budget, for a short trial."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("VIRTUAL_ENV", raising=False)
    monkeypatch.setattr("validation._sources.trial.PILOT", {"simpy": 10_000})
    write(tmp_path / "desk.toml")
    return tmp_path


def perl(code):
    return shlex.join(["perl", "-e", f"my ($seed, $length) = @ARGV; $| = 1; {code}", "{seed}", "{length}"])


@pytest.mark.parametrize(("rate", "status"), [("1", 0), ("1.2", 1)])
def test_the_example_in_perl(rate, status):
    command = f"perl {shlex.quote(str(EXAMPLES / 'desk.pl'))} {{seed}} {{length}} {rate}"
    done = queuecheck("validate", EXAMPLES / "desk.toml", "--command", command, "--tolerance", 0.2, "--json")
    assert done.status == status
    assert [check["metric"] for check in done.json["scenarios"][0]["checks"]] == ["wait", "sojourn"]


@pytest.mark.parametrize("files", [["scenarios.py"], ["scenarios/__init__.py"], ["scenarios/desk.py"]])
def test_a_file_named_sim_py_has_its_own_scenarios(folder, files):
    write(folder / files[0], "JOBS = 1")
    module = files[0].removesuffix(".py").removesuffix("/__init__").replace("/", ".")
    write(folder / "sim.py", f"from {module} import JOBS\n{NOISE}")
    done = queuecheck("validate", "desk.toml", "--simulator", "sim.py:run", "--json")
    assert (done.status, done.json["verdict"], done.err) == (0, "agree", "")


def test_a_file_in_a_package_gives_the_same_on_any_number_of_workers(folder):
    write(folder / "sim" / "__init__.py", "JOBS = 1")
    write(folder / "sim" / "model.py", f"from . import JOBS\n{NOISE}")
    one, two = (validate("desk.toml", simulator="sim/model.py:run", workers=n) for n in (1, 2))
    assert one == two
    assert one.verdict == "agree"
    assert "--simulator sim/model.py:run" in report_recipe(one.scenarios[0], 1000).command


@pytest.mark.parametrize("found_by", ["VIRTUAL_ENV", "PATH", ".venv"])
def test_it_runs_in_the_environment_that_has_its_libraries(folder, monkeypatch, found_by):
    theirs = folder / (".venv" if found_by == ".venv" else "theirs")
    venv.create(theirs, symlinks=True)
    write(next(theirs.glob("lib/*/site-packages")) / "their_library.py", "JOBS = 1")
    write(folder / "sim.py", f"from their_library import JOBS\n{NOISE}")
    if found_by != ".venv":
        with pytest.raises(SimulatorError, match="No module named 'their_library'; activate the environment"):
            validate("desk.toml", simulator="sim.py:run")
        monkeypatch.setenv(found_by, str(theirs / "bin" if found_by == "PATH" else theirs))
    (report,) = validate("desk.toml", simulator="sim.py:run").scenarios
    assert report.verdict == "agree"
    assert f"Your simulator ran in {theirs}/bin/python" in " ".join(report.notes)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("1 / 0", r"raised ZeroDivisionError.*line 4, in run"),
        ("os._exit(3)", "ended with status 3"),
        ("sys.exit()", "raised SystemExit"),
        ("os.kill(os.getpid(), 9)", "was killed by signal 9"),
        ("input()", "raised EOFError"),
        ("time.sleep(99)", "gave no result within 1.5 s"),
        ("return [1.0]", r"returned \[1.0\]; return numbers"),
        ("return {'jobs': 'many'}", "return numbers"),
        ("return {'jbos': 1}", "did you mean 'jobs'"),
        ("return {'jobs': random.random()}", "when called again, so it ignores its seed"),
        ("return {'jobs': random.Random(42).random()}", "39 other seeds, so it ignores its seed"),
    ],
)
def test_a_faulty_function_is_shown_with_its_seed_and_output(folder, body, words):
    source = (
        f"import os, random, sys, time\ndef run(seed, length):\n    print('\\x1b[2Jat', seed)\n    {body}"
    )
    write(folder / "model.py", source)
    limit = 1.5 if "sleep" in body else 60
    done = queuecheck("validate", "desk.toml", "--simulator", "model.py:run", "--timeout", limit)
    assert (done.status, done.out) == (2, "")
    assert re.search(words, done.err, re.S)
    assert re.search(r"with seed (\d+), run\(\1, \S+\) in model.py.*\\x1b\[2Jat \1\n", done.err, re.S)


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("die 'no licence'", "ended with status 255.*\n    no licence"),
        ("print 'The mean wait is 1.5'", "did not end its output with a JSON object.*\n    The mean wait"),
        ("print 'x' x 1000 while 1", "gave no result within 0.5 s"),
        ("", "It printed nothing"),
    ],
)
def test_a_faulty_command_is_shown_as_it_ran(code, words):
    with pytest.raises(SimulatorError, match=rf"(?s)with seed (\d+), `perl -e .* \1 \d+` .*{words}"):
        validate("desk.toml", command=perl(code), timeout=0.5 if "while" in code else None)


def test_a_function_with_other_arguments_is_told_which_it_needs(folder):
    write(folder / "model.py", "def run(): pass")
    with pytest.raises(SimulatorError, match="it must take two arguments"):
        validate("desk.toml", simulator="model.py:run")


def test_seeds_that_fall_together_are_no_independent_replications():
    command = perl("srand($seed % 16); print qq(jobs\\n), 0.995 + rand() * rand() / 50")
    (check,) = validate("desk.toml", command=command).scenarios[0].checks
    assert check.verdict == "inconclusive"
    assert "replications differ from each other" in check.reason


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"simulator": "model.py"}, "write it as FILE.py:FUNCTION"),
        ({"simulator": "none.py:run"}, "there is no file"),
        ({"simulator": "desk.toml:run"}, "use --command"),
        ({"simulator": "model.py:rnu"}, "did you mean 'run'"),
        ({"simulator": "model.py:run", "command": "a {seed} {length}"}, "not both"),
        ({"simulator": "model.py:run", "timeout": 0}, "timeout: must be"),
        ({"command": "perl {length}"}, "has no {seed}"),
        ({"command": "perl '{seed} {length}"}, "cannot be split"),
        ({"command": "perl {seed} {length} | tail"}, "without a shell"),
        ({"command": ["./none", "{seed}", "{length}"]}, "cannot run './none'"),
    ],
)
def test_a_wrong_option_gets_its_mend(folder, options, fault):
    write(folder / "model.py", NOISE)
    with pytest.raises(InputError, match=re.escape(fault)):
        validate("desk.toml", **options)


@pytest.mark.parametrize(
    "output",
    [
        'Loading {1 of 2}\n{"wait": 9}\n{"wait": 1.5, "p_jobs[a,0]": 0.25}\n',
        json.dumps({"wait": [1.5], "p_jobs[a,0]": [0.25]}, indent=2),
        "Done.\r\nwait,p_jobs[a,0]\r\n1.5,0.25\r\n\r\n",
        '"","wait","p_jobs[a,0]"\n"1",1.5,0.25',
        "wait;p_jobs[a,0]\n1,5;0,25",
        "  wait p_jobs[a,0]\n1  1.5        0.25",
    ],
)
def test_the_output_may_come_as_programs_print_it(output):
    assert _estimates(output) == {"wait": 1.5, "p_jobs[a,0]": 0.25}


@pytest.mark.parametrize("output", ["1.5", "wait\n1.5\n1.6", "wait,jobs\n1.5", "wait\n1,5", "{'wait': 1.5}"])
def test_other_output_is_not_guessed_at(output):
    assert _estimates(output) == {}


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text('{}[]":,;\t\n 1.aN', max_size=30))
def test_no_output_crashes_the_reader(output):
    assert isinstance(_estimates(output), dict)


def is_gone(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_ctrl_c_leaves_no_process_behind(folder):
    command = perl("fork; $SIG{INT} = $SIG{TERM} = 'IGNORE'; mkdir qq($$.pid); sleep 100")
    run = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "queuecheck",
            "validate",
            "desk.toml",
            "-m",
            "jobs",
            "--command",
            command,
            "--workers",
            "2",
        ],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while len(pids := [int(path.stem) for path in folder.glob("*.pid")]) < 4 and run.poll() is None:
        time.sleep(0.05)
    run.send_signal(signal.SIGINT)
    errors = run.communicate(timeout=20)[1]
    assert (run.returncode, errors.strip()) == (130, b"")
    assert all(map(is_gone, pids))


def test_a_reply_waits_for_the_output_that_it_overtook(folder, monkeypatch):
    drain = Child._drain
    monkeypatch.setattr(Child, "_drain", lambda *arguments: (time.sleep(0.5), drain(*arguments)))
    write(folder / "model.py", "def run(seed, length):\n    print('at', seed)\n    return {'jobs': 1}")
    function = FileFunction("model.py:run")
    with function:
        (reply,) = function.run([7], 10, 1, "")
    assert reply.output == "Its last output:\n    at 7"

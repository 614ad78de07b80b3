"""The manual's examples run, its scenarios load, its commands run and its links lead somewhere."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.main import get_command

from queuecheck._cli.app import app
from scenarios import load
from tests.user import queuecheck, write

READERS_OWN = {"results.csv", "sim/model.py:run", "models/", "export.xlsx", "fitted.toml"}
"""Files that only a reader has. Commands on them are only parsed."""
TINY = ["--max-events", 4000, "--workers", 1]
ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def scenarios_in(page):
    return [block for block in blocks(page, "toml") if re.search("^system =", block, re.M)]


def lay_out(page, folder):
    """The files that a reader of the page has: those that it names in a first line, and the examples."""
    shutil.copytree(ROOT / "examples", folder / "examples")
    for block in blocks(page, "(?:toml|python)"):
        if named := re.match(r"# (\S+\.(?:toml|py))\n", block):
            (folder / named[1]).write_text(block, encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.stem
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    lay_out(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    call_tests = "[test() for name, test in list(globals().items()) if name.startswith('test_')]"
    (tmp_path / "page.py").write_text("\n".join([*blocks(page, "python"), call_tests]), encoding="utf-8")
    runpy.run_path("page.py", run_name="__main__")


@pytest.mark.parametrize("page", [page for page in PAGES if scenarios_in(page)], ids=lambda page: page.stem)
def test_the_scenarios_load(page, tmp_path):
    for block in scenarios_in(page):
        scenario = load(write(tmp_path / "page.toml", block))
        scenario.require_stable()
        assert scenario.metrics()


def gist(text):
    """Without the layout, and without the estimates of round-off, which differ between machines."""
    return " ".join(re.sub(r"─+|\b\de-\d\d\b", " ", text).split())


def commands_in(page):
    """Each command's words, the file that it is sent to, and what the page shows it to print."""
    for block in blocks(page, "(?:sh|console)"):
        for line, shown in re.findall(
            r"^(?:\$ )?queuecheck (.*)\n((?:(?!\$ |queuecheck ).*\n)*)", block.replace("\\\n", " "), re.M
        ):
            line, _, target = line.partition(" > ")
            yield (
                shlex.split(line, comments=True),
                target.split("#")[0].strip(),
                shown if block[0] == "$" else "",
            )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if list(commands_in(page))], ids=lambda page: page.stem
)
def test_the_commands_run(page, tmp_path, monkeypatch):
    """Simulations get a tiny budget here. What is not simulated must print what the page shows."""
    lay_out(page, tmp_path)
    monkeypatch.chdir(tmp_path)
    for script, target in re.findall(r"^\$ python (\S+) > (\S+)$", page.read_text(encoding="utf-8"), re.M):
        write(Path(target), subprocess.check_output([sys.executable, script], text=True))
    for (name, *words), target, shown in commands_in(page):
        given = get_command(app).commands[name].make_context(name, list(words)).params
        if given.get("scheduler") or given.get("everything") or READERS_OWN & set(words):
            continue
        budget = {"simulate": ["--events", 4000], "validate": TINY, "sweep": TINY}.get(name, [])
        if given.get("simulator") or given.get("command"):
            budget = ["--max-events", 4e4, "--workers", 1]
        elif name == "validate" and len(given["scenarios"] or ()) > 1 and not given["engines"]:
            budget = [*budget, "--engine", "compiled"]  # a run has a fixed cost, and SimPy's is the greater
        done = queuecheck(name, *words, *budget)
        assert done.status in ((0, 1, 3) if budget or shown else (0,)), (name, words, done.err)
        if target:
            write(Path(target), done.out)
        for line in [] if budget else shown.splitlines():
            assert gist(re.split(r"…|\.\.\.", line)[0]) in gist(done.out), (name, words)


def test_the_reference_has_every_option():
    text = (ROOT / "docs/reference/command-line.md").read_text(encoding="utf-8")
    for command in get_command(app).commands.values():
        for option in (word for param in command.params for word in param.opts if word.startswith("--")):
            assert f"`{option}" in text


@every_page
def test_the_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []

"""How soon verdicts come, side by side with release 1.0.0, in turns on one core.

python -m benchmarks.verdicts [variance] [validate] [suite] [events]

It takes that release from this repository's history, and runs each measurement in a process of either tree.
"""

import json
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from typing import Any

RELEASE = "2b88f64"
ROOT = Path(__file__).parent.parent
LENGTHS = ("compiled", 2e7, (1, 2, 3)), ("simpy", 8e5, (1, 2, 3)), ("simpy", 3e6, (1,))
"""An engine, the events of a run, and the seeds. One run knows its variance only to within about half."""

CASES: dict[str, tuple[str, str, tuple[Any, Any]]] = {
    "jackson": ("jackson-feedforward-supply", "nodes.exit.service.rate", (1.25, 0.97)),
    "priority": ("priority-three-classes", "classes.low.arrival_rate", (0.47, 0.77)),
    "bernoulli": ("bernoulli-single", "arrival_prob", (0.42, 0.48)),
    "retrial": ("retrial-batches-breakdowns", "service.rates", ([3.8, 0.95], [3.0, 0.75])),
    "cluster": ("cluster-frequent-failures", "arrival_rate", (3.1, 3.9)),
    "chain": ("chain-one-gate", "arcs.9.rate", (1.4, 1.12)),
}
"""For each system a scenario, a field, and its values for a load of about 0.72 and of 0.9 to 0.93."""


def simulation(
    name: str, values: dict[str, Any], engine: str, events: float, seed: int, plain: bool = False
) -> list[float]:
    """The variance of the estimate of `jobs`, and the CPU seconds with the pilot."""
    import sim

    options = {"plain": True} if plain and Path(sim.__file__).parents[1] == ROOT else {}
    sim.simulate(
        name, "jobs", values=values, engine=engine, events=2e5 if engine == "compiled" else 1, workers=1
    )
    start = time.process_time()
    run = sim.simulate(
        name, "jobs", values=values, engine=engine, events=events, seed=seed, workers=1, **options
    )
    return [run["jobs"].std_error ** 2, time.process_time() - start]


def validation(load: float) -> list[float]:
    from scenarios import Jackson
    from validation import validate

    def queue(load: float) -> Jackson:
        return Jackson(nodes={"a": {"arrival_rate": load, "service": {"rate": 1}}})

    validate(queue(0.1), engines="compiled", workers=1)
    start = time.process_time()
    assert validate(queue(load), workers=1).verdict == "agree"
    return [time.process_time() - start]


def usual(name: str) -> list[float]:
    """The CPU seconds of both engines and of the compiled one, and SimPy's events in all and in the end."""
    from validation import validate

    validate(name, engines="compiled", max_events=1e5, workers=1)
    times = [time.process_time()]
    for engines in "compiled", None:
        (report,) = validate(name, engines=engines, workers=1).scenarios
        times.append(time.process_time())
    last = max(check.events for check in report.checks if check.engine == "simpy")
    return [times[2] - times[1], times[1] - times[0], report.events["simpy"], last]


class Tree:
    """A process that measures with the packages of one folder."""

    def __init__(self, folder: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, "--serve"],
            env=os.environ | {"PYTHONPATH": str(folder), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, function: Callable[..., list[float]], *arguments: object) -> list[float]:
        assert self._process.stdin
        assert self._process.stdout
        print(json.dumps([function.__name__, *arguments]), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())


def variance(trees: list[Tree]) -> None:
    for engine, events, seeds in LENGTHS:
        gains = []
        for system, (name, path, settings) in CASES.items():
            for value in settings:
                turns = [
                    [tree(simulation, name, {path: value}, engine, events, seed) for tree in trees]
                    for seed in seeds
                ]
                old, new = (sum(map(math.prod, runs)) for runs in zip(*turns, strict=True))
                gains.append(old / new)
            print(
                f"{engine:9} {system:10} variance × time is {gains[-2]:.1f} and {gains[-1]:.1f} times lower",
                flush=True,
            )
        print(f"{engine:9} in the geometric mean {geometric_mean(gains):.1f} times, at {events:.0e} events")


def validate(trees: list[Tree]) -> None:
    for load in 0.8, 0.95:
        (old,), (new,) = (tree(validation, load) for tree in trees)
        print(
            f"validate M/M/1 at {load}: {new:.1f} s, from {old:.1f} s: {old / new:.1f} times as fast",
            flush=True,
        )


def suite(trees: list[Tree]) -> None:
    """Where the time of `make run` goes."""
    from validation._validate import ONE_PER_SYSTEM

    line = "{:.1f} s, {:.1f} s of it compiled; {:.2g} SimPy events, {:.2g} in the last run".format
    for name in ONE_PER_SYSTEM:
        old = "has no such system" if name.startswith("network") else line(*trees[0](usual, name))
        print(f"{name:27} {line(*trees[1](usual, name))} | the release: {old}", flush=True)


def events(trees: list[Tree]) -> None:
    """The best of seven turns, since other work can only slow a turn down."""
    for engine, count in {"compiled": 2e7, "simpy": 3e5}.items():
        for system, (name, path, settings) in CASES.items():
            turns = [
                [t(simulation, name, {path: settings[0]}, engine, count, 1, True)[1] for t in trees]
                for _ in range(7)
            ]
            old, new = map(min, zip(*turns, strict=True))
            print(
                f"{engine:9} {system:10} plain events per second: {old / new:.2f} of the release's",
                flush=True,
            )


def main() -> None:
    if sys.argv[1:] == ["--serve"]:
        for name, *arguments in map(json.loads, sys.stdin):
            print(json.dumps(globals()[name](*arguments)), flush=True)
        return
    folder = ROOT / f".release-{RELEASE}_cache"  # a fixed place keeps its compiled kernels
    folder.mkdir(exist_ok=True)
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    trees = [Tree(folder), Tree(ROOT)]
    parts = {part.__name__: part for part in (variance, validate, suite, events)}
    for name in sys.argv[1:] or parts:
        parts[name](trees)


if __name__ == "__main__":
    main()

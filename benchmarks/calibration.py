"""Measure whether the verdicts mean what they say, over fresh seeds.

python -m benchmarks.calibration [coverage] [alarms] [power] [random] [--share 0.1] [--first-seed N]
"""

import argparse
import math
import os
import secrets
import traceback
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import chain, count
from typing import Any
from unittest.mock import patch

from scipy.optimize import brentq

from analytic import solve
from benchmarks.random_scenarios import random_scenario
from scenarios import Scenario, UnstableError, load
from scenarios.internal import parsed
from sim import simulate
from validation import validate
from validation._verdicts.judge import margin

# For each system a bundled scenario, and the changes that put it at a load of about 0.9.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "jackson": ("jackson-feedforward-supply", {"nodes.exit.service.rate": 1.0}),
    "network": ("network-mixed", {"classes.web.cpu.arrival_rate": 2.2}),
    "priority": ("priority-three-classes", {"classes.low.arrival_rate": 0.735}),
    "bernoulli": ("bernoulli-single", {"arrival_prob": 0.47}),
    "retrial": ("retrial-batches-breakdowns", {"service.rates": [3.0, 0.75]}),
    "cluster": ("cluster-frequent-failures", {"arrival_rate": 3.9}),
    "chain": ("chain-one-gate", {"arcs.9.rate": 1.12}),
}

# Of each system's runs: the load, the engine, its share, and the events of one `simulate`.
SETTINGS = (
    ("moderate", "compiled", 0.4, 1e6),
    ("heavy", "compiled", 0.3, 4e6),
    ("moderate", "simpy", 0.1, 2e5),
    ("heavy", "simpy", 0.2, 6e5),
)
CAUSES = {
    "finite variance": "heavy tail",
    "nothing to hold": "no value",
    "job visits": "no value",
    "no job of": "no value",
    "the run saw": "rare event",
    "never varied": "rare event",
    "showed in only": "rare event",
    "steady state": "too short",
    "do not meet": "too short",
    "within the margin": "too wide",
    "too rough": "too wide",
}
"""Why a check is inconclusive, by words in its reason."""

TOLERANCE = {"compiled": 0.1, "simpy": 0.1}
"""Loose margins make for the shortest runs that the harness allows, where its statistics are weakest."""


@cache
def case(system: str, weight: str) -> tuple[Scenario, dict[str, float]]:
    """The scenario, and the exact values of its usual metrics and two quantiles, but for rare ones."""
    name, heavy = CASES[system]
    scenario = load(name, {**(heavy if weight == "heavy" else {}), "claims": []})
    quantiles = [f"sojourn_quantile[{place},0.9]" for place in scenario.places[:1]] + ["wait_quantile[0.9]"]
    names = [*map(str, scenario.metrics()), *(name for name in quantiles if parsed(scenario, name))]
    exact = {
        name: found.value for name, found in solve(scenario, names).items() if found.exact and found.value
    }
    rare = [
        m.text
        for m in scenario.metrics(exact)
        if m.kind == "probability" and not 1e-3 < exact[m.text] < 0.999
    ]
    return scenario, {name: value for name, value in exact.items() if name not in rare}


def coverage(system: str, weight: str, engine: str, events: float, seed: int) -> Counter[str]:
    scenario, exact = case(system, weight)
    run = simulate(scenario, exact, engine=engine, events=events, seed=seed, workers=1)
    found = Counter(
        "covers" if run[name].low <= x <= run[name].high else "misses" for name, x in exact.items()
    )
    return found + Counter("not reliable" for name in exact if not run[name].reliable)


def alarms(system: str, weight: str, engine: str, events: float, seed: int) -> Counter[str]:
    scenario, exact = case(system, weight)
    result = validate(scenario, exact, engines=engine, tolerance=TOLERANCE[engine], seed=seed, workers=1)
    return Counter([result.verdict])


def power(system: str, weight: str, engine: str, events: float, seed: int) -> Counter[str]:
    """The verdict on one metric, taken in turn, whose value is put off by twice its own margin."""
    scenario, exact = case(system, weight)
    scenario = scenario.with_values({"run.tolerance": 0.1 if engine == "compiled" else 0.04})
    name, sign = list(exact)[seed // 2 % len(exact)], (-1) ** seed
    metric, x, margins = scenario.metric(name), exact[name], 5 if engine == "simpy" else 2
    farthest = 0 if sign < 0 else 1 if metric.kind == "probability" else 100 * x
    wrong = brentq(lambda value: abs(value - x) - margins * margin(metric, value, scenario.run), x, farthest)
    result = validate(scenario, solver=lambda _: exact | {name: wrong}, engines=engine, seed=seed, workers=1)
    return Counter(check.verdict for check in result.scenarios[0].checks if check.metric == name)


def random_case(system: str, seed: int) -> Counter[str]:
    """How a random scenario fares on a small budget. Anything wrong is printed with its seed."""
    scenario, found = random_scenario(system, seed), Counter[str]()
    try:
        with patch("validation._sources.engine.python_budget", return_value=100_000):
            (report,) = validate(scenario, tolerance=0.1, max_events=6e6, workers=1).scenarios
    except UnstableError:  # some variants are found out only by the solver or by a run
        return Counter(["refused as unstable"])
    except Exception:
        print(f"{scenario.name}: {traceback.format_exc()}", flush=True)
        return Counter(["crash"])
    for check in report.checks + report.cross_checks:
        has_no_estimate = check.estimate is None and check.verdict in ("agree", "approximate")
        has_no_value = check.analytic is None and not check.reason
        outcome = "NaN" if has_no_estimate or has_no_value else check.verdict
        found[outcome] += 1
        if outcome == "inconclusive":
            cause = next((name for words, name in CAUSES.items() if words in (check.reason or "")), "other")
            found[f"({cause}, {check.engine})"] += 1
        if outcome in ("NaN", "disagree"):
            print(f"{scenario.name}: {check}", flush=True)
    return found


def rows(part: str, share: float) -> Iterator[tuple[str, str, Callable[[int], Counter[str]], int]]:
    runs = {"coverage": 1000, "alarms": 170, "power": 60, "random": 200}[part]
    for system in CASES:
        if part == "random":
            yield system, "both engines", partial(random_case, system), math.ceil(runs * share)
            continue
        for weight, engine, portion, events in SETTINGS:
            if (part, weight, engine) == ("power", "heavy", "simpy"):
                continue  # one such validation can take over ten minutes
            task = partial(
                {"coverage": coverage, "alarms": alarms, "power": power}[part], system, weight, engine, events
            )
            yield system, f"{engine}, {weight}", task, math.ceil(runs * share * portion)


def describe(runs: list[Counter[str]]) -> str:
    found = sum(runs, Counter[str]())
    if "covers" not in found:
        return ", ".join(f"{number} {outcome}" for outcome, number in found.most_common())
    intervals = found["covers"] + found["misses"]
    share = found["covers"] / intervals
    # The metrics of one run are correlated, so the standard error counts runs.
    error = math.hypot(*(run["covers"] * (1 - share) - run["misses"] * share for run in runs)) / intervals
    return f"{share:.1%} ± {error:.1%} of {intervals} intervals cover; {found['not reliable']} not reliable"


def measure(
    part: str, share: float, seeds: Iterator[int], run: Callable[..., Iterable[Counter[str]]]
) -> None:
    by_system, by_setting = (defaultdict[str, list[Counter[str]]](list) for _ in range(2))
    for system, setting, task, runs in rows(part, share):
        found = list(run(task, [next(seeds) for _ in range(runs)]))
        by_system[system] += found
        by_setting[setting] += found
        print(f"{part:9} {system:10} {setting:19} {runs:4} runs: {describe(found)}", flush=True)
    for name, found in (by_system | by_setting | {"all": list(chain(*by_system.values()))}).items():
        print(f"{part:9} {name:30} {len(found):4} runs: {describe(found)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "alarms", "power", "random"])
    parser.add_argument("--share", type=float, default=1, help="of the full number of runs")
    parser.add_argument("--first-seed", type=int, default=secrets.randbelow(10**9))
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    print(f"Seeds from {options.first_seed}")
    with ProcessPoolExecutor(options.workers) as pool:
        seeds = count(options.first_seed)
        for part in options.parts:
            measure(part, options.share, seeds, pool.map)


if __name__ == "__main__":
    main()

"""Hunt for values that are marked exact and are wrong, in the Bernoulli solver and the numerical solver.

The scenarios have what fools a truncation: rates that rise with the population, two regimes, rare long times,
and other units of time. Each exact value is held against a dense chain that is written out here, or a
closed form.

    python -m benchmarks.hunts.bernoulli [SCENARIOS OF EACH KIND [FIRST SEED]]
"""

import math
import random
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any

import numpy as np

from analytic._budget import budget_of
from analytic._numerical.improve import improve
from analytic._solution import Answer, unavailable
from analytic.jackson._chain import JacksonRules
from analytic.markov import stationary
from analytic.retrial._chain import RetrialRules
from queuecheck import Bernoulli, Jackson, Retrial, Scenario, Value, solve

Case = tuple[Scenario, dict[str, float]]
State = tuple[tuple[int, ...], tuple[bool, ...]]

RUN = {"solver_seconds": 2.0}


def slots(scenario: Bernoulli, state: State, door: int) -> Iterator[tuple[float, tuple[int, ...], list[int]]]:
    """For one type that passes each station once: a slot's probability, queues, and services that end."""
    (queues, up), stations, closed = state, list(scenario.nodes.values()), scenario.arrival_prob is None
    probs, size = scenario.arrival_probs, len(queues)
    b = probs[min(sum(queues), len(probs) - 1)] * (sum(queues) < door)
    busy = [station.busy_positions(n) * is_up for station, n, is_up in zip(stations, queues, up, strict=True)]
    for arrives, *ends in product((0, 1), *(range(n + 1) for n in busy)):
        chance = b if arrives else 1 - b
        for station, n, k in zip(stations, busy, ends, strict=True):
            chance *= math.comb(n, k) * station.service_prob**k * (1 - station.service_prob) ** (n - k)
        if scenario.simultaneous == "collide" and arrives + sum(ends) > 1:
            arrives, ends = 0, [0] * size
        after = [n - k for n, k in zip(queues, ends, strict=True)]
        for source, jobs in enumerate([arrives, *ends]):
            if onward := [i % size for i in range(source, size * (1 + closed)) if up[i % size]]:
                after[onward[0]] += jobs
        if chance:
            yield chance, tuple(after), ends


def dense(scenario: Bernoulli, door: int) -> dict[str, float]:
    """By elimination without subtraction, which keeps the rarest states right."""
    stations, first = list(scenario.nodes.values()), scenario.types["job"].population or 0
    states: list[State] = [((first, *[0] * (len(stations) - 1)), (True,) * len(stations))]
    index, arcs, ended = {states[0]: 0}, defaultdict[tuple[int, int], float](float), []
    for i, state in enumerate(states):  # the list grows as states are found
        flips = [x.fail_prob if up else x.repair_prob or 0 for x, up in zip(stations, state[1], strict=True)]
        ended.append(np.zeros(len(stations)))
        for chance, queues, ends in slots(scenario, state, door):
            ended[i] += chance * np.array(ends)
            for changes in product(*([(0, 1 - flip), (1, flip)] if flip else [(0, 1.0)] for flip in flips)):
                after = (
                    queues,
                    tuple(up != flipped for up, (flipped, _) in zip(state[1], changes, strict=True)),
                )
                if index.setdefault(after, len(states)) == len(states):
                    states.append(after)
                arcs[i, index[after]] += chance * math.prod(p for _, p in changes)
    matrix = np.zeros((len(states), len(states)))
    matrix[tuple(zip(*arcs, strict=True))] = list(arcs.values())
    probs, jobs = stationary(matrix), np.array([queues for queues, _ in states], dtype=float)
    values = {"jobs": probs @ jobs.sum(axis=1), "jobs_moment[3]": probs @ jobs.sum(axis=1) ** 3}
    for i, name in enumerate(scenario.nodes):
        mean, rate = probs @ jobs[:, i], probs @ np.array(ended)[:, i]
        values |= {f"jobs[{name}]": mean, f"throughput[{name}]": rate, f"sojourn[{name}]": mean / rate}
        values[f"jobs_var[{name}]"] = probs @ (jobs[:, i] - mean) ** 2
        values[f"p_state[{name}=1,a=up]"] = probs @ ((jobs[:, i] == 1) & [up[0] for _, up in states])
    return values


def slotted(draw: random.Random, names: str, **fields: Any) -> Bernoulli:
    nodes: dict[str, dict[str, Any]] = {}
    for name in names:
        falling = [1, 2, *[3] * draw.randint(1, 6), *[1] * draw.randint(1, 8), 2]
        nodes[name] = {"service_prob": draw.uniform(0.4, 0.8), "servers": draw.choice([1, 2, 3, falling])}
    if draw.random() < 0.5:  # an outage, which may be rare and long
        repair = 10 ** draw.uniform(-7, -0.5)
        nodes["a"] |= {"fail_prob": repair * 10 ** draw.uniform(-6, 0), "repair_prob": repair}
    types = {"job": {"route": list(names), "population": fields.pop("population", None)}}
    return Bernoulli(
        nodes=nodes, types=types, simultaneous=draw.choice(["allow", "allow", "collide"]), run=RUN, **fields
    )


def two_regimes(draw: random.Random) -> Case:
    """A quiet start, then heavy arrivals for about as long as it takes to make both regimes likely."""
    quiet, low = 10 ** draw.uniform(-2.5, -1), draw.randint(3, 25)
    probs = (
        [quiet] * low + [draw.uniform(0.9, 0.999)] * draw.randint(low // 2, 2 * low) + [draw.choice([0, 0.1])]
    )
    scenario = slotted(draw, "a", arrival_prob=probs).with_values(
        {"nodes.a.servers": draw.choice([1, 2, [1, 1, 2]]), "nodes.a.service_prob": draw.uniform(0.15, 0.4)}
    )
    return scenario, dense(scenario, len(probs) + 110)


def rising_in_two_stations(draw: random.Random) -> Case:
    low = draw.randint(2, 9)
    probs = [10 ** draw.uniform(-2.5, -1)] * low + sorted(draw.uniform(0.5, 0.999) for _ in range(16 - low))
    scenario = slotted(draw, "ab", arrival_prob=[*probs, draw.choice([0, 0.005])])
    return scenario, dense(scenario, 22)


def closed_ring(draw: random.Random) -> Case:
    scenario = slotted(draw, "abc"[: draw.randint(2, 3)], population=draw.randint(2, 11))
    return scenario, dense(scenario, 0)


def rare_long_service(draw: random.Random) -> Case:
    """Pollaczek and Khinchine's mean, at a node that may feed another."""
    unit, load, slow = 10 ** draw.uniform(-6, 6), draw.uniform(0.1, 0.7), 10 ** draw.uniform(0.5, 7)
    rare = 10 ** draw.uniform(-9, 0) / slow**2
    service = {"kind": "hyperexponential", "probs": [1 - rare, rare], "rates": [unit, unit / slow]}
    nodes: dict[str, Any] = {"a": {"arrival_rate": load * unit, "service": service}}
    if draw.random() < 0.3:
        nodes = {"a": nodes["a"] | {"routing": {"b": 0.2}}, "b": {"service": {"rate": unit}}}
    busy, second = load * (1 - rare + rare * slow), 2 * load**2 * (1 - rare + rare * slow**2)
    jobs = busy + second / 2 / (1 - busy)
    expected = {"jobs[a]": jobs, "wait[a]": (jobs - busy) / load / unit, "p_jobs[a,0]": 1 - busy}
    return Jackson(nodes=nodes, run=RUN), expected


def rare_long_repair(draw: random.Random) -> Case:
    """The M/G/1 retrial queue's mean orbit, for a service that its repairs lengthen."""
    unit, load, slow = 10 ** draw.uniform(-6, 6), draw.uniform(0.1, 0.7), 10 ** draw.uniform(0.5, 7)
    fail, retrial = 10 ** draw.uniform(-9, 0) / slow**2, 10 ** draw.uniform(-1, 1)
    unit = max(unit, 2e-15 / fail)  # the least rate that a scenario takes
    rates = {"arrivals": load, "service": 1, "retrial": retrial, "repair": 1 / slow}
    times: dict[str, Any] = {name: {"rate": rate * unit} for name, rate in rates.items()}
    busy, second = load * (1 + fail * slow), 2 * (1 + fail * slow) ** 2 + 2 * fail * slow**2
    orbit = (load**2 * second / 2 + load * busy / retrial) / (1 - busy)
    expected = {"jobs[orbit]": orbit, "sojourn": (orbit + busy) / load / unit, "p_idle": 1 - busy}
    return Retrial(fail_rate=fail * unit, run=RUN, **times), expected


def solved(scenario: Scenario, names: list[str]) -> dict[str, Value]:
    """For the other systems the chain's own values, which their formulas would hide."""
    if isinstance(scenario, Bernoulli):
        return dict(solve(scenario, names))
    answer = Answer(dict.fromkeys(scenario.metrics(names), unavailable("not asked")))
    with budget_of(scenario.run):
        answer = improve(
            scenario, answer, JacksonRules if isinstance(scenario, Jackson) else RetrialRules, 1e-8
        )
    return {metric.text: value for metric, value in answer.values.items()}


def hunt(kind: Callable[[random.Random], Case], seeds: range) -> int:
    counts, worst = Counter[str](), 0.0
    for seed in seeds:
        scenario, expected = kind(random.Random(f"{kind.__name__} {seed}"))
        for name, found in solved(scenario, list(expected)).items():
            counts["exact" if found.exact else "not exact"] += 1
            floor = 1e-5 if scenario.metric(name).kind != "mean" or name.startswith("jobs") else 0
            if found.exact and (miss := abs(float(found) - expected[name])):
                worst = max(worst, off := miss / max(expected[name], floor))
                counts["past their error"] += miss > (found.error or 0) and off > 1e-9
                if off > 1e-6:
                    counts["wrong"] += 1
                    print(f"  WRONG: seed {seed}, {name} = {found.value}, and should be {expected[name]}")
    figures = ", ".join(
        f"{counts[key]:,} {key}" for key in ("exact", "not exact", "wrong", "past their error")
    )
    print(f"{kind.__name__:24} {len(seeds)} scenarios: {figures}; worst relative error {worst:.0e}")
    return counts["wrong"]


def main() -> None:
    count, first = (int(word) for word in [*sys.argv[1:], *["40", "0"][len(sys.argv) - 1 :]])
    kinds = two_regimes, rising_in_two_stations, closed_ring, rare_long_service, rare_long_repair
    sys.exit(sum(hunt(kind, range(first, first + count)) for kind in kinds) > 0)


if __name__ == "__main__":
    main()

"""Time the Bernoulli solver on networks of 100 stations and 1,000 jobs, and at ten times those sizes."""

import math
import time

import numpy as np

from benchmarks.solvers._memory import peak_megabytes
from queuecheck import Bernoulli, SolverError, solve


def network(stations: int, population: int, last_arrival_prob: float | None) -> Bernoulli:
    """Stations of every capacity function, all unreliable, on routes of eight stages with feedback.

    Without a `last_arrival_prob`, the stations form one closed ring.
    """
    random, types = np.random.default_rng(1), stations // 5
    nodes = {
        f"n{i}": {
            "service_prob": random.uniform(0.01, 0.05),
            "servers": [1, 3, "inf", [1, 1, 2, 2, 4]][i % 4],
            "fail_prob": random.uniform(0.001, 0.02),
            "repair_prob": 0.1,
        }
        for i in range(stations)
    }
    if last_arrival_prob is None:
        return Bernoulli(nodes=nodes, types={"job": {"route": list(nodes), "population": population}})
    stages = [*nodes, *random.choice(list(nodes), 8 * types - stations)]
    routes = random.permutation(stages).reshape(types, -1)
    return Bernoulli(
        arrival_prob=[*np.linspace(0.6, 0.1, population), last_arrival_prob],
        nodes=nodes,
        types={f"t{i}": {"share": 1 / types, "route": route} for i, route in enumerate(routes)},
    )


def line(stations: int) -> Bernoulli:
    nodes = {f"n{i}": {"service_prob": 0.3 + i % 5 / 10} for i in range(stations)}
    return Bernoulli(
        arrival_prob=0.2, simultaneous="allow", nodes=nodes, types={"job": {"route": list(nodes)}}
    )


def outcome(scenario: Bernoulli) -> str:
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            solution = solve(scenario, [*(metric.text for metric in scenario.metrics()), "jobs"])
    except SolverError as error:
        return f"refused: {error}"
    by_station = math.fsum(float(solution[f"jobs[{name}]"]) for name in scenario.nodes)
    assert math.isclose(by_station, float(solution["jobs"]), rel_tol=1e-8)
    return f"{sum(value.exact for value in solution.values()):,} of {len(solution):,} metrics exact"


def main() -> None:
    cases = {
        "100 stations, door at 1,000 jobs": network(100, 1000, 0.0),
        "100 stations, 1,000 arrival probabilities": network(100, 1000, 0.01),
        "100 stations in a ring, 1,000 jobs": network(100, 1000, None),
        "1,000 stations, door at 1,000 jobs": network(1000, 1000, 0.0),
        "10 stations, door at 10,000 jobs": network(10, 10_000, 0.0),
        "100 stations, door at 10,000 jobs": network(100, 10_000, 0.0),
        "1,000 stations in a line, no collisions": line(1000),
    }
    for label, scenario in cases.items():
        start = time.process_time()
        result = outcome(scenario)
        print(f"{label:42} {time.process_time() - start:5.2f} s  {result}")
    print(f"peak memory: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()

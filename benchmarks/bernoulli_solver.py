"""Time the Bernoulli solver on 100 stations with state-dependent arrivals and up to 1,000 jobs."""

import math
import time

import numpy as np

from analytic import solve
from scenarios import Bernoulli

STATIONS, POPULATION, TYPES, TARGET_SECONDS = 100, 1000, 20, 2.0


def network(last_arrival_prob: float) -> Bernoulli:
    """Stations of every capacity function, all unreliable, on routes of eight stages with feedback."""
    random = np.random.default_rng(1)
    nodes = {
        f"n{i}": {
            "service_prob": random.uniform(0.01, 0.05),
            "servers": [1, 3, "inf", [1, 1, 2, 2, 4]][i % 4],
            "fail_prob": random.uniform(0.001, 0.02),
            "repair_prob": 0.1,
        }
        for i in range(STATIONS)
    }
    stages = [*nodes, *random.choice(list(nodes), 8 * TYPES - STATIONS)]
    routes = random.permutation(stages).reshape(TYPES, -1)
    return Bernoulli(
        arrival_prob=[*np.linspace(0.6, 0.1, POPULATION), last_arrival_prob],
        nodes=nodes,
        types={f"t{i}": {"share": 1 / TYPES, "route": route} for i, route in enumerate(routes)},
    )


def main() -> None:
    for label, last in (("door closes at 1,000", 0.0), ("door stays open", 0.01)):
        scenario = network(last)
        # An empty network has a probability near 1e-682, which no float holds.
        metrics = [metric.text for metric in scenario.metrics() if metric.name != "p_jobs"]
        start = time.process_time()
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            solution = solve(scenario, [*metrics, "p_jobs[600]"])
        seconds = time.process_time() - start
        assert all(value.exact and 0 < value.value < math.inf for value in solution.values())
        by_station = math.fsum(solution[f"jobs[{name}]"].value for name in scenario.nodes)
        assert math.isclose(by_station, solution["jobs"].value, rel_tol=1e-9)
        print(
            f"{label}: {len(solution)} metrics in {seconds:.2f} s (target {TARGET_SECONDS:g} s); "
            f"jobs = {by_station:.2f}, p_jobs[600] = {solution['p_jobs[600]'].value:.3g}"
        )


if __name__ == "__main__":
    main()

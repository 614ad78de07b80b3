"""Time the numerical solver on variants that it solves, and on others of ten times their size."""

import time
from typing import Any

from benchmarks.solvers._memory import peak_megabytes
from queuecheck import Bernoulli, Jackson, Retrial, Scenario, load, solve


def erlang(mean: float) -> dict[str, Any]:
    return {"kind": "erlang", "phases": 2, "mean": mean}


def tandem(count: int, utilization: float) -> Jackson:
    nodes = {
        f"n{i}": {
            "service": erlang(utilization),
            "arrival_rate": float(i == 0),
            "routing": {f"n{i + 1}": 1.0} if i + 1 < count else {},
        }
        for i in range(count)
    }
    return Jackson(nodes=nodes)


def cases() -> dict[str, Scenario]:
    bundled = (
        "bernoulli-concurrent",
        "jackson-busy-failures",
        "jackson-one-way-blocking",
        "jackson-supply-loop",
    )
    found = {f"variant-{name}": load(f"variant-{name}") for name in bundled}
    found["bernoulli-simon-foley, no collisions"] = load("bernoulli-simon-foley", {"simultaneous": "allow"})
    for count in (3, 30):
        nodes = {f"n{i}": {"service_prob": 0.5, "servers": 2} for i in range(count)}
        found[f"{count} slotted stations, no collisions"] = Bernoulli(
            arrival_prob=0.3, simultaneous="allow", nodes=nodes, types={"job": {"route": list(nodes)}}
        )
    for servers in (3, 30):
        found[f"retrial, {servers} servers that fail"] = Retrial(
            arrivals={"rate": servers / 3},
            service=erlang(2.0),
            servers=servers,
            retrial={"rate": 1.0},
            fail_rate=0.1,
            idle_fail_rate=0.05,
            repair=erlang(1.0),
        )
    for count, utilization in ((2, 0.9), (2, 0.99), (3, 0.6), (3, 0.7), (3, 0.9), (6, 0.6), (30, 0.6)):
        found[f"{count} Erlang-2 nodes at load {utilization}"] = tandem(count, utilization)
    return found


def main() -> None:
    for label, scenario in cases().items():
        start = time.process_time()
        solution = solve(scenario, "jobs_var")
        seconds, value = time.process_time() - start, solution["jobs_var"]
        outcome = f"{value.method}, error {value.error / value.value:.0e}" if value.exact else "gives way"
        print(f"{label:40} {seconds:5.2f} s  {outcome}")
    print(f"peak memory: {peak_megabytes():.0f} MB")


if __name__ == "__main__":
    main()

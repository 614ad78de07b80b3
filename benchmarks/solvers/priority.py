"""Time the priority solver: the joint distributions of the paper's Table 1, and ten times the usual size."""

import time

import numpy as np

from analytic.priority import joint_distribution
from benchmarks.solvers._memory import peak_megabytes
from queuecheck import Priority, load, solve

ORDERS = ("mmm", "hml", "lhm", "mlh")


def timed(label: str, scenario: Priority, error: float, method: str = "transform") -> float:
    """Build one array, and hold the mean of each class against the solver's own."""
    start = time.process_time()
    joint = joint_distribution(scenario, error=error, method=method)
    seconds = time.process_time() - start
    assert joint.missing_mass < error
    means = solve(scenario, [f"jobs[{name}]" for name in joint.classes]).values()
    marginals = map(joint.marginal, joint.classes)
    gap = max(abs(p @ np.arange(len(p)) / mean.value - 1) for p, mean in zip(marginals, means, strict=True))
    shape = " × ".join(map(str, joint.probabilities.shape))
    print(
        f"{label:34} {shape:>16} {seconds:6.2f} s  missing {joint.missing_mass:.1e}  means off by {gap:.0e}"
    )
    return seconds


def on_two_servers(order: str, discipline: str) -> Priority:
    """A row of Table 1 with twice the failures and twice the repair shop."""
    rates = {f"classes.part{i}.arrival_rate": i / 50 for i in (1, 2, 3)}
    return load(f"spares-90-{order}", rates | {"servers": 2, "discipline": discipline})


def like_loads(count: int, servers: int, spread: float) -> Priority:
    """Classes with equal shares of a load of 0.8, whose mean services run from 1 towards 1 + spread."""
    means = 1 + spread * np.arange(count) / count
    classes = {
        f"c{i}": {"priority": i, "arrival_rate": 0.8 * servers / count / mean, "service": {"mean": mean}}
        for i, mean in enumerate(means)
    }
    return Priority(servers=servers, classes=classes)


def large_cases() -> dict[str, Priority]:
    return {
        "3 classes on 3 servers": like_loads(3, 3, 1),
        "3 classes on 30 servers": like_loads(3, 30, 1),
        "30 classes on 1 server": like_loads(30, 1, 1),
        "30 classes on 3 servers": like_loads(30, 3, 1),
        "2 classes with one rate on 300 servers": like_loads(2, 300, 0),
        "spares-95-mlh, finite fleet of 50": load("spares-95-mlh", {"finite_fleet": True}),
        "spares-95-mlh, finite fleet of 500": load("spares-95-mlh", {"finite_fleet": True, "machines": 500}),
    }


def main() -> None:
    rows = [f"spares-{percent}-{order}" for percent in (90, 95) for order in ORDERS]
    seconds = {row: timed(row, load(row), 1e-9) for row in rows}
    print(f"Table 1: {sum(seconds.values()):.1f} s, {peak_megabytes() / 1e3:.2f} GB\n")

    recursion = timed(f"{rows[-1]}, recursion", load(rows[-1]), 1e-9, "recursion")
    print(f"The recursion takes {recursion / seconds[rows[-1]]:.1f} times as long on the hardest row\n")

    timed("two servers, lhm, non-preemptive", on_two_servers("lhm", "non-preemptive"), 1e-6)
    print()
    for label, scenario in large_cases().items():
        start = time.process_time()
        values = list(solve(scenario).values())
        exact, none = sum(value.exact for value in values), sum(value.value is None for value in values)
        counts = f"{exact} exact, {len(values) - exact - none} approximate, {none} without a value"
        print(f"{label:44} {time.process_time() - start:6.2f} s  {counts}")
    print(f"{peak_megabytes() / 1e3:.2f} GB at most")


if __name__ == "__main__":
    main()

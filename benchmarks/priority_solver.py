"""Time the joint distributions of the paper's Table 1, and three classes on two servers at a load of 0.9."""

import resource
import sys
import time

import numpy as np

from analytic import solve
from analytic.priority import joint_distribution
from scenarios import Priority, load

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


def peak_gigabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


def main() -> None:
    rows = [f"spares-{percent}-{order}" for percent in (90, 95) for order in ORDERS]
    seconds = {row: timed(row, load(row), 1e-9) for row in rows}
    print(f"Table 1: {sum(seconds.values()):.1f} s, {peak_gigabytes():.2f} GB (target 15 s, 2 GB)\n")

    recursion = timed(f"{rows[-1]}, recursion", load(rows[-1]), 1e-9, "recursion")
    print(f"The recursion takes {recursion / seconds[rows[-1]]:.1f} times as long on the hardest row\n")

    cases = [("mmm", "fcfs"), *((o, d) for d in ("preemptive", "non-preemptive") for o in ORDERS[1:])]
    slowest = max(timed(f"two servers, {o}, {d}", on_two_servers(o, d), 1e-6) for o, d in cases)
    print(f"Two servers: at most {slowest:.1f} s (target 20 s); {peak_gigabytes():.2f} GB in all")


if __name__ == "__main__":
    main()

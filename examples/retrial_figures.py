"""Draw Figures 1 to 4 of Li, Ying and Zhao (2004 manuscript), and print what their formulas give.

    python examples/retrial_figures.py figures.png

The figures show the mean and the variance of the number of jobs in Examples One and Two. Solid lines are
exact. Dashed lines are the L and V of Section 8: the moments of the level in the auxiliary chain of eq. (20),
with the rate of retrials frozen from N = 20 on, as in Section 7. They end where that chain becomes unstable.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import brentq

from analytic.markov import counting_probabilities, solve_mg1
from queuecheck import Retrial, UnstableError, load, solve

FROZEN_FROM = 20
MOST_ARRIVALS = 40


def example(switching_rate: float, phase_rate: float) -> Retrial:
    """The paper's λ and μ."""
    return Retrial(
        arrivals={"matrices": [[[0, switching_rate], [1, 0]], [[2, 0], [2, 2]]]},
        service={"kind": "erlang", "phases": 4, "mean": 4 / phase_rate},
        retrial={"rate": 1},
    )


def exact(queue: Retrial) -> tuple[float, float]:
    found = solve(queue, ["jobs", "jobs_var"], accuracy=1e-5)
    return float(found["jobs"]), float(found["jobs_var"])


def section_8(queue: Retrial) -> tuple[float, float]:
    """L and V, or NaN if the frozen chain is unstable."""
    (d0, d1), none, same = queue.arrivals.to_array(), np.zeros((2, 2)), np.eye(2)
    counts = counting_probabilities([d0, d1], queue.service, MOST_ARRIVALS)
    up = [np.block([[none, none], [count, none]]) for count in counts[1:]]  # eq. (19)

    def down(level: int) -> np.ndarray:  # eq. (17)
        return np.block([[none, level * same], [none, none]])

    def local(level: int) -> np.ndarray:  # eq. (18)
        return np.block([[d0 - level * same, d1], [counts[0], -same]])

    # The levels below N make one boundary, as in eq. (64).
    rows = np.zeros((FROZEN_FROM, 4, 1 + FROZEN_FROM + MOST_ARRIVALS, 4))
    for level in range(FROZEN_FROM):
        rows[level, :, level : level + MOST_ARRIVALS + 2] = np.stack([down(level), local(level), *up], axis=1)
    rows = rows[:, :, 1:].reshape(4 * FROZEN_FROM, -1, 4)
    try:
        chain = solve_mg1(
            down=down(FROZEN_FROM),
            local=local(FROZEN_FROM),
            up=up,
            boundary_local=rows[:, :FROZEN_FROM].reshape(len(rows), -1),
            boundary_up=rows[:, FROZEN_FROM:].swapaxes(0, 1),
            boundary_down=np.pad(down(FROZEN_FROM), ((0, 0), (len(rows) - 4, 0))),
        )
    except UnstableError:
        return math.nan, math.nan
    low, shift, high = np.arange(len(rows)) // 4, FROZEN_FROM - 1, chain.phases.sum()
    mean = chain.boundary @ low + chain.mean + shift * high
    square = chain.boundary @ low**2 + chain.moment(2) + 2 * shift * chain.mean + shift**2 * high
    return mean, square - mean**2


def print_numbers() -> None:
    print("Example One    load      jobs         L  jobs_var         V")
    for phase_rate in (90, 30, 20, 16.5, 15.1):
        queue = example(21, phase_rate)
        numbers = [x for pair in zip(exact(queue), section_8(queue), strict=True) for x in pair]
        print(f"μ = {phase_rate:<8} {queue.load:6.3f}" + "".join(f"{number:10.3f}" for number in numbers))

    def is_stable(phase_rate: float) -> float:
        return -1 if math.isnan(section_8(example(21, phase_rate))[0]) else 1

    limit = example(21, brentq(is_stable, 15.1, 30, xtol=2e-3)).load
    print(f"The chain that is frozen at N = {FROZEN_FROM} is unstable from a load of {limit:.3f}.")

    queue = load("retrial-batches-breakdowns")
    found = {
        name: float(value) for name, value in solve(queue, ["busy_period", "p_jobs[0]", "jobs[down]"]).items()
    }
    in_repair = found["busy_period"] * found["jobs[down]"] / (1 - found["p_jobs[0]"])
    printed = found["busy_period"] + in_repair * (1 / queue.fail_rate - 1)
    print(
        f"The mean busy period of {queue.name} is {found['busy_period']:.3f}; eq. (61) gives {printed:.3f}."
    )


def draw(path: Path, points: int) -> None:
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    rows = [("One", [21], 15.1), ("Two", [1, 3, 10], 15)]
    for row, panels, (name, switching_rates, least) in zip((0, 1), figure.subplots(2, 2), rows, strict=True):
        phase_rates = least - 0.1 + np.geomspace(0.1, 90.1 - least, points)
        for color, rate in enumerate(switching_rates):
            for style, moments, label in (("-", exact, "exact"), ("--", section_8, "Section 8")):
                values = np.array([moments(example(rate, mu)) for mu in phase_rates.tolist()])
                for panel, column in zip(panels, values.T, strict=True):
                    panel.semilogy(phase_rates, column, f"C{color}{style}", label=f"λ = {rate}, {label}")
        for number, panel, what in zip((1, 2), panels, ("mean", "variance"), strict=True):
            panel.set(title=f"Figure {2 * row + number}: the {what} in Example {name}", xlabel="μ")
            panel.legend(frameon=False)
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path", type=Path, nargs="?", help="without it, only the numbers are printed")
    parser.add_argument("--points", type=int, default=20, help="of each curve")
    arguments = parser.parse_args()
    print_numbers()
    if arguments.path:
        draw(arguments.path, arguments.points)

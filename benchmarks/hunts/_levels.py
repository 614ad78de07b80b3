"""What the hunts for wrong exact values in the chain and the retrial queue share."""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from queuecheck import InputError, SolverError, solve

Truths = dict[str, float]
Case = tuple[Any, Truths] | None
"""A scenario and its true values, or None if the direct solve is out of reach."""


def eliminate(rows: np.ndarray, columns: np.ndarray, rates: np.ndarray, first: int) -> np.ndarray:
    """The stationary vector of a chain whose arcs are short or end in one of the `first` states."""
    size, inner = rows.max() + 1, columns >= first
    up, down = (max(int(gap[inner].max(initial=1)), 1) for gap in (columns - rows, rows - columns))
    store, home = np.zeros((size + 1) * (up + down + 1)), np.zeros((size, first))
    band = as_strided(store[down:], (size, size), (8 * (up + down), 8))
    np.add.at(store, down + rows[inner] * (up + down) + columns[inner], rates[inner])
    np.add.at(home, (rows[~inner], columns[~inner]), rates[~inner])
    for k in range(size - 1, first - 1, -1):
        before, below = slice(max(k - up, 0), k), slice(max(k - down, first), k)
        band[before, k] /= (band[k, below].sum() + home[k].sum()) or 1
        band[before, below] += np.outer(band[before, k], band[k, below])
        home[before] += np.outer(band[before, k], home[k])
    for k in range(first - 1, 0, -1):
        home[:k, k] /= home[k, :k].sum() or 1
        home[:k, :k] += np.outer(home[:k, k], home[k, :k])
    weights = np.ones(size, np.longdouble)  # a second peak may stand behind a valley of 1e-1000
    for k in range(1, size):
        before = slice(0 if k < first else max(k - up, 0), k)
        weights[k] = weights[before] @ (home if k < first else band)[before, k]
    return (weights / weights.sum()).astype(float)


def counts(probs: np.ndarray, jobs: np.ndarray, place: str = "") -> Truths:
    mean, of = probs @ jobs, f"{place}," * bool(place)
    found = {"jobs": mean, "jobs_var": probs @ (jobs - mean) ** 2}
    found = {name + f"[{place}]" * bool(place): value for name, value in found.items()}
    found |= {f"jobs_moment[{of}{k}]": probs @ jobs.astype(float) ** k for k in (3, 4)}
    return found | {f"p_jobs[{of}{n}]": probs @ (jobs == n) for n in (0, 2, 30)}


def is_deep_enough(probs: np.ndarray, levels: np.ndarray) -> bool:
    weights = probs * levels.astype(float) ** 4
    return weights @ (levels > 0.8 * levels.max()) <= 1e-11 * weights.sum()


def hunt(draw: Callable[[np.random.Generator, str], Case], kinds: list[str], count: int) -> None:
    """Print each exact value that misses the truth by more than its error, and then exit with 1."""
    count, seed = [*map(int, sys.argv[1:]), *[count, 1][len(sys.argv) - 1 :]]
    tallies, worst = {kind: Counter[str]() for kind in kinds}, 0.0
    for number in range(count):
        tally = tallies[kind := kinds[number % len(kinds)]]
        try:
            case = draw(np.random.default_rng([seed, number]), kind)
            solution = case and solve(case[0], case[1])
        except InputError:  # unstable
            case = None
        except SolverError:
            tally["refused"] += 1
            continue
        if not case:
            tally["skipped"] += 1
            continue
        tally["scenarios"] += 1
        for name, truth in case[1].items():
            tally["exact" if (found := solution[name]).exact else "not exact"] += 1
            miss = abs(found.value - truth) if found.exact else 0.0
            worst = max(worst, miss / max(truth, 1e-6))
            if miss > (found.error or 0) + 1e-9 * truth + 1e-15:
                tally["wrong"] += 1
                print(f"{number} ({kind}): {name} is {truth!r}, not {found}\n  {case[0].to_dict()}")
    columns = ["scenarios", "exact", "wrong", "not exact", "refused", "skipped"]
    print(f"{'':24}" + "".join(f"{column:>11}" for column in columns))
    for kind, tally in (tallies | {"all": sum(tallies.values(), Counter())}).items():
        print(f"{kind:24}" + "".join(f"{tally[column]:11,}" for column in columns))
    print(f"The largest relative miss of an exact value above 1e-6 is {worst:.1e}.")
    sys.exit(any(tally["wrong"] for tally in tallies.values()))

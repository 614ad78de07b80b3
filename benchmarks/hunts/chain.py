"""Hold every value that the chain's solver calls exact against a direct solve, on random chains.

    python -m benchmarks.hunts.chain [SCENARIOS] [SEED]

The chains have gates or none, rare long jumps, rare long spells in which the level climbs, two regimes, and
discrete time, and the solver sees each in a random unit of time. The direct solve writes out every state up
to a high level and eliminates them one by one, subtracting nothing.
"""

from typing import Any

import numpy as np

from benchmarks.hunts._levels import Case, Truths, counts, eliminate, hunt, is_deep_enough
from queuecheck import Chain


def direct(chain: Chain, top: int) -> Truths | None:
    first, size, index = len(chain.boundary), len(chain.phases), {x: i for i, x in enumerate(chain.places)}
    arcs = []
    for arc in chain.arcs:
        levels = np.arange(1, top + 1) if arc.from_ in chain.phases else np.zeros(1, int)
        source, g = index[arc.from_] + np.maximum(levels - 1, 0) * size, arc.geometric
        for extra in range(1 + int(-45 / np.log(g)) if g else 1):
            ends = np.minimum(levels + arc.jump + extra, top) * (arc.to in chain.phases)
            target = np.where(ends > 0, index[arc.to] + (ends - 1) * size, index[arc.floor or arc.to])
            arcs.append((source, target, np.full(len(levels), (arc.rate or arc.prob) * (1 - g) * g**extra)))
    probs = eliminate(*map(np.concatenate, zip(*arcs, strict=True)), first)
    levels = np.append(np.zeros(first, int), np.repeat(np.arange(1, top + 1), size))
    places = np.array([*chain.boundary, *chain.phases * top])
    found = counts(probs, levels) | {f"p_in[{name}]": probs @ (places == name) for name in chain.places}
    found["p_state[a=3]"] = probs @ ((places == "a") & (levels == 3))
    return found if is_deep_enough(probs, levels) else None


def draw(rng: np.random.Generator, kind: str) -> Case:
    def arc(source: str, to: str, rate: float, jump: int = 0, g: float = 0.0) -> dict[str, Any]:
        jumps = {"jump": int(jump), "geometric": g, "floor": str(rng.choice(["x", "y"]))}
        return {"from": source, "to": to, "rate": float(rate)} | (jumps if to in "abc" else {})

    rare, long, pick = 10 ** rng.uniform(-12, -4), 10 ** rng.uniform(1, 2), rng.integers
    arcs = [arc("x", "a", 1, 1), arc("x", "y", rng.random()), arc("y", "x", 1), arc("a", "b", rng.random())]
    arcs += [arc("b", "a" if rng.random() < 0.7 else "c", rng.random()), arc("c", "c", 2, -1)]
    for phase in "ab":
        arcs += [arc(phase, phase, rng.uniform(0.1, 0.7), pick(1, 3), float(rng.choice([0, 0, 0.2])))]
        arcs += [arc(phase, phase, rng.uniform(1, 2), -pick(1, 4))]
    if rng.random() < 0.2:
        arcs.append(arc("a", "y", rng.choice([rare, 0.1])))
    if kind == "rare long jumps":
        arcs.append(arc("a", str(rng.choice(["a", "c"])), rare, 3 * long))
    elif kind == "rare long spells":
        arcs += [arc("a", "c", rare), arc("c", "c", 1.5, 2), arc("c", "a", 1 / long)]
    elif kind == "two regimes":  # the second is slow to drain, and the first hardly ever reaches it
        arcs += [arc("y", "c", rare, 20), arc("c", "c", 2 - 4 / long, 1)]
    total, unit = sum(each["rate"] for each in arcs), 10.0 ** pick(-2, 9)
    for each in arcs:
        rate = each.pop("rate")
        each |= {"prob": rate / total} if kind == "discrete time" else {"rate": rate * unit}
    chain = Chain(boundary=["x", "y"], phases=["a", "b", "c"], arcs=arcs)
    chain.require_stable()
    truths = direct(chain, 400 if kind in ("plain", "discrete time") else int(60 * long))
    return (chain, truths) if truths else None


if __name__ == "__main__":
    hunt(draw, ["plain", "rare long jumps", "rare long spells", "two regimes", "discrete time"], 150)

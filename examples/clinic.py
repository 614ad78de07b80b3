"""A SimPy model of the clinic in clinic.toml. It has a bug, which docs/guides/own-simulator.md hunts down.

queuecheck validate examples/clinic.toml --simulator examples/clinic.py:clinic --tolerance 0.1
python examples/clinic.py > visits.csv
queuecheck audit examples/clinic.toml visits.csv
"""

import csv
import math
import random
import sys
from itertools import count
from statistics import fmean

import simpy


def run(seed, length):
    """A row for each visit that ends within `length` minutes."""
    rng, env, visits = random.Random(seed), simpy.Environment(), []
    doctors, lab = simpy.Resource(env, capacity=2), simpy.Resource(env, capacity=1)

    def treat(number, node, arrival, mean):
        start = env.now
        yield env.timeout(rng.expovariate(1 / mean))
        visits.append({"patient": number, "node": node, "arrival": arrival, "start": start, "end": env.now})

    def patient(number):
        arrival = env.now
        with doctors.request() as turn:
            yield turn
            yield from treat(number, "doctor", arrival, mean=10)
            if rng.random() < 0.3:
                arrival = env.now
                with lab.request() as turn:
                    yield turn
                    yield from treat(number, "lab", arrival, mean=8)

    def door():
        for number in count(1):
            yield env.timeout(rng.expovariate(0.1))
            env.process(patient(number))

    env.process(door())
    env.run(until=length)
    return visits


def clinic(seed, length):
    """One replication's estimates, without the first tenth of the run."""
    visits = [visit for visit in run(seed, length) if visit["end"] > length / 10]
    stays = {
        node: [v["end"] - v["arrival"] for v in visits if v["node"] == node] for node in ("doctor", "lab")
    }
    return {f"sojourn[{node}]": fmean(times) if times else math.nan for node, times in stays.items()}


if __name__ == "__main__":
    rows = run(seed=1, length=100_000)
    writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)

"""Validate a plain SimPy model of a repair bench with urgent and routine jobs, and catch a bug in it.

    python examples/simpy_model.py

An urgent job preempts a routine one, which later resumes. The planted bug makes it start again.
"""

import random
from collections.abc import Iterator
from functools import partial
from statistics import fmean

import simpy

from queuecheck import Deterministic, JobClass, Priority, validate

BENCH = Priority(
    name="bench",
    classes={
        "urgent": JobClass(priority=1, arrival_rate=0.3, service=Deterministic(mean=0.5)),
        "routine": JobClass(priority=2, arrival_rate=0.3, service=Deterministic(mean=1.0)),
    },
)


def bench_in_simpy(seed: int, length: float, forgets_work: bool = False) -> dict[str, float]:
    rng, env = random.Random(seed), simpy.Environment()
    bench = simpy.PreemptiveResource(env)
    stays: dict[str, list[float]] = {"urgent": [], "routine": []}

    def job(kind: str, priority: int, work: float) -> Iterator[simpy.Event]:
        arrived = env.now
        while True:
            # With its arrival time in its priority, a preempted job keeps its place in its class.
            with bench.request(priority=(priority, arrived)) as request:
                yield request
                started = env.now
                try:
                    yield env.timeout(work)
                    break
                except simpy.Interrupt:
                    if not forgets_work:
                        work = max(work - (env.now - started), 0)
        if env.now > length / 10:  # the warm-up is over
            stays[kind].append(env.now - arrived)

    def source(kind: str, priority: int, rate: float, work: float) -> Iterator[simpy.Event]:
        while True:
            yield env.timeout(rng.expovariate(rate))
            env.process(job(kind, priority, work))

    env.process(source("urgent", priority=1, rate=0.3, work=0.5))
    env.process(source("routine", priority=2, rate=0.3, work=1.0))
    env.run(until=length)
    return {f"sojourn[{kind}]": fmean(times) for kind, times in stays.items()}


if __name__ == "__main__":
    right = validate(BENCH, simulator=bench_in_simpy, tolerance=0.1)
    print(f"The model as it should be:\n\n{right}\n")
    buggy = validate(BENCH, simulator=partial(bench_in_simpy, forgets_work=True), tolerance=0.1)
    print(f"With the planted bug:\n\n{buggy}")
    assert (right.verdict, buggy.verdict) == ("agree", "disagree")

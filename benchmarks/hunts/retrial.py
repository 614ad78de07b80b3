"""Hold every value that the retrial solver calls exact against an independent one, on random scenarios.

    python -m benchmarks.hunts.retrial [SCENARIOS] [SEED]

The scenarios have rates of retrials that change with the orbit, a second regime behind a deep valley, rare
long services, repairs and bursts, and several servers with jobs that give up. The solver sees each in a
random unit of time. The independent values come from a chain that is written out from the rules, or for the
longest times from the formulas of the M/G/1 retrial queue.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import quad
from scipy.sparse.linalg import expm_multiply

from benchmarks.hunts._levels import Case, Truths, counts, eliminate, hunt, is_deep_enough
from queuecheck import Retrial

IDLE = (-1, -1)
"""A server is in a phase of a hyperexponential service and of a repair, or −1 for none."""


class WrittenOut:
    """The states of one size of the orbit are the arrival phase and the sorted states of the servers."""

    def __init__(self, scenario: Retrial, top: int) -> None:
        self.scenario, self.top, self.matrices = scenario, top, scenario.arrivals.to_array()
        self.service, self.repair = scenario.service.phase_type(), scenario.repair.phase_type()
        self.states, self.moves = [(0, (IDLE,) * scenario.servers)], []
        for source, state in enumerate(self.states):  # which grows meanwhile
            for kind, step, (phase, servers), rate in self._moves(*state):
                if rate > 0:
                    self.states += {after := (phase, tuple(sorted(servers)))} - set(self.states)
                    self.moves.append((kind, source, self.states.index(after), step, rate))
        self.size, levels = len(self.states), np.arange(top + 1)
        self.orbit = np.repeat(levels, self.size)
        added = np.array([0, *scenario.orbit_rates]).take(levels, mode="clip")
        self.attempts = levels * (scenario.retrial.rate if scenario.retrial else 0) + added

    def _moves(self, phase: int, servers: tuple) -> Iterator[tuple]:
        scenario = self.scenario
        for jobs, to in itertools.product(range(len(self.matrices)), range(self.matrices.shape[1])):
            starts = min(jobs, servers.count(IDLE))
            for after, prob in self._started(servers, starts):
                yield "arrival", jobs - starts, (to, after), self.matrices[jobs, phase, to] * prob
        if IDLE not in servers:
            yield "loss", -1, (phase, servers), scenario.give_up_prob
        for after, prob in self._started(servers, 1) if IDLE in servers else ():
            yield "retrial", -1, (phase, after), prob
        for i, (work, repair) in enumerate(servers):
            others = servers[:i] + servers[i + 1 :]
            if repair >= 0:
                yield "repair", 0, (phase, (*others, (work, -1))), -self.repair[1][repair, repair]
                continue
            for first, prob in enumerate(self.repair[0]):
                rate = scenario.fail_rate if work >= 0 else scenario.idle_fail_rate
                yield "failure", 0, (phase, (*others, (work, first))), rate * prob
            if work >= 0:
                yield "service", 0, (phase, (*others, IDLE)), -self.service[1][work, work]

    def _started(self, servers: tuple, jobs: int) -> Iterator[tuple]:
        for phases in itertools.product(range(len(self.service[0])), repeat=jobs):
            yield (*[(work, -1) for work in phases], *servers[jobs:]), self.service[0][list(phases)].prod()

    def arcs(self, *kinds: str) -> list[np.ndarray]:
        """The rows, columns and rates of the moves of some kinds, or of all."""
        levels, arcs = np.arange(self.top + 1), [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for kind, source, target, step, rate in self.moves:
            if kind in kinds or not kinds:
                ends = np.clip(levels + step, 0, self.top) * self.size + target
                arcs.append((levels * self.size + source, ends, rate * self.attempts ** (step < 0)))
        return [np.concatenate(part) for part in zip(*arcs, strict=True)]

    def matrix(self, *kinds: str) -> Any:
        rows, columns, rates = self.arcs(*kinds)
        return sparse.csr_array((rates, (rows, columns)), shape=(len(self.orbit),) * 2)

    def values(self, time: float | None) -> Truths | None:
        probs = eliminate(*self.arcs(), self.size)
        held = np.tile([sum(work >= 0 for work, _ in servers) for _, servers in self.states], self.top + 1)
        jobs, arrivals, rate = self.orbit + held, self.matrix("arrival"), self.scenario.arrivals.job_rate
        found = counts(probs, jobs) | counts(probs, self.orbit, "orbit") | {"sojourn": probs @ jobs / rate}
        for name, kind in (
            ("throughput", "service"),
            ("loss_rate", "loss"),
            ("failure_frequency", "failure"),
        ):
            found[name] = (probs @ self.matrix(kind)).sum()
        if (openings := (probs * (jobs == 0)) @ arrivals @ (jobs > 0)) > 1e-100:
            found["busy_period"] = probs @ (jobs > 0) / openings
        if self.scenario.can_fail:
            found["mttf"] = self._life()
        if time:
            joining = (probs @ arrivals * self.orbit - probs * self.orbit @ arrivals) / rate
            own, moves = sparse.diags_array(1 / np.maximum(self.orbit, 1)), self.matrix()
            # The job that gives up stays where it is for ever, so it never starts.
            starts, losses = own @ self.matrix("retrial"), own @ self.matrix("loss")
            staying = moves - starts - losses - sparse.diags_array(moves.sum(axis=1))
            lost = sparse.csr_array(losses.sum(axis=1)[:, None])
            staying = sparse.block_array([[staying, lost], [None, sparse.csr_array((1, 1))]])
            found[f"service_level[{time!r}]"] = (
                1 - expm_multiply(staying.T * time, np.append(joining, 0)).sum()
            )
        return found if is_deep_enough(probs, self.orbit) else None

    def _life(self) -> float:
        """Each failure starts the system afresh, in the first phase."""
        failing, _, rates = self.arcs("failure")
        arcs = zip(
            self.arcs("arrival", "loss", "retrial", "service"), (failing, 0 * failing, rates), strict=True
        )
        return 1 / (eliminate(*map(np.concatenate, arcs), self.size)[failing] @ rates)


def by_formulas(scenario: Retrial) -> Truths:
    """Poisson arrivals, and a service with its repairs as one time."""
    rate, theta, alpha, load = (
        scenario.arrivals.rate,
        scenario.retrial.rate,
        scenario.fail_rate,
        scenario.load,
    )
    work, repair = scenario.service.moment, scenario.repair.moment
    slow, spread = 1 + alpha * repair(1), alpha * repair(2)
    second = slow**2 * work(2) + work(1) * spread
    third = slow**3 * work(3) + 3 * work(2) * slow * spread + alpha * work(1) * repair(3)
    queued = rate**2 * second / (2 * (1 - load))
    orbit = queued + rate * load / (theta * (1 - load))
    variance = queued**2 + rate**3 * third / (3 * (1 - load)) + orbit + rate * queued / (theta * (1 - load))

    def tail(duration: Any, s: float) -> float:
        probs, generator = duration.phase_type()
        return probs @ (1 / (s - generator.diagonal()))

    def odds(log: float) -> float:
        stretch = 1 + alpha * tail(scenario.repair, s := rate * np.exp(log))
        share = rate * stretch * tail(scenario.service, s * stretch)
        return np.exp(log) * share / (1 - share)

    empty = (1 - load) * np.exp(-rate / theta * quad(odds, -40, 0, epsabs=0, epsrel=1e-12, limit=500)[0])
    return {"jobs[orbit]": orbit, "jobs_var[orbit]": variance, "p_jobs[0]": empty}


def draw(rng: np.random.Generator, kind: str) -> Case:
    unit, uniform = 10.0 ** rng.integers(-2, 7), rng.uniform
    rare, long = 10 ** uniform(-11, -4), 10 ** uniform(1, 1.7)

    def duration(mean: float, long: float = 0) -> dict[str, Any]:
        rates = [unit / mean, unit / (long or 1)]
        return (
            {"kind": "hyperexponential", "probs": [1 - rare, rare], "rates": rates}
            if long
            else {"rate": rates[0]}
        )

    matrices = uniform(0.05, 1, (rng.integers(2, 4), *[rng.integers(1, 3)] * 2)) ** 2
    matrices[1:] *= uniform(0.1, 0.45) / (np.arange(len(matrices)) @ matrices.sum(axis=2)).max()
    own, added, top = rng.choice([0, uniform(0.2, 3), 1e-6]), uniform(0, 4, rng.integers(1, 12)), 250
    added[-1] += 2
    fields = {"service": duration(1), "repair": duration(uniform(0.2, 2))}
    fields |= {name: unit * rng.choice([0, uniform(0, 0.2)]) for name in ("fail_rate", "idle_fail_rate")}
    if kind == "two regimes":
        fast, slow = rng.integers(10, 120), rng.integers(5, 200)
        added = np.repeat([uniform(5, 50), 10 ** uniform(-3, -1), uniform(3, 50)], [fast, slow, 1])
        own, added = (own, added) if rng.random() < 0.6 else (10 ** uniform(-3, -2), added[: fast + 1] / 2)
        top = 1200
    elif kind == "rare long times":
        name, top = rng.choice(["service", "repair"]), int(30 * long)
        fields |= {name: duration(1, long), "fail_rate": 0.1 * unit}
    elif kind == "rare long bursts":
        burst, top = uniform(1, 2), int(90 * long)
        matrices = np.array([[[0, rare], [1 / long, 0]], np.diag([uniform(0.1, 0.4), burst])])
    elif kind == "rare longer times":
        long = 10 ** uniform(2, 6)
        rare = 10 ** uniform(-3, -1) / long ** uniform(1, 3)
        fields |= {rng.choice(["service", "repair"]): duration(1, long), "idle_fail_rate": 0.0}
        scenario = Retrial(arrivals={"rate": 0.4 * unit}, retrial=duration(uniform(0.2, 3)), **fields)
        return scenario, by_formulas(scenario)
    if kind == "variants" or (kind != "rates by orbit" and rng.random() < 0.25):
        fields |= {"servers": int(rng.integers(1, 3)), "give_up_prob": rng.choice([1e-9, 1e-4, 0.1])}
    np.fill_diagonal(matrices[0], 0)
    scenario = Retrial(
        arrivals={"matrices": matrices * unit},
        initial_phase=np.eye(matrices.shape[1])[0],
        retrial={"rate": own * unit} if own else None,
        orbit_rates=added * unit,
        run={"solver_seconds": 3},
        **fields,
    )
    scenario.require_stable()
    truths = WrittenOut(scenario, top).values(float(uniform(0.1, 3) / unit) if top == 250 else None)
    return (scenario, truths) if truths else None


if __name__ == "__main__":
    kinds = [
        "rates by orbit",
        "two regimes",
        "rare long times",
        "rare long bursts",
        "rare longer times",
        "variants",
    ]
    hunt(draw, kinds, 60)

"""The distributions of the sojourn time and the wait, from the journey of one tagged job.

Its state is the cluster's mode and the numbers of jobs ahead of it and behind it. Those behind matter:
they end the whole-cluster mode, and they hold the other half when the tagged job's half fails. But each
one that overtakes it wins a fair race, so counting them up to a cap leaves an error below 2^(1 − cap).
The number ahead needs no cap: it starts matrix-geometric, and stays so.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from analytic._arrays import Array
from analytic._solution import Value
from analytic._tagged import TaggedChain
from analytic.cluster._model import SLOTS, Model, Rates
from scenarios import Metric
from scenarios.internal import reachable

State = tuple[int, str, int]
"""Jobs ahead, mode, jobs behind."""

_MODES = ("W", "HH", "HF", "FF")


class Journey:
    """The chain of a tagged job that has been admitted."""

    def __init__(self, model: Model, accuracy: float) -> None:
        from scipy.sparse import block_array, csr_array, eye_array, kron

        rates, self._model, self._accuracy = model.rates, model, accuracy
        displaced = rates.fail / (rates.fail + rates.half)
        cap = max(2, math.ceil(math.log2(max(200 * displaced / accuracy, 1))))
        self._bias = displaced * 2.0 ** (1 - cap)

        generator, width = _generator(rates, cap), len(_MODES) * (cap + 1)
        near, far = slice(2 * width), slice(2 * width, 3 * width)
        local, down = generator[far, far], generator[far, width : 2 * width]
        # With a ≥ 2 jobs ahead the probabilities are z·T^(a − 2)·X(t), and X' = X·local + T·X·down.
        start_near, z, step, start_far = _arrival(model, cap)
        nearing = kron(csr_array(z[:, None]), generator[far, near])
        staying_far = kron(eye_array(len(z)), local) + kron(csr_array(step.T), down)
        whole = block_array([[generator[near, near], None], [nearing, staying_far]], format="csr")
        start = np.append(start_near, start_far)
        all_levels = np.linalg.solve(np.eye(len(z)) - step.T, z)
        weights = np.append(np.ones(2 * width), np.repeat(all_levels, width))
        runs = np.zeros(len(start), dtype=bool)
        runs[near] = [ahead < SLOTS[mode] for ahead, mode, _ in _states(cap)[near]]
        self.chain = TaggedChain(start / (start @ weights), whole, weights, runs)

    def value(self, metric: Metric) -> Value:
        """`p_sojourn_over`, `p_wait_over` or `service_level`."""
        value = self.chain.value(metric, self._bias, self._accuracy)
        # A service level counts the refused jobs too.
        share = float(self._model.value(Metric("availability"))) if metric.name == "service_level" else 1.0
        rounding = 2 * self._model.solved.levels.relative_error * float(value)
        return replace(value, value=share * float(value), error=(value.error or 0.0) + rounding)


def _states(cap: int) -> list[State]:
    return list(product(range(3), _MODES, range(cap + 1)))


def _moves(rates: Rates, state: State, cap: int) -> Iterator[tuple[float, State | None]]:
    """Each rate out of a state, and where it leads; None if the tagged job leaves."""
    ahead, mode, behind = state
    others, more = ahead + behind, 1 - rates.stop
    if mode == "FF":
        yield rates.crews * rates.repair, (ahead, "HF", behind)
        return
    for size in range(1, cap + 1):
        rate = rates.arrival * more ** (size - 1) * (rates.stop if size < cap else 1)
        yield rate, (ahead, "HH" if mode == "W" and size > 1 else mode, behind + size)
    if mode == "W":
        yield rates.whole, (ahead - 1, "HH" if others > 1 else "W", behind) if ahead else None
        yield rates.crash, None
        yield 2 * rates.fail, (ahead, "HF", behind)
    elif mode == "HF":
        yield rates.half, (ahead - 1, "HF", behind) if ahead else None
        yield rates.fail, (ahead, "FF", behind)
        yield rates.repair, (ahead, "HH", behind)
    elif ahead > 1:
        yield 2 * rates.half, (ahead - 1, "HH", behind)
        yield 2 * rates.fail, (ahead, "HF", behind)
    else:  # it runs on one half
        yield rates.half, None
        if others:
            yield rates.half, (0, "HH", others - 1)
        yield rates.fail, (0, "HF", others)
        yield rates.fail, (1, "HF", others - 1) if others else (0, "HF", 0)


def _generator(rates: Rates, cap: int) -> Array:
    """Among the states with 0, 1 and 2 jobs ahead. With more, the moves are those of 2."""
    index = {state: i for i, state in enumerate(_states(cap))}
    generator = np.zeros((len(index), len(index)))
    for state, i in index.items():
        for rate, after in _moves(rates, state, cap):
            j = index[after[0], after[1], min(after[2], cap)] if after else None
            if j != i:
                generator[i, i] -= rate
                if j is not None:
                    generator[i, j] += rate
    return generator


def _arrival(model: Model, cap: int) -> tuple[Array, Array, Array, Array]:
    """Where an admitted job starts, up to a factor: with 0 or 1 jobs ahead, and z, T and X(0) for more.

    Its bulk sees the stationary state. The numbers of its own bulk that are ahead of it and behind it are
    independent and geometric.
    """
    levels, stop = model.solved.levels, model.rates.stop
    first, more = len(levels.boundary), 1 - stop
    behind = np.append(stop * more ** np.arange(cap), more**cap)
    # By the mode that the bulk finds: the job's mode and the number behind, if it leads its bulk or not.
    leads = np.kron(np.eye(len(_MODES)), behind)
    leads[0] = np.roll(leads[0], cap + 1)
    follows = leads.copy()
    leads[0, [0, cap + 1]] = stop, 0
    leads[_MODES.index("FF")] = follows[_MODES.index("FF")] = 0

    modes = np.where((model.modes == "HH") & (model.jobs == 0), "W", model.modes)  # empty: as if whole
    in_mode = (modes[:, None] == np.array(_MODES)).astype(float)
    none, one = ((levels.boundary * (model.jobs[:first] == n)) @ in_mode[:first] for n in (0, 1))
    near = np.append(none @ leads, one @ leads + more * none @ follows)

    # The recursion of the levels gets a last block, for the bulks whose jobs are still being counted off.
    start, step = levels._companion
    found = np.pad(in_mode[first:], ((0, len(start) - len(levels.phases)), (0, 0)))
    z = np.append(start, more * (one + more * none))
    step = np.block([[step, more * found], [np.zeros_like(found.T), more * np.eye(len(_MODES))]])
    far = np.vstack([found @ leads, follows])
    used = reachable(step, z > 0) & reachable(step.T, far.sum(axis=1) > 0)
    return near, z[used], step[np.ix_(used, used)], far[used]

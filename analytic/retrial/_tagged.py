"""The times of one job in a variant's chain, if the jobs in the orbit are all alike."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from analytic._arrays import Array, Sparse
from analytic._budget import spend
from analytic._derived import quantile
from analytic._solution import Value
from analytic.markov._passage import Passage
from scenarios import Metric


@dataclass
class TaggedJob:
    """Follows the chain while the job is in the orbit, and then its server alone.

    The arrays and matrices over the chain's states have a last entry for all that lie beyond its edge.
    """

    orbit: Array
    free: Array
    """The idle servers."""
    arrivals: Sparse
    starts: Sparse
    """The rates at which any one job leaves the orbit for a server."""
    gives_up: Sparse
    server: Array
    """The rates among the states of a server: free, at work in each phase, and under repair with a job."""
    first_phase: Array
    job_rate: float

    def measure(self, metric: Metric, probs: Array, rates: Sparse) -> tuple[float, float] | None:
        passage, at_zero = self._passage(metric.name, probs, rates)

        def over(time: float) -> tuple[float, float]:
            return passage.survival(time) if time and at_zero else (at_zero, 0.0)

        if metric.share:

            def tail(metric: Metric) -> Value:
                spend("a step towards a quantile", 0.015 + 1e-5 * len(probs))
                value, error = over(metric.time)
                return Value(value, True, "", error)

            found = quantile(metric, tail, (1 + float(probs @ self.orbit[:-1])) / self.job_rate, 1e-8)
            return (float(found), found.error or 0.0) if found.exact else None
        value, error = over(metric.time)
        return 1 - value if metric.name == "service_level" else value, error

    def _passage(self, name: str, probs: Array, rates: Sparse) -> tuple[Passage, float]:
        """The time that a metric is about, and the probability that it is not 0."""
        size, orbit, free = len(probs), self.orbit[:-1], self.free[:-1]
        arrivals = self.arrivals[:size, :size].tocoo()
        flows = probs[arrivals.row] * arrivals.data / self.job_rate
        joining = np.bincount(arrivals.col, flows * (orbit[arrivals.col] - orbit[arrivals.row]), size)
        at_once = flows @ (free[arrivals.row] - free[arrivals.col])

        entry, onward = self._at_server(name)
        starts, gives_up = self.starts[:size, :size], self.gives_up[:size, :size]
        # Two last states: where the time has ended, and where a job that gave up never starts.
        given_up = np.eye(len(entry))[-1 if name == "service_level" else -2]
        leaving = np.outer(starts.sum(axis=1), entry) + np.outer(gives_up.sum(axis=1), given_up)
        others = (rates - starts - gives_up).maximum(0)
        chain = sparse.block_array([[others, sparse.csr_array(leaving)], [None, sparse.csr_array(onward)]])
        inside = np.append((orbit > 0) & (rates.sum(axis=1) > 0), np.arange(len(entry)) != len(entry) - 2)
        start = np.append(joining, at_once * entry)
        return Passage(chain.tocsr(), inside, start), float(start @ inside)

    def _at_server(self, name: str) -> tuple[Array, Array]:
        """The law of the first of the server's states in which the clock runs, and the rates from those."""
        kinds, phases = np.arange(len(self.server)), len(self.first_phase)
        timed = kinds > (0 if "sojourn" in name else phases if "wait" in name else len(kinds))
        skipped = ~timed & (kinds > 0)
        rates = self.server * (kinds[:, None] != kinds)
        onward = np.eye(len(kinds))[:, [*kinds[timed], 0]]
        leaving = np.diag(rates.sum(axis=1)) - rates
        onward[skipped] = np.linalg.solve(leaving[skipped][:, skipped], rates[skipped] @ onward)
        entry = self.first_phase @ onward[1 : phases + 1]
        return np.append(entry, 0), np.pad(rates[timed] @ onward, ((0, 2), (0, 1)))

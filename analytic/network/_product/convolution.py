"""The closed classes of a product-form network, by a convolution that neither subtracts nor overflows.

The normalising constant G(N) is the coefficient of z^N in Π Fᵢ(Σᵣ ρᵢᵣ·zᵣ). Scale each zᵣ so that the open
network with those arrival rates holds Nᵣ jobs on average. Each factor is then a probability law, and so is
every partial product, with much of its mass near N. A node's marginal law needs the product of all the other
factors, and halving gives all of these products in M·log M convolutions.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce

import numpy as np
from scipy.special import xlogy

from analytic._arrays import Array
from analytic._budget import spend
from analytic._solution import SolverError
from analytic.network._product.lattice import FLOOR, Factor, Lattice, Marginal
from analytic.network._product.weights import Weights


def saddle(weights: Sequence[Weights], demands: Array, populations: Array) -> Array:
    """The rates θ with which the open network holds about the given populations, by Newton's method.

    They minimise Σ log Fᵢ(Σᵣ ρᵢᵣ·θᵣ) − Σ Nᵣ·log θᵣ, which is convex in log θ. A rough θ is as good.
    """

    def at(rates: Array) -> tuple[float, Array, Array]:
        if ((work := demands @ rates) >= spare).any():
            return math.inf, rates, rates
        logs, means, variances = np.array(list(map(Weights.tilted, weights, work.tolist()))).T
        shares = demands * rates / work[:, None]
        covariance = shares.T * (variances - means) @ shares + np.diag(means @ shares)
        return logs.sum() - populations @ np.log(rates), means @ shares - populations, covariance

    spare = np.array([w.last_speed - w.load for w in weights])
    with np.errstate(divide="ignore"):
        rates = np.minimum(populations / demands.sum(axis=0), (spare[:, None] / demands).min(axis=0))
    rates /= 2 * len(populations)
    value, slope, curve = at(rates)
    for _ in range(200):
        step = -np.linalg.solve(curve + 1e-9 * np.diag(curve.diagonal() + 1e-9), slope)
        if -slope @ step < 0.01:
            break
        step *= min(1, 5 / abs(step).max())
        while (trial := at(rates * np.exp(step)))[0] > value + 0.1 * slope @ step and abs(step).max() > 1e-14:
            step /= 2
        if not trial[0] < value:
            break
        rates, (value, slope, curve) = rates * np.exp(step), trial
    return rates


class Closed:
    """The nodes with closed jobs. `demands` has their work per cycle of each loop.

    Raises:
        SolverError: The convolution would cost too much.
    """

    def __init__(self, weights: Sequence[Weights], demands: Array, populations: Sequence[int]) -> None:
        self._weights, self._jobs, self._lattice = weights, sum(populations), Lattice(populations)
        self._seconds = [
            self._lattice.seconds(w.head, np.flatnonzero(row).tolist(), w.is_delay)
            for w, row in zip(weights, demands, strict=True)
        ]
        uneven = [row for row, w in enumerate(weights) if w.head]
        self._book(2 * sum(self._seconds), uneven)
        self.rates = saddle(weights, demands, np.array(populations, dtype=float))
        self._work = demands * self.rates
        self._factors = [self._factor(row, min(w.head, self._jobs)) for row, w in enumerate(weights)]
        self._marginals: dict[int, Marginal] = {}
        self._whole = self._find_marginals(uneven)
        self._constant = float(self._whole.flat[-1])
        if self._constant < 1e-60:
            raise SolverError("the speeds spread the product form beyond the range of a float")
        self.cycles = self.rates * self._with_one_fewer(self._whole)
        """Each loop's cycles per unit of time, θᵣ·G(N − eᵣ)/G(N)."""

    def _book(self, seconds: float, rows: Sequence[int]) -> None:
        """Spend these seconds, and those for the marginal laws of some nodes."""
        size, depth = float(min(self._lattice.size, 10**30)), math.log2(len(rows) or 1)
        seconds += depth * sum(self._seconds[row] for row in rows)
        seconds += len(rows) * size * (4e-8 + 1e-8 * len(self._lattice.shape))
        spend(f"a convolution over {size:.3g} populations", seconds, 8 * size * (depth + 8))

    def _factor(self, row: int, most: int) -> Factor:
        """With the probabilities of up to `most` jobs."""
        weights, total = self._weights[row], float(self._work[row].sum())
        logs = weights.log_closed(most + 1) + np.arange(most + 1) * math.log(total) - weights.tilted(total)[0]
        ratio = total / (weights.last_speed - weights.load)
        head = min(weights.head, self._jobs)
        return Factor(logs, self._work[row] / total, head, ratio, total if weights.is_delay else None)

    def _product(self, factors: Iterable[Factor]) -> Array:
        return reduce(self._lattice.times, factors, self._lattice.nobody())

    def _find_marginals(self, rows: Sequence[int]) -> Array:
        """Returns the product of all the factors."""
        lattice, chosen = self._lattice, set(rows)
        others = self._product(factor for row, factor in enumerate(self._factors) if row not in chosen)
        if not rows:
            return others
        factors = [self._factors[row] for row in rows]
        for row, complement in zip(rows, lattice.complements(others, factors), strict=True):
            self._marginals[row] = lattice.marginal(self._factor(row, self._jobs), complement)
        return lattice.times(complement, factors[-1])

    def _with_one_fewer(self, law: Array) -> Array:
        """law(N − eᵣ)/G(N) for each loop r."""
        return law[tuple(-1 - np.eye(law.ndim, dtype=int))] / self._constant

    def marginal(self, row: int) -> Marginal:
        if row not in self._marginals:
            missing = [other for other in range(len(self._factors)) if other not in self._marginals]
            self._book(sum(self._seconds), missing)
            self._find_marginals(missing)
        return self._marginals[row]

    def jobs(self, row: int) -> Array:
        """The mean of each loop. At one speed that is xᵣ·[G/(1 − x)](N − eᵣ)/G(N), with no marginal law."""
        weights, factor = self._weights[row], self._factors[row]
        if weights.is_delay:
            return self._work[row] / self.rates * self.cycles
        if weights.head:
            by_total = self.marginal(row).by_total
            return np.array([by_total[r].sum() if r in by_total else 0 for r in range(len(self.rates))])
        ratios = factor.ratio * factor.shares
        reach = math.log(1e-18 * self._constant * (1 - factor.ratio)) / math.log(factor.ratio)
        near = self._whole[(slice(-int(reach) - 2, None),) * self._whole.ndim]  # fewer jobs add nothing
        lattice = self._lattice if near.size == self._whole.size else Lattice([n - 1 for n in near.shape])
        return ratios * self._with_one_fewer(lattice.geometric(near, ratios))

    def log_probability(self, replaced: dict[int, tuple[Array, Array]], fixed: Sequence[int]) -> float:
        """The logarithm of the weight of some states, over that of all.

        In them, each loop has `fixed` jobs in given places, and the `replaced` nodes have other series in x,
        each given by the logarithms of its coefficients and by the work that x stands for.
        """
        factors, scale, seconds = list(self._factors), 0.0, sum(self._seconds)
        if any(count >= length for count, length in zip(fixed, self._lattice.shape, strict=True)):
            return -math.inf
        for row, (logs, work) in replaced.items():
            logs = (logs + xlogy(np.arange(len(logs)), total := work.sum()))[: None if total else 1]
            if (top := logs.max()) == -math.inf:
                return -math.inf
            scale += top - self._weights[row].tilted(self._work[row].sum())[0]
            factors[row] = Factor(logs - top, work / (total or 1), len(logs) - 1)
            seconds += self._lattice.seconds(len(logs), np.flatnonzero(work).tolist(), False)
        spend("a joint probability", seconds)
        weight = self._product(factors)[tuple(-1 - count for count in fixed)]
        return -math.inf if weight < FLOOR * 1e20 else math.log(weight / self._constant) + scale

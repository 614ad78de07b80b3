"""The decomposition of a GI/G/1-type chain into upper and lower classes (Riska, Smirni and Ciardo).

An upper class climbs one level at a time and a lower class descends one level at a time. The chain can
pass from an upper class into a lower one at any level, but back only through the boundary.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import EllipsisType

import numpy as np

from analytic._arrays import Array, Indices, tail_sums
from analytic._solution import SolverError
from analytic.markov._distribution import TOO_DEEP, LevelDistribution, power_sum
from analytic.markov._finite import occupancy, stationary
from analytic.markov._fundamental import first_passage, horner, rate_matrix
from scenarios import InputError

Phases = Indices

WORST_ERROR = 1e-3
"""The relative error beyond which a result is withheld."""


@dataclass(frozen=True)
class Blocks:
    """The rates of a chain with bounded jumps. No diagonal of a generator is among them."""

    boundary: Array
    """Within level 0."""
    entries: Array
    """From level 0 to levels 1, 2, …."""
    down: Array
    """From phase to phase, 1, 2, … levels down."""
    local: Array
    up: Array
    """From phase to phase, 1, 2, … levels up."""
    floors: Array
    """From levels 1, 2, … to level 0: one for each of `down`, in place of the jumps that do not fit."""
    crashes: Array
    """From every level to level 0."""


def decompose(
    blocks: Blocks, upper: Sequence[Phases], lower: Sequence[Phases], shown: int | None = None
) -> LevelDistribution:
    """The stationary distribution of a stable chain, given the phases of each class.

    Each class is solved per unit of time in each boundary state, which is the paper's scaling by the gate.
    """
    parts = _Parts(blocks)
    for phases in lower:
        parts.add_lower(phases)
    for phases in upper:
        parts.add_upper(phases, np.concatenate([*lower, np.zeros(0, dtype=int)]))
    # The finite chain of Section 3.5 couples them: the stochastic complement of the boundary.
    weights = boundary_weights(blocks.boundary + parts.returns())
    levels = LevelDistribution(
        weights,
        weights @ parts.seeds,
        parts.kernel,
        len(blocks.local) if shown is None else shown,
        parts.noise,
    )
    if not levels.relative_error < WORST_ERROR:
        raise SolverError(f"{TOO_DEEP}: round-off would leave under three digits")
    return levels


def boundary_weights(complement: Array) -> Array:
    """The stationary vector of the chain watched only on its boundary."""
    try:
        return stationary(complement)
    except ValueError:
        raise InputError(
            "the chain is reducible, as no path joins some of its boundary states; add rates between them"
        ) from None


class _Parts:
    """The terms of π(n) = s(n) + Σⱼ π(n − j)·K(j), class by class. s has a row for each boundary state."""

    def __init__(self, blocks: Blocks) -> None:
        self._blocks = blocks
        self._g = np.zeros_like(blocks.local)
        self._stay = np.zeros_like(blocks.local)
        """(−S⁽⁰⁾)⁻¹ of the lower classes: the time at a level before the chain is below it."""
        self._exits = blocks.floors[0].copy()
        """The flow into the boundary per unit of time at level 1; for upper phases, from all levels."""
        self.seeds, self.kernel = np.zeros_like(blocks.entries), np.zeros_like(blocks.up)
        self.noise = 0.0
        """How far any G or R is from conserving probability."""

    def returns(self) -> Array:
        """The rates from one boundary state to another by way of the levels."""
        return self.seeds[0] @ self._exits

    def add_lower(self, phases: Phases) -> None:
        """Section 3.3 for what enters from the boundary: Ramaswami's recursion."""
        blocks, own = self._blocks, _part(phases, phases)
        rates = np.concatenate([blocks.down[:1], [blocks.local], blocks.up])[own]
        g = first_passage(rates, np.zeros(len(phases)))
        self.noise = max(self.noise, float(np.abs(1 - g.sum(axis=1)).max()))
        g = g / g.sum(axis=1, keepdims=True)
        sums = horner(rates[1:], g)  # S⁽ʲ⁾ = Σₗ F⁽ˡ⁾·G^(l − j)
        self._g[own], self._stay[own] = g, occupancy(sums[0], rates[0].sum(axis=1))
        self.kernel[own] = sums[1:] @ self._stay[own]
        self.seeds[:, :, phases] = horner(blocks.entries[:, :, phases], g) @ self._stay[own]

    def add_upper(self, phases: Phases, lower: Phases) -> None:
        """Section 3.2: π(n) = π(1)·R^(n − 1), with all that leaves the class rerouted to the gate."""
        blocks, own, across = self._blocks, _part(phases, phases), _part(phases, lower)
        moves = np.concatenate([blocks.down[::-1], [blocks.local], blocks.up])
        drop = len(blocks.down)
        leaks = blocks.crashes[phases].sum(axis=1) + moves[across].sum(axis=(0, 2))
        rates = moves[drop + 1 :: -1][own]
        r = rate_matrix(rates, leaks)
        r_sum = power_sum(r, np.eye(len(phases)))

        # The chain watched at level 1: what comes back from above, and what never does.
        too_far = tail_sums(rates[2:].sum(axis=2))[:, :, None]
        back = r @ _series(r, rates[2:])
        lost = r @ (r_sum @ leaks + _series(r, too_far[1:])[:, 0])
        climbs = rates[0].sum(axis=1)
        gap = np.abs(back.sum(axis=1) + lost - climbs) / np.where(climbs > 0, climbs, np.inf)
        self.noise = max(self.noise, float(gap.max()))
        first = blocks.entries[0][:, phases] @ occupancy(rates[1] + back, leaks + too_far[0, :, 0] + lost)

        self.seeds[0][:, phases], self.kernel[0][own] = first, r
        self._exits[phases] = _series(r, blocks.floors[:, phases]) + r_sum @ blocks.crashes[phases]
        if len(lower):
            self._feed_lower(phases, lower, r)

    def _feed_lower(self, phases: Phases, lower: Phases, r: Array) -> None:
        """The correcting vectors γ of the pseudo-stochastic complement, as they enter Ramaswami's sums.

        The paper truncates the sum over the upper levels. Here it is Σₖ Rᵏ·C·Gᵏ, to round-off.
        """
        blocks, across = self._blocks, _part(phases, lower)
        g, stay = self._g[_part(lower, lower)], self._stay[_part(lower, lower)]
        sums = horner(np.concatenate([[blocks.local], blocks.up])[across], g)
        from_above = power_sum(r, sums[0] + r @ _series(r, blocks.down[across]), g) @ stay
        self.kernel[across] = sums[1:] @ stay
        self.kernel[0][across] += r @ from_above
        self.seeds[0][:, lower] += self.seeds[0][:, phases] @ from_above


def _series(r: Array, terms: Array) -> Array:
    """Σₖ Rᵏ·terms[k]."""
    total = np.zeros(terms.shape[1:])
    for term in terms[::-1]:
        total = term + r @ total
    return total


def _part(rows: Phases, columns: Phases) -> tuple[EllipsisType, Phases, Phases]:
    """The index of some rows and columns, in one block or in each of a list."""
    return ..., rows[:, None], columns

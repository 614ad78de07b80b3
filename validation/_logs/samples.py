"""Tests of a sample of durations, each of which may have been rounded. They give bounds on p-values."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from validation._logs.laws import Law
from validation._logs.log import Floats

FEWEST = 30
_SHARES = (1e-12, 0.001, 0.01, 0.04, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99)
"""Of a sample, counted from either end. Those above a half show that the other end has too few values."""
_BLOCK, _STRETCHES = 30, 10


class MeanTest(NamedTuple):
    chance: float
    error: float
    """The standard error, over the mean."""
    shift: float
    """How far off the mean is, over the mean."""


def mean_test(values: Floats, law: Law, allowance: float) -> MeanTest:
    """The few longest values are capped, here and in the law, so that no heavy tail can spoil the test.

    The mean is held against a gamma law with its first three moments, which is exact for gamma times.
    """
    count = len(values)
    cap = max(float(law.quantile(max(1 - 10 / count, 0.9))), 3 * law.duration.mean)
    mean, variance, third = law.capped_moments(cap)
    error = math.sqrt(variance / count) + 1e-12 * mean
    shift = float(np.minimum(values, cap).mean()) - mean
    z = max(abs(shift) - allowance - 1e-5 * math.sqrt(variance), 0) / error
    skew = math.copysign(1, shift) * third / error**3 / count**2
    tail = special.gammaincc(4 / skew**2, 4 / skew**2 + 2 * z / skew) if skew > 1e-4 else special.ndtr(-z)
    return MeanTest(min(2 * float(tail), 1.0), error / mean, shift / mean)


class ShapeTest(NamedTuple):
    chance: float
    parts: int
    is_short: bool
    """Whether too many values are at most `time`; otherwise too many are at least that."""
    time: float
    many: int
    share: float
    """What the law gives for them."""


def shape_test(values: Floats, slack: Floats, law: Law) -> ShapeTest:
    """Hold some order statistics, from the least to the greatest, against their exact beta laws."""
    count = len(values)
    ranks = np.unique(np.ceil(count * np.array(_SHARES)).astype(int))
    slack = slack + 1e-9 * np.abs(values)
    low, high = np.sort(values + slack)[ranks - 1], np.sort(values - slack)[count - ranks]
    shares = np.concatenate([law.up_to(low), law.at_least(high)])
    both = np.tile(ranks, 2)
    chances = special.betainc(both, count - both + 1, np.clip(shares, 0, 1))
    worst = int(np.lexsort((shares - both / count, chances))[0])
    time, chance = float(np.append(low, high)[worst]), min(float(chances[worst]) * len(both), 1.0)
    return ShapeTest(chance, len(both), worst < len(ranks), time, int(both[worst]), float(shares[worst]))


class Scores(NamedTuple):
    """A sample's ranks with mean 0 and variance 1, so that the tests of it hold for every law."""

    values: Floats
    allowance: float
    """The correlation that comes from two durations sharing one rounded time."""

    @classmethod
    def of(cls, values: Floats, slack: float) -> "Scores | None":
        """None if the sample is too short, or nearly all alike."""
        order = np.argsort(values)
        ordered, scores = values[order], np.empty(len(values))
        below, through = (
            ordered.searchsorted(ordered - slack / 2),
            ordered.searchsorted(ordered + slack / 2, "right"),
        )
        scores[order] = below + through
        if len(values) < FEWEST or np.ptp(values) <= 3 * slack or not scores.std():
            return None
        scores = (scores - scores.mean()) / scores.std()
        if len(values) < FEWEST * np.mean((scores * scores) ** 2) ** 2:
            return None
        return cls(scores, 2 * float((through - below).mean() / len(values)) ** 2)

    def correlation(self, lag: int) -> float:
        return float(self.values[lag:] @ self.values[:-lag]) / len(self.values)

    def chance_of(self, correlation: float) -> float:
        z = max(abs(correlation) - self.allowance - 1 / len(self.values), 0) * math.sqrt(len(self.values))
        return 2 * float(special.ndtr(-z))

    def chance_of_drift(self) -> float:
        """That the means of short blocks, or of long stretches, differ as much as they do."""
        chances = []
        for size in (_BLOCK, len(self.values) // _STRETCHES):
            blocks = len(self.values) // size
            means = self.values[: blocks * size].reshape(blocks, size).mean(axis=1)
            spread = size * blocks * means.var() / (1 + 2 * self.allowance)
            chances.append(float(special.chdtrc(blocks - 1, spread)) if blocks > 1 else 1.0)
        return min(2 * min(chances), 1.0)


def chance_of_count(fewest: int, most: int, trials: int, share: float) -> float:
    """Two-sided, for a binomial count that is only known to lie between two numbers."""
    above = special.bdtrc(fewest - 1, trials, share) if fewest else 1.0
    return min(2 * float(min(above, special.bdtr(min(most, trials), trials, share))), 1.0)


def in_order_of(times: Floats) -> np.ndarray:
    """Ties are shuffled, as the log's own order among them would put the shorter service first."""
    return np.lexsort((np.random.default_rng(0).random(len(times)), times))


def means_over_time(values: Floats, parts: int = 20) -> list[float]:
    return [float(part.mean()) for part in np.array_split(values, min(parts, len(values)))]

"""Durations that are given phase by phase."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from scenarios._base import limits
from scenarios._base.arrays import reachable
from scenarios._model.durations.base import Duration, Phases, WithSpread, rising_moment
from scenarios._model.fields import Folded, Matrix, Positive, Probabilities


class Hyperexponential(WithSpread):
    """A mixture of exponentials: `probs` and `rates`, or two with balanced means from `mean` and `scv`."""

    kind: Annotated[Literal["hyperexponential"], Folded] = "hyperexponential"
    given_probs: Probabilities | None = Field(None, alias="probs")
    given_rates: tuple[Positive, ...] | None = Field(None, alias="rates")

    def _faults(self) -> list[str]:
        if self.given_probs is None and self.given_rates is None:
            return super()._faults() or (["scv must be 1 or more; try kind 'gamma'"] if self.scv < 1 else [])
        if self.given_mean or self.given_rate or self.given_scv or self.given_sd:
            return ["give probs and rates, or mean and scv, not both"]
        if len(self.given_probs or ()) != len(self.given_rates or ()):
            return ["give probs and rates of the same length"]
        return []

    @property
    def probs(self) -> tuple[float, ...]:
        if self.given_probs:
            return self.given_probs
        first = (1 + math.sqrt((self.scv - 1) / (self.scv + 1))) / 2
        return first, 1 - first

    @property
    def rates(self) -> tuple[float, ...]:
        return self.given_rates or tuple(2 * p / self.mean for p in self.probs)

    @property
    def mean(self) -> float:
        return self.moment(1) if self.given_probs else super().mean

    @property
    def scv(self) -> float:
        return self.moment(2) / self.mean**2 - 1 if self.given_probs else super().scv

    def moment(self, k: int) -> float:
        branches = zip(self.probs, self.rates, strict=True)
        return sum(p * rising_moment(1 / rate, 1.0, k) for p, rate in branches if p)

    def phase_type(self) -> Phases:
        return np.array(self.probs), -np.diag(self.rates)


class PhaseType(Duration):
    """The time until a Markov chain leaves its transient states."""

    kind: Annotated[Literal["phase_type"], Folded] = "phase_type"
    initial: Probabilities
    generator: Matrix
    """The rates among the transient states; what a row lacks to sum to 0 is its rate of leaving."""

    @model_validator(mode="after")
    def _check_generator(self) -> Self:
        size = len(self.initial)
        if len(self.generator) != size or any(len(row) != size for row in self.generator):
            raise ValueError(f"generator must be {size} by {size}, to match initial")
        for i, row in enumerate(self.generator):
            if not limits.SMALLEST <= -row[i] <= limits.LARGEST or min(row[:i] + row[i + 1 :] + (0,)) < 0:
                raise ValueError(
                    f"generator row {i + 1} needs a negative diagonal and no other negative rate"
                )
            if math.fsum(row) > limits.ROUND_OFF * -row[i]:
                raise ValueError(f"generator row {i + 1} sums to {math.fsum(row):g}; make it 0 or less")
        rates = self.phase_type()[1]
        leads = rates > -1e-13 * rates.diagonal()[:, None]
        ends = reachable(leads.T, rates.sum(axis=1) < 1e-13 * rates.diagonal())
        if not ends.all():
            raise ValueError(f"the time never ends from phase {ends.argmin() + 1}; let a row sum to below 0")
        if np.linalg.cond(rates / rates.diagonal()[:, None], 1) > 1e15:
            raise ValueError("the time as good as never ends; raise the rates of leaving")
        return self

    def moment(self, k: int) -> float:
        vector, rates = self.phase_type()
        moment = 1.0
        for i in range(1, k + 1):
            vector = np.linalg.solve(-rates.T, vector / vector.sum())
            moment *= i * float(vector.sum())
        return moment

    def phase_type(self) -> Phases:
        rates = np.array(self.generator)
        return np.array(self.initial), rates - np.diag(np.maximum(rates.sum(axis=1), 0))

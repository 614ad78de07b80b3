"""What every duration has, and the two ways each to give a mean and a spread."""

import math
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from scenarios._base.arrays import Array
from scenarios._model.fields import Model, Positive

Phases = tuple[Array, Array]


class Duration(Model):
    """A random length of time. Every kind has `mean`, `rate`, `scv` and `moment(k)`."""

    def moment(self, k: int) -> float:
        """E[T^k], which is infinite if it diverges or is beyond the range of a float."""
        raise NotImplementedError

    @property
    def mean(self) -> float:
        return self.moment(1)

    @property
    def rate(self) -> float:
        return 1 / self.mean

    @property
    def scv(self) -> float:
        """The variance over the square of the mean."""
        return max(self.moment(2) / self.mean**2 - 1, 0.0)

    @property
    def is_exponential(self) -> bool:
        """Whether this is an exponential time under any name, such as a gamma with an scv of 1."""
        phases = self.phase_type()
        return phases is not None and bool(np.ptp(phases[1].sum(axis=1)) <= 1e-12 * self.rate)

    def phase_type(self) -> Phases | None:
        """The initial vector and sub-generator, if the time is exactly of phase type. Never a fit."""
        return None


class WithMean(Duration):
    given_mean: Positive | None = Field(None, alias="mean")
    """The mean of the whole duration."""
    given_rate: Positive | None = Field(None, alias="rate")
    """1/mean, in place of the mean."""

    @property
    def mean(self) -> float:
        return self.given_mean or 1 / self.rate

    @property
    def rate(self) -> float:
        return self.given_rate or 1 / self.mean

    @model_validator(mode="after")
    def _check_fields(self) -> Self:
        if faults := self._faults():
            raise ValueError("; ".join(faults))
        return self

    def _faults(self) -> list[str]:
        return one_of(mean=self.given_mean, rate=self.given_rate)


class WithSpread(WithMean):
    given_scv: Positive | None = Field(None, alias="scv")
    """The variance over the square of the mean, of the duration itself."""
    given_sd: Positive | None = Field(None, alias="sd")
    """The standard deviation, in place of the scv."""

    @property
    def scv(self) -> float:
        return self.given_scv or ((self.given_sd or 0.0) / self.mean) ** 2

    def _faults(self) -> list[str]:
        faults = super()._faults() + one_of(scv=self.given_scv, sd=self.given_sd)
        if not faults and not 1e-8 <= self.scv <= 1e6:
            return [f"an scv of {self.scv:g} is outside 1e-8 to 1e6; for no spread use kind 'deterministic'"]
        return faults


def one_of(**fields: float | None) -> list[str]:
    given = sum(value is not None for value in fields.values())
    return [] if given == 1 else [f"give {' or '.join(fields)}" + (", not both" if given else "")]


def power(base: float, k: int) -> float:
    """base^k, infinite where `**` would raise OverflowError."""
    return math.prod([base] * k, start=1.0)


def rising_moment(mean: float, scv: float, k: int) -> float:
    """The k-th moment of a gamma time: Π mean·(1 + i·scv) over i < k."""
    return math.prod((mean * (1 + i * scv) for i in range(k)), start=1.0)

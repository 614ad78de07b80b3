"""The distributions of service, repair and other times."""

import math
import os
import sys
from collections.abc import Mapping
from contextvars import ContextVar
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from scenarios import _limits
from scenarios._errors import shown, suggest
from scenarios._fields import (
    Folded,
    Matrix,
    Model,
    NonNegative,
    Number,
    Positive,
    Probabilities,
    Whole,
    fold,
)

Phases = tuple[NDArray[np.float64], NDArray[np.float64]]

scenario_folder: ContextVar[Path] = ContextVar("scenario_folder")
data_file_sizes: ContextVar[list[int]] = ContextVar("data_file_sizes")
"""The running total of the bytes that the scenario being read has taken from data files."""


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


class _WithMean(Duration):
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
        return _one_of(mean=self.given_mean, rate=self.given_rate)


class _WithSpread(_WithMean):
    given_scv: Positive | None = Field(None, alias="scv")
    """The variance over the square of the mean, of the duration itself."""
    given_sd: Positive | None = Field(None, alias="sd")
    """The standard deviation, in place of the scv."""

    @property
    def scv(self) -> float:
        return self.given_scv or ((self.given_sd or 0.0) / self.mean) ** 2

    def _faults(self) -> list[str]:
        faults = super()._faults() + _one_of(scv=self.given_scv, sd=self.given_sd)
        if not faults and not 1e-8 <= self.scv <= 1e6:
            return [f"an scv of {self.scv:g} is outside 1e-8 to 1e6; for no spread use kind 'deterministic'"]
        return faults


def _one_of(**fields: float | None) -> list[str]:
    given = sum(value is not None for value in fields.values())
    return [] if given == 1 else [f"give {' or '.join(fields)}" + (", not both" if given else "")]


def _power(base: float, k: int) -> float:
    """base^k, infinite where `**` would raise OverflowError."""
    return math.prod([base] * k, start=1.0)


def _exp(power: float) -> float:
    return math.exp(power) if power < math.log(sys.float_info.max) else math.inf


def _rising_moment(mean: float, scv: float, k: int) -> float:
    """The k-th moment of a gamma time: Π mean·(1 + i·scv) over i < k."""
    return math.prod((mean * (1 + i * scv) for i in range(k)), start=1.0)


def _erlang_phases(phases: int, mean: float) -> Phases:
    return np.eye(phases)[0], (np.eye(phases, k=1) - np.eye(phases)) * phases / mean


class Exponential(_WithMean):
    kind: Annotated[Literal["exponential"], Folded] = "exponential"

    def moment(self, k: int) -> float:
        return _rising_moment(self.mean, 1.0, k)

    @property
    def is_exponential(self) -> bool:
        return True

    def phase_type(self) -> Phases:
        return _erlang_phases(1, self.mean)


class Deterministic(_WithMean):
    kind: Annotated[Literal["deterministic"], Folded] = "deterministic"

    def moment(self, k: int) -> float:
        return _power(self.mean, k)


class Erlang(_WithMean):
    kind: Annotated[Literal["erlang"], Folded] = "erlang"
    phases: Annotated[int, Field(strict=True, ge=1, le=_limits.PHASES), Whole]

    def moment(self, k: int) -> float:
        return _rising_moment(self.mean, 1 / self.phases, k)

    def phase_type(self) -> Phases:
        return _erlang_phases(self.phases, self.mean)


class Gamma(_WithSpread):
    kind: Annotated[Literal["gamma"], Folded] = "gamma"

    @property
    def shape(self) -> float:
        return 1 / self.scv

    @property
    def scale(self) -> float:
        return self.mean * self.scv

    def moment(self, k: int) -> float:
        return _rising_moment(self.mean, self.scv, k)

    def phase_type(self) -> Phases | None:
        phases = round(self.shape)
        whole = math.isclose(self.shape, phases, rel_tol=1e-12) and phases <= _limits.PHASES
        return _erlang_phases(phases, self.mean) if whole else None


class Lognormal(_WithSpread):
    kind: Annotated[Literal["lognormal"], Folded] = "lognormal"

    @property
    def log_sd(self) -> float:
        return math.sqrt(math.log1p(self.scv))

    @property
    def log_mean(self) -> float:
        return math.log(self.mean) - self.log_sd**2 / 2

    def moment(self, k: int) -> float:
        return math.prod((self.mean * _power(1 + self.scv, i) for i in range(k)), start=1.0)


class Weibull(_WithSpread):
    kind: Annotated[Literal["weibull"], Folded] = "weibull"

    @property
    def shape(self) -> float:
        return _weibull_shape(self.scv)

    @property
    def scale(self) -> float:
        return self.mean / math.gamma(1 + 1 / self.shape)

    def moment(self, k: int) -> float:
        return _exp(k * math.log(self.scale) + math.lgamma(1 + k / self.shape))

    def phase_type(self) -> Phases | None:
        return _erlang_phases(1, self.mean) if math.isclose(self.scv, 1, rel_tol=1e-12) else None


@lru_cache
def _weibull_shape(scv: float) -> float:
    from scipy.optimize import brentq

    def excess(inverse: float) -> float:
        return math.lgamma(1 + 2 * inverse) - 2 * math.lgamma(1 + inverse) - math.log1p(scv)

    return 1 / brentq(excess, 1e-6, 50, xtol=1e-16)


class Uniform(Duration):
    kind: Annotated[Literal["uniform"], Folded] = "uniform"
    low: NonNegative
    high: Positive

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.low >= self.high:
            raise ValueError("low must be below high; for a fixed time use kind 'deterministic'")
        return self

    def moment(self, k: int) -> float:
        return _power(self.high, k) * sum((self.low / self.high) ** i for i in range(k + 1)) / (k + 1)

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    @property
    def scv(self) -> float:
        return ((self.high - self.low) / self.mean) ** 2 / 12


class Pareto(_WithMean):
    """P(T > t) = (minimum / t)^shape for t above the minimum."""

    kind: Annotated[Literal["pareto"], Folded] = "pareto"
    shape: Annotated[Number, Field(gt=1, le=1e6)]
    """The tail index: moments of this order and above are infinite."""

    @property
    def minimum(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def moment(self, k: int) -> float:
        return self.shape * _power(self.minimum, k) / (self.shape - k) if k < self.shape else math.inf


class Hyperexponential(_WithSpread):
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
        return sum(p * _rising_moment(1 / rate, 1.0, k) for p, rate in branches if p)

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
            if not _limits.SMALLEST <= -row[i] <= _limits.LARGEST or min(row[:i] + row[i + 1 :] + (0,)) < 0:
                raise ValueError(
                    f"generator row {i + 1} needs a negative diagonal and no other negative rate"
                )
            if math.fsum(row) > _limits.ROUND_OFF * -row[i]:
                raise ValueError(f"generator row {i + 1} sums to {math.fsum(row):g}; make it 0 or less")
        rates = self.phase_type()[1]
        ends = rates.sum(axis=1) < 1e-13 * rates.diagonal()
        leads = rates > -1e-13 * rates.diagonal()[:, None]
        while (more := ~ends & leads[:, ends].any(axis=1)).any():
            ends |= more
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


class Empirical(Duration):
    """Each of `values` with equal probability. `file` and `column` read them from a CSV or text file."""

    kind: Annotated[Literal["empirical"], Folded] = "empirical"
    values: Annotated[tuple[NonNegative, ...], Field(min_length=1, max_length=_limits.VALUES, fail_fast=True)]

    @model_validator(mode="before")
    @classmethod
    def _read_file(cls, table: Any) -> Any:
        if not isinstance(table, Mapping) or "file" not in map(fold, table):
            return table
        from scenarios._table import read_column

        table = {fold(key): value for key, value in table.items()}
        file, column = table.pop("file"), table.pop("column", None)
        if "values" in table:
            raise ValueError("give values or file, not both")
        if not isinstance(file, str | Path) or type(column) not in (str, int, type(None)):
            raise ValueError("file must be a path in quotes, and column a name or a number from 1")
        return table | {"values": read_column(_data_file(file), column)}

    @field_validator("values")
    @classmethod
    def _check_positive(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if not any(values):
            raise ValueError("every value is 0; give at least one positive time")
        return values

    def moment(self, k: int) -> float:
        values = np.array(self.values)
        largest = float(values.max())
        if abs(k * math.log10(largest)) < 290:
            return float(np.mean(values**k))
        return float(np.mean((values / largest) ** k)) * _power(largest, k)


def _data_file(file: str | Path) -> Path:
    """Find the file, and count it towards the scenario's limit."""
    path = scenario_folder.get(Path()) / file
    if not os.path.exists(path):  # noqa: PTH110 (Path raises on a long name)
        path = scenario_folder.get(Path()) / str(file).replace("\\", "/")  # as written on Windows
    if os.path.isfile(path):  # noqa: PTH113
        totals = data_file_sizes.get([])
        totals.append(sum(totals[-1:]) + min(path.stat().st_size, _limits.FILE_BYTES))
        if totals[-1] > _limits.DATA_BYTES:
            raise ValueError(f"the data files together pass the limit of {_limits.DATA_BYTES // 10**6} MB")
    return path


KINDS: dict[str, type[Duration]] = {
    kind.model_fields["kind"].default: kind
    for kind in (
        *(Exponential, Deterministic, Erlang, Gamma, Lognormal, Weibull),
        *(Uniform, Pareto, Hyperexponential, PhaseType, Empirical),
    )
}


def kind_of(table: Any) -> Any:
    fields = table.items() if isinstance(table, Mapping) else table
    return next((fold(value) for key, value in fields if fold(key) == "kind"), "exponential")


def _check_table(table: Any) -> Any:
    if isinstance(table, int | float) and not isinstance(table, bool):
        raise ValueError(
            "a bare number could be a rate or a mean; "
            f"write {{ rate = {shown(table)} }} or {{ mean = {shown(table)} }}"
        )
    if not isinstance(table, Mapping | Duration):
        raise ValueError("write a duration as a table, such as { rate = 2.0 }")
    if not isinstance(kind := kind_of(table), str) or kind not in KINDS:
        raise ValueError(
            f"unknown kind {shown(kind)}; {suggest(kind if isinstance(kind, str) else '', KINDS)}"
        )
    return table


AnyDuration = Annotated[
    Annotated[Exponential, Tag("exponential")]
    | Annotated[Deterministic, Tag("deterministic")]
    | Annotated[Erlang, Tag("erlang")]
    | Annotated[Gamma, Tag("gamma")]
    | Annotated[Lognormal, Tag("lognormal")]
    | Annotated[Weibull, Tag("weibull")]
    | Annotated[Uniform, Tag("uniform")]
    | Annotated[Pareto, Tag("pareto")]
    | Annotated[Hyperexponential, Tag("hyperexponential")]
    | Annotated[PhaseType, Tag("phase_type")]
    | Annotated[Empirical, Tag("empirical")],
    Discriminator(kind_of),
    BeforeValidator(_check_table),
]

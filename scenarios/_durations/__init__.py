"""The distributions of service, repair and other times."""

from scenarios._durations._base import Duration, Phases
from scenarios._durations._empirical import Empirical, data_file_sizes, scenario_folder
from scenarios._durations._families import (
    Deterministic,
    Erlang,
    Exponential,
    Gamma,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from scenarios._durations._kinds import KINDS, AnyDuration, kind_of
from scenarios._durations._phases import Hyperexponential, PhaseType

__all__ = [
    "KINDS",
    "AnyDuration",
    "Deterministic",
    "Duration",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Lognormal",
    "Pareto",
    "PhaseType",
    "Phases",
    "Uniform",
    "Weibull",
    "data_file_sizes",
    "kind_of",
    "scenario_folder",
]

"""The public names, which the package imports when one of them is first used."""

from validation._compare import compare
from validation._results import Check, ClaimCheck, Point, Report, Sweep, Validation
from validation._sources import SimulatorError
from validation._sweep import sweep
from validation._validate import assert_agrees, validate

__all__ = [
    "Check",
    "ClaimCheck",
    "Point",
    "Report",
    "SimulatorError",
    "Sweep",
    "Validation",
    "assert_agrees",
    "compare",
    "sweep",
    "validate",
]

"""Verdicts: the solvers held against the simulators, and either against yours."""

from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from validation._api import (
        Check,
        ClaimCheck,
        Point,
        Report,
        SimulatorError,
        Sweep,
        Validation,
        assert_agrees,
        compare,
        sweep,
        validate,
    )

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


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line and pytest start quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'validation' has no attribute '{name}'")
    _refuse_shadows()
    return getattr(import_module("validation._api"), name)


def __dir__() -> list[str]:
    return __all__


def _refuse_shadows() -> None:
    for package in ("scenarios", "analytic", "sim"):
        spec = find_spec(package)
        ours = Path(__file__).parent.parent / package / "__init__.py"
        if spec and spec.origin and not ours.samefile(spec.origin):
            raise ImportError(f"{spec.origin} shadows queuecheck's package '{package}'; rename it")

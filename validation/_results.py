"""What validating returns. The fields of these classes are also the JSON format."""

import html
import json
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from scenarios._output import PathLike, writing
from scenarios._results import Result

Verdict = Literal["disagree", "inconclusive", "approximate", "agree", "skipped"]
_WORST_FIRST: tuple[Verdict, ...] = ("disagree", "inconclusive", "approximate", "agree", "skipped")


def worst(verdicts: Iterable[str]) -> Verdict:
    found = set(verdicts)
    return next((verdict for verdict in _WORST_FIRST if verdict in found), "skipped")


@dataclass(frozen=True, kw_only=True)
class Check:
    """One metric from one engine, set against a value. A number that is unknown is None."""

    metric: str
    engine: str
    against: str = "analytic"
    """Where the value comes from: "analytic", another engine or "baseline"."""
    analytic: float | None = None
    """The value that the estimate is held against."""
    exact: bool = False
    method: str = ""
    estimate: float | None = None
    low: float | None = None
    high: float | None = None
    std_error: float | None = None
    margin: float | None = None
    verdict: Verdict
    reason: str | None = None
    """Why the check is inconclusive or skipped."""
    reliable: bool = False
    """Whether the run was long enough for its standard error to be trusted."""
    events: int = 0
    """The length of the run that the estimate comes from."""
    events_needed: int | None = None
    """About the `max_events` that would settle an inconclusive check."""
    assumption: str | None = None
    """The assumption of the system's formula that fails here."""
    formula: float | None = None
    """What that formula gives."""
    formula_error: float | None = None
    """(formula − truth) / truth, where the truth is the exact value if there is one, or else the estimate."""
    formula_error_low: float | None = None
    formula_error_high: float | None = None


@dataclass(frozen=True, kw_only=True)
class ClaimCheck:
    """A number from elsewhere, and what became of it."""

    metric: str
    value: float
    within: float
    source: str
    expect: Literal["confirmed", "refuted"]
    verdict: Literal["confirmed", "refuted", "inconclusive"]
    actual: float | None
    """The exact value, or else the estimate."""
    reason: str | None = None

    @property
    def _outcome(self) -> Verdict:
        if self.verdict == "inconclusive":
            return "inconclusive"
        return "skipped" if self.verdict == self.expect else "disagree"


@dataclass(frozen=True, kw_only=True)
class Report:
    """All that was found for one scenario."""

    scenario: str
    title: str = ""
    verdict: Verdict | Literal["unstable"]
    """The worst verdict of a check. A claim that came out otherwise than expected counts as `disagree`."""
    seed: int
    tolerance: float
    confidence: float
    checks: tuple[Check, ...] = ()
    """Each engine against the analytic values."""
    cross_checks: tuple[Check, ...] = ()
    """One engine against another where there is no exact value, and everything against a baseline."""
    claims: tuple[ClaimCheck, ...] = ()
    notes: tuple[str, ...] = ()
    events: dict[str, int] = field(default_factory=dict)
    """What each engine spent in all its runs."""
    inputs: dict[str, Any] = field(default_factory=dict)
    """The scenario as it was run, options included, for `scenarios.from_dict`."""

    def _rows(self) -> list[dict[str, Any]]:
        return [asdict(check) for check in self.checks + self.cross_checks]


@dataclass(frozen=True, kw_only=True)
class Point(Report):
    """The report for one point of a sweep. Its verdict is `unstable` if it has no steady state."""

    values: dict[str, Any]


class _Judged(Result):
    @property
    def _reports(self) -> tuple[Report, ...]:
        raise NotImplementedError

    @property
    def verdict(self) -> Verdict:
        return worst(report.verdict for report in self._reports)

    @property
    def ok(self) -> bool:
        """Whether all is as expected: nothing disagrees and nothing is inconclusive."""
        return self.verdict not in ("disagree", "inconclusive")

    def __bool__(self) -> bool:
        """As `ok`, so that `assert validate(...)` can fail."""
        return self.ok

    def _fields(self) -> dict[str, Any]:
        return {"verdict": self.verdict} | asdict(self)  # type: ignore[call-overload]

    def save_html(self, path: PathLike) -> None:
        """Write one self-contained page."""
        from validation._html import page

        text = page(self)
        with writing(path) as file:
            file.write(text)

    def __repr__(self) -> str:
        from validation._terminal import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


@dataclass(frozen=True, repr=False)
class Validation(_Judged):
    """The reports of one or more scenarios."""

    scenarios: tuple[Report, ...]

    @property
    def _reports(self) -> tuple[Report, ...]:
        return self.scenarios

    def _rows(self) -> list[dict[str, Any]]:
        return [
            {"scenario": report.scenario} | row | {"scenario_verdict": report.verdict}
            for report in self.scenarios
            for row in report._rows()
        ]

    def save_baseline(self, path: PathLike) -> None:
        """Write these results, for a later `validate(..., baseline=path)`."""
        with writing(path) as file:
            json.dump(self.to_dict(), file, indent=1)

    def save_junit(self, path: PathLike) -> None:
        """Write JUnit XML: a suite for each scenario, and a test for each check and claim."""
        from validation._junit import junit

        with writing(path, binary=True) as file:
            file.write(junit(self))


@dataclass(frozen=True, repr=False)
class Sweep(_Judged):
    """The reports of a grid of variants of one scenario. The last path varies fastest."""

    scenario: str
    paths: tuple[str, ...]
    points: tuple[Point, ...]

    @property
    def _reports(self) -> tuple[Report, ...]:
        return self.points

    def _rows(self) -> list[dict[str, Any]]:
        return [
            point.values | row
            for point in self.points
            for row in point._rows() or [{"verdict": point.verdict, "reason": " ".join(point.notes)}]
        ]

    def save_plot(self, path: PathLike) -> None:
        """Draw the analytic line, the simulated band and the relative error, as PNG, SVG or PDF."""
        from validation._plots import save_sweep_plot

        save_sweep_plot(self, path)

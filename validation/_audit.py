"""Hold a log against a scenario, and say where it departs from it."""

import html
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from scenarios import load
from scenarios.internal import PathLike, Result, Source, with_run, writing
from validation._logs.findings import Audited

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Audit(Audited, Result):
    """The verdict on a log, its findings, and every check that was or could not be made."""

    @property
    def ok(self) -> bool:
        return self.verdict == "consistent"

    def __bool__(self) -> bool:
        """As `ok`, so that `assert audit(...)` can fail."""
        return self.ok

    def save_html(self, path: PathLike) -> None:
        """Write one self-contained page, with a plot for each finding."""
        from validation._reports.pages.audit import page

        text = page(self)
        with writing(path) as file:
            file.write(text)

    def _rows(self) -> list[dict[str, Any]]:
        return list(map(asdict, self.checks))

    def _fields(self) -> dict[str, Any]:
        findings = [
            {key: value for key, value in vars(one).items() if key[0] != "_"} for one in self.findings
        ]
        return vars(self) | {"findings": findings, "checks": self._rows()}

    def __repr__(self) -> str:
        from validation._reports.audit import show_audit
        from validation._reports.layout import plain_text

        return plain_text(show_audit(self))

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def audit(
    scenario: Source,
    log: "PathLike | pd.DataFrame | list[Any]",
    *,
    columns: Mapping[str, str] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    values: Mapping[str, Any] | None = None,
    confidence: float | None = None,
) -> Audit:
    """Check a log's rules row by row, its inputs against their laws, and its outputs against the solver.

    Args:
        scenario: A Scenario, the path of a file or the name of a bundled one.
        log: A file, a DataFrame or a list of records, with a row for each visit or for each event.
        columns: The header of each role whose header is not a usual one, as in `{"start": "Called in"}`.
        time_unit: The scenario's unit of time, "s", "min", "h" or "d", for a log with date-times or units.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2026 that do not show their order.
        values: Fields of the scenario to change, by path.
        confidence: The probability that a right log has no finding; by default that of `[run]`.

    Raises:
        InputError: The scenario or the log cannot be read.
    """
    from validation._logs.auditing import examine, plan_for
    from validation._logs.reading import read_log

    one = with_run(load(scenario, values), confidence=confidence)
    plan = plan_for(one)
    read = read_log(log, columns, time_unit, date_order, plan.expected)
    return Audit(**vars(examine(one, plan, read)))

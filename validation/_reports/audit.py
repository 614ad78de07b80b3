"""An audit in words and in the terminal."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from scenarios.internal import listed
from validation._logs.findings import AuditCheck, Audited
from validation._reports.layout import STYLES, text

MOST_FINDINGS = 30


class Passed(NamedTuple):
    """The checks of one kind that one place passed."""

    place: str
    kind: str
    text: str


def headline(audit: Audited) -> str:
    if count := len(audit.findings):
        return f"The log departs from the scenario in {count:,} way{'s' * (count > 1)}."
    if audit.verdict == "inconclusive":
        return "Nothing was found, but the log is too short, or shows too little, for that to say much."
    return "Nothing was found. Errors smaller than the sizes given with the checks could have gone unseen."


def subject(audit: Audited) -> str:
    runs = f" in {audit.replications:,} replications" * (audit.replications > 1)
    return f"{audit.log}: {audit.visits:,} visit{'s' * (audit.visits > 1)}{runs}"


def title(name: str) -> str:
    return name.replace("_", " ") if name.startswith(("service_", "arrivals_")) else name


def passed(audit: Audited) -> list[Passed]:
    groups: dict[tuple[str, str], list[AuditCheck]] = {}
    for check in audit.checks:
        if check.verdict == "consistent":
            groups.setdefault((check.place or "all", check.kind), []).append(check)
    rank = {place: i for i, place in enumerate(dict.fromkeys(place for place, _ in groups))}
    rows = [Passed(*key, ", ".join(dict.fromkeys(map(_with_size, own)))) for key, own in groups.items()]
    return sorted(rows, key=lambda row: rank[row.place])


def _with_size(check: AuditCheck) -> str:
    if check.visible is None:
        return check.name
    size = check.message.removeprefix("an error of ") if "%" in check.message else f"{check.visible:.2g}"
    return f"{title(check.name)}\u00a0±{size}"


def not_tested(audit: Audited) -> Iterator[str]:
    """A sentence for each reason."""
    reasons: dict[str, list[str]] = {}
    for check in audit.checks:
        if check.verdict == "untested":
            name = title(check.name) + (f" at {check.place}" if check.place else "")
            reasons.setdefault(check.message, []).append(name)
    return (f"{listed(names, 12)}: {reason}." for reason, names in reasons.items())


def _grid(*rows: tuple[Text, ...]) -> Table:
    table = Table.grid(padding=(0, 0, 0, 2), pad_edge=True)
    for _ in rows[0]:
        table.add_column(overflow="fold")
    for row in rows:
        table.add_row(*row)
    return table


def show_audit(audit: Audited) -> RenderableType:
    parts: list[RenderableType] = [text(f"{audit.scenario} against {subject(audit)}", "bold")]
    if shown := audit.findings[:MOST_FINDINGS]:
        parts += ["", _grid(*((text(one.kind, "bold red"), text(one.message)) for one in shown))]
        if more := len(audit.findings) - len(shown):
            parts.append(text(f"  and {more:,} more, which --json lists"))
    if rows := passed(audit):
        parts += ["", text("Passed, with the size of an error that would have shown:")]
        parts.append(
            _grid(*((text(row.place), text(row.kind, "green"), text(row.text)) for row in rows[:90]))
        )
    if reasons := list(not_tested(audit)):
        parts += ["", text("Not tested:"), _grid(*((text(reason),) for reason in reasons))]
    parts += ["", *(text(note, "dim") for note in audit.notes), ""]
    return Group(*parts, Text.assemble(text(audit.verdict, STYLES[audit.verdict]), f": {headline(audit)}"))

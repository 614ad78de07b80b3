"""Results as tables for the terminal."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from rich.console import Group, RenderableType
from rich.text import Text

from analytic import Solution
from scenarios.internal import Result, listed
from sim import Simulation
from validation._reports import words
from validation._reports.layout import STYLES, badge, lines, table, text
from validation._results import Check, Grid, Judged, Report, worst

_TROUBLE = "disagree", "inconclusive"
_MOST_LINES = 28


def show_solution(solution: Solution) -> RenderableType:
    has_formula = any(value.formula is not None for value in solution.values())
    headers = ["metric", "value", "exact", *["formula"] * has_formula, "error", "method"]
    rows, reasons = list[list[str | Text]](), dict[str, list[str]]()
    for name, value in solution.items():
        exact = text("yes", "green") if value.exact else text("no", "cyan")
        formula = [words.number(value.formula)] * has_formula
        error = words.number(value.error, 1) if value.error else ""
        rows.append([name, words.number(value.value, 8), exact, *formula, error, value.method])
        if value.reason:
            reasons.setdefault(value.reason, []).append(name)
    notes = [("cyan", f"{listed(names)}: {reason}") for reason, names in reasons.items()]
    notes += [("dim", note) for note in solution.notes if note.rstrip(".") not in reasons]
    return Group(text(solution.scenario, "bold"), table(headers, rows), *lines(notes))


def show_simulation(run: Simulation) -> RenderableType:
    rows = [
        [name, words.interval(found.value, found.low, found.high), words.number(found.std_error, 2)]
        for name, found in run.items()
    ]
    size = f"{run.events:,} events in {run.replications} replications took {run.seconds:.2g} s"
    notes = [("yellow", note) for note in run.notes] + [("dim", f"{size} ({run.engine}, seed {run.seed})")]
    shown = table(["metric", "95% interval", "standard error"], rows)
    return Group(text(run.scenario, "bold"), shown, *lines(notes))


def show_library(library: Result) -> RenderableType:
    shown = table(["name", "title"], ([row["name"], row["title"]] for row in library.to_dict()["scenarios"]))
    shown.columns[0].no_wrap = True
    return shown


def _check_rows(reports: Sequence[Report]) -> tuple[list[str], list[list[list[str | Text]]]]:
    """The headers that these reports need, and for each report a row per metric."""
    checks = [check for report in reports for check in report.checks]
    engines = sorted(
        {check.engine for check in checks} - {"none"}, key=lambda name: (name == "compiled", name)
    )
    has_formula = any(
        (check.formula is not None and check.exact) or words.is_approximation(check) for check in checks
    )
    has_error = any(check.formula_error is not None for check in checks)
    headers = ["metric", "analytic", *engines, *["formula"] * has_formula, *["formula's error"] * has_error]

    def row(own: list[Check], verdict: str) -> list[str | Text]:
        best = min(own, key=lambda c: (c.engine not in ("simpy", "compiled"), c.std_error or 0))
        estimates = {
            check.engine: text(
                words.estimate(check),
                STYLES[check.verdict] if check.reason or check.verdict == "disagree" else "",
            )
            for check in own
        }
        analytic = words.number(None if has_formula and not best.exact else best.analytic)
        if words.is_approximation(best):  # otherwise it is the formula, which has a column of its own
            analytic = f"≈{words.number(best.analytic, 4)}"
        cells: list[str | Text] = [best.metric, analytic]
        cells += [estimates.get(engine, "") for engine in engines]
        cells += [words.number(best.formula)] * has_formula + [words.formula_error(best)] * has_error
        return cells + [badge(verdict)] * bool(engines)

    tables = []
    for report in reports:
        by_metric: dict[str, list[Check]] = {}
        for check in report.checks + report.cross_checks:
            by_metric.setdefault(check.metric, []).append(check)
        tables.append(
            [
                row([c for c in own if c.against == "analytic"], worst(c.verdict for c in own))
                for own in by_metric.values()
            ]
        )
    return headers + ["verdict"] * bool(engines), tables


def show_report(report: Report) -> RenderableType:
    title = text(report.scenario, "bold") + text(f": {report.title}" if report.title else "")
    headers, (rows,) = _check_rows([report])
    notes = [(STYLES[verdict], sentence) for verdict, sentence in words.remarks(report)]
    for claim in report.claims:
        style = "" if claim.verdict == claim.expect else STYLES[claim._outcome]
        notes.append((style, f"Claim: {words.describe_claim(claim)}"))
    said = {check.assumption for check in report.checks}
    notes += [("dim", note) for note in report.notes if note.rstrip(".") not in said]
    return Group(title, table(headers, rows), *lines(notes), "")


def show_sweep(result: Grid) -> RenderableType:
    headers, tables = _check_rows(result.points)
    rows: list[list[str | Text]] = []
    places: dict[tuple[str, str], list[str]] = {}
    for point, own in zip(result.points, tables, strict=True):
        values = [words.setting(point.values[path]) for path in result.paths]
        blank: list[str | Text] = [""] * (len(headers) - 1)
        for i, row in enumerate(own or [[*blank, badge(point.verdict)]]):
            rows.append([*(value if i == 0 else "" for value in values), *row])
        unstable = [("unstable", note) for note in point.notes if point.verdict == "unstable"]
        overloaded = [check.metric for check in point.checks if check.metric.startswith("growth[")]
        unstable += [
            ("unstable", f"{name} is that of an overloaded node") for name in dict.fromkeys(overloaded)
        ]
        claims = [
            (claim._outcome, f"Claim: {words.describe_claim(claim)}")
            for claim in point.claims
            if claim.verdict != claim.expect
        ]
        for remark in [*words.remarks(point), *unstable, *claims]:
            places.setdefault(remark, []).append("/".join(values))
    remarks = [
        (STYLES[verdict], f"At {listed(at)}: {sentence}" if len(at) < len(tables) else sentence)
        for (verdict, sentence), at in places.items()
    ]
    grid = table([*result.paths, *headers], rows)
    return Group(text(result.scenario, "bold"), grid, *lines(remarks), "")


def _counted(checks: Iterable[Check]) -> str:
    counts = Counter(check.verdict for check in checks)
    return ", ".join(f"{count} {verdict}" for verdict, count in counts.most_common())


def show_line(report: Report, among: int) -> RenderableType | None:
    """One scenario of a suite. In a long suite, only those that need a look get a line."""
    if among > _MOST_LINES and report.verdict not in _TROUBLE:
        return None
    line = text(f"{report.verdict:14}", STYLES[report.verdict]) + text(f"{report.scenario:30} ", "bold")
    line += text(_tally([report]))
    line.no_wrap, line.overflow = True, "ignore"
    return line


def show_trouble(result: Judged) -> RenderableType:
    """The end of a suite: the metrics and claims that did not come out as expected, and the summary."""
    parts = []
    for report in result._reports:
        if report.verdict in _TROUBLE:
            names = {c.metric for c in report.checks + report.cross_checks if c.verdict in _TROUBLE}
            names |= {claim.metric for claim in report.claims if claim.verdict != claim.expect}
            checks, crossed = (
                tuple(check for check in some if check.metric in names)
                for some in (report.checks, report.cross_checks)
            )
            claims = tuple(claim for claim in report.claims if claim.metric in names)
            parts.append(show_report(replace(report, checks=checks, cross_checks=crossed, claims=claims)))
    return Group("", *parts, show_summary(result))


def _tally(reports: Sequence[Report]) -> str:
    tally = "checks: " + _counted(check for report in reports for check in report.checks)
    if crossed := _counted(check for report in reports for check in report.cross_checks):
        tally += f"; cross-checks: {crossed}"
    if claims := [claim for report in reports for claim in report.claims]:
        tally += (
            f"; claims: {sum(claim.verdict == claim.expect for claim in claims)} of {len(claims)} as expected"
        )
    return tally


def show_summary(result: Judged) -> RenderableType:
    """The last line: the verdict, and what it is made of."""
    reports = result._reports
    if all(check.engine == "none" for report in reports for check in report.checks):
        stable = sum(report.verdict != "unstable" for report in reports)
        return text(f"Solved {stable} of {len(reports)} points; no engine was run.")
    summary = _tally(reports)
    if len(reports) > 1 and not isinstance(result, Grid):
        summary = f"{len(reports)} scenarios; {summary}"
        if not result.ok:
            summary += "; see " + listed([one.scenario for one in reports if one.verdict == result.verdict])
    return Text.assemble((result.verdict, f"bold {STYLES[result.verdict]}"), text(f"  {summary}"))


def show_all(result: Judged) -> RenderableType:
    parts = [show_sweep(result)] if isinstance(result, Grid) else map(show_report, result._reports)
    return Group(*parts, show_summary(result))

"""One self-contained page for a validation or a sweep. The markup is in `templates`."""

import logging
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, TypeVar

from jinja2 import Environment, PackageLoader, StrictUndefined

from scenarios.internal import listed, printable
from validation._reports import words
from validation._reports.pages import svg
from validation._reports.pages.distribution import Distributions, distributions
from validation._reports.pages.repeat import Recipe, report_recipe, sweep_recipe
from validation._reports.panels import leading, legend, sweep_panels
from validation._results import WORST_FIRST, Check, ClaimCheck, Grid, Judged, Point, Report

T = TypeVar("T")

log = logging.getLogger("queuecheck")

# These keep a page light and quick to make. Where one cuts, the worst verdicts stay and the page says so.
_MOST_REPORTS = 100
_MOST_ROWS, _ROWS_IN_ALL = 120, 3000
_MOST_REMARKS = 20
_MOST_CHARTS = 12
_MOST_DISTRIBUTIONS = 6
_MOST_TOML, _TOML_IN_ALL = 200_000, 1_000_000

_MEANINGS = {
    "agree": "The interval holds the exact value and lies within the margin.",
    "approximate": "The formula is not exact here, and its error is measured. This is not a failure.",
    "inconclusive": "The run could not settle it. The reason is given below the table.",
    "disagree": "The interval excludes the value.",
    "skipped": "Nothing was judged: there is no analytic value, no simulation, or the event is too rare.",
}
_HEADLINES = {
    "agree": "Simulation agrees with every exact value.",
    "approximate": "Nothing disagrees, but some values are only approximate.",
    "inconclusive": "Nothing is shown to disagree, but not everything could be settled.",
    "skipped": "Nothing was judged by simulation.",
}


@dataclass(frozen=True)
class Excerpt:
    items: list[Any]
    total: int


@dataclass(frozen=True)
class Section:
    """What the page shows of one scenario, or of one point of a sweep."""

    report: Report
    heading: str
    checks: Excerpt
    cross_checks: Excerpt
    formulas: Excerpt
    claims: Excerpt
    remarks: Excerpt
    distributions: Distributions | None
    recipe: Recipe | None


def page(result: Judged) -> str:
    reports, sweep = result._reports, result if isinstance(result, Grid) else None
    shown: list[Report] = _excerpt(reports, _MOST_REPORTS, _verdict).items
    simulated = [report for report in shown if any(check.estimate is not None for check in report.checks)]
    chosen = (
        simulated[:1] + simulated[-1:] if sweep else _excerpt(simulated, _MOST_DISTRIBUTIONS, _verdict).items
    )
    drawn = set(map(id, chosen))
    template = environment().get_template("page.html")
    return template.render(
        verdict=result.verdict,
        headline=_HEADLINES.get(result.verdict) or _disagreements(reports),
        largest_error=_largest_error(reports),
        subject=_subject(result),
        reports=reports,
        counts=_counts(reports),
        sections=[_section(report, len(shown), id(report) in drawn) for report in shown],
        is_thinned=len(drawn) < len(simulated),
        charts=sweep and sweep_panels(sweep, _MOST_CHARTS),
        recipe=sweep and sweep_recipe(sweep, _MOST_TOML),
        noun="points" if sweep else "scenarios",
    )


def environment() -> Environment:
    found = Environment(
        loader=PackageLoader("validation._reports.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    found.globals.update(
        words=words,
        gauge=svg.gauge,
        chart=svg.chart,
        legend=legend,
        meanings=_MEANINGS,
        version=version("queuecheck"),
    )
    return found


def _visible(value: object) -> object:
    """Control characters spelled out, so that a name cannot reorder the text around it."""
    return "\n".join(map(printable, value.split("\n"))) if type(value) is str else value


def _disagreements(reports: Sequence[Report]) -> str:
    checks = [c for report in reports for c in report.checks + report.cross_checks if c.verdict == "disagree"]
    claims = [claim for report in reports for claim in report.claims if claim._outcome == "disagree"]
    found: dict[str, Sequence[Check | ClaimCheck]] = {
        "The values disagree for {}.": checks,
        "A claim came out otherwise than expected for {}.": claims,
    }
    return " ".join(
        sentence.format(listed(list(dict.fromkeys(one.metric for one in some))))
        for sentence, some in found.items()
        if some
    )


def _largest_error(reports: Sequence[Report]) -> str | None:
    errors = [check for report in reports for check in _formulas(report) if check.formula_error]
    if not errors:
        return None
    check = max(errors, key=lambda check: abs(check.formula_error or 0))
    return f"The formula's largest known error is {words.formula_error(check)}, for {check.metric}."


def _subject(result: Judged) -> str:
    if isinstance(result, Grid):
        return f"{result.scenario}, over {listed(result.paths)}"
    reports = result._reports
    return reports[0].scenario if len(reports) == 1 else f"{len(reports):,} scenarios"


def _counts(reports: Sequence[Report]) -> list[tuple[str, int]]:
    counts = Counter(check.verdict for report in reports for check in report.checks + report.cross_checks)
    return [(verdict, counts[verdict]) for verdict in WORST_FIRST if counts[verdict]]


def _excerpt(items: Sequence[T], most: int, verdict: Callable[[T], str]) -> Excerpt:
    """The items with the worst verdicts, in their own order."""
    ranks: dict[str, int] = {name: rank for rank, name in enumerate(WORST_FIRST)}
    kept = sorted(range(len(items)), key=lambda i: ranks.get(verdict(items[i]), len(ranks)))[:most]
    return Excerpt([items[i] for i in sorted(kept)], len(items))


def _section(report: Report, among: int, has_distributions: bool) -> Section:
    rows = min(_MOST_ROWS, _ROWS_IN_ALL // among)
    checks, cross_checks, formulas = (
        _excerpt(some, rows, _verdict) for some in (report.checks, report.cross_checks, _formulas(report))
    )
    assumptions = {check.assumption for check in report.checks}
    remarks = [remark for remark in words.remarks(report) if remark[0] != "approximate"]
    remarks += [("", note) for note in report.notes if note.rstrip(".") not in assumptions]
    if has_distributions:
        log.info("%s: a short run for the page's distributions", report.scenario)
    return Section(
        report,
        words.settings(report.values) if isinstance(report, Point) else report.scenario,
        checks,
        cross_checks,
        formulas,
        _excerpt(report.claims, rows, lambda claim: claim._outcome),
        _excerpt(remarks, _MOST_REMARKS, lambda remark: remark[0]),
        distributions(report) if has_distributions else None,
        None if isinstance(report, Point) else report_recipe(report, min(_MOST_TOML, _TOML_IN_ALL // among)),
    )


def _verdict(judged: Report | Check) -> str:
    return judged.verdict


def _formulas(report: Report) -> list[Check]:
    """A check for each metric whose formula is not exact."""
    by_metric: dict[str, list[Check]] = {}
    for check in report.checks:
        if check.assumption:
            by_metric.setdefault(check.metric, []).append(check)
    return list(map(leading, by_metric.values()))

"""What a chart shows, apart from how it is drawn: by `plots` as a picture, by `pages.svg` on a page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

from validation._reports import words
from validation._results import Check, Grid, Point

Role = Literal[
    "margin", "bars", "simulated", "exact", "formula", "error", "disagree", "unstable", "goal", "answer"
]

LEGEND: dict[Role, str] = {
    "exact": "exact value",
    "formula": "formula, where not exact",
    "simulated": "simulation, with its interval",
    "bars": "simulation, with its 95% interval",
    "error": "formula's error",
    "margin": "margin",
    "disagree": "disagrees",
    "unstable": "no steady state",
    "goal": "goal",
    "answer": "answer",
}
MOST_SERIES = 6
MOST_MARKERS = 40
"""A longer line is drawn without a marker at each point."""
_MOST_TICKS = 6


class Mark(NamedTuple):
    """A value with its interval. What is unknown is NaN, and leaves a gap in a line."""

    x: float
    y: float = math.nan
    low: float = math.nan
    high: float = math.nan


@dataclass(frozen=True)
class Layer:
    role: Role
    marks: list[Mark]
    series: int | None = None
    """Which colour it has. Where there is only one series, the role gives the colour."""


@dataclass(frozen=True)
class Axis:
    label: str
    ticks: dict[float, str] | None = None
    """Labels by position, unless the positions are the values themselves."""
    is_continuous: bool = True
    is_whole: bool = False


@dataclass(frozen=True)
class Panel:
    title: str
    axis: Axis
    layers: list[Layer]
    is_relative: bool = False
    remark: str = ""
    """Why there is nothing to draw, or what to know about what is drawn."""

    @property
    def is_empty(self) -> bool:
        return all(layer.role == "unstable" for layer in self.layers)


@dataclass(frozen=True)
class SweepPanels:
    rows: list[tuple[Panel, Panel]]
    """For each metric its values, and a relative error."""
    series: list[str]
    """The name of each colour, if there are several."""
    left_out: str


def layers(series: int | None = None, **marks: list[Mark]) -> list[Layer]:
    """A layer for each role that has something to show."""
    return [
        Layer(role, own, series)  # type: ignore[arg-type]
        for role, own in marks.items()
        if own and (role == "unstable" or not all(math.isnan(m.y) and math.isnan(m.low) for m in own))
    ]


def mark(x: float, *numbers: float | None) -> Mark:
    return Mark(x, *(math.nan if number is None else number for number in numbers))


def legend(panels: Sequence[Panel]) -> dict[Role, str]:
    roles = {layer.role for panel in panels for layer in panel.layers}
    return {role: text for role, text in LEGEND.items() if role in roles}


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def leading(checks: Sequence[Check]) -> Check:
    """Of several engines' checks of a metric, one that disagrees, or else the most precise."""
    return min(checks, key=lambda check: (check.verdict != "disagree", check.std_error or math.inf))


def sweep_panels(sweep: Grid, most_metrics: int) -> SweepPanels:
    """The first path whose values are numbers runs along the axis. The others make the series."""
    columns = {path: [point.values[path] for point in sweep.points] for path in sweep.paths}
    varied = [path for path, values in columns.items() if any(value != values[0] for value in values)]
    along = next((path for path in varied if _are_numbers(columns[path])), (varied or sweep.paths)[0])
    axis, positions = _axis(along, columns[along])

    series: dict[str, list[tuple[float, Point]]] = {}
    for x, point in sorted(zip(positions, sweep.points, strict=True), key=lambda pair: pair[0]):
        name = words.settings({path: point.values[path] for path in varied if path != along})
        series.setdefault(name, []).append((x, point))
    lines = list(series.values())[:MOST_SERIES]
    if not axis.is_continuous:  # side by side, so that they do not hide each other
        lines = [[(x + 0.1 * (i - (len(lines) - 1) / 2), p) for x, p in line] for i, line in enumerate(lines)]

    metrics = list(dict.fromkeys(check.metric for point in sweep.points for check in point.checks))
    cuts = [
        f"the first {most} of {count:,} {what}"
        for most, count, what in (
            (most_metrics, len(metrics), "metrics"),
            (MOST_SERIES, len(series), "series"),
        )
        if count > most
    ]
    return SweepPanels(
        [_row(metric, axis, lines) for metric in metrics[:most_metrics] or [""]],
        list(series)[:MOST_SERIES] if len(series) > 1 else [],
        f"Showing {' and '.join(cuts)}. To see others, name metrics or vary less." if cuts else "",
    )


def _are_numbers(values: Sequence[Any]) -> bool:
    return all(isinstance(v, int | float) and not isinstance(v, bool) and math.isfinite(v) for v in values)


def _axis(path: str, values: Sequence[Any]) -> tuple[Axis, list[float]]:
    if not _are_numbers(values) or len(set(values)) == 1:
        names = [words.setting(value) for value in values]
        places = {name: float(i) for i, name in enumerate(dict.fromkeys(names))}
        ticks = _thinned({x: name for name, x in places.items()})
        return Axis(path, ticks, is_continuous=False), [places[name] for name in names]
    distinct = sorted(set(values))
    is_geometric = len(distinct) > 2 and 0 < 5 * distinct[(len(distinct) - 1) // 2] < distinct[-1]
    if is_geometric and 0 < 100 * distinct[0] <= distinct[-1]:
        ticks = _thinned({math.log10(value): words.number(value, 3) for value in distinct})
        return Axis(f"{path} (log scale)", ticks), [math.log10(value) for value in values]
    are_counts = all(isinstance(value, int) for value in values) and distinct[-1] - distinct[0] < _MOST_TICKS
    return Axis(path, {n: str(n) for n in distinct} if are_counts else None), list(map(float, values))


def _thinned(ticks: dict[float, str]) -> dict[float, str]:
    return dict(list(ticks.items())[:: math.ceil(len(ticks) / _MOST_TICKS)])


def _row(metric: str, axis: Axis, lines: Sequence[Sequence[tuple[float, Point]]]) -> tuple[Panel, Panel]:
    found = [[(x, _check_at(point, metric)) for x, point in line] for line in lines]
    has_formula = any(check.formula is not None for line in found for _, check in line)
    values: list[Layer] = []
    errors: list[Layer] = []
    for i, (line, checks) in enumerate(zip(lines, found, strict=True)):
        series = i if len(lines) > 1 else None
        unstable = layers(series, unstable=[Mark(x) for x, point in line if point.verdict == "unstable"])
        values += _values(checks, series) + unstable
        errors += (_formula_errors if has_formula else _deviations)(checks, series) + unstable
    top = Panel(metric, axis, values)
    title = "Error of the formula" if has_formula else "Simulation against the exact value"
    bottom = Panel(title, axis, errors, is_relative=True)
    if top.is_empty:
        top = replace(top, remark="No value at any point." if metric else "No point has a steady state.")
    if bottom.is_empty:
        why = "No exact value or estimate" if has_formula else "No exact value with an estimate"
        bottom = replace(bottom, remark=f"{why} to compare.")
    return top, bottom


def _check_at(point: Point, metric: str) -> Check:
    absent = Check(metric=metric, engine="none", verdict="skipped")
    return leading([check for check in point.checks if check.metric == metric] or [absent])


def _formula(check: Check) -> float | None:
    """The formula's value, which is the exact one where no assumption fails."""
    return check.formula if check.assumption or not check.exact else check.analytic


def _values(checks: Sequence[tuple[float, Check]], series: int | None) -> list[Layer]:
    differs = any(check.formula is not None for _, check in checks)
    return layers(
        series,
        simulated=[mark(x, c.estimate, c.low, c.high) for x, c in checks],
        exact=[mark(x, c.analytic if c.exact else None) for x, c in checks],
        formula=[mark(x, _formula(c)) for x, c in checks if differs],
        disagree=[mark(x, c.estimate) for x, c in checks if c.verdict == "disagree"],
    )


def _formula_errors(checks: Sequence[tuple[float, Check]], series: int | None) -> list[Layer]:
    errors = [
        Mark(x, 0, 0, 0)
        if check.exact and not check.assumption
        else mark(x, check.formula_error, check.formula_error_low, check.formula_error_high)
        for x, check in checks
    ]
    return layers(series, error=errors)


def _deviations(checks: Sequence[tuple[float, Check]], series: int | None) -> list[Layer]:
    margins, estimates, wrong = [], [], []
    for x, check in checks:
        exact = check.analytic if check.exact and check.analytic else math.nan
        estimate = Mark(x, *(y / exact - 1 for y in mark(x, check.estimate, check.low, check.high)[1:]))
        margin = abs((check.margin or math.nan) / exact)
        margins.append(Mark(x, low=-margin, high=margin))
        estimates.append(estimate)
        wrong += [Mark(x, estimate.y)] * (check.verdict == "disagree")
    return layers(series, margin=margins, simulated=estimates, disagree=wrong)

"""An audit as one self-contained page, with a plot for each finding."""

from typing import NamedTuple

from validation._logs.findings import Audited, Curves, Timeline
from validation._reports import audit as words
from validation._reports.pages.html import environment
from validation._reports.pages.svg import Scale
from validation._reports.panels import Axis, Layer, Mark, Panel, shortened


class Lane(NamedTuple):
    """A visit, with each stretch as its left edge and its width, in percent."""

    row: int
    is_marked: bool
    stretches: dict[str, tuple[float, float]]


class Lanes(NamedTuple):
    lanes: list[Lane]
    now: float
    moment: str
    before: str
    after: str


def page(audit: Audited) -> str:
    shown = audit.findings[: words.MOST_FINDINGS]
    pictures = [finding._picture for finding in shown]
    plots = [_lanes(one) if isinstance(one, Timeline) else one and _panel(one) for one in pictures]
    template = environment().get_template("audit.html")
    return template.render(audit=audit, said=words, findings=list(zip(shown, plots, strict=True)))


def _panel(curves: Curves) -> Panel:
    observed, expected = ([*map(Mark, curves.x, values)] for values in (curves.observed, curves.expected))
    ticks = {float(i): shortened(name, 30) for i, name in enumerate(curves.names)} or None
    layers = [Layer("bars" if curves.has_bars else "simulated", observed), Layer("exact", expected)]
    return Panel(curves.title, Axis(curves.axis, ticks, is_continuous=not ticks), layers)


def _lanes(timeline: Timeline) -> Lanes:
    """One very long visit is cut off at the edge, so that it does not squeeze the others."""
    bars = timeline.bars
    reaches = sorted(max(-bar.arrival, bar.exit) for bar in bars)
    reach = max(2 * reaches[len(reaches) // 2], *(-bar.arrival for bar in bars if bar.is_marked)) or 1.0
    low = max(min(0, *(min(bar.arrival, bar.start or 0) for bar in bars)), -reach)
    high = min(max(0, *(bar.exit for bar in bars)), reach)
    pad = 0.02 * (high - low) or 1.0
    scale = Scale(low - pad, high + pad)

    def stretch(begin: float, end: float) -> tuple[float, float]:
        left, right = (min(max(scale(time), 0), 100) for time in sorted((begin, end)))
        return left, round(max(right - left, 0.4), 2)

    lanes = []
    for bar in bars:
        start = bar.end if bar.start is None else bar.start
        stretches = {"waits": stretch(bar.arrival, start)}
        stretches |= {"works": stretch(start, bar.end)} if bar.start is not None else {}
        stretches |= {"held": stretch(bar.end, bar.exit)} if bar.exit > bar.end else {}
        lanes.append(Lane(bar.row, bar.is_marked, stretches))
    return Lanes(
        lanes, scale(0), timeline.moment, f"{scale.start:.3g}".replace("-", "−"), f"{scale.end:+.3g}"
    )

"""Charts as a picture. Matplotlib is imported late, so that a wrong file name is refused at once."""

import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scenarios import InputError
from scenarios.internal import PathLike, printable, writing
from validation._reports.panels import MOST_MARKERS, Layer, Panel, Role, legend, shortened, sweep_panels
from validation._results import Grid

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_METRICS = 6

_UNDATED: dict[str, dict[str, Any]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}
_INK, _MUTED, _GRID = "#1c2330", "#5b6575", "#e6e9ee"
_SERIES = ("#0072b2", "#d55e00", "#009e73", "#b5589a", "#b88700", "#56b4e9")
_STYLES: dict[Role, dict[str, Any]] = {
    "exact": {"color": _INK, "marker": "o", "markersize": 7, "markerfacecolor": "none", "linewidth": 1.2},
    "formula": {"color": _SERIES[1], "linestyle": "--", "marker": "_", "markersize": 3},
    "simulated": {"color": _SERIES[0], "linewidth": 0.6, "marker": "o", "markersize": 3.5},
    "error": {"color": _SERIES[1], "marker": "o", "markersize": 3.5},
    "margin": {"color": "#8b95a5"},
    "disagree": {
        "color": "#c62828",
        "linestyle": "none",
        "marker": "s",
        "markersize": 12,
        "fillstyle": "none",
    },
    "unstable": {"color": _MUTED, "linestyle": "none", "marker": "x", "markeredgewidth": 1.5},
    "goal": {"color": _SERIES[1], "linestyle": "--", "linewidth": 1},
    "answer": {"color": _SERIES[2], "linestyle": "none", "marker": "o", "markersize": 8},
}
_AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def picture_format(path: PathLike) -> str:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _UNDATED:
        raise InputError("is not the name of a picture; end it with .png, .svg or .pdf", source=str(path))
    return kind


def save_sweep_plot(sweep: Grid, path: PathLike) -> None:
    _save(partial(sweep_figure, sweep), path)


def save_panels(title: str, panels: list[Panel], path: PathLike) -> None:
    """One panel above another."""
    _save(partial(_figure, _label(title, 90), [[panel] for panel in panels[:MOST_METRICS]], [], 6.5), path)


def _save(draw: Callable[[], "Figure"], path: PathLike) -> None:
    kind = picture_format(path)
    with writing(path, binary=True) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        draw().savefig(file, format=kind, dpi=130, metadata=_UNDATED[kind])


def sweep_figure(sweep: Grid) -> "Figure":
    """A row for each metric: its values on the left, and a relative error on the right."""
    found = sweep_panels(sweep, MOST_METRICS)
    columns = 1 if all(errors.is_empty for _, errors in found.rows) else 2
    title = "\n".join(filter(None, [_label(sweep.scenario, 90), found.left_out]))
    return _figure(title, [list(row[:columns]) for row in found.rows], found.series, 9.5)


def _figure(title: str, rows: list[list[Panel]], series: list[str], width: float) -> "Figure":
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    height = 1.4 + 2.6 * len(rows) + 0.25 * len(series)
    layout = ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.15)
    figure = Figure(figsize=(width, height), layout=layout, facecolor="white")
    grid = figure.subplots(len(rows), len(rows[0]), sharex=True, squeeze=False)
    panels = [panel for row in rows for panel in row]
    for axes, panel in zip(grid.flat, panels, strict=True):
        _draw_panel(axes, panel)
    for axes in grid[-1]:
        axes.set_xlabel(_label(panels[0].axis.label, 55), color=_MUTED, **_AS_TEXT)
    figure.suptitle(title, x=0.015, ha="left", color=_MUTED, fontsize=10, **_AS_TEXT)
    _draw_legend(figure, legend(panels), series)
    return figure


def _label(text: str, length: int) -> str:
    return shortened(printable(text), length)


def _draw_panel(axes: "Axes", panel: Panel) -> None:
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    axes.set_title(_label(panel.title, 45), loc="left", color=_INK, fontsize=11, weight="bold", **_AS_TEXT)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(_MUTED)
    axes.tick_params(length=0, pad=5, labelcolor=_MUTED, labelsize=9, labelbottom=True)
    axes.grid(axis="y", color=_GRID)
    axes.set_axisbelow(True)
    axes.margins(x=0.04 if panel.axis.is_continuous else 0.2, y=0.12)
    for layer in panel.layers:
        _draw_layer(axes, layer, panel.axis.is_continuous)
    if panel.axis.is_whole:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if ticks := panel.axis.ticks:
        labels = [textwrap.fill(_label(text, 90 // len(ticks)), 48 // len(ticks)) for text in ticks.values()]
        axes.set_xticks(list(ticks), labels, **_AS_TEXT)
    if panel.is_empty:
        axes.set_yticks([])
        axes.text(0.5, 0.5, panel.remark, ha="center", color=_MUTED, transform=axes.transAxes)
    elif panel.is_relative:
        axes.axhline(0, color=_MUTED, linewidth=0.8, zorder=1)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    else:
        axes.ticklabel_format(axis="y", useOffset=False)


def _draw_layer(axes: "Axes", layer: Layer, is_continuous: bool) -> None:
    x, y, low, high = zip(*layer.marks, strict=True)
    style: dict[str, Any] = {**_STYLES[layer.role], "label": layer.role}
    if layer.series is not None and layer.role not in ("margin", "disagree"):
        style["color"] = _SERIES[layer.series]
    if layer.role == "unstable":  # along the top, as it has no value
        height = [0.97 - 0.05 * (layer.series or 0)] * len(x)
        axes.plot(x, height, transform=axes.get_xaxis_transform(), **style)
        return
    if layer.role in ("simulated", "error", "margin"):
        if is_continuous:
            alpha = 0.15 if layer.role == "margin" else 0.22
            axes.fill_between(x, low, high, color=style["color"], alpha=alpha, linewidth=0)
        if layer.role != "margin" and (len(x) <= MOST_MARKERS or not is_continuous):
            axes.vlines(x, low, high, color=style["color"], linewidth=1)
        elif not is_continuous:
            axes.vlines(x, low, high, color=style["color"], alpha=0.22, linewidth=14)
    if not is_continuous:
        style |= {"linestyle": "none"} | ({"markersize": 16} if layer.role == "formula" else {})
    elif len(x) > MOST_MARKERS and layer.role != "disagree":
        style["markersize"] = 1.5
    if layer.role != "margin":
        axes.plot(x, y, **style)


def _draw_legend(figure: "Figure", roles: dict[Role, str], series: list[str]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    handles: list[Artist] = []
    for role in roles:
        style: dict[str, Any] = _STYLES[role] | ({"color": _MUTED} if series and role != "disagree" else {})
        handles.append(
            Patch(**style, alpha=0.25, linewidth=0) if role == "margin" else Line2D([], [], **style)
        )
    handles += [Patch(color=colour) for colour in _SERIES[: len(series)]]
    labels = [*roles.values(), *(_label(name, 120) for name in series)]
    columns = max(1, min(4, 125 // (8 + max(map(len, labels), default=0))))
    box = figure.legend(handles, labels, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    for text in box.get_texts():
        text.set(color=_INK, **_AS_TEXT)

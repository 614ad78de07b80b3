"""The answer of `size`, as a table and as charts."""

from typing import Any

from rich.console import Group, RenderableType
from rich.text import Text

from validation._reports import words
from validation._reports.layout import STYLES, lines, table, text
from validation._reports.panels import Axis, Mark, Panel, layers, mark
from validation._sizing.answer import Answer
from validation._sizing.goals import Goal

_MEETS = {True: ("meets", "agree"), False: ("misses", "disagree"), None: ("too close", "inconclusive")}


def show(answer: Answer) -> RenderableType:
    names = list(dict.fromkeys(name for point in answer.points for name in point["metrics"]))
    rows: list[list[str | Text]] = []
    for point in _around(answer):
        word, style = _MEETS[point["meets"]] if point["metrics"] else ("no steady state", "unstable")
        cells = [_cell(point["metrics"].get(name, {})) for name in names]
        rows.append([words.number(point["value"], 8), *cells, text(word, STYLES[style])])
    goals, which = " and ".join(answer.goals), "greatest" if answer.largest else "least"
    if answer.value is None:
        head = text(f"No value of {answer.path} in this range was found to meet {goals}.", STYLES["disagree"])
        head += text(" Try a wider range." * (answer.verdict == "unmet"))
    else:
        head = text(f"{answer.path} = {words.number(answer.value, 8)}", "bold green")
        head += text(f" is the {which} value that{'' if answer.exact else ' surely'} meets {goals}.")
    how = (
        "The solver's values are exact"
        if answer.exact
        else f"Simulation decided, with a confidence of {answer.confidence}"
    )
    notes = [*(("yellow", note) for note in answer.notes), ("dim", how)]
    return Group(
        text(answer.scenario, "bold"), table([answer.path, *names, "goals"], rows), *lines(notes), "", head
    )


def _cell(found: dict[str, Any]) -> str:
    if "low" in found:
        return words.interval(found["value"], found["low"], found["high"])
    return "≈" * (not found.get("exact", True)) + words.number(found.get("value"))


def _around(answer: Answer) -> list[dict[str, Any]]:
    """The answer between its neighbours, or else the ends and the middle of the range."""
    points = _distinct(answer)
    if answer.value is None:
        return [points[i] for i in sorted({0, len(points) // 2, len(points) - 1})]
    at = next(i for i, point in enumerate(points) if point["value"] == answer.value)
    return points[max(at - 2, 0) : at + 3]


def _distinct(answer: Answer) -> list[dict[str, Any]]:
    """The points without the last steps of a bisection."""
    best = answer.value
    if best is None or isinstance(best, int):
        return list(answer.points)
    sure = (best,) if answer.exact else (best, answer.nearest_miss)
    return [
        point
        for point in answer.points
        if point["value"] in sure or abs(point["value"] - best) > 0.04 * abs(best)
    ]


def panels(answer: Answer) -> list[Panel]:
    points, found = _distinct(answer), []
    if answer.value:  # far from the answer the curve says little, and would flatten the rest
        points = [
            point for point in points if abs(point["value"] - answer.value) <= 0.6 * abs(answer.value) + 4
        ]
    for goal in map(Goal.of, answer.goals):
        values = [(point["value"], point["metrics"].get(goal.metric, {})) for point in points]
        marks = layers(
            exact=[mark(x, one["value"] if one.get("exact") else None) for x, one in values],
            simulated=[mark(x, one["value"], one["low"], one["high"]) for x, one in values if "low" in one],
            goal=[Mark(point["value"], goal.value) for point in (points[0], points[-1])],
            answer=[mark(x, one["value"]) for x, one in values if x == answer.value],
            unstable=[Mark(x) for x, one in values if not one],
        )
        found.append(Panel(str(goal), Axis(answer.path, is_whole=isinstance(points[0]["value"], int)), marks))
    return found

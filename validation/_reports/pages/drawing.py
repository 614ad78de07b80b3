"""A drawing of a network: its nodes in the order in which jobs reach them, with their loads and routes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

from scenarios import Bernoulli, Jackson, Network, Scenario
from validation._reports.panels import shortened

MOST_NODES = 24
WIDTH, HEIGHT = 116, 46
"""Of a node."""
_ACROSS, _DOWN, _IN_A_ROW, _EDGE = 150, 96, 4, 46

Links = dict[tuple[str | None, str | None], str]
"""The label of each route from node to node, with None for the outside."""


@dataclass(frozen=True)
class Box:
    name: str
    label: str
    x: float
    y: float
    load: float | None


@dataclass(frozen=True)
class Arrow:
    path: str
    label: str
    x: float
    y: float


@dataclass(frozen=True)
class Drawing:
    width: float
    height: float
    boxes: list[Box]
    arrows: list[Arrow]


def drawn_nodes(scenario: Scenario) -> list[str]:
    """Empty, unless the scenario is a network of a size that can be drawn."""
    names = list(scenario.nodes) if isinstance(scenario, Jackson | Network | Bernoulli) else []
    return names if 1 < len(names) <= MOST_NODES else []


def _links(scenario: Scenario) -> Links:
    shares = defaultdict[tuple[str | None, str | None], set[float]](set)
    for start, end, share in _routes(scenario):
        shares[start, end].add(share)
    return {ends: f"{min(own):.2g}" if len(own) == 1 and min(own) < 1 else "" for ends, own in shares.items()}


def _routes(scenario: Scenario) -> Iterator[tuple[str | None, str | None, float]]:
    if isinstance(scenario, Jackson):
        for name, node in scenario.nodes.items():
            yield from [(None, name, 1.0)] * bool(node.outside_rate or node.infinite_supply)
            yield from ((name, to, share) for to, share in node.routing.items() if share)
            yield from [(name, None, 1.0)] * (sum(node.routing.values()) < 1 - 1e-9)
    elif isinstance(scenario, Network):
        for stop in scenario.facts.stops:
            yield from [(None, stop.site.name, 1.0)] * bool(stop.gaps)
            yield from ((stop.site.name, to.site.name, share) for to, share in stop.routes.items())
            yield from [(stop.site.name, None, 1.0)] * (stop.leaving > 0)
    elif isinstance(scenario, Bernoulli):
        for kind in scenario.types.values():
            stops = [*kind.route, kind.route[0]] if kind.population else [None, *kind.route, None]
            yield from ((start, end, 1.0) for start, end in pairwise(stops))


def _rows(names: list[str], links: Links) -> list[list[str]]:
    """Each node stands below all that lead to it, but for the routes that close a loop."""
    order, seen = list[str](), set[str]()

    def visit(name: str) -> None:
        if name not in seen:
            seen.add(name)
            for other in (other for other in names if (name, other) in links):
                visit(other)
            order.insert(0, name)

    for name in sorted(names, key=lambda name: (None, name) not in links):
        visit(name)
    depths: dict[str, int] = {}
    for name in order:
        depths[name] = max((depths[above] + 1 for above in depths if (above, name) in links), default=0)
    levels = ([name for name in names if depths[name] == depth] for depth in sorted(set(depths.values())))
    return [level[i : i + _IN_A_ROW] for level in levels for i in range(0, len(level), _IN_A_ROW)]


def drawing(scenario: Scenario, loads: Mapping[str, float | None]) -> Drawing:
    links = _links(scenario)
    rows = _rows(drawn_nodes(scenario), links)
    width = max(map(len, rows)) * _ACROSS + 2 * _EDGE
    boxes = {
        name: Box(
            name,
            shortened(name, 14),
            width / 2 + (i - (len(row) - 1) / 2) * _ACROSS,
            _EDGE + 12 + j * _DOWN,
            loads.get(name),
        )
        for j, row in enumerate(rows)
        for i, name in enumerate(row)
    }
    arrows = [
        _arrow(boxes.get(start or ""), boxes.get(end or ""), label, width / 2)
        for (start, end), label in links.items()
    ]
    return Drawing(width, len(rows) * _DOWN + 20, list(boxes.values()), arrows)


def _arrow(start: Box | None, end: Box | None, label: str, middle: float) -> Arrow:
    half, side = HEIGHT / 2, WIDTH / 2
    if not (start and end):  # from the outside in at the top left, or out at the bottom left
        box = start or end
        assert box
        x, y = box.x - side + 10, box.y + (half if start else -half)
        return Arrow(f"M{x},{y}l-18,20" if start else f"M{x - 18},{y - 20}L{x},{y}", "", x, y)
    dx, dy = end.x - start.x, end.y - start.y
    if dy == _DOWN:
        ends = [(start.x + dx / 8, start.y + half), (end.x - dx / 8, end.y - half)]
        bends = [(ends[0][0], ends[0][1] + 25), (ends[1][0] - dx / 8, ends[1][1] - 25)]
    elif not dy and dx:  # over the row to the right, and under it to the left
        up = -1 if dx > 0 else 1
        ends = [(start.x - 25 * up, start.y + up * half), (end.x + 25 * up, end.y + up * half)]
        bends = [(x, y + up * 28) for x, y in ends]
    elif dy == -_DOWN and dx:
        ends = [(start.x + dx / 4 + 14, start.y - half), (end.x - dx / 4 + 14, end.y + half)]
        bends = [(ends[0][0], ends[0][1] - 20), (ends[1][0] - dx / 8, ends[1][1] + 20)]
    else:  # around a side
        out = 1 if dy <= 0 or start.x + end.x > 2 * middle else -1
        ends = [(start.x + out * side, start.y + 8), (end.x + out * side, end.y - 8)]
        far = out * max(out * x for x, _ in ends) + out * (28 + min(abs(dy) / 12, 22))
        bends = [(far, ends[0][1] + 10 * (not dy)), (far, ends[1][1] - 10 * (not dy))]
    points = [ends[0], *bends, ends[1]]
    x, y = (
        sum(weight * point[i] for weight, point in zip((1, 3, 3, 1), points, strict=True)) / 8 for i in (0, 1)
    )
    return Arrow(
        "M{:.0f},{:.0f}C{:.0f},{:.0f} {:.0f},{:.0f} {:.0f},{:.0f}".format(*sum(points, ())), label, x, y
    )

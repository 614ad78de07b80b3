"""The parts of terminal output. Users' text goes into `Text`, so that rich never reads it as markup."""

import html
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat

from rich import box
from rich.console import Console, Group, RenderableType
from rich.padding import Padding
from rich.table import Table
from rich.text import Text

from scenarios.internal import printable

STYLES = {
    "agree": "green",
    "consistent": "green",
    "disagree": "bold red",
    "inconclusive": "yellow",
    "approximate": "cyan",
    "skipped": "dim",
    "unstable": "magenta",
}
_LOOKS = {
    "bold": "font-weight:600;",
    "dim": "opacity:.7;",
    "green": "color:#1f9150;",
    "red": "color:#d93636;",
    "yellow": "color:#b57600;",
    "cyan": "color:#1583cf;",
}


def text(words: str, style: str = "") -> Text:
    return Text(printable(words), style)


def badge(verdict: str) -> Text:
    return text(verdict, STYLES[verdict])


def table(headers: Sequence[str], rows: Iterable[Sequence[str | Text]]) -> Table:
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    cells = [[text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]
    for i, header in enumerate(headers):  # a narrow terminal breaks a cell between its words only
        longest = max(
            (len(word) for row in cells if i < len(row) for word in row[i].plain.split()), default=1
        )
        grid.add_column(text(header), overflow="fold", min_width=min(longest, 30))
    for row in cells:
        grid.add_row(*row)
    return grid


def lines(styled: Iterable[tuple[str, str]]) -> Iterator[RenderableType]:
    for style, line in styled:
        yield Padding(text(line.rstrip(".") + ".", style), (0, 0, 0, 1), expand=False)


def plain_text(shown: RenderableType) -> str:
    console = Console(file=(file := io.StringIO()), width=120, color_system=None, force_jupyter=False)
    console.print(shown, crop=False)
    return "\n".join(line.rstrip() for line in file.getvalue().splitlines())


def as_html(shown: RenderableType) -> str:
    """The same for a notebook, with real tables."""
    if isinstance(shown, Group):
        return "".join(map(as_html, shown.renderables))
    if isinstance(shown, Padding):
        return as_html(shown.renderable)
    if isinstance(shown, Table):
        rows = [
            [column.header for column in shown.columns],
            *zip(*(c.cells for c in shown.columns), strict=True),
        ]
        head, *body = (
            "".join(f'<{tag} style="text-align:left">{_span(cell)}</{tag}>' for cell in row)
            for tag, row in zip(chain(["th"], repeat("td")), rows, strict=False)
        )
        return (
            f"<table><thead><tr>{head}</tr></thead><tbody><tr>{'</tr><tr>'.join(body)}</tr></tbody></table>"
        )
    return f"<p>{_span(shown)}</p>" if shown else ""


def _span(words: object) -> str:
    look = "".join(_LOOKS.get(word, "") for word in str(getattr(words, "style", "")).split())
    return f'<span style="{look}">{html.escape(str(words))}</span>' if look else html.escape(str(words))

"""The commented scenarios that `queuecheck new` starts from."""

from pathlib import Path

from scenarios._base.errors import InputError, listed, shown, suggest
from scenarios._base.names import fold
from scenarios._catalog.kendall import kendall
from scenarios._catalog.load import LIBRARY, library
from scenarios._catalog.systems import SYSTEMS

TEMPLATES = Path(__file__).parents[1] / "templates"


def template(name: str) -> str:
    """The text of a stable scenario: a system's, a bundled one, or that of a queue in Kendall's notation."""
    for folder, names in (TEMPLATES, SYSTEMS), (LIBRARY, library()):
        if fold(name) in names:
            return (folder / f"{fold(name)}.toml").read_text(encoding="utf-8")
    if text := kendall(name):
        return text
    alike = [bundled for bundled in library() if fold(name) in bundled.split("-")]
    advice = (
        f"bundled scenarios with that word are {listed(alike)}"
        if alike
        else suggest(name, [*SYSTEMS, "M/M/c"])
    )
    raise InputError(f"unknown system {shown(name)}; {advice}")

"""Find and read scenario files."""

import os
import tomllib
from collections.abc import Mapping
from contextvars import copy_context
from pathlib import Path
from typing import Any

from scenarios._durations import scenario_folder
from scenarios._errors import InputError, suggest
from scenarios._fields import fold
from scenarios._run import WrittenFloat
from scenarios._scenario import Scenario
from scenarios._systems import SYSTEMS
from scenarios._text import read_text

Source = Scenario | str | os.PathLike[str]

LIBRARY = Path(__file__).parent / "library"


def library() -> list[str]:
    """The names of the bundled scenarios."""
    return sorted(path.stem for path in LIBRARY.glob("*.toml"))


def load(source: Source, values: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a TOML file or from the bundled library, by name.

    `values` changes fields by path, as in `{"nodes.a.service.rate": 2}`.
    Raises InputError with every fault that the file has.
    """
    scenario = source if isinstance(source, Scenario) else _read(_find(source))
    return scenario.with_values(values) if values else scenario


def load_all(source: Source, values: Mapping[str, Any] | None = None) -> list[Scenario]:
    """As `load`, and a folder stands for every `.toml` file in it."""
    if isinstance(source, Scenario) or not os.path.isdir(source):  # noqa: PTH112 (Path raises on a long name)
        return [load(source, values)]
    paths = sorted(path for path in Path(source).iterdir() if is_scenario_file(path))
    if not paths:
        raise InputError("this folder has no .toml files", source=str(source))
    scenarios, faults = [], []
    for path in paths:
        try:
            scenarios.append(load(path, values))
        except InputError as error:
            faults += [f"{path.name}: {fault}" for fault in error.faults]
    if faults:
        raise InputError(*faults, source=str(source))
    return scenarios


def is_scenario_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not path.name.startswith(".") and path.name != "pyproject.toml"


def from_dict(fields: Mapping[str, Any]) -> Scenario:
    """Build the scenario of whichever system `fields` names."""
    system = next((fold(value) for key, value in fields.items() if fold(key) == "system"), None)
    if system is None:
        raise InputError(f"system: is missing; {suggest('', SYSTEMS)}")
    if not isinstance(system, str) or system not in SYSTEMS:
        raise InputError(f"system: unknown system '{system}'; {suggest(str(system), SYSTEMS)}")
    return SYSTEMS[system](**fields)


def _find(source: str | os.PathLike[str]) -> Path:
    name, is_folder = os.fspath(source), os.path.isdir(source)  # noqa: PTH112
    if os.path.exists(source) and not is_folder:  # noqa: PTH110
        return Path(source)
    if fold(name) in library():
        return LIBRARY / f"{fold(name)}.toml"
    if is_folder:
        raise InputError("is a folder; name one scenario file", source=name)
    advice = suggest(name, [*library(), *map(str, Path().glob("*.toml"))])
    advice = advice if advice.startswith("did") else "`queuecheck list` shows the bundled ones"
    raise InputError(f"no such file or bundled scenario; {advice}", source=name)


def _read(path: Path) -> Scenario:
    text = read_text(path)
    context = copy_context()
    context.run(scenario_folder.set, path.parent)
    try:
        return context.run(from_dict, parse_toml(text) | {"name": path.stem})
    except InputError as error:
        raise InputError(*error.faults, source=str(path)) from None


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text, parse_float=WrittenFloat)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None

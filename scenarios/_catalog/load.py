"""Find and read scenario files."""

import os
from collections.abc import Mapping
from contextvars import Context, copy_context
from pathlib import Path
from typing import Any

from scenarios._base.errors import InputError, printable, shown, suggest
from scenarios._base.names import fold
from scenarios._catalog.systems import SYSTEMS
from scenarios._files.results import Result
from scenarios._files.text import read_text
from scenarios._files.toml import parse_toml
from scenarios._model.durations import scenario_folder
from scenarios._model.scenario import S, Scenario, assigned

Source = Scenario | str | os.PathLike[str]

LIBRARY = Path(__file__).parents[1] / "library"


def library() -> list[str]:
    """The names of the bundled scenarios."""
    return sorted(path.stem for path in LIBRARY.glob("*.toml"))


def load(source: Source, values: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario from a TOML file or from the bundled library, by name.

    `values` changes fields by path, as in `{"nodes.a.service.rate": 2}`.
    Raises InputError with every fault that the file has.
    """
    if isinstance(source, Scenario):
        return source.with_values(values) if values else source
    return _read(_find(source), values or {})


def load_as(system: type[S], source: Source) -> S:
    """As `load`, for a function that takes one system only."""
    scenario = load(source)
    if not isinstance(scenario, system):
        fault = f"system: is '{scenario.system}', but this needs '{system.model_fields['system'].default}'"
        raise InputError(fault, source=scenario.facts.origin)
    return scenario


class Library(Result):
    """The bundled scenarios, as a table."""

    def _rows(self) -> list[dict[str, Any]]:
        return [{"name": one.name, "system": one.system, "title": one.title} for one in map(load, library())]

    def _fields(self) -> dict[str, Any]:
        return {"scenarios": self._rows()}


def load_all(source: Source, values: Mapping[str, Any] | None = None) -> list[Scenario]:
    """As `load`, and a folder stands for every `.toml` file in it."""
    if isinstance(source, Scenario) or not os.path.isdir(source):  # noqa: PTH112 (Path raises on a long name)
        return [load(source, values)]
    try:
        paths = sorted(path for path in Path(source).iterdir() if is_scenario_file(path))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", source=str(source)) from None
    if not paths:
        raise InputError(
            "this folder has no .toml files; subfolders are not searched, so name them", source=str(source)
        )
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
    if not isinstance(fields, Mapping) or not all(isinstance(key, str) for key in fields):
        raise InputError(f"a scenario is a dict of fields by name, not {shown(fields)}")
    system = next((fold(value) for key, value in fields.items() if fold(key) == "system"), None)
    if system is None:
        raise InputError(f"system: is missing; {suggest('', SYSTEMS)}")
    if not isinstance(system, str) or system not in SYSTEMS:
        advice = suggest(system if isinstance(system, str) else "", SYSTEMS)
        raise InputError(f"system: unknown system {shown(system)}; {advice}")
    return SYSTEMS[system](**fields)


def _find(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"give a file or a bundled name, not {shown(source)}; for a dict use from_dict")
    name, is_folder = os.fspath(source), os.path.isdir(source)  # noqa: PTH112
    if os.path.exists(source) and not is_folder:  # noqa: PTH110
        return Path(source)
    if os.path.isfile(f"{name}.toml") and fold(name) not in library():  # noqa: PTH113
        return Path(f"{name}.toml")
    if fold(name) in library():
        return LIBRARY / f"{fold(name)}.toml"
    if is_folder:
        raise InputError("is a folder; name one scenario file", source=name)
    advice = suggest(name, [*library(), *map(str, Path().glob("*.toml"))])
    advice = advice if advice.startswith("did") else "`queuecheck list` shows the bundled ones"
    raise InputError(f"no such file or bundled scenario; {advice}", source=name)


def _read(path: Path, values: Mapping[str, Any]) -> Scenario:
    text = read_text(path)
    context = copy_context()
    context.run(scenario_folder.set, path.parent)
    try:
        scenario = context.run(_build, _named(parse_toml(text), printable(path.stem)), values)
    except InputError as error:
        raise InputError(*error.faults, source=str(path)) from None
    if path.parent != LIBRARY:
        scenario.facts.origin = str(path)
    return scenario


def _build(fields: dict[str, Any], values: Mapping[str, Any]) -> Scenario:
    try:
        scenario = from_dict(fields)
    except InputError:
        if not values:
            raise
        return from_dict(assigned(fields, values))  # the values may mend what is wrong in the file
    return Context().run(scenario.with_values, values) if values else scenario


def _named(fields: dict[str, Any], stem: str) -> dict[str, Any]:
    """A scenario goes by the stem of its file. A `name` in the file is its title, unless it has one."""
    for key in [key for key in fields if fold(key) == "name"]:
        if not isinstance(name := fields.pop(key), str):
            raise InputError(f"name: must be text in quotes, not {shown(name)}")
        if name != stem and "title" not in map(fold, fields):
            fields["title"] = name
    return fields | {"name": stem}

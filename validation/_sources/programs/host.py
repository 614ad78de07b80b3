"""Serve calls of a user's function: `python host.py FILE FUNCTION`.

This script runs in the user's Python, which may be old and need not have queuecheck, so it imports only the
standard library. Requests and replies are lines of JSON. What the user's code prints goes to standard error.
"""

from __future__ import annotations

import json
import os
import sys
import threading
import time
import traceback
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

_OUR_NAMES = "scenarios", "analytic", "sim", "validation"
MARK = b"\0end of call\0"
"""It follows all that was printed before a reply, which travels by another pipe and can overtake that."""


class _TheirsFirst:
    """Python prefers an installed package to a folder without `__init__.py`, so ours would hide theirs."""

    def __init__(self, folders: list[Path]) -> None:
        self._folders = folders

    def find_spec(self, name: str, *_: object) -> Any:
        if name not in _OUR_NAMES:
            return None
        theirs = [
            at for at in self._folders if (at / f"{name}.py").exists() or any((at / name).rglob("*.py"))
        ]
        return PathFinder.find_spec(name, [str(folder) for folder in theirs])


def _load(file: Path) -> Any:
    """Import the file as Python would find it: as a part of its package, or else beside its neighbours."""
    root, names = file.parent, [file.stem]
    while (root / "__init__.py").exists() and root.name.isidentifier():
        root, names = root.parent, [root.name, *names]
    own = Path(__file__).resolve().parent
    others = [entry for entry in sys.path if Path(entry).resolve() != own]
    sys.path[:] = [str(root), *others, str(file.parent), str(Path.cwd())]
    sys.meta_path.insert(0, _TheirsFirst([root, Path.cwd(), file.parent]))
    if len(names) > 1:
        return import_module(".".join(names))
    is_taken = file.stem in sys.modules or (file.stem in _OUR_NAMES and (root / file.stem).is_dir())
    spec: Any = spec_from_file_location("__simulator__" if is_taken else file.stem, file)
    module = sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _failure(error: BaseException) -> dict[str, Any]:
    frames = error.__traceback__
    while frames and (
        frames.tb_frame.f_globals is globals() or "importlib" in frames.tb_frame.f_code.co_filename
    ):
        frames = frames.tb_next
    traceback.print_exception(type(error), error, frames)
    fault = f"raised {type(error).__name__}: {str(error)[:300]}"
    return {"fault": fault, "lacks_module": isinstance(error, ModuleNotFoundError)}


def signature_advice(error: BaseException) -> str:
    """What to add to an error that the call itself raised, before the user's function began."""
    is_the_call = isinstance(error, TypeError) and error.__traceback__ and not error.__traceback__.tb_next
    return "; it must take two arguments, a seed and a length of simulated time" if is_the_call else ""


def _plain(value: Any) -> float | str:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return repr(value)[:60]


def _answer(function: Any, seed: int, length: float) -> dict[str, Any]:
    try:
        returned = function(seed, length)
    except BaseException as error:
        return {"fault": _failure(error)["fault"] + signature_advice(error)}
    if not hasattr(returned, "items"):
        return {
            "fault": f"returned {repr(returned)[:60]}; return numbers by metric name, as in {{'jobs': 1.5}}"
        }
    return {"values": {str(name): _plain(value) for name, value in returned.items()}}


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def main() -> None:
    file, name = Path(sys.argv[1]).absolute(), sys.argv[2]
    requests, replies = os.fdopen(os.dup(0)), os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    printed = os.dup(2)
    sys.argv[:] = [str(file)]
    threading.Thread(target=_die_with, args=(os.getppid(),), daemon=True).start()

    def reply(answer: dict[str, Any]) -> None:
        os.write(printed, MARK)
        print(json.dumps(answer), file=replies, flush=True)

    try:
        module = _load(file)
    except BaseException as error:
        return reply(_failure(error))
    if not callable(function := getattr(module, name, None)):
        return reply({"functions": [key for key, value in vars(module).items() if callable(value)]})
    reply({})
    for line in requests:
        reply(_answer(function, *json.loads(line)))
    return None


if __name__ == "__main__":
    main()

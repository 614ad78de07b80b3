"""A simulator in a Python file, which runs in the user's own environment and not in ours."""

import json
import os
import shutil
import sys
import threading
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any

from scenarios import InputError
from scenarios.internal import printable, shown, suggest
from validation._sources.programs.child import Child
from validation._sources.programs.program import Program, Reply, hung

_HOST = Path(__file__).with_name("host.py")


class FileFunction(Program):
    """Each process imports the file once, and then answers one call after another."""

    def __init__(self, name: str, timeout: float | None = None) -> None:
        super().__init__(timeout)
        file, _, self._function = name.rpartition(":")
        if not file or not self._function.isidentifier():
            raise InputError(f"simulator: write it as FILE.py:FUNCTION, not {shown(name)}")
        self.file = Path(os.path.expanduser(file))  # noqa: PTH111 (Path raises for an unknown user)
        if not os.path.isfile(self.file):  # noqa: PTH113 (Path raises on a long name)
            raise InputError(f"simulator: there is no file {shown(file)}; write it as FILE.py:FUNCTION")
        if self.file.suffix.lower() != ".py":
            raise InputError(f"simulator: {shown(file)} is no Python file; for other programs use --command")
        self.option = "--simulator", name
        self._python: str | None = None
        self._choosing = threading.Lock()

    def __enter__(self) -> None:
        super().__enter__()
        self._idle = SimpleQueue[Child]()

    def _call(self, seed: int, length: float, limit: float | None) -> Reply:
        try:
            child = self._idle.get_nowait()
        except Empty:
            child = self._load(seed, limit)
        child.send(json.dumps([seed, length]))
        answer = self._answer(child, limit)
        call = printable(f"{self._function}({seed}, {length!r}) in {self.file}")
        reply = Reply(answer.get("values", {}), seed, call, child.last_output())
        if "fault" in answer:
            raise reply.error(printable(answer["fault"]))
        self._idle.put(child)
        return reply

    def _load(self, seed: int, limit: float | None) -> Child:
        """A process that has imported the file, in the first Python that has the modules for that."""
        with self._choosing:
            if not self._python:
                return self._load_in(_pythons(self.file), seed, limit)
        return self._load_in([self._python], seed, limit)

    def _load_in(self, pythons: list[str], seed: int, limit: float | None) -> Child:
        env = {"PYTHONHASHSEED": "0", "OMP_NUM_THREADS": "1", "MPLBACKEND": "agg", **os.environ}
        failures = []
        for python in pythons:
            child = self._start([python, "-u", str(_HOST), str(self.file), self._function], env, talks=True)
            answer = self._answer(child, limit)
            if "functions" in answer:
                mend = suggest(self._function, answer["functions"])
                raise InputError(
                    f"simulator: has no function '{self._function}'; {mend}", source=str(self.file)
                )
            if "fault" not in answer:
                self._python, self.notes = python, [f"Your simulator ran in {python}."]
                return child
            failures.append((python, answer, child))
            if not answer.get("lacks_module"):
                break
        python, answer, child = failures[0 if answer.get("lacks_module") else -1]
        fault = printable(answer["fault"])
        if answer.get("lacks_module"):
            fault += "; activate the environment that has its libraries"
        call = printable(f"importing {self.file} in {python}")
        raise Reply({}, seed, call, child.last_output()).error(fault)

    def _answer(self, child: Child, limit: float | None) -> dict[str, Any]:
        """The next reply. After a fault the process is ended, so that all its output has been read."""
        try:
            line = child.replies.get(timeout=limit)
        except Empty:
            self._end(child)
            return {"fault": hung(limit)}
        try:
            answer = json.loads(line)
        except ValueError:
            child.await_exit()
            self._end(child)
            return {"fault": child.fate()}
        if "fault" in answer:
            self._end(child)
        else:
            child.await_output()
        return answer


def _pythons(file: Path) -> list[str]:
    """The interpreters that may be the user's, the likeliest first."""

    def inside(*folders: str | Path | None) -> list[str | None]:
        places = [
            Path(folder, sub).absolute() for folder in folders if folder for sub in ("bin", "Scripts", "")
        ]
        return [shutil.which("python", path=place) for place in places]

    active = inside(os.environ.get("VIRTUAL_ENV"))
    others = inside(file.parent / ".venv", ".venv", os.environ.get("CONDA_PREFIX"))
    others += [shutil.which("python3"), shutil.which("python")]
    is_isolated = any(Path(sys.prefix, mark).exists() for mark in ("pipx_metadata.json", "uv-receipt.toml"))
    found = [*active, *others, sys.executable] if is_isolated else [*active, sys.executable, *others]
    by_folder: dict[Path, str] = {}
    for python in filter(None, found):
        by_folder.setdefault(Path(python).parent, python)
    return list(by_folder.values())

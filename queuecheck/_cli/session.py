"""What every command does around its work: check the paths first, show progress, deliver the result."""

import json
import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, NoReturn

from rich.console import Console, RenderableType
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text
from typer import Exit

from scenarios import InputError
from scenarios.internal import Result, check_writable, parse_set, parse_vary, printable, shown
from validation import Report, Validation

_EXIT_STATUS = {"disagree": 1, "unmet": 1, "inconclusive": 3}
_QUIET = 20
"""Without a terminal, the least seconds before a status line, and between two."""


def values(settings: Sequence[str] | None) -> dict[str, Any]:
    return dict(map(parse_set, settings or ()))


def axes(vary: Sequence[str]) -> dict[str, list[Any]]:
    pairs = list(map(parse_vary, vary))
    if len(dict(pairs)) < len(pairs):
        raise InputError("--vary: a path is given twice; put all its values in one list")
    return dict(pairs)


def roles(columns: Sequence[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in columns or ():
        role, equals, header = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--column: write {shown(text)} as ROLE=HEADER, as in --column start=began")
        if found.setdefault(role, header) != header:
            raise InputError(f"--column: {shown(role)} is given twice; keep one")
    return found


def check_order(scenario: str, table: Path) -> None:
    if table.suffix == ".toml" and not scenario.endswith(".toml"):
        raise InputError("is a scenario; name it first, and the table after it", source=str(table))


def check_picture(path: Path | None) -> None:
    if path:
        from validation.internal import picture_format

        picture_format(path)


def executor(scheduler: str | None) -> AbstractContextManager[Executor | None]:
    if scheduler is None:
        return nullcontext()
    from sim.internal import dask_executor

    return dask_executor(scheduler)


def check_outputs(
    outputs: Sequence[Path | None], inputs: Sequence[str | Path | None], out: Path | None = None
) -> None:
    """Refuse before the run a path that cannot be written, or whose file is needed."""
    if out:
        from validation.internal import Store

        Store(out)  # it makes the folder, which may hold the other outputs
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}  # noqa: PTH113
    for path in filter(None, outputs):
        if str(path) == "-":
            raise InputError("-: name a file to write; for standard output there is --json")
        check_writable(path)
        if (real := os.path.realpath(path)) in taken:
            raise InputError("is named twice, so it would be overwritten; choose another", source=str(path))
        taken.add(real)


def show(what: RenderableType) -> None:
    """Print to standard output. A pipe or a log gets lines as long as the tables need."""
    console = Console(highlight=False, markup=False, emoji=False)
    if console.is_terminal:
        console.print(what, crop=False)
        return
    console.width = int(columns) if (columns := os.environ.get("COLUMNS", "")).isdigit() else 160
    with console.capture() as captured:
        console.print(what, crop=False)
    _print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _print(text: str) -> None:
    """A closed pipe, as after `| head`, costs neither the files of a long run nor its exit status."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def unless_it_spoils(baseline: Path | None, result: Validation) -> Path | None:
    """Where to save the baseline: nowhere, if a failed run would replace an earlier one."""
    if baseline and baseline.is_file() and baseline.stat().st_size and not result.ok:
        kept = f"{baseline} was left as it is, since this run is not one to trust; delete it to save anyway."
        print(printable(kept), file=sys.stderr)
        return None
    return baseline


def deliver(
    result: Result, as_json: bool, table: Callable[[Any], RenderableType], **files: Path | None
) -> None:
    """Print the result, then write each file by the result's `save_…` method."""
    try:
        if as_json:
            _print(json.dumps(result.to_dict(), indent=2, allow_nan=False))
        else:
            show(table(result))
    finally:  # a full disk behind standard output must not cost the files
        with progress():
            for kind, path in files.items():
                if path:
                    getattr(result, f"save_{kind}")(path)


def end(verdict: str) -> NoReturn:
    raise Exit(_EXIT_STATUS.get(verdict, 0))


@contextmanager
def progress(on_report: Callable[[Report, int], None] | None = None) -> Iterator[None]:
    """Show the library's log on standard error: warnings as lines, the rest as a status line."""
    log, handler = logging.getLogger("queuecheck"), _Progress(on_report)
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        handler.live.stop()


class _Progress(logging.Handler):
    def __init__(self, on_report: Callable[[Report, int], None] | None) -> None:
        super().__init__()
        self._on_report, self._count, self._spinner = on_report, "", Spinner("dots")
        self._task, self._percent, self._since = "", 0, 0.0
        self._last_line = time.monotonic()
        self.live = Live(self._spinner, console=Console(stderr=True), transient=True, redirect_stdout=False)

    def emit(self, record: logging.LogRecord) -> None:
        message, fields = printable(record.getMessage()), vars(record)
        if record.levelno > logging.INFO:
            self.live.stop()
            print(message, file=sys.stderr, flush=True)
        elif "report" in fields:
            self._count = f"{fields['done']} of {fields['total']} done. "
            if self._on_report:
                self.live.stop()
                self._on_report(fields["report"], fields["total"])
            return
        is_info = record.levelno == logging.INFO
        status = self._count + message + self._time_left(message) if is_info else "Waiting"
        if sys.stderr.isatty():
            self._spinner.update(text=Text(status, no_wrap=True, overflow="ellipsis"))
            self.live.start()
        elif is_info and time.monotonic() - self._last_line >= _QUIET:
            self._last_line = time.monotonic()
            with suppress(OSError):  # a status that nobody can read must not cost the run
                print(status, file=sys.stderr, flush=True)

    def _time_left(self, message: str) -> str:
        """For a message that ends in a percentage, from the pace of its task so far."""
        match, now = re.fullmatch(r"(.*), ([0-9]+)%", message), time.monotonic()
        task, percent = (match[1], int(match[2])) if match else ("", 0)
        if task != self._task or percent < self._percent:
            self._since = now
        self._task, self._percent = task, percent
        if not percent or now - self._since < 1:
            return ""
        left = (now - self._since) * (100 / percent - 1)
        return f", about {left / 60:.0f} min left" if left > 100 else f", about {left:.0f} s left"

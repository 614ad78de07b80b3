"""A process that runs a user's code, with the end of what it has printed."""

import os
import signal
import subprocess
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from queue import SimpleQueue
from typing import IO

import psutil

from scenarios.internal import printable
from validation._sources.programs.host import MARK

_KEPT = 2**20
"""The bytes that are kept of each stream, however much is printed."""
_SHOWN_LINES = 12


class Child:
    def __init__(
        self, words: Sequence[str], env: Mapping[str, str] | None = None, talks: bool = False
    ) -> None:
        """A child that `talks` reads requests, and each line of its standard output is one of `replies`."""
        # In a session of its own, Ctrl-C reaches only us, and all that it starts can be ended at once.
        self.process = subprocess.Popen(
            words,
            stdin=subprocess.PIPE if talks else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=env,
            start_new_session=True,
        )
        self.out, self.err = bytearray(), bytearray()
        self.replies = SimpleQueue[bytes]()
        self._marks = threading.Semaphore(0)
        self._is_ended, self._ending = False, threading.Lock()
        self._readers = [
            threading.Thread(target=self._listen, daemon=True)
            if talks
            else threading.Thread(target=self._drain, args=(self.process.stdout, self.out), daemon=True),
            threading.Thread(target=self._drain, args=(self.process.stderr, self.err), daemon=True),
        ]
        for reader in self._readers:
            reader.start()

    def _listen(self) -> None:
        assert self.process.stdout
        with self.process.stdout as lines:
            for line in lines:
                self.replies.put(line)
        self.replies.put(b"")

    def _drain(self, pipe: IO[bytes], kept: bytearray) -> None:
        with pipe:
            while chunk := os.read(pipe.fileno(), 2**16):
                kept += chunk
                while (at := kept.find(MARK, -len(chunk) - len(MARK))) >= 0:
                    del kept[at : at + len(MARK)]
                    self._marks.release()
                if len(kept) > 2 * _KEPT:
                    del kept[:-_KEPT]

    def await_output(self) -> None:
        """After a reply, wait until all that was printed before it has been read."""
        self._marks.acquire(timeout=10)

    def send(self, line: str) -> None:
        assert self.process.stdin
        with suppress(OSError, ValueError):  # it has died, which the missing reply will show
            self.process.stdin.write(f"{line}\n".encode())
            self.process.stdin.flush()

    def await_exit(self) -> None:
        """Give a process that has closed its output a moment to end with a status of its own."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(2)

    def end(self) -> None:
        """Kill the process and all that it has started, and read the rest of what they printed."""
        with self._ending:
            if self._is_ended:
                return
            family = []
            if self.process.poll() is None:
                with suppress(psutil.Error):
                    family = psutil.Process(self.process.pid).children(recursive=True)
            with suppress(OSError):
                if hasattr(os, "killpg"):
                    os.killpg(self.process.pid, signal.SIGKILL)
                else:
                    self.process.kill()
            for member in family:  # some may have left the group
                with suppress(psutil.Error):
                    member.kill()
            self.process.wait()
            for reader in self._readers:
                reader.join(timeout=2)
            if self.process.stdin:
                with suppress(OSError):
                    self.process.stdin.close()
            self._is_ended = True

    def fate(self) -> str:
        status = self.process.returncode
        if status >= 0:
            return f"ended with status {status}"
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"

    def last_output(self) -> str:
        """The last lines of both streams, indented and harmless to a terminal."""
        lines = [
            f"\n    {printable(line.expandtabs()[:300])}"
            for stream in (self.out, self.err)
            for line in stream[-20_000:].decode(errors="replace").strip("\r\n").splitlines()[-_SHOWN_LINES:]
        ]
        return "Its last output:" + "".join(lines) if lines else "It printed nothing."

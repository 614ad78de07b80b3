"""An executor on a Dask cluster."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, InvalidStateError
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any, TypeVar

from scenarios import InputError
from scenarios.internal import shown
from sim._runs.workers import installed_version, other_version

T = TypeVar("T")

log = logging.getLogger("queuecheck")

_TIMEOUT = 5
"""Seconds to wait for the scheduler."""


class _OnCluster(Executor):
    """Dask's own executor fails a task whose worker dies while its result is being fetched."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        remote, local = self._client.submit(fn, *args, pure=False, **kwargs), Future[T]()

        def fetch(_: object) -> None:
            with suppress(InvalidStateError):  # it was cancelled meanwhile
                try:
                    local.set_result(remote.result())  # this waits for a lost result to be made again
                except BaseException as error:
                    local.set_exception(error)

        local.add_done_callback(lambda _: local.cancelled() and remote.cancel())
        remote.add_done_callback(fetch)
        return local


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import get_address_host_port
        from distributed.utils import silence_logging_cmgr
    except ImportError:
        raise InputError("--scheduler: needs Dask; run pip install 'queuecheck[dask]'") from None
    try:
        host, port = get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        raise InputError(f"--scheduler: {shown(address)} is not an address; write it as tcp://HOST:PORT")
    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(
            f"--scheduler: cannot reach {address} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    with silence_logging_cmgr(logging.CRITICAL), client:  # Dask logs a lost connection as tracebacks
        if not client.nthreads():
            log.warning("The cluster has no workers yet; start some with `dask worker %s`.", address)
        for worker, theirs in client.run(installed_version()).items():
            if theirs != version("queuecheck"):
                raise InputError(f"--scheduler: the worker at {worker} {other_version(theirs)}")
        try:
            yield _OnCluster(client)
        except Exception as error:
            if isinstance(error, KilledWorker):
                fault = "a replication ended every worker that tried it; see their logs"
            elif client.status != "running" or isinstance(error, CancelledError):
                fault = f"lost the cluster at {address}; with --out, a new run goes on where this one stopped"
            else:
                raise
            raise BrokenExecutor(f"--scheduler: {fault}") from None

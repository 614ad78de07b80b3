"""An executor on a Dask cluster."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib.metadata import PackageNotFoundError, version

from scenarios import InputError

log = logging.getLogger("queuecheck")

_TIMEOUT = 5
"""Seconds to wait for the scheduler."""


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler: needs Dask; run pip install 'queuecheck[dask]'") from None
    try:
        client = Client(address, timeout=_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"--scheduler: cannot reach {address} ({error}); start one with `dask scheduler`, "
            "and give the address that it prints"
        ) from None
    with client:
        if not client.nthreads():
            log.warning("The cluster has no workers yet; start some with `dask worker %s`.", address)
        ours = version("queuecheck")
        for worker, theirs in client.run(_installed_version()).items():
            if theirs != ours:
                fault = f"the worker at {worker} has {'queuecheck ' + theirs if theirs else 'no queuecheck'}"
                raise InputError(f"--scheduler: {fault}; install version {ours} there")
        yield client.get_executor(pure=False)


def _installed_version() -> object:
    """A function that travels by value, so that it also runs on a worker without queuecheck."""

    def installed() -> str | None:
        try:
            return version("queuecheck")
        except PackageNotFoundError:
            return None

    return installed

"""The `queuecheck` command."""

import io
import os
import sys

from validation import _refuse_shadows


def main() -> None:
    # The matrices are small and the cores are for replications, so BLAS threads would only get in the way.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        _refuse_shadows()
    except ImportError as error:
        _fail(error, 2)
    from validation._cli._commands import app

    try:
        app(prog_name="queuecheck")
    except (ValueError, RuntimeError) as error:
        from analytic import SolverError
        from scenarios import InputError

        if not isinstance(error, InputError | SolverError):
            raise
        _fail(error, 2 if isinstance(error, InputError) else 3)


def _fail(error: Exception, status: int) -> None:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(status)

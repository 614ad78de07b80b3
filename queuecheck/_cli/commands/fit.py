"""`queuecheck fit`: print a scenario for a log."""

import sys

from queuecheck._cli import options as shared


def fit(
    log: shared.Log,
    columns: shared.Columns = None,
    time_unit: shared.TimeUnit = None,
    date_order: shared.DateOrder = None,
    as_json: shared.Json = False,
) -> None:
    """Print a scenario that fits a log."""
    import validation
    from queuecheck._cli import session
    from scenarios.internal import printable

    with session.progress():
        result = validation.fit(
            log, columns=session.roles(columns), time_unit=time_unit, date_order=date_order
        )
    if as_json:
        session.deliver(result, as_json, str)
    elif sys.stdout.isatty() or not hasattr(sys.stdout, "buffer"):
        print(result.toml, end="")
    else:  # a scenario file is UTF-8 whatever the locale, and whoever saves it should still see the warnings
        sys.stdout.buffer.write(result.toml.encode())
        for warning in result.warnings:
            print(f"warning: {printable(warning)}", file=sys.stderr)

"""`queuecheck compare`: judge the output of another simulator."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from queuecheck._cli import options as shared


def compare(
    scenario: shared.Scenario,
    results: Annotated[
        Path, Argument(metavar="RESULTS.csv", help="A row for each replication, a column for each metric.")
    ],
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    time_unit: shared.TimeUnit = None,
    engines: shared.Engines = None,
    seed: shared.Seed = None,
    tolerance: shared.Tolerance = None,
    confidence: shared.Confidence = None,
    max_events: shared.MaxEvents = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    html: shared.Html = None,
    junit: shared.Junit = None,
) -> None:
    """Judge the output of another simulator."""
    import validation
    from queuecheck._cli import session
    from validation.internal import terminal

    session.check_order(scenario, results)
    session.check_outputs([csv, html, junit], [scenario, results])
    with session.progress():
        result = validation.compare(
            scenario,
            results,
            metrics,
            values=session.values(settings),
            time_unit=time_unit,
            engines=engines,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            workers=workers,
        )
    session.deliver(result, as_json, terminal.show_all, csv=csv, junit=junit, html=html)
    session.end(result.verdict)

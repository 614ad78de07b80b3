"""`queuecheck sweep`: validate a grid of variants."""

from typing import Annotated

from typer import Option

from queuecheck._cli import options as shared


def sweep(
    scenario: shared.Scenario,
    vary: Annotated[
        list[str], Option(metavar="PATH=VALUES", help="As PATH=V1,V2 or PATH=LOW..HIGH:COUNT. Repeatable.")
    ],
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    engines: Annotated[
        list[str] | None, Option("--engine", metavar="NAME", help="compiled (the default), simpy or none.")
    ] = None,
    seed: shared.Seed = None,
    tolerance: shared.Tolerance = None,
    confidence: shared.Confidence = None,
    max_events: shared.MaxEvents = None,
    plain: shared.Plain = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    html: shared.Html = None,
    plot: shared.Plot = None,
    out: shared.Out = None,
) -> None:
    """Validate a grid of variants."""
    import validation
    from queuecheck._cli import session
    from validation.internal import terminal

    session.check_outputs([csv, html, plot], [scenario], out)
    session.check_picture(plot)
    with session.progress(), session.executor(scheduler) as executor:
        result = validation.sweep(
            scenario,
            session.axes(vary),
            metrics,
            values=session.values(settings),
            engines=engines,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            plain=plain or None,
            out=out,
            workers=workers,
            executor=executor,
        )
    session.deliver(result, as_json, terminal.show_all, csv=csv, plot=plot, html=html)
    session.end(result.verdict)

"""`queuecheck size`: find the least value of a field that meets some goals."""

from typing import Annotated

from typer import Option

from queuecheck._cli import options as shared


def size(
    scenario: shared.Scenario,
    vary: Annotated[list[str], Option(metavar="PATH=LOW..HIGH", help="The field, as nodes.a.servers=1..50.")],
    goals: Annotated[
        list[str], Option("--goal", metavar="METRIC>=VALUE", help="As 'wait<=5', in quotes. Repeatable.")
    ],
    largest: Annotated[bool, Option("--largest", help="Find the greatest value instead.")] = False,
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    seed: shared.Seed = None,
    tolerance: shared.Tolerance = None,
    confidence: shared.Confidence = None,
    max_events: Annotated[float | None, Option(metavar="N", help="The budget for each value tried.")] = None,
    workers: shared.Workers = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    plot: shared.Plot = None,
) -> None:
    """Find the least value of a field that meets some goals."""
    import validation
    from queuecheck._cli import session
    from scenarios import InputError
    from scenarios.internal import parse_span
    from validation.internal import sizing

    if len(vary) > 1:
        raise InputError("--vary: size searches one field; fix the others with --set, or use sweep")
    session.check_outputs([csv, plot], [scenario])
    session.check_picture(plot)
    with session.progress():
        result = validation.size(
            scenario,
            dict([parse_span(vary[0])]),
            goals,
            metrics,
            largest=largest,
            values=session.values(settings),
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            workers=workers,
        )
    session.deliver(result, as_json, sizing.show, csv=csv, plot=plot)
    session.end(result.verdict)

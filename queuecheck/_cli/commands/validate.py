"""`queuecheck validate`: hold the solver against both engines or a user's simulator."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from queuecheck._cli import options as shared


def validate(
    scenarios: Annotated[
        list[str] | None,
        Argument(metavar="SCENARIO", help="Files, folders or bundled names. By default one per system."),
    ] = None,
    everything: Annotated[bool, Option("--all", help="The whole bundled library.")] = False,
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    simulator: Annotated[
        str | None, Option(metavar="FILE.py:FUNCTION", help="Judge your function of a seed and a length.")
    ] = None,
    command: Annotated[
        str | None, Option(metavar="TEXT", help="Judge your program, as 'Rscript model.R {seed} {length}'.")
    ] = None,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="How long one run of your simulator may take.")
    ] = None,
    baseline: Annotated[Path | None, Option(metavar="FILE", help="Also check against saved results.")] = None,
    engines: shared.Engines = None,
    seed: shared.Seed = None,
    tolerance: shared.Tolerance = None,
    confidence: shared.Confidence = None,
    max_events: shared.MaxEvents = None,
    plain: shared.Plain = False,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    verbose: Annotated[bool, Option("--verbose", "-v", help="Print every table of a suite in full.")] = False,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    html: shared.Html = None,
    junit: shared.Junit = None,
    save_baseline: shared.SaveBaseline = None,
    out: shared.Out = None,
) -> None:
    """Hold the solver against both engines or your simulator."""
    import validation
    from queuecheck._cli import session
    from scenarios import InputError, library
    from validation.internal import ONE_PER_SYSTEM, terminal

    sources = [*(scenarios or ()), *(library() if everything else ())]
    if not sources and (simulator, command) != (None, None):
        raise InputError("SCENARIO: name the scenario that your simulator models")
    if file := next((one for one in sources if one.endswith(".py")), None):
        raise InputError(f"is no scenario; give one, and add --simulator {file}:FUNCTION", source=file)
    code = [(simulator or "").rpartition(":")[0], *(command or "").split()]
    session.check_outputs([csv, html, junit, save_baseline], [*sources, baseline, *code], out)

    def on_report(report: validation.Report, among: int) -> None:
        shown = terminal.show_report(report) if verbose or among == 1 else terminal.show_line(report, among)
        if shown:
            session.show(shown)

    with session.progress(None if as_json else on_report), session.executor(scheduler) as executor:
        result = validation.validate(
            sources or ONE_PER_SYSTEM,
            metrics,
            values=session.values(settings),
            engines=engines,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            plain=plain or None,
            simulator=simulator,
            command=command,
            timeout=timeout,
            baseline=baseline,
            out=out,
            workers=workers,
            executor=executor,
        )
    save_baseline = session.unless_it_spoils(save_baseline, result)
    ending = terminal.show_summary if verbose or len(result.scenarios) == 1 else terminal.show_trouble
    session.deliver(result, as_json, ending, csv=csv, junit=junit, baseline=save_baseline, html=html)
    session.end(result.verdict)

"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, Typer

from validation._cli import _options as shared

app = Typer(
    help="Tell whether a formula and a simulation of a queueing system agree.",
    epilog="Exit status: 0 all as expected, 1 a disagreement, 2 bad input, 3 inconclusive.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)


def _print_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"queuecheck {version('queuecheck')}")
        raise Exit


@app.callback()
def _program(
    version: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def validate(
    scenarios: Annotated[
        list[str] | None,
        Argument(metavar="SCENARIO", help="Files, folders or bundled names. By default one per system."),
    ] = None,
    everything: Annotated[bool, Option("--all", help="The whole bundled library.")] = False,
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    baseline: Annotated[Path | None, Option(metavar="FILE", help="Also check against saved results.")] = None,
    engines: shared.Engines = None,
    seed: shared.Seed = None,
    tolerance: shared.Tolerance = None,
    confidence: shared.Confidence = None,
    max_events: shared.MaxEvents = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    html: shared.Html = None,
    junit: shared.Junit = None,
    save_baseline: shared.SaveBaseline = None,
    out: shared.Out = None,
) -> None:
    """Hold the solver against both engines, and give verdicts."""
    from scenarios import library
    from validation import _terminal, _validate
    from validation._cli import _session

    sources = [*(scenarios or ()), *(library() if everything else ())]
    _session.check_outputs([csv, html, junit, save_baseline], [*sources, baseline], out)
    on_report = None if as_json else lambda report: _session.show(_terminal.show_report(report))
    with _session.progress(on_report), _session.executor(scheduler) as executor:
        result = _validate.validate(
            sources or _validate.ONE_PER_SYSTEM,
            metrics,
            values=_session.values(settings),
            engines=engines,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            baseline=baseline,
            out=out,
            workers=workers,
            executor=executor,
        )
    save_baseline = _session.unless_it_spoils(save_baseline, result)
    _session.deliver(
        result, as_json, _terminal.show_summary, csv=csv, junit=junit, baseline=save_baseline, html=html
    )
    raise Exit(_session.EXIT_STATUS.get(result.verdict, 0))


@app.command()
def solve(
    scenario: shared.Scenario,
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    accuracy: Annotated[float, Option(metavar="X", help="The relative error of numerical methods.")] = 1e-8,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
) -> None:
    """Print the analytic values."""
    import analytic
    from validation import _terminal
    from validation._cli import _session

    _session.check_outputs([csv], [scenario])
    result = analytic.solve(scenario, metrics, values=_session.values(settings), accuracy=accuracy)
    _session.deliver(result, as_json, _terminal.show_solution, csv=csv)


@app.command()
def simulate(
    scenario: shared.Scenario,
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
    events: Annotated[
        float | None,
        Option(metavar="N", help="About how many events in all. By default 2e7, or 1e6 in SimPy."),
    ] = None,
    engine: Annotated[str | None, Option(metavar="NAME", help="compiled (the default) or simpy.")] = None,
    seed: shared.Seed = None,
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    trace: shared.Trace = None,
) -> None:
    """Print estimates with 95% intervals."""
    import sim
    from validation import _terminal
    from validation._cli import _session

    _session.check_outputs([csv, trace], [scenario])
    with _session.progress(), _session.executor(scheduler) as executor:
        result = sim.simulate(
            scenario,
            metrics,
            values=_session.values(settings),
            engine=engine,
            events=events,
            seed=seed,
            trace=trace,
            workers=workers,
            executor=executor,
        )
    _session.deliver(result, as_json, _terminal.show_simulation, csv=csv)


@app.command()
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
    workers: shared.Workers = None,
    scheduler: shared.Scheduler = None,
    as_json: shared.Json = False,
    csv: shared.Csv = None,
    html: shared.Html = None,
    plot: shared.Plot = None,
    out: shared.Out = None,
) -> None:
    """Validate a grid of variants."""
    from validation import _sweep, _terminal
    from validation._cli import _session

    _session.check_outputs([csv, html, plot], [scenario], out)
    _session.check_picture(plot)
    with _session.progress(), _session.executor(scheduler) as executor:
        result = _sweep.sweep(
            scenario,
            _session.axes(vary),
            metrics,
            values=_session.values(settings),
            engines=engines,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            out=out,
            workers=workers,
            executor=executor,
        )
    _session.deliver(result, as_json, _terminal.show_all, csv=csv, plot=plot, html=html)
    raise Exit(_session.EXIT_STATUS.get(result.verdict, 0))


@app.command()
def compare(
    scenario: shared.Scenario,
    results: Annotated[
        Path, Argument(metavar="RESULTS.csv", help="A row for each replication, a column for each metric.")
    ],
    metrics: shared.Metrics = None,
    settings: shared.Settings = None,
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
    from validation import _compare, _terminal
    from validation._cli import _session

    _session.check_outputs([csv, html, junit], [scenario, results])
    with _session.progress():
        result = _compare.compare(
            scenario,
            results,
            metrics,
            values=_session.values(settings),
            engines=engines,
            seed=seed,
            tolerance=tolerance,
            confidence=confidence,
            max_events=max_events,
            workers=workers,
        )
    _session.deliver(result, as_json, _terminal.show_all, csv=csv, junit=junit, html=html)
    raise Exit(_session.EXIT_STATUS.get(result.verdict, 0))


@app.command("list")
def list_library(as_json: shared.Json = False, csv: shared.Csv = None) -> None:
    """List the bundled scenarios."""
    from validation import _terminal
    from validation._cli import _session

    _session.check_outputs([csv], [])
    _session.deliver(_session.Library(), as_json, _terminal.show_library, csv=csv)


@app.command()
def new(
    system: Annotated[
        str,
        Argument(
            metavar="SYSTEM",
            help="jackson, priority, bernoulli, retrial, cluster, chain, or a bundled scenario.",
        ),
    ],
) -> None:
    """Print a commented scenario to start from."""
    from scenarios._load import LIBRARY, library
    from scenarios._templates import template

    is_bundled = system in library()
    print(
        (LIBRARY / f"{system}.toml").read_text(encoding="utf-8") if is_bundled else template(system), end=""
    )

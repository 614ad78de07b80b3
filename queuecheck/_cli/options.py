"""The options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Scenario = Annotated[str, Argument(metavar="SCENARIO", help="A file, or the name of a bundled scenario.")]
Log = Annotated[Path, Argument(metavar="LOG", help="A table with a row for each visit, or for each event.")]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="ROLE=HEADER", help="Name a column, as start='Called in'. Repeatable."),
]
TimeUnit = Annotated[
    str | None, Option(metavar="UNIT", help="The scenario's unit of time, to convert to: s, min, h or d.")
]
DateOrder = Annotated[
    str | None, Option(metavar="ORDER", help="dmy, mdy or ymd, for dates that do not show their order.")
]
Metrics = Annotated[
    list[str] | None, Option("--metric", "-m", metavar="NAME", help="A metric, as jobs[a]. Repeatable.")
]
Settings = Annotated[
    list[str] | None,
    Option("--set", metavar="PATH=VALUE", help="Change a field, as nodes.a.service.rate=2. Repeatable."),
]
Engines = Annotated[
    list[str] | None, Option("--engine", metavar="NAME", help="simpy or compiled. Repeatable.")
]
Seed = Annotated[int | None, Option(metavar="N", help="Fixes the outcome. By default 1.")]
Tolerance = Annotated[float | None, Option(metavar="X", help="The relative margin. By default 0.02.")]
Confidence = Annotated[
    float | None, Option(metavar="P", help="That all intervals hold at once. By default 0.999.")
]
MaxEvents = Annotated[float | None, Option(metavar="N", help="The budget of each engine, as 2e9.")]
Plain = Annotated[bool, Option("--plain", help="Do without variance reduction.")]
Workers = Annotated[int | None, Option(metavar="N", help="How many cores to use. By default all.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the replications on a Dask cluster.")]
Json = Annotated[bool, Option("--json", help="Print JSON in place of a table.")]
Csv = Annotated[Path | None, Option(metavar="FILE", help="Write the table as CSV.")]
Html = Annotated[Path | None, Option(metavar="FILE", help="Write a self-contained page.")]
Junit = Annotated[Path | None, Option(metavar="FILE", help="Write JUnit XML.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Draw the curves as PNG, SVG or PDF.")]
Trace = Annotated[Path | None, Option(metavar="FILE", help="Write a SimPy run's events as CSV.")]
SaveBaseline = Annotated[Path | None, Option(metavar="FILE", help="Save the results for --baseline.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Keep what is finished, and go on from there.")]

"""What queuecheck's other packages need from `scenarios` beyond its public names.

This is not public API, and may change in any release.
What they need of one scenario is in its `facts`.
"""

from scenarios._base import limits
from scenarios._base.arrays import Array, Sparse, reachable
from scenarios._base.errors import listed, naming, printable, shown, suggest
from scenarios._base.names import fold
from scenarios._catalog.load import LIBRARY, Library, Source, load_all, load_as
from scenarios._catalog.templates import template
from scenarios._files.options import parse_number, parse_set, parse_span, parse_vary
from scenarios._files.output import PathLike, cell, check_writable, writing
from scenarios._files.results import FORMAT, MetricResult, Result
from scenarios._files.table import LOG, SUMMARY_ROWS, Dates, Table, read_dates, read_table
from scenarios._files.text import read_text
from scenarios._model.durations import AnyDuration
from scenarios._model.metrics import parts, tail_of
from scenarios._model.scenario import heaviest_tail, parsed, plain, with_run
from scenarios._network.settling import flows, loses
from scenarios._network.stops import Loop, Site, Stop, reached
from scenarios._stability.drift import require_downward_drift
from scenarios._stability.influence import Influence, Reasons, at
from scenarios._stability.restart import repeats
from scenarios._stability.traffic import TIE, Network, Traffic, finite_queue, flow
from scenarios.bernoulli import final_servers

__all__ = [
    "FORMAT",
    "LIBRARY",
    "LOG",
    "SUMMARY_ROWS",
    "TIE",
    "AnyDuration",
    "Array",
    "Dates",
    "Influence",
    "Library",
    "Loop",
    "MetricResult",
    "Network",
    "PathLike",
    "Reasons",
    "Result",
    "Site",
    "Source",
    "Sparse",
    "Stop",
    "Table",
    "Traffic",
    "at",
    "cell",
    "check_writable",
    "final_servers",
    "finite_queue",
    "flow",
    "flows",
    "fold",
    "heaviest_tail",
    "limits",
    "listed",
    "load_all",
    "load_as",
    "loses",
    "naming",
    "parse_number",
    "parse_set",
    "parse_span",
    "parse_vary",
    "parsed",
    "parts",
    "plain",
    "printable",
    "reachable",
    "reached",
    "read_dates",
    "read_table",
    "read_text",
    "repeats",
    "require_downward_drift",
    "shown",
    "suggest",
    "tail_of",
    "template",
    "with_run",
    "writing",
]

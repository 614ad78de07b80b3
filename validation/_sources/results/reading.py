"""Read a table of results: which columns are which metrics, in which units, and what is left over."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from scenarios import InputError, Metric, Scenario
from scenarios.internal import SUMMARY_ROWS, Table, fold, listed, naming, read_table, shown
from validation._sources.replications import FEWEST_REPLICATIONS
from validation._sources.results import headers
from validation._sources.results.headers import Meaning
from validation._sources.results.rows import Array, Rows, independent_rows, stray_rows, summary_row
from validation._sources.results.shapes import Column, columns_of
from validation._units import SECONDS


@dataclass(frozen=True)
class Reading:
    source: str
    rows: Rows
    headers: dict[Metric, str]
    unsure_units: dict[Metric, Meaning]
    """The columns whose unit of time was taken to be the scenario's."""
    unjudged: dict[str, str]
    """The columns that seem to hold results and name no metric, each with the reason."""
    notes: tuple[str, ...]


def read(scenario: Scenario, results: object, wanted: Sequence[Metric], time_unit: str | None) -> Reading:
    """If metrics are `wanted`, the user has asked to ignore the other columns."""
    if time_unit is not None and fold(str(time_unit)) not in SECONDS:
        raise InputError(f"time_unit: must be s, min, h or d, not {shown(time_unit)}")
    table = _table(results)
    with naming(table.source):
        found, others = _match(scenario, columns_of(scenario, table))
        reasons = {column.header: headers.why_no_metric(scenario, column.header) for column in others}
        ignored = [
            f"'{c.header[:200]}' ({reasons[c.header]})" if c.header else f"{c.index + 1} (it has no header)"
            for c in others
            if (c.header or any(c.texts)) and (wanted or not _is_result(c))
        ]
        if missing := [f"has no column for '{metric}'; add one" for metric in wanted if metric not in found]:
            raise InputError(*missing)
        if wanted:
            ignored += [f"'{metric}' (it was not asked for)" for metric in found if metric not in wanted]
            found = {metric: found[metric] for metric in wanted}
        if not found:
            example = ", ".join(metric.text for metric in scenario.metrics()[:3])
            fault = (
                f"no column is a metric of this scenario; start the file with a header such as {example}, "
                "or test a log of single jobs with `queuecheck audit`"
            )
            raise InputError(fault, *[f"'{name[:200]}' ({why})" for name, why in reasons.items() if name][:5])
        if not len(table):
            raise InputError("has no rows under its header; give one for each replication")

        unit = SECONDS[fold(time_unit)] if time_unit else None
        numbers = _numbers(list(found.values()), unit)
        lines = next(iter(found.values()))[0].table.lines
        beside = [column for column in others if len(column.table) == len(numbers)]
        _refuse_summaries(numbers, lines, beside)
        _refuse_groups(numbers, beside)
    rows = _independent(list(found), numbers, beside)
    unsure = {metric: meant for metric, (_, meant) in found.items() if meant.seconds and not unit}
    notes = [rows.note, *table.notes, *(f"Ignored the column {why}." for why in dict.fromkeys(ignored))]
    if unsure:
        notes.append("The unit of time in the table was taken for the scenario's. If not, give --time-unit.")
    if len(rows.numbers) == len(numbers) and not rows.doubt:
        far = "lies far from the rest. If it is a summary of them, delete it."
        notes += [f"Line {lines[row]} {far}" for row in stray_rows(numbers)]
    unjudged = {c.header[:200] or f"column {c.index + 1}": reasons[c.header] for c in others if _is_result(c)}
    names = {metric: column.header for metric, (column, _) in found.items()}
    return Reading(table.source, rows, names, unsure, {} if wanted else unjudged, tuple(notes))


def _table(results: object) -> Table:
    if isinstance(results, str | os.PathLike):
        return read_table(results)
    import pandas as pd

    if not isinstance(results, pd.DataFrame):
        raise InputError(f"results: must be the path of a CSV file or a DataFrame, not {shown(results)}")
    has_labels = not isinstance(results.index, pd.RangeIndex)
    return Table.of_frame(results.reset_index(allow_duplicates=True) if has_labels else results)


def _match(
    scenario: Scenario, columns: list[Column]
) -> tuple[dict[Metric, tuple[Column, Meaning]], list[Column]]:
    found: dict[Metric, tuple[Column, Meaning]] = {}
    others = []
    for column in columns:
        if not (meant := headers.meaning(scenario, column.header, column.unit, column.place)):
            others.append(column)
        elif meant.metric in found:
            first = found[meant.metric][0]
            both = f"columns {first.index + 1} and {column.index + 1}"
            both = both if first.table is column.table else f"'{first.header}' and '{column.header}'"
            raise InputError(f"{both} are both '{meant.metric}'; remove one")
        else:
            found[meant.metric] = column, meant
    return found, others


def _is_result(column: Column) -> bool:
    """A column that varies like a measurement, or is named like one. A parameter or a counter is none."""
    if not column.header and column.index:
        return column.floats is not None and bool(np.isfinite(column.floats).any())
    if headers.is_bookkeeping(column.header):
        return False
    if headers.sounds_like_a_result(column.header) and any(text[:1].isdigit() for text in column.texts):
        return True
    if column.floats is None:
        return 2 * sum(text.replace(".", "", 1).isdigit() for text in column.texts) > len(column.texts)
    values = column.floats[np.isfinite(column.floats)]
    return len(np.unique(values)) > 1 and not (np.diff(values) == 1).all()


def _numbers(columns: list[tuple[Column, Meaning]], unit: float | None) -> Array:
    """A column for each metric, in the scenario's units."""
    if not unit and len({meant.seconds for _, meant in columns if meant.seconds}) > 1:
        names = listed([f"'{column.header}'" for column, meant in columns if meant.seconds])
        raise InputError(f"has several units of time, in {names}; give the scenario's with --time-unit")
    first = columns[0][0]
    for column, _ in columns:
        if len(column.table) != len(first.table):
            raise InputError(
                f"has {len(first.table)} values of '{first.header}' but {len(column.table)} of "
                f"'{column.header}'; give each for every replication"
            )
    return np.column_stack([_converted(column, meant, unit) for column, meant in columns])


def _converted(column: Column, meant: Meaning, unit: float | None) -> Array:
    values = column.table.floats(column.index, allow_blanks=False)
    if meant.is_percent and not any(text.endswith("%") for text in column.texts):
        values = values / 100
    if meant.metric.kind == "probability" and np.median(values) > 1.02:
        raise InputError(
            f"the column '{column.header}' has numbers such as {np.median(values):.4g}, but {meant.metric} "
            f"is a share from 0 to 1; if they are percentages, head it '{meant.metric} (%)'"
        )
    if abs(values).max() > 1e100:
        raise column.table.fault(
            int(abs(values).argmax()), column.index, "the number is too large; correct it"
        )
    return values * (meant.seconds / unit) ** meant.power if unit and meant.seconds else values


def _refuse_summaries(numbers: Array, lines: Sequence[int] | np.ndarray, others: list[Column]) -> None:
    for column in others:
        if headers.names_a_run(column.header) or (column.index == 0 and not _is_result(column)):
            blanks = np.flatnonzero(column.codes < 0)
            if 0 < len(blanks) <= min(SUMMARY_ROWS, len(numbers) / 2):
                raise InputError(
                    f"line {lines[blanks[0]]}: has no '{column.header[:200] or 'label'}', so it looks like a "
                    "summary of other rows, such as their mean or total; delete the row, or number it"
                )
    if summary := summary_row(numbers):
        row, what = summary
        raise InputError(f"line {lines[row]}: looks like a summary of other rows, their {what}; delete it")


def _refuse_groups(numbers: Array, others: list[Column]) -> None:
    """Rows from several settings, as of a sweep, have no one mean."""
    for column in others:
        if headers.is_bookkeeping(column.header):
            continue
        sizes = np.bincount(column.codes + 1)
        sizes = sizes[sizes > 0]
        is_designed = not np.ptp(sizes) or np.count_nonzero(np.diff(column.codes)) < len(sizes)
        if 1 < len(sizes) <= 1000 and sizes.min() >= 5 and is_designed and any(_differences(numbers, column)):
            raise InputError(
                f"its rows differ by '{column.header[:200]}', so they come from {len(sizes)} settings; "
                "keep the rows of the one that the scenario describes"
            )


def _differences(numbers: Array, groups: Column) -> Iterator[bool]:
    from scipy.stats import kruskal

    for values in numbers.T[np.ptp(numbers, axis=0) > 0]:
        yield kruskal(*(values[groups.codes == code] for code in np.unique(groups.codes))).pvalue < 2e-4


def _independent(metrics: list[Metric], numbers: Array, others: list[Column]) -> Rows:
    runs = next((column for column in others if headers.names_a_run(column.header)), None)
    jobs = [c for c in others if headers.names_a_job(c.header) and c.codes.max() >= FEWEST_REPLICATIONS]
    keys = [c.floats for c in [*jobs[:1], runs] if c and c.floats is not None]
    if runs and runs.floats is None and jobs:
        keys.append(runs.codes.astype(float))
    order = np.lexsort(keys) if keys else np.arange(len(numbers))  # a spreadsheet may have sorted the rows
    return independent_rows(metrics, numbers[order], runs.codes[order] if runs else None, bool(jobs))

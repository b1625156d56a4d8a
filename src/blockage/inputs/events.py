"""Reading a file of gaps or of event times. Whatever is skipped or guessed is reported."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from blockage.inputs.column import Groups, Options, Reader, Report
from blockage.inputs.formats.detection import open_file
from blockage.inputs.formats.streams import STANDARD_INPUT, unpacked
from blockage.inputs.inference.holds import GAPS, TIMES
from blockage.inputs.inference.stays_and_weights import unused_columns, with_stays_and_weights
from blockage.inputs.inference.times_or_gaps import in_order, read_record, seconds_of
from blockage.inputs.timeline import Timeline
from blockage.inputs.timestamps.dates import ORDERS
from blockage.inputs.timestamps.patterns import TimeFormat
from blockage.model.errors import BlockageWarning, InputError, shown, unknown
from blockage.model.floats import Array

Columns = str | int | Sequence[str | int] | None


@dataclass(frozen=True, eq=False)
class Events:
    """What `read_events` returns. Give it to `scan`, or its gaps to `Empirical`.

    Attributes
    ----------
    gaps : numpy.ndarray
        The gaps in their order in time.
    in_seconds : bool
        Whether they are in seconds; otherwise they are in the file's own unit.
    description : str
        What was read, with the first and the last value.
    warnings : tuple of str
        What was skipped, or may have been misread.
    from_times : bool
        Whether the file held times, so that an event comes before the first gap.
    timeline, groups : object or None
        The exact times, and the group of each event, in the form that `scan` reads.
    stays, weights : numpy.ndarray or None
        If they were asked for: how long each event stays, in the unit of the gaps, and how many
        it counts as. Both are in the order of the times.
    notes : tuple of str
        Columns that were not used, but could be.

    Examples
    --------
    >>> import pathlib, blockage
    >>> _ = pathlib.Path("gaps.csv").write_text("gap\\n2.5\\n0.5\\n3\\n")
    >>> blockage.read_events("gaps.csv").description
    '3 gaps from column gap, mean 2; first 2.5, last 3'
    """

    gaps: Array
    in_seconds: bool
    description: str
    warnings: tuple[str, ...] = ()
    from_times: bool = False
    timeline: Timeline | None = field(default=None, repr=False)
    groups: Groups | None = field(default=None, repr=False)
    weights: Array | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()

    @property
    def stays(self) -> Array | None:
        return None if self.timeline is None else self.timeline.stays()


def agree_on_seconds(events: Events, unit_given: bool, tau_has_unit: bool) -> bool:
    """Whether to work in seconds. Raise if only one of the file and tau has a unit."""
    if tau_has_unit and not events.in_seconds:
        raise InputError("tau has a unit but the file has plain numbers: set their unit (--unit)")
    if unit_given and not tau_has_unit:
        raise InputError("the file has a unit but tau has none: give a unit to both, or to neither")
    return events.in_seconds


def read_events(
    file: str | PathLike[str],
    column: Columns = None,
    holds: str | None = None,
    *,
    by: str | int | None = None,
    end: str | int | None = None,
    stay: str | int | None = None,
    stay_unit: str | None = None,
    weight: str | int | None = None,
    unit: str | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Events:
    """Read gaps or times of events from a table, a log, JSON Lines, Parquet, .xlsx or .npy.

    Times are sorted, and their differences are taken exactly. Where the file leaves a choice, an
    `InputError` names the argument that settles it. What is skipped gives a `BlockageWarning`.

    Parameters
    ----------
    file : str or path
        A file or a pipe, which may be packed by gzip, bzip2, xz or zstd; "-" is standard input.
    column : str, int or a list of them, optional
        A name, or a number from 1. Several are joined, as a date and a time of day are.
    holds : {"gaps", "times"}, optional
        What the column holds.
    by : str or int, optional
        The column that names each event's group, such as its client, for `scan`.
    end, stay : str or int, optional
        The column with each event's own end, or else with its length (its service time).
    stay_unit : str, optional
        The unit of plain numbers in `stay`, such as "ms".
    weight : str or int, optional
        The column that says how many each event counts as: tokens, bytes, or the count in a bin.
    unit : str, optional
        The unit of plain numbers, such as "ms". The gaps are then in seconds.
    time_format : str, optional
        A `strptime` pattern, for times whose form is not evident.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"day", "month", "year"}, optional
        Which comes first in dates like 01/02/24.
    encoding : str, optional
        The code page, such as "cp1251".
    sheet : str, optional
        The sheet of a workbook.

    Returns
    -------
    Events
        The gaps, and an account of what was read.

    Examples
    --------
    >>> import pathlib, blockage
    >>> lines = ["2024-03-01 12:00:00,100 INFO started", "2024-03-01 12:00:02,600 INFO done"]
    >>> _ = pathlib.Path("job.log").write_text("\\n".join(lines))
    >>> blockage.read_events("job.log").gaps
    array([2.5])
    """
    events = load_events(
        file,
        column,
        holds,
        by=by,
        end=end,
        stay=stay,
        stay_unit=stay_unit,
        weight=weight,
        unit=unit,
        time_format=time_format,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )
    for warning in events.warnings:
        warnings.warn(warning, BlockageWarning, stacklevel=2)
    return events


def load_events(
    file: str | PathLike[str],
    column: Columns = None,
    holds: str | None = None,
    *,
    unit: str | None = None,
    needs_seconds: bool = False,
    needs_gaps: bool = True,
    **described: Any,
) -> Events:
    """`read_events` for callers that show the warnings themselves.

    With `needs_seconds`, the unit of Unix timestamps (s, ms, µs or ns) is inferred from their size.
    Without `needs_gaps`, a single event is accepted, and so are events that all have the same time.
    """
    options = _options(column, holds, **described)
    if unit:
        seconds_of(unit)  # reject an unknown unit before reading a long file
    name = "standard input" if file == STANDARD_INPUT else shown(Path(file).name)
    report = Report()
    try:
        with unpacked(file) as path:
            opened = open_file(path, options, report)
            reader = Reader(opened.column(options, report), report)
            has_stays = options.end is not None or options.stay is not None
            record = read_record(reader, options, unit, needs_seconds or has_stays)
            record = in_order(with_stays_and_weights(record, reader, opened, options), report)
        gaps, unit, timeline, groups, weights = record
        notes = tuple(unused_columns(opened, reader.column, record, options, report))
        if needs_gaps and not gaps.any():
            raise InputError(
                "it holds no gap" + (" but zeros" if len(gaps) else ": that takes two events")
            )
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {reason}") from None
    if missing := reader.missing_warning():
        report.warn(missing)
    description = _description(reader, gaps, unit)
    found = tuple(report.warnings)
    in_seconds, from_times = unit is not None, timeline is not None
    return Events(
        gaps, in_seconds, description, found, from_times, timeline, groups, weights, notes
    )


def _options(
    column: Columns,
    holds: str | None,
    by: str | int | None = None,
    end: str | int | None = None,
    stay: str | int | None = None,
    stay_unit: str | None = None,
    weight: str | int | None = None,
    time_format: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Options:
    holds, date_order = (word and word.strip().lower() for word in (holds, date_order))
    for name, word, choices in (
        ("holds", holds, (GAPS, TIMES)),
        ("decimal", decimal, (".", ",")),
        ("date order", date_order, ORDERS),
    ):
        if word is not None and word not in choices:
            raise unknown(f"value for {name}", word, choices)
    if end is not None and stay is not None:
        raise InputError("give each event's end (--end) or its length (--stay), not both")
    if stay_unit is not None and stay is None:
        raise InputError(
            "stay_unit (--stay-unit) is the unit of a column of stays: set stay (--stay)"
        )
    seconds_of(stay_unit)  # a wrong one is named before a long file is read
    columns = column if isinstance(column, list | tuple) else [] if column is None else [column]
    return Options(
        columns=tuple(map(str, columns)),
        by=None if by is None else str(by),
        end=None if end is None else str(end),
        stay=None if stay is None else str(stay),
        stay_unit=stay_unit,
        weight=None if weight is None else str(weight),
        holds=holds,
        time_format=None if time_format is None else TimeFormat.of(time_format),
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        sheet=sheet,
    )


def _description(reader: Reader, gaps: Array, unit: str | None) -> str:
    text = f"{len(gaps):,} gaps from {reader.column.label}"
    if len(gaps):
        mean = gaps.mean() / seconds_of(unit)
        text += f", mean {np.format_float_positional(mean, 4, fractional=False, trim='-')}"
        text += f" {unit}" if unit else ""
    if reader.report.remarks:
        text += f" ({'; '.join(reader.report.remarks)})"
    first, last = (" ".join(value.split()) for value in (reader.first, reader.last))
    return f"{text}; first {first}, last {last}"

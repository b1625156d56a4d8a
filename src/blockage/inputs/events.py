"""Reading a file: its events, or some named columns. Whatever is skipped or guessed is reported."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from blockage.inputs import streams, typed_files
from blockage.inputs.column import GAPS, TIMES, Options
from blockage.inputs.date_patterns import TimeFormat
from blockage.inputs.dates import ORDERS
from blockage.inputs.doubts import refuse_totals
from blockage.inputs.logs import table_or_log
from blockage.inputs.record import Groups, Record, read_record
from blockage.inputs.table import Table
from blockage.inputs.timeline import Timeline, zone_named
from blockage.inputs.times import seconds_of
from blockage.model.errors import InputError, issue_warnings, shown, unknown
from blockage.model.floats import Array

_Names = str | int | Sequence[str | int] | None
_TEST = re.compile(r"(?s)(.+?)(!=|<=|>=|!~|==?|<|>|~)(.*)")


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
        line = self.timeline
        return None if line is None or line.ends is None else line.between(line.ticks, line.ends)


def agree_on_seconds(events: Events, unit_given: bool, tau_has_unit: bool) -> bool:
    """Whether to work in seconds. Raise if only one of the file and tau has a unit."""
    if tau_has_unit and not events.in_seconds:
        raise InputError("tau has a unit but the file has plain numbers: set their unit (--unit)")
    if unit_given and not tau_has_unit:
        raise InputError("the file has a unit but tau has none: give a unit to both, or to neither")
    return events.in_seconds


def read_events(
    file: str | PathLike[str],
    column: _Names = None,
    holds: str | None = None,
    *,
    where: str | Sequence[str] | None = None,
    by: str | int | None = None,
    end: str | int | None = None,
    stay: str | int | None = None,
    stay_unit: str | None = None,
    weight: _Names = None,
    count: str | int | None = None,
    unit: str | None = None,
    time_zone: str | None = None,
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
        Or a folder of Parquet files.
    column : str, int or a list of them, optional
        A name, or a number from 1. Several are joined, as a date and a time of day are.
    holds : {"gaps", "times"}, optional
        What the column holds.
    where : str or a list of them, optional
        Keep only the rows that pass these tests, such as "status=200". A test is a column, one of
        = != < <= > >= or, for a regular expression, ~ and !~, and a value.
    by : str or int, optional
        The column that names each event's group, such as its client, for `scan`.
    end, stay : str or int, optional
        The column with each event's own end, or with its length (its service time). Together they
        give its start.
    stay_unit : str, optional
        The unit of plain numbers in `stay`, such as "ms".
    weight : str, int or a list of them, optional
        The column that says how much each event counts as, such as tokens. Several are summed.
    count : str or int, optional
        The column that says how many separate events each row is, as in a count for each minute.
    unit : str, optional
        The unit of plain numbers, such as "ms". The gaps are then in seconds.
    time_zone : str, optional
        The zone of dates that name none, such as "Europe/Paris".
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
    events = load_events(**locals())
    issue_warnings(events.warnings)
    return events


def load_events(file: str | PathLike[str], *, needs_gaps: bool = True, **described: Any) -> Events:
    """`read_events` for callers that show the warnings themselves.

    With `needs_seconds`, plain numbers get the unit that their header or their size shows. Without
    `needs_gaps`, a single event is accepted, and so are events that all have the same time.
    """
    with _opened(file, **described) as table:
        found, unit, column = read_record(table)
        gaps = found.timeline.gaps() if isinstance(found, Record) else found
        if needs_gaps and not gaps.any():
            but = " but zeros" if len(gaps) else ": that takes two events"
            raise InputError(f"it holds no gap{but}")
    report, said = table.report, f"{len(gaps):,} gaps from {column.label}"
    if len(gaps):
        mean = gaps.mean() / seconds_of(unit)
        mean = np.format_float_positional(mean, 4, fractional=False, trim="-")
        said += f", mean {mean} {unit or ''}".rstrip()
    said += f" ({'; '.join(dict.fromkeys(report.remarks))})" * bool(report.remarks)
    first, last = (" ".join(column.text(index).split()) for index in (0, len(column.values) - 1))
    del column  # Arrow would keep the memory of its text, which NumPy cannot use
    pa.default_memory_pool().release_unused()
    said, warnings = f"{said}; first {first}, last {last}", tuple(dict.fromkeys(report.warnings))
    of_times = (True, *found[:3], tuple(report.notes)) if isinstance(found, Record) else ()
    return Events(gaps, unit is not None, said, warnings, *of_times)


@contextmanager
def _opened(file: str | PathLike[str], **described: Any) -> Iterator[Table]:
    """The file as a table, in the format that its content shows. Its errors get the file's name."""
    options = _checked_options(described)
    label = "standard input" if file == streams.STANDARD_INPUT else shown(Path(file).name)
    try:
        with streams.unpacked(file) as path:
            if not (table := typed_files.binary_table(path, options)):
                text = streams.Text(path, options.encoding, options.report)
                table = typed_files.json_table(text, options) or table_or_log(text, options)
            yield table
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except (OSError, ValueError, pa.ArrowException) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{label} cannot be read: {reason}") from None


def _checked_options(described: dict[str, Any]) -> Options:
    """Check the arguments of `read_events`, before a long file is read."""
    given = {name: value for name, value in described.items() if value not in (None, ())}
    given |= {name: str(given[name]) for name in given.keys() & {"by", "end", "stay", "count"}}
    for name in given.keys() & {"column", "weight", "where"}:
        values = given[name] if isinstance(given[name], list | tuple) else [given[name]]
        given[name] = tuple(map(_row_test if name == "where" else str, values))
    if "time_format" in given:
        given["time_format"] = TimeFormat.of(given["time_format"])
    for name, choices in {"holds": (GAPS, TIMES), "decimal": ".,", "date_order": ORDERS}.items():
        if name in given:
            given[name] = str(given[name]).strip().lower()
            if given[name] not in list(choices):
                raise unknown(f"value for {name}", given[name], choices)
    if "end" in given and "stay" in given:
        end = given.pop("end")
        if given.setdefault("column", (end,))[-1] != end:
            raise InputError("--end and --stay give the start, so leave out column (--column)")
        given["times_are_ends"] = True
    if "stay_unit" in given and "stay" not in given:
        raise InputError("stay_unit (--stay-unit) is the unit of the stays: set stay (--stay)")
    for unit in ("unit", "stay_unit"):
        seconds_of(given.get(unit))
    if "time_zone" in given:
        zone_named(given["time_zone"])
    return Options(**given)


def _row_test(text: object) -> tuple[str, str, str]:
    if not (match := _TEST.fullmatch(str(text))):
        form = "a column, one of = != < <= > >= ~ !~, and a value"
        raise InputError(f"{shown(text)} is not a test like status=200: --where takes {form}")
    value = re.sub(r"""^(["'])(.*)\1$""", r"\2", match[3].strip())
    return match[1].strip(), match[2], value


def read_columns(
    file: str | PathLike[str], names: list[str], optional: list[str], **described: Any
) -> tuple[dict[str, list[Any]], dict[str, str | None], list[str]]:
    """The values and the unit of each column, in the rows that have all `names`, and warnings.

    Values are numbers, or else texts if they carry units or are `optional` and so may be blank.
    """
    with _opened(file, column=names, holds=GAPS, **described) as table:
        if table.is_log:
            raise InputError("it is a text log, but a table is needed")
        rows = table.read(map(table.place_of, [*names, *optional]))
        columns = {name: table.at([table.place_of(name)], rows) for name in [*names, *optional]}
        refuse_totals(table, first := columns[names[0]])
        if (missing := np.any([columns[name].missing for name in names], axis=0)).any():
            table.report.warn(f"skipped {first.counted(missing, 'row(s) with a missing value')}")
        values = {}
        for name, column in ((name, column.only(~missing)) for name, column in columns.items()):
            is_plain = name not in optional and column.is_plain
            values[name] = (column.numbers() if is_plain else column.plain_texts()).tolist()
    units = {name: column.unit or column.named_unit for name, column in columns.items()}
    return values, units, list(dict.fromkeys(table.report.warnings))


def read_cells(file: str | PathLike[str]) -> tuple[list[str], list[int], list[list[str]]]:
    """A small table with a header: its names, the line of each row, and each column's texts."""
    with _opened(file, holds=GAPS, has_header=True) as table:
        rows = table.read(range(len(table.columns)))
        texts = [column.of(rows).plain_texts().tolist() for column in table.columns]
    return [column.name for column in table.columns], rows["line"].to_pylist(), texts

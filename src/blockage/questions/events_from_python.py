"""Converting the times that `scan` and `size` are given in Python to `Events`."""

import datetime
from typing import Any

import numpy as np
import pyarrow as pa

from blockage.inputs.cells import text_array, to_arrow
from blockage.inputs.column import Column, Options, Report
from blockage.inputs.events import Events
from blockage.inputs.record import Record, groups_of
from blockage.inputs.timeline import Calendar, Timeline, in_zone
from blockage.inputs.times import exact_times
from blockage.model.errors import InputError, issue_warnings
from blockage.model.floats import Array
from blockage.model.quantities import parse_sequence


def as_events(times: Any, **of_each: Any) -> Events:
    """`times` in any order. `by`, `end`, `stay`, `weight` and `count` hold a value for each.

    They may be None, as may `time_zone`. With both `end` and `stay`, the times are not used.
    """
    given = {name: values for name, values in of_each.items() if values is not None}
    if isinstance(times, Events):
        for name in given:
            raise InputError(f"for the events of a file, give {name} to read_events")
        return times
    if isinstance(times, str | bytes) or not np.iterable(times):
        raise InputError("times must be a sequence of times; read_events reads those of a file")
    if not len(times := _sized(times)):
        raise InputError("there are no times to scan")
    if "where" in given:
        raise InputError("where chooses among the rows of a file: choose among the times yourself")
    zone, report = given.pop("time_zone", None), Report()
    if (
        isinstance(weight := given.get("weight"), list | tuple)
        and np.iterable(next(iter(weight), 0))
        and not isinstance(weight[0], str)
    ):
        if {len(one) for one in weight} != {len(times)}:
            raise InputError(f"each weight must hold a value for each of the {len(times):,} times")
        given["weight"] = sum(_amounts("weight", _sized(one)) for one in weight)
    for name, values in given.items():
        if isinstance(values, str) or not np.iterable(values):
            values = ()
        given[name] = _sized(values)
        if len(given[name]) != len(times):
            what = "name" if name == "by" else "value"
            raise InputError(f"{name} must hold a {what} for each of the {len(times):,} times")
    timeline, seconds = _with_ends(times, given.get("end"), given.get("stay"), zone, report)
    weights, counts = (_amounts(n, given[n]) if n in given else None for n in ("weight", "count"))
    if counts is not None and np.any(counts % 1):
        raise InputError(f"count {np.argmax(counts % 1 > 0) + 1} is not a whole number")
    record = Record(timeline, None, weights, counts)
    if "by" in given:
        names = pa.chunked_array([text_array(list(map(str, given["by"])))])
        groups, named = groups_of(names, "by", report)
        if not named.any():
            raise InputError("by holds no name")
        record = record._replace(groups=groups).taken(named)
    timeline, groups_left, weights, _ = record.in_order(report).one_by_one(report)
    issue_warnings([*report.warnings, *report.notes], stacklevel=3)
    description = f"{len(timeline.ticks):,} times"
    return Events(timeline.gaps(), seconds, description, (), True, timeline, groups_left, weights)


def _sized(values: Any) -> Any:
    if type(values).__name__ == "DataArray":
        return values.data
    if hasattr(values, "to_pandas") and not hasattr(values, "iloc"):  # Arrow or Polars
        return values.to_pandas()
    return values if hasattr(values, "dtype") else list(values)


def _with_ends(
    times: Any, end: Any, stay: Any, zone: str | None, report: Report
) -> tuple[Timeline, bool]:
    """The timeline, and whether it is in seconds."""
    from_ends = end is not None and stay is not None
    timeline, seconds = _timeline(end if from_ends else times)
    if end is not None and stay is None:
        ends, ends_in_seconds = _timeline(end)
        if (ends.calendar, ends_in_seconds) != (timeline.calendar, seconds):
            raise InputError(
                "the ends must be of the same kind as the times, such as dates in a zone"
            )
        timeline = timeline.until(ends)
    timeline = in_zone(timeline, zone, report)
    if stay is not None:
        lengths, has_unit = parse_sequence("stay", stay)
        if has_unit and not seconds:
            raise InputError("the stays have a unit but the times have none")
        timeline = timeline.lasting(_amounts("stay", lengths), from_ends)
    if timeline.ends is not None and (early := timeline.ends < timeline.ticks).any():
        raise InputError(f"event {early.argmax() + 1} ends before it starts")
    return timeline, seconds


def _amounts(name: str, values: Any) -> Array:
    amounts, has_unit = parse_sequence(name, values)
    if has_unit:
        raise InputError(f"{name}s must be plain numbers, not lengths of time")
    amounts = amounts.astype(float)
    if (bad := ~(np.isfinite(amounts) & (amounts >= 0))).any():
        raise InputError(f"{name} {bad.argmax() + 1} is missing, negative or not finite")
    return amounts


def _timeline(times: Any) -> tuple[Timeline, bool]:
    """The times as a timeline, and whether it is in seconds."""
    if np.ma.is_masked(times):
        raise InputError("times has masked values: leave them out")
    first = next(iter(times))
    if isinstance(first, datetime.date | np.datetime64) or _kind(times) == "M":
        return _of_dates(times), True
    values, has_unit = parse_sequence("time", times)
    if not np.isfinite(values).all():
        raise InputError(f"time {np.argmin(np.isfinite(values)) + 1} is missing or not finite")
    if values.dtype.kind == "f":  # a short float like float32(0.1) stands for its shortest decimal
        values = (values.astype(str) if values.itemsize < 8 else values).astype(float)
    cells = pa.chunked_array([to_arrow(values.astype(f"{values.dtype.kind}8"))])
    return exact_times(Column(cells, None, Options(decimal=".")), values.astype(float)), has_unit


def _kind(values: Any) -> str:
    return getattr(getattr(values, "dtype", None), "kind", "")


def _of_dates(times: Any) -> Timeline:
    import pandas as pd

    # An array of dates has one zone for all.
    telling = [next(iter(times))] if _kind(times) == "M" else times
    zoned = {getattr(time, "tzinfo", None) is not None for time in telling}
    try:
        dates = pd.DatetimeIndex(pd.to_datetime(times, utc=True))
    except (TypeError, ValueError):
        raise InputError("times must be a flat sequence of one kind") from None
    if dates.hasnans:
        raise InputError(f"time {dates.isna().argmax() + 1} is missing")
    if len(zoned) > 1:
        raise InputError("only some of the times name a time zone")
    calendar = Calendar.UTC if zoned.pop() else Calendar.LOCAL
    return Timeline.of_dates(dates.tz_localize(None).to_numpy(), calendar)

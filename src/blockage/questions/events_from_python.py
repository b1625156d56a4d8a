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
    if "where" in given:
        raise InputError("where chooses among the rows of a file: choose among the times yourself")
    if not (count := len(times := _sized(times))):
        raise InputError("there are no times: give a sequence of them, or the path of a file")

    def each(name: str, values: Any) -> Any:
        if len(values := _sized(values)) != count:
            what = "name" if name == "by" else "value"
            raise InputError(f"{name} must hold a {what} for each of the {count:,} times")
        return values

    zone, weight, report = given.pop("time_zone", None), given.pop("weight", None), Report()
    given = {name: each(name, values) for name, values in given.items()}
    line, seconds = _timeline(given["end"] if given.keys() >= {"end", "stay"} else times)
    if "end" in given and "stay" not in given:
        ends, ends_in_seconds = _timeline(given["end"])
        if (ends.calendar, ends_in_seconds) != (line.calendar, seconds):
            raise InputError("the ends must be of the times' kind, such as dates in a zone")
        line = line.until(ends)
    line = in_zone(line, zone, report)
    if "stay" in given:
        lengths, has_unit = parse_sequence("stay", given["stay"])
        if has_unit and not seconds:
            raise InputError("the stays have a unit but the times have none")
        line = line.lasting(_amounts("stay", lengths), from_ends="end" in given)
    if line.ends is not None and (early := line.ends < line.ticks).any():
        raise InputError(f"event {early.argmax() + 1} ends before it starts")
    record = Record(line, counts=_amounts("count", given["count"]) if "count" in given else None)
    if record.counts is not None and np.any(record.counts % 1):
        raise InputError(f"count {np.argmax(record.counts % 1 > 0) + 1} is not a whole number")
    if weight is not None:
        are_several = isinstance(weight, list | tuple) and weight and len(_sized(weight[0]))
        weights = [each("weight", one) for one in (weight if are_several else [weight])]
        record = record._replace(weights=np.sum([_amounts("weight", w) for w in weights], axis=0))
    if "by" in given:
        names = pa.chunked_array([text_array(list(map(str, given["by"])))])
        groups, named = groups_of(names, "by", report)
        if not named.any():
            raise InputError("by holds no name")
        record = record._replace(groups=groups).taken(named)
    record = record.in_order(report).one_by_one(report)
    issue_warnings([*report.warnings, *report.notes], stacklevel=3)
    gaps = record.timeline.gaps()
    return Events(gaps, seconds, f"{len(gaps) + 1:,} times", (), True, *record[:3])


def _sized(values: Any) -> Any:
    """As something with a length, which is 0 unless it is a collection."""
    if type(values).__name__ == "DataArray":
        values = values.data
    if isinstance(values, str | bytes) or not np.iterable(values):
        return ()
    if hasattr(values, "to_pandas") and not hasattr(values, "iloc"):  # Arrow or Polars
        return values.to_pandas()
    return values if hasattr(values, "dtype") else list(values)


def _amounts(name: str, values: Any) -> Array:
    amounts, has_unit = parse_sequence(name, values)
    if has_unit:
        raise InputError(f"{name}s must be plain numbers, not lengths of time")
    if (bad := ~(np.isfinite(amounts) & (amounts >= 0))).any():
        raise InputError(f"{name} {bad.argmax() + 1} is missing, negative or not finite")
    return amounts.astype(float)


def _timeline(times: Any) -> tuple[Timeline, bool]:
    """The times as a timeline, and whether it is in seconds."""
    if np.ma.is_masked(times):
        raise InputError("times has masked values: leave them out")
    # An array of dates has one zone for all, so its first value tells it.
    first, is_typed = next(iter(times)), getattr(getattr(times, "dtype", None), "kind", "") == "M"
    if is_typed or isinstance(first, datetime.date | np.datetime64):
        zoned = {bool(getattr(time, "tzinfo", None)) for time in ([first] if is_typed else times)}
        return _of_dates(times, zoned), True
    values, has_unit = parse_sequence("time", times)
    if not np.isfinite(values).all():
        raise InputError(f"time {np.argmin(np.isfinite(values)) + 1} is missing or not finite")
    if values.dtype.kind == "f":  # a short float like float32(0.1) stands for its shortest decimal
        values = (values.astype(str) if values.itemsize < 8 else values).astype(float)
    cells = pa.chunked_array([to_arrow(values.astype(f"{values.dtype.kind}8"))])
    return exact_times(Column(cells, None, Options(decimal=".")), values.astype(float)), has_unit


def _of_dates(times: Any, zoned: set[bool]) -> Timeline:
    import pandas as pd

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

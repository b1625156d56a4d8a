"""Converting a column of dates to a timeline, allowing for day–month order and missing parts.

Texts that differ only in their digits have one shape. A pattern is matched once for each shape,
and NumPy then reads the digits of all its texts, which is far quicker than parsing each.
"""

import itertools
import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyarrow as pa

from blockage.inputs import cells
from blockage.inputs.cells import BadCell, refuse
from blockage.inputs.column import Column
from blockage.inputs.date_patterns import MONTHS, TIME_OF_DAY, ZONE_HOURS, forms_of
from blockage.inputs.timeline import Calendar, Timeline
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array

# What the three numbers of a date like 01/02/24 are, by the part that comes first.
ORDERS = {
    "day": {"first": "day", "middle": "month", "last": "year"},
    "month": {"first": "month", "middle": "day", "last": "year"},
    "year": {"first": "year", "middle": "month", "last": "day"},
}
_LAST_SHORT_YEAR = 68  # of this century, as POSIX has it
_DAY, _HOUR = np.timedelta64(1, "D"), np.timedelta64(1, "h")
_LEAP_YEAR = np.datetime64("2000")  # stands in for a year that is not given, since it has every day
_LEAP_DAY, _MARCH = np.datetime64("2000-02-29"), np.datetime64("2000-03")
_FIRST_DAY, _LAST_DAY = np.array(["0001-01-01", "9999-12-31"], "M8[D]")  # mere placeholders
_NANOSECOND_REACH = 4 * 10**9  # seconds from 1970 within which differences of them fit 64 bits
# A reading of the dates is implausible if it makes a log this many times as long as another does.
_FAR_LONGER, _MOST_YEARS = 10, 100


def read_dates(column: Column) -> Timeline:
    instants, calendar = _in_likeliest_order(column)
    if calendar in (Calendar.NO_YEAR, Calendar.NO_DATE):
        instants = _in_successive_turns(instants, calendar, column)
    return Timeline.of_dates(instants, calendar)


def next_showing(column: Column, starts: Timeline) -> Timeline | None:
    """After each start, when the clock next shows its time of day. Both need a zone, or neither."""
    clocks, _ = _instants(replace(column, is_log=True), None, as_written=False)
    first = TIME_OF_DAY.fullmatch(column.text(0))
    if bool(first and (first["sign"] or first["zone"])) != (starts.calendar is Calendar.UTC):
        return None
    return Timeline.of_dates(starts.dates() + (clocks - starts.dates()) % _DAY, starts.calendar)


def seconds_since(column: Column, value: str) -> Array:
    """From the date `value` to each date. Unless `value` names a zone, as they are written."""

    def read(dates: Column, as_written: bool = False) -> tuple[Array, Calendar]:
        form = dates.options.time_format
        form = form if form and form.fits(dates.text(0)) else None
        return _in_likeliest_order(replace(dates.described(), time_format=form), True, as_written)

    given, own = read(replace(column, values=pa.chunked_array([cells.text_array([value])])))
    times, calendar = read(column, as_written=own is Calendar.LOCAL)
    if calendar != own:
        raise InputError(f"write {shown(value)} like {shown(column.text(0))} (--where)")
    return (times - given) / np.timedelta64(1, "s")


def _in_likeliest_order(
    column: Column, needs_the_day: bool = False, as_written: bool = False
) -> tuple[Array, Calendar]:
    """Dates like 01/02/2024 are read in every order that their form allows, to see which fits."""
    forms = [f for f in forms_of(column.time_format, column.is_log) if "first" in f.groupindex]
    matches = (form.fullmatch(cell) for cell in column.sample for form in forms)
    if (example := next(filter(None, matches), None)) is None:
        return _instants(column, column.options.date_order, as_written)
    parts, mark = example.groupdict(), example.string[example.end("first")]
    if "last" not in parts:  # there is no year
        orders = ["month"] if mark == "-" else ["month", "day"]
    else:
        orders = ["day"] if mark == "." else ["year"] * bool(parts["last"]) + ["day", "month"]
    orders = [column.options.date_order] if column.options.date_order else orders
    readings, faults = {}, []
    for order in orders:
        try:
            readings[order] = _instants(column, order, as_written)
        except BadCell as fault:
            faults.append(fault)
    if not readings:  # the order that fits longest is the one to name the faulty line
        raise max(faults, key=lambda fault: fault.index)
    spans = {order: np.ptp(found[0].astype("M8[D]")) / _DAY for order, found in readings.items()}
    best, *others = sorted(spans, key=spans.__getitem__)
    is_far_shorter = others and spans[others[0]] > _FAR_LONGER * spans[best]
    are_alike = not any(np.ptp(readings[order][0] - readings[best][0]) for order in others)
    cure = f"set date_order (--date-order) to {' or '.join(spans)}"
    is_safe = are_alike or (is_far_shorter and column.is_log and "year" in orders)
    if others and is_safe and not needs_the_day:
        why = "moves no gap" if are_alike else "makes the log shortest"
        taken = f"in {shown(example.string)} the {best} is taken to come first, which {why}"
        column.report.warn(f"{taken}; to be sure, {cure}")
    elif others:
        raise InputError(f"in {shown(example[0])} the {' or '.join(spans)} may be first: {cure}")
    column.report.remark(f"{best} first")
    return readings[best]


def _instants(column: Column, order: str | None, as_written: bool) -> tuple[Array, Calendar]:
    """The dates in microseconds, or in nanoseconds if they need them, and the parts that they have.

    With `as_written`, their zones are ignored.
    """
    form, forms = column.time_format, forms_of(column.time_format, column.is_log)
    complaint = "is not a date; time_format (--time-format) reads other forms"
    complaint = f"does not fit the time format {shown(form.text)}" if form else complaint
    calendars: list[Calendar] = []

    def check(calendar: Calendar) -> None:
        calendars.append(calendar)
        if calendar != calendars[0]:
            lacking = "time zone" if {*calendars} == {Calendar.UTC, Calendar.LOCAL} else "year"
            raise BadCell(0, f"and the first date do not both name a {lacking}")

    def convert(texts: pa.Array) -> Array:
        # Arrow has its own reader for ISO 8601. All dates must name a zone, or none.
        is_typed, zones = pa.types.is_timestamp(texts.type), [None] + ["UTC"] * (not as_written)
        for unit, zone in () if form else itertools.product(("us", "ns"), zones):
            if texts.type.tz == zone if is_typed else pa.types.is_string(texts.type):
                with suppress(pa.ArrowInvalid):
                    texts[:1].cast(pa.timestamp(unit, zone))  # a quick failure for other forms
                    ticks = texts.cast(pa.timestamp(unit, zone)).view(pa.int64())
                    check(Calendar.UTC if zone else Calendar.LOCAL)
                    return cells.to_numpy(ticks).view(f"M8[{unit}]")
        data, starts = cells.bytes_of(cells.as_text(texts))
        zeroed = pa.py_buffer(data.tobytes().translate(cells.TO_SHAPE))
        shapes = pa.StringArray.from_buffers(len(texts), pa.py_buffer(starts), zeroed)
        shapes, digits = shapes.dictionary_encode(), data - ord("0")
        shape_of = cells.to_numpy(shapes.indices)
        by_shape = np.split(np.argsort(shape_of, kind="stable"), np.bincount(shape_of).cumsum())
        seconds, nanoseconds = np.empty((2, len(texts)), np.int64)
        for shape, rows in zip(shapes.dictionary.to_pylist(), by_shape, strict=False):
            try:
                if not (match := next(filter(None, (f.fullmatch(shape) for f in forms)), None)):
                    raise BadCell(0, complaint)
                calendar, *read = _of_one_shape(match, digits, starts[rows], order, as_written)
                seconds[rows], nanoseconds[rows] = read
                check(calendar)
            except BadCell as bad:
                raise BadCell(rows[bad.index], str(bad)) from None
        if (nanoseconds % 1000).any() and np.abs(seconds).max() < _NANOSECOND_REACH:
            return (seconds * 10**9 + nanoseconds).view("M8[ns]")
        return (seconds * 10**6 + nanoseconds // 1000).view("M8[us]")

    return column.converted(convert), calendars[0]


def _of_one_shape(
    match: re.Match[str], digits: Array, starts: Array, order: str | None, as_written: bool
) -> tuple[Calendar, Array, Array]:
    """Of the texts at `starts` among `digits`: their parts, seconds since 1970, and nanoseconds."""
    found = {name: text for name, text in match.groupdict().items() if text}
    if "first" in found and (order is None or (order == "year" and "last" not in found)):
        raise BadCell(0, "may have the day or the month first: set date_order to either")
    groups = {ORDERS[order or "day"].get(name, name): name for name in found}

    def number(part: str, default: int = 0, most_digits: int = 18) -> Array:
        if not (group := groups.get(part)):
            return np.full(len(starts), default)
        value, start = np.zeros(len(starts), int), len(match.string[: match.start(group)].encode())
        for place in range(start, start + min(len(found[group]), most_digits)):
            value *= 10
            value += digits[place:][starts]
        return value

    has_day = groups.keys() & {"month", "month_name", "day", "day_of_year"}
    year = number("year", 2000 if has_day else 1970)
    if "year" in groups and len(found[groups["year"]]) <= 2:
        year += np.where(year <= _LAST_SHORT_YEAR, 2000, 1900)
    month = number("month", MONTHS.index(found.get("month_name", "jan").lower()) + 1)
    day, extent = (number("day_of_year"), 12) if "day_of_year" in found else (number("day", 1), 1)
    # NumPy's calendar is slow, so it is asked once for each month.
    earliest = (months := 12 * (year - 1970) + month - 1).min()
    month_starts = np.arange(earliest, months.max() + 13).astype("M8[M]").astype("M8[D]")
    days = month_starts[months - earliest] + (day - 1)
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (days > _FIRST_DAY) & (days < _LAST_DAY)
    exists &= days < month_starts[months - earliest + extent]
    refuse(~exists, "is not a date" + f" with the {order} first" * ("first" in found))
    hour, minute, second = number("hour"), number("minute"), number("second")
    if "half" in found:
        hour = hour % 12 + (12 if found["half"] in "pP" else 0)
    clock = 3600 * hour + 60 * minute + second
    refuse((clock > 86400) | (minute > 59) | (second > 60), "is not a time of day")
    offset = 3600 * number("zone_hour", ZONE_HOURS[found.get("zone", "UTC")])
    offset = (offset + 60 * number("zone_minute")) * (-1 if found.get("sign") == "-" else 1)
    refuse(np.abs(offset) >= 86400, "has no such time zone")
    nanoseconds = number("fraction", 0, 9) * 10 ** max(9 - len(found.get("fraction", "")), 0)
    calendar = Calendar.NO_YEAR if has_day else Calendar.NO_DATE
    if groups.keys() & {"year", "epoch"}:
        has_zone = found.keys() & {"sign", "zone", "utc", "epoch"} and not as_written
        calendar = Calendar.UTC if has_zone else Calendar.LOCAL
    seconds = 86400 * days.view(np.int64) + clock + number("epoch") - offset * (not as_written)
    return calendar, seconds, nanoseconds + number("millis") * 10**6


def _in_successive_turns(times: Array, calendar: Calendar, column: Column) -> Array:
    """Dates that all lie in the year 2000, moved into successive years; or times of day, days."""
    # A line may be out of order by `late`, and still surely belong to the same year or day.
    period, late = (24 * _HOUR, _HOUR) if calendar is Calendar.NO_DATE else (366 * _DAY, 31 * _DAY)
    steps, half, report = np.diff(times), period // 2, column.report
    short = steps[abs(steps) < half].view(np.int64)
    direction = -1 if np.sum(short < 0) > np.sum(short > 0) else 1  # newest first, or oldest
    steps = direction * steps
    changes = np.select([steps < -half, steps > period - late], [direction, -direction], 0)
    turns = np.concatenate([[0], np.cumsum(changes)])
    turns, is_doubtful = turns - turns.min(), np.append(False, (steps < -late) & (changes == 0))
    back = is_doubtful.any() and f"go back on line {column.line(is_doubtful.argmax())}"
    if calendar is Calendar.NO_DATE:
        if back:
            raise InputError(f"its clock times {back}, as on different days: add their dates")
        if turns.any():
            again = f"the clock starts again {turns.max()} time(s)"
            report.warn(f"the times have no dates; {again}, and each is taken to be the next day")
        report.remark("no dates")
        return times + turns * _DAY
    if turns.max() > _MOST_YEARS:
        raise InputError("its dates name no year and are out of order, so they cannot be placed")
    if back:
        report.warn(f"the dates name no year and {back} by over a month; the year is kept")
    report.remark("no year" + f", with {turns.max()} new year(s)" * int(turns.any()))
    leap_turns, months = turns[times.astype("M8[D]") == _LEAP_DAY], times.astype("M8[M]")
    years = _LEAP_YEAR + (turns - leap_turns[0] if len(leap_turns) else turns + 1)
    placed = (years + (months - _LEAP_YEAR)) + (times - months)
    marches = (np.unique(years) + (_MARCH - _LEAP_YEAR)).astype(placed.dtype)
    if not len(leap_turns) and np.any((placed.min() < marches) & (marches <= placed.max())):
        taken = "the dates name no year, so February is taken to have 28 days"
        report.warn(f"{taken}; in a leap year one gap is a day longer")
    return placed

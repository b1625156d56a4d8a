"""From a column of numbers, dates or clock times to gaps, or to a timeline of exact times."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from blockage.inputs import cells
from blockage.inputs.column import GAPS, SAMPLE, TIMES, Column
from blockage.inputs.dates import read_dates
from blockage.inputs.gaps_or_times import epoch_unit, what_it_holds
from blockage.inputs.timeline import Calendar, Timeline, whole_scale
from blockage.model.errors import InputError
from blockage.model.floats import Array
from blockage.model.quantities import seconds_in

_LARGEST = 1e150  # sums and squares of larger numbers leave the range of a float
# Sentinels: numbers that stand for a missing value.
_NINES = np.array([999, 9999, 99999, 999999, 9999999, 99999999, 999.9, 9999.9, 999.99, 9999.99])
_NEGATIVE = -np.array([99, 99.9, 99.99, 999.25, *_NINES])
_NO_EPOCH = np.array([0, -1, *_NEGATIVE, *_NINES])
_SERIAL_DAYS = (29221, 54789)  # the years 1980 to 2050, as spreadsheets count them
_FAR_ABOVE = 10  # times the next value
_FLOAT_DIGITS, _INTEGER_DIGITS, _DECIMAL_DIGITS = 17, 18, 38
# Times further from 0 than this many lengths of the record lose digits as floats.
_DISTANT = 1e3
# Times in days or years can be recognised as whole seconds if they are this precise, in seconds.
_FINE_SECONDS = 2e-3
_ENOUGH_TIMES = 4


def seconds_of(unit: str | None) -> float:
    """The seconds in one `unit`, or 1 for plain numbers."""
    return 1.0 if unit is None else seconds_in(unit)


def read_times(column: Column) -> tuple[Timeline | Array, str | None, Array]:
    """The times or else the gaps, the file's unit if it has one, and which rows have a value.

    With a unit, gaps are converted to seconds.
    """
    present, values = ~column.missing, np.empty(0)
    if column.kind == cells.NUMBER and present.any():
        values = column.only(present).numbers()
        if (is_sentinel := _are_sentinels(values)).any():
            present[present], values = ~is_sentinel, values[~is_sentinel]
    if not present.any():
        raise InputError(f"every value of {column.label} is missing")
    column = column.only(present)
    if column.kind == cells.NUMBER:
        return *_from_numbers(column, values), present
    if seconds_of(column.options.unit) != 1:
        raise InputError(f"{column.label} holds dates or clock times, so it takes no unit")
    if column.kind == cells.CLOCK:
        return _from_clock(column), "s", present
    if column.options.holds == GAPS:
        raise InputError(f"{column.label} holds dates, which are times, not gaps")
    return read_dates(column), "s", present


def _from_numbers(column: Column, values: Array) -> tuple[Timeline | Array, str | None]:
    options, report = column.options, column.report
    if column.mark == ",":
        report.remark("decimal commas")
    smallest, largest = values.min(), values.max()
    column.refuse(
        (values > _LARGEST) | (values < -_LARGEST), f"is larger than the limit of {_LARGEST:g}"
    )
    if largest in _NINES and 0 < _FAR_ABOVE * values[values < largest].max(initial=0) < largest:
        report.warn(
            f"{largest:.10g} on line {column.line(values.argmax())} is read as a value, "
            "but may stand for a missing one; if so, write NA"
        )
    holds = TIMES if column.is_log else what_it_holds(column, values)
    unit, named = options.unit or column.unit, column.named_unit
    counted_in = epoch_unit(values) if holds == TIMES else None
    if unit is None and named and (options.needs_seconds or (options.has_stays and counted_in)):
        unit = named
        report.remark(f"in {unit}, as the header says")
    elif unit is None and counted_in and (options.needs_seconds or options.has_stays):
        unit = counted_in
        report.remark(f"taken as {unit} since 1970, by their size; --unit sets another")
    if unit and counted_in and seconds_of(unit) >= 1000 * seconds_of(counted_in):
        report.warn(
            f"{column.label} is read in {unit}, but by its size it counts {counted_in} since 1970"
        )
    elif unit and named and seconds_of(unit) != seconds_of(named):
        report.warn(f"{column.label} is read in {unit}, but its header says {named}")
    if (
        holds == TIMES
        and not (unit or named)
        and _SERIAL_DAYS[0] < smallest <= largest < _SERIAL_DAYS[1]
    ):
        report.warn(
            f"{column.label} looks like the dates of a spreadsheet. If so, plain numbers such as "
            "tau are in days; set unit (--unit) to day to give them units"
        )
    if holds == TIMES:
        return exact_times(column, values, seconds_of(unit)), unit
    column.refuse(values < 0, "is negative, which a gap cannot be")
    return values * seconds_of(unit) if unit else values, unit


def _are_sentinels(values: Array) -> Array:
    """Missing values: −999 where nothing else is negative, or 0 among Unix times."""
    if epoch_unit(values.max(keepdims=True)) and not epoch_unit(values):
        rest = values[~(is_odd := np.isin(values, _NO_EPOCH))]
        # Times since the start of a run also begin with 0, but then the others are near it.
        if len(rest) > 2 and epoch_unit(rest) and rest.min() > np.ptp(rest):
            return is_odd
    is_negative = values < 0
    return is_negative & np.isin(values[is_negative], _NEGATIVE).all()


def _from_clock(column: Column) -> Timeline | Array:
    seconds = column.lengths()
    column.refuse((seconds < 0) | (seconds > 1e9), "is not a time of a clock")
    nanoseconds = np.rint(seconds * 1e9).astype(np.int64)
    if what_it_holds(column, seconds) == GAPS:
        return nanoseconds / 1e9
    steps = np.diff(nanoseconds)
    if steps.min(initial=0) < 0 < steps.max(initial=0):
        raise InputError("its clock times are out of order, as past midnight: add their dates")
    return Timeline(nanoseconds, 1e9, calendar=Calendar.NO_DATE)


def exact_times(column: Column, values: Array, unit: float = 1.0) -> Timeline:
    """A timeline in which equal gaps stay exactly equal. `values` are the column as floats."""
    plain = replace(column, values=column.values[:SAMPLE]).converted(column.plain_texts)
    written = [Decimal(text).normalize() for text in plain]
    decimals = max([0, *(-int(number.as_tuple().exponent) for number in written)])
    largest = max(-values.min(), values.max())
    are_floats, last_digit = all(map(_is_a_float, written)), 10.0**-decimals
    is_in_full = decimals and decimals + len(str(int(largest))) >= _FLOAT_DIGITS
    if are_floats and (scale := whole_scale(values)):
        line, last_digit = Timeline(np.rint(values * scale), scale), 1 / scale
    elif are_floats and is_in_full and abs(values[0]) <= _DISTANT * np.ptp(values):
        line = Timeline(values)  # the last digit of a float is noise, and not worth keeping
    else:
        line = _from_digits(column, values)
    line, blur = replace(line, unit=unit), unit * max(last_digit, 4 * np.spacing(largest))
    # Times in days or years are rounded to whole seconds, if only their last digit is then changed.
    if unit > 1 and blur < _FINE_SECONDS:
        whole = np.rint(seconds := (line.ticks - line.ticks[0]) / line.ticks_per_unit * unit)
        stay_apart = len(np.unique(whole)) == len(np.unique(line.ticks)) >= _ENOUGH_TIMES
        if stay_apart and 0 < np.abs(seconds - whole).max() <= blur:
            column.report.remark("whole seconds apart but for their last digit")
            return Timeline(whole, origin=Decimal(str(line.moment(0))))
    return line


def _from_digits(column: Column, values: Array) -> Timeline:
    """Read again as whole numbers of the finest step that 64 bits allow."""
    origin = int(values[0])
    reach = np.ptp(values) + 1 + 2 * np.spacing(abs(values[0]))
    decimals = _INTEGER_DIGITS - len(str(int(reach)))
    if decimals < 0 or decimals + len(str(abs(origin))) >= _DECIMAL_DIGITS:
        return Timeline(values)
    kind = pa.decimal128(_DECIMAL_DIGITS, decimals)

    def ticks_of(part: pa.Array) -> Array:
        exact = cells.numbers(cells.as_text(part), column.mark, kind)
        # The distance from the origin fits 64 bits, so the lower 64 bits of each number give it.
        low_bits = np.frombuffer(exact.buffers()[1], np.uint64, 2 * len(exact))[::2]
        return (low_bits - np.uint64(origin * 10**decimals % 2**64)).view(np.int64)

    ticks = column.converted(ticks_of)
    common = int(np.gcd.reduce(ticks))
    zeros = max(count for count in range(decimals + 1) if common % 10**count == 0)
    return Timeline(ticks // 10**zeros, 10.0 ** (decimals - zeros), Decimal(origin))


def _is_a_float(number: Decimal) -> bool:
    """Whether a float holds every digit, so that a program may have printed it from one."""
    places = len(number.as_tuple().digits) - 1
    return number in (Decimal(repr(float(number))), Decimal(f"{float(number):.{places}e}"))

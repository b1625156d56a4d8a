"""From a column of numbers, dates or clock times to gaps, or to a timeline of exact times.

Whether numbers are gaps or times is judged by their values more than by the column's name. If they
are ambiguous, an error asks the user.
"""

import math
import re
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa

from blockage.inputs import cells, names
from blockage.inputs.cells import CLOCK, NUMBER
from blockage.inputs.column import GAPS, SAMPLE, TIMES, Column
from blockage.inputs.date_patterns import TimeFormat
from blockage.inputs.dates import read_dates
from blockage.inputs.timeline import Calendar, Timeline, whole_scale
from blockage.model.errors import InputError, shown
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
_FINE_SECONDS, _ENOUGH_TIMES = 2e-3, 4
_WHICH, _LARGE = "set holds (--holds) to gaps or times", "as large as times counted from 1970"
_EPOCH_SECONDS = (3.2e8, 4.1e9)  # the years 1980 to 2100
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEARS, _LATE_HOUR, _MOST_OUT_OF_ORDER = (1000, 2200), 22, 0.1
# A rank correlation with the row number that independent gaps reach in under 1% of files.
_TREND, _TREND_SIGMAS, _TREND_SAMPLE = 0.8, 2.3, 5000
# With this many distinct values, being in order is unlikely to be an accident.
_NO_ACCIDENT = 5
# With this many, they count as evenly spread if each quantile is within this share of their range.
_SHOWS_SPREAD, _EVEN = 12, 0.25
# Dates and clock times written as bare digits: the format, a pattern for the digits, and the number
# of distinct values that must fit before chance is an unlikely cause.
_COMPACT = [
    ("%Y%m%d%H%M%S", r"(19|20)\d{12}(\.\d+)?", 2),
    ("%Y%m%d%H%M%S%f", r"(19|20)\d{15}", 2),
    ("%Y%m%d%H%M", r"(19|20)\d{10}", 2),
    ("%y%m%d%H%M%S", r"\d{12}", 4),
    ("%Y%m%d%H", r"(199|20\d)\d{7}", 4),
    ("%Y%m%d", r"(1[89]|20)\d{6}", 2),
    ("%H%M%S", r"\d{5,6}(\.\d+)?", 5),
    ("%y%m%d", r"\d{6}", 5),
    ("%H%M", r"\d{1,4}", 15),
]


def seconds_of(unit: str | None) -> float:
    """The seconds in one `unit`, or 1 for plain numbers."""
    return 1.0 if unit is None else seconds_in(unit)


def read_times(column: Column) -> tuple[Timeline | Array, str | None, Array]:
    """The times or else the gaps, the file's unit if it has one, and which rows have a value.

    With a unit, gaps are converted to seconds.
    """
    if (present := ~column.missing).any() and column.kind == NUMBER:
        values = column.only(present).numbers()
        if (is_sentinel := _are_sentinels(values)).any():
            present[present], values = ~is_sentinel, values[~is_sentinel]
    if not present.any():
        raise InputError(f"every value of {column.label} is missing")
    if (column := column.only(present)).kind == NUMBER:
        return *_from_numbers(column, values), present
    if seconds_of(column.options.unit) != 1:
        raise InputError(f"{column.label} holds dates or clock times, so it takes no unit")
    if column.kind == CLOCK:
        return _from_clock(column), "s", present
    if column.options.holds == GAPS:
        raise InputError(f"{column.label} holds dates, which are times, not gaps")
    return read_dates(column), "s", present


def _from_numbers(column: Column, values: Array) -> tuple[Timeline | Array, str | None]:
    options, report, low, high = column.options, column.report, values.min(), values.max()
    if column.mark == ",":
        report.remark("decimal commas")
    column.refuse((values > _LARGEST) | (values < -_LARGEST), f"is over the limit of {_LARGEST:g}")
    if high in _NINES and 0 < _FAR_ABOVE * values[values < high].max(initial=0) < high:
        value = f"{high:.10g} on line {column.line(values.argmax())}"
        report.warn(f"{value} is read as a value, but may stand for a missing one; if so, write NA")
    are_times = column.is_log or _what_it_holds(column, values) == TIMES
    unit, named = options.unit or column.unit, column.named_unit
    counted_in = epoch_unit(values) if are_times else None
    if not unit and (options.needs_seconds or (options.has_stays and counted_in)):
        by_size = f"taken as {counted_in} since 1970, by their size; --unit sets another"
        if unit := named or counted_in:
            report.remark(f"in {unit}, as the header says" if named else by_size)
    if unit and counted_in and seconds_of(unit) >= 1000 * seconds_of(counted_in):
        report.warn(f"{column.label} is read in {unit}, but likely counts {counted_in} since 1970")
    elif unit and named and seconds_of(unit) != seconds_of(named):
        report.warn(f"{column.label} is read in {unit}, but its header says {named}")
    if not are_times:
        column.refuse(values < 0, "is negative, which a gap cannot be")
        return values * seconds_of(unit) if unit else values, unit
    if not (unit or named) and _SERIAL_DAYS[0] < low <= high < _SERIAL_DAYS[1]:
        report.warn(
            f"{column.label} looks like the dates of a spreadsheet. If so, plain numbers such as "
            "tau are in days; set unit (--unit) to day to give them units"
        )
    return exact_times(column, values, seconds_of(unit)), unit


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
    if _what_it_holds(column, seconds) == GAPS:
        return nanoseconds / 1e9
    steps = np.diff(nanoseconds)
    if steps.min(initial=0) < 0 < steps.max(initial=0):
        raise InputError("its clock times are out of order, as past midnight: add their dates")
    return Timeline.of_dates(nanoseconds.view("M8[ns]"), Calendar.NO_DATE)


def exact_times(column: Column, values: Array, unit: float = 1.0) -> Timeline:
    """A timeline in which equal gaps stay exactly equal. `values` are the column as floats."""
    plain = replace(column, values=column.values[:SAMPLE]).plain_texts()
    written = [Decimal(text).normalize() for text in plain if cells.kind_of(text)]
    decimals = max([0, *(-int(number.as_tuple().exponent) for number in written)])
    largest = max(-values.min(), values.max())
    are_floats, last_digit = all(map(_is_a_float, written)), 10.0**-decimals
    is_in_full = decimals and decimals + len(str(int(largest))) >= _FLOAT_DIGITS
    if are_floats and (scale := whole_scale(values)):
        ticks = np.rint(values * scale, out=np.empty(len(values), np.int64), casting="unsafe")
        line, last_digit = Timeline(ticks, Fraction(1, scale)), 1 / scale
    elif are_floats and is_in_full and abs(values[0]) <= _DISTANT * np.ptp(values):
        line = Timeline(values)  # the last digit of a float is noise, and not worth keeping
    else:
        line = _from_digits(column, values)
    length, blur = Fraction(repr(unit)), unit * max(last_digit, 4 * np.spacing(largest))
    line = replace(line, step=line.step * length, origin=line.origin * length)
    # Times in days or years are rounded to whole seconds, if only their last digit is then changed.
    if unit > 1 and blur < _FINE_SECONDS:
        whole = np.rint(seconds := line.between(line.ticks[:1], line.ticks))
        stay_apart = len(np.unique(whole)) == len(np.unique(line.ticks)) >= _ENOUGH_TIMES
        if stay_apart and 0 < np.abs(seconds - whole).max() <= blur:
            column.report.remark("whole seconds apart but for their last digit")
            return Timeline(whole, origin=Fraction(str(line.moment(0))))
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
    divisor = int(np.gcd.reduce(ticks))
    common = max(10**zeros for zeros in range(decimals + 1) if not divisor % 10**zeros)
    return Timeline(ticks // common, Fraction(common, 10**decimals), Fraction(origin))


def _is_a_float(number: Decimal) -> bool:
    """Whether a float holds every digit, so that a program may have printed it from one."""
    places = len(number.as_tuple().digits) - 1
    return number in (Decimal(repr(float(number))), Decimal(f"{float(number):.{places}e}"))


def epoch_unit(values: Array) -> str | None:
    """The unit in which all `values` are Unix timestamps between 1980 and 2100, if any."""
    (earliest, latest), low, high = _EPOCH_SECONDS, values.min(), values.max()
    fitting = (u for u, per in PER_SECOND.items() if earliest * per < low and high < latest * per)
    return next(fitting, None)


def spans_a_day(hours: Array) -> bool:
    """Whether readings of a clock look like times of day: mostly late, or on both sides of 0:00."""
    return bool(hours.max() < 24 and (np.median(hours) >= 1 or hours.max() >= _LATE_HOUR))


def _what_it_holds(column: Column, values: Array) -> str:
    """`values` are the column's numbers, or the seconds of its clock times."""
    options, report, name, given = column.options, column.report, column.name, column.options.holds
    # Rising values beside a stay, an end, a count or a weight can only be times.
    if (options.has_stays or options.weight or options.count) and np.all(values[1:] >= values[:-1]):
        given = given or TIMES
    named_gaps = names.names_gaps(name)
    if given != GAPS and (given or not named_gaps) and (pattern := _compact_form(column.sample)):
        what = "clock times" if (is_clock := pattern.startswith("%H")) else "dates"
        doubt = f"values of {column.label} such as {shown(column.sample[0])} look like {what}"
        cure = f"set time_format (--time-format) to {pattern}"
        cure += ", after that of any columns of their date" * is_clock
        if given is None:
            raise InputError(f"{doubt}: {cure}, or for plain numbers {_WHICH}")
        report.warn(f"{doubt}, but are read as plain numbers; if they are not, {cure}")
    # A gap of a few seconds, in ns, looks like a Unix time in s. So a named unit must agree.
    unit = None if column.kind == CLOCK else epoch_unit(values)
    is_epoch = unit is not None and column.named_unit in (None, unit)
    if given == GAPS and is_epoch:
        report.warn(f"the gaps of {column.label} are {_LARGE}")
    if given:
        return given
    order, low, high = _order(values), values.min(), values.max()
    is_distant, is_the_time = low > high - low > 0, names.names_the_time(name)
    are_years = names.names_years(name) and _YEARS[0] < low and high < _YEARS[1]
    named_times = names.names_times(name) or are_years

    def ask_if(is_in_doubt: object, reason: str) -> None:
        if is_in_doubt:
            raise InputError(f"{column.label} {reason}: {_WHICH}")

    if is_epoch:
        is_in_doubt = not (order or names.may_name_times(name))
        ask_if(is_in_doubt, f"is not in order, but its values are {_LARGE}")
        if named_gaps or not named_times:
            report.remark(f"taken as times, since they are {_LARGE}")
        return TIMES
    may_be_lengths = names.names_lengths(name)
    if column.kind == CLOCK and not (order or may_be_lengths):
        ask_if(spans_a_day(values / 3600), "looks like times of day, but has no order and no dates")
    if named_gaps:
        are_times = order and (named_times or names.names_an_endpoint(name) or _are_even(values))
        ask_if(are_times, f"is named like gaps, but is {order} like times")
        if order and _distinct(values) >= _NO_ACCIDENT:
            doubt = f"{column.label} is {order} like times, but is read as gaps because of its name"
            report.warn(f"{doubt}; {_WHICH}")
        return GAPS
    if named_times:
        is_in_doubt = not (order or is_distant) and high > low
        ask_if(is_in_doubt, "is named like times, but is not in order, so it may hold gaps")
        return TIMES
    # Sorted gaps rise too, but they neither start at 0 nor spread evenly.
    rises = order == "sorted" and values[0] < values[-1] and _distinct(values) >= _NO_ACCIDENT
    if is_the_time and rises and (values[0] == 0 or _are_even(values)):
        report.remark("taken as times, since they are called so and rise")
        return TIMES
    ask_if(order, f"is {order}, so it may hold times or sorted gaps")
    ask_if(names.names_stays(name), "is named like the events' lengths (--stay), not like gaps")
    ask_if(names.names_counts(name), "is named like counts per bin (--count), not like gaps")
    ask_if(is_the_time, "is not in order, so it may hold gaps")
    are_large = is_distant and low > _YEARS[0] and not may_be_lengths
    ask_if(are_large, "is not in order, but its values are large and close together, as times are")
    report.remark("taken as gaps, since the values are not in order")
    return GAPS


def _distinct(values: Array) -> int:
    return len(np.unique(values[:: 1 + len(values) // _TREND_SAMPLE]))


def _order(values: Array) -> str | None:
    """Whether the values are "sorted" or "nearly sorted", either way."""
    rising, falling = np.sum(values[1:] > values[:-1]), np.sum(values[1:] < values[:-1])
    if not min(rising, falling):
        return "sorted" if rising + falling else None
    spread = values[:: 1 + len(values) // _TREND_SAMPLE]
    ranks = np.unique(spread, return_inverse=True)[1]
    trend = abs(np.corrcoef(ranks, np.arange(len(ranks)))[0, 1]) if ranks.any() else 0
    has_trend = trend > max(_TREND, _TREND_SIGMAS / math.sqrt(len(ranks) - 1))
    mostly = min(rising, falling) <= _MOST_OUT_OF_ORDER * (rising + falling)
    return "nearly sorted" if mostly or has_trend else None


def _are_even(values: Array) -> bool:
    """Whether sorted values are far from 0 or evenly spread. Sorted gaps crowd at the low end."""
    distinct, reach = _distinct(values), np.ptp(values)
    shares = np.linspace(0, 1, _SHOWS_SPREAD)
    misfit = np.abs(np.quantile(values, shares) - values.min() - shares * reach).max()
    is_far = distinct >= _NO_ACCIDENT and values.min() > reach
    return bool(is_far or (distinct >= _SHOWS_SPREAD and misfit < _EVEN * reach))


def _compact_form(sample: list[str]) -> str | None:
    """The pattern of the dates or clock times that these digits seem to spell."""
    distinct = {cell.removesuffix(".0") for cell in sample}
    # Clock times within one minute have the same gaps as plain numbers, so need no format. Round
    # numbers fit any clock format, so are weak evidence.
    wholes = {cell.partition(".")[0] for cell in distinct}
    if len({whole[:-2] for whole in wholes}) < 2:
        return None
    is_padded = any(re.match(r"0\d", whole) for whole in wholes)
    are_round = all(whole.endswith(("00", "50")) for whole in wholes)
    count = sum(len(whole) > 2 for whole in wholes)
    for pattern, shape, enough in _COMPACT:
        telling = is_padded or (count >= enough and (pattern.startswith("%Y") or not are_round))
        has_the_shape = telling and all(re.fullmatch(shape, cell) for cell in distinct)
        if has_the_shape and all(TimeFormat.of(pattern).fits(c.zfill(4)) for c in distinct):
            return pattern
    return None

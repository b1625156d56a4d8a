"""Deciding whether a column holds gaps or times.

The values count for more than the column's name. If they are ambiguous, an error asks the user.
"""

import math
import re

import numpy as np

from blockage.inputs import names
from blockage.inputs.cells import CLOCK
from blockage.inputs.column import GAPS, TIMES, Column
from blockage.inputs.date_patterns import TimeFormat
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array

_WHICH = "set holds (--holds) to gaps or times"
_EPOCH_SECONDS = (3.2e8, 4.1e9)  # the years 1980 to 2100
PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_YEARS = (1000, 2200)
_LATE_HOUR = 22
_MOST_OUT_OF_ORDER = 0.1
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


def epoch_unit(values: Array) -> str | None:
    """The unit in which all `values` are Unix timestamps between 1980 and 2100, if any."""
    earliest, latest = _EPOCH_SECONDS
    low, high = values.min(), values.max()
    fitting = (u for u, per in PER_SECOND.items() if earliest * per < low and high < latest * per)
    return next(fitting, None)


def spans_a_day(hours: Array) -> bool:
    """Whether readings of a clock look like times of day: mostly late, or on both sides of 0:00."""
    return bool(hours.max() < 24 and (np.median(hours) >= 1 or hours.max() >= _LATE_HOUR))


def what_it_holds(column: Column, values: Array) -> str:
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
        report.warn(f"the gaps of {column.label} are as large as times counted from 1970")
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
        large = "as large as times counted from 1970"
        ask_if(
            not (order or names.may_name_times(name)),
            f"is not in order, but its values are {large}",
        )
        if named_gaps or not named_times:
            report.remark(f"taken as times, since they are {large}")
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

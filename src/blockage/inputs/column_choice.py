"""Choosing the column of times or gaps, or the columns that together make a timestamp."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from blockage.inputs import names
from blockage.inputs.cells import CLOCK, DATE, NUMBER, kind_of
from blockage.inputs.column import GAPS, MIDNIGHT, TIMES, Column
from blockage.inputs.date_patterns import TIME_OF_DAY, TimeFormat
from blockage.inputs.table import Table
from blockage.inputs.times import epoch_unit, spans_a_day
from blockage.model.errors import InputError, shown

_DATE_PARTS = {"%Y": "year|yr|yyyy", "%m": "month|mon?|mm", "%d": "day|dy|dd|date"}
_DATE_PARTS |= {"%H": "hour|hr|hh", "%M": "minute|min?|mn|mm", "%S": "second|sec|sc|ss"}
_TO_JOIN = "to join them, give column (--column) twice"
_FEWEST_DATE_PARTS, _QUICK_LOOK, _FEWEST_RISES = 3, 50, 4


def choose(table: Table) -> Column:
    options, form = table.options, table.options.time_format
    if table.is_log:
        return table.at([0], kind=table.columns[0].kind or NUMBER, time_format=form)
    places = list(dict.fromkeys(map(table.place_of, options.column)))
    if form:
        times = _by_format(table, places, form)
    elif len(places) > 1:
        times = _joined(table, places)
    elif places:
        times = _with_its_date(table, places[0]) or _of_values(table, table.columns[places[0]])
    else:
        times = _choose_automatically(table)
    if len(times.places) > 1 or options.holds == GAPS:
        return times
    _warn_of_other_half(table, times)
    return _with_its_fraction(table, times)


def choose_end(table: Table, start: Column) -> Column:
    """The column of ends. Its kind is CLOCK if it has times of day, but no dates of its own."""
    place, form = table.place_of(table.options.end or ""), table.options.time_format
    ends = table.columns[place]
    if form and _mostly(ends.sample, form.fits):
        return table.at([place], kind=DATE, time_format=form, digits=form.clock_digits)
    if form and start.digits and ends.kind == NUMBER:
        clock = TimeFormat.of(form.text.split()[-1])
        return table.at([place], kind=CLOCK, time_format=clock, digits=start.digits)
    if start.kind == DATE and _holds_times_of_day(ends, TIMES):
        if names.names_stays(ends.name):
            raise InputError(f"{ends.label} is named like lengths: give it as stay (--stay)")
        if place and place - 1 not in start.places and _holds_days(table.columns[place - 1]):
            return table.at([place - 1, place], kind=DATE)
        return replace(ends, kind=CLOCK)
    return _with_its_fraction(table, _of_values(table, ends))


def _of_values(table: Table, column: Column) -> Column:
    if not column.kind:
        others = f"try {listed}, or " if (listed := table.listed(_candidates(table))) else ""
        cure = f"{others}set time_format (--time-format)"
        raise InputError(f"{column.label} holds no numbers or dates; {cure}")
    return column


def _mostly(values: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(value)) for value in values[:_QUICK_LOOK]) > len(values[:_QUICK_LOOK])


def _holds_days(column: Column) -> bool:
    texts = (re.sub(MIDNIGHT, "", value) for value in column.sample)
    return column.kind == DATE and not any(re.search(r":|\dT\d", text) for text in texts)


def _holds_times_of_day(column: Column, holds: str | None = None) -> bool:
    """Whether the column holds times of day and not durations, which are written the same way."""
    if holds == GAPS or not _mostly(column.sample, TIME_OF_DAY.fullmatch):
        return False
    hours = [int(match["hour"]) for match in map(TIME_OF_DAY.fullmatch, column.sample) if match]
    is_named_so = not column.name or names.may_name_times(column.name)
    is_length = max(hours) >= 24 or names.names_lengths(column.name)
    return holds == TIMES or (not is_length and (is_named_so or spans_a_day(np.array(hours))))


def _with_its_date(table: Table, place: int) -> Column | None:
    """If there are times of day at this place, they joined to the column of their dates."""
    if not _holds_times_of_day(clocks := table.columns[place], table.options.holds):
        return None
    days = list(filter(_holds_days, table.valued))
    days = [column for column in days if column.places == (place - 1,)] or days
    if len(days) > 1:
        cure = f"{_TO_JOIN}, first one of {table.listed(days)}"
        raise InputError(f"{clocks.label} holds times of day, which need their dates; {cure}")
    return table.at([*days[0].places, place], kind=DATE) if days else None


def _joined(table: Table, places: list[int]) -> Column:
    if len(places) == 2 and (times := _with_fraction(table, *(table.columns[i] for i in places))):
        return times
    for times in (table.at(places, kind=DATE), table.at(places[::-1], kind=DATE)):
        if _mostly(times.sample, lambda value: kind_of(value) == DATE):
            return times
    form = TimeFormat.of(" ".join(list(_DATE_PARTS)[: len(places)]))
    if len(places) >= _FEWEST_DATE_PARTS and _fits(table, places, form):
        return _by_format(table, places, form)
    raise InputError(
        f"{table.at(places).label} do not make a date and a time of day: set time_format "
        "(--time-format) to their pattern, with a blank between columns, like '%Y %m %d %H%M'"
    )


def _with_fraction(table: Table, seconds: Column, fraction: Column) -> Column | None:
    """Whole seconds joined to a column of their milliseconds, microseconds or nanoseconds."""
    digits = names.fraction_digits(fraction.name, seconds.name)
    if not digits or not seconds.kind or np.any(seconds.sampled_numbers % 1):
        return None
    places = seconds.places + fraction.places
    return table.at(places, kind=seconds.kind, unit="s", joiner=".", digits=digits)


def _with_its_fraction(table: Table, times: Column) -> Column:
    """Join such a column unasked only if it rises within each second, as a latency would not."""
    for other in table.valued if times.time_format is None else ():
        if joined := _with_fraction(table, times, other):
            texts = joined.sample
            rises = [a <= b for a, b in pairwise(texts) if a.split(".")[0] == b.split(".")[0]]
            fits = re.compile(rf"(\d{{1,10}}|.*:\d\d:\d\d)\.\d{{{joined.digits}}}").fullmatch
            if len(rises) > _FEWEST_RISES and all(rises) and all(map(fits, texts)):
                return joined
            doubt = f"{times.label} has whole seconds, and {other.label} may hold their fractions"
            table.report.warn(f"{doubt}; {_TO_JOIN}")
    return times


def _fits(table: Table, places: Sequence[int], form: TimeFormat) -> bool:
    rows = zip(*(table.columns[place].texts[:_QUICK_LOOK] for place in places), strict=True)
    return _mostly([(" " * (" " in form.text)).join(row) for row in rows], form.fits)


def _by_format(table: Table, places: Sequence[int], form: TimeFormat) -> Column:
    """The given `places`, or else the only run of adjacent columns that fits the time format."""
    for length in () if places else range(1, len(_DATE_PARTS) + 1):
        runs = (range(i, i + length) for i in range(len(table.columns) - length + 1))
        if len(fitting := [run for run in runs if _fits(table, run, form)]) > 1:
            raise _which_column_error(table, [table.columns[run[0]] for run in fitting])
        if places := next(iter(fitting), range(0)):
            break
    if not places:
        raise InputError(f"no column fits the time format {shown(form.text)}")
    joiner = " " * (" " in form.text)
    return table.at(places, kind=DATE, time_format=form, joiner=joiner, digits=form.clock_digits)


def _which_column_error(table: Table, columns: list[Column]) -> InputError:
    likeliest = sorted(columns, key=lambda c: (c.kind == NUMBER, not names.may_name_times(c.name)))
    question = f"which column? Set column (--column) to one of {table.listed(likeliest)}"
    hint = ". If a column holds counts per bin, name it as count (--count)"
    return InputError(question + hint * any(names.names_counts(column.name) for column in columns))


def _candidates(table: Table) -> list[Column]:
    columns = [column for column in table.valued if column.places[0] < table.usual_width]
    return [column for column in columns if not counts_rows(table, column)] or columns


def _choose_automatically(table: Table) -> Column:
    """The only column of values, or else the only one of times. Those in other use are left out."""
    taken = [table.columns[table.place_of(name)] for name in table.options.further]
    free = ([c for c in among if c not in taken] for among in (_candidates(table), table.valued))
    if not (candidates := next(filter(None, free), _candidates(table))):
        raise InputError("no column holds numbers or dates")
    pairs: list[Column] = []
    for column in (column for column in table.columns if column not in taken):
        with suppress(InputError):  # times of day beside several columns of dates
            pairs += filter(None, [_with_its_date(table, *column.places)])
    if len(candidates) == 1 and not pairs:
        if table.options.holds == GAPS and table.columns[1:] and counts_rows(table, candidates[0]):
            raise InputError("its only plain numbers count the rows: set column (--column)")
        return candidates[0]
    others = [c for c in candidates if not any(c.places[0] in pair.places for pair in pairs)]
    times = pairs + list(filter(holds_instants, others)) or _date_in_pieces(table)
    times = times or list(filter(is_a_rising_time, others))
    times = [] if table.options.holds == GAPS else times
    rivals = {column.places[0] for column in others if names.names_gaps(column.name)}
    if len(times) == 1 and rivals <= set(times[0].places):
        return times[0]
    # A row's first time may be its earliest, as with a job's submission, start and end. Dates that
    # begin with the year can be compared as text.
    rows = zip(*(column.texts for column in times), strict=True)
    are_first = (re.match(r"\d{4}-", row[0]) and row[0] == min(filter(None, row)) for row in rows)
    if len(times) < 2 or table.has_header or not all(are_first):
        raise _which_column_error(table, candidates)
    cure = f"column (--column) chooses among {table.listed(times)}"
    table.report.warn(f"each row has several times, and the first is read; {cure}")
    return times[0]


def holds_instants(column: Column) -> bool:
    if 2 * len(column.sample) < len(column.texts):
        return False
    if column.kind == DATE:
        return not _holds_days(column)
    values = column.sampled_numbers if names.may_name_times(column.name) else np.empty(0)
    return bool(np.any(values > 0) and epoch_unit(values[values > 0]))


def is_a_rising_time(column: Column) -> bool:
    steps = np.diff(column.sampled_numbers if names.names_the_time(column.name) else [])
    return len(steps) >= _FEWEST_RISES and steps.min() >= 0 and steps.max() > 0


def _date_in_pieces(table: Table) -> list[Column]:
    """Adjacent columns called year, month, day, hour and minute, or that end in a time of day."""
    month_name, text = TimeFormat.of("%b"), ""  # each column adds three characters to the text
    for column in table.columns:
        parts = [p for p, name in _DATE_PARTS.items() if re.fullmatch(name, column.name.lower())]
        if _holds_times_of_day(column):
            parts = ["%T"]
        elif _mostly(column.sample, month_name.fits):
            parts = ["%b"]
        # mm is a month, or else a minute.
        text += (parts or ["??"])[-1 if text.endswith("%H ") else 0] + " "
    found = re.search(r"%Y %m %d %H %M( %S)?|(%Y )?(%[bm] %d|%d %[bm])( %Y)? %T", text)
    if found is None or text.count("%T") > 1:
        return []
    places, form = range(found.start() // 3, found.end() // 3 + 1), TimeFormat.of(found[0])
    return [_by_format(table, places, form)] if _fits(table, places, form) else []


def counts_rows(table: Table, column: Column) -> bool:
    """Whether this column just numbers the rows."""
    values = list(filter(kind_of, column.sample))
    if column.places[0] or not all(map(str.isdigit, values)) or names.may_name_bins(column.name):
        return False
    counts = [[str(i + start) for i in range(len(values))] for start in (0, 1)]
    is_named_so = re.fullmatch(r"(?i)|#|rownames|index|unnamed: 0", column.name)
    return bool(table.has_header and is_named_so) or values in counts or values[::-1] in counts


def _warn_of_other_half(table: Table, times: Column) -> None:
    """Warn if dates are read without the times of day beside them, or the reverse."""
    if form := times.time_format:
        lacks_dates = not {"year", "day", "day_of_year", "epoch"} & set(form.form.groupindex)
    else:
        lacks_dates = times.kind == CLOCK and _holds_times_of_day(times, table.options.holds)
    for other in table.unused(times):
        is_next = other.places[0] == times.places[0] + 1
        are_dates = lacks_dates and names.names_days(other.name) and len(set(other.sample)) > 1
        if are_dates or (is_next and _holds_days(times) and _holds_times_of_day(other)):
            half = "dates" if are_dates else "times of day"
            table.report.warn(f"the {half} in {other.label} are left out; {_TO_JOIN}")

"""Signs that the rows of a table are not each one event that starts at its time."""

import re
from collections import Counter, defaultdict

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from blockage.inputs import names
from blockage.inputs.cells import DATE, NUMBER, is_missing, is_word, kind_of, to_numpy
from blockage.inputs.column import TIMES, Column, Report
from blockage.inputs.column_choice import counts_rows, holds_instants, is_a_rising_time
from blockage.inputs.table import Table
from blockage.inputs.timeline import Calendar, Timeline
from blockage.model.errors import InputError, shown

EVENLY_SPACED = "the times are evenly spaced, as bins are"
_SUMMARY = re.compile(r"(?i)\s*(grand |sub)?(totals?|sum|mean|average):?\s*")
_FOOTER = re.compile(rf"{_SUMMARY.pattern}|\s*(median|min|max|count|n|sd|std)(imum|ev)?:?\s*")
_KEEP_ONE_KIND = "but all are read as events; to keep one kind, set where (--where) to a test like"
_FEW, _FIRST_ROWS, _MOSTLY, _YEAR = 4, 10_000, 0.8, 365 * 86400
_DWARFS = 100  # a gap dwarfs all others together if it is this many times as long
# Times that are usually this many steps of their clock apart are seldom equal by chance.
_SPARSE = 20


def refuse_totals(table: Table, values: Column) -> None:
    """Raise if one of the last rows is a total. A name like "Total" amid the data is not one."""
    is_footer, first = True, table.columns[0]
    for line in reversed(values.lines[-_FEW:].to_pylist() if values.kind != DATE else []):
        row = table.last_rows.get(line) or [""]
        is_footer = is_footer and any(map(_FOOTER.fullmatch, row))
        holds_text = not is_missing(row[0].strip()) and not kind_of(row[0])
        words = [cell for cell in row if _SUMMARY.fullmatch(cell)] if is_footer else []
        is_lone_summary = _SUMMARY.fullmatch(row[0]) and first.texts.count(row[0].strip()) <= 1
        if is_lone_summary or (holds_text and first.kind and 0 not in values.places):
            words = row[:1]
        if words:
            raise InputError(f"line {line} begins {shown(words[0])}, like a total: remove it")


def warn_of_kinds_of_row(table: Table) -> None:
    """Warn if the first cell is a word that says which cells follow, as in a program's trace."""
    forms, columns = defaultdict(list), [] if table.has_header else table.columns[: 1 + _FEW]
    for tag, *rest in zip(*(column.texts for column in columns), strict=True):
        forms[tag].append(tuple(kind_of(cell) or bool(cell) for cell in rest))
    usual = {tag: Counter(seen).most_common(1)[0] for tag, seen in forms.items() if len(seen) > 1}
    are_tags = all(map(is_word, usual)) and len({form for form, _ in usual.values()}) > 1
    if are_tags and sum(count for _, count in usual.values()) >= _MOSTLY * len(table.head):
        tags = sorted(usual, key=lambda tag: -usual[tag][1])[:_FEW]
        listed, test = ", ".join(map(shown, tags)), shown(f"1={tags[0]}")
        table.report.warn(f"its rows differ in kind ({listed}), {_KEEP_ONE_KIND} {test}")


def warn_of_like_names(distinct: pa.Array, report: Report) -> None:
    """Warn of names that differ only in case, in a final point, or in the form of their letters."""
    keys = pc.utf8_rtrim(pc.utf8_lower(pc.utf8_normalize(distinct, "NFKD")), ".")
    places = to_numpy(keys.dictionary_encode().indices)
    for later in np.flatnonzero(places != np.arange(len(places)))[:1].tolist():
        both = " and ".join(shown(distinct[int(i)].as_py()) for i in (places[later], later))
        report.warn(f"{both} are written differently, so they are two groups")


def check_gaps(table: Table, gaps: Column) -> None:
    """Beside a column of times, another column is more likely to hold stays than gaps."""
    others = [c for c in table.unused(gaps) if c.kind and table.options.holds is None]
    for times in [c for c in others if holds_instants(c) or is_a_rising_time(c)][:1]:
        doubt = f"{times.label} holds times, so {gaps.label} may hold the events' lengths: "
        doubt += "give it as stay (--stay), or else set holds (--holds) to gaps"
        if not names.names_gaps(gaps.name):
            raise InputError(doubt)
        if "wait" in gaps.name.lower():  # for the next event, or in a queue
            table.report.warn(doubt)


def check_times(table: Table, times: Column, timeline: Timeline) -> None:
    """Look at the sorted times, and at the columns that were not used."""
    options, report, last = table.options, table.report, table.columns[times.places[-1]]
    _warn_of_stray_dates(timeline, report)
    _warn_of_repeats(timeline, report)
    if options.stay and not options.times_are_ends and not names.names_starts(last.name):
        end = (options.column or ["time"])[-1] if table.is_log else table.listed([last])
        (report.warnings if table.is_log or names.names_ends(last.name) else report.notes).append(
            "each time is taken as the start of its event. If it is the end, as in most servers' "
            f"logs, set end (--end) to {end} beside stay (--stay)"
        )
    free = [] if table.is_log else table.unused(times, options.named)
    for column in (column for column in free if not (column.kind or options.has_stays)):
        words = set(column.sample)
        starts = sorted(filter(names.names_starts, words)) if len(words) <= _FEW else []
        if starts and any(map(names.names_ends, words)):
            test = shown(f"{column.name or column.places[0] + 1}={starts[0]}")
            report.warn(f"{column.label} marks starts and ends, {_KEEP_ONE_KIND} {test}")
    free = [column for column in free if column.kind and not counts_rows(table, column)]
    numbers = [column for column in free if column.kind == NUMBER and len(set(column.sample)) > 1]
    numbers = [] if options.weight or options.count else numbers
    counts = [column for column in numbers if not names.names_stays(column.name)]
    if counts and not options.has_stays and are_bins(timeline):
        _ask_of_counts(table, times, counts)
        numbers = []
    for option, candidates, is_named_so, what in (
        ("end", [] if options.has_stays else free, names.names_ends, "when each event ends"),
        ("stay", [] if options.has_stays else free, names.names_stays, "how long each event stays"),
        ("count", numbers, names.names_counts, "how many events each row is"),
        ("weight", numbers, names.names_amounts, "what each counts as"),
    ):
        for column in [column for column in candidates if is_named_so(column.name)][:1]:
            report.notes.append(
                f"{column.label} is not used. If it says {what}, scan and size can "
                f"use it: set {option} (--{option}) to {table.listed([column])}"
            )


def _ask_of_counts(table: Table, times: Column, columns: list[Column]) -> None:
    def likeness(column: Column) -> tuple[bool, bool]:
        """Whether it is named like counts, and whether it has whole numbers, not serial ones."""
        values = column.sampled_numbers
        are_counts = np.all(values % 1 == 0) and not np.all(np.diff(values) == 1)
        return names.names_counts(column.name), bool(are_counts or not len(values))

    is_named_so, are_whole = likeness(column := max(columns, key=likeness))
    doubt = f"{EVENLY_SPACED}. If {column.label} holds the count in each bin, "
    doubt += f"set count (--count) to {table.listed([column])}"
    # Plain numbers may need `holds` anyway, so there it does not overrule a name like "requests".
    if is_named_so and times.kind == NUMBER:
        raise InputError(doubt)
    if (is_named_so or are_whole) and table.options.holds != TIMES:
        raise InputError(f"{doubt}. If each row is one event, set holds (--holds) to times")
    table.report.warn(f"each row is read as one event, but {doubt}")


def are_bins(timeline: Timeline) -> bool:
    """Whether the times are evenly spaced with equally many rows at each, as binned counts are."""
    distinct, rows = np.unique(timeline.ticks[:_FIRST_ROWS], return_counts=True)
    if len(distinct) < _FEW:
        return False
    steps = timeline.between(distinct[:-1], distinct[1:])
    # Empty bins may be left out, but then the others still lie whole minutes apart.
    is_on_grid = np.mean(steps == steps.min()) >= 1 / 3 and not np.any(steps % 60)
    is_even = is_on_grid or np.mean(np.abs(steps / np.median(steps) - 1) < 0.05) >= _MOSTLY
    return bool(is_even and np.mean(rows == np.median(rows)) >= _MOSTLY)


def _warn_of_repeats(timeline: Timeline, report: Report) -> None:
    """Warn if most events stand in several rows, as a job does with its steps."""
    ticks = timeline.ticks[:_FIRST_ROWS]
    distinct, rows = np.unique(ticks, return_counts=True)
    if np.sum(rows > 1) < max(_FEW, len(rows) / 2):
        return
    # A coarse clock makes times equal too, but not if they lie far apart, and not their stays.
    steps = np.diff(distinct).clip(max=2**62)
    is_no_chance = np.median(steps) > _SPARSE * np.gcd.reduce(steps.astype(np.int64))
    if timeline.ends is not None:
        alike, together = np.diff(timeline.ends[:_FIRST_ROWS] - ticks) == 0, np.diff(ticks) == 0
        shares = alike[together].mean(), alike[~together].mean()
        is_no_chance = shares[0] > 1 / 2 and (is_no_chance or shares[1] < 1 / 4)
    if is_no_chance:
        report.warn(
            f"rows repeat: most times stand in {np.median(rows[rows > 1]):.0f} rows, and each is "
            "read as an event. If they are one event, as a job and its steps are, keep one row of "
            "each with where (--where)"
        )


def _warn_of_stray_dates(timeline: Timeline, report: Report) -> None:
    """Warn of a date far from all others, as from an unset clock or a placeholder."""
    is_dated, ticks = timeline.calendar is not Calendar.NONE, timeline.ticks
    if is_dated and len(ticks) >= _FEW and timeline.between(ticks[:1], ticks[-1:]) > _YEAR:
        index = int((gaps := timeline.gaps()).argmax())
        if gaps[index] > max(_YEAR, _DWARFS * (gaps.sum() - gaps[index])):
            span = f"from {timeline.moment(index)} to {timeline.moment(index + 1)}"
            report.warn(f"one gap, {span}, is nearly the whole record: is a date wrong?")

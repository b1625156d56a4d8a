"""The events of a table: their times, and each one's end, weight and group."""

import re
from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from blockage.inputs import cells, doubts
from blockage.inputs.column import TIMES, Column, Report
from blockage.inputs.column_choice import choose, choose_end
from blockage.inputs.dates import next_showing
from blockage.inputs.streams import MAX_ROWS
from blockage.inputs.table import Table
from blockage.inputs.timeline import Calendar, Timeline, in_zone, warn_of_summer_time
from blockage.inputs.times import read_times, seconds_of
from blockage.model.errors import InputError, shown
from blockage.model.floats import Array


class Groups(NamedTuple):
    names: list[str]
    of_event: Array  # for each event, its group's index in `names`


class Record(NamedTuple):
    """Events in any order. Each of `counts` says how many events its row is."""

    timeline: Timeline
    groups: Groups | None = None
    weights: Array | None = None
    counts: Array | None = None

    def taken(self, rows: Array | slice) -> "Record":
        """The rows selected by indices, a mask or a slice."""
        groups = self.groups and Groups(self.groups.names, self.groups.of_event[rows])
        weights, counts = (None if each is None else each[rows] for each in self[2:])
        return Record(self.timeline.taken(rows), groups, weights, counts)

    def in_order(self, report: Report) -> "Record":
        ticks = self.timeline.ticks
        report.remarks.insert(0, f"{len(ticks):,} times")
        if np.all(ticks[1:] >= ticks[:-1]):
            return self
        rises = np.any(ticks[1:] > ticks[:-1])
        report.remarks[0] += ", sorted since they were out of order" if rises else ", newest first"
        return self.taken(np.argsort(ticks, kind="stable"))

    def one_by_one(self, report: Report) -> "Record":
        """The sorted record with a row for each event, and without groups that have none."""
        timeline, groups, weights, counts = self
        if weights is not None and counts is timeline.ends is None and doubts.are_bins(timeline):
            if np.any(weights % 1) or weights.sum() > MAX_ROWS:
                but = f"but the weights are not whole or sum to over {MAX_ROWS:,}"
                report.warn(f"{doubts.EVENLY_SPACED}, {but}, so each row is one event")
            else:
                weights, counts = None, weights
                taken = "each weight is taken as a count of separate events (--count)"
                report.notes.append(f"{doubts.EVENLY_SPACED}, so {taken}")
        if counts is not None:
            if not 0 < counts.sum() <= MAX_ROWS:
                raise InputError(f"the counts must add up to between 1 and {MAX_ROWS:,} events")
            report.remark(f"the rows count {counts.sum():,.0f} events")
            rows = np.repeat(np.arange(len(counts), dtype=np.int32), counts.astype(np.int64))
            timeline, groups, weights, _ = Record(timeline, groups, weights).taken(rows)
        if groups and not (used := np.bincount(groups.of_event, None, len(groups.names)) > 0).all():
            places = used.cumsum(dtype=np.int32) - 1
            groups = Groups(list(compress(groups.names, used)), places[groups.of_event])
        return Record(timeline, groups, weights)


def groups_of(names: pa.ChunkedArray, label: str, report: Report) -> tuple[Groups, Array]:
    """The groups, and which rows have one. Rows with no name are not known to belong together."""
    encoded = cells.as_text(names).dictionary_encode().combine_chunks()
    distinct, of_row = encoded.dictionary, cells.to_numpy(encoded.indices)
    missing, are_codes = cells.are_missing(distinct), cells.matching(distinct, "^[A-Z]{2}$")
    texts = distinct.to_pylist()
    if not missing.all() and np.all(are_codes | missing):
        missing &= ~are_codes  # among codes such as EU and US, NA is North America or Namibia
    if (unnamed := missing.take(of_row)).any():
        written = ", ".join(map(shown, compress(texts, missing)))
        report.warn(f"left out {unnamed.sum():,} row(s) with no name in {label} ({written})")
    doubts.warn_of_like_names(distinct.filter(cells.to_arrow(~missing)), report)
    return Groups(texts, of_row), ~unnamed


def read_record(table: Table) -> tuple[Record | Array, str | None, Column]:
    """The events or else their gaps, the file's unit if it has one, and their column."""
    options, report, times = table.options, table.report, choose(table)
    ends = choose_end(table, times) if options.end else None
    further = {name: table.at([table.place_of(name)]) for name in options.further}
    rows = table.read(place for c in (times, ends, *further.values()) if c for place in c.places)
    doubts.refuse_totals(table, times := times.of(rows))
    if (other := options.stay or options.end) and _units_differ(times, further[other]):
        times = replace(times, options=replace(options, needs_seconds=True))
    found, unit, present = read_times(times)
    if not present.all():
        lacking = "line(s) had no time and were skipped"
        missing = f"skipped {times.counted(~present, f'missing value(s) in {times.label}')}"
        report.warn(times.counted(~present, lacking) if table.is_log else missing)
        rows, times = rows.filter(cells.to_arrow(present)), times.only(present)
    if not isinstance(found, Timeline):
        doubts.check_gaps(table, times)
        if options.by or options.end or options.times_are_ends or options.count:
            raise InputError(f"{times.label} holds gaps, but --by, --end and --count need times")
        if not further:
            return found, unit, times
        found = Timeline(np.cumsum(found))
    elif options.time_zone is None:
        warn_of_summer_time(found, report)
    line = _until_ends(found, unit, ends.of(rows)) if ends else found
    line, kept = in_zone(line, options.time_zone, report), np.ones(len(line.ticks), bool)

    def skip(bad: Array, which: str) -> None:
        if (bad := bad & kept).any():
            report.warn(f"skipped {times.counted(bad, f'row(s) {which}')}")
            kept[bad] = False

    def amounts(name: str, what: str) -> Array:
        skip(np.isnan(values := (column := further[name].of(rows)).amounts()), f"with no {what}")
        if (negative := kept & (values < 0)).any():
            raise InputError(f"line {times.line(negative.argmax())}: a {what} is negative")
        if what == "count":
            column.refuse(kept & (values % 1 > 0), "is not a whole number, as a count must be")
        return values

    weights = [amounts(name, "weight") for name in options.weight]
    counts, groups = amounts(options.count, "count") if options.count else None, None
    if options.stay:
        skip(np.isnan(stays := _stays(further[options.stay].of(rows), times, unit)), "with no stay")
        line = line.lasting(np.nan_to_num(stays, copy=False), options.times_are_ends)
    if line.ends is not None:
        skip(line.ends < line.ticks, "that end before they start")
    if options.by:
        groups, named = groups_of((by := further[options.by]).of(rows).values, by.label, report)
        kept &= named
    if not kept.any():
        raise InputError(f"no row is left: {report.warnings[-1]}")
    record = Record(line, groups, np.sum(weights, axis=0) if weights else None, counts)
    record = (record if kept.all() else record.taken(kept)).in_order(report)
    doubts.check_times(table, times, record.timeline)
    return record.one_by_one(report), unit, times


def _units_differ(times: Column, other: Column) -> bool:
    """Whether the stays or the ends have a unit that the times may not share."""
    is_stated = other.options.stay_unit or other.unit or not other.is_plain
    return bool(is_stated or other.named_unit not in (None, times.named_unit))


def _stays(column: Column, times: Column, unit_of_times: str | None) -> Array:
    """In seconds, if the times have a unit."""
    if unit_of_times is None and _units_differ(times, column):
        raise InputError(
            f"the stays in {column.label} have a unit but the times have none: set their unit "
            "(--unit), such as s, or day for the dates of a spreadsheet"
        )
    if not column.is_plain:
        if any(re.fullmatch(r"\d+:\d\d(\.\d+)?", text) for text in column.sample):
            times.report.warn(f"stays like 12:34 in {column.label} are read as minutes and seconds")
        return column.amounts(Column.lengths)
    if unit := unit_of_times and (column.options.stay_unit or column.unit or column.named_unit):
        column.report.remark(f"stays in {unit}")
    elif not column.named_unit and (shared := unit_of_times or times.named_unit):
        taken = f"the stays in {column.label} are taken to be in {shared}"
        column.report.warn(f"{taken}; stay_unit (--stay-unit) sets their unit")
    return column.amounts() * seconds_of(unit or unit_of_times)


def _until_ends(starts: Timeline, unit: str | None, column: Column) -> Timeline:
    zone, is_dated = column.options.time_zone, starts.calendar is not Calendar.NONE
    present = ~replace(column, kind=cells.DATE).missing if column.kind == cells.CLOCK else None
    ends: Timeline | Array | None
    if present is not None and present.any() and is_dated:
        ends = next_showing(column.only(present), starts.taken(present))
        column.report.remark("each end is the next time that the clock shows it")
    else:
        # Numbers are in the unit of the starts, unless they have one of their own.
        own = unit and column.kind == cells.NUMBER and (column.unit or column.named_unit or unit)
        ends, _, present = read_times(column.described(holds=TIMES, unit=own or None))
    if isinstance(ends, Timeline) and ends.calendar != starts.calendar and is_dated:
        starts, ends = (in_zone(one, zone, column.report) for one in (starts, ends))
    if not isinstance(ends, Timeline) or ends.calendar != starts.calendar:
        raise InputError(
            f"the ends in {column.label} are not written like the starts: both need the "
            "same parts, such as a date or a time zone. For lengths, use stay (--stay)"
        )
    timeline = starts.until(ends.taken((np.cumsum(present) - 1).clip(0)))
    if timeline.ends is not None and not present.all():
        timeline.ends[~present] = max(timeline.ticks.max(), timeline.ends[present].max()) + 1
        unfinished = column.counted(~present, "row(s) with no end yet")
        column.report.warn(f"{unfinished} are taken to stay until the record ends")
    return timeline

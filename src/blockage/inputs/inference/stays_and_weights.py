"""Each event's own end or stay, and its weight, from further columns of the file."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from blockage.inputs import cells
from blockage.inputs.column import Groups, Options, Reader
from blockage.inputs.inference.holds import TIMES
from blockage.inputs.inference.times_or_gaps import Record, read_record, seconds_of
from blockage.inputs.timeline import Timeline
from blockage.model.errors import InputError
from blockage.model.floats import Array


def with_stays_and_weights(
    record: Record, times: Reader, column: Callable[[str], Reader], options: Options
) -> Record:
    """`record` is in the order of the file, and `column` opens another of its columns."""
    if options.end is None and options.stay is None and options.weight is None:
        return record
    timeline = record.timeline or Timeline(np.cumsum(record.gaps))
    lines, weights = times.lines(), None
    kept = np.ones(len(lines), bool)

    def aligned(name: str) -> tuple[Reader, Array, Array]:
        reader = column(name)
        own = reader.lines()
        places = np.searchsorted(own, lines).clip(max=len(own) - 1)
        return reader, places, own[places] != lines

    def skip(bad: Array, reason: str) -> None:
        if (bad := bad & kept).any():
            first = int(lines[bad.argmax()])
            times.report.warn(f"skipped {bad.sum():,} row(s) {reason} (the first on line {first})")
            kept[bad] = False

    def numbers(reader: Reader) -> Array:
        mark = options.decimal or cells.decimal_mark(reader.column.sample, reader.column.delimiter)
        return reader.read(lambda texts: cells.numbers(texts, mark))

    if options.weight is not None:
        reader, places, missing = aligned(options.weight)
        weights = numbers(reader)[places]
        skip(missing, "with no weight")
        if (negative := kept & (weights < 0)).any():
            raise InputError(f"line {lines[negative.argmax()]:.0f}: a weight cannot be negative")
    if options.stay is not None:
        reader, places, missing = aligned(options.stay)
        stays = numbers(reader)[places] * seconds_of(options.stay_unit or record.unit)
        skip(missing, "with no stay")
        timeline = timeline.lasting(stays)
    if options.end is not None:
        reader, places, missing = aligned(options.end)
        as_times = replace(options, by=None, holds=TIMES)
        ends = read_record(reader, as_times, record.unit, False).timeline
        assert ends is not None
        timeline = timeline.until(ends.taken(places))
        assert timeline.ends is not None
        if missing.any():
            timeline.ends[missing] = max(timeline.ticks.max(), timeline.ends.max()) + 1
            times.report.warn(f"{missing.sum():,} row(s) have no end yet, and stay to the last")
    if timeline.ends is not None:
        skip(timeline.ends < timeline.ticks, "that end before they start")
    if not kept.any():
        raise InputError("no row is left")
    groups = record.groups and Groups(record.groups.names, record.groups.of_event[kept])
    weights = None if weights is None else weights[kept]
    return Record(record.gaps, record.unit, timeline.taken(kept), groups, weights)

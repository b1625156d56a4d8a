"""Compiled: the particles in each channel, the channels that are blocked, and their tallies.

Particles that have left are removed only when it matters. With a fixed stay their times of exit lie
in a ring buffer, in order. With random stays they lie in a list, which is swept when it holds
N − 1. Blockages all last equally long, so they end in order, and lie in a ring buffer too.
"""

import math

import numpy as np

from blockage.methods.simulation.jit import force_inline, helper, select, u64, unlikely
from blockage.methods.systems.event_loop.state import (
    CONTROLLED_TIME,
    ENTRIES,
    EXITS,
    TIME,
    Bundle,
    Marks,
    Record,
    Tallies,
)
from blockage.model.floats import Array

# Fewer particles than this are counted without a branch.
_USUALLY_INSIDE = 4


@force_inline
def channel_at(rules: Record, run: Record, bundle: Bundle, row: np.uint64) -> Record:
    return bundle.channels[row] if rules.is_bundle else run.lone


@force_inline
def empty(channel: Record) -> None:
    channel.count, channel.last_exit = 0, -math.inf


@force_inline
def empty_all(rules: Record, run: Record, bundle: Bundle) -> None:
    """At a cost that does not grow with their number."""
    if rules.is_bundle:
        run.epoch += 1
    else:
        empty(run.lone)


@force_inline
def keep_those_inside(exits: Array, row: np.uint64, count: int, cutoff: float) -> int:
    """Move the particles that have not left to the front, and return their number."""
    kept = 0
    for place in range(count):
        leaves = exits[row, u64(place)]
        exits[row, u64(kept)] = leaves
        kept += 1 if leaves > cutoff else 0
    return kept


@force_inline
def is_inside_and(nonzero: int, leaves: float, cutoff: float) -> bool:
    """Whether `nonzero` and the particle is inside. A product avoids a mispredicted branch."""
    return nonzero * (leaves - cutoff) > 0


@force_inline
def enter(
    rules: Record, run: Record, bundle: Bundle, row: np.uint64, now: float, leaves: float
) -> int:
    """Let a particle in. If it blocks the channel, return how many are trapped, and else 0."""
    channel, exits = channel_at(rules, run, bundle, row), bundle.exits
    room = exits.shape[1]
    most = min(rules.N, room) - 1
    is_used = channel.epoch == run.epoch if rules.is_bundle else True
    count, cutoff = select(is_used, channel.count, 0), now * rules.stay_stretch
    if rules.has_counter:
        last_exit = select(is_used, channel.last_exit, -math.inf)
        if unlikely(is_inside_and(channel.side ^ run.side, last_exit, cutoff)):
            return 1 + count_inside(rules, exits, row, count, cutoff)
        channel.side = run.side
        channel.last_exit = max(last_exit, leaves) if rules.random_stay else leaves
    if not rules.random_stay:
        oldest = exits[row, u64((count - most) & (room - 1))]
        is_full = is_inside_and(max(count + 1 - most, 0), oldest, cutoff)
    elif count == most:
        run.swept += count
        count = channel.count = keep_those_inside(exits, row, count, cutoff)
        is_full = count == most if room >= rules.N else 2 * count > room
    else:
        is_full = False
    if unlikely(is_full):
        if room >= rules.N:
            return int(rules.N)
        run.needs_room = True
    exits[row, u64(count & (room - 1))] = leaves
    channel.count = count + 1
    if rules.is_bundle:
        channel.epoch = run.epoch
    return 0


@force_inline
def count_inside(rules: Record, exits: Array, row: np.uint64, count: int, cutoff: float) -> int:
    room, inside = exits.shape[1], 0
    if rules.random_stay:
        for place in range(count):
            inside += 1 if exits[row, u64(place)] > cutoff else 0
        return inside
    # The newest is inside, and those before it are until one has left.
    inside = 1
    for back in range(1, _USUALLY_INSIDE):
        leaves = exits[row, u64((count - 1 - back) & (room - 1))]
        inside += (back < min(count, room)) & (leaves > cutoff)
    if not unlikely(inside == _USUALLY_INSIDE):
        return inside
    while inside < count and exits[row, u64((count - 1 - inside) & (room - 1))] > cutoff:
        inside += 1
    return inside


@force_inline
def is_source_inside(rules: Record, run: Record, exits: Array, pick: float, now: float) -> bool:
    """Whether the picked source is inside. Sources are alike, so number them as their particles."""
    lone, room = run.lone, exits.shape[1]
    source, cutoff = int(pick * rules.sources), now * rules.stay_stretch
    if not rules.random_stay:
        leaves = exits[0, u64((lone.count - 1 - source) & (room - 1))]
        return is_inside_and(max(min(lone.count, room) - source, 0), leaves, cutoff)
    if lone.count > rules.sources:
        lone.count = keep_those_inside(exits, u64(0), lone.count, cutoff)
    return is_inside_and(max(lone.count - source, 0), exits[0, u64(source & (room - 1))], cutoff)


@force_inline
def close(rules: Record, run: Record, closures: Array, now: float, trapped: int) -> None:
    """Count one more channel as blocked."""
    if rules.reopens:
        closed = rules.channels - run.open
        place = run.first_closed + closed
        closure = closures[u64(place if place < rules.channels else place - rules.channels)]
        closure.after_previous, closure.trapped = now - run.last_blockage, trapped
        if closed == 0:
            run.next_reopening = now + rules.reopen_after
        run.last_blockage = now
    run.open -= 1
    run.trapped += trapped


@force_inline
def close_all(rules: Record, run: Record, closures: Array) -> None:
    """As if the channels had blocked one by one, at even steps before time 0."""
    for place in range(rules.channels):
        close(rules, run, closures, (place / rules.channels - 1) * rules.reopen_after, 0)


@force_inline
def reopen_first(rules: Record, run: Record, closures: Array) -> None:
    run.trapped -= closures[u64(run.first_closed)].trapped
    run.first_closed = run.first_closed + 1 if run.first_closed + 1 < rules.channels else 0
    run.open += 1
    if run.open == rules.channels:
        run.next_reopening = math.inf
    else:
        run.next_reopening += closures[u64(run.first_closed)].after_previous


@force_inline
def time_closed(rules: Record, run: Record, closures: Array, until: float) -> float:
    """Summed over the channels. `until` counts from the start of the run, past the last entry."""
    total = run.blockages * rules.reopen_after
    left = run.time_origin + run.next_reopening - until
    for later in range(1, 1 + rules.channels - run.open):
        total -= max(left, 0.0)
        left += closures[u64(run.first_closed + later) % u64(rules.channels)].after_previous
    return float(total)


@helper
def _slot(marks: Marks, time: float) -> np.uint64:
    cell = u64(int(min(time * marks.cells_per_time, len(marks.guide) - 2.0)))
    slot, beyond = marks.guide[cell], marks.guide[cell + u64(1)]
    while beyond - slot > 1:
        middle = (slot + beyond) >> 1
        if marks.times[u64(middle)] <= time:
            slot = middle + 1
        else:
            beyond = middle
    return u64(slot + 1 if marks.times[u64(slot)] <= time else slot)


@force_inline
def count_entry(run: Record, now: float, marks: Marks, entered: Array) -> None:
    entries = run.entries - run.ignored
    if entries <= entered.shape[1]:
        slot = _slot(marks, run.time_origin + now)
        entered[slot, u64(entries - 1)] -= 1
        if entries < entered.shape[1]:
            entered[slot, u64(entries)] += 1


@force_inline
def count_at(run: Record, time: float, marks: Marks, counts: Array, amount: int) -> None:
    counts[u64(run.batch), _slot(marks, run.time_origin + time)] += amount


@force_inline
def _add(moments: Array, row: int, value: float) -> None:
    moments[row, 0] += value
    moments[row, 1] += value * value


@force_inline
def count_moments(moments: Array, entries: int, exits: int, time: float) -> None:
    _add(moments, ENTRIES, float(entries))
    _add(moments, EXITS, float(exits))
    _add(moments, TIME, time)


@force_inline
def count_blocking_time(
    rules: Record, run: Record, now: float, marks: Marks, tallies: Tallies
) -> None:
    time, exits, moments = run.time_origin + now, run.admitted - run.trapped, tallies.moments
    if len(moments):
        count_moments(moments, run.entries, exits, time)
        if rules.has_schedule:
            surplus = run.clock_origin + run.clock - run.entries * rules.mean_gap
            _add(moments, CONTROLLED_TIME, time - surplus * rules.mean_slowness)
        return
    slot = _slot(marks, time)
    tallies.blocked[slot] += 1
    entries = run.entries - run.ignored
    if entries < tallies.entered.shape[1]:
        tallies.entered[slot, u64(entries)] -= 1
    if exits < tallies.stopped.shape[1]:
        tallies.stopped[slot, u64(exits)] += 1

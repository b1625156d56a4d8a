"""Compiled: fast paths for one channel with Poisson entries and a fixed stay.

Runs or cycles of a few entries would spend most of their time on the bookkeeping of the full loop.
Each fast path returns to the full loop as soon as anything unusual happens.
"""

import math

import numpy as np

from blockage.methods.systems.event_loop.channels import count_inside, is_inside_and
from blockage.methods.systems.event_loop.compiler_hints import force_inline, select, unlikely
from blockage.methods.systems.event_loop.counting import count_moments
from blockage.methods.systems.event_loop.state import Draws, Record
from blockage.model.floats import Array

_U = np.uint64


@force_inline
def run_cycles_fast(rules: Record, run: Record, exits: Array, gaps: Array, drawn: int) -> int:
    """Take the entries whose blockage would be over before the next stop. Returns the next draw."""
    room, most = exits.shape[1], rules.N - 1
    if room < rules.N:
        return drawn
    now, count, first, blockages = run.own_entry, run.lone.count, drawn, 0
    latest = run.next_stop - rules.reopen_after
    while drawn < len(gaps) - 2:
        entry = now + gaps[_U(drawn)]
        if unlikely(entry >= latest):
            break
        drawn += 1
        oldest = exits[0, _U((count - most) & (room - 1))]
        if unlikely(is_inside_and(max(count + 1 - most, 0), oldest, entry)):
            now, count, blockages = entry + rules.reopen_after, 0, blockages + 1
        else:
            exits[0, _U(count & (room - 1))] = entry + rules.stay
            now, count = entry, count + 1
    if drawn > first:
        run.own_entry, run.lone.count, run.last_exit = now, count, now + rules.stay
        run.entries += drawn - first
        run.admitted += drawn - first
        run.blockages += blockages
        run.skipped += blockages * rules.reopen_after * rules.poisson_rate
    return drawn


@force_inline
def run_meetings_fast(
    rules: Record, run: Record, exits: Array, moments: Array, draws: Draws, drawn: int
) -> int:
    """Count the runs that end soon, as two particles meet. Returns the next draw."""
    if run.time_origin or run.next_stop != rules.restart_after:
        return drawn
    room, lone = exits.shape[1], run.lone
    most = min(rules.N, room) - 1
    now, entries, finished = run.own_entry, run.entries, run.finished
    count, side, last_exit = lone.count, lone.side, lone.last_exit
    while drawn < len(draws.gaps) - 2:
        entry = now + draws.gaps[_U(drawn)] * rules.own_share
        oldest = exits[0, _U((count - most) & (room - 1))]
        is_full = is_inside_and(max(count + 1 - most, 0), oldest, entry)
        if unlikely(entry >= rules.restart_after) or unlikely(is_full):
            break
        new_side = select(draws.sides[_U(drawn)] < rules.counter_share, 1, 0)
        if unlikely(is_inside_and(side ^ new_side, last_exit, entry)):
            if finished + 1 == rules.runs:
                break
            left = entries - count_inside(rules, exits, _U(0), count, entry)
            count_moments(moments, entries + 1, left, entry)
            now, entries, count, last_exit, finished = 0.0, 0, 0, -math.inf, finished + 1
        else:
            last_exit = exits[0, _U(count & (room - 1))] = entry + rules.stay
            now, entries, count, side = entry, entries + 1, count + 1, new_side
        drawn += 1
    run.own_entry, run.last_exit, run.finished = now, max(last_exit, 0.0), finished
    run.entries = run.admitted = entries
    lone.count, lone.side, lone.last_exit = count, side, last_exit
    return drawn

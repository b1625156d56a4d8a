"""Compiled: the long run of one channel that refuses the entries that find it full.

There is room for c = N − 1, so the channel is full until the c-th latest time of exit. The c latest
are kept in a ring if the stay is fixed, since they then come in order, and otherwise in a binary
heap with the earliest on top.
"""

from functools import cache
from typing import Any

from blockage.methods.simulation.jit import (
    copy_back,
    force_inline,
    kernel,
    on_stack,
    u64,
    unlikely,
)
from blockage.methods.systems.event_loop.channels import keep_those_inside
from blockage.methods.systems.event_loop.kernel import next_entry
from blockage.methods.systems.event_loop.state import (
    TIME_START,
    Bundle,
    Draws,
    Marks,
    Record,
    ScheduleClock,
    Tallies,
    enter_piece,
)
from blockage.model.floats import Array


@cache
def refusal_kernel() -> Any:
    return kernel(_follow_run)


def _follow_run(
    given: Record,
    state: Record,
    bundle: Bundle,
    schedule: ScheduleClock,
    marks: Marks,
    tallies: Tallies,
    draws: Draws,
) -> int:
    """Go on until the run or the draws are finished, or the sources need more room.

    Returns how many draws that took.
    """
    rules, run = on_stack(given), on_stack(state)
    rules.merges_streams = rules.has_counter = False
    if run.is_over:
        run.is_over, run.next_restart = False, rules.restart_after
        enter_piece(run, schedule.pieces, 0, schedule.pieces[0, TIME_START], 0.0)
    drawn = 0
    while drawn < len(draws.gaps) - 1:
        draw = u64(drawn)
        drawn += 1
        now = next_entry(rules, run, schedule, min(draws.gaps[draw], rules.longest_gap), 0.0)
        if unlikely(now >= run.next_stop):
            now = _catch_up(rules, run, tallies, now)
            if run.finished:
                break
        run.entries += 1
        cutoff, source = now * rules.stay_stretch, 0
        if rules.has_sources:
            source = min(int(draws.picks[draw] * rules.sources), run.lone.count)
            if source < run.lone.count and bundle.exits[0, u64(source)] > cutoff:
                continue
        if run.full_until > cutoff:
            run.refused += 1
            if not rules.counts_refused:
                continue
        else:
            run.admitted += 1
        leaves = now + (draws.stays[draw] if rules.random_stay else rules.stay)
        run.last_exit = max(run.last_exit, leaves)
        full_until = _add_exit(rules, run, bundle.latest, leaves)
        run.time_full += max(full_until - max(now, run.full_until), 0.0)
        run.full_until = full_until
        if rules.has_sources:
            _occupy_source(run, bundle.exits, source, leaves, cutoff)
            if unlikely(run.needs_room):
                break
    copy_back(state, run)
    return drawn


@force_inline
def _add_exit(rules: Record, run: Record, latest: Array, leaves: float) -> float:
    """Returns the c-th latest time of exit, or 0 while there are fewer than c."""
    room = len(latest)
    if unlikely(run.latest_count < room):
        latest[u64(run.latest_count)] = leaves
        run.latest_count += 1
        if run.latest_count < room:
            return 0.0
        for place in range(room // 2 - 1 if rules.random_stay else -1, -1, -1):
            _sift_down(latest, place, latest[u64(place)])
    elif not rules.random_stay:
        latest[u64(run.oldest_place)] = leaves
        run.oldest_place = run.oldest_place + 1 if run.oldest_place + 1 < room else 0
    elif leaves > latest[0]:
        _sift_down(latest, 0, leaves)
    return float(latest[u64(run.oldest_place)])


@force_inline
def _sift_down(heap: Array, place: int, value: float) -> None:
    while 2 * place + 1 < len(heap):
        child = 2 * place + 1
        child += heap[u64(min(child + 1, len(heap) - 1))] < heap[u64(child)]
        if value <= heap[u64(child)]:
            break
        heap[u64(place)], place = heap[u64(child)], child
    heap[u64(place)] = value


@force_inline
def _occupy_source(run: Record, exits: Array, source: int, leaves: float, cutoff: float) -> None:
    """`exits` lists when each source leaves. Sources are alike, so idle ones need no place."""
    exits[0, u64(source)] = leaves
    run.lone.count = max(run.lone.count, source + 1)
    if unlikely(run.lone.count == exits.shape[1]):
        run.lone.count = keep_those_inside(exits, u64(0), run.lone.count, cutoff)
        run.needs_room = 2 * run.lone.count > exits.shape[1]


@force_inline
def _catch_up(rules: Record, run: Record, tallies: Tallies, now: float) -> float:
    """Do all that is due before an entry. Returns its time, which a restart may have changed."""
    checkpoints = tallies.checkpoints
    while run.time_origin + now >= checkpoints[u64(run.checkpoint)]:
        at = u64(run.checkpoint)
        still_to_come = max(run.full_until - (checkpoints[at] - run.time_origin), 0.0)
        tallies.progress[at, 0], tallies.progress[at, 1] = run.entries, run.admitted
        tallies.progress[at, 2] = run.time_full - still_to_come
        tallies.progress[at, 3] = run.refused
        if run.checkpoint + 1 == len(checkpoints):
            run.finished = 1
            return now
        run.checkpoint += 1
    if now >= run.next_restart:
        if now > run.last_exit:
            # The channel is empty, so the time can be reset to 0, which keeps it precise.
            run.time_origin += now
            run.piece_end -= run.clock
            now = run.own_entry = run.clock = run.piece_clock = run.piece_time = 0.0
            run.last_exit = run.full_until = 0.0
            run.latest_count = run.oldest_place = run.lone.count = 0
        run.next_restart = now + rules.restart_after
    run.next_stop = min(checkpoints[u64(run.checkpoint)] - run.time_origin, run.next_restart)
    return now

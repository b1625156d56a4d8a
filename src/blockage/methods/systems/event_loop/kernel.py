"""The event loop. It visits entries only: exits and reopenings are known when they are caused.

At one moment, exits come first, then reopenings, then the entries of the main stream, and last
those of the counter stream.
"""

import math
from functools import cache
from typing import Any

from blockage.methods.simulation.jit import (
    copy_back,
    force_inline,
    kernel,
    on_stack,
    select,
    u64,
    unlikely,
)
from blockage.methods.systems.event_loop.channels import (
    channel_at,
    close,
    close_all,
    count_at,
    count_blocking_time,
    count_entry,
    count_inside,
    count_moments,
    empty,
    empty_all,
    enter,
    is_inside_and,
    is_source_inside,
    reopen_first,
    time_closed,
)
from blockage.methods.systems.event_loop.state import (
    TIME_START,
    Bundle,
    Draws,
    Marks,
    Record,
    ScheduleClock,
    Tallies,
    enter_piece,
    find_piece,
)
from blockage.model.floats import Array

# Longer gaps count as this long, which is past any horizon and keeps every time finite.
_LONGEST_GAP = 1e250
# Skipping more entries than this at once would cost the clock too much precision.
MOST_SKIPPED = 2.0**20
_FEATURES = ("random_stay", "is_bundle", "has_schedule", "has_counter", "reopens", "has_sources")


def kernel_for(rules: Record) -> Any:
    """The loop. A system with one feature gets a version without the other features' branches."""
    features = [name for name in _FEATURES if rules[name]]
    if len(features) != 1:
        return _compiled(None, True, True)
    counts = rules["counts_exits"] or rules["counts_closed"] or rules["counts_entries"]
    return _compiled(features[0], bool(counts), bool(rules["merges_streams"]))


@cache
def _compiled(only: str | None, counts: bool, merges: bool) -> Any:
    is_special = only is not None
    stays, bundled, scheduled, counterflow, reopens, sourced = (name == only for name in _FEATURES)

    def follow_runs(
        given: Record,
        state: Record,
        bundle: Bundle,
        schedule: ScheduleClock,
        marks: Marks,
        tallies: Tallies,
        draws: Draws,
    ) -> int:
        """Go on until the runs or the draws are finished, or a channel needs more room.

        Returns how many draws that took.
        """
        rules, run = on_stack(given), on_stack(state)
        if is_special:
            rules.random_stay, rules.is_bundle, rules.has_schedule = stays, bundled, scheduled
            rules.has_counter, rules.merges_streams, rules.reopens = counterflow, merges, reopens
            rules.has_sources = sourced
        rules.only_meets = counterflow and merges and not counts
        if not reopens or counts:
            rules.skips_blockages = False
        if not counts:
            rules.counts_exits = rules.counts_closed = rules.counts_entries = False
        drawn = _follow(rules, run, bundle, schedule, marks, tallies, draws)
        copy_back(state, run)
        return int(drawn)

    return kernel(follow_runs)


@force_inline
def _follow(
    rules: Record,
    run: Record,
    bundle: Bundle,
    schedule: ScheduleClock,
    marks: Marks,
    tallies: Tallies,
    draws: Draws,
) -> int:
    gaps, stays, picks, sides = draws
    drawn = 0
    while drawn < len(gaps) - 1:
        if unlikely(run.is_over):
            if run.finished == rules.runs:
                break
            _begin_run(rules, run, bundle, schedule, tallies.checkpoints)
            if rules.has_counter and not rules.merges_streams:
                run.counter_entry = min(gaps[u64(drawn)] * rules.counter_scale, _LONGEST_GAP)
                drawn += 1
        if rules.skips_blockages and run.was_blocked and run.open:
            drawn = _run_cycles_fast(rules, run, bundle.exits, gaps, drawn)
        if rules.only_meets and len(tallies.moments) and not rules.spared:
            drawn = _run_meetings_fast(rules, run, bundle.exits, tallies.moments, draws, drawn)
        draw = u64(drawn)
        drawn += 1
        now = next_entry(rules, run, schedule, gaps[draw], sides[draw])
        if unlikely(now >= run.next_stop):
            now = _catch_up(rules, run, bundle, tallies, now)
            if run.is_over:
                continue
        run.entries += 1
        if rules.has_sources and is_source_inside(rules, run, bundle.exits, picks[draw], now):
            run.ignored += 1
            continue
        if rules.counts_entries:
            count_entry(run, now, marks, tallies.entered)

        place, row = 0, u64(0)
        if rules.is_bundle:
            place = int(picks[draw] * (rules.channels if rules.picks_any else run.open))
            row = u64(bundle.order[u64(place)])
        if (rules.is_bundle or rules.reopens) and unlikely(place >= run.open):
            _skip_lost_entries(rules, run, bundle, tallies.checkpoints)
            continue
        run.admitted += 1
        leaves = now + (stays[draw] if rules.random_stay else rules.stay)
        trapped = enter(rules, run, bundle, row, now, leaves)
        if unlikely(trapped > 0):
            if run.open == 1 and run.entries <= rules.spared:
                run.admitted -= 1
            else:
                _block(rules, run, bundle, marks, tallies, place, now, trapped)
            continue
        run.last_exit = max(run.last_exit, leaves) if rules.random_stay else leaves
        if rules.counts_exits:
            count_at(run, leaves, marks, tallies.exits, 1)
        if unlikely(run.needs_room):
            break
    return drawn


@force_inline
def _begin_run(
    rules: Record, run: Record, bundle: Bundle, schedule: ScheduleClock, checkpoints: Array
) -> None:
    run.is_over = run.was_blocked = False
    run.side = run.checkpoint = run.first_closed = 0
    run.entries = run.admitted = run.ignored = run.trapped = run.blockages = 0
    run.own_entry = run.time_origin = run.clock_origin = run.last_exit = run.skipped = 0.0
    run.next_reopening, run.next_restart = math.inf, rules.restart_after
    run.open = rules.channels
    empty_all(rules, run, bundle)
    if rules.has_schedule:
        enter_piece(run, schedule.pieces, 0, schedule.pieces[0, TIME_START], 0.0)
    if rules.reopens and rules.starts_blocked:
        close_all(rules, run, bundle.closures)
    _plan_stop(rules, run, checkpoints)


@force_inline
def _end_run(run: Record, tallies: Tallies) -> None:
    run.is_over = True
    run.finished += 1
    run.batch = run.batch + 1 if run.batch + 1 < len(tallies.exits) else 0


@force_inline
def next_entry(
    rules: Record, run: Record, schedule: ScheduleClock, gap: float, side: float
) -> float:
    """Give the stream that entered last its next gap, and return the time of the next entry."""
    if rules.merges_streams:
        # Two Poisson streams are one, whose entries choose their end at random.
        run.clock = run.own_entry = run.own_entry + gap * rules.own_share
        run.side = select(side < rules.counter_share, 1, 0)
    elif rules.has_counter:
        own = run.own_entry + min(gap, _LONGEST_GAP)
        counter = run.counter_entry + min(gap * rules.counter_scale, _LONGEST_GAP)
        run.own_entry = select(run.side == 1, run.own_entry, own)
        run.counter_entry = select(run.side == 1, counter, run.counter_entry)
        run.side = select(run.counter_entry * rules.tie_stretch < run.own_entry, 1, 0)
        run.clock = min(run.own_entry, run.counter_entry)
    else:
        run.clock = run.own_entry = run.own_entry + min(gap, _LONGEST_GAP)
    if not rules.has_schedule:
        return float(run.clock)
    if unlikely(run.clock > run.piece_end):
        find_piece(rules, run, schedule)
    return float(run.piece_time + (run.clock - run.piece_clock) * run.slowness)


@force_inline
def _plan_stop(rules: Record, run: Record, checkpoints: Array) -> None:
    run.next_stop = min(checkpoints[u64(run.checkpoint)] - run.time_origin, run.next_restart)
    if rules.reopens:
        reopening = (run.next_reopening - rules.tie_slack) * (2 - rules.tie_stretch)
        run.next_stop = min(run.next_stop, reopening)


@force_inline
def _catch_up(rules: Record, run: Record, bundle: Bundle, tallies: Tallies, now: float) -> float:
    """Do all that is due before an entry. Returns its time, which a restart may have changed."""
    checkpoints = tallies.checkpoints
    while run.time_origin + now >= checkpoints[u64(run.checkpoint)]:
        if rules.reopens:
            progress, checkpoint = tallies.progress, u64(run.checkpoint)
            progress[checkpoint, 0] = run.entries + run.skipped
            progress[checkpoint, 1] = run.admitted
            progress[checkpoint, 2] = time_closed(
                rules, run, bundle.closures, checkpoints[checkpoint]
            )
        if run.checkpoint + 1 == len(checkpoints):
            _end_run(run, tallies)
            return now
        run.checkpoint += 1
    while rules.reopens and run.next_reopening <= now * rules.tie_stretch + rules.tie_slack:
        reopen_first(rules, run, bundle.closures)
    if now >= run.next_restart:
        if now > run.last_exit:
            _restart_clocks(rules, run, bundle, now)
            now = 0.0
        run.next_restart = now + rules.restart_after
    _plan_stop(rules, run, checkpoints)
    return now


@force_inline
def _restart_clocks(rules: Record, run: Record, bundle: Bundle, now: float) -> None:
    """Reset the time to 0, so that late entries stay precise. All channels must be empty."""
    run.time_origin += now
    run.next_reopening -= now
    run.last_blockage -= now
    run.clock_origin += run.clock
    run.own_entry -= run.clock
    run.counter_entry -= run.clock
    run.piece_end -= run.clock
    run.clock = run.piece_clock = run.piece_time = run.last_exit = 0.0
    empty_all(rules, run, bundle)


@force_inline
def _block(
    rules: Record,
    run: Record,
    bundle: Bundle,
    marks: Marks,
    tallies: Tallies,
    place: int,
    now: float,
    trapped: int,
) -> None:
    order = bundle.order
    row = u64(order[u64(place)] if rules.is_bundle else 0)
    channel, reopening = channel_at(rules, run, bundle, row), now + rules.reopen_after
    if rules.counts_closed:
        count_at(run, now, marks, tallies.closed, 1)
        count_at(run, reopening, marks, tallies.closed, -1)
    if rules.counts_exits:
        count_at(run, reopening, marks, tallies.exits, trapped)
        for particle in range(min(channel.count, bundle.exits.shape[1])):
            if bundle.exits[row, u64(particle)] > now * rules.stay_stretch:
                count_at(run, bundle.exits[row, u64(particle)], marks, tallies.exits, -1)
    empty(channel)
    run.blockages += 1
    close(rules, run, bundle.closures, now, trapped)
    if rules.is_bundle:
        order[u64(place)], order[u64(run.open)] = order[u64(run.open)], row
    if run.open == 0 or not rules.is_bundle:
        if not run.was_blocked:
            run.was_blocked = True
            count_blocking_time(rules, run, now, marks, tallies)
        if not rules.reopens or run.time_origin + run.next_reopening >= rules.give_up_after:
            _end_run(run, tallies)
            return
        _skip_lost_entries(rules, run, bundle, tallies.checkpoints)
    if rules.reopens:
        _plan_stop(rules, run, tallies.checkpoints)


@force_inline
def _skip_lost_entries(rules: Record, run: Record, bundle: Bundle, checkpoints: Array) -> None:
    """Poisson streams have no memory. While all is blocked, move on to what happens next."""
    if not (rules.reopens and rules.poisson_rate and run.open == 0):
        return
    until = min(run.next_reopening, checkpoints[u64(run.checkpoint)] - run.time_origin)
    if rules.has_schedule:
        until = min(run.piece_clock + (until - run.piece_time) / run.slowness, run.piece_end)
    span = min(until - run.clock, MOST_SKIPPED * rules.mean_gap)
    run.own_entry += span
    run.skipped += span * rules.poisson_rate
    if not rules.has_schedule and run.clock + span >= run.next_reopening:
        # The next entry is then sure to find it open, and need not stop for that.
        reopen_first(rules, run, bundle.closures)


# Fast paths for one channel with Poisson entries and a fixed stay. Runs or cycles of a few entries
# would spend most of their time on the bookkeeping of the full loop. Each fast path returns to the
# full loop as soon as anything unusual happens.


@force_inline
def _run_cycles_fast(rules: Record, run: Record, exits: Array, gaps: Array, drawn: int) -> int:
    """Take the entries whose blockage would be over before the next stop. Returns the next draw."""
    room, most = exits.shape[1], rules.N - 1
    if room < rules.N:
        return drawn
    now, count, first, blockages = run.own_entry, run.lone.count, drawn, 0
    latest = run.next_stop - rules.reopen_after
    while drawn < len(gaps) - 2:
        entry = now + gaps[u64(drawn)]
        if unlikely(entry >= latest):
            break
        drawn += 1
        oldest = exits[0, u64((count - most) & (room - 1))]
        if unlikely(is_inside_and(max(count + 1 - most, 0), oldest, entry)):
            now, count, blockages = entry + rules.reopen_after, 0, blockages + 1
        else:
            exits[0, u64(count & (room - 1))] = entry + rules.stay
            now, count = entry, count + 1
    if drawn > first:
        run.own_entry, run.lone.count, run.last_exit = now, count, now + rules.stay
        run.entries += drawn - first
        run.admitted += drawn - first
        run.blockages += blockages
        run.skipped += blockages * rules.reopen_after * rules.poisson_rate
    return drawn


@force_inline
def _run_meetings_fast(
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
        entry = now + draws.gaps[u64(drawn)] * rules.own_share
        oldest = exits[0, u64((count - most) & (room - 1))]
        is_full = is_inside_and(max(count + 1 - most, 0), oldest, entry)
        if unlikely(entry >= rules.restart_after) or unlikely(is_full):
            break
        new_side = select(draws.sides[u64(drawn)] < rules.counter_share, 1, 0)
        if unlikely(is_inside_and(side ^ new_side, last_exit, entry)):
            if finished + 1 == rules.runs:
                break
            left = entries - count_inside(rules, exits, u64(0), count, entry)
            count_moments(moments, entries + 1, left, entry)
            now, entries, count, last_exit, finished = 0.0, 0, 0, -math.inf, finished + 1
        else:
            last_exit = exits[0, u64(count & (room - 1))] = entry + rules.stay
            now, entries, count, side = entry, entries + 1, count + 1, new_side
        drawn += 1
    run.own_entry, run.last_exit, run.finished = now, max(last_exit, 0.0), finished
    run.entries = run.admitted = entries
    lone.count, lone.side, lone.last_exit = count, side, last_exit
    return drawn

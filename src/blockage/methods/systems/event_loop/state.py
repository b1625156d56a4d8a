"""What the kernels read and write. Times are in the unit that `driver.EventLoop` chooses.

Gaps are drawn in operational time (the "clock"), which a schedule speeds and slows.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from blockage.methods.simulation.jit import bits_of, force_inline
from blockage.model.floats import Array
from blockage.model.schedule import Pieces, Schedule

Record = Any  # one element of an array of the types below; the kernel uses its fields by name

# The constants of an experiment.
RULES = np.dtype(
    [
        ("N", int),
        ("channels", int),
        ("runs", int),
        ("spared", int),  # up to this many entries of a run, one that would end it is dropped
        ("stay", float),  # the mean stay, τ
        ("reopen_after", float),
        ("mean_gap", float),  # of both streams together; 0 if it is infinite
        ("mean_slowness", float),  # 1 over the mean factor of the schedule
        ("poisson_rate", float),  # of both streams together if they are Poisson, and else 0
        ("own_share", float),  # of the entries
        ("counter_share", float),
        ("counter_scale", float),  # a gap of the counter stream over one of the main stream
        ("tie_stretch", float),  # a time up to now × stretch + slack counts as now
        ("tie_slack", float),
        ("stay_stretch", float),  # a particle is inside if it leaves after now × this
        ("restart_after", float),  # the clocks are set back to 0 after so long, if all is empty
        ("give_up_after", float),  # a run ends when all channels are blocked until after this
        ("sources", float),
        ("longest_gap", float),  # with refusal, a longer gap counts as this long
        ("random_stay", bool),
        ("is_bundle", bool),
        ("has_schedule", bool),
        ("has_counter", bool),
        ("reopens", bool),
        ("has_sources", bool),
        ("refuses", bool),
        ("counts_refused", bool),  # a refused entry stays inside like any other
        ("picks_any", bool),
        ("merges_streams", bool),  # both are Poisson, and are drawn as one
        ("skips_blockages", bool),  # entries are Poisson, so the clock can jump over a blockage
        ("only_meets", bool),  # two Poisson streams, and nothing else that is not plain
        ("starts_blocked", bool),
        ("counts_exits", bool),
        ("counts_closed", bool),
        ("counts_entries", bool),
    ],
    align=True,
)

CHANNEL = np.dtype([("last_exit", float), ("epoch", int), ("count", int), ("side", int)], True)

# The state of the current run.
RUN = np.dtype(
    [
        ("clock", float),  # the gaps' clock, which a schedule speeds and slows, at the last entry
        ("own_entry", float),  # the latest entry drawn for each stream, on that clock
        ("counter_entry", float),
        ("side", int),  # 1 if the last entry came from the other end
        ("time_origin", float),  # what restarts have taken off the times so far
        ("clock_origin", float),
        ("piece", int),
        ("piece_time", float),  # a moment of that piece, as a time and on the clock
        ("piece_clock", float),
        ("piece_end", float),  # on the clock
        ("slowness", float),
        ("next_stop", float),  # nothing but entries and exits happens before this time
        ("next_restart", float),
        ("next_reopening", float),
        ("last_blockage", float),
        ("last_exit", float),  # of all who have entered
        ("checkpoint", int),  # the next
        ("open", int),
        ("first_closed", int),  # the place of the oldest in `Bundle.closures`
        ("epoch", int),  # a channel that was last used in another epoch is empty
        ("entries", int),
        ("skipped", float),  # the mean number of lost entries that were not drawn
        ("admitted", int),
        ("ignored", int),  # entries from a source that was inside
        ("refused", int),
        ("latest_count", int),  # how many places of `Bundle.latest` are in use
        ("oldest_place", int),  # with a fixed stay, where the earliest of these is
        ("full_until", float),
        ("time_full", float),  # up to `full_until`
        ("trapped", int),
        ("blockages", int),
        ("swept", int),  # particles looked at to see whether they have left, in all runs
        ("finished", int),  # runs
        ("batch", int),
        ("lone", CHANNEL),  # a channel that is not one of a bundle, so that it stays in registers
        ("is_over", bool),
        ("was_blocked", bool),
        ("needs_room", bool),
    ],
    align=True,
)

CLOSURE = np.dtype([("after_previous", float), ("trapped", int)], True)


class Bundle(NamedTuple):
    """The channels."""

    channels: Array  # of CHANNEL
    exits: Array  # [channel, place]: when its particles leave; a power of two places
    order: Array  # the numbers of the channels, the open ones first
    closures: Array  # of CLOSURE: a ring of the blockages that last, the oldest first
    latest: Array  # with refusal, the N − 1 latest times of exit


class Draws(NamedTuple):
    """One of each for an entry."""

    gaps: Array
    stays: Array
    picks: Array  # uniform on (0, 1), to pick a channel or a source
    sides: Array  # likewise, to pick the end of a Poisson entry


class Marks(NamedTuple):
    """Rising times. A time's slot is the number of them at or before it."""

    times: Array
    guide: Array  # the slot at the start of each of many equal cells
    cells_per_time: float


# What is summed over runs at the blocking time.
TIME, CONTROLLED_TIME, ENTRIES, EXITS = range(4)


class Tallies(NamedTuple):
    """What the kernel fills. Runs are dealt in turn to batches, whose scatter gives the errors."""

    moments: Array  # [TIME … EXITS, 2]: sums and sums of squares
    blocked: Array  # [slot]: blocking times
    exits: Array  # [batch, slot]
    closed: Array  # [batch, slot]: blockages less reopenings
    entered: Array  # [slot, n]: changes in the number of runs that are open after n entries
    stopped: Array  # [slot, m]: blocking times after m exits
    checkpoints: Array  # rising times; a run ends at the last
    progress: Array  # [checkpoint, 4]: the entries, admissions, time blocked or full, and refusals


# A gap that passes more pieces than this finds its own by a search.
STEPS = 4
# After this many periods a float no longer resolves the phase, which is then taken at random.
_MOST_PERIODS = 2.0**40
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)

# The columns of `ScheduleClock.pieces`.
LENGTH, SLOWNESS, PAUSE_AFTER, CLOCK_START, TIME_START = range(5)


class ScheduleClock(NamedTuple):
    """The pieces in which the clock runs. A length is on the clock; a slowness is 1/factor."""

    pieces: Array
    period: float
    period_length: float


def make_schedule_clock(schedule: Schedule | None, per_tau: float) -> ScheduleClock:
    if schedule is None:
        return ScheduleClock(np.array([[math.inf, 1.0, 0.0, 0.0, 0.0]]), math.inf, math.inf)
    durations, factors = per_tau * schedule.pieces.durations, schedule.pieces.factors
    running = np.flatnonzero(factors)
    pauses = np.where(factors == 0, durations, 0.0)
    pause_after = np.add.reduceat(pauses, running)
    pause_after[-1] += pauses[: running[0]].sum()
    lengths = (durations * factors)[running]
    scaled = Pieces(durations, factors)
    starts = scaled.clock_starts[running], scaled.starts[running]
    pieces = np.column_stack([lengths, 1 / factors[running], pause_after, *starts])
    return ScheduleClock(pieces, math.fsum(durations), math.fsum(lengths))


@force_inline
def enter_piece(run: Record, pieces: Array, piece: int, time: float, clock: float) -> None:
    """Start that piece at this time and reading of the clock."""
    run.piece, run.piece_time, run.piece_clock = piece, time, clock
    run.piece_end = clock + pieces[piece, LENGTH]
    run.slowness = pieces[piece, SLOWNESS]


@force_inline
def find_piece(rules: Record, run: Record, schedule: ScheduleClock) -> None:
    """Move on to the piece in which the clock first reaches its reading."""
    pieces = schedule.pieces
    rounding = (rules.tie_stretch - 1) * (run.clock + rules.mean_gap)
    for _ in range(STEPS):
        if run.clock - rounding <= run.piece_end:
            return
        end = run.piece_time + (run.piece_end - run.piece_clock) * run.slowness
        following = run.piece + 1 if run.piece + 1 < len(pieces) else 0
        enter_piece(run, pieces, following, end + pieces[run.piece, PAUSE_AFTER], run.piece_end)
    if run.clock - rounding <= run.piece_end:
        return
    position = pieces[run.piece, CLOCK_START] + (run.clock - run.piece_clock)
    periods = np.floor((position - rounding) / schedule.period_length)
    phase = position - periods * schedule.period_length
    if periods > _MOST_PERIODS:
        rounding = 0.0
        phase = (bits_of(position) * _SCRAMBLE >> np.uint64(11)) * 2.0**-53 * schedule.period_length
    piece, beyond = 0, len(pieces)
    while piece + 1 < beyond:
        middle = (piece + beyond) >> 1
        if pieces[middle, CLOCK_START] < phase - rounding:
            piece = middle
        else:
            beyond = middle
    used = phase - pieces[piece, CLOCK_START]
    passed = periods * schedule.period + pieces[piece, TIME_START] - pieces[run.piece, TIME_START]
    now = run.piece_time + passed + used * pieces[piece, SLOWNESS]
    enter_piece(run, pieces, piece, now, run.clock)
    run.piece_end -= used

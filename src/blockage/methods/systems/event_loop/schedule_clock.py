"""Compiled: converting operational time, in which the gaps are drawn, to real time.

Under a schedule, operational time (the "clock") runs at the schedule's factor.
"""

import math
from typing import NamedTuple

import numpy as np

from blockage.methods.simulation.intrinsics import bits_of
from blockage.methods.systems.event_loop.compiler_hints import force_inline
from blockage.methods.systems.event_loop.state import Record
from blockage.model.floats import Array
from blockage.model.schedule import Pieces, Schedule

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

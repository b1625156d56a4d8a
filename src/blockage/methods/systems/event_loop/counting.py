"""Compiled: adding the events of a run to the tallies."""

import numpy as np

from blockage.methods.simulation.jit import helper
from blockage.methods.systems.event_loop import state
from blockage.methods.systems.event_loop.compiler_hints import force_inline
from blockage.methods.systems.event_loop.state import Marks, Record, Tallies
from blockage.model.floats import Array

_U = np.uint64


@helper
def _slot(marks: Marks, time: float) -> np.uint64:
    cell = _U(int(min(time * marks.cells_per_time, len(marks.guide) - 2.0)))
    slot, beyond = marks.guide[cell], marks.guide[cell + _U(1)]
    while beyond - slot > 1:
        middle = (slot + beyond) >> 1
        if marks.times[_U(middle)] <= time:
            slot = middle + 1
        else:
            beyond = middle
    return _U(slot + 1 if marks.times[_U(slot)] <= time else slot)


@force_inline
def count_entry(run: Record, now: float, marks: Marks, entered: Array) -> None:
    entries = run.entries - run.ignored
    if entries <= entered.shape[1]:
        slot = _slot(marks, run.time_origin + now)
        entered[slot, _U(entries - 1)] -= 1
        if entries < entered.shape[1]:
            entered[slot, _U(entries)] += 1


@force_inline
def count_at(run: Record, time: float, marks: Marks, counts: Array, amount: int) -> None:
    counts[_U(run.batch), _slot(marks, run.time_origin + time)] += amount


@force_inline
def _add(moments: Array, row: int, value: float) -> None:
    moments[row, 0] += value
    moments[row, 1] += value * value


@force_inline
def count_moments(moments: Array, entries: int, exits: int, time: float) -> None:
    _add(moments, state.ENTRIES, float(entries))
    _add(moments, state.EXITS, float(exits))
    _add(moments, state.TIME, time)


@force_inline
def count_blocking_time(
    rules: Record, run: Record, now: float, marks: Marks, tallies: Tallies
) -> None:
    time, exits, moments = run.time_origin + now, run.admitted - run.trapped, tallies.moments
    if len(moments):
        count_moments(moments, run.entries, exits, time)
        if rules.has_schedule:
            surplus = run.clock_origin + run.clock - run.entries * rules.mean_gap
            _add(moments, state.CONTROLLED_TIME, time - surplus * rules.mean_slowness)
        return
    slot = _slot(marks, time)
    tallies.blocked[slot] += 1
    entries = run.entries - run.ignored
    if entries < tallies.entered.shape[1]:
        tallies.entered[slot, _U(entries)] -= 1
    if exits < tallies.stopped.shape[1]:
        tallies.stopped[slot, _U(exits)] += 1

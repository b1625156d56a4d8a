"""Compiled: the channels that are blocked. Blockages last equally long, so they end in order."""

import math

import numpy as np

from blockage.methods.systems.event_loop.compiler_hints import force_inline
from blockage.methods.systems.event_loop.state import Record
from blockage.model.floats import Array

_U = np.uint64


@force_inline
def close(rules: Record, run: Record, closures: Array, now: float, trapped: int) -> None:
    """Count one more channel as blocked."""
    if rules.reopens:
        closed = rules.channels - run.open
        place = run.first_closed + closed
        closure = closures[_U(place if place < rules.channels else place - rules.channels)]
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
    run.trapped -= closures[_U(run.first_closed)].trapped
    run.first_closed = run.first_closed + 1 if run.first_closed + 1 < rules.channels else 0
    run.open += 1
    if run.open == rules.channels:
        run.next_reopening = math.inf
    else:
        run.next_reopening += closures[_U(run.first_closed)].after_previous


@force_inline
def time_closed(rules: Record, run: Record, closures: Array, until: float) -> float:
    """Summed over the channels. `until` counts from the start of the run, past the last entry."""
    total = run.blockages * rules.reopen_after
    left = run.time_origin + run.next_reopening - until
    for later in range(1, 1 + rules.channels - run.open):
        total -= max(left, 0.0)
        left += closures[_U(run.first_closed + later) % _U(rules.channels)].after_previous
    return float(total)

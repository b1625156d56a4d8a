"""How many events of a record lie within τ of each other. A span of exactly τ is too long."""

from typing import NamedTuple

import numpy as np

from blockage.model.floats import TIE, Array

# Time runs in whole ticks, so that nothing is lost over millions of gaps. Their sum outgrows an
# integer, so it is kept as two digits in base 2**26.
_TICKS_PER_TAU = 2**52
_DIGIT_BITS = 26
_DIGIT_MASK = 2**_DIGIT_BITS - 1
_LONGEST_SPAN = round(_TICKS_PER_TAU * (1 - TIE))
_BATCH = 2**12


class Window(NamedTuple):
    events: int
    first_event: int  # from 0, the event before the first gap


def window_counts(gaps: Array, tau: float) -> Array:
    """For each of the len(gaps) + 1 events, how many come less than `tau` after it, with itself.

    An infinite gap parts two records.
    """
    ticks = np.zeros(len(gaps) + 1, np.int64)
    ticks[1:] = np.ceil(np.minimum(gaps, tau) / tau * _TICKS_PER_TAU)
    high, low = np.cumsum(ticks >> _DIGIT_BITS), np.cumsum(ticks & _DIGIT_MASK)
    clock = _comparable(high, low)
    counts = np.empty(len(ticks), np.int64)
    for start in range(0, len(ticks), _BATCH):
        part = slice(start, start + _BATCH)
        ends = _comparable(high[part], low[part] + _LONGEST_SPAN)
        # Searching only as far as the batch can reach keeps the search in the cache.
        near = clock[start : np.searchsorted(clock, ends[-1])]
        counts[part] = np.searchsorted(near, ends) - np.arange(len(ends))
    return counts


def _comparable(high: Array, low: Array) -> Array:
    """Two digits as one complex number, which NumPy orders by its real part first."""
    pairs = np.empty(len(high), complex)
    pairs.real, pairs.imag = high + (low >> _DIGIT_BITS), low & _DIGIT_MASK
    return pairs


def fullest_window(gaps: Array, tau: float) -> Window:
    """The first of the spans shorter than `tau` that hold the most of the len(gaps) + 1 events."""
    counts = window_counts(gaps, tau)
    first = int(counts.argmax())
    return Window(int(counts[first]), first)


def blockage_starts(counts: Array, N: int) -> Array:
    """The first event of each blockage of a channel that is emptied after each.

    `counts` are the record's `window_counts`.
    """
    crowded = np.flatnonzero(counts >= N)
    following = np.searchsorted(crowded, crowded + N)
    chosen, index = np.zeros(len(crowded), bool), 0
    while index < len(crowded):
        chosen[index] = True
        index = following.item(index)
    return crowded[chosen]

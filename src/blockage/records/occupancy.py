"""The concurrency of a record: how many are inside at each entry, and whom a limit would refuse.

An exit at the moment of an entry comes first, so two events exactly τ apart are never inside
together. Events with equal times enter in the order of the record.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np

from blockage.model.floats import TIE, Array

REFUSE, REFUSE_AND_COUNT = "refuse", "refuse_and_count"

# Gaps are summed in whole ticks, so that no rounding builds up over millions of them. The sum would
# overflow 64 bits, so it is kept as two digits in base 2**26.
_TICKS_PER_TAU = 2**52
_DIGIT_BITS = 26
_DIGIT_MASK = 2**_DIGIT_BITS - 1
_LONGEST_SPAN = round(_TICKS_PER_TAU * (1 - TIE))
_BATCH, _INDEX_BITS = 2**12, 32
# Below this many events, plain Python finishes a replay before numba would have loaded.
_WORTH_COMPILING = 400_000


class Occupancy:
    """The events of a record, ready to be replayed against any limit.

    Only the order of entries and exits matters, so no time is kept. `departures[i]` is the index
    of the first entry that finds event i gone. `weights` says how many each event counts as.
    `groups` holds a whole number from 0 for each event, and each group has the limit to itself.
    """

    def __init__(
        self, departures: Array, weights: Array | None = None, groups: Array | None = None
    ) -> None:
        # The groups are laid end to end. `_order` has the place in the record of each event here.
        self._order: Array | None = None
        self._starts = np.append(0, np.cumsum(np.bincount([0] if groups is None else groups))[:-1])
        if groups is not None:
            keys = (groups.astype(np.int64) << _INDEX_BITS) + np.arange(len(groups))
            keys.sort()
            self._order = order = keys & (2**_INDEX_BITS - 1)
            departures = _search(keys, departures[order] - order + keys)
            weights = None if weights is None else weights[order]
        self._departures, self._are_single, self._scale = departures, weights is None, 1.0
        self._weights = np.broadcast_to(1, len(departures))
        if weights is not None:  # they are scaled to integers, whose sums are exact
            total, largest = float(weights.sum(dtype=float)), float(weights.max())
            if total >= 2**62 or np.any(weights % 1):
                # Fourteen digits of a float are sure, and the total must fit an integer.
                digits = math.floor(math.log10(min(1e15 / largest, 2**62 / total)))
                self._scale = 10.0 ** min(digits, 300)
            self._weights = np.rint(weights * self._scale).astype(np.int64)

    @cached_property
    def inside(self) -> Array:
        """For each event, the weight inside just after it enters, if nobody is refused."""
        inside = np.empty_like(load := self._in_weight(self._load))
        inside[... if self._order is None else self._order] = load
        return inside

    def fullest(self, from_first: bool) -> tuple[Array, Array]:
        """For each group, the most weight inside at once, and the first event to reach it.

        With `from_first`, which needs equal stays, it is the earliest of the events then inside.
        """
        load = self._ahead() if from_first else self._load
        most = np.maximum.reduceat(load, self._starts)
        at_most = np.flatnonzero(load == np.repeat(most, np.diff(self._starts, append=len(load))))
        return self._in_weight(most), self._places(at_most[np.searchsorted(at_most, self._starts)])

    def blocks(self, allowed: float) -> Array:
        """For each group, how often it goes over `allowed`, if it is emptied each time."""
        count = len(self._departures)
        if self._are_single and np.all(self._departures[1:] >= self._departures[:-1]):
            events = blockage_starts(self._ahead(), math.floor(allowed) + 1)
        else:
            limits, weights = np.full(count, self._limit(allowed)), self._weights.copy()
            events = np.flatnonzero(_marked(_mark_blocking, limits, weights, self._departures))
        return np.diff(np.searchsorted(events, self._starts), append=len(events))

    def refused(self, allowed: float | Array, when_full: str = REFUSE) -> Array:
        """For each event, whether a limit of `allowed` inside refuses it. It is refused whole.

        With `refuse` a refused event leaves no trace. With `refuse_and_count` it stays and counts.
        Each event may meet a limit of its own.
        """
        if isinstance(allowed, np.ndarray) and self._order is not None:
            allowed = allowed[self._order]
        # Refusals only lower the load, so no event but these can be refused.
        over = np.flatnonzero(self._load > (limits := self._limit(allowed)))
        if when_full == REFUSE:
            excess = self._load[over] - np.broadcast_to(limits, self._load.shape)[over]
            departures = _search(over, self._departures[over])
            over = over[_marked(_mark_refused, excess, self._weights[over], departures)]
        refused = np.zeros(len(self._load), bool)
        refused[self._places(over)] = True
        return refused

    @cached_property
    def _load(self) -> Array:
        """`inside`, in whole units of weight and with each group's events together."""
        change = np.append(self._weights, 0)
        np.subtract.at(change, self._departures, 1 if self._are_single else self._weights)
        return np.cumsum(change, out=change)[:-1]

    def _ahead(self) -> Array:
        """The weight that enters during each event's stay, with its own."""
        if self._are_single:
            return self._departures - np.arange(len(self._departures))
        before = np.append(0, np.cumsum(self._weights))
        return before[self._departures] - before[:-1]

    def _limit(self, allowed: float | Array) -> Array:
        scaled = allowed if self._scale == 1 else allowed * self._scale * (1 + TIE)
        return np.asarray(np.minimum(scaled, 2**62), np.int64)

    def _in_weight(self, load: Array) -> Array:
        return load if self._scale == 1 else load / self._scale

    def _places(self, events: Array) -> Array:
        return events if self._order is None else self._order[events]


def departures_at(times: Array, ends: Array) -> Array:
    """From sorted times of entry, and the end of each event on the same clock."""
    departures = _search(times, ends)
    # An event of no length still needs a place at the moment when it enters.
    return np.maximum(departures, np.arange(1, len(times) + 1), out=departures)


def _search(ordered: Array, wanted: Array) -> Array:
    """`np.searchsorted`, in batches that each search only their own range and so stay in cache."""
    found = np.empty(len(wanted), np.int64)
    for start in range(0, len(wanted), _BATCH):
        part = wanted[start : start + _BATCH]
        low, high = np.searchsorted(ordered, [part.min(), part.max()])
        found[start : start + _BATCH] = low + np.searchsorted(ordered[low:high], part)
    return found


def _marked(loop: Callable[..., None], *columns: Array) -> Array:
    """Run `_mark_refused` or `_mark_blocking`, compiled if the record is long."""
    marks, ending = np.zeros(count := len(columns[0]), bool), np.zeros(count + 1, np.int64)
    if count < _WORTH_COMPILING:
        loop(*(column.tolist() for column in (*columns, ending)), marks.data)
    else:
        _compiled(loop)(*columns, ending, marks)
    return marks


def _mark_refused(excess: Any, weights: Any, departures: Any, ending: Any, refused: Any) -> None:
    """Mark the refused events. `excess` is how far over the limit each is if none is refused."""
    absent = 0  # the weight of the refused events that would be inside now
    for event in range(len(excess)):
        absent -= ending[event]
        if excess[event] > absent:
            refused[event] = True
            absent += weights[event]
            ending[departures[event]] += weights[event]


def _mark_blocking(limits: Any, weights: Any, departures: Any, ending: Any, blocking: Any) -> None:
    inside, first = 0, 0  # `first` is the first event since the channel was last emptied
    for event in range(len(limits)):
        inside += weights[event] - ending[event]
        ending[departures[event]] += weights[event]
        if inside > limits[event]:
            blocking[event] = True
            for emptied in range(first, event + 1):
                ending[departures[emptied]] = 0
            inside, first = 0, event + 1


@cache
def _compiled(loop: Callable[..., None]) -> Callable[..., None]:
    from blockage.methods.simulation.jit import kernel

    return kernel(loop)


def window_counts(gaps: Array, tau: float) -> Array:
    """For each of the len(gaps) + 1 events, how many come less than `tau` after it, with itself.

    An infinite gap separates two records.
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

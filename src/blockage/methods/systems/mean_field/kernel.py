"""The compiled loops: entry times are drawn backwards, and then what becomes of each, forwards.

Entry 0 is the last, and ages count back from it. Each step is a short loop of its own, so that the
processor can work on many entries at once.
"""

import math
from typing import Any

import numpy as np

from blockage.methods.simulation.jit import helper, inlined, kernel
from blockage.methods.systems.tilted_gaps.kernel import FIRST_BLOCKAGE, REFUSE
from blockage.model.floats import TIE, Array

AGES_PER_TAU = 512
_U = np.uint64
# The rows of working space. An entry's exit is the index of the next entry after it, plus one.
_AGE, _LOG_WEIGHT, _GAIN, _VALUE, _STAY = range(5)
_YOUNGEST, _EXITS, _EXIT, _FOUND = range(4)


@inlined
def _uniform(state: Any) -> tuple[Any, float]:
    """The next state and draw of SplitMix64 (Steele, Lea and Flood, OOPSLA 2014)."""
    state += _U(0x9E3779B97F4A7C15)
    bits = (state ^ state >> _U(30)) * _U(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> _U(27)) * _U(0x94D049BB133111EB)
    return state, np.int64((bits ^ bits >> _U(31)) >> _U(11)) * 2.0**-53


@helper
def _draw_ages(state: Any, gaps: tuple[Array, ...], window: float, floats: Array) -> tuple:
    """Up to the first entry beyond the window, whose index it returns; or 0 if space runs out."""
    low, high, ends, levels, log_ratios, guides, keeping = gaps
    count, drawn, node, age, log_weight = 1, 0, 0, 0.0, 0.0
    while count + 3 < floats.shape[1]:
        while age >= ends[node]:
            node += 1
        state, pick = _uniform(state)
        state, along = _uniform(state)
        cell = _U(guides[node, _U(pick * guides.shape[1])])
        cell += _U(levels[node, cell] <= pick)
        while levels[node, cell] <= pick:
            cell += _U(1)
        age += low[cell] + (high[cell] - low[cell]) * along
        log_weight += log_ratios[node, cell]
        drawn += 1
        if age >= window:
            floats[_AGE, count], floats[_LOG_WEIGHT, count] = age, log_weight
            return state, count, drawn
        # In a bundle, the entry may go to another channel.
        state, pick = _uniform(state)
        is_kept = int(pick < keeping[node, 2])
        log_weight += keeping[node, is_kept]
        floats[_AGE, count], floats[_LOG_WEIGHT, count] = age, log_weight
        count += is_kept
    return state, 0, drawn


@helper
def _pick_origin(pick: float, origins: Array, count: int, floats: Array) -> tuple[int, float]:
    """The entry that stands for t = 0, and ln of the weight of the past from there on."""
    total = 0.0
    for i in range(1, count):
        total += origins[_U(floats[_AGE, i] * AGES_PER_TAU)]
    left = pick * total
    for i in range(1, count):
        share = origins[_U(floats[_AGE, i] * AGES_PER_TAU)]
        left -= share
        if left < 0:
            return i, floats[_LOG_WEIGHT, i] + math.log(total / share)
    return 1, -math.inf


@helper
def _draw_stays(state: Any, stays: tuple[Array, ...], count: int, floats: Array) -> Any:
    """For each entry, if it is admitted: its stay, what that earns, and the mean earning."""
    node_at, lasting_at, values, low, slope, beyond, guides = stays
    parts = values.shape[1] - 2
    for i in range(1, count):
        # A stay is drawn by the chance of a longer one. Below `lasting` it reaches the end.
        step = _U(floats[_AGE, i] * AGES_PER_TAU)
        node, lasting = node_at[step], lasting_at[step]
        part, boost = _U(lasting * parts), values[node, parts + 1]
        value = values[node, part + _U(1)] - values[node, part]
        skipped = values[node, part] + (lasting * parts - part) * value
        floats[_GAIN, i] = gain = boost * lasting + values[node, parts] - skipped
        state, pick = _uniform(state)
        floats[_STAY, i], floats[_VALUE, i] = pick * gain - boost * lasting, skipped
    for i in range(1, count):
        step = _U(floats[_AGE, i] * AGES_PER_TAU)
        node, over = node_at[step], floats[_STAY, i]
        level, chosen = floats[_VALUE, i] + over, 0
        for later in range(1, parts):
            chosen += values[node, later] <= level
        value = (values[node, chosen + 1] - values[node, chosen]) * parts
        start = lasting_at[step] if over < 0 else chosen / parts
        floats[_VALUE, i] = value = values[node, parts + 1] if over < 0 else value
        floats[_STAY, i] = start + (over if over < 0 else level - values[node, chosen]) / value
    for i in range(1, count):
        tail = floats[_STAY, i]
        cell = _U(guides[np.int64(tail * (len(guides) - 1))])
        cell += _U(beyond[cell + _U(1)] > tail)
        while beyond[cell + _U(1)] > tail:
            cell += _U(1)
        floats[_STAY, i] = (low[cell] + slope[cell] * (beyond[cell] - tail)) * (1 - TIE)
    return state


@inlined
def _exit_at(age: float, scale: float, floats: Array, ints: Array) -> int:
    place = ints[_YOUNGEST, _U(max(age * scale + 1, 0.0))]
    place += floats[_AGE, _U(place)] <= age
    place += floats[_AGE, _U(place)] <= age
    while floats[_AGE, _U(place)] <= age:
        place += 1
    return place


@helper
def _place_exits(
    state: Any,
    older: int,
    residuals: Array,
    window: float,
    count: int,
    floats: Array,
    ints: Array,
) -> Any:
    """Find each entry's exit, and count those of the `older` particles from before the window."""
    # For each stretch of age, `_YOUNGEST` says where a search may start.
    scale, floats[_AGE, count], latest = count / window, math.inf, 0
    for i in range(count + 2):
        ints[_YOUNGEST, i], ints[_EXITS, i] = 0, 0
    for i in range(count):
        ints[_YOUNGEST, _U(floats[_AGE, i] * scale + 2)] = i + 1
    for i in range(count + 2):
        ints[_YOUNGEST, i] = latest = max(ints[_YOUNGEST, i], latest)
    for i in range(1, count):
        ints[_EXIT, i] = min(_exit_at(floats[_AGE, i] - floats[_STAY, i], scale, floats, ints), i)
    for _ in range(older):
        state, pick = _uniform(state)
        place = _U(pick * (len(residuals) - 1))
        along = pick * (len(residuals) - 1) - place
        stay = residuals[place] + along * (residuals[place + _U(1)] - residuals[place])
        ints[_EXITS, _exit_at(window - stay, scale, floats, ints)] += 1
    return state


@helper
def _replay(
    state: Any,
    inside: int,
    sources: float,
    checked: float,
    count: int,
    floats: Array,
    ints: Array,
) -> tuple[int, int, float]:
    """The number that entry 0 finds inside, the most inside before it, and ln of the weight."""
    peak, weight, log_weight, share = 0, 1.0, 0.0, 1 / sources
    for i in range(count - 1, 0, -1):
        inside -= ints[_EXITS, i + 1]
        free, gain = 1 - inside * share, floats[_GAIN, i]
        total = 1 + free * (gain - 1)
        state, pick = _uniform(state)
        ints[_FOUND, i] = inside
        if pick * total < free * gain:
            total /= floats[_VALUE, i]
            inside += 1
            ints[_EXITS, _U(ints[_EXIT, i])] += 1
            peak = max(peak, inside * (floats[_AGE, i] <= checked))
        weight *= total
        if not 1e-100 < weight < 1e100:
            log_weight, weight = log_weight + math.log(weight), 1.0
    inside -= ints[_EXITS, 1]
    return inside, peak, log_weight + math.log(weight * max(1 - inside * share, 0.0))


@helper
def _refused_and_missed(limit: int, checked: float, count: int, floats: Array, ints: Array) -> int:
    """How many of those that entry 0 found a channel with this limit would have refused."""
    absent = 0
    for i in range(count + 1):
        ints[_EXITS, i] = 0
    for i in range(count - 1, 0, -1):
        absent -= ints[_EXITS, i + 1]
        if ints[_FOUND, i] - absent >= limit and floats[_AGE, i] <= checked:
            absent += 1
            ints[_EXITS, ints[_EXIT, i]] += 1
    return absent - ints[_EXITS, 1]


@kernel
def draw_pasts(
    gaps: tuple[Array, ...],
    stays: tuple[Array, ...],
    origins: Array,
    residuals: Array,
    facts: Array,
    givens: Array,
    floats: Array,
    ints: Array,
    found: Array,
    log_weights: Array,
) -> int:
    """For each run, the number that an entry finds inside, and ln of the weight of that past.

    A row of `givens` holds a seed, the numbers inside at first that will outlast the window and
    that will not, and how far the run's limit is below the number found. The weight is 0 unless
    that limit stops this entry and, for a first blockage, no earlier one. With `origins` the past
    begins at one of its entries, picked in proportion to these.

    Returns the entries drawn, or −1 if the working space, `floats` and `ints`, is too small.
    """
    sources, window, checked, mode, entries = facts[0], facts[1], facts[2], facts[3], 0
    for run in range(len(found)):
        state, count, drawn = _draw_ages(_U(givens[run, 0]), gaps, window, floats)
        if not count:
            return -1
        entries, log_weight = entries + drawn, floats[_LOG_WEIGHT, count]
        if len(origins):
            state, pick = _uniform(state)
            count, log_weight = _pick_origin(pick, origins, count, floats)
        state = _draw_stays(state, stays, count, floats)
        state = _place_exits(state, givens[run, 2], residuals, window, count, floats, ints)
        at_first = givens[run, 1] + givens[run, 2]
        inside, peak, log_ratio = _replay(state, at_first, sources, checked, count, floats, ints)
        limit, is_stopped = inside - givens[run, 3], mode != FIRST_BLOCKAGE or peak <= inside
        if mode == REFUSE:
            is_stopped = inside - _refused_and_missed(limit, checked, count, floats, ints) >= limit
        found[run], log_weights[run] = inside, log_weight + log_ratio if is_stopped else -math.inf
    return entries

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
    state: Any, inside: int, sources: float, count: int, floats: Array, ints: Array
) -> tuple[Any, float]:
    """Note how many each entry finds inside, or −1 if it is ignored. Returns ln of the weight."""
    weight, log_weight, share = 1.0, 0.0, 1 / sources
    for i in range(count - 1, 0, -1):
        inside -= ints[_EXITS, i + 1]
        free, gain = 1 - inside * share, floats[_GAIN, i]
        total = 1 + free * (gain - 1)
        state, pick = _uniform(state)
        ints[_FOUND, i] = -1
        if pick * total < free * gain:
            total /= floats[_VALUE, i]
            ints[_FOUND, i], inside = inside, inside + 1
            ints[_EXITS, _U(ints[_EXIT, i])] += 1
        weight *= total
        if not 1e-100 < weight < 1e100:
            log_weight, weight = log_weight + math.log(weight), 1.0
    ints[_FOUND, 0], ints[_EXIT, 0] = inside - ints[_EXITS, 1], 0
    return state, log_weight + math.log(weight)


@helper
def _most_found(first: int, end: int, ints: Array) -> int:
    most = -1
    for i in range(first, end):
        most = max(most, ints[_FOUND, i])
    return most


@helper
def _refusals(limit: int, leaves_no_trace: bool, last: int, checked: int, ints: Array) -> int:
    """How many of the `last` entries this limit refuses, if it has acted on the `checked` ones."""
    refusals, absent = 0, 0
    for i in range(checked + 1):
        ints[_EXITS, i] = 0
    for i in range(checked - 1, -1, -1):
        absent -= ints[_EXITS, i + 1]
        if ints[_FOUND, i] - absent >= limit:
            refusals += i < last
            absent += leaves_no_trace
            ints[_EXITS, ints[_EXIT, i]] += leaves_no_trace
    return refusals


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
    limits: Array,
    log_scores: Array,
) -> int:
    """For each run, pick a limit on the number inside, and score how often it stops an entry.

    The score is a mean over the last few entries, which all have the same chance. For a first
    blockage, the limit must have stopped none of the earlier ones. A row of `givens` holds a seed,
    and the numbers inside at first that will outlast the window and that will not. With `origins`
    the past begins at one of its entries, picked in proportion to these.

    Returns the entries drawn, or −1 if the working space, `floats` and `ints`, is too small.
    """
    sources, window, oldest_checked, theta = facts[0], facts[1], facts[2], facts[3]
    mode, last, entries = facts[4], int(facts[5]), 0
    for run in range(len(limits)):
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
        state, log_ratio = _replay(state, at_first, sources, count, floats, ints)

        checked = scored = min(last, count)
        while checked < count and floats[_AGE, checked] <= oldest_checked:
            checked += 1
        most, pick = _most_found(0, scored, ints), _uniform(state)[1]
        if mode == FIRST_BLOCKAGE:
            # Any limit that was first reached by one of the last entries.
            choices = max(most - _most_found(scored, checked, ints), 0)
            limit, score = most - int(pick * choices), float(choices)
            if limit > _most_found(1, scored, ints):  # then entry 0 must have a free source
                score *= max(1 - limit / sources, 0.0)
        else:
            # Any limit up to the most found, with geometric chances that make up for the tilt.
            lower = int(-math.log(1 - pick) / theta)
            limit, log_ratio = most - lower, log_ratio + theta * lower
            score = _refusals(limit, mode == REFUSE, scored, checked, ints) / -math.expm1(-theta)
        limits[run], log_scores[run] = limit, log_weight + log_ratio + math.log(score / last)
    return entries

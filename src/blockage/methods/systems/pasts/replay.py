"""The compiled loop of tilted pasts: draw the entries backwards, and replay them forwards.

The entry whose past it is, the chosen one, comes at time 0. Ages count back from it.
"""

import math
from typing import NamedTuple

import numpy as np

from blockage.methods.simulation.jit import force_inline, helper, kernel, select, u64
from blockage.methods.systems.pasts.inflow import Inflow, locate
from blockage.methods.systems.pasts.plan import SHORTER
from blockage.methods.systems.pasts.tables import (
    TILTS,
    Choices,
    Quantiles,
    draw_cell,
    draw_tilted,
    interpolate,
    uniform,
    upper_quantile,
)
from blockage.model.floats import EPSILON, TIE, Array


class Clock(NamedTuple):
    """The clock of the gaps, through one period of a schedule. Without one, both are empty."""

    times: Array  # at which the pieces start, and last the period
    readings: Array  # at those times


class Channel(NamedTuple):
    """What a past needs. The tables have a row for each age, and an untilted one past the last."""

    ages: Array  # at which the rows begin; the last is the length of the window
    gaps: Choices
    first_gaps: Array  # values of a gap, and the chance of one no longer than each
    clock: Clock
    stays: Quantiles
    is_fixed: bool  # whether all stays are alike
    lasting: Array  # [age]: the chance that a stay lasts to time 0, and its slope within the row
    boosts: Array  # [age, tilt]: the factor by which the tilt favours such a stay
    leavers: Choices  # with sources: the rank, from 0 to 1, of a stay among those that end early
    gains: Array  # [age, tilt]: the factor by which the tilt favours admitting an entry
    safe_entries: int  # so many entries' factors can be multiplied without overflow
    inflow: Inflow
    # [whether an old particle outlasts the window, level]: a quantile of its remaining stay, and
    # the chance that a stay is longer than that.
    residuals: Array
    sources: float
    thinning: float
    starts_empty: bool


class Smoothing(NamedTuple):
    """With many inside, few pasts end at N. The others are scored as if their count were the limit.

    The hazard at a limit N + k, times exp(θk), is nearly the Gaussian in k of the tilted count.
    What is left after dividing by that is so smooth that a kernel of fourth order, which is exact
    for a cubic, gives its value at k = 0.
    """

    mean: float = 0.0  # of the tilted count, less N
    deviation: float = 0.0
    width: float = 0.0
    limits: int = 0  # at which each past is scored; 0 if it is scored at N alone


class Scoring(NamedTuple):
    limit: int  # an entry that makes this many inside is a hit
    smoothing: Smoothing
    counts_time: bool  # whether to score the time with `limit` inside; a hit then takes one more
    refuses: bool  # whether a hit is then absent
    theta: float
    block: float
    lookback: float
    earliest: float  # only entries between these times are scored
    latest: float


class Work(NamedTuple):
    """Space for one past. Its entries are in the order of time, and the old particles follow."""

    odds: Array  # [tilt]: the part of the likelihood ratio that comes from `_weigh`
    times: Array
    ends: Array  # the time at which each particle leaves
    chances: Array  # that each stay lasts to time 0
    rows: Array  # of the tables, for the age of each entry
    parts: Array  # the cell of `leavers` in which each stay lies, or −1 if it lasts to time 0
    leaves: Array  # the first entry that comes after it has left, or 0 if it was not admitted
    counts: Array  # the number inside just after each entry, had none been refused
    exits: Array  # how many leave between each entry and the one before
    one_exit: Array  # one of those particles, or −1
    next_exit: Array  # for each particle, another that leaves between the same entries, or −1
    is_refused: Array
    buckets: Array  # for each stretch of time, the first entry that is not before it


@helper
def _repeating(x: float, xs: Array, ys: Array) -> float:
    """From a time to the clock's reading, or back."""
    periods = math.floor(x / xs[-1]) if abs(x) < 1e18 * xs[-1] else x / xs[-1]
    return float(periods * ys[-1] + interpolate(max(x - periods * xs[-1], 0.0), xs, ys))


@helper
def _on_the_clock(clock: Clock, now: float, lag: float) -> float:
    """How far the clock runs from `now` to `now + lag`."""
    if not len(clock.times):
        return lag
    now %= clock.times[-1]
    return float(
        _repeating(now + lag, clock.times, clock.readings)
        - _repeating(now, clock.times, clock.readings)
    )


@helper
def _into_real_time(clock: Clock, now: float, count: int, times: Array) -> None:
    """Turn lags on the clock, from the chosen entry at `now`, into lags in time."""
    now %= clock.times[-1]
    reading = _repeating(now, clock.times, clock.readings)
    piece = np.searchsorted(clock.times, now, "right") - 1
    start, end = clock.readings[piece] - reading, clock.readings[piece + 1] - reading
    slowness = (clock.times[piece + 1] - clock.times[piece]) / (end - start)
    for i in range(count):
        if start < times[i] < end:  # this way is quicker, and keeps ties with the stays exact
            times[i] *= slowness
        elif times[i]:
            times[i] = _repeating(reading + times[i], clock.readings, clock.times) - now


@helper
def _draw_times(
    state: Array, channel: Channel, tilt: int, now: float, end: float, times: Array, logs: Array
) -> tuple[int, int, float]:
    """The entries of the window, and then those up to the first after `end`.

    Returns the index of the chosen entry, the number of entries, and the chosen entry's time. The
    index is −1 if the stream did not start in the window as it should, and the number is −1 if
    space ran out. `logs` gets the likelihood ratios.
    """
    ages, clock, untilted = channel.ages, channel.clock, len(channel.ages) - 1
    oldest = ages[-1] if channel.starts_empty else -_on_the_clock(clock, now, -ages[-1])
    count, row, age, space = 0, 0, 0.0, len(times) // 2
    while not count or (age < oldest and count < space):
        while row < untilted and ages[u64(row + 1)] <= age:
            row += 1
        times[u64(count)] = -age
        age, count = age + draw_tilted(state, channel.gaps, tilt, row, logs), count + 1
    for i in range(count // 2):
        times[i], times[count - 1 - i] = times[count - 1 - i], times[i]
    chosen = count - 1
    if channel.starts_empty:
        # The stream's very first gap is drawn given that the chosen entry falls in the window.
        values, chances = channel.first_gaps[0], channel.first_gaps[1]
        fits = interpolate(ages[-1] + times[0], values, chances)
        if count < space and (age < math.inf or not fits):
            return -1, count, now
        for other in range(TILTS):
            logs[other] -= math.log(fits)
        now = (interpolate(fits * uniform(state), chances, values) - times[0]) * (1 - TIE)
        now = _repeating(now, clock.readings, clock.times) if len(clock.times) else now
    lag, last = 0.0, _on_the_clock(clock, now, end) * (1 + TIE)
    while lag <= last:
        if count >= space:
            return chosen, -1, now
        lag += draw_tilted(state, channel.gaps, tilt, untilted, logs)
        times[u64(count)], count = lag, count + 1
    if len(clock.times):
        _into_real_time(clock, now, count, times)
    return chosen, count, now


@helper
def _index_times(count: int, work: Work) -> float:
    """Fill the buckets, and return how many there are in a unit of time."""
    times, buckets = work.times, work.buckets
    # The last entry may come very late, so it has a bucket to itself.
    scale = (count - 2) / max(times[count - 2] - times[0], 1e-100)
    times[count] = math.inf
    for i in range(count + 1):
        buckets[i] = work.exits[i] = 0
        work.one_exit[i] = -1
    for i in range(count - 1):
        buckets[u64(np.int64((times[i] - times[0]) * scale) + 1)] = i + 1
    latest = 0
    for i in range(count):
        buckets[i] = latest = max(buckets[i], latest)
    return float(scale)


@force_inline
def _first_entry_from(time: float, scale: float, count: int, work: Work) -> int:
    place = work.buckets[u64(np.int64(min(max((time - work.times[0]) * scale, 0.0), count - 1)))]
    place += work.times[u64(place)] < time
    place += work.times[u64(place)] < time
    while work.times[u64(place)] < time:
        place += 1
    return int(place)


@force_inline
def _note_exit(particle: int, work: Work) -> None:
    entry = u64(work.leaves[u64(particle)])
    work.next_exit[u64(particle)], work.one_exit[entry] = work.one_exit[entry], particle
    work.exits[entry] += 1


@force_inline
def _happens(state: Array, chance: float, gain: float) -> bool:
    """Draw an event of this true chance, with its odds multiplied by the gain."""
    return bool(uniform(state) * (1 - chance + chance * gain) < chance * gain)


@force_inline
def _weigh(happened: bool, chance: float, gains: Array, odds: Array) -> None:
    """Multiply the likelihood ratio under each tilt by that of such an event."""
    hit = np.float64(happened)
    for other in range(TILTS):
        gain = gains[other]
        odds[other] *= (1 - hit + hit * gain) / (1 - chance + chance * gain)


@force_inline
def _draw_stays(state: Array, channel: Channel, tilt: int, count: int, work: Work) -> None:
    """First whether each lasts to time 0, and then its rank among the stays of that kind.

    Entries that will be ignored get a stay too. That lets the work be done in short loops, in which
    the processor overlaps the look-ups of many entries.
    """
    ages, row = channel.ages, len(channel.ages) - 1
    for i in range(count):
        while row and ages[u64(row)] > -work.times[i]:
            row -= 1
        work.rows[i] = row if work.times[i] <= 0 else len(ages) - 1
        work.ends[i] = work.times[i] + channel.stays.pieces[0, 0]
    if channel.is_fixed:
        return
    for i in range(count):
        node = u64(work.rows[i])
        lasting = channel.lasting[node, 0] - channel.lasting[node, 1] * (work.times[i] + ages[node])
        lasts, part, rank = _happens(state, lasting, channel.boosts[node, tilt]), 0, uniform(state)
        tail = lasting * rank
        if channel.sources < math.inf:
            part = int(np.int64(draw_cell(state, channel.leavers, tilt, node)))
            rank = (part + rank) / channel.leavers.levels.shape[2]
        work.chances[i], work.parts[i] = lasting, select(lasts, -1, part)
        work.ends[i] = min(select(lasts, tail, lasting + (1 - lasting) * rank), 1 - EPSILON)
    for i in range(count):
        work.ends[i] = work.times[i] + upper_quantile(channel.stays, work.ends[i])


@force_inline
def _remaining_stay(state: Array, channel: Channel, outlasts: int, now: float) -> float:
    """Of an old particle, from the opening of the window.

    It is drawn as for a steady rate, and rejected in proportion to the rate at its entry.
    """
    inflow, table = channel.inflow, channel.residuals[outlasts]
    for _ in range(1000):  # all of these fail only where such a particle is next to impossible
        along = uniform(state) * (len(table) - 1)
        place, along = int(along), along - int(along)
        remaining = table[place, 0] + along * (table[place + 1, 0] - table[place, 0])
        if len(inflow.rates) == 1 and now >= inflow.reach:
            break
        tail = table[place, 1] + along * (table[place + 1, 1] - table[place, 1])
        stay = upper_quantile(channel.stays, tail * uniform(state))
        entry = now - channel.ages[-1] + remaining - stay
        if entry >= 0 and uniform(state) * inflow.peak < inflow.rates[locate(inflow, entry)[0]]:
            break
    return float(remaining)


@helper
def _replay(
    state: Array, channel: Channel, given: Array, now: float, count: int, work: Work, logs: Array
) -> None:
    """Follow the entries forwards, with no limit on the number inside."""
    tilt, inside, scale = given[0], given[1] + given[2], _index_times(count, work)
    for old in range(count + 1, count + 1 + inside):
        stay = _remaining_stay(state, channel, int(old <= count + given[1]), now)
        work.ends[old], work.is_refused[old] = stay - channel.ages[-1], False
        work.leaves[old] = _first_entry_from(work.ends[old], scale, count, work)
        _note_exit(old, work)
    _draw_stays(state, channel, tilt, count, work)
    for i in range(count):
        work.leaves[i] = max(_first_entry_from(work.ends[i], scale, count, work), i + 1)
    selects, share = channel.sources < math.inf or channel.thinning < 1, 1 / channel.sources
    for first in range(0, count, channel.safe_entries):
        for other in range(TILTS):
            work.odds[other] = 1.0
        for i in range(first, min(first + channel.safe_entries, count)):
            own = u64(i)
            node, part = u64(work.rows[own]), work.parts[own]
            work.counts[own] = inside = inside - work.exits[own]
            if selects:
                free = channel.thinning * max(1 - inside * share, 0.0)
                is_admitted = _happens(state, free, channel.gains[node, u64(tilt)])
                _weigh(is_admitted, free, channel.gains[node], work.odds)
                if not is_admitted:
                    work.leaves[own] = 0
                    continue
            if not channel.is_fixed:
                _weigh(part < 0, work.chances[own], channel.boosts[node], work.odds)
            if not channel.is_fixed and channel.sources < math.inf and part >= 0:
                for other in range(TILTS):
                    logs[other] += channel.leavers.log_ratios[node, u64(part), other]
            _note_exit(i, work)
            work.counts[own] = inside = inside + 1
        for other in range(TILTS):
            logs[other] += math.log(work.odds[other])


@helper
def _time_full(entry: int, spare: int, work: Work) -> float:
    """From this entry until more than `spare` particles have left, or until the next entry."""
    until, particle = work.times[entry + 1], work.one_exit[entry + 1]
    while particle >= 0:
        gone, other = 0, work.one_exit[entry + 1]
        while other >= 0:
            gone += work.ends[other] <= work.ends[particle] and not work.is_refused[other]
            other = work.next_exit[other]
        if gone > spare:
            until = min(until, work.ends[particle])
        particle = work.next_exit[particle]
    return float(until - work.times[entry])


@helper
def _kernel_weight(smoothing: Smoothing, k: int, width: float) -> float:
    log_gaussian = k * (2 * smoothing.mean - k) / (2 * smoothing.deviation**2)
    bell = math.exp(-((k / width) ** 2) / 2 - log_gaussian) / (width * math.sqrt(math.tau))
    return float(bell * (3 - (k / width) ** 2) / 2 / smoothing.limits)


@helper
def _score(rule: Scoring, limit: int, first: int, end: int, work: Work, scores: Array) -> float:
    """Score the entries from `first` to `end` (see `Drawn`). Returns the time of the first hit."""
    last_hit, first_hit, absent, absences = -math.inf, 0.0, 0, work.exits
    weights, smoothing = (1.0, 1.0), rule.smoothing
    if smoothing.limits:
        # The scores of the shorter lookback get a wider kernel, so that they check its width too.
        k, width = limit - rule.limit, smoothing.width
        weights = _kernel_weight(smoothing, k, width), _kernel_weight(smoothing, k, 1.25 * width)
    for i in range(end):
        absences[i] = work.is_refused[i] = 0
    for i in range(0 if rule.lookback or rule.refuses else first, end):
        absent -= absences[i]
        if work.counts[i] - absent < limit:
            continue
        is_hit = work.leaves[i] > 0 and work.counts[i] - absent >= limit + rule.counts_time
        if is_hit and rule.refuses:
            absent, work.is_refused[i] = absent + 1, True
            absences[work.leaves[i]] += 1
        since = work.times[i] - last_hit
        last_hit = work.times[i] if is_hit else last_hit
        if i < first:
            continue
        full = _time_full(i, work.counts[i] - absent - limit, work) if rule.counts_time else 0.0
        for row, lookback in enumerate((rule.lookback, SHORTER * rule.lookback)):
            score = full if rule.counts_time else is_hit and since >= lookback
            scores[row] += weights[row] * score
            if is_hit and lookback < math.inf:
                scores[2 + row] += weights[row] * (min(since, lookback) if lookback else 1.0)
        if is_hit and 0 < rule.lookback <= since:
            first_hit = last_hit
    return first_hit


@kernel
def draw_pasts(
    state: Array,
    channel: Channel,
    rule: Scoring,
    times: Array,
    givens: Array,
    work: Work,
    log_ratios: Array,
    scores: Array,
    found: Array,
) -> int:
    """Draw and score the past of an entry at each time. Returns the entries, or −1 for more space.

    A row of `givens` is the tilt, and the old particles that outlast the window and that do not.
    A row of `found` gets the count at time 0, ln of a factor on the scores, and the time of the
    first hit. A channel that starts empty draws its own times.
    """
    entries = 0
    for run in range(len(givens)):
        end, logs = rule.block * uniform(state), log_ratios[run]
        chosen, count, now = _draw_times(
            state, channel, givens[run, 0], times[run], end, work.times, logs
        )
        if count < 0 or count + givens[run, 1] + givens[run, 2] >= len(work.times) - 1:
            return -1
        entries += count + givens[run, 2]
        if chosen < 0:
            continue
        _replay(state, channel, givens[run], now, count, work, logs)
        earliest, latest = max(end - rule.block, rule.earliest - now), min(end, rule.latest - now)
        first, after = chosen, chosen + 1
        while first and work.times[first - 1] >= earliest:
            first -= 1
        while after < count - 1 and work.times[after] <= latest:
            after += 1
        # Any entry of the block could have been the chosen one, the likelier the more are inside.
        # It gets that share of the block's scores.
        most, total = 0, 0.0
        for i in range(first, after):
            most = max(most, work.counts[i])
        for i in range(first, after):
            total += math.exp(rule.theta * (work.counts[i] - most))
        log_factor = rule.theta * (work.counts[chosen] - most) - math.log(total)
        limits = rule.smoothing.limits
        if limits:
            log_factor += rule.theta * (most - rule.limit) - math.log(-math.expm1(-rule.theta))
        elif most >= rule.limit:
            found[run, 2] = now + _score(rule, rule.limit, first, after, work, scores[run])
        for stratum in range(limits):
            # Any limit that the block reached, with geometric chances that make up for the tilt.
            limit = most - int(-math.log((stratum + 1 - uniform(state)) / limits) / rule.theta)
            found[run, 2] = now + _score(rule, limit, first, after, work, scores[run])
        found[run, 0], found[run, 1] = work.counts[chosen], log_factor
    return entries

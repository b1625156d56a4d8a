"""Compiled: draw an episode backwards from its last forced blockage, and replay it forwards.

Forced channels are numbered from the last to block. Times are ages, counted back from its blockage.
"""

import math
from typing import Any

import numpy as np

from blockage.methods.simulation.jit import allocating_kernel, force_inline, helper
from blockage.methods.systems.bundles.episode_tables import LEAST_PASSING, Gaps, Plan
from blockage.model.floats import Array

_ENTRY = np.dtype(
    [("age", float), ("stay", float), ("log_weight", float), ("channel", int), ("blocks", bool)],
    align=True,
)
_CHANNEL = np.dtype(
    [
        ("blocks_at", float),  # going backwards
        ("need", int),  # the entries that it has yet to trap
        ("node", int),
        ("settled_at", float),  # older entries no longer matter to it
        ("inside", float),  # the chance that the stay of the present entry lasts until it blocks
        ("count", int),  # going forwards
        ("reopens_at", float),
    ]
)
# A longer path has a stay so long that its weight is negligible.
_MOST_ENTRIES = 2**17
# Rows of odds, for each cell of gaps, on the entry after that gap.
_TO_BLOCK, _OTHERS, _PASSING = 1, 2, 3
_LOST = -1  # stands for the channel of an entry that picks a blocked one


@allocating_kernel
def draw_episodes(plan: Plan, rng: np.random.Generator, found: Array) -> int:
    """Fill found[run, kind] with a log weight and a span, and return the entries used.

    Kind 0 is the whole path. Kind 1 is the path cut short at an entry that is taken for the first
    of the stream, which matters to a chance by a given time.
    """
    path, channels = np.empty(_MOST_ENTRIES, _ENTRY), np.empty(plan.channels, _CHANNEL)
    exits, work = np.empty((plan.channels, plan.N)), np.empty((4, len(plan.gaps.masses)))
    used = 0
    for run in range(len(found)):
        complete, last = _draw_back(plan, rng, path, channels, work)
        used += last + 1
        choices = (1, last - complete if plan.horizon < math.inf else 0)
        for kind in range(2):
            found[run, kind] = -math.inf, 0.0
            if complete > last or not choices[kind]:
                continue
            first = complete + int(rng.random() * choices[kind]) if kind else last
            log_weight = path[first].log_weight + math.log(choices[kind])
            if log_weight > -math.inf and path[first].age <= plan.horizon:
                span, entries = _replay(plan, rng, path[: first + 1], channels, exits)
                used += entries
                if span < math.inf:
                    found[run, kind] = log_weight, span
    return used


@force_inline
def _interpolate(x: float, xs: Array, ys: Array) -> float:
    """For rising xs, the last of which is not below x."""
    low, high = 0, len(xs) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if xs[middle] <= x else (low, middle)
    return float(ys[low] + (ys[high] - ys[low]) * ((x - xs[low]) / max(xs[high] - xs[low], 1e-300)))


@force_inline
def _gap_in(gaps: Gaps, cell: int, share: float) -> float:
    start, end = gaps.cuts[cell], gaps.cuts[cell + 1] + 1
    level = gaps.cdf[start] + share * gaps.masses[cell]
    return float(_interpolate(level, gaps.cdf[start:end], gaps.times[start:end]))


@force_inline
def _stay_at(plan: Plan, tail: float) -> float:
    return float(_interpolate(-tail, plan.minus_tails, plan.stays))


@force_inline
def _node(nodes: Array, node: int, age: float) -> int:
    while node + 1 < len(nodes) and nodes[node + 1] <= age:
        node += 1
    return node


@helper
def _draw_back(
    plan: Plan, rng: np.random.Generator, path: Array, channels: Array, work: Array
) -> tuple[int, int]:
    """Fill the path. Returns the places of the entry that met the last need, and of the oldest."""
    age, weight, log_weight, placed, window_node, complete = 0.0, 1.0, 0.0, 0, 0, _MOST_ENTRIES
    path[0].blocks = True
    # Where the guides may misjudge when the previous blockage came, it is also drawn at fixed odds.
    # Half of the paths draw all their blockages so, and the others about one. Each is weighted by
    # that whole mixture, from the ratio of its chances at fixed odds to those under the guides.
    few, are_all_fixed, is_fixed = 1 / max(plan.forced, 2), rng.random() < 0.5, False
    log_ratio = log_if_all = log_if_few = log_mixture = 0.0
    for place in range(_MOST_ENTRIES - 1):
        entry, older = path[place], path[place + 1]
        if entry.blocks:
            new, entry.channel, entry.stay = channels[placed], placed, math.inf
            new.blocks_at, new.need, new.node, new.settled_at = age, plan.N - 1, 0, math.inf
            # Any of the open channels could be the one.
            weight *= (plan.channels - plan.forced + placed + 1) / plan.picks[placed]
            placed += 1
            if plan.fixed_odds:
                log_if_all += log_ratio
                log_if_few += np.logaddexp(math.log1p(-few), math.log(few) + log_ratio)
                log_mixture = np.logaddexp(log_if_all, log_if_few) - math.log(2)
                log_ratio, is_fixed = 0.0, are_all_fixed or rng.random() < few
        if not weight > 0 or (age >= plan.reach and (entry.blocks or placed < plan.forced)):
            break
        log_weight += math.log(weight)
        entry.age, entry.log_weight = age, log_weight - log_mixture
        needs, unsettled, to_place = 0, 0, plan.forced - placed
        for one in channels[:placed]:
            needs, unsettled = needs + one.need, unsettled + (age < one.settled_at)
        if not needs and not to_place:
            complete = min(complete, place)
            if not unsettled or age > plan.horizon:
                return complete, place
        window_need = to_place + plan.needs_start if to_place else 0
        if not unsettled and plan.reach - age > plan.far[placed - 1]:
            gap, weight = _skip(plan, rng, plan.reach - age, window_need)
            weight *= math.exp(-plan.hazards[placed - 1] * gap)
            age, older.blocks = age + gap, True
            continue
        window_node = _node(plan.window.nodes, window_node, age) if to_place else 0
        window_need += to_place * plan.brought
        cell, weight = _choose_cell(
            plan, rng, channels[:placed], age, window_need, window_node, work
        )
        gap = _gap_in(plan.gaps, cell, rng.random())
        to_block, others = work[_TO_BLOCK, cell], work[_OTHERS, cell]
        fixed = plan.fixed_odds * others if plan.fixed_odds and needs and to_block else to_block
        drawn = fixed if is_fixed else to_block
        level = (drawn + others) * rng.random() - drawn
        older.blocks = level < 0
        if fixed != to_block:
            log_ratio += math.log((to_block + others) / (fixed + others))
            log_ratio += math.log(fixed) - math.log(to_block) if older.blocks else 0.0
        if older.blocks:
            weight *= (to_block + others) / to_block
        else:
            older.age = age + gap
            weight *= (to_block + others) * _place_entry(
                plan, rng, channels[:placed], older, age, cell, level, work[_PASSING, cell]
            )
        age += gap
    # The path has failed. Any of its earlier entries may still be the first of the stream.
    entry.log_weight = -math.inf
    return complete, place


@force_inline
def _choose_cell(
    plan: Plan,
    rng: np.random.Generator,
    forced: Array,
    age: float,
    window_need: int,
    window_node: int,
    work: Array,
) -> tuple[int, float]:
    """A cell of gaps, in proportion to its mass times the guides after it; and its weight."""
    chances, to_block, others, passing = work[0], work[_TO_BLOCK], work[_OTHERS], work[_PASSING]
    masses, stage, overlap = plan.gaps.masses, len(forced) - 1, 1.0
    onward, share = plan.window.onward[window_need, window_node], 1 / plan.picks[stage]
    for cell in range(len(masses)):
        chances[cell], others[cell], passing[cell] = masses[cell] * onward[cell], 0.0, 1.0
    for one in forced:
        if age < one.settled_at:
            # A channel that blocks soon after the stream's start has less than a stay to fill.
            ahead = min(one.blocks_at, max(plan.horizon - 1, 0))
            one.node = _node(plan.nodes, one.node, age - ahead)
            onward, lasting = plan.onward[stage, one.need, one.node], plan.lasting[one.node]
            odds = plan.odds[stage, one.need, one.node]
            overlap *= plan.to_next_stage[stage, one.need, one.node]
            for cell in range(len(masses)):
                chances[cell] *= onward[cell]
                others[cell] += odds[cell]
                passing[cell] -= share * lasting[cell]
    odds, total = plan.window.odds[window_need, window_node], 0.0
    for cell in range(len(masses)):
        to_block[cell], passing[cell] = overlap * odds[cell], max(passing[cell], LEAST_PASSING)
        others[cell] += passing[cell]
        chances[cell] *= others[cell] + to_block[cell]
    for cell in range(len(masses)):
        total += chances[cell]
    level = total * rng.random()
    for cell in range(len(masses)):
        level -= chances[cell]
        if level < 0:
            return cell, masses[cell] * total / chances[cell]
    return 0, 0.0


@force_inline
def _place_entry(
    plan: Plan,
    rng: np.random.Generator,
    forced: Array,
    entry: Any,
    age: float,
    cell: int,
    level: float,
    passing: float,
) -> float:
    """Give a channel and a stay to an entry that does not block: it is trapped later, or passes.

    Returns the true chance of that choice over the guides' odds for it.
    """
    stage, staying = len(forced) - 1, 0.0
    for number, one in enumerate(forced):
        one.inside = 0.0
        if age < one.settled_at:
            if entry.age - one.blocks_at < plan.stays[-1]:
                one.inside = -_interpolate(entry.age - one.blocks_at, plan.stays, plan.minus_tails)
            odds = plan.odds[stage, one.need, one.node, cell]
            staying, level = staying + one.inside, level - odds
            if level < 0:
                entry.channel, entry.stay, one.need = number, math.inf, one.need - 1
                one.settled_at = math.inf if one.need else entry.age + plan.settling
                return float(one.inside / plan.picks[stage] / odds)
    level = rng.random() * (plan.picks[stage] - staying)
    entry.channel, entry.stay = _passer(plan, level, forced)
    return float((1 - staying / plan.picks[stage]) / passing)


@force_inline
def _skip(plan: Plan, rng: np.random.Generator, left: float, need: int) -> tuple[float, float]:
    """The time back to the next blockage, where entries come at their mean rate; and its weight."""
    evenly = 0.3 if plan.fixed_odds else 0.01
    rest = (1 - rng.random()) ** (1 if rng.random() < evenly else 1 / need)
    density = (evenly + (1 - evenly) * need * rest ** (need - 1)) / left
    return left * (1 - rest), (1 + need * plan.head_start / left) / plan.mean_gap / density


@force_inline
def _passer(plan: Plan, level: float, forced: Array) -> tuple[int, float]:
    """The channel and the stay of an entry that no forced blockage traps."""
    for number, one in enumerate(forced):
        if level < 1 - one.inside:
            return number, _stay_at(plan, 1 - level)
        level -= 1 - one.inside
    number = plan.forced + int(level)
    return (number if number < plan.channels else _LOST), _stay_at(plan, 1 - level % 1)


@force_inline
def _enter(channel: Any, exits: Array, now: float, stay: float) -> bool:
    """Let a particle in, and say whether it blocks the channel."""
    if channel.count == len(exits) - 1:
        channel.count = 0
        for leaves in exits[:-1]:
            exits[channel.count] = leaves
            channel.count += leaves > now
    exits[channel.count] = now + stay
    channel.count = (channel.count + 1) % len(exits)
    return bool(channel.count == 0)


@helper
def _replay(
    plan: Plan, rng: np.random.Generator, path: Array, channels: Array, exits: Array
) -> tuple[float, int]:
    """The time from the path's oldest entry until all are blocked, and the entries added to it.

    That time is infinite if the path blocks where it should not, or if the bundle recovers.
    """
    for one in channels:
        one.count, one.reopens_at = 0, -math.inf
    for entry in path[::-1]:
        if entry.channel != _LOST:
            one = channels[entry.channel]
            if _enter(one, exits[entry.channel], -entry.age, entry.stay) != entry.blocks:
                return math.inf, 0
            if entry.blocks:
                one.reopens_at = plan.reopen_after - entry.age
    now, added, still_open = 0.0, 0, plan.channels - plan.forced
    while still_open:
        now += _interpolate(rng.random(), plan.gaps.cdf, plan.gaps.times)
        added, still_open = added + 1, 0
        for one in channels:
            still_open += one.reopens_at <= now
        if still_open == plan.channels or now + path[-1].age > plan.horizon:
            return math.inf, added
        pick = int(rng.random() * (plan.channels if plan.picks_any else still_open))
        for number, one in enumerate(channels):
            if one.reopens_at <= now and (pick := pick - 1) == -1:
                if _enter(one, exits[number], now, _stay_at(plan, 1 - rng.random())):
                    one.reopens_at, still_open = now + plan.reopen_after, still_open - 1
                break
    return now + path[-1].age, added

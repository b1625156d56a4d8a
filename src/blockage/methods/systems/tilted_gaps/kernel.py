"""The compiled loops: the tilt's table, and the pasts that are drawn from it."""

import math
from typing import Any

import numpy as np

from blockage.methods.simulation.jit import allocating_kernel
from blockage.model.floats import TIE, Array

BATCHES = 128
_GUIDES = 4096
FIRST_BLOCKAGE, REFUSE, REFUSE_AND_COUNT = 0, 1, 2
_UNDER_ONE = 1 - TIE


@allocating_kernel
def fill_tilt(
    ages: Array, log_b: Array, gaps: Array, log_masses: Array, log_h: Array, weights: Array
) -> None:
    """Solve h(u) = E[b(u + gap) h(u + gap)] from the oldest age down, and keep each term."""
    last, cells = len(ages) - 1, len(gaps)
    known, own = np.empty(cells), np.empty(cells)
    for node in range(last, -1, -1):
        place = node
        for cell in range(cells):
            age = ages[node] + gaps[cell]
            while place < last and ages[place + 1] <= age:
                place += 1
            known[cell], own[cell] = log_masses[cell], 0.0
            if place < last:
                along = (age - ages[place]) / (ages[place + 1] - ages[place])
                known[cell] += log_b[place] + along * log_h[place + 1]
                if place == node:  # a short gap ends where h is still unknown
                    own[cell] = 1 - along
                else:
                    known[cell] += (1 - along) * log_h[place]
        value = log_h[min(node + 1, last)] if node < last else 0.0
        for _ in range(40):  # Newton's method, which cannot overshoot this convex function
            top, total, slope = -math.inf, 0.0, 0.0
            for cell in range(cells):
                top = max(top, known[cell] + own[cell] * value)
            for cell in range(cells):
                weights[node, cell] = math.exp(known[cell] + own[cell] * value - top)
                total += weights[node, cell]
                slope += weights[node, cell] * own[cell]
            step = (top + math.log(total) - value) / max(1 - slope / total, 1e-6)
            value += step
            if abs(step) < 1e-3:
                break
        log_h[node] = value


@allocating_kernel
def draw_pasts(
    rng: Any,
    runs: int,
    gap_table: Array,
    stay_table: Array,
    ages: Array,
    levels: Array,
    log_ratios: Array,
    guides: Array,
    facts: Array,
    edges: Array,
    early: Array,
    late: Array,
) -> int:
    """Draw pasts backwards from an entry, and add up the weights of those in which it blocks.

    `early[batch, i]` counts histories that began between two `edges` before that entry, and
    `late[batch, n]` those that began long ago, given n inside from before the window.
    Returns the entries drawn.
    """
    room, sources, boost, window, log_unit, mode, thinning = facts[:7]
    low, high = gap_table[0], gap_table[1]
    stay_low, stay_high, stay_mass, beyond = (
        stay_table[0],
        stay_table[1],
        stay_table[2],
        stay_table[3],
    )
    size, drawn, guide_size = 1024, 0, guides.shape[1]
    age_of, gone_at, log_weight = np.empty(size), np.empty(size), np.empty(size)
    inside_now, leaving = np.empty(size, np.int64), np.empty(size, np.int64)
    # For each range of the chance of a longer stay, the first cell that it can fall in.
    stay_guides, cell, log_boost = np.empty(_GUIDES, np.int64), 0, math.log(boost)
    for guide in range(_GUIDES - 1, -1, -1):
        while cell + 1 < len(beyond) and beyond[cell + 1] > (guide + 1) / _GUIDES:
            cell += 1
        stay_guides[guide] = min(cell, len(beyond) - 1)
    for run in range(runs):
        # Entry 0 is the one that may block. `gone_at` is the age at which a particle leaves.
        count, node, stay_cell, age, log_w, survivors = 0, 0, 0, 0.0, -log_unit, 0
        age_of[0], inside_now[0] = 0.0, 0
        while age <= window:
            while node + 1 < len(ages) and ages[node + 1] <= age:
                node += 1
            pick = rng.random()
            cell = guides[node, int(pick * guide_size)]
            while levels[node, cell] <= pick:
                cell += 1
            age += low[cell] + (high[cell] - low[cell]) * rng.random()
            log_w += log_ratios[node, cell]
            count += 1
            if count + 1 >= size:
                size *= 2
                grown = np.empty((3, size))
                for i in range(count):
                    grown[0, i], grown[1, i], grown[2, i] = age_of[i], gone_at[i], log_weight[i]
                age_of, gone_at, log_weight = grown[0], grown[1], grown[2]
                leaving = np.empty(size, np.int64)
                for i in range(count):
                    leaving[i] = inside_now[i]
                inside_now, leaving = leaving, np.empty(size, np.int64)
            age_of[count], log_weight[count] = age, log_w
            if age > window:
                break
            while stay_cell < len(beyond) and stay_high[stay_cell] * _UNDER_ONE <= age:
                stay_cell += 1
            lasting = 0.0
            if stay_cell < len(beyond):
                lasting = beyond[stay_cell]
                if age > stay_low[stay_cell] and stay_high[stay_cell] > stay_low[stay_cell]:
                    width = stay_high[stay_cell] - stay_low[stay_cell]
                    lasting -= stay_mass[stay_cell] * (age - stay_low[stay_cell]) / width
            lasting *= thinning
            b = 1 + (boost - 1) * lasting
            pick = rng.random() * b
            log_w += math.log(b)
            if pick < boost * lasting:
                survivors += 1
                log_w -= log_boost
                gone_at[count] = -1.0
            elif pick - (boost - 1) * lasting >= thinning:
                gone_at[count] = math.inf  # it went to another channel
            else:
                tail = (pick - (boost - 1) * lasting) / thinning
                left = stay_guides[min(int(tail * _GUIDES), _GUIDES - 1)]
                while left + 1 < min(stay_cell + 1, len(beyond)) and beyond[left + 1] > tail:
                    left += 1
                along = min(max((beyond[left] - tail) / stay_mass[left], 0.0), 1.0)
                stay = stay_low[left] + (stay_high[left] - stay_low[left]) * along
                gone_at[count] = max(age - stay * _UNDER_ONE, 0.0)
            inside_now[count] = survivors
        drawn += count

        # The history may begin at any of these entries. One is picked of those that leave enough
        # inside, and then it is followed once more as if it had begun long ago.
        may_exceed = sources < math.inf or mode != FIRST_BLOCKAGE
        first, choices = 0, 0
        for i in range(count):
            if inside_now[i] == room or (may_exceed and inside_now[i] > room):
                first = i if choices == 0 else first
                choices += 1
        for is_late in range(2):
            older, factor = 0, float(choices)
            if is_late:
                start, older, factor = count - 1, max(int(room) - survivors, 0), 1.0
                while may_exceed and rng.random() < 0.25:
                    older, factor = older + 1, 4 * factor
                factor *= 4 / 3 if may_exceed else 1.0
                if older >= late.shape[1] or (survivors > room and not may_exceed):
                    continue
            elif choices and mode == FIRST_BLOCKAGE:
                start = first + int(rng.random() * choices)
            else:
                continue
            is_tight = inside_now[start] + older == room
            inside = older
            for i in range(start + 1):
                leaving[i] = 0
            for i in range(start, 0, -1):
                inside -= leaving[i]
                if gone_at[i] == math.inf:
                    continue
                if sources < math.inf:
                    is_free = max(1 - inside / sources, 0.0)
                    if is_tight and gone_at[i] < 0:  # if it were ignored, too few would be left
                        factor *= is_free
                    elif rng.random() >= is_free:
                        continue
                if inside >= room and mode != REFUSE_AND_COUNT:
                    if mode == REFUSE:
                        continue
                    factor = 0.0
                    break
                inside += 1
                if gone_at[i] >= 0:
                    left, right = 0, i - 1  # the first later entry that finds it gone
                    while left < right:
                        middle = (left + right + 1) // 2
                        is_gone = age_of[middle] <= gone_at[i]
                        left, right = (middle, right) if is_gone else (left, middle - 1)
                    leaving[left] += 1
            if factor and inside - leaving[0] >= room:
                score = factor * (1 - room / sources) * math.exp(log_weight[start + 1])
                if is_late:
                    late[run % BATCHES, older] += score
                else:
                    place = 0
                    while place < len(edges) and edges[place] < age_of[start + 1]:
                        place += 1
                    early[run % BATCHES, place] += score
    return drawn

"""The tables that guide the sampling of an episode. They bear on the noise, never on the mean.

Seen backwards from a blockage, a channel needs k more entries that stay until then. The chance
h(u, k) of exactly that, from an entry of age u, follows from the next gap g:

    h(u, k) = E[(1 − q p) h(u + g, k) + q p h(u + g, k − 1)],

where q is the channel's share of the entries and p = P(stay > u + g). The window of time in which
all blockages must fall has a table of the same form, in which k counts the blockages still needed.
"""

import math
from typing import NamedTuple

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TINY, Array

_CELLS, _NODES, MOST_NEEDS = 96, 128, 128
_SIMPSON = np.array([1, 4, 1]).reshape(3, 1, 1) / 6
# Stays and blockages are shortened by this share, so that at a tie they end before an entry.
TIE_BREAK = 1e-8
# No entry is taken to be less likely to pass than this, or a rounded age could rule out a path.
LEAST_PASSING = 0.02


class Gaps(NamedTuple):
    """A fine table of the gaps' law, and the coarse cells among which the guide chooses."""

    times: Array
    cdf: Array
    cuts: Array  # the places in the fine table at which the cells begin and end
    masses: Array  # [cell]
    points: Array  # [3, 1, cell]: the shortest, the median and the longest gap of each cell


class Guide(NamedTuple):
    """Indexed by [need, node, cell], but for the nodes and `log_h`, which has no cells."""

    nodes: Array  # ages; nothing can be met from the last one on
    log_h: Array
    onward: Array  # h after a gap in that cell, over h before it
    odds: Array  # that the entry after that gap is one of those needed


class Plan(NamedTuple):
    """All that the kernel needs. A stage is the time before the last, last but one, … blockage."""

    N: int
    channels: int
    forced: int
    picks_any: bool
    reopen_after: float
    horizon: float
    reach: float  # the forced blockages lie within this time
    needs_start: int  # 1 if the first entry of the stream must lie within it too
    brought: int  # the entries that must lie within it for each blockage, beside its own
    picks: Array  # [stage]: the number of channels that an entry picks from
    far: Array  # [stage]: with more time left than this, an idle stretch is skipped
    hazards: Array  # [stage]: roughly, of a blockage that is not forced
    mean_gap: float
    head_start: float  # by which the entries after an entry are ahead of their mean rate
    settling: float  # entries this much older than a channel's oldest trapped one do not matter
    fixed_odds: float  # of a blockage while another channel fills, in place of the guides'; or 0
    gaps: Gaps
    stays: Array
    minus_tails: Array  # −P(stay > each of `stays`), which rises
    window: Guide
    nodes: Array  # this and the next two are those of the channels' guides, for each stage
    onward: Array
    odds: Array
    lasting: Array  # [node, cell]: the chance that a stay lasts to that age and that gap
    to_next_stage: Array  # [stage, need, node]: the ratio of the guides' chances


def fine_times(law: GapLaw) -> Array:
    """Between these, the law's cdf is as good as linear. Each atom has a time on either side."""
    tail = np.geomspace(1e-30, 1e-3, 600)
    levels = np.append(tail, np.linspace(1e-3, 1 - 1e-3, 20_000 if law.has_atoms else 2000))
    points = np.unique(np.append(law.quantile(levels), law.upper_quantile(tail)))
    points = points[np.isfinite(points)]
    if law.has_atoms or not law.cv:
        points = np.append(points * (1 - TIE_BREAK / 100), points * (1 + TIE_BREAK / 100))
    shortest = max(law.smallest / 2, 1e-6 * min(law.mean, 1))
    steps = np.arange(math.log(shortest), math.log(points.max()), 0.002)
    return np.unique(np.concatenate([[0], points, np.exp(steps)]))


def gap_table(law: GapLaw, short: float, long: float) -> Gaps:
    """Within a cell neither the gap nor the cdf grows much, for gaps from `short` to `long`."""
    times = fine_times(law)
    cdf = np.maximum.accumulate(np.append(0, law.cdf(times[1:])))
    cdf /= cdf[-1]
    least = max(float(law.cdf(short)) / 100, cdf[cdf > 0][0] / 3)
    growth = 4 * np.log(times.clip(short / 8, long)) + np.log(cdf.clip(least))
    labels = np.floor((growth - growth[0]) * min(_CELLS / (growth[-1] - growth[0]), 1))
    cuts = np.append(np.flatnonzero(np.diff(labels, prepend=-1)), len(times) - 1)
    cuts = cuts[np.diff(cdf[cuts], prepend=-1) > 0]
    low, high = cdf[cuts[:-1]], cdf[cuts[1:]]
    shortest = times[np.searchsorted(cdf, low, "right") - 1]
    points = [shortest, np.interp((low + high) / 2, cdf, times), times[np.searchsorted(cdf, high)]]
    return Gaps(times, cdf, cuts, high - low, np.array(points)[:, None])


def in_cells(at_points: Array) -> Array:
    """The mean over each cell, by Simpson's rule."""
    return np.asarray(np.sum(_SIMPSON * at_points, axis=0))


def channel_guide(gaps: Gaps, stays: GapLaw, share: float, N: int, horizon: float) -> Guide:
    ages = np.unique(np.minimum(fine_times(stays), horizon))
    # Up to some age, h is about a power of the part of the mean stay that is still to come.
    passed = stays.capped_mean(ages)
    near = np.interp(-np.expm1(-7 * np.linspace(0, 1, _NODES) ** 2) * passed[-1], passed, ages)
    nodes = np.union1d(near, np.geomspace(near[_NODES * 3 // 4], ages[-1], _NODES // 2))
    older = nodes[:, None] + gaps.points
    trapped = share * stays.sf(older) * (older < horizon)
    return _guide(gaps, nodes, np.maximum(1 - trapped, LEAST_PASSING), trapped, N)


def window_guide(gaps: Gaps, reach: float, count: int) -> Guide:
    nodes = reach * (1 - np.linspace(1, 0, _NODES) ** 2)
    within = 1.0 * (nodes[:, None] + gaps.points < reach)
    return _guide(gaps, nodes, np.ones_like(within), within, count + 1)


def _guide(gaps: Gaps, nodes: Array, passing: Array, needed: Array, count: int) -> Guide:
    """Solve the recursion for needs below `count`, given its factors at [point, node, cell]."""
    from scipy.linalg import solve_triangular

    size = len(nodes)
    places = np.interp(nodes[:, None] + gaps.points, nodes, np.arange(size))
    below = np.minimum(places.astype(int), size - 2)
    above = places - below

    def matrix(factor: Array) -> Array:
        steps, rows = np.zeros((size, size)), np.arange(size)[:, None]
        for shift, part in enumerate((1 - above, above)):
            np.add.at(steps, (rows, below + shift), _SIMPSON * gaps.masses * factor * part)
        return steps[:-1]

    passes, takes = matrix(passing), matrix(needed)
    system = np.eye(size - 1) * (1 + 1e-12) - passes[:, :-1]
    log_h, onward, odds = [], [], []
    h, later, log_scale = np.zeros(size), 0 * places, 0.0
    for need in range(count):
        h = np.append(solve_triangular(system, takes @ h if need else passes[:, -1]), need == 0)
        # Each need is scaled to a largest value of 1, since h may lie below the range of a float.
        scale = max(h.max(), TINY)
        h, log_scale = np.where(h > 1e-200 * scale, h / scale, 0), log_scale + math.log(scale)
        taken = in_cells(needed * later) / scale
        later = h[below] * (1 - above) + h[below + 1] * above
        passed = np.maximum(in_cells(later), 1e-30 * taken + TINY)
        log_h.append(log_scale + np.log(h + TINY))
        onward.append(passed / np.where(h > 0, h, np.inf)[:, None])
        odds.append(taken / passed)
    return Guide(nodes, np.array(log_h), np.array(onward), np.array(odds))

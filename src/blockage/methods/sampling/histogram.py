"""Approximating any gap law by a fine histogram, which is quick to sample."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.geometric import Geometric
from blockage.model.floats import EPSILON, Array

# The smallest tail probability that a uniform draw can reach, and that a float can hold.
DRAWABLE, REPRESENTABLE = 1e-17, 1e-305
# The relative error that a cell may leave in the nearer tail of the law, for each factor of e by
# which that tail is small. Cells are halved once more after they pass.
_TOLERANCE = 1e-6
# No cell holds more of its tail than this, so that no feature hides in one.
_LARGEST_SHARE = 0.1
# If the halves of a cell differ by the first share of its mass, it may reach into a hole in the
# support. It is then split until it holds less than the second share of its tail.
_LOPSIDED, _SMALLEST_SHARE = 0.02, 1e-12
_MAX_EDGES = 2**18
_OCTAVES_AT_ONCE = 8
_SEPARATE_SLOTS = 2**16
_SHORTEST, _LONGEST = 1e-300, 1e300


class Histogram(NamedTuple):
    """Cells in rising order, each with its chance spread evenly. An atom is a cell of no width."""

    starts: Array
    widths: Array
    masses: Array

    @property
    def middles(self) -> Array:
        return self.starts + self.widths / 2

    def scaled(self, factor: float) -> "Histogram":
        with np.errstate(over="ignore"):
            starts, widths = (np.minimum(part * factor, _LONGEST) for part in self[:2])
        return Histogram(starts, widths, self.masses)


def histogram_of(law: GapLaw, low: float = DRAWABLE, high: float = DRAWABLE) -> Histogram:
    """Accurate down to the chance `low` of a short gap, and `high` of a long one."""
    if isinstance(law, Empirical):
        gaps, repeats = np.unique(law.gaps, return_counts=True)
        return Histogram(gaps, np.zeros(len(gaps)), repeats / law.count)
    if isinstance(law, Geometric):
        return _of_slots(law, high)
    return _of_standard(law.in_units_of(law.scale), low, high).scaled(law.scale)


def _of_slots(law: Geometric, high: float) -> Histogram:
    """An atom for each slot. Where slots are very many, the later ones share cells."""
    last = max(math.ceil(-math.log(high) / (law.tail_rate * law.step)), 1)
    ends = np.arange(min(last, _SEPARATE_SLOTS) + 1.0)
    if last > _SEPARATE_SLOTS:
        ends = np.union1d(ends, np.ceil(np.geomspace(_SEPARATE_SLOTS, last, _SEPARATE_SLOTS)))
    masses = law.sf(ends[:-1] * law.step) * law.cdf(np.diff(ends) * law.step)
    return Histogram((ends[:-1] + 1) * law.step, (np.diff(ends) - 1) * law.step, masses)


@lru_cache(maxsize=16)
def _of_standard(law: GapLaw, low: float, high: float) -> Histogram:
    median = max(float(law.quantile(0.5)), _SHORTEST)
    short, below = _follow_tail(law.cdf, median, 0.5, low)
    long, above = _follow_tail(law.sf, median, 2.0, high)
    edges = np.concatenate([[min(law.smallest, short[-1])], short[:0:-1], long, long[-1:]])
    masses = np.append(np.diff(below[::-1], prepend=0), -np.diff(above, append=0))
    held = masses > 0
    return Histogram(edges[:-1][held], np.diff(edges)[held], masses[held] / masses.sum())


def _follow_tail(
    tail: Callable[[Array], Array], median: float, factor: float, floor: float
) -> tuple[Array, Array]:
    """Gaps from the median outwards, between which the falling `tail` is linear, and its values."""
    gaps = np.array([median])
    chances = tail(gaps)
    while chances[-1] > floor and _SHORTEST <= gaps[-1] <= _LONGEST:
        further = gaps[-1] * factor ** np.arange(1, _OCTAVES_AT_ONCE + 1)
        gaps, chances = np.append(gaps, further), np.append(chances, np.nan_to_num(tail(further)))
    chances = np.minimum.accumulate(chances.clip(0))
    cells = np.flatnonzero(chances[:-1] > floor)
    while len(cells) and len(gaps) < _MAX_EDGES:
        near, far = chances[cells], chances[cells + 1]
        middles = (gaps[cells] + gaps[cells + 1]) / 2
        found = np.clip(np.nan_to_num(tail(middles)), far, near)
        wide = np.abs(gaps[cells + 1] - gaps[cells]) > 4 * EPSILON * middles
        again = wide & _too_coarse(near, found, far)
        gaps, chances = np.insert(gaps, cells + 1, middles), np.insert(chances, cells + 1, found)
        first_halves = (cells + np.arange(len(cells)))[again]
        cells = np.sort(np.append(first_halves, first_halves + 1))
        cells = cells[chances[cells] > np.maximum(chances[cells + 1], floor)]
    return gaps, chances


def _too_coarse(near: Array, middle: Array, far: Array) -> Array:
    """For cells with these values of the tail at their ends and in the middle."""
    # A tail that was computed as 1 − cdf comes in steps of one rounding, which are not features.
    stepped = (near % (EPSILON / 2) == 0) & (middle % (EPSILON / 2) == 0)
    rounding = 4 * EPSILON * stepped
    mass, error = near - far, np.abs(middle - (near + far) / 2) - rounding
    bent = error > _TOLERANCE * np.maximum(1, -np.log(near)) * near
    lopsided = (error > _LOPSIDED * mass) & (mass > _SMALLEST_SHARE * near)
    return bent | lopsided | (mass - rounding > _LARGEST_SHARE * near)

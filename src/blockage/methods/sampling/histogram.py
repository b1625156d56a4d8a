"""Any gap law as a fine histogram, which is quick to sample, and its exponential tilts.

A tilt multiplies the law by exp(slope · gap). It is the change of measure in importance sampling.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import EPSILON, Array
from blockage.numerics.lattice import tilt_to_mean

# The smallest tail probability that a uniform draw can reach, and that a float can hold.
DRAWABLE, REPRESENTABLE = 1e-17, 1e-305
# A cell is halved while a straight line across it misses the law's tail probability P by more than
# this, times P · max(1, −ln P).
_TOLERANCE = 1e-6
# No cell holds more of its tail than this, so that no feature hides in one.
_LARGEST_SHARE = 0.1
# A cell whose halves differ by over 2% of its mass may reach into a range where no gaps occur. It
# is halved until it holds less than 1e-12 of its tail.
_LOPSIDED, _SMALLEST_SHARE = 0.02, 1e-12
_MAX_EDGES = 2**18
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
        further = gaps[-1] * factor ** np.arange(1, 9)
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


# Cells are split until the factor changes by no more than this across each.
_FLAT = 0.005
_LIFT = 2.0**900
# The logarithm of a share of the tilted law that no sample could notice.
_NEGLIGIBLE = -45
# `tilt_to_mean` searches a fixed range of slopes. With gaps in units of this many mean gaps, that
# range covers every N up to a million.
_UNIT = 10


class Tilted(NamedTuple):
    """The law with a factor exp(slope · gap − log_norm), which makes its mass 1."""

    histogram: Histogram
    slope: float
    log_norm: float

    @property
    def mean(self) -> float:
        return float(self.histogram.masses @ self.histogram.middles)

    @property
    def spread(self) -> float:
        return math.sqrt(self.histogram.masses @ (self.histogram.middles - self.mean) ** 2)


def below(histogram: Histogram, limit: float) -> Histogram:
    """The part with gaps shorter than `limit`."""
    starts, widths, masses = (part[histogram.starts < limit] for part in histogram)
    kept = np.minimum(widths, limit - starts)
    shares = np.divide(kept, widths, out=np.ones(len(kept)), where=widths > 0)
    return Histogram(starts, kept, masses * shares)


def resolved(histogram: Histogram) -> Histogram:
    """Without the last, wide cells whose mass nearly underflows: a tilt would pile up in them."""
    return Histogram(*(part[histogram.masses > REPRESENTABLE] for part in histogram))


def with_atom(histogram: Histogram, gap: float, mass: float) -> Histogram:
    """The histogram with a point mass added at its end."""
    if mass <= 0:
        return histogram
    return Histogram(*map(np.append, histogram, (gap, 0, mass)))


def slope_down_to(histogram: Histogram, mean: float) -> float:
    """The slope that lowers the mean gap to `mean`; 0 if it is lower already."""
    unit = _UNIT * mean
    return -tilt_to_mean(histogram.middles / unit, histogram.masses, 1 / _UNIT)[0] / unit


def slope_up_to(histogram: Histogram, mean: float) -> float:
    """The slope that raises the mean gap to `mean`; 0 if it is higher already."""
    unit = _UNIT * mean
    return tilt_to_mean(-histogram.middles / unit, histogram.masses, -1 / _UNIT)[0] / unit


def tilt_roughly(histogram: Histogram, slope: float, reach: float = math.inf) -> Tilted:
    """Each cell gets the factor of its middle. Past the gap `reach` the factor stays as it is."""
    with np.errstate(divide="ignore"):
        logs = np.log(histogram.masses) + slope * np.minimum(histogram.middles, reach)
    masses = np.exp(logs - logs.max())
    log_norm = float(logs.max() + np.log(masses.sum()))
    return Tilted(histogram._replace(masses=masses / masses.sum()), slope, log_norm)


def tilt(histogram: Histogram, slope: float, reach: float = math.inf) -> Tilted:
    """Like `tilt_roughly`, after splitting cells until the factor is nearly constant in each."""
    starts, widths, masses = histogram
    steepness = abs(slope) * widths * (starts < reach)
    log_norm = tilt_roughly(histogram, slope, reach).log_norm
    with np.errstate(divide="ignore"):
        most = np.log(masses) + slope * np.minimum(histogram.middles, reach) + steepness / 2
    parts = np.ceil(steepness / _FLAT).clip(1, 1000).astype(np.int64)
    parts[most - log_norm < _NEGLIGIBLE] = 0
    cell = np.repeat(np.arange(len(parts)), parts)
    place = np.arange(len(cell)) - (np.cumsum(parts) - parts)[cell]
    narrow = widths[cell] / parts[cell]
    # Masses near the smallest float would underflow when split, so they are scaled up first.
    lift = _LIFT if masses[cell].max() < 1 / _LIFT else 1.0
    fine = Histogram(starts[cell] + place * narrow, narrow, lift * masses[cell] / parts[cell])
    tilted = tilt_roughly(fine, slope, reach)
    return tilted._replace(log_norm=tilted.log_norm - math.log(lift))


def tilt_down_to(cells: Histogram, mean: float) -> Tilted:
    """Tilt towards short gaps until their mean is `mean`.

    The first cells, whose mass nearly underflows, are wide, so a steep tilt can pile its mass onto
    their low ends, where the law has none. They are then left out, as `resolved` does for a tilt
    towards long gaps.
    """
    tilted = tilt(cells, slope_down_to(cells, mean))
    first = int(np.argmax(cells.masses > REPRESENTABLE / 100))
    fine = tilted.histogram
    if fine.masses[fine.starts < cells.starts[first]].sum() < 0.5:
        return tilted
    rest = Histogram(*(column[first:] for column in cells))
    return tilt(rest, slope_down_to(rest, mean))


def merged(histogram: Histogram, cells: int = 1024) -> Histogram:
    """The histogram as at most `cells` point masses, with the same mean."""
    firsts = np.arange(0, len(histogram.masses), math.ceil(len(histogram.masses) / cells))
    masses: Array = np.add.reduceat(histogram.masses, firsts)
    shares = histogram.masses / np.repeat(masses, np.diff(firsts, append=len(histogram.masses)))
    centres = np.add.reduceat(shares * histogram.middles, firsts)
    return Histogram(centres, np.zeros(len(centres)), masses)

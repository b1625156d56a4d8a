"""The laws of gaps and stays as tables, and how far into the past they matter."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from blockage.model.distributions.base import GapLaw, special
from blockage.model.floats import Array

# Cells are even in the log-odds of the chance, and widen in the tails.
_LOG_ODDS = np.concatenate(
    [
        np.arange(-120, -30, 0.6),
        np.arange(-30, -8, 0.15),
        np.arange(-8, 8, 0.04),
        np.arange(8, 34, 0.15),
        np.arange(34, 120, 1.0),
    ]
)
_VALUES = np.geomspace(0.01, 30, 250)
_AGES = np.geomspace(1e-3, 1e12, 1501)


class Cells(NamedTuple):
    """A law that is uniform from `low` to `high` within each cell. They are equal at an atom."""

    low: Array
    high: Array
    masses: Array
    beyond: Array  # the chance of this cell and all later ones


@lru_cache(maxsize=8)
def cells_of(law: GapLaw) -> Cells:
    expit = special().expit
    below, above = expit(_LOG_ODDS), expit(-_LOG_ODDS)
    nodes = np.where(_LOG_ODDS < 0, law.quantile(below), law.upper_quantile(above))
    nodes = np.maximum.accumulate(np.minimum(nodes, 1e200))
    atoms = np.unique(nodes)
    if law.has_atoms and 2 * len(atoms) < len(nodes):
        low = high = atoms
        masses = np.diff(law.cdf(atoms), prepend=0)
    else:
        # Quantiles step over any range that holds almost nothing, and the short gaps may lie there.
        high = np.union1d(nodes, _VALUES[(nodes[0] < _VALUES) & (nodes[-1] > _VALUES)])
        low = np.append(min(law.smallest, high[0]), high[:-1])
        below, above = law.cdf(high), law.sf(high)
        masses = np.where(below < 0.5, np.diff(below, prepend=0), -np.diff(above, prepend=1))
        if law.has_atoms:
            low = np.where(np.isin(high, nodes[1:][np.diff(nodes) == 0]), high, low)
        low, high, masses = (part[masses > 0] for part in (low, high, masses))
        # A load of hundreds would magnify even the slight bias of the straight pieces.
        stretch = float(law.capped_mean(nodes[-1])) / (masses @ (low + high) / 2)
        if abs(stretch - 1) < 0.01:
            low, high = low * stretch, high * stretch
    return Cells(low, high, masses, np.cumsum(masses[::-1])[::-1])


class Reach(NamedTuple):
    """Ages, in units of τ, and the mean counts that older particles add."""

    window: float  # every entry up to this age is drawn
    ages: Array  # from the window on, to where stays no longer matter
    older: Array  # the mean number inside that entered between the window and each age
    settling: float  # roughly how long the channel remembers


def reach_of(N: int, rate: float, stays: GapLaw, tolerance: float, least: float = 0) -> Reach:
    """Beyond the window so few stay inside that they form a Poisson process."""
    lasting, left = stays.sf(_AGES), (1 - stays.capped_mean(_AGES)).clip(0)
    load = min(rate, N - 1 - math.sqrt(N - 1) / 2)
    # The hazard changes by this share for each particle added to the mean count.
    leverage = (N - 1) / load - 1
    is_thin = lasting <= 2 * tolerance * min(leverage, 1)
    window = max(float(_AGES[np.argmax(is_thin & (left < 0.2))]), 2.0, least)
    # With regular gaps each particle counts for more, so the tail is followed further.
    is_negligible = rate * left * leverage < tolerance / (1e4 if least else 4)
    last = float(_AGES[np.argmax(is_negligible | (_AGES[-1] == _AGES))])
    ages = np.geomspace(window, max(last, 1.01 * window), 60)
    older = rate * (stays.capped_mean(ages) - stays.capped_mean(window)).clip(0)
    return Reach(window, ages, older, float(np.trapezoid(left, _AGES)) + 0.5)

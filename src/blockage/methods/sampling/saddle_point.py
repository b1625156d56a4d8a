"""Quick estimates of how rare blockage is and how it clusters, good to a small factor at any N.

They come from the saddle-point approximation. They choose between estimators, predict their cost
and size their chunks; they are not reported as values.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from blockage.methods.sampling.histogram import REPRESENTABLE, Histogram, histogram_of
from blockage.methods.sampling.tilting import below, merged, slope_down_to, tilt_roughly
from blockage.model.distributions.base import GapLaw
from blockage.model.floats import TIE

_CELLS = 1024
_LEAST = 1e-300


@dataclass(frozen=True)
class WindowEstimates:
    """A window is N − 1 gaps in a row. It blocks if they sum to less than τ."""

    N: int
    blocking: float  # the chance that a window blocks
    passing: float  # that it does not
    cluster: float  # how many blocking windows come together
    # Tilting the gaps by exp(−steepness · gap) makes half of the windows block. `mean_weight` is
    # then their mean likelihood ratio, relative to the largest.
    steepness: float
    mean_weight: float
    usual_gap: float  # the mean of the gaps, each cut at τ

    @property
    def exits(self) -> float:
        return self.cluster * self.passing / self.blocking

    @property
    def turnover_hazard(self) -> float:
        """The blockages to expect during N entries."""
        return self.N / max(self.exits, _LEAST)

    def entries_by(self, time: float) -> float:
        """The mean entries of a run that ends at blockage or at `time`."""
        return min(self.N + self.exits, 1 + time / self.usual_gap)

    def blocked_by(self, time: float) -> float:
        """The chance of being blocked by `time`, which must be at least τ."""
        later = -math.expm1(-min(max(time - 1, 0) / self.usual_gap / max(self.exits, _LEAST), 50))
        return self.blocking + self.passing * later


@lru_cache(maxsize=64)
def _coarse(standard: GapLaw) -> Histogram:
    return merged(histogram_of(standard, low=REPRESENTABLE), _CELLS)


@lru_cache(maxsize=4096)
def window_estimates(law: GapLaw, N: int) -> WindowEstimates:
    """The estimates for this law and N, with τ = 1."""
    count = N - 1
    gaps = _coarse(law.in_units_of(law.scale)).scaled(law.scale)
    capped = np.minimum(gaps.starts, 1)
    usual_gap = max(float(gaps.masses @ capped), _LEAST)
    short = below(gaps, 1 - TIE)
    if not len(short.masses) or count * short.starts[0] >= 1:
        return WindowEstimates(N, _LEAST, 1.0, 1.0, 0.0, 0.5, usual_gap)
    tilted = tilt_roughly(short, slope_down_to(short, 1 / count))
    steepness, spread = -tilted.slope, math.sqrt(count) * tilted.spread
    mean_weight = 1 / (2 + math.sqrt(math.tau) * steepness * spread)
    if steepness:
        blocking = math.exp(min(count * tilted.log_norm + steepness, 0)) * mean_weight
        passing = 1 - blocking
    else:
        room = max(1 - count * tilted.mean, 0)
        by_many = math.erfc(room / (math.sqrt(2) * spread + _LEAST)) / 2
        by_one = count * float(gaps.masses[capped > room * (1 - TIE) + spread].sum())
        mean_weight = 1 - by_many
        blocking = math.exp(count * tilted.log_norm) * mean_weight
        passing = min(by_many + by_one, 1 - blocking + by_one * blocking)
    # A cluster ends as ordinary gaps take the place of tilted ones, or by chance within a window.
    recovery = tilted.histogram.masses @ np.exp(-steepness * short.starts)
    recovery -= gaps.masses @ np.exp(-steepness * capped)
    cluster = 1 / min(1.0, max(float(recovery), 0) + 2 / N)
    return WindowEstimates(
        N, max(blocking, _LEAST), max(passing, _LEAST), cluster, steepness, mean_weight, usual_gap
    )

"""Integrals of a law's survival function, for the laws that have no closed form for them.

They are found by adaptive Gauss–Legendre quadrature on panels that follow the law's quantiles.
"""

import math

import numpy as np

from blockage.model.distributions.probing import FAR, Findings, Function
from blockage.model.floats import Array

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# A panel is halved until that changes its integral by less than this share of the whole.
_TOLERANCE = 1e-14
# A noisy survival function never meets the tolerance, so the halving has an end.
_MOST_HALVINGS, _MOST_PANELS = 40, 20_000


def _integrals(function: Function, starts: Array, ends: Array) -> Array:
    half_widths = (ends - starts) / 2
    nodes = (starts + half_widths)[..., None] + half_widths[..., None] * _NODES
    # Far out in the tail a user's formula may give NaN, as in ∞ × 0.
    values = np.nan_to_num(function(nodes.ravel())).reshape(nodes.shape)
    return np.asarray(half_widths * (values @ _WEIGHTS))


class TailIntegrals:
    """For a standard variable Z with survival function `sf`."""

    def __init__(self, sf: Function, law: Findings, mean: float) -> None:
        self._sf, self._mean = sf, mean
        with np.errstate(all="ignore"):
            self._cuts = self._refined(self._first_cuts(law))
            panels = _integrals(sf, self._cuts[:-1], self._cuts[1:])
        self._totals = np.append(0, np.cumsum(panels))
        # The last total must be the mean itself, unless a heavy tail reaches beyond the panels.
        is_complete = abs(self._totals[-1] / mean - 1) < 1e-6
        self._correction = mean / self._totals[-1] if is_complete else 1.0

    def _first_cuts(self, law: Findings) -> Array:
        """Quantiles, and doublings of the median for as long as the tail lasts."""
        doublings = law.median * 2.0 ** np.arange(-60, math.log2(FAR / law.median))
        ended = np.flatnonzero(~(self._sf(doublings) > 0))
        end = min(law.largest, doublings[ended[0] if len(ended) else -1])
        cuts = np.concatenate([[0, law.smallest, end], law.quantiles, doublings])
        return np.unique(cuts[cuts <= end])

    def _refined(self, cuts: Array) -> Array:
        starts, ends = cuts[:-1], cuts[1:]
        allowed = _TOLERANCE * _integrals(self._sf, starts, ends).sum()
        for _ in range(_MOST_HALVINGS):
            middles = (starts + ends) / 2
            halves = _integrals(self._sf, starts, middles) + _integrals(self._sf, middles, ends)
            rough = np.abs(halves - _integrals(self._sf, starts, ends)) > allowed
            cuts = np.union1d(cuts, middles[rough])
            if not rough.any() or len(cuts) > _MOST_PANELS:
                break
            starts = np.append(starts[rough], middles[rough])
            ends = np.append(middles[rough], ends[rough])
        return cuts

    def capped_mean(self, z: Array) -> Array:
        """E[min(Z, z)], the integral of `sf` from 0 to z."""
        z = np.minimum(z, self._cuts[-1])
        panel = np.searchsorted(self._cuts, z, side="right") - 1
        integral = self._totals[panel] + _integrals(self._sf, self._cuts[panel], z)
        return np.asarray(np.minimum(self._correction * integral, self._mean))

    def variance(self, cdf: Function) -> float:
        """Infinite if the farthest panels still add to it. No term is negative, so none cancels."""
        mean, cuts = self._mean, np.union1d(self._cuts, self._mean)

        def integrand(z: Array) -> Array:
            return 2 * np.abs(z - mean) * np.where(z < mean, cdf(z), self._sf(z))

        with np.errstate(all="ignore"):
            panels = _integrals(integrand, cuts[:-1], cuts[1:])
        total = float(panels.sum())
        return math.inf if panels[cuts[1:] > FAR / 1e3].sum() > 1e-6 * total else total

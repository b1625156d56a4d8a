"""The moment-generating function of a gap law, and the root finder for decay rates."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from flint import arb

from blockage.model.distributions.base import GapLaw
from blockage.model.distributions.empirical import Empirical
from blockage.model.distributions.parametric import Geometric
from blockage.model.floats import Array
from blockage.numerics.balls import settle
from blockage.numerics.lattice import narrow_peak
from blockage.numerics.quadrature import gauss_rule

# The body of a law is cut at these quantiles, and each piece evenly again.
_TAIL = np.geomspace(1e-14, 1e-2, 49)
_BODY = np.concatenate([_TAIL, np.linspace(0.02, 0.98, 97), 1 - _TAIL[:23:-1]])


def tail_refusal(law: GapLaw) -> str | None:
    """Why survival has no exponential decay rate, or None if it has one."""
    if law.tail_rate > 0:
        return None
    heavy = "with heavy-tailed gaps survival falls more slowly than any exponential"
    unknown = "; a law of your own counts as such unless its _log_pdf shows a light tail"
    return heavy if law.is_builtin else heavy + unknown


def growth_accuracy(law: GapLaw) -> float:
    """The relative error that `excess_growth` leaves in a decay rate."""
    return 1e-13 if law.gamma_shape else 1e-10 if law.is_builtin else 1e-8


def excess_growth(law: GapLaw, rate: float, low: float) -> float:
    """E[exp(rate·gap) − 1; gap ≥ low], for a rate below the law's `tail_rate`."""
    if rate == 0 or low > law.largest:
        return 0.0
    if isinstance(law, Empirical):
        gaps = law.gaps
        return float(np.expm1(np.minimum(rate * gaps[gaps >= low], 600)).sum() / len(gaps))
    if isinstance(law, Geometric):
        skipped = law.slots_shorter_than(low)
        growth = (1 - law.alpha) * math.expm1(min(rate * law.step, 600))
        first = law.alpha * math.expm1(min(rate * law.step * (skipped + 1), 600))
        reaching = (1 - law.alpha) ** skipped
        return min(reaching * (first + growth) / max(law.alpha - growth, 1e-300), 1e300)
    if (shape := law.gamma_shape) is not None:

        def closed_form() -> arb:
            x = arb(law.tail_rate)
            slowed, plain = (((y * low).gamma_upper(shape, regularized=1)) for y in (x - rate, x))
            return (x / (x - rate)) ** shape * slowed - plain

        return min(float(settle(closed_form, 192)), 1e300)
    if low == law.largest:
        return 0.0
    if law.is_builtin and not narrow_peak(law):
        return _by_density(law, rate, low)
    # Integrate by parts, since the survival function is smoother than a kinked or peaked density.
    gaps, areas, end = _body(law, low)
    factors = np.exp(np.minimum(rate * gaps, 600))
    ends = np.array([low, end])
    at_low, at_end = np.expm1(np.minimum(rate * ends, 600)) * law.sf(ends)
    rest = _by_density(law, rate, end) if end < law.largest else 0.0
    return float(at_low + rate * (factors @ areas) - at_end) + rest


@lru_cache(maxsize=32)
def _body(law: GapLaw, low: float) -> tuple[Array, Array, float]:
    """Quadrature nodes and weights for ∫ sf from `low` to the start of the tail, and that start."""
    ends = [law.smallest, law.largest] if law.largest < math.inf else [law.smallest]
    cuts = np.unique(np.maximum(np.concatenate([[low], ends, law.quantile(_BODY)]), low))
    parts, (points, weights) = 64, gauss_rule(4)
    widths = np.diff(cuts)[:, None] / parts
    offsets = (np.arange(parts)[:, None] + points).ravel()
    gaps = (cuts[:-1, None] + widths * offsets).ravel()
    return gaps, (widths * np.tile(weights, parts)).ravel() * law.sf(gaps), float(cuts[-1])


def _by_density(law: GapLaw, rate: float, low: float) -> float:
    # The trapezoid rule converges exponentially once both ends are mapped to infinity.
    v = np.linspace(-40, 40 if law.largest < math.inf else 12, 26001)
    if law.largest < math.inf:
        share = 1 / (1 + np.exp(-v))
        offset = (law.largest - low) * share
        slope = offset / (1 + np.exp(v))
    else:
        offset = slope = law.scale * np.exp(v)
    gap = low + offset
    exponent = law.log_pdf(gap) + rate * gap + np.log(-np.expm1(-rate * gap))
    return float(np.exp(np.minimum(exponent, 600)) @ slope * (v[-1] - v[0]) / (len(v) - 1))


def rising_root(function: Callable[[float], float], guess: float, limit: float) -> float:
    """The root in (0, limit) of a rising function that is negative at 0."""
    from scipy.optimize import brentq

    limit *= 1 - 1e-15
    low = high = min(guess, limit / 2)
    factor = 1.02
    while function(low) > 0:
        low, high, factor = low / factor, low, min(factor**2, 1e3)
    while function(high) <= 0:
        if high >= limit or high > 1e300:
            return min(limit, high)
        low, high, factor = high, min(high * factor, limit), min(factor**2, 1e3)
    # Rescale the bracket to order 1, since products of tiny numbers would underflow in brentq.
    size = function(high)
    root = brentq(
        lambda s: function(s * high) / size, low / high, 1, xtol=1e-18, rtol=1e-14, disp=False
    )
    return float(root * high)

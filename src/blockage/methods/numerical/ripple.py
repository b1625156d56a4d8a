"""Extrapolating the tail of a cluster of nearly periodic gaps, whose masses still oscillate.

Their last values are a poor guide to their mean level. So they are averaged over many periods, and
blended into an exponential slowly enough that no mass is gained or lost.
"""

import math

import numpy as np

from blockage.model.floats import EPSILON, TINY, Array
from blockage.numerics.spectra import Curves

# The length of that blend, in τ. The period is below τ, or the cluster would have ended.
FADE_OUT = 10
# Under this, 1 − the mass that has ended has lost its digits.
_MEASURABLE = 1e-7
# The share of a ripple that passes the averaging.
_LEAKAGE = 2e-5
# The lattice itself has damped the ripple that is measured on it.
_RIPPLE_MARGIN = 4


def fade_out(masses: Array, long_gap: float, size: int) -> tuple[Array, float, float]:
    """From [entries, blockages, exits] at `size` nodes a τ: the same with their ends blended, the
    rate at which they go on fading, and the relative size of the ripple that was taken out."""
    nodes = FADE_OUT * size
    window = np.sin(np.linspace(0, math.pi, nodes)) ** 6
    window /= window.sum()
    leak = masses[1] + long_gap * masses[0]
    going_on = 1 - np.cumsum(leak) + leak / 2
    if going_on[-1] > _MEASURABLE:
        fading = size * float(leak[-nodes:] @ window / (going_on[-nodes:] @ window))
    else:
        before, now = masses[0, -nodes - size : -size] @ window, masses[0, -nodes:] @ window
        fading = math.log(max(before, TINY) / max(now, TINY))
    fading = max(fading, 1e-300)

    shape = np.exp(-fading * np.arange(nodes) / size)
    smooth = np.outer(masses[:, -nodes:] @ window / (shape @ window), shape)
    excess = masses[:, -nodes:] - smooth
    blended = masses.copy()
    blended[:, -nodes:] = smooth + excess * (1 - np.cumsum(window)).clip(0)
    return blended, fading, float(np.max(np.abs(excess) / np.maximum(smooth, TINY)))


def add_ripple(curves: Curves, ripple: Array) -> None:
    """Widen the errors. Over a period, a ripple moves an integral by less than one τ's worth."""
    share = np.minimum(ripple, 1)
    for density, integral in (("blocking_density", "blocked"), ("flux", "exited")):
        level, total = np.abs(curves[density][0]), np.abs(curves[integral][0])
        curves[density][1][:] += level * ripple * _RIPPLE_MARGIN
        curves[integral][1][:] += (level + _LEAKAGE * total) * share
    # Blended entries no longer follow from each other, so survival is better had from `blocked`.
    (survival, error), (blocked, blocked_error) = curves["survival"], curves["blocked"]
    error += np.abs(survival) * share
    better = (ripple > 0) & (blocked_error < error)
    survival[better], error[better] = 1 - blocked[better], blocked_error[better] + EPSILON

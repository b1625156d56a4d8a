"""Where the lattices of the renewal equation are too coarse for nearly periodic gaps."""

from collections.abc import Callable

import numpy as np

from blockage.methods.core.problem import Problem
from blockage.model.floats import Array
from blockage.numerics.peaks import TOO_REGULAR, Peak, narrow_peak
from blockage.numerics.spectra import horizons


def eventful_times(problem: Problem) -> Array:
    """For each time, False if it is surely long before the first entry or after the blockage."""
    law, t = problem.law, problem.t
    blocks_early = law.sf(0.9 / problem.N) == 0
    return (law.cdf(2 * t) > 0) & ~((t > 1) & blocks_early)


def blurred_times(peak: Peak, t: Array, step_for: Callable[[float], float]) -> Array:
    """For each time, whether the finest step for its horizon is too coarse for the peak."""
    blurred = np.zeros(len(t), bool)
    for horizon, chosen in horizons(t):
        blurred[chosen] = peak.is_blurred_by(step_for(horizon))
    return blurred


def ripple_refusal(problem: Problem, step_for: Callable[[float], float]) -> str | None:
    """Refuse times at which nearly periodic entries make steps that the lattice would blur."""
    if not (peak := narrow_peak(problem.law)):
        return None
    t = problem.t
    return refusal_at(
        t, blurred_times(peak, t, step_for) & peak.ripples_at(t) & eventful_times(problem)
    )


def refusal_at(t: Array, lost: Array) -> str | None:
    return f"{TOO_REGULAR} at t = {t[lost][0]:.4g}τ" if lost.any() else None
